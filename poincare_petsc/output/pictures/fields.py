"""Pictures of scalar and vector fields."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...base.arrays import Array
from ...parallel.collective import collective, together
from ...parallel.runtime import MPI
from ...parallel.safe_files import PathLike
from ...parallel.timing import phase
from ...spaces.forms import Forms
from ...spaces.fractures.attachment import InFractures
from ..field_values import Form, Shown, check_forms, checked_fields
from ..fractures import fracture_fields
from .figure import MAGNITUDE, Chart, Panel, Scale, check_picture, save_panels
from .fractures import network_panel, titled
from .pieces import LinearPieces, pieces_of
from .raster import Camera, Image
from .streamlines import SampleGrid
from .strokes import VALUE, draw_strokes, overlay
from .surfaces import FIELD, glass_case, outlines, outside, shaded

FLOW_STEP = 4
"""Pixels between the samples from which streamlines on a sheet are traced."""


@collective
def plot(path: PathLike, forms: Forms, /, **fields: Shown) -> None:
    """Draw fields to a .png, .pdf or .svg file, one panel each, or the bare mesh if there are none. Collective.

    A scalar is shown in colour; a solid has one corner cut away for that. A vector is shown by its streamlines and its
    magnitude. This needs Matplotlib, but no display.

    Args:
        path: The file, the same on all ranks. Its extension chooses the format.
        forms: The forms on the mesh, from `whitney`.
        fields: By the title of each panel, a vector, a pair (degree, vector) or an array (cells, ...), as for `write`.

    Example:
        >>> forms = pp.whitney(pp.read_mesh("square:2"))
        >>> pp.plot("flow.png", forms, pressure=forms.interpolate(0, "x*y"))
    """
    plot_with_charts(path, forms, fields, ())


def plot_with_charts(path: PathLike, forms: Forms, fields: Mapping[str, Shown], charts: Sequence[Chart]) -> None:
    """`plot`, with a further panel for each chart. Collective."""
    check_forms(forms)
    with phase("write", f"drawing {path}"):
        target = check_picture(forms.comm, path, forms.mesh.source_files)
        checked: dict[str, Form | Array] = checked_fields(forms, fields)
        camera, rock = Camera(forms.mesh), checked or {"": np.full(len(forms.mesh.cell_ids), np.nan)}
        items: dict[str, Form | Array | InFractures] = {**rock, **titled(fracture_fields(checked))}
        save_panels(forms.comm, target, camera, items, partial(_panel, forms, camera), charts)


def _panel(forms: Forms, camera: Camera, name: str, field: Form | Array | InFractures) -> Panel | None:
    if isinstance(field, InFractures):
        return network_panel(camera, field)
    comm, pieces = forms.comm, pieces_of(forms, field)
    components = pieces.values.shape[2]
    if components == forms.mesh.points.shape[1] == forms.dim == 3:
        return _streamlines(comm, camera, pieces)
    if components not in (1, forms.mesh.points.shape[1]):
        pieces = replace(pieces, values=np.linalg.norm(pieces.values, axis=2, keepdims=True))
    image = outside(comm, camera, pieces)
    with together(comm):
        panel = _coloured(image, MAGNITUDE * (components > 1), scaled=bool(name)) if comm.rank == 0 else None
    return panel


def _coloured(image: Image, label: str, *, scaled: bool) -> Panel:
    values = image.values[:, :, FIELD]
    shown = values[:, :, 0] if values.shape[2] == 1 else np.linalg.norm(values, axis=2)
    scale = Scale(shown[image.covered], label)
    panel = Panel(
        shaded(image, scale(shown), grid=0.12 if scaled else 0.4).astype(np.float32), scale if scaled else None
    )
    if values.shape[2] > 1:
        from scipy.ndimage import binary_dilation

        flow = values @ image.camera.axes[:2].T / (scale.mapping.norm.vmax or 1)
        flow[~image.covered | binary_dilation(outlines(image), iterations=2) | ~(np.abs(flow).max(axis=2) > 1e-8)] = (
            np.nan
        )
        panel.flow = flow[FLOW_STEP // 2 :: FLOW_STEP, FLOW_STEP // 2 :: FLOW_STEP].copy()
    return panel


def _streamlines(comm: MPI.Comm, camera: Camera, pieces: LinearPieces) -> Panel | None:
    lattice, (colours, nearness) = SampleGrid(comm, camera.box, pieces), glass_case(comm, camera, pieces)
    with together(comm):
        panel = _tubes(camera, lattice.streamlines(), colours, nearness) if comm.rank == 0 else None
    return panel


def _tubes(camera: Camera, lines: list[tuple[Array, Array]], colours: Array, nearness: Array) -> Panel:
    image = Image(camera, 2)
    for points, strength in lines:
        seen, pairs = camera(points), np.arange(len(points) - 1)[:, None] + (0, 1)
        draw_strokes(image, seen[pairs], strength[pairs], (3.2, 3.2))
        middle = pairs[len(pairs) // 2]
        heading = np.diff(seen[middle], axis=0)
        arrow = seen[middle[0]] + np.array([[-8], [20]]) * heading / np.linalg.norm(heading)
        draw_strokes(image, arrow[None], strength[None, middle], (10, 0.5))
    scale = Scale(np.concatenate([np.zeros(0), *(strength for _, strength in lines)]), MAGNITUDE)
    overlay(colours, nearness, image, scale(image.values[:, :, VALUE]))
    return Panel(colours.astype(np.float32), scale)

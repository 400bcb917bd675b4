"""From a view to its file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ....base.errors import InputError
from ....mesh.tags import TagNames
from ....parallel.collective import collective, together, warn_once
from ....parallel.safe_files import PathLike, write_file
from ....parallel.timing import phase
from ....spaces.forms import Forms
from ...field_values import Form, Shown, check_forms, checked_fields
from ..figure import Chart, check_picture, first_panels
from ..fractures import add_fractures
from .drawing import figure_of
from .planes import Request, Survey, requested
from .sampling import sampled
from .view import Layer, View


@collective
def plot_slice(
    path: PathLike, forms: Forms, /, *, slice: str | None = None, around: TagNames = (), **fields: Shown
) -> None:
    """Draw fields on a plane cut through a volume, or on a plane mesh, with axes and outlines of regions. Collective.

    Each field gets a panel. A vector is shown by its magnitude, and by the streamlines of its part in the plane.
    Fields with the names of the output files, such as `pressure` or `B`, get their units. This needs Matplotlib.

    Args:
        path: A .png, .pdf or .svg file, the same on all ranks.
        forms: The forms on the mesh, from `whitney`.
        slice: A plane in metres, such as "z=0.1", or only its normal, such as "z". By default each panel takes the
            plane that holds the most of its field.
        around: Tags of the cells to frame the picture on. By default it shows the whole mesh.
        fields: By the title of each panel, a field as for `write`.

    Example:
        >>> forms = pp.whitney(pp.read_mesh("cube:2"))
        >>> pp.plot_slice("field.png", forms, slice="z=0.4", B=forms.interpolate(2, ["-y", "x", 0]))
    """
    check_forms(forms)
    request, view = requested(forms.mesh, slice), plain_view(forms, fields)
    with together(forms.comm):
        view.device = forms.mesh.cells_in(around)
    draw_view(path, view, request, add_fractures(view, fields))


def plain_view(forms: Forms, fields: Mapping[str, Shown]) -> View:
    """One layer for each field. Arrays are shown as they are, cell by cell. Collective."""
    checked, layers = checked_fields(forms, fields), []
    for name, field in checked.items():
        width = forms.element.components(field.degree) if isinstance(field, Form) else np.prod(field.shape[1:])
        layers.append(Layer(name, [name], "streamlines" if width == forms.dim else None, name))
    rough = [name for name, field in checked.items() if not isinstance(field, Form)]
    return View(forms, layers, lambda probes: probes.values(forms, **fields), rough=rough)


def draw_view(path: PathLike, view: View, request: Request, charts: Sequence[Chart] = ()) -> None:
    """Write the picture, with a further panel for each chart. Collective."""
    mesh, comm = view.forms.mesh, view.forms.comm
    if mesh.points.shape[1] > mesh.dim:
        raise InputError("A surface in space has no plane cut. Draw it with `plot`.")
    if not view.layers:
        raise InputError("There is no field to draw.")
    with phase("write", f"drawing {path}"):
        target = check_picture(comm, path, mesh.source_files)
        layers, charts = first_panels(comm, path, view.layers, "fields"), first_panels(comm, path, charts, "curves")
        survey, samples = Survey(view), {}
        planes = survey.planes(layers, request)
        for plane in dict.fromkeys(planes):
            own = [layer for layer, its in zip(layers, planes, strict=True) if its == plane]
            names = dict.fromkeys(name for layer in own for name in (*layer.fields, layer.along) if name)
            samples[plane] = sampled(view, survey, survey.window(plane), names)
            warn_once(comm, None if samples[plane].labels.max() >= 0 else f"The plane {plane} meets no cell in {path}.")
        panels = [(layer, samples[plane]) for layer, plane in zip(layers, planes, strict=True)]

        def save(draft: Path) -> None:
            kind = target.suffix[1:].lower()
            quickly = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
            figure_of(view, panels, charts).savefig(draft, format=kind, **quickly)

        write_file(comm, target, save)

"""Pictures of trees and cuts."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...parallel.collective import collective
from ...parallel.safe_files import PathLike
from ...parallel.timing import phase
from ...spaces.forms import Forms
from ..field_values import EntitySet, check_forms, entity_values
from .figure import Panel, check_picture, save_panels
from .pieces import pieces_of, triangulated
from .raster import PIXELS, Camera, Image
from .strokes import draw_strokes, overlay
from .surfaces import blank, draw_faces, glass_case, outside, shaded

PRIMAL, DUAL, FACES = np.array([[0.13, 0.42, 0.76], [0.9, 0.42, 0.1], [0.93, 0.45, 0.35]])
FEW = 50
"""So few entities are drawn bold, or they would be lost in a fine mesh."""


class EntityPanel(NamedTuple):
    """A set of the entities of a degree. With `dual`, facets are drawn as links between the cells beside them."""

    degree: int
    members: EntitySet
    dual: bool = False


@collective
def plot_entities(path: PathLike, forms: Forms, /, **sets: EntityPanel | tuple[int, EntitySet]) -> None:
    """Draw sets of entities in the mesh, one panel each. Collective.

    Args:
        path: The file, as for `plot`.
        forms: The forms on the mesh.
        sets: By the title of each panel, an `EntityPanel` or its degree and members.

    Example:
        >>> forms = pp.whitney(pp.read_mesh("square:2"))
        >>> plot_entities("tree.png", forms, tree=(1, pp.decompose(forms).targets[1]))
    """
    check_forms(forms)
    if not sets:
        raise InputError("There is no set of entities to draw.")
    with phase("write", f"drawing {path}"):
        comm, camera = forms.comm, Camera(forms.mesh)
        target = check_picture(comm, path, forms.mesh.source_files)
        pieces = pieces_of(forms, np.zeros(len(forms.mesh.cell_ids)))
        if forms.dim == 3:
            backdrop = glass_case(comm, camera, pieces)
        else:
            sheet = outside(comm, camera, pieces)
            backdrop = shaded(sheet, np.full(3, 0.96), grid=0.3), sheet.nearness - 1
        panels = {name: EntityPanel(*given) for name, given in sets.items()}
        save_panels(comm, target, camera, panels, partial(_panel, forms, camera, *backdrop))


def _panel(forms: Forms, camera: Camera, backdrop: Array, nearness: Array, name: str, given: EntityPanel) -> Panel:
    mesh, k, colours = forms.mesh, given.degree, backdrop.astype(np.float32)
    values = entity_values(forms, k, name, given.members)
    entities = mesh.entities[k]
    members = entities.halo.update(np.pad(values, (0, len(entities) - len(values)))) != 0
    if given.dual and k != mesh.dim - 1:
        raise InputError(f"The set '{name}' must be one of facets, to be drawn between cells.")
    if k >= 2 and not given.dual:
        faces = np.flatnonzero(members) if k == 2 else np.unique(mesh.incidence[2][members].indices)
        triangles, owners = triangulated(mesh.points, mesh.entities[2].corners[faces])
        image = blank(camera, 0)
        keys = mesh.entities[2].keys[faces[owners]]
        draw_faces(image, mesh.points[triangles], np.zeros((len(triangles), 3, 0)), keys)
        image.merge(mesh.comm)
        opacity = np.where(image.nearness > nearness - 1, 1, 0.3 * image.covered)
        colours += opacity[:, :, None] * (shaded(image, FACES, contrast=0.5, grid=0.3) - colours)
        return Panel(colours)

    ends = _links(forms, members) if given.dual else mesh.points[entities.corners[members][:, [0, -1]]]
    radius = float(np.clip(0.08 * PIXELS / mesh.counts[-1] ** (1 / mesh.dim), 0.8, 3.5)) * (3 if k == 0 else 1)
    if mesh.comm.allreduce(len(ends)) < FEW:
        radius = max(radius, 5)
    image = Image(camera, 2)
    draw_strokes(image, camera(ends), np.zeros((len(ends), 2)), (radius, radius))
    image.merge(mesh.comm)
    haze = np.zeros(camera.shape)
    if mesh.dim == 3 and image.covered.any():
        haze = np.interp(image.nearness, np.quantile(image.nearness[image.covered], [0.02, 0.98]), [0.75, 0])
    colour = DUAL if given.dual else PRIMAL
    overlay(colours, nearness, image, colour + haze[:, :, None] * (1 - colour), solid=mesh.dim == 3)
    return Panel(colours)


def _links(forms: Forms, facets: Array) -> Array:
    """Segments from the centre of each cell to the middles of its masked facets."""
    mesh = forms.mesh
    sides = mesh.incidence[-1].tocoo()
    cells, corners = sides.row[facets[sides.col]], mesh.entities[-2].corners[sides.col[facets[sides.col]]]
    present = (corners >= 0)[:, :, None]
    return np.stack(
        [forms.centres.T[cells], (mesh.points[corners] * present).sum(axis=1) / present.sum(axis=1)], axis=1
    )

"""The fractures' own pressure and flux, in panels of their own and as lines on a slice. All is collective."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from ...base.arrays import Array
from ...parallel.collective import together
from ...spaces.fractures.attachment import InFractures
from ..field_values import Shown, checked_fields
from ..fractures import fracture_fields
from ..units import labelled, unit_of
from ..writers.grid import xml_text
from .figure import MAGNITUDE, Chart, Panel, Scale, show_panel
from .pieces import triangulated
from .raster import Camera, Image
from .slices.view import Sheet, View
from .strokes import VALUE, draw_strokes, overlay
from .surfaces import FIELD, blank, draw_faces, shaded

RADIUS = 5.0
"""Of a fracture that is a line, in pixels."""


def titled(fields: Mapping[str, InFractures]) -> dict[str, InFractures]:
    return {f"{name} in the fractures": field for name, field in fields.items()}


def network_panel(camera: Camera, field: InFractures) -> Panel | None:
    """The fractures without the rock, on rank 0."""
    mesh, values = field.network.mesh, field.values if field.values.ndim == 1 else np.linalg.norm(field.values, axis=1)
    facets = mesh.entities[-2]
    corners, keys = facets.corners[field.network.facets], facets.keys[field.network.facets]
    if mesh.dim == 3:
        image, (triangles, owners) = blank(camera, 1), triangulated(mesh.points, corners)
        draw_faces(image, mesh.points[triangles], np.tile(values[owners, None, None], (3, 1)), keys[owners])
    else:
        image = Image(camera, 2)
        draw_strokes(image, camera(mesh.points[corners]), np.tile(values[:, None], 2), (RADIUS, RADIUS))
    image.merge(mesh.comm)
    with together(mesh.comm):
        panel = None if mesh.comm.rank else _coloured(image, mesh.dim, MAGNITUDE * (field.values.ndim > 1))
    return panel


def add_fractures(view: View, fields: Mapping[str, Shown]) -> list[Chart]:
    """Mark in a slice the fractures that these fields have values in. Returns the panels to put beside it."""
    found = fracture_fields(checked_fields(view.forms, fields)) if view.forms.mesh.unopened else {}
    view.marks += fracture_sheets(found)
    return _charts(found)


def _charts(fields: Mapping[str, InFractures]) -> list[Chart]:
    """One for each field, but for the pressure in a plane mesh, which the slice shows in full."""
    charts: list[Chart] = []
    for name, (title, field) in zip(fields, titled(fields).items(), strict=True):
        if field.network.mesh.dim == 2 and field.values.ndim == 1:
            continue
        panel = network_panel(camera := Camera(field.network.mesh), field) or Panel(np.zeros(0))  # rank 0 draws
        if panel.scale:
            panel.scale.label = ""  # there is no room for it
        charts.append(partial(show_panel, camera=camera, title=xml_text(labelled(title, unit_of(name))), panel=panel))
    return charts


def fracture_sheets(fields: Mapping[str, InFractures]) -> list[Sheet]:
    """One for all the walls, or none if there are no fields. It has no fluxes, which fit no scale of the rock's."""
    if not fields:
        return []
    network = next(iter(fields.values())).network

    def on_facets(values: Array) -> Array:
        result = np.zeros(len(network.opening.origins), values.dtype)
        result[network.opening.walls] = values
        return result

    values = {name: on_facets(network.to_walls(each.values)) for name, each in fields.items() if each.values.ndim == 1}
    return [Sheet("fractures", on_facets(np.ones(len(network.opening.walls), bool)), values)]


def _coloured(image: Image, dim: int, label: str) -> Panel:
    shown = image.values[:, :, FIELD.start if dim == 3 else VALUE]
    scale = Scale(shown[image.covered], label)
    if dim == 3:
        return Panel(shaded(image, scale(shown), grid=0.12).astype(np.float32), scale)
    colours = np.ones((*image.camera.shape, 3), np.float32)
    overlay(colours, np.full(image.camera.shape, -np.inf), image, scale(shown))
    return Panel(colours, scale)

"""Write forms, and sets of entities, to files that ParaView opens."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..base.arrays import Array
from ..mesh.data import NODE_FIELD
from ..parallel.collective import collective
from ..parallel.safe_files import PathLike
from ..parallel.timing import event, phase
from ..spaces.forms import Forms
from .field_values import (
    EntitySet,
    Form,
    Shown,
    check_forms,
    checked_fields,
    entity_values,
    vertex_values,
)
from .fractures import fracture_fields, fracture_grid, fracture_path
from .nodes import cell_nodes
from .writers import Grid, check_output, entity_grid, nodal_grid, write_grid
from .writers.grid import in_space
from .writers.lagrange import TYPES
from .writers.tags import CELL_TAGS, tag_fields


@collective
def write(path: PathLike, forms: Forms, /, **fields: Shown) -> None:
    """Write the mesh, its cell and facet tags and some fields to a .vtu or .xdmf file. Collective.

    At order 1, a 0-form is written by its values at the points, and any other form by its cell averages. At higher
    order, each cell has nodes of its own with the values of the forms. Curved cells have such nodes at any order.
    Vectors of empty spaces are skipped. The values that a flow has in its fractures go to a second file, as
    flow-fractures.vtu does beside flow.vtu.

    All ranks write into the one file, in the order of the mesh's source. An earlier file is replaced only once the
    new one is whole, and the file that the mesh was read from is never replaced.

    Args:
        path: The file, the same on all ranks. Its extension chooses the format; XDMF also writes an .h5 file beside it.
        forms: The forms on the mesh, from `whitney`.
        fields: By name: a vector from this package; a pair (degree, vector); or a NumPy array of the shape
            (cells, ...), with a row for each cell of this rank in the order of `mesh.cell_ids`.

    Example:
        >>> forms = pp.whitney(pp.read_mesh("square:2"))
        >>> pp.write("flow.vtu", forms, flux=forms.interpolate(1, [1, 2]), area=forms.volumes)
        >>> again = pp.read_mesh("flow.vtu")
        >>> np.allclose(again.cell_data["flux"], [1, 2, 0]), "left" in map(str, again.facet_tags)
        (True, True)
    """
    check_forms(forms)
    with phase("write", f"writing {path}"), event("FieldsWrite"):
        target = check_output(forms.comm, path, forms.mesh.source_files)
        checked = checked_fields(forms, fields)
        fractures = fracture_fields(checked)
        beside = check_output(forms.comm, fracture_path(target), forms.mesh.source_files) if fractures else None
        write_grid(target, field_grid(forms, checked))
        if beside:
            write_grid(beside, fracture_grid(fractures))


def field_grid(forms: Forms, checked: Mapping[str, Form | Array]) -> Grid:
    """The mesh with its tags and these fields, as `write` describes them. Collective."""
    mesh, order = forms.mesh, forms.element.order
    cell_data, tag_names = tag_fields(mesh.comm, mesh.cell_tags, mesh.cell_labels, CELL_TAGS)
    point_data: dict[str, Array] = {}
    at_nodes: dict[str, tuple[int, Array]] = {}
    for name, field in checked.items():
        if not isinstance(field, Form):
            cell_data[name] = _for_viewers(forms, field)
        elif order > 1 or (mesh.curved and field.degree == 0):
            at_nodes[name] = field.degree, forms.local(*field)
        elif field.degree == 0:
            point_data[name] = vertex_values(forms, field.vector)
        else:
            cell_data[name] = _for_viewers(forms, forms.cell_averages(*field))
    if at_nodes or mesh.curved:
        grid = _nodal_grid(forms, max(order, 2) if at_nodes else 2, at_nodes, cell_data)
    else:
        grid = entity_grid(mesh, mesh.dim, np.arange(len(mesh.cell_ids)), point_data, cell_data, whole=True)
    grid.tag_names = {} if CELL_TAGS in checked else tag_names
    return grid


def _nodal_grid(forms: Forms, order: int, fields: dict[str, tuple[int, Array]], cell_data: dict[str, Array]) -> Grid:
    """Lagrange cells with the values of these forms, which are given by their degrees and local unknowns."""
    mesh, parts = forms.mesh, cell_nodes(forms, order)
    count, width = len(mesh.cell_ids), mesh.comm.allreduce(max((len(part.points) for part in parts), default=0), max)
    types, facets = np.zeros(count, np.uint8), np.full((count, 2 * mesh.dim), -1)
    for part in parts:
        types[part.cells], facets[part.cells, : part.facets.shape[1]] = TYPES[part.shape], part.facets

    def table(values: Iterable[Array], components: int, dtype: type = float) -> Array:
        result: Array = np.zeros((count, width, components), dtype)
        for part, own in zip(parts, values, strict=True):
            result[part.cells, : own.shape[1]] = own
        return result[:, :, 0] if components == 1 else in_space(result)

    data = {
        name: table((part.values(k, local) for part in parts), forms.element.components(k))
        for name, (k, local) in fields.items()
    }
    data[NODE_FIELD] = table((part.numbers()[:, :, None] for part in parts), 1, np.int64)
    positions = table((part.positions() for part in parts), mesh.points.shape[1])
    return nodal_grid(mesh, order, types, facets, positions, data, cell_data)


def _for_viewers(forms: Forms, values: Array) -> Array:
    """Give plane vectors a third component."""
    return in_space(values) if values.shape[1:] == (2,) == forms.mesh.points.shape[1:] else values


@collective
def write_entities(path: PathLike, forms: Forms, k: int, /, **sets: EntitySet) -> None:
    """Write sets of k-entities, such as trees and cuts, as the cells of a .vtu or .xdmf file. Collective.

    The file has the entities that are in any of the sets, and one field for each set. An `IS` of Vᵏ gives 1 on its
    members. A `Vec` gives its entries, whose signs refer to the order of the corners in the file.

    Args:
        path: The file, as for `write`.
        forms: The forms on the mesh.
        k: The dimension of the entities, from 0 to that of the mesh.
        sets: By name, an `IS` of global unknowns of degree k, or a k-form.

    Example:
        >>> from poincare_petsc.output.files import write_entities
        >>> forms = pp.whitney(pp.read_mesh("square:2"))
        >>> write_entities("tree.vtu", forms, 1, tree=pp.decompose(forms).targets[1])
    """
    check_forms(forms)
    mesh = forms.mesh
    forms.check_degree(k)
    with phase("write", f"writing {path}"), event("FieldsWrite"):
        target = check_output(mesh.comm, path, mesh.source_files)
        values = {name: entity_values(forms, k, name, given) for name, given in sets.items()}
        chosen = np.flatnonzero(np.any([part != 0 for part in values.values()], axis=0))
        write_grid(target, entity_grid(mesh, k, chosen, {}, {name: part[chosen] for name, part in values.items()}))

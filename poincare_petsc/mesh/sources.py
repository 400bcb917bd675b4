"""The entry points that make a `Mesh`."""

import math
import os
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError, suggestion
from ..parallel.collective import collective, on_root
from ..parallel.garbage import free_dropped
from ..parallel.limits import require_room
from ..parallel.runtime import MPI, PETSc, as_mpi
from ..parallel.timing import event, phase
from .axis import revolve
from .builtin.meshes import BUILTIN, SIDES, builtin_shape, builtin_share
from .builtin.shapes import Box
from .data import MeshData
from .formula_tags import Formulas, add_tags, checked_formulas, split_formulas, tag_region
from .mesh import Mesh
from .pairs import NO_GLUING, Pairs, Request, pairs_to_glue, requested_gluing
from .partition import from_root, partitioned
from .periodic import glued
from .refinement.polytopes import refined_polytopes
from .refinement.simplices import refined_simplices
from .tags import TagNames, select
from .topology import are_simplices, simplex_corners
from .units import metres_per

MAX_REFINEMENTS = 20
MAX_CELLS_PER_RANK = 2**28
"""Local numbers have 32 bits, whatever PETSc's integers are."""
BYTES_PER_CELL = {2: 400, 3: 650}
"""Peak memory of building a mesh of simplices, by dimension."""


@collective
def read_mesh(
    source: str | os.PathLike[str] | PETSc.DM,
    *,
    region: TagNames | None = None,
    refine: int = 0,
    merge_points: float | None = None,
    length_unit: str | float = "m",
    cell_tags: Formulas | None = None,
    facet_tags: Formulas | None = None,
    curved: bool = False,
    axisymmetric: bool = False,
    periodic: Pairs = None,
    antiperiodic: Pairs = None,
    comm: MPI.Comm | PETSc.Comm | None = None,
) -> Mesh:
    """Read a mesh file or a `DMPlex`, or make a built-in mesh such as "cube:20". Collective.

    Args:
        source: a path, the name of a built-in mesh, or a serial or distributed `DMPlex`, whose labels become tags.
        region: keep only the cells with these tags.
        refine: how often to halve every edge.
        merge_points: merge the points of a file that are closer than this fraction of its bounding box.
        length_unit: that of the source's coordinates, which are converted to metres: "m", "cm", "mm", "um", "km",
            "in", "ft", or a number of metres.
        cell_tags, facet_tags: by name, a formula that holds at the centre of each member of a new tag. For facets it
            also knows `on_boundary`, and there the outward normal `nx`, `ny`, `nz`.
        curved: keep the shape of a file's cells of second order, and reduce higher orders to that.
        axisymmetric: a plane mesh stands for a body of revolution, with x as the radius and y along the axis.
        periodic, antiperiodic: pairs of facet tags to glue, as [("left", "right")], each matched by a translation or a
            rotation. Across the second kind, fields change their sign. True takes the pairs of a Gmsh file. A
            periodic `DMPlex` is glued unless one of the two says otherwise.
        comm: the ranks that share the mesh; by default all, or those of the `DMPlex`.

    Returns:
        The checked mesh, spread over the ranks. A fault raises `InputError`. What may not be meant, such as parts
        that touch without being joined, draws a `PoincareWarning`.

    Example:
        >>> mesh = pp.read_mesh("square:2", refine=1)
        >>> [int(count) for count in mesh.counts]  # vertices, edges and cells
        [25, 56, 32]
    """
    from .readers import input_files

    formulas = checked_formulas(cell_tags, "cell_tags"), checked_formulas(facet_tags, "facet_tags")
    metres, gluing = metres_per(length_unit), requested_gluing(periodic, antiperiodic)
    _check_switches(curved=curved, axisymmetric=axisymmetric)
    if isinstance(source, PETSc.DM):
        if curved:
            raise InputError("A DMPlex cannot be read with `curved`. Read the file that it came from.")
        with phase("read"), event("MeshRead"):
            comm, data = _from_plex(source, comm, merge_points)
            gluing = Request(sign=1) if data.partners and gluing is NO_GLUING else gluing
            return build(comm, data, region, refine, metres, formulas, axisymmetric, gluing)
    comm = as_mpi(comm)
    with phase("read", f"reading {source}"), event("MeshRead"):
        if shape := on_root(comm, lambda: _builtin(source)):
            require_mesh_room(comm, f"The mesh '{source}'", shape.dim, math.factorial(shape.dim) * shape.n**shape.dim)
            data = builtin_share(comm, shape, periodic=bool(gluing.named))
        else:
            data = _from_file(comm, source, merge_points, curved, axisymmetric, gluing, metres)
        mesh = build(comm, data, region, refine, metres, formulas, axisymmetric, gluing)
        if not shape:
            mesh.source_files = on_root(comm, lambda: [path.absolute() for path in input_files(source)])
        return mesh


def box_pairs(source: str) -> list[tuple[str, str]]:
    """The tags of the opposite sides of a built-in mesh or a corner-point grid. Other sources have none."""
    from .readers.formats import is_corner_point

    if is_corner_point(Path(source)):
        names = SIDES[3]
    else:
        names = SIDES[BUILTIN[name][1]] if (name := source.partition(":")[0]) in BUILTIN else ()
    return list(zip(names[::2], names[1::2], strict=True))


def _check_switches(**switches: Any) -> None:
    for name, value in switches.items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {value!r}.")


def _from_file(
    comm: MPI.Comm,
    source: str | os.PathLike[str],
    merge_points: float | None,
    curved: bool,
    axisymmetric: bool,
    gluing: Request,
    metres: float,
) -> MeshData:
    """In slices if the file allows that, and otherwise on rank 0."""
    from .readers import read_file
    from .readers.omissions import AXISYMMETRIC
    from .readers.sliced import plan_of, read_sliced

    if plan := on_root(comm, lambda: plan_of(Path(source)) if merge_points is None else None):
        require_mesh_room(
            comm, f"The mesh in {source}", plan.dim, max(listing.corners.shape[0] for listing in plan.listings)
        )
        if data := read_sliced(comm, plan):
            return data
    with warnings.catch_warnings() if axisymmetric else nullcontext():
        if axisymmetric:
            warnings.filterwarnings("ignore", AXISYMMETRIC)
        return from_root(comm, lambda: read_file(source, merge_points, curved, gluing.named, metres))


def _from_plex(dm: PETSc.DM, comm: MPI.Comm | PETSc.Comm | None, merge: float | None) -> tuple[MPI.Comm, MeshData]:
    from .plex import plex_share

    if not dm:
        raise InputError("The DMPlex has not been created, or has been destroyed.")
    own = as_mpi(dm.comm)
    comm = own if comm is None else as_mpi(comm)
    if MPI.Comm.Compare(comm, own) in (MPI.IDENT, MPI.CONGRUENT):
        return comm, plex_share(dm, merge)
    if comm.allreduce(own.size, op=MPI.MAX) > 1:
        raise InputError("A parallel DMPlex gives a mesh on its own ranks. Leave `comm` out.")
    return comm, from_root(comm, lambda: plex_share(dm, merge))


def _builtin(source: str | os.PathLike[str]) -> Box | None:
    """The built-in shape that `source` names, or None if it is meant as a file."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A mesh is a path, the name of a built-in mesh or a DMPlex, not {type(source).__name__}.")
    text = os.fspath(source)
    if os.path.isfile(text):
        return None
    shape, name = builtin_shape(text), text.partition(":")[0]
    if shape is None and not os.path.lexists(text) and not any(mark in name for mark in ("/", ".")):
        raise InputError(f"There is no file or built-in mesh '{text}'. {suggestion(name, BUILTIN)}")
    return shape


@collective
def make_mesh(
    points: Any,
    cells: Any,
    *,
    cell_tags: Mapping[str | int, Any] | None = None,
    facet_tags: Mapping[str | int, Any] | None = None,
    cell_data: Mapping[str, Any] | None = None,
    region: TagNames | None = None,
    refine: int = 0,
    merge_points: float | None = None,
    length_unit: str | float = "m",
    curved: bool = False,
    axisymmetric: bool = False,
    periodic: Pairs = None,
    antiperiodic: Pairs = None,
    comm: MPI.Comm | PETSc.Comm | None = None,
) -> Mesh:
    """Make a mesh from the arrays of rank 0. Those of the other ranks are ignored. Collective.

    Args:
        points: (points, 2 or 3) coordinates, of any real type and byte order.
        cells: (cells, corners) point indices from 0: polygons if the points have two coordinates, else triangles or
            tetrahedra. Or a mapping from meshio's cell types to such arrays, or the `cells` of a `meshio.Mesh`.
        cell_tags: for each name or number, the indices of its cells, or a mask of shape (cells,). These count the
            cells of the highest dimension, in the order given. Or a formula, as for `read_mesh`.
        facet_tags: for each name or number, its facets as (facets, corners) point indices, or a formula.
        cell_data: fields of shape (cells,) or (cells, components), which coefficients and sources can name.
        region: keep only the cells with these tags.
        refine: how often to halve every edge.
        merge_points: merge the points that are closer than this fraction of their bounding box.
        length_unit: that of the points, as for `read_mesh`.
        curved, axisymmetric: as for `read_mesh`. Curved cells come by type, such as "tetra10", in VTK's order.
        periodic, antiperiodic: pairs of facet tags to glue, as [("left", "right")], each matched by a translation or a
            rotation. Across the second kind, fields change their sign.
        comm: the ranks that share the mesh; by default all.

    Returns:
        The mesh, checked as by `read_mesh`. Its `cell_ids` tell which of the given cells this rank has.

    Example:
        >>> mesh = pp.make_mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]], cell_tags={"clay": [1]})
        >>> mesh.cell_ids[mesh.cells_in("clay")].tolist()
        [1]
    """
    from .validation import from_arrays

    def checked() -> MeshData:
        return from_arrays(
            points, cells, listed_cells, listed_facets, cell_data, merge_points=merge_points, curved=curved
        )

    comm = as_mpi(comm)
    listed_cells, cell_formulas = split_formulas(comm, cell_tags, "cell_tags")
    listed_facets, facet_formulas = split_formulas(comm, facet_tags, "facet_tags")
    metres, gluing = on_root(comm, lambda: (metres_per(length_unit), requested_gluing(periodic, antiperiodic)))
    _check_switches(curved=curved, axisymmetric=axisymmetric)
    with phase("read"), event("MeshRead"):
        return build(
            comm,
            from_root(comm, checked),
            region,
            refine,
            metres,
            (cell_formulas, facet_formulas),
            axisymmetric,
            gluing,
        )


def build(
    comm: MPI.Comm,
    data: MeshData,
    region: TagNames | None = None,
    refine: int = 0,
    metres: float = 1,
    formulas: tuple[Formulas, Formulas] = ({}, {}),
    axisymmetric: bool = False,
    gluing: Request = NO_GLUING,
) -> Mesh:
    """Scale by `metres`, select, partition, refine, tag cells and facets by `formulas`, and glue. Collective."""
    free_dropped(comm)
    if isinstance(refine, bool) or not isinstance(refine, int | np.integer) or not 0 <= refine <= MAX_REFINEMENTS:
        raise InputError(f"refine must be a whole number from 0 to {MAX_REFINEMENTS}, not {refine!r}.")
    cell_formulas, facet_formulas = formulas
    if metres != 1:
        data = replace(data, points=data.points * metres, nodes=None if data.nodes is None else data.nodes * metres)
    if region is not None:
        data, cell_formulas = tag_region(comm, data, cell_formulas, region)
        everything = {"all": np.ones(len(data.cells), dtype=bool)}
        data = data.subset(select(data.cell_tags, data.cell_labels, region, "cell", everything))
    total = comm.allreduce(len(data.cells))
    if total == 0:
        raise InputError("The mesh has no cells." if region is None else f"The region {region!r} has no cells.")
    if not data.simplicial and comm.allreduce(bool(are_simplices(data.cells).all()), op=MPI.LAND):
        data = replace(data, cells=simplex_corners(data.cells))
    if refine:
        require_mesh_room(
            comm, f"Refining {refine} times", data.dim, total * 2 ** (data.dim * int(refine)), data.simplicial
        )
    mesh = Mesh(comm, partitioned(comm, data))
    pairs = pairs_to_glue(mesh, gluing, data.partners, metres)
    for _ in range(refine):
        mesh = Mesh(comm, partitioned(comm, refined_simplices(mesh) if mesh.simplicial else refined_polytopes(mesh)))
    if axisymmetric:
        revolve(mesh)
    add_tags(mesh, cell_formulas, facet_formulas)
    return glued(mesh, pairs)


def require_mesh_room(comm: MPI.Comm, what: str, dim: int, cells: int, simplicial: bool = True) -> None:
    """Refuse to build a mesh of so many cells if the ranks cannot hold it. Collective."""
    memory = cells * BYTES_PER_CELL[dim] * (1 if simplicial else 4)
    require_room(comm, f"{what}, with {cells:.2g} cells,", memory, 2.1 * cells, 4 * cells)
    if cells / comm.size > MAX_CELLS_PER_RANK:
        raise InputError(
            f"{what} gives {cells:.2g} cells, and one rank can hold {MAX_CELLS_PER_RANK:.2g}. Use more ranks."
        )

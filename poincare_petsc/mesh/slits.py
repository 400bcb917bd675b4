"""Cut a mesh of simplices open along facets inside it."""

from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..parallel.runtime import MPI
from .mesh import Mesh
from .periodic import inherit_gluing


def slit(mesh: Mesh, facets: Array) -> Mesh:
    """The mesh with one copy of a vertex for each side of the masked facets. Collective.

    The cells stay where they are, and their corners keep their order. The rim of a slit stays closed. Only periodic
    sides keep their tags.
    """
    comm, n, vertices = mesh.comm, mesh.dim, mesh.cell_entities[0]
    inside = facets & ~mesh.exterior
    if not comm.allreduce(bool(inside.any()), op=MPI.LOR):
        return mesh
    on_slit = mesh.closure(inside)[0][vertices]
    glued = mesh.outline & ~mesh.exterior
    if mesh.gluing and comm.allreduce(bool((on_slit & mesh.closure(glued)[0][vertices]).any()), op=MPI.LOR):
        raise InputError("There are no guaranteed bounds with a barrier or an inner wall that touches a periodic side.")
    near = np.flatnonzero(on_slit.any(axis=1))
    # Each corner on a slit learns the lowest cell that it can reach around its vertex.
    sides = np.where(on_slit, mesh.cell_ids.astype(np.int64)[:, None], 0)
    corners = [np.delete(np.arange(n + 1), n - slot) for slot in range(n + 1)]
    table, far = mesh.cell_entities[-2][near], np.iinfo(np.int64).max
    while True:
        before, lowest = sides[near], np.full((n, len(inside)), far)
        for slot, own in enumerate(corners):
            for row, corner in zip(lowest, own, strict=True):
                np.minimum.at(row, table[:, slot], before[:, corner])
        for row in lowest:
            mesh.entities[-2].halo.combine(row, MPI.MIN)[inside] = far
        for slot, own in enumerate(corners):
            sides[near[:, None], own] = np.minimum(sides[near[:, None], own], lowest[:, table[:, slot]].T)
        if not comm.allreduce(bool((sides[near] != before).any()), op=MPI.LOR):
            break
    span = comm.allreduce(int(mesh.cell_ids.max(initial=0)), op=MPI.MAX) + 1
    names = mesh.entities[0].keys.astype(np.int64)[vertices] * span + sides
    ids, first, cells = np.unique(names.ravel(), return_index=True, return_inverse=True)
    data, old = mesh.as_data(), vertices.ravel()[first]
    new, kept = np.zeros(len(mesh.points), np.int64), glued[mesh.facet_labels != 0]
    new[old] = np.arange(len(old))
    opened = Mesh(
        comm,
        replace(
            data,
            points=mesh.points[old],
            point_ids=ids,
            cells=cells.reshape(-1, n + 1),
            facets=new[data.facets[kept]],
            facet_labels=data.facet_labels[kept],
            point_data={},
        ),
    )
    inherit_gluing(opened, mesh)
    return opened

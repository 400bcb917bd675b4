"""Centres and normals from the corners alone. They do not depend on the partition, even in their rounding."""

import math

import numpy as np

from ..base.arrays import Array
from .mesh import Mesh


def corner_means(corners: Array, ids: Array, values: Array) -> Array:
    """For each row of padded corners, the mean of `values` over its distinct points, whose numbers are `ids`.

    Where all the values are equal, so is the mean, exactly.
    """
    table = corners.reshape(len(corners), math.prod(corners.shape[1:]))
    table = np.where(table < 0, table[:, :1], table)
    table = np.take_along_axis(table, ids[table].argsort(axis=1), axis=1)
    first = values[table[:, 0]]
    total, count, shape = np.zeros_like(first), np.ones(len(table)), (-1,) + (1,) * (values.ndim - 1)
    for before, column in zip(table.T, table.T[1:], strict=False):
        total += (values[column] - first) * (column != before).reshape(shape)
        count += column != before
    return first + total / count.reshape(shape)


def facet_normals(mesh: Mesh, facets: Array) -> Array:
    """(facets, coordinates): the unit normal along which the unknown of each of these local facets is a flux."""
    corners = mesh.entities[-2].corners[facets]
    if mesh.dim == 3:
        normals = _areas(mesh.points, corners)
    else:
        along = mesh.points[corners[:, 1]] - mesh.points[corners[:, 0]]
        if along.shape[1] == 2:
            normals = along[:, ::-1] * (1, -1)
        else:
            cells = mesh.incidence[-1].T.tocsr()[facets]
            near = cells.indices[cells.indptr[:-1]]
            up = _areas(mesh.points, mesh.entities[-1].corners[near]) * mesh.orientation[near, None]
            normals = np.cross(along, up)
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _areas(points: Array, cycles: Array) -> Array:
    """Twice the vector area of each padded polygon in space."""
    spokes = points[np.where(cycles < 0, cycles[:, :1], cycles)] - points[cycles[:, :1]]
    return np.cross(spokes[:, 1:-1], spokes[:, 2:]).sum(axis=1)

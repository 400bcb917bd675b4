"""The affine maps of straight triangles and tetrahedra, and the forms that they carry.

`points` is (vertices, coordinates), and `corners` is (cells, n + 1). A cell has the edges a, b, c from its corner 0;
for a triangle, c is the unit normal. Its *frame* has the r scalars or vectors that show the reference k-forms.
"""

import cython
import numpy as np
from cython.cimports.libc.math import fabs, sqrt
from cython.cimports.poincare_petsc.kernels.types import (
    IntTable,
    OutRealBlocks,
    OutReals,
    OutRealTable,
    Real,
    RealBlocks,
    RealTable,
    Signs,
    Size,
)
from cython.cimports.poincare_petsc.kernels.vector import Vector

VALUES, GRADIENTS, FLUXES, DENSITIES = 0, 1, 2, 3
"""The kinds of frames: 1; the gradients of λ_1 … λ_n; the edges, by the Piola map; and 1 / |determinant|."""


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _cross(u: Vector, v: Vector) -> Vector:
    return Vector(u.y * v.z - u.z * v.y, u.z * v.x - u.x * v.z, u.x * v.y - u.y * v.x)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _dot(u: Vector, v: Vector) -> Real:
    return u.x * v.x + u.y * v.y + u.z * v.z


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _scaled(u: Vector, factor: Real) -> Vector:
    return Vector(u.x * factor, u.y * factor, u.z * factor)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _edge(points: RealTable, tail: Size, head: Size) -> Vector:
    rise: Real = points[head, 2] - points[tail, 2] if points.shape[1] == 3 else 0
    return Vector(points[head, 0] - points[tail, 0], points[head, 1] - points[tail, 1], rise)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _frame(
    points: RealTable, corners: IntTable, cell: Size, sign: Real, kind: Size, frame: cython.pointer[Vector]
) -> Real:
    """Fill the frame of a cell whose orientation is `sign`, and return the size of its determinant."""
    a: Vector = _edge(points, corners[cell, 0], corners[cell, 1])
    b: Vector = _edge(points, corners[cell, 0], corners[cell, 2])
    normal: Vector = _cross(a, b)
    c: Vector
    size: Real
    if corners.shape[1] == 4:
        c = _edge(points, corners[cell, 0], corners[cell, 3])
        size = fabs(_dot(normal, c))
    else:
        size = sqrt(_dot(normal, normal)) if points.shape[1] == 3 else fabs(normal.z)
        c = _scaled(normal, sign / size)
    factor: Real = sign / size
    if kind == 1:  # GRADIENTS
        frame[0], frame[1] = _scaled(_cross(b, c), factor), _scaled(_cross(c, a), factor)
        frame[2] = _scaled(normal, factor)
    elif kind == 2 and corners.shape[1] == 4:  # FLUXES
        frame[0], frame[1], frame[2] = _scaled(c, factor), _scaled(b, -factor), _scaled(a, factor)
    elif kind == 2:
        frame[0], frame[1] = _scaled(b, -factor), _scaled(a, factor)
    else:
        frame[0] = Vector(1 / size if kind else 1, 0, 0)
    return size


def frames(points: RealTable, corners: IntTable, orientation: Signs, kind: Size) -> tuple:
    """The frames (r, components, cells) of one kind, and the volumes."""
    n: Size = corners.shape[1] - 1
    shape = [n, points.shape[1]] if kind in (GRADIENTS, FLUXES) else [1, 1]
    results = np.empty((*shape, corners.shape[0])), np.empty(corners.shape[0])
    vectors: OutRealBlocks = results[0]
    volumes: OutReals = results[1]
    frame = cython.declare(Vector[3])
    cell: Size
    r: Size
    for cell in range(corners.shape[0]):
        volumes[cell] = _frame(points, corners, cell, orientation[cell], kind, frame) / (n * (n - 1))
        for r in range(vectors.shape[0]):
            vectors[r, 0, cell] = frame[r].x
            if vectors.shape[1] > 1:
                vectors[r, 1, cell] = frame[r].y
            if vectors.shape[1] > 2:
                vectors[r, 2, cell] = frame[r].z
    return results


def frame_products(points: RealTable, corners: IntTable, kind: Size, weights: RealTable) -> np.ndarray:
    """(cells, r (r + 1) / 2): the upper triangle of the matrix ∫ (weight frame_r) · frame_s, by rows.

    A row of `weights` is empty, a scalar, or a symmetric tensor of the size of the coordinates.
    """
    n: Size = corners.shape[1] - 1
    count: Size = n if kind in (GRADIENTS, FLUXES) else 1
    result = np.empty((corners.shape[0], count * (count + 1) // 2))
    products: OutRealTable = result
    frame = cython.declare(Vector[3])
    u: Vector
    w: cython.p_const_double
    volume: Real
    cell: Size
    r: Size
    s: Size
    place: Size
    for cell in range(corners.shape[0]):
        volume = _frame(points, corners, cell, 1, kind, frame) / (n * (n - 1))
        if weights.shape[1] == 1:
            volume *= weights[cell, 0]
        place = 0
        for r in range(count):
            u = _scaled(frame[r], volume)
            if weights.shape[1] == 4:
                w = cython.address(weights[cell, 0])
                u = Vector(w[0] * u.x + w[1] * u.y, w[2] * u.x + w[3] * u.y, 0)
            elif weights.shape[1] == 9:
                w = cython.address(weights[cell, 0])
                u = Vector(
                    w[0] * u.x + w[1] * u.y + w[2] * u.z,
                    w[3] * u.x + w[4] * u.y + w[5] * u.z,
                    w[6] * u.x + w[7] * u.y + w[8] * u.z,
                )
            for s in range(r, count):
                products[cell, place] = _dot(u, frame[s])
                place += 1
    return result


def mapped_points(points: RealTable, corners: IntTable, barycentric: RealTable) -> np.ndarray:
    """(coordinates, cells, q): where the barycentric points (q, n + 1) lie in each cell."""
    result = np.empty((points.shape[1], corners.shape[0], barycentric.shape[0]))
    mapped: OutRealBlocks = result
    n: Size = corners.shape[1] - 1
    cell: Size
    axis: Size
    q: Size
    origin: Real
    a: Real
    b: Real
    c: Real
    for cell in range(corners.shape[0]):
        for axis in range(points.shape[1]):
            origin = points[corners[cell, 0], axis]
            a, b = points[corners[cell, 1], axis] - origin, points[corners[cell, 2], axis] - origin
            c = points[corners[cell, 3], axis] - origin if n == 3 else 0
            for q in range(barycentric.shape[0]):
                mapped[axis, cell, q] = origin + (a * barycentric[q, 1] + b * barycentric[q, 2] + c * barycentric[q, n])
    return result


def transformed(matrices: RealBlocks, field: RealBlocks) -> np.ndarray:
    """(r, cells, q): each cell's matrix, of (r, c, cells), times its values, of (c, cells, q). c is at most 3."""
    result = np.empty((matrices.shape[0], field.shape[1], field.shape[2]))
    out: OutRealBlocks = result
    r: Size
    cell: Size
    q: Size
    u: Vector
    for r in range(out.shape[0]):
        for cell in range(out.shape[1]):
            if field.shape[0] == 3:
                u = Vector(matrices[r, 0, cell], matrices[r, 1, cell], matrices[r, 2, cell])
                for q in range(out.shape[2]):
                    out[r, cell, q] = u.x * field[0, cell, q] + u.y * field[1, cell, q] + u.z * field[2, cell, q]
            elif field.shape[0] == 2:
                u = Vector(matrices[r, 0, cell], matrices[r, 1, cell], 0)
                for q in range(out.shape[2]):
                    out[r, cell, q] = u.x * field[0, cell, q] + u.y * field[1, cell, q]
            else:
                for q in range(out.shape[2]):
                    out[r, cell, q] = matrices[r, 0, cell] * field[0, cell, q]
    return result

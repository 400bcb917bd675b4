"""The orientation and the thickness of cells, and whether their outlines cross.

Points have 2 or 3 coordinates. Polygons are rows of corners, padded with -1. A polyhedron is `per_cell` such rows.
"""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, M_PI, atan2, copysign, fabs, sqrt
from cython.cimports.poincare_petsc.kernels.types import (
    IntTable,
    Long,
    LongTable,
    OutBytes,
    OutReals,
    OutSigns,
    Real,
    RealTable,
    Size,
)
from cython.cimports.poincare_petsc.kernels.vector import Vector

CANCELLED = cython.declare(Real, 1e-9)
"""A polygon whose area is below this share of that at its sharpest corner has lobes that cancel, and no normal."""


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _between(points: RealTable, tail: Long, head: Long) -> Vector:
    z: Real = points[head, 2] - points[tail, 2] if points.shape[1] == 3 else 0
    return Vector(points[head, 0] - points[tail, 0], points[head, 1] - points[tail, 1], z)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _plus(a: Vector, b: Vector) -> Vector:
    return Vector(a.x + b.x, a.y + b.y, a.z + b.z)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _cross(a: Vector, b: Vector) -> Vector:
    return Vector(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _dot(a: Vector, b: Vector) -> Real:
    return a.x * b.x + a.y * b.y + a.z * b.z


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _norm(a: Vector) -> Real:
    return sqrt(_dot(a, a))


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _size(polygons: LongTable, i: Size) -> Size:
    size: Size = 0
    while size < polygons.shape[1] and polygons[i, size] >= 0:
        size += 1
    return size


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _edge(points: RealTable, polygons: LongTable, i: Size, size: Size, j: Size) -> Vector:
    """The edge that starts at corner j of polygon i."""
    return _between(points, polygons[i, j], polygons[i, j + 1 if j + 1 < size else 0])


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _normal(points: RealTable, polygons: LongTable, i: Size, size: Size) -> Vector:
    """Twice the vector area of polygon i."""
    total: Vector = Vector(0, 0, 0)
    j: Size
    for j in range(2, size):
        spoke: Vector = _between(points, polygons[i, 0], polygons[i, j - 1])
        total = _plus(total, _cross(spoke, _between(points, polygons[i, 0], polygons[i, j])))
    return total


def simplex_signs(points: RealTable, cells: IntTable) -> np.ndarray:
    """-1 for the triangles in the plane, or tetrahedra, whose volume is negative, and 1 for the others."""
    result = np.empty(len(cells), dtype=np.int8)
    signs: OutSigns = result
    i: Size
    for i in range(len(cells)):
        normal: Vector = _cross(_between(points, cells[i, 0], cells[i, 1]), _between(points, cells[i, 0], cells[i, 2]))
        volume: Real = normal.z
        if cells.shape[1] == 4:
            c: Vector = _between(points, cells[i, 0], cells[i, 3])
            volume = normal.z * c.z + normal.x * c.x + normal.y * c.y
        signs[i] = 1 - 2 * (volume < 0)
    return result


def polytope_signs(points: RealTable, faces: LongTable, per_cell: Size) -> np.ndarray:
    """-1 for the polygons in the plane that run clockwise, and for the polyhedra whose faces point inward."""
    result = np.empty(len(faces) // per_cell, dtype=np.int8)
    signs: OutSigns = result
    cell: Size
    i: Size
    j: Size
    for cell in range(len(signs)):
        volume: Real = 0
        for i in range(cell * per_cell, (cell + 1) * per_cell):
            size: Size = _size(faces, i)
            normal: Vector = _normal(points, faces, i, size)
            if points.shape[1] == 2:
                volume += normal.z
            elif size:
                spokes: Vector = Vector(0, 0, 0)
                for j in range(size):
                    spokes = _plus(spokes, _between(points, faces[cell * per_cell, 0], faces[i, j]))
                volume += _dot(normal, spokes) / size
        signs[cell] = -1 if volume < 0 else 1
    return result


def tetrahedron_thickness(points: RealTable, cells: LongTable) -> np.ndarray:
    """Six times the signed volume, over twice the area of the faces at the first corner."""
    result = np.empty(len(cells))
    thickness: OutReals = result
    i: Size
    for i in range(len(cells)):
        a: Vector = _between(points, cells[i, 0], cells[i, 1])
        b: Vector = _between(points, cells[i, 0], cells[i, 2])
        c: Vector = _between(points, cells[i, 0], cells[i, 3])
        thickness[i] = _dot(_cross(a, b), c) / (_norm(_cross(a, b)) + _norm(_cross(b, c)) + _norm(_cross(c, a)))
    return result


def polygon_thickness(points: RealTable, cells: LongTable) -> np.ndarray:
    """Twice the area over the perimeter, or the shortest edge if that is less. Negative if clockwise from above."""
    result = np.zeros(len(cells))
    thickness: OutReals = result
    i: Size
    j: Size
    for i in range(len(cells)):
        size: Size = _size(cells, i)
        perimeter: Real = 0
        shortest: Real = INFINITY
        for j in range(size):
            length: Real = _norm(_edge(points, cells, i, size, j))
            perimeter, shortest = perimeter + length, min(shortest, length)
        if perimeter > 0:
            normal: Vector = _normal(points, cells, i, size)
            thickness[i] = copysign(min(_norm(normal) / perimeter, shortest), normal.z)
    return result


def polyhedron_thickness(points: RealTable, faces: LongTable, per_cell: Size) -> np.ndarray:
    """Three times the signed volume over the surface, or the width of the narrowest face if that is less."""
    result = np.zeros(len(faces) // per_cell)
    thickness: OutReals = result
    cell: Size
    i: Size
    j: Size
    for cell in range(len(thickness)):
        volume: Real = 0
        surface: Real = 0
        narrowest: Real = INFINITY
        for i in range(cell * per_cell, (cell + 1) * per_cell):
            size: Size = _size(faces, i)
            if size and faces[cell * per_cell, 0] >= 0:
                normal: Vector = _normal(points, faces, i, size)
                reach: Real = 0
                for j in range(1, size):
                    spoke: Vector = _between(points, faces[i, 0], faces[i, j])
                    reach = max(reach, _dot(spoke, spoke))
                    volume += _dot(normal, spoke) / size  # a warped face is a fan about the mean of its corners
                volume += _dot(normal, _between(points, faces[cell * per_cell, 0], faces[i, 0]))
                surface += _norm(normal)
                narrowest = min(narrowest, _norm(normal) / sqrt(reach) if reach > 0 else 0)
        if surface > 0:
            thickness[cell] = copysign(min(fabs(volume) / surface, narrowest), volume)
    return result


def crossed_polygons(points: RealTable, polygons: LongTable) -> np.ndarray:
    """Mask of the polygons that, seen along their normal, fail to turn through one full circle."""
    result = np.zeros(len(polygons), dtype=np.uint8)
    crossed: OutBytes = result
    i: Size
    j: Size
    before: Vector
    after: Vector
    for i in range(len(polygons)):
        size: Size = _size(polygons, i)
        if size < 4:
            continue
        axis: Vector = _normal(points, polygons, i, size)
        sharpest: Vector = Vector(0, 0, 0)
        convex: cython.bint = size == 4  # more corners could turn one way through two circles
        after = _edge(points, polygons, i, size, 0)
        for j in range(size):
            before, after = after, _edge(points, polygons, i, size, j + 1 if j + 1 < size else 0)
            turn: Vector = _cross(before, after)
            convex = convex and _dot(turn, axis) > 0
            if _dot(turn, turn) > _dot(sharpest, sharpest):
                sharpest = turn
        if not _norm(axis) > CANCELLED * _norm(sharpest):
            axis = sharpest
        elif convex:
            continue
        length: Real = _norm(axis)
        axis = Vector(axis.x / length, axis.y / length, axis.z / length)
        angle: Real = 0
        for j in range(size):
            before, after = after, _edge(points, polygons, i, size, j + 1 if j + 1 < size else 0)
            along: Real = _dot(before, after) - _dot(before, axis) * _dot(after, axis)
            angle += atan2(_dot(_cross(before, after), axis), along)
        crossed[i] = fabs(angle - 2 * M_PI) > 1.5 * M_PI
    return result.view(bool)

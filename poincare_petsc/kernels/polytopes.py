"""The geometry of polygons and polyhedra, for `elements/virtual/geometry.py`, which explains the terms.

Tables of vectors are (3, entities). The *sides* of a batch are the edges of each of its faces, as a table of face,
edge, sign, tail and head. They run around the outward normal, and those of entity i start at `bounds[i]`.
"""

import cython
import numpy as np
from cython.cimports.libc.math import fabs, sqrt
from cython.cimports.poincare_petsc.kernels.types import (
    Int,
    Ints,
    IntTable,
    OutBytes,
    OutInts,
    OutIntTable,
    OutRealBlocks,
    OutReals,
    OutRealTable,
    Real,
    RealBlocks,
    Reals,
    RealTable,
    Signs,
    Size,
)
from cython.cimports.poincare_petsc.kernels.vector import Vector, cross, dot, minus, plus, scaled

FACE = cython.declare(cython.const[cython.int], 0)
EDGE = cython.declare(cython.const[cython.int], 1)
SIGN = cython.declare(cython.const[cython.int], 2)
TAIL = cython.declare(cython.const[cython.int], 3)
HEAD = cython.declare(cython.const[cython.int], 4)

NEGLIGIBLE = cython.declare(cython.const[cython.double], 1e-13)  # a height or a piece below this fraction is rounding


def sides_of(
    starts: Ints, faces: Ints, outward: Signs, edge_starts: Ints, edges: Ints, signs: Signs, ends: IntTable
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds and the sides of a batch, from two signed CSR matrices: of its faces, and of the edges of all."""
    i: Size
    p: Size
    q: Size
    count: Size = 0
    for p in range(len(faces)):
        count += edge_starts[faces[p] + 1] - edge_starts[faces[p]]
    result = np.zeros(len(starts), np.int32), np.empty((count, 5), np.int32)
    bounds: OutInts = result[0]
    sides: OutIntTable = result[1]
    count = 0
    for i in range(len(starts) - 1):
        for p in range(starts[i], starts[i + 1]):
            for q in range(edge_starts[faces[p]], edge_starts[faces[p] + 1]):
                sign: Int = signs[q] * outward[p]
                sides[count, FACE], sides[count, EDGE], sides[count, SIGN] = faces[p], edges[q], sign
                sides[count, TAIL], sides[count, HEAD] = (
                    ends[edges[q], (1 - sign) >> 1],
                    ends[edges[q], (1 + sign) >> 1],
                )
                count += 1
        bounds[i + 1] = count
    return result


def measure_faces(
    bounds: Ints,
    sides: IntTable,
    x: RealTable,
    anchors: Ints,
    areas: OutReals,
    normals: OutRealTable,
    centres: OutRealTable,
    apexes: OutRealTable,
    warped: OutBytes,
) -> None:
    """Fill in a batch of faces. The apex is the mean of the corners if warped, else the anchor or the centroid."""
    i: Size
    p: Size
    for i in range(len(bounds) - 1):
        face: Int = sides[bounds[i], FACE]
        origin: Vector = _at(x, anchors[face])
        across: Vector = Vector(0, 0, 0)
        mean: Vector = across
        moment: Vector = across
        for p in range(bounds[i], bounds[i + 1]):
            tail: Vector = minus(_at(x, sides[p, TAIL]), origin)
            head: Vector = minus(_at(x, sides[p, HEAD]), origin)
            across, mean = plus(across, scaled(0.5, cross(tail, head))), plus(mean, tail)
        area: Real = sqrt(dot(across, across))
        normal: Vector = _over(across, area)
        mean = _over(mean, bounds[i + 1] - bounds[i])
        height: Real = 0
        outside: Real = 0
        for p in range(bounds[i], bounds[i + 1]):
            tail, head = minus(_at(x, sides[p, TAIL]), origin), minus(_at(x, sides[p, HEAD]), origin)
            outside += min(dot(cross(tail, head), normal) / 2, 0.0)
            tail, head = minus(tail, mean), minus(head, mean)
            moment = plus(moment, scaled(dot(cross(tail, head), normal), plus(tail, head)))
            height = max(height, fabs(dot(tail, normal)))
        centre: Vector = plus(mean, _over(moment, 6 * area))
        areas[face], warped[face] = area, height > NEGLIGIBLE * sqrt(area)
        _put(normals, face, normal)
        _put(centres, face, centre)
        _put(apexes, face, mean if warped[face] else _apex(centre, outside, area))


def measure_solids(
    bounds: Ints,
    sides: IntTable,
    x: RealTable,
    anchors: Ints,
    apexes: RealTable,
    origins: Ints,
    cells: Ints,
    volumes: OutReals,
    centres: OutRealTable,
    tips: OutRealTable,
) -> None:
    """Fill in a batch of cells. `anchors` and `apexes` are those of all faces, and `origins` the batch's anchors."""
    i: Size
    p: Size
    for i in range(len(cells)):
        origin: Vector = _at(x, origins[i])
        moment: Vector = Vector(0, 0, 0)
        volume: Real = 0
        outside: Real = 0
        for p in range(bounds[i], bounds[i + 1]):
            apex: Vector = plus(_at(apexes, sides[p, FACE]), minus(_at(x, anchors[sides[p, FACE]]), origin))
            tail: Vector = minus(_at(x, sides[p, TAIL]), origin)
            head: Vector = minus(_at(x, sides[p, HEAD]), origin)
            part: Real = dot(_across(apex, tail, head), apex) / 3
            volume, outside = volume + part, outside + min(part, 0.0)
            moment = plus(moment, scaled(part, plus(plus(apex, tail), head)))
        centre: Vector = _over(moment, 4 * volume)
        volumes[cells[i]] = volume
        _put(centres, cells[i], centre)
        _put(tips, cells[i], _apex(centre, outside, volume))


def subsimplices(
    bounds: Ints,
    sides: IntTable,
    x: RealTable,
    anchors: Ints,
    apexes: RealTable,
    origins: Ints,
    wholes: Reals,
    tips: RealTable = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The triangle on each side, or the tetrahedron from there to the `tips` of the batch unless those are None.

    Pieces that are negligible beside the `wholes` of the batch are left out. Returns the rows, the corners and the
    measures, which are (3, pieces) for triangles and (1, pieces) for tetrahedra.
    """
    solid: Size = tips is not None
    result = np.empty(len(sides), np.int32), np.empty((3 + solid, 3, len(sides))), np.empty((3, len(sides)))
    rows: OutInts = result[0]
    corners: OutRealBlocks = result[1]
    measures: OutRealTable = result[2]
    points = cython.declare(Vector[4])
    i: Size
    p: Size
    a: Size
    count: Size = 0
    for i in range(len(origins)):
        origin: Vector = _at(x, origins[i])
        for p in range(bounds[i], bounds[i + 1]):
            points[1] = plus(_at(apexes, sides[p, FACE]), minus(_at(x, anchors[sides[p, FACE]]), origin))
            points[2], points[3] = minus(_at(x, sides[p, TAIL]), origin), minus(_at(x, sides[p, HEAD]), origin)
            measure: Vector = _across(points[1], points[2], points[3])
            if solid:
                points[0] = _at(tips, i)
                measure = Vector(dot(measure, minus(points[1], points[0])) / 3, 0, 0)
            if max(fabs(measure.x), fabs(measure.y), fabs(measure.z)) > NEGLIGIBLE * wholes[i]:
                for a in range(3 + solid):
                    point: Vector = points[a + 1 - solid]
                    corners[a, 0, count], corners[a, 1, count], corners[a, 2, count] = point.x, point.y, point.z
                _put(measures, count, measure)
                rows[count] = i
                count += 1
    return result[0][:count], result[1][:, :, :count], result[2][: 3 - 2 * solid, :count]


def second_moments(rows: Ints, corners: RealBlocks, volumes: Reals, centres: RealTable) -> np.ndarray:
    """(m, 3, 3): the integrals of (x - centre)(x - centre)ᵀ over the `subsimplices` of m entities."""
    result = np.zeros((centres.shape[1], 3, 3))
    moments: OutRealBlocks = result
    count: Size = len(corners)
    p: Size
    a: Size
    for p in range(len(rows)):
        total: Vector = Vector(0, 0, 0)
        first: Vector = total
        second: Vector = total
        third: Vector = total
        for a in range(count + 1):  # the corners, and then their sum
            v: Vector = total
            if a < count:
                v = minus(Vector(corners[a, 0, p], corners[a, 1, p], corners[a, 2, p]), _at(centres, rows[p]))
            total, first = plus(total, v), plus(first, scaled(v.x, v))
            second, third = plus(second, scaled(v.y, v)), plus(third, scaled(v.z, v))
        weight: Real = volumes[p] / (count * (count + 1))
        _add(cython.address(moments[rows[p], 0, 0]), scaled(weight, first))
        _add(cython.address(moments[rows[p], 1, 0]), scaled(weight, second))
        _add(cython.address(moments[rows[p], 2, 0]), scaled(weight, third))
    return result


def dual_pieces(
    bounds: Ints,
    sides: IntTable,
    x: RealTable,
    anchors: Ints,
    face_centres: RealTable,
    origins: Ints,
    centres: RealTable,
    k: Int,
    places: OutInts,
    normals: RealTable = None,
) -> tuple[np.ndarray, ...]:
    """For the vertices (k = 0) or edges of each entity of a batch: their numbers, t, w and t · w.

    `elements/virtual/projection.py` defines those. `origins`, `centres` and `normals` belong to the batch, and the last
    are None for polyhedra. `places` is scratch, with an entry for each vertex or edge of the mesh.
    """
    result = np.empty(len(sides), np.int32), np.empty((len(sides), 3)), np.empty((len(sides), 3)), np.empty(len(sides))
    unknowns: OutInts = result[0]
    primals: OutRealTable = result[1]
    duals: OutRealTable = result[2]
    shares: OutReals = result[3]
    i: Size
    p: Size
    end: Size
    count: Size = 0
    for i in range(len(origins)):
        origin: Vector = _at(x, origins[i])
        centre: Vector = _at(centres, i)
        first: Size = count
        for p in range(bounds[i], bounds[i + 1]):
            tail: Vector = minus(minus(_at(x, sides[p, TAIL]), origin), centre)
            head: Vector = minus(minus(_at(x, sides[p, HEAD]), origin), centre)
            if normals is None:
                middle: Vector = plus(minus(_at(x, anchors[sides[p, FACE]]), origin), _at(face_centres, sides[p, FACE]))
                dual: Vector = scaled(0.25, cross(minus(middle, centre), plus(tail, head)))
            else:
                normal: Vector = _at(normals, i)
                tail = minus(tail, scaled(dot(tail, normal), normal))
                head = minus(head, scaled(dot(head, normal), normal))
                dual = scaled(0.5, cross(normal, plus(tail, head)))
            primal: Vector = minus(head, tail)
            share: Real = dot(primal, dual)
            if k and normals is not None:
                primal, dual = cross(primal, _at(normals, i)), cross(dual, _at(normals, i))
            for end in range(2 - k):
                unknown: Int = sides[p, EDGE if k else TAIL + end]
                sign: Real = sides[p, SIGN] if k else 2 * end - 1
                place: Size = places[unknown]
                if not (first <= place < count and unknowns[place] == unknown):
                    place = places[unknown] = count
                    unknowns[place], shares[place] = unknown, 0
                    _set(cython.address(primals[place, 0]), scaled(sign, primal) if k else head if end else tail)
                    _set(cython.address(duals[place, 0]), Vector(0, 0, 0))
                    count += 1
                _add(cython.address(duals[place, 0]), scaled(sign, dual))
                shares[place] += share
    return result[0][:count], result[1][:count], result[2][:count], result[3][:count]


def dual_pieces_of_faces(
    starts: Ints,
    faces: Ints,
    outward: Signs,
    x: RealTable,
    anchors: Ints,
    face_centres: RealTable,
    origins: Ints,
    centres: RealTable,
    normals: RealTable,
    areas: Reals,
) -> tuple[np.ndarray, ...]:
    """The same for the faces of polyhedra, without the numbers. `normals` and `areas` are those of all faces."""
    result = np.empty((len(faces), 3)), np.empty((len(faces), 3)), np.empty(len(faces))
    primals: OutRealTable = result[0]
    duals: OutRealTable = result[1]
    shares: OutReals = result[2]
    i: Size
    p: Size
    for i in range(len(origins)):
        for p in range(starts[i], starts[i + 1]):
            middle: Vector = plus(minus(_at(x, anchors[faces[p]]), _at(x, origins[i])), _at(face_centres, faces[p]))
            primal: Vector = scaled(areas[faces[p]], _at(normals, faces[p]))
            dual: Vector = scaled(outward[p], minus(middle, _at(centres, i)))
            _set(cython.address(primals[p, 0]), primal)
            _set(cython.address(duals[p, 0]), dual)
            shares[p] = dot(primal, dual)
    return result


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _apex(centre: Vector, outside: Real, whole: Real) -> Vector:
    """The anchor, unless a cone from there leaves the entity. It has fewer pieces than one from the centroid."""
    return centre if outside < -10 * NEGLIGIBLE * whole else Vector(0, 0, 0)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _across(a: Vector, b: Vector, c: Vector) -> Vector:
    """The normal of a triangle, times its area."""
    return scaled(0.5, cross(minus(b, a), minus(c, a)))


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _at(table: RealTable, i: Size) -> Vector:
    return Vector(table[0, i], table[1, i], table[2, i])


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _put(table: OutRealTable, i: Size, v: Vector) -> cython.void:
    table[0, i], table[1, i], table[2, i] = v.x, v.y, v.z


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _set(row: cython.p_double, v: Vector) -> cython.void:
    row[0], row[1], row[2] = v.x, v.y, v.z


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _add(row: cython.p_double, v: Vector) -> cython.void:
    row[0], row[1], row[2] = row[0] + v.x, row[1] + v.y, row[2] + v.z


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _over(v: Vector, divisor: Real) -> Vector:
    return Vector(v.x / divisor, v.y / divisor, v.z / divisor)

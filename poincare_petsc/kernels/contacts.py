# cython: infer_types=True
"""Where the boundary of a mesh meets itself. Its *pieces* are segments or triangles, with three coordinates.

A tree of bounding boxes yields the pairs of pieces that are near each other, and the pieces that a ray may hit.
"""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, fabs, sqrt
from cython.cimports.poincare_petsc.kernels.types import (
    Bytes,
    Int,
    Ints,
    IntTable,
    Longs,
    OutBytes,
    OutInts,
    OutIntTable,
    OutReals,
    OutRealTable,
    Real,
    Reals,
    RealTable,
    Size,
)
from cython.cimports.poincare_petsc.kernels.vector import Vector

LEAF = cython.declare(Int, 4)
"""The most pieces in a box that is not split."""
NONE = cython.declare(Int, -1)
SEVERAL = cython.declare(Int, -2)
MARGIN = cython.declare(Real, 0.02)
"""A point lies over a piece up to this barycentric distance: with crossed diagonals, centres lie over an edge."""


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def moved(a: Vector, factor: Real, b: Vector) -> Vector:
    """a + factor b."""
    a.x, a.y, a.z = a.x + factor * b.x, a.y + factor * b.y, a.z + factor * b.z
    return a


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def minus(a: Vector, b: Vector) -> Vector:
    return moved(a, -1, b)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def dot(a: Vector, b: Vector) -> Real:
    return a.x * b.x + a.y * b.y + a.z * b.z


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def cross(a: Vector, b: Vector) -> Vector:
    a.x, a.y, a.z = a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x
    return a


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def within(a: Vector, distance: Real) -> cython.bint:
    return dot(a, a) <= distance * distance


@cython.cfunc
@cython.exceptval(check=False)
def edges_meet(a: Vector, b: Vector, c: Vector, d: Vector, reach: Real) -> cython.bint:
    """Whether the segments ab and cd pass each other within reach, and have no end in common."""
    u, v, w = minus(b, a), minus(d, c), minus(c, a)
    if within(w, reach) or within(minus(c, b), reach) or within(minus(d, a), reach) or within(minus(d, b), reach):
        return False
    normal = cross(u, v)
    area = dot(normal, normal)
    s, t = dot(cross(w, v), normal) / area, dot(cross(w, u), normal) / area
    return 0 < s < 1 and 0 < t < 1 and within(moved(moved(w, t, v), -s, u), reach)


@cython.final
@cython.auto_pickle(False)
@cython.cclass
class Boundary:
    """Pieces that turn outward. Two of them are in contact within the smaller of their `reach`.

    Args:
        points: (points, 3).
        corners: (pieces, 2 or 3).
        cells: the cell of each piece. Those of one cell are never in contact.
        reach: negative for a piece that only counts for `coverings`.
    """

    points: RealTable
    corners: IntTable
    cells: Longs
    reach: Reals
    width: Int
    order: OutInts
    boxes: OutRealTable  # of the pieces in that order: three lower and three upper bounds
    nodes: OutIntTable  # the range of `order` in each node, and the first of its two children, or 0
    bounds: OutRealTable  # of the nodes
    stack: OutIntTable
    gaps: Reals
    twins: OutBytes
    touches: OutBytes
    covered: OutBytes
    neighbours: OutIntTable

    def __init__(self, points: RealTable, corners: IntTable, cells: Longs, reach: Reals) -> None:
        self.points, self.corners, self.cells, self.reach, self.width = points, corners, cells, reach, corners.shape[1]
        count: Int = len(corners)
        self.order, self.boxes = np.arange(count, dtype=np.int32), np.empty((count, 6))
        self.nodes, self.bounds = np.empty((2 * count + 1, 3), np.int32), np.empty((2 * count + 1, 6))
        self.stack = np.empty((4 * count + 4, 2), np.int32)
        i: Int
        j: Int
        axis: Int
        for i in range(count):
            for axis in range(3):
                low: Real = INFINITY
                high: Real = -INFINITY
                for j in range(self.width):
                    low, high = min(low, points[corners[i, j], axis]), max(high, points[corners[i, j], axis])
                self.boxes[i, axis], self.boxes[i, axis + 3] = low - fabs(reach[i]), high + fabs(reach[i])
        self.nodes[0, 0], self.nodes[0, 1] = 0, count
        i, j = 0, 1
        while i < j:
            j += self.split(i, j)
            i += 1
        for i in range(j - 1, -1, -1):
            self.enclose(i)

    @cython.cfunc
    @cython.exceptval(check=False)
    def split(self, node: Int, child: Int) -> Int:
        """Cut a node in the middle of the longest side of the box around its centres. Returns 0 or 2 new nodes."""
        first, last = self.nodes[node, 0], self.nodes[node, 1]
        self.nodes[node, 2] = 0
        if last - first <= LEAF:
            return 0
        i: Int
        axis: Int
        longest: Int = 0
        length: Real = -1
        middle: Real = 0
        for axis in range(3):
            low: Real = INFINITY
            high: Real = -INFINITY
            for i in range(first, last):
                centre = self.boxes[i, axis] + self.boxes[i, axis + 3]
                low, high = min(low, centre), max(high, centre)
            if high - low > length:
                longest, length, middle = axis, high - low, (low + high) / 2
        cut: Int = first
        for i in range(first, last):
            if self.boxes[i, longest] + self.boxes[i, longest + 3] < middle:
                self.order[i], self.order[cut] = self.order[cut], self.order[i]
                for axis in range(6):
                    self.boxes[i, axis], self.boxes[cut, axis] = self.boxes[cut, axis], self.boxes[i, axis]
                cut += 1
        if not first < cut < last:
            cut = first + (last - first) // 2
        self.nodes[node, 2] = child
        self.nodes[child, 0], self.nodes[child, 1] = first, cut
        self.nodes[child + 1, 0], self.nodes[child + 1, 1] = cut, last
        return 2

    @cython.cfunc
    @cython.exceptval(check=False)
    def enclose(self, node: Int) -> cython.void:
        child = self.nodes[node, 2]
        i: Int
        axis: Int
        for axis in range(3):
            low: Real = INFINITY
            high: Real = -INFINITY
            if child:
                for i in range(child, child + 2):
                    low, high = min(low, self.bounds[i, axis]), max(high, self.bounds[i, axis + 3])
            else:
                for i in range(self.nodes[node, 0], self.nodes[node, 1]):
                    low, high = min(low, self.boxes[i, axis]), max(high, self.boxes[i, axis + 3])
            self.bounds[node, axis], self.bounds[node, axis + 3] = low, high

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def corner(self, piece: Int, j: Int) -> Vector:
        point = self.corners[piece, j if j < self.width else 0]
        result = cython.declare(Vector)
        result.x, result.y, result.z = self.points[point, 0], self.points[point, 1], self.points[point, 2]
        return result

    @cython.cfunc
    @cython.exceptval(check=False)
    def normal(self, piece: Int) -> Vector:
        """The outward unit normal. That of a segment is taken in the xy-plane."""
        n = minus(self.corner(piece, 1), self.corner(piece, 0))
        if self.width == 3:
            n = cross(n, minus(self.corner(piece, 2), self.corner(piece, 0)))
        else:
            n.x, n.y, n.z = n.y, -n.x, 0
        length = sqrt(dot(n, n))
        n.x, n.y, n.z = n.x / length, n.y / length, n.z / length
        return n

    @cython.cfunc
    @cython.exceptval(check=False)
    def centre(self, piece: Int) -> Vector:
        first = self.corner(piece, 0)
        spokes = moved(minus(self.corner(piece, 1), first), 1, minus(self.corner(piece, 2), first))
        return moved(first, 1.0 / self.width, spokes)

    @cython.cfunc
    @cython.exceptval(check=False)
    def inwardness(self, piece: Int, point: Vector) -> Real:
        """The least barycentric coordinate of a point's projection onto a piece."""
        first = self.corner(piece, 0)
        u, w = minus(self.corner(piece, 1), first), minus(point, first)
        if self.width == 2:
            return min(dot(w, u) / dot(u, u), 1 - dot(w, u) / dot(u, u))
        v = minus(self.corner(piece, 2), first)
        n = cross(u, v)
        s, t = dot(cross(w, v), n) / dot(n, n), dot(cross(u, w), n) / dot(n, n)
        return min(s, t, 1 - s - t)

    def contacts(self, gaps: Reals) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Compare the pieces that are near each other. `gaps` is the widest sliver of void that counts, by piece.

        Returns:
            The mask of the points that coincide with another.
            The mask of the pieces that meet another elsewhere than in common corners and their common edge.
            For each piece, bit j says that at corner j another piece starts, which faces it across a sliver.
            For each corner of each piece, the only other piece on the opposite side, or a negative number.
        """
        count: Size = len(self.corners)
        twins, (touches, covered) = np.zeros(len(self.points), np.uint8), np.zeros((2, count), np.uint8)
        neighbours = np.full((count, self.width), NONE, np.int32)
        self.gaps, self.twins, self.touches, self.covered, self.neighbours = gaps, twins, touches, covered, neighbours
        nodes, stack = self.nodes, self.stack
        stack[0, 0] = stack[0, 1] = 0
        top: Size = 1
        i: Int
        j: Int
        while top:
            top -= 1
            a, b = stack[top, 0], stack[top, 1]
            if nodes[b, 2] and (not nodes[a, 2] or nodes[b, 1] - nodes[b, 0] > nodes[a, 1] - nodes[a, 0]):
                a, b = b, a
            child = nodes[a, 2]
            if not child:
                for i in range(nodes[a, 0], nodes[a, 1]):
                    for j in range(i + 1 if a == b else nodes[b, 0], nodes[b, 1]):
                        if boxes_meet(cython.address(self.boxes[i, 0]), cython.address(self.boxes[j, 0])):
                            self.compare(self.order[i], self.order[j])
            elif a == b:
                for i in range(3):
                    stack[top, 0], stack[top, 1] = child + i // 2, child + (i + 1) // 2
                    top += 1
            else:
                for i in range(child, child + 2):
                    stack[top, 0], stack[top, 1] = i, b
                    top += boxes_meet(cython.address(self.bounds[i, 0]), cython.address(self.bounds[b, 0]))
        return twins.view(bool), touches.view(bool), covered, neighbours

    @cython.cfunc
    @cython.exceptval(check=False)
    def compare(self, a: Int, b: Int) -> cython.void:
        if self.cells[a] < self.cells[b]:  # so that rounding does not depend on the order of the pieces
            a, b = b, a
        reach = min(self.reach[a], self.reach[b])
        if reach < 0:
            return
        i: Int
        j: Int
        of_a: Int = 0  # the common corners, as bits
        of_b: Int = 0
        for i in range(self.width):
            for j in range(self.width):
                same: Int = self.corners[a, i] == self.corners[b, j]
                of_a |= same << i
                of_b |= same << j
        for i in range(self.width):
            if of_a == (1 << self.width) - 1 - (1 << i):
                self.neighbours[a, i] = b if self.neighbours[a, i] == NONE else SEVERAL
            if of_b == (1 << self.width) - 1 - (1 << i):
                self.neighbours[b, i] = a if self.neighbours[b, i] == NONE else SEVERAL
        if self.cells[a] == self.cells[b] or self.separated(a, b, of_a, of_b, reach):
            return
        for i in range(self.width):
            for j in range(self.width):
                if not (of_a >> i) & 1 and within(minus(self.corner(a, i), self.corner(b, j)), reach):
                    self.twins[self.corners[a, i]] = self.twins[self.corners[b, j]] = 1
                    of_a |= 1 << i
                    of_b |= 1 << j
        if self.reaches(a, b, of_a, reach) or self.reaches(b, a, of_b, reach):
            self.touches[a] = self.touches[b] = 1
        elif of_a and dot(self.normal(a), self.normal(b)) < 0:
            self.covered[a] |= of_a * self.covers(b, a, reach)
            self.covered[b] |= of_b * self.covers(a, b, reach)

    @cython.cfunc
    @cython.inline
    @cython.exceptval(check=False)
    def separated(self, a: Int, b: Int, of_a: Int, of_b: Int, reach: Real) -> cython.bint:
        """A quick test that settles most pairs: a plane through their common corners has one on either side."""
        i: Int
        origin = self.corner(a, 0 if of_a & 1 else 1 if of_a & 2 else self.width - 1)
        across = minus(origin, origin)
        for i in range(self.width):
            across = moved(across, 1, minus(self.corner(b, i), self.corner(a, i)))
        if of_a & (of_a - 1):
            edge = minus(self.corner(a, 2 if of_a & 4 else 1), origin)
            across = cross(edge, cross(across, edge))
        high: Real = -INFINITY
        low: Real = INFINITY
        for i in range(self.width):
            high = max(high, -INFINITY if (of_a >> i) & 1 else dot(minus(self.corner(a, i), origin), across))
            low = min(low, INFINITY if (of_b >> i) & 1 else dot(minus(self.corner(b, i), origin), across))
        room = min(low, -high) if of_a else low - high
        return room > 0 and room * room > reach * reach * dot(across, across)

    @cython.cfunc
    @cython.exceptval(check=False)
    def reaches(self, a: Int, b: Int, of_a: Int, reach: Real) -> cython.bint:
        """Whether a corner or an edge of a meets b, other than at a common corner."""
        i: Int
        j: Int
        edges: Int = 3 if self.width == 3 else 1
        normal, origin = self.normal(b), self.corner(b, 0)
        for i in range(self.width):
            p, q = self.corner(a, i), self.corner(a, i + 1)
            p_free: cython.bint = not (of_a >> i) & 1
            q_free: cython.bint = not (of_a >> (i + 1) % self.width) & 1
            if self.width == 3 and p_free:
                h, k = dot(minus(p, origin), normal), dot(minus(q, origin), normal)
                if fabs(h) <= reach and self.inwardness(b, p) >= 0:
                    return True
                if q_free and h * k < 0 and self.inwardness(b, moved(p, h / (h - k), minus(q, p))) >= 0:
                    return True
            for j in range(edges):
                r, s = self.corner(b, j), self.corner(b, j + 1)
                edge, spoke = minus(s, r), minus(p, r)
                along = dot(spoke, edge) / dot(edge, edge)
                if p_free and 0 < along < 1 and within(moved(spoke, -along, edge), reach):
                    return True
                if i < edges and edges_meet(p, q, r, s, reach):
                    return True
        return False

    @cython.cfunc
    @cython.exceptval(check=False)
    def covers(self, a: Int, b: Int, reach: Real) -> cython.bint:
        """Whether a lies closely in front of b."""
        i: Int
        normal, origin = self.normal(b), self.corner(b, 0)
        highest: Real = 0
        for i in range(self.width):
            height = dot(minus(self.corner(a, i), origin), normal)
            if height < -reach:
                return False
            highest = max(highest, height)
        return reach < highest < min(self.gaps[a], self.gaps[b]) and self.inwardness(b, self.centre(a)) > -MARGIN

    def coverings(self, pieces: Ints, direction: Reals) -> np.ndarray:
        """How many cells cover the point just behind the centre of each of these pieces: the winding number.

        A ray from there leaves the mesh that much more often than it enters it. The `direction` has 2 or 3 components,
        as the mesh has; none is 0, and the last is 1.
        """
        result = np.zeros(len(pieces), np.int32)
        counts: OutInts = result
        start: OutReals = np.zeros(3)
        nodes, stack = self.nodes, self.stack
        k: Size
        i: Int
        for k in range(len(pieces)):
            origin = moved(self.centre(pieces[k]), -2 * self.reach[pieces[k]], self.normal(pieces[k]))
            start[0], start[1], start[2] = origin.x, origin.y, origin.z
            stack[0, 0] = 0
            top: Size = 1
            while top:
                top -= 1
                node = stack[top, 0]
                enters: Real = 0
                leaves: Real = INFINITY
                for i in range(self.width):
                    s = (self.bounds[node, i] - start[i]) / direction[i]
                    t = (self.bounds[node, i + 3] - start[i]) / direction[i]
                    enters, leaves = max(enters, min(s, t)), min(leaves, max(s, t))
                if enters <= leaves and nodes[node, 2]:
                    stack[top, 0], stack[top + 1, 0] = nodes[node, 2], nodes[node, 2] + 1
                    top += 2
                elif enters <= leaves:
                    for i in range(nodes[node, 0], nodes[node, 1]):
                        counts[k] += self.exits(self.order[i], origin, direction[0], direction[1])
        return result

    @cython.cfunc
    @cython.exceptval(check=False)
    def exits(self, piece: Int, origin: Vector, dx: Real, dy: Real) -> Int:
        """1 if the ray leaves through a piece, -1 if it enters, else 0. Neighbours agree on who has their edge."""
        i: Int
        turns: Int = 0
        for i in range(self.width):
            p, q = minus(self.corner(piece, i), origin), minus(self.corner(piece, i + 1), origin)
            if self.width == 2:
                turns += (1 - 2 * i) * (1 if p.x - dx * p.y > 0 else -1)
            else:
                side = (p.x - dx * p.z) * (q.y - dy * q.z) - (p.y - dy * p.z) * (q.x - dx * q.z)
                rising: cython.bint = self.corners[piece, i] < self.corners[piece, (i + 1) % 3]
                turns += 1 if side > 0 or (side == 0 and rising) else -1
        if abs(turns) < self.width or turns * dot(minus(self.corner(piece, 0), origin), self.normal(piece)) <= 0:
            return 0
        return 1 if turns > 0 else -1


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def boxes_meet(a: cython.p_double, b: cython.p_double) -> cython.bint:
    return (a[0] <= b[3]) & (b[0] <= a[3]) & (a[1] <= b[4]) & (b[1] <= a[4]) & (a[2] <= b[5]) & (b[2] <= a[5])


def least_at_corners(corners: IntTable, values: Reals, count: Size) -> np.ndarray:
    """For each of `count` points, the least value of the rows that have it, or infinity."""
    result = np.full(count, np.inf)
    least: OutReals = result
    i: Size
    j: Size
    for i in range(corners.shape[0]):
        for j in range(corners.shape[1]):
            least[corners[i, j]] = min(least[corners[i, j]], values[i])
    return result


def sheets(neighbours: IntTable, sound: Bytes) -> np.ndarray:
    """For each piece, the first one that it is connected to through `sound` neighbours."""
    result = np.full(len(sound), NONE, np.int32)
    first: OutInts = result
    stack: OutInts = np.empty(len(sound), np.int32)
    seed: Int
    j: Size
    for seed in range(len(sound)):
        if first[seed] != NONE:
            continue
        first[seed] = stack[0] = seed
        top: Size = sound[seed]
        while top:
            top -= 1
            piece = stack[top]
            for j in range(neighbours.shape[1]):
                other = neighbours[piece, j]
                if other >= 0 and sound[other] and first[other] == NONE:
                    first[other], stack[top] = seed, other
                    top += 1
    return result

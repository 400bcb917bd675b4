"""The faces of a corner-point grid, for `mesh/readers/corner_point/polyhedra.py`, which explains the terms.

Points on a pillar have consecutive numbers from the top down, so integers decide every question of order. A line joins
a point a on the first pillar of a wall to a point b on the second.
"""

import cython
import numpy as np
from cython.cimports.poincare_petsc.kernels.types import Int, Ints, IntTable, OutInts, OutIntTable, Size

VOID, SKY, ABYSS = cython.declare(Int, -1), cython.declare(Int, -1), cython.declare(Int, 2**31 - 1)


@cython.cfunc
@cython.exceptval(check=False)
def _bands(first: Ints, second: Ints, cells: Ints, bands: OutIntTable) -> Size:
    """Cut one side of a wall into bands: rows of the upper line and the cell. The row after the last closes it."""
    count: Size = 0
    k: Size
    bands[0, 0], bands[0, 1] = SKY, SKY
    for k in range(len(first)):
        if cells[k // 2] != VOID and (first[k] != bands[count, 0] or second[k] != bands[count, 1]):
            bands[count, 2] = cells[k // 2] if k % 2 else VOID
            count += 1
            bands[count, 0], bands[count, 1] = first[k], second[k]
    bands[count, 2] = VOID
    bands[count + 1, 0], bands[count + 1, 1] = ABYSS, ABYSS
    return count + 1


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _cross(one: cython.pointer[cython.const[Int]], other: cython.pointer[cython.const[Int]]) -> cython.bint:
    return (one[0] < other[0] and one[1] > other[1]) or (one[0] > other[0] and one[1] < other[1])


def overlaps(points: IntTable, cells: IntTable, walls: IntTable) -> np.ndarray:
    """(pieces, 10): the upper and lower line of a band on one side, those of a band on the other, and their cells.

    A wall lists its rows of `points`, for a and b on one side and then on the other, and its two rows of `cells`.
    Two voids make a piece only where their upper lines cross, so that each crossing is the top of one piece.
    """
    result = np.empty((len(walls) * (cells.shape[1] + 2), 10), dtype=np.int32)
    pieces: OutIntTable = result
    near: OutIntTable = np.empty((points.shape[1] + 2, 3), dtype=np.int32)
    far: OutIntTable = np.empty((points.shape[1] + 2, 3), dtype=np.int32)
    count: Size = 0
    wall: Size
    i: Size
    j: Size
    c: Size
    for wall in range(len(walls)):
        near_count: Size = _bands(points[walls[wall, 0]], points[walls[wall, 1]], cells[walls[wall, 4]], near)
        far_count: Size = _bands(points[walls[wall, 2]], points[walls[wall, 3]], cells[walls[wall, 5]], far)
        first: Size = 0
        for i in range(near_count):
            while far[first + 1, 0] <= near[i, 0] and far[first + 1, 1] <= near[i, 1]:
                first += 1
            for j in range(first, far_count):
                if far[j, 0] >= near[i + 1, 0] and far[j, 1] >= near[i + 1, 1]:
                    break
                if max(near[i, 2], far[j, 2]) < 0 and not _cross(cython.address(near[i, 0]), cython.address(far[j, 0])):
                    continue
                if count == len(pieces):
                    pieces = result = np.concatenate([result, np.empty_like(result[: count // 2 + 1])])
                for c in range(2):
                    pieces[count, c], pieces[count, 2 + c] = near[i, c], near[i + 1, c]
                    pieces[count, 4 + c], pieces[count, 6 + c] = far[j, c], far[j + 1, c]
                pieces[count, 8], pieces[count, 9] = near[i, 2], far[j, 2]
                count += 1
    return result[:count]


@cython.cclass
class Outlines:
    """Finds the corners of faces, and files them under their cells.

    `links` has two rows for each crossing: the b of one line, the a and b of the other, and the new point. They are
    sorted by that first line and along it, and `starts` finds them by its a. `cells` is (cells × faces, corners) and
    full of -1. If it has no rows, the faces are only counted, in `counts` and `widest`.
    """

    starts: Ints
    links: IntTable
    cells: cython.longlong[:, ::1]
    filled: OutInts
    corners: OutInts
    size: Size
    per_cell: Size
    counts = cython.declare(object, visibility="readonly")
    widest = cython.declare(Size, visibility="readonly")

    def __init__(self, starts: Ints, links: IntTable, count: Size, cells: np.ndarray) -> None:
        self.starts, self.links, self.cells, self.per_cell = starts, links, cells, len(cells) // count
        self.counts = self.filled = np.zeros(count, dtype=np.int32)
        self.corners = np.empty(len(starts) + len(links) + 8, dtype=np.int32)

    def add_lids(self, points: IntTable) -> None:
        """The top and the bottom of each cell, as its first faces. `points` has the 4 corners of each, in turn."""
        cell: Size
        lid: Size
        c: Size
        for cell in range(len(points)):
            for lid in range(2):
                self.size = 0
                for c in range(4):
                    self._follow(points[cell, 4 * lid + c], points[cell, 4 * lid + (c + 1) % 4])
                self._file(cell, lid == 0)

    def add_pieces(self, pieces: IntTable) -> np.ndarray:
        """A face for each cell of each piece. Returns its place in the last cell that has it."""
        result = np.zeros(len(pieces), dtype=np.int32)
        places: OutInts = result
        i: Size
        side: Size
        for i in range(len(pieces)):
            piece: cython.pointer[cython.const[Int]] = cython.address(pieces[i, 0])
            self.size = 0
            self._crossing(piece, piece + 4)
            self._end(piece, 1)
            self._crossing(piece + 2, piece + 6)
            self._end(piece, 0)
            for side in range(2):
                if piece[8 + side] >= 0:
                    places[i] = self.filled[piece[8 + side]]
                    self._file(piece[8 + side], side)
        return result

    @cython.cfunc
    def _add(self, point: Int) -> cython.void:
        self.corners[self.size] = point
        self.size += 1

    @cython.cfunc
    def _follow(self, tail: Int, head: Int) -> cython.void:
        """Add the tail of a line, and its crossings on the way to its head."""
        first: Size = self.starts[min(tail, head)]
        last: Size = self.starts[min(tail, head) + 1]
        i: Size
        self._add(tail)
        for i in range(first, last):
            link: Size = i if tail < head else first + last - 1 - i
            if self.links[link, 0] == max(tail, head):
                self._add(self.links[link, 3])

    @cython.cfunc
    def _crossing(
        self, one: cython.pointer[cython.const[Int]], other: cython.pointer[cython.const[Int]]
    ) -> cython.void:
        """Add the point where two lines cross, if they do."""
        i: Size
        if _cross(one, other):
            for i in range(self.starts[one[0]], self.starts[one[0] + 1]):
                if self.links[i, 0] == one[1] and self.links[i, 1] == other[0] and self.links[i, 2] == other[1]:
                    self._add(self.links[i, 3])

    @cython.cfunc
    def _end(self, piece: cython.pointer[cython.const[Int]], pillar: Size) -> cython.void:
        """Add the points down the second pillar or up the first, or else the tip that falls short of it."""
        top: Int = max(piece[pillar], piece[4 + pillar])
        bottom: Int = min(piece[2 + pillar], piece[6 + pillar])
        i: Int
        if piece[pillar] > piece[6 + pillar]:
            self._crossing(piece, piece + 6)
        elif piece[4 + pillar] > piece[2 + pillar]:
            self._crossing(piece + 4, piece + 2)
        elif max(piece[8], piece[9]) >= 0:
            for i in range(top, bottom + 1):
                self._add(i if pillar else top + bottom - i)

    @cython.cfunc
    def _file(self, cell: Size, reverse: cython.bint) -> cython.void:
        row: Size = cell * self.per_cell + self.filled[cell]
        c: Size
        self.filled[cell] += 1
        self.widest = max(self.widest, self.size)
        for c in range(self.size if self.per_cell else 0):
            self.cells[row, c] = self.corners[self.size - 1 - c if reverse else c]

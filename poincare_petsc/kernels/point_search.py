"""Find the points that lie in the bounding boxes of cells, with a k-d tree of the points.

The tree is implicit. The points of a range are split at its middle, and its node i has the children 2i + 1 and 2i + 2.
"""

import cython
import numpy as np
from cython.cimports.poincare_petsc.kernels.types import (
    IntTable,
    OutInts,
    OutIntTable,
    OutRealTable,
    Real,
    RealTable,
    Size,
)

LEAF = cython.declare(cython.int, 8)  # so few points are faster to test than to split


def points_in_boxes(nodes: RealTable, cells: IntTable, reach: Real, slack: Real, points: RealTable) -> tuple:
    """The pairs of a cell and a point in its box, as (pairs, 2) indices, and for each the size of the box.

    Row i of `cells` lists the `nodes` that span box i, with any padding of -1 after the first. Its size is its longest
    side, and it is widened by `reach` times that, plus `slack`.
    """
    count: Size = points.shape[0]
    width: Size = points.shape[1]
    order: OutInts = np.arange(count, dtype=np.int32)
    boxes: OutRealTable = np.empty((4 * count // LEAF + 2, 6))
    found: OutIntTable = np.empty((4 * count + 16, 2), np.int32)
    sizes: OutRealTable = np.empty((found.shape[0], 1))
    low = cython.declare(cython.double[3])
    high = cython.declare(cython.double[3])
    stack: OutIntTable = np.empty((3, 64), np.int32)  # nodes to visit, with their ranges
    total: Size = 0
    cell: Size
    a: Size
    i: Size
    node: Size
    start: Size
    end: Size
    depth: Size
    size: Real
    x: Real
    apart: cython.bint
    if count:
        _split(points, order, boxes, 0, 0, count)
    for cell in range(cells.shape[0] if count else 0):
        for a in range(width):
            low[a] = high[a] = nodes[cells[cell, 0], a]
        for i in range(1, cells.shape[1]):
            if cells[cell, i] >= 0:
                for a in range(width):
                    x = nodes[cells[cell, i], a]
                    low[a], high[a] = min(low[a], x), max(high[a], x)
        size = 0
        for a in range(width):
            size = max(size, high[a] - low[a])
        for a in range(width):
            low[a] -= reach * size + slack
            high[a] += reach * size + slack
        stack[0, 0], stack[1, 0], stack[2, 0], depth = 0, 0, count, 1
        while depth:
            depth -= 1
            node, start, end = stack[0, depth], stack[1, depth], stack[2, depth]
            apart = False
            for a in range(width):
                apart |= (boxes[node, a] > high[a]) | (boxes[node, 3 + a] < low[a])
            if apart:
                continue
            if end - start > LEAF:
                stack[0, depth], stack[2, depth] = 2 * node + 1, (start + end) // 2
                stack[0, depth + 1], stack[1, depth + 1], stack[2, depth + 1] = 2 * node + 2, (start + end) // 2, end
                depth += 2
                continue
            if total + LEAF > found.shape[0]:
                found, sizes = np.vstack([found, found]), np.vstack([sizes, sizes])
            for i in range(start, end):
                apart = False
                for a in range(width):
                    apart |= (points[order[i], a] > high[a]) | (points[order[i], a] < low[a])
                if not apart:
                    found[total, 0], found[total, 1], sizes[total, 0] = cell, order[i], size
                    total += 1
    return np.asarray(found)[:total], np.asarray(sizes)[:total, 0]


def cell_boxes(nodes: RealTable, cells: IntTable) -> tuple:
    """The lowest and the highest corner of each box, for `cells` as in `points_in_boxes`."""
    result = np.empty((cells.shape[0], nodes.shape[1])), np.empty((cells.shape[0], nodes.shape[1]))
    low: OutRealTable = result[0]
    high: OutRealTable = result[1]
    cell: Size
    a: Size
    i: Size
    for cell in range(cells.shape[0]):
        for a in range(nodes.shape[1]):
            low[cell, a] = high[cell, a] = nodes[cells[cell, 0], a]
        for i in range(1, cells.shape[1]):
            if cells[cell, i] >= 0:
                for a in range(nodes.shape[1]):
                    x: Real = nodes[cells[cell, i], a]
                    low[cell, a], high[cell, a] = min(low[cell, a], x), max(high[cell, a], x)
    return result


@cython.cfunc
def _split(points: RealTable, order: OutInts, boxes: OutRealTable, node: Size, start: Size, end: Size) -> cython.void:
    """Note the box of a range of `order`, and halve the range across the longest side."""
    axis: Size = 0
    a: Size
    i: Size
    for a in range(points.shape[1]):
        boxes[node, a] = boxes[node, 3 + a] = points[order[start], a]
        for i in range(start + 1, end):
            boxes[node, a] = min(boxes[node, a], points[order[i], a])
            boxes[node, 3 + a] = max(boxes[node, 3 + a], points[order[i], a])
        if boxes[node, 3 + a] - boxes[node, a] > boxes[node, 3 + axis] - boxes[node, axis]:
            axis = a
    if end - start > LEAF:
        middle: Size = (start + end) // 2
        part = np.asarray(order)[start:end]
        part[:] = part[np.argpartition(np.asarray(points)[part, axis], middle - start)]
        _split(points, order, boxes, 2 * node + 1, start, middle)
        _split(points, order, boxes, 2 * node + 2, middle, end)

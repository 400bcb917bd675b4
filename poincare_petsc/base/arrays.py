"""Array idioms that NumPy lacks: ragged ranges, grouping of rows, hashing."""

from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt

Array: TypeAlias = npt.NDArray[Any]

LARGEST = np.iinfo(np.int64).max


def offsets(lengths: Array) -> Array:
    """Where consecutive runs of these lengths start, and where the last one ends."""
    result = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=result[1:])
    return result


def ranges(starts: Array, lengths: Array) -> Array:
    """`arange(start, start + length)` for each pair, joined."""
    ends = np.cumsum(lengths)
    return np.arange(ends[-1] if len(ends) else 0) + np.repeat(starts - ends + lengths, lengths)


def cross(a: Array, b: Array) -> Array:
    """`np.cross` along the first axis, but faster."""
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def weighted(weight: Array, values: Array) -> Array:
    """A scalar or a tensor for each of m cells, times values (components, m, …)."""
    return np.einsum("m,cm...->cm..." if weight.ndim == 1 else "mcd,dm...->cm...", weight, values)


def run_starts(values: Array) -> Array:
    """Mask of the first entry in each run of equal values."""
    first = np.ones(len(values), dtype=bool)
    np.not_equal(values[1:], values[:-1], out=first[1:])
    return first


def sort_order(codes: Array) -> Array:
    """A stable argsort of non-negative integers.

    Where the position fits in the spare bits of the code, a plain sort carries it, which is faster.
    """
    shift = len(codes).bit_length()
    if len(codes) == 0 or int(codes.max()).bit_length() + shift > 63:
        return np.argsort(codes, kind="stable")
    packed = codes.astype(np.int64) << shift
    packed |= np.arange(len(codes))
    packed.sort()
    packed &= (1 << shift) - 1
    return packed


def row_codes(rows: Array) -> Array:
    """One integer per row of entries ≥ -1, equal for equal rows and ordered as the rows are."""
    codes = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        span = int(column.max(initial=0)) + 2
        if (int(codes.max(initial=0)) + 1) * span > LARGEST:
            codes = np.unique(codes, return_inverse=True)[1].astype(np.int64)
        if (int(codes.max(initial=0)) + 1) * span > LARGEST:
            column, span = np.unique(column, return_inverse=True)[1], len(rows) + 1
        codes *= span
        codes += column
        codes += 1
    return codes


def group(codes: Array) -> tuple[Array, Array]:
    """Number the distinct codes in rising order: the first place of each, and the number of each place."""
    order = sort_order(codes)
    first = run_starts(codes[order])
    numbers = np.empty(len(codes), dtype=np.int64)
    numbers[order] = np.cumsum(first) - 1
    return order[first], numbers


def find_rows(table: Array, rows: Array) -> Array:
    """The place of each row in a table, or -1. Both are padded with -1, to any width."""
    width = max(table.shape[1], rows.shape[1])
    first, numbers = group(row_codes(np.vstack([padded(table, (width,)), padded(rows, (width,))])))
    places = first[numbers[len(table) :]]
    return np.where(places < len(table), places, -1)


def padded(rows: Array, shape: tuple[int, ...]) -> Array:
    """Fill each row up to `shape` with -1."""
    if rows.shape[1:] == tuple(shape):
        return rows
    widths = [(0, 0), *((0, want - have) for want, have in zip(shape, rows.shape[1:], strict=True))]
    return np.pad(rows, widths, constant_values=-1)


def renumbered(rows: Array, numbers: Array) -> Array:
    """`numbers[rows]`, with the padding of -1 kept."""
    return np.append(numbers, -1).astype(numbers.dtype, copy=False).take(rows)


def scrambled(values: Array) -> Array:
    """Non-negative integers that look random and depend on `values` alone (the SplitMix64 finaliser)."""
    x = values.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((x ^ (x >> np.uint64(31))) >> np.uint64(1)).astype(np.int64)

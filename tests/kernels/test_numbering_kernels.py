"""Numbering by buckets, against dictionaries and sorts."""

import numpy as np
import pytest

from poincare_petsc.kernels.numbering import (
    bucket_order,
    least_keys,
    number_rows,
    number_simplices,
    slot_entries,
    tally,
)


def ints(values):
    return np.array(values, dtype=np.int32)


def test_buckets_keep_the_order_and_put_empty_rows_first():
    order, starts = bucket_order(ints([[2], [-1], [0], [2], [0]]), 4)
    assert order.tolist() == [1, 2, 4, 0, 3] and starts.tolist() == [1, 3, 3, 5, 5]


@pytest.mark.parametrize(("width", "count"), [(1, 9), (2, 700), (3, 40), (4, 12), (9, 3), (24, 50)])
@pytest.mark.parametrize("length", [0, 1, 5000])
def test_equal_rows_and_no_others_share_a_number(width, count, length):
    random = np.random.default_rng(width)
    rows = random.integers(-1, count, (length, width), dtype=np.int32)
    rows[:, 0] = rows[:, 0].clip(max=2)
    rows = rows[random.integers(0, max(length, 1), length)]
    numbers, firsts = number_rows(rows, count)
    seen = {}
    expected = [seen.setdefault(tuple(row), i) for i, row in enumerate(rows) if row[0] >= 0]
    assert np.array_equal(numbers < 0, rows[:, 0] < 0)
    assert firsts[numbers[numbers >= 0]].tolist() == expected and len(firsts) == len(seen)


def test_long_rows_with_the_same_code_stay_apart():
    """The Thue-Morse sequence and its complement collide under every polynomial hash modulo 2⁶⁴."""
    bits = [bin(i).count("1") % 2 for i in range(2048)]
    rows = ints([[1, *bits], [1, *(1 - bit for bit in bits)], [1, *bits]])
    assert number_rows(rows, 2)[0].tolist() == [0, 1, 0]


def test_simplices_are_known_by_their_base_and_tip():
    cells = np.random.default_rng(0).integers(0, 20, (300, 3), dtype=np.int32)
    pairs = ints([[0, 1], [0, 2], [1, 2]])
    numbers, slots = number_simplices(cells, pairs[:, 0].copy(), 20, cells, pairs[:, 1].copy(), 20)
    edges = slot_entries(cells, pairs, slots)
    assert np.array_equal(edges[numbers], cells[:, pairs]) and len(np.unique(edges, axis=0)) == len(edges)


def test_keys_and_tallies_skip_the_padding():
    numbers = ints([[0, 1, -1], [2, 1, 0]])
    assert least_keys(numbers, np.array([2**40, 5]), 3).tolist() == [17, 16, 15]
    times, sums = tally(numbers.ravel(), np.array([1, 1, 1, -1, 1, -1], dtype=np.int8), 3)
    assert times.tolist() == [2, 2, 1] and sums.tolist() == [0, 2, -1]

"""The records of decks, and the faces between pillars."""

import numpy as np
import pytest

from poincare_petsc.kernels.pillars import Outlines, overlaps
from poincare_petsc.kernels.repeats import plain_record


@pytest.mark.parametrize(
    ("text", "words", "counts", "rest"),
    [
        (b"", [], [], b""),
        (b"1 20*-3e-2,4* -- 5 /\n6--\n/ 7", [b"1", b"-3e-2", b"0", b"6"], [1, 20, -4, 1], b"/ 7"),
        (b"2*", [b"0"], [-2], b""),
        (b"*1 1.5*2 2*3*4 - NEXT", [b"*1", b"1.5*2", b"3*4", b"-"], [1, 1, 2, 1], b"NEXT"),
        (b"9" * 40 + b"*1", [b"1"], [2**31 - 1], b""),
    ],
)
def test_plain_record(text, words, counts, rest):
    plain, found, end = plain_record(b"KEY " + text, 4)
    assert (plain.tobytes().split(), found.tolist(), text[end - 4 :]) == (words, counts, rest)


def table(rows):
    return np.array(rows, dtype=np.int32)


@pytest.mark.parametrize("seed", range(5))
def test_the_pieces_are_the_pairs_of_cells_that_overlap(seed):
    points = np.sort(np.random.default_rng(seed).integers(0, 12, (4, 16)), axis=1)
    pieces = overlaps(table(points), table(np.arange(16).reshape(2, 8)), table([[0, 1, 2, 3, 0, 1]]))
    t = np.linspace(0, 1, 500)[:, None]
    near, far = ((1 - t) * points[i] + t * points[i + 1] for i in (0, 2))
    heights = np.minimum(near[:, 1::2, None], far[:, None, 1::2]) - np.maximum(near[:, ::2, None], far[:, None, ::2])
    assert pieces[pieces[:, 8:].min(axis=1) >= 0, 8:].tolist() == (np.argwhere(heights.max(0) > 1e-9) + [0, 8]).tolist()


def test_outlines_pass_through_a_crossing():
    """The tops of two cells, 0-4 and 1-3, cross in point 6. Their bottoms are both 2-5."""
    pieces = overlaps(table([[0, 2], [4, 5], [1, 2], [3, 5]]), table([[0], [1]]), table([[0, 1, 2, 3, 0, 1]]))
    faces = np.full((4, 5), -1, dtype=np.int64)
    outlines = Outlines(table([0, 1, 2, 2, 2, 2, 2]), table([[4, 1, 3, 6], [3, 0, 4, 6]]), 2, faces)
    outlines.add_pieces(pieces)
    assert faces.tolist() == [[6, 1, 0, -1, -1], [6, 4, 5, 2, 1], [6, 4, 3, -1, -1], [1, 2, 5, 4, 6]]
    assert (outlines.counts.tolist(), outlines.widest) == ([2, 2], 5)

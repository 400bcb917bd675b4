"""Parts that touch or overlap without being joined draw a warning. Parts that are merely close do not."""

import itertools
import re
import warnings

import numpy as np
import polytopal_meshes as shapes
import pytest
from scipy.spatial.transform import Rotation

import poincare_petsc as pp
from poincare_petsc.mesh.partition import from_root, partitioned
from poincare_petsc.mesh.validation import from_arrays
from poincare_petsc.mesh.validation.screening import is_clean


def simplices(dim, n):
    """Kuhn's triangulation of the unit box."""
    points, strides = shapes.boxes(dim, n)[0], (n + 1) ** np.arange(dim)
    origins = np.flatnonzero((points < 1).all(axis=1))
    paths = [np.cumsum([0, *order]) for order in itertools.permutations(strides)]
    return points, {"triangle" if dim == 2 else "tetra": np.vstack([origins[:, None] + path for path in paths])}


def joined(*parts):
    """One mesh of parts (points, cells of one type), with points of their own."""
    starts = np.cumsum([0, *(len(points) for points, _ in parts)])
    kind = next(iter(parts[0][1]))
    cells = [np.asarray(cells[kind]) + start for (_, cells), start in zip(parts, starts, strict=False)]
    return np.vstack([points for points, _ in parts]), {kind: np.vstack(cells)}


def moved(mesh, scale, shift):
    return mesh[0] * scale + np.asarray(shift)[: mesh[0].shape[1]], mesh[1]


def hollow(mesh):
    """Without the cells in the middle third."""
    points, cells = mesh
    return points, {k: rows[np.abs(points[rows].mean(axis=1) - 0.5).max(axis=1) > 1 / 6] for k, rows in cells.items()}


def bent(mesh):
    """The first two coordinates become a radius, less 1, and an angle."""
    points = mesh[0].copy()
    points[:, :2] = (1 + points[:, :1]) * np.column_stack([np.cos(points[:, 1]), np.sin(points[:, 1])])
    return points, mesh[1]


def welded(mesh):
    points, numbers = np.unique(mesh[0].round(12), axis=0, return_inverse=True)
    return points, {kind: numbers.ravel()[rows] for kind, rows in mesh[1].items()}


def loose(mesh):
    ((kind, rows),) = mesh[1].items()
    return mesh[0][rows.ravel()], {kind: np.arange(rows.size).reshape(rows.shape)}


THIRD = [1 / 3] * 3
CASES = {
    "fault": ("touches", lambda box: joined(box(3), moved(box(3), 1, [1, 0.4, 0]))),
    "small on large": ("touches", lambda box: joined(box(1), moved(box(2), 0.01, [1, 0.13, 0.71]))),
    "corners meet": ("touches", lambda box: joined(box(2), moved(box(2), 1, [1, 0.97, 0.97]))),
    "hanging": ("touches", lambda box: welded(joined(box(2), moved(box(4), 1, [1, 0, 0])))),
    "curved, hanging": ("touches", lambda box: bent(welded(joined(box(4), moved(box(8), 1, [1, 0, 0]))))),
    "curved": ("overlaps", lambda box: bent(joined(box(3), moved(box(4), 1, [1, 0, 0])))),
    "core": ("overlaps others", lambda box: joined(box(3), moved(box(2), 0.2, [0.41, 0.37, 0.45]))),
    "speck": ("overlaps others", lambda box: joined(box(2), moved(box(1), 1e-4, [0.11, 0.37, 0.7]))),
    "crossing": ("overlaps others", lambda box: joined(box(3), moved(box(2), 1, [0.6, 0.55, 0.45]))),
    "crack": ("coincide", lambda box: joined(box(2), moved(box(2), 1, [1, 0, 0]))),
    "loose cells": ("coincide", lambda box: loose(box(2))),
    "close": (None, lambda box: joined(box(3), moved(box(4), 1, [1.001, 0.1, 0]))),
    "cavity": (None, lambda box: hollow(box(3))),
    "rotor": (None, lambda box: joined(hollow(box(3)), moved(box(2), 0.33, np.add(THIRD, 0.0016)))),
    "foil": (None, lambda box: (box(3)[0] * [1, 1e-6, 1][: box(1)[0].shape[1]], box(3)[1])),
}


def said(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pp.PoincareWarning)
        return action(), [str(warning.message) for warning in caught]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("family", [simplices, shapes.boxes])
@pytest.mark.parametrize("dim", [2, 3])
def test_the_finding_does_not_depend_on_the_placement(dim, family, case):
    words, make = CASES[case]
    points, cells = make(lambda n: family(dim, n))
    turn = Rotation.from_rotvec([0.3, 0.5, 0.7] if dim == 3 else [0, 0, 0.7]).as_matrix()[:dim, :dim]
    for placed in points, 1e-9 * points @ turn, -points[:, ::-1], 100 * points @ turn + [5e5, 6e6, 100][:dim]:
        _, messages = said(lambda placed=placed: from_arrays(placed, cells))
        assert [words in message for message in messages] == [True] * bool(words), messages


@pytest.mark.parametrize("dim", [2, 3])
def test_the_warning_names_the_place_and_the_remedy(dim):
    for case, low, size in ("core", [0.41, 0.37, 0.45], 0.2), ("small on large", [1, 0.13, 0.71], 0.01):
        _, (message,) = said(lambda case=case: from_arrays(*CASES[case][1](lambda n: simplices(dim, n))))
        at = np.array(re.search(r"near \((.*?)\)", message)[1].split(","), dtype=float)
        assert at == pytest.approx(np.clip(at, low[:dim], np.add(low[:dim], size))) and "BooleanFragments" in message


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("make", [shapes.voronoi, shapes.nonconvex, shapes.interlocked, shapes.mixture])
def test_polytopes_are_sound_alone_and_not_around_a_copy(dim, make):
    points, cells = make(dim, 2)
    assert said(lambda: from_arrays(points, cells))[1] == []
    data = from_arrays(points, cells)
    rows = [
        row[row >= 0].tolist() if dim == 2 else [f[f >= 0].tolist() for f in row if f[0] >= 0] for row in data.cells
    ]

    def shifted(item):
        return [shifted(part) for part in item] if isinstance(item, list) else item + len(data.points)

    both = {"polygon" if dim == 2 else "polyhedron": rows + shifted(rows)}
    _, (message,) = said(lambda: from_arrays(np.vstack([data.points, 0.3 + 0.2 * data.points]), both))
    assert "overlaps others" in message


@pytest.mark.parallel
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("dim", [2, 3])
def test_a_distributed_mesh_gets_the_same_warning(comm, dim, case):
    data, expected = said(lambda: from_arrays(*CASES[case][1](lambda n: simplices(dim, n))))
    share = partitioned(comm, from_root(comm, lambda: data))
    clean, messages = said(lambda: is_clean(comm, share))
    assert clean and comm.bcast(messages) == expected

"""What is repaired, what gets a warning and what is refused, whatever the source of the mesh."""

import itertools
import pickle

import numpy as np
import pytest
from mesh_files import CELLS, INLET, POINTS, SKIN, cell_moments, facet_moments, measures

import poincare_petsc as pp
from poincare_petsc.mesh.validation import from_arrays
from poincare_petsc.mesh.validation.flatness import CellError

pytestmark = pytest.mark.filterwarnings("error::poincare_petsc.PoincareWarning")

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])
HEXAHEDRA = np.array([0, 4, 6, 2, 1, 5, 7, 3]) + np.array([[0], [4]])
PLACEMENTS = [(1, 0), (1e-9, 0), (1e9, 0), (1, [5e5, 6e6, 100])]
"""Scales and shifts, down to nanometres and out to the coordinates of a map."""


def placed(points, placement):
    scale, shift = placement
    return scale * np.asarray(points, dtype=float) + np.broadcast_to(shift, 3)[: np.shape(points)[1]]


def strip(twists, around=8, across=1, closed=False):
    """A band of quadrilaterals with some half twists, or a torus."""
    u, v = np.meshgrid(np.arange(around) * 2 * np.pi / around, np.arange(across + 1) / across - 0.5, indexing="ij")
    out, up = (np.cos(2 * np.pi * v), np.sin(2 * np.pi * v)) if closed else v * _turned(twists * u / 2)
    points = np.stack([(3 + out) * np.cos(u), (3 + out) * np.sin(u), up], axis=-1).reshape(-1, 3)
    ids = np.arange(len(points)).reshape(around, -1)
    ids[:, -1] = ids[:, 0 if closed else -1]
    ids = np.vstack([ids, ids[0, :: (-1) ** twists]])
    return points, np.stack([ids[:-1, :-1], ids[1:, :-1], ids[1:, 1:], ids[:-1, 1:]], axis=-1).reshape(-1, 4)


def _turned(angle):
    return np.array([np.sin(angle), np.cos(angle)])


def edges(polygons):
    return [pair for row in polygons.tolist() for pair in zip(row, row[1:] + row[:1], strict=True)]


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_an_untidy_mesh_equals_the_tidy_one(placement):
    chance = np.random.default_rng(1)
    numbers = chance.permutation(40)[:12]
    points = np.full((40, 3), np.nan)
    points[numbers] = placed(POINTS, placement)
    cells = chance.permuted(numbers[np.vstack([CELLS, CELLS[:3]])], axis=1)
    mesh = from_arrays(
        points.astype(">f8"),
        {"vertex": [[0]], "line": [numbers[[0, 11]]], "tetra": cells.astype(">i4")},
        {"left": range(6), "copies": [12, 13, 14], 7: range(4, 9)},
        {"inlet": numbers[np.vstack([INLET, INLET[:, ::-1]])]},
    )
    mesh.points = (mesh.points - placement[1]) / placement[0]
    assert (len(mesh.points), len(mesh.cells), len(mesh.facets)) == (12, 12, 2)
    assert {key: round(6 * size) for key, (size, _) in cell_moments(mesh).items()} == {"left": 6, "copies": 3, 7: 5}
    assert (facet_moments(mesh), np.count_nonzero(mesh.cell_labels == 0)) == ({"inlet": (1, 0)}, 3)


def test_a_constant_z_is_dropped_and_a_slope_is_not():
    cells = [[0, 1, 2], [0, 3, 2]]
    assert from_arrays(np.column_stack([SQUARE, [7.5] * 4]), cells).points.tolist() == SQUARE.tolist()
    assert from_arrays(np.column_stack([SQUARE, 1e-6 * SQUARE[:, 0]]), cells).points.shape == (4, 3)


def test_second_order_cells_are_straightened():
    points = [[0, 0], [1, 0], [0, 1], [0.5, -0.1], [0.6, 0.6], [0, 0.5]]
    with pytest.warns(pp.PoincareWarning, match="straightened"):
        assert from_arrays(points, {"triangle6": [range(6)]}).points.tolist() == points[:3]


def test_collapsed_cells_become_what_they_stand_for():
    assert from_arrays(SQUARE, {"quad": [[0, 1, 2, 2], [0, 2, 3, 0]]}).cells.shape == (2, 3)
    mesh = from_arrays(POINTS, {"hexahedron": CELLS[:, [0, 1, 2, 2, 3, 3, 3, 3]]})
    assert np.array_equal(np.sort(mesh.cells), CELLS)


def test_tagged_facets_that_are_none_get_a_warning():
    with pytest.warns(pp.PoincareWarning, match="Ignoring 1 tagged facets.*inlet"):
        assert len(from_arrays(POINTS, CELLS, facet_tags={"inlet": [*INLET, [0, 1, 11]]}).facets) == 2


@pytest.mark.parametrize("placement", PLACEMENTS)
@pytest.mark.parametrize("gap", [0, 1e-7])
def test_coincident_points_get_a_warning_or_are_merged(placement, gap):
    points = placed(np.vstack([POINTS[:8], POINTS[4:] + gap]), placement)
    cells = np.vstack([CELLS[:6], CELLS[6:] + 4])
    with pytest.warns(pp.PoincareWarning, match="8 points coincide"):
        assert len(from_arrays(points, cells).points) == 16
    mesh = from_arrays(points, cells, facet_tags={"middle": [*INLET + 4, *INLET + 8]}, merge_points=1e-6)
    assert (len(mesh.points), len(mesh.facets)) == (12, 2)


@pytest.mark.parametrize(("tolerance", "message"), [(0.5, "Cell 0.* merge"), (-1, "fraction"), (True, "fraction")])
def test_a_tolerance_that_makes_no_sense(tolerance, message):
    with pytest.raises(pp.InputError, match=message):
        from_arrays(POINTS, CELLS, merge_points=tolerance)


def box(low, size):
    return POINTS[HEXAHEDRA[0]] * size + low


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_hanging_nodes_get_a_warning(placement):
    planar = placed([*SQUARE, [0.3, 0.3]], placement), [[0, 1, 2], [0, 4, 3], [4, 2, 3]]
    boxes = [box(0, 1), *(box([1, y, z], 0.5) for y in (0, 0.5) for z in (0, 0.5))]
    points, numbers = np.unique(np.vstack(boxes), axis=0, return_inverse=True)
    octree = placed(points, placement), {"hexahedron": numbers.reshape(5, 8)}
    unmatched = placed(POINTS, placement), {"hexahedron": HEXAHEDRA[:1], "tetra": CELLS[6:]}
    diagonals = placed(POINTS, placement), np.vstack([CELLS[:6], CELLS[6:] ^ 1])
    for mesh in planar, octree, unmatched, diagonals:
        with pytest.warns(pp.PoincareWarning, match="hanging node"):
            from_arrays(*mesh)


def test_thin_cells_narrow_gaps_and_reentrant_corners_get_none():
    assert len(from_arrays(POINTS * [1, 1, 1e-8], CELLS).cells) == 12
    assert (
        len(
            from_arrays(np.vstack([box(0, 1), box([1.01, 0, 0], 1)]), {"hexahedron": np.arange(16).reshape(2, 8)}).cells
        )
        == 2
    )
    points = [[0, 0], [1, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2], [2, 2]]
    assert from_arrays(points, [[4, 5, 6, 0, 1, 2, 3], [3, 4, 5, 7]]).cells.shape == (2, 7)


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_tangled_cells_get_a_warning(placement):
    folded = POINTS.copy()
    folded[8:] = folded[8:] * [0.2, 0.9, 0.9] + [0, 0.03, 0.04]
    for points, cells in (
        ([[0, 0], [1, 0], [0, 1], [0.2, 0.3]], [[0, 1, 2], [1, 2, 3]]),
        (folded, CELLS),
        (folded, {"hexahedron": HEXAHEDRA}),
    ):
        with pytest.warns(pp.PoincareWarning, match=r"Cells \d+ and \d+ overlap"):
            from_arrays(placed(points, placement), cells)


@pytest.mark.parametrize("placement", PLACEMENTS)
@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ([0, 4, 8, 1], "Cell 12, at .* is flat"),
        ([0, 1, 1, 11], "Cell 12, at .* is flat"),
        ([0, 1, 2, 13], "Cell 12 refers to point 13"),
        ([0, 1, 2, -1], "Cell 12 refers to point -1"),
        ([0, 1, 2, 12], "Cell 12 has a corner at .*inf"),
        ([0, 4, 7, 9], "Cells 0, 1, 12 share the face"),
    ],
)
def test_a_bad_cell_is_named(placement, cell, message):
    with pytest.raises(pp.InputError, match=message):
        from_arrays(placed([*POINTS, [0, np.inf, 0]], placement), [*CELLS, cell])


def test_three_cells_on_an_edge():
    cells = [[0, 1, 2], [0, 1, 3], [0, 1, 4]]
    with pytest.raises(pp.InputError, match=r"Cells 0, 1, 2 share the edge with corners \(0, 0\), \(1, 0\).*overlap"):
        from_arrays([*SQUARE, [0, -1]], cells)
    with pytest.raises(pp.InputError, match=r"\(0, 0, 0\), \(0, 0, 1\).*not a manifold"):
        from_arrays(POINTS, [[0, 1, 2], [0, 1, 4], [0, 1, 6]])


def test_cells_that_cross_themselves():
    angles = 2 * np.pi * np.arange(5) / 5
    pentagon = np.column_stack([np.cos(angles), np.sin(angles)])
    skewed = POINTS + 0.1 * np.random.default_rng(0).random((12, 3))
    for points, cells in (
        (SQUARE, [[0, 1, 3, 2]]),
        (pentagon, [[0, 2, 4, 1, 3]]),
        (pentagon, [[0, 1, 2, 4, 3]]),
        (skewed, {"hexahedron": [range(8)]}),
    ):
        with pytest.raises(pp.InputError, match="Cell 0, at .* crosses itself"):
            from_arrays(points, cells)


def test_polyhedra_are_oriented_or_refused():
    faces = [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]]
    assert len(set(edges(from_arrays(POINTS, {"polyhedron": [faces]}).cells[0]))) == 24
    with pytest.raises(pp.InputError, match="Cell 0, at .* is not closed"):
        from_arrays(POINTS, {"polyhedron": [faces[1:]]})


@pytest.mark.parametrize("shape", [{"twists": 0}, {"twists": 2}, {"twists": 0, "across": 5, "closed": True}])
def test_a_surface_is_oriented(shape):
    points, cells = strip(**shape)
    flipped = np.random.default_rng(2).random(len(cells)) < 0.5
    cells[flipped] = cells[flipped, ::-1]
    assert len(set(edges(from_arrays(points, {"quad": cells}).cells))) == cells.size


def test_each_closed_piece_points_outward():
    mesh = from_arrays(np.vstack([POINTS, -1 - POINTS]), np.vstack([SKIN, SKIN + 12]))
    assert np.linalg.det(mesh.points[mesh.cells]).reshape(2, -1).sum(axis=1) / 6 == pytest.approx([2, 2])
    assert measures(mesh.points, mesh.cells).sum() == pytest.approx(20)


def test_a_one_sided_surface_is_refused_at_a_place():
    points, cells = strip(twists=1)
    with pytest.raises(pp.InputError, match=r"Cell \d, at \(.*Möbius"):
        from_arrays(points, {"quad": cells})


def test_the_error_of_a_cell_can_travel_between_ranks():
    copy = pickle.loads(pickle.dumps(CellError("Cell 3 is flat.", 3)))
    assert (str(copy), copy.cell) == ("Cell 3 is flat.", 3)


@pytest.mark.parallel
def test_merging_changes_the_counts_on_every_rank():
    points, cells = POINTS[CELLS].reshape(-1, 3), np.arange(48).reshape(12, 4)
    pairs = {pair for cell in CELLS.tolist() for pair in itertools.combinations(cell, 2)}
    assert list(pp.make_mesh(points, cells, merge_points=0).counts) == [12, len(pairs), 34, 12]

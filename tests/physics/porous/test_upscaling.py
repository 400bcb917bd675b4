"""Effective permeabilities against means that are known, and the order of the three conditions."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from commands import poincare
from darcy_helpers import warns
from reservoir_grids import grdecl, shattered, upright, zcorn

import poincare_petsc as pp

CONDITIONS = ("fixed", "linear", "periodic")
TENSOR = np.array([[3, 1, -0.5], [1, 2, 0.25], [-0.5, 0.25, 1]])


def boxes(n, dim, keep=lambda centres: np.ones(len(centres), bool), size=1.0, **options):
    """Squares or cubes, n along each side."""
    lowest = np.indices((n,) * dim).reshape(dim, -1).T
    around = np.array([[i, j, k] for k in (0, 1) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))])[: 2**dim, :dim]
    cells = (lowest[keep((lowest + 0.5) / n)][:, None] + around) @ (n + 1) ** np.arange(dim)[::-1]
    points = np.indices((n + 1,) * dim).reshape(dim, -1).T / n * size
    return pp.make_mesh(points, {"quad" if dim == 2 else "hexahedron": cells}, **options)


def upscaled(mesh, permeability, conditions, **options):
    return pp.Upscaling(mesh, permeability=permeability, conditions=conditions, **options).solve().permeability


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "conditions"), list(product((2, 3), ("fixed", "periodic"))))
def test_layers_have_the_arithmetic_mean_along_them_and_the_harmonic_mean_across(dim, conditions):
    found = upscaled(boxes(4, dim, size=[2, 3, 5][:dim]), "where(x < 0.5, 1e-12, 1e-15)", conditions)
    along, across = (1e-12 + 3e-15) / 4, 4 / (1e12 + 3e15)
    assert found == pytest.approx(np.diag([across, along, along][:dim]), rel=1e-7, abs=1e-7 * across)


@pytest.mark.parallel
@pytest.mark.parametrize(("conditions", "order"), list(product(("linear", "periodic"), (1, 2))))
def test_a_uniform_tensor_is_its_own_mean_and_has_linear_pressures(conditions, order):
    pairs = "left:right,front:back,bottom:top" if conditions == "periodic" else None
    mesh = pp.read_mesh("cube:3", periodic=pairs)
    solver = pp.Upscaling(mesh, permeability=TENSOR.tolist(), conditions=conditions, order=order)
    found = solver.solve()
    assert found.permeability == pytest.approx(TENSOR, abs=1e-7)
    assert solver.forms.error(2, found.fields["flux_y"], TENSOR[1].tolist()) < 1e-7
    assert solver.forms.cell_averages(3, found.fields["pressure_z"]) == pytest.approx(
        -solver.forms.centres[2], abs=1e-7
    )


@pytest.mark.parallel
def test_a_checkerboard_tends_to_the_geometric_mean_between_the_other_conditions():
    field = "where((x - 0.5) * (y - 0.5) > 0, 4, 1)"
    fixed, linear, periodic = (upscaled(boxes(16, 2), field, each, order=2) for each in CONDITIONS)
    coarse = upscaled(boxes(8, 2), field, "periodic", order=2)
    # The pressure goes as r^0.59 at the corners, so the error goes as h^1.18.
    assert (2 - coarse.diagonal()) / (2 - periodic.diagonal()) == pytest.approx([2**1.18] * 2, rel=0.03)
    assert np.linalg.eigvalsh(linear - periodic).min() > 0.01 and linear == pytest.approx(linear.T, abs=1e-7)
    assert fixed[0, 1] == fixed[1, 0] == 0 and fixed[0, 0] < linear[0, 0]


@pytest.mark.parallel
@pytest.mark.parametrize("conditions", ["fixed", "periodic"])
def test_what_the_mesh_leaves_out_is_impermeable(conditions):
    mesh = boxes(4, 2, lambda centres: abs(centres[:, 1] - 0.375) > 0.1)
    solver = pp.Upscaling(mesh, permeability=2, conditions=conditions)
    assert solver.solve().permeability == pytest.approx(np.diag([1.5, 0]), abs=1e-7)
    assert solver.report["meshed"] == pytest.approx(0.75)


@pytest.mark.parallel
def test_a_grain_lowers_the_permeability_as_maxwell_says():
    solver = pp.Upscaling(pp.read_mesh("square-with-hole:24"), permeability=1, conditions="linear", order=2)
    found, solid = solver.solve().permeability, 1 - solver.report["meshed"]
    assert found == pytest.approx(np.eye(2) * (1 - solid) / (1 + solid), abs=5e-3)


@pytest.mark.parallel
def test_a_slanted_sample_takes_linear_conditions_or_its_own_pairs():
    corners, tensor = np.array([[0, 0], [1, 0.3], [1.5, 1.3], [0.5, 1]]), TENSOR[:2, :2].tolist()
    sides = {"a": [[0, 1]], "b": [[1, 2]], "c": [[2, 3]], "d": [[3, 0]]}

    def mesh(**options):
        return pp.make_mesh(corners, [[0, 1, 2], [0, 2, 3]], facet_tags=sides, refine=2, **options)

    assert upscaled(mesh(periodic="a:c,b:d"), tensor, "periodic") == pytest.approx(np.array(tensor))
    with warns(mesh(), "no box"):
        assert upscaled(mesh(), tensor, "linear") == pytest.approx(np.array(tensor))
    for conditions in ("fixed", "periodic"):
        with pytest.raises(pp.InputError, match="no facet at x = 0"):
            upscaled(mesh(), 1, conditions)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("options", "conditions", "message"),
    [
        ({}, "free", "one of fixed"),
        ({}, "periodic", "has no partner.*read with `periodic`"),
        ({"periodic": "left:right"}, "periodic", "needs 2 periodic pairs"),
        ({"periodic": "left:right"}, "fixed", "has periodic pairs"),
        ({"periodic": "left:right", "antiperiodic": "bottom:top"}, "periodic", "keep their sign"),
        ({"axisymmetric": True}, "fixed", "axisymmetric"),
    ],
)
def test_what_is_refused(options, conditions, message):
    with pytest.raises(pp.InputError, match=message):
        upscaled(pp.read_mesh("square:4", **options), 1, conditions)


def test_a_case_clips_the_sides_of_a_faulted_period(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rock.grdecl").write_text(grdecl(upright(3, 2), zcorn(shattered(3, 2, 3, seed=1))))
    case = f'problem = "upscaling"\nmesh = "rock.grdecl"\nconditions = "periodic"\npermeability = {TENSOR.tolist()}'
    Path("case.toml").write_text(case)
    report = poincare("solve case.toml --quiet --output flows.vtu")
    assert np.array(report["permeability"]) == pytest.approx(TENSOR, abs=1e-7)
    assert report["meshed"] == pytest.approx(1) and not report["warnings"]

"""The seven steps: their cost, options, failures and invariances."""

import gc

import numpy as np
import pytest
from complexes import entries, noise, voxels
from scipy.spatial.transform import Rotation

import poincare_petsc as pp
from poincare_petsc.linalg import cycles, factorisation, subspace
from poincare_petsc.linalg.cache import cache_of
from poincare_petsc.parallel.runtime import PETSc

parallel = pytest.mark.parallel


def data(forms, k):
    fields = ["sin(3*y) + x*z + 1", "x*x*z + y", "cos(x + y)"]
    return {
        name: forms.load(j, fields[: forms.element.components(j)]) for name, j in (("f", k), ("g", k - 1)) if j >= 0
    }


def solved(forms, k, **settings):
    solver = pp.HodgeLaplace(pp.decompose(forms), k, **settings)
    return solver.solve(**data(forms, k)), solver


def iterations(solver):
    return [step["iterations"] for step in solver.report["steps"]]


@pytest.fixture(scope="module")
def forms():
    return pp.whitney(pp.read_mesh("cube-without-torus:6"))


@pytest.fixture(scope="module")
def reference(forms):
    return solved(forms, 2, tolerance=1e-11)[0]


@parallel
@pytest.mark.parametrize("source", ["square-with-hole:16", "square-with-hole:96", "cube:6", "cube:16"])
@pytest.mark.parametrize("essential", [None, "boundary"])
def test_iterations_are_bounded(source, essential):
    forms = pp.whitney(pp.read_mesh(source), essential=essential)
    split = pp.decompose(forms)
    for k in range(forms.dim + 1):
        solver = pp.HodgeLaplace(split, k)
        solver.solve(**data(forms, k))
        assert max(iterations(solver)) <= (30 if essential else 22)


@parallel
@pytest.mark.parametrize(
    "settings",
    [
        {"subspace_method": "direct"},
        {"subspace_method": "ams"},
        {"subspace_method": "gamg"},
        {"subspace2_method": "direct"},
        {"ksp_type": "preonly", "pc_type": "lu"},
        {"ksp_type": "gmres"},
        {"ksp_rtol": 1e-4},
        {"step6_pc_type": "jacobi", "step5_ksp_type": "cg"},
        {"amg_pc_type": "gamg"},
        {"harmonic_dense_limit": 0},
    ],
    ids=str,
)
def test_options_change_the_method_but_not_the_result(forms, reference, options, settings):
    options(**settings)
    result, solver = solved(forms, 2)
    for mine, theirs in zip(result, reference, strict=True):
        assert (mine - theirs).norm() <= 1e-6 * theirs.norm()
    if "direct" in settings.get("subspace_method", "") or "pc_type" in settings:
        assert [iterations(solver)[step - 1] for step in (1, 2, 5, 6)] == [1, 1, 1, 1]


@parallel
@pytest.mark.parametrize("method", subspace.METHODS)
@pytest.mark.parametrize("essential", [None, "boundary"])
def test_every_method_takes_ranks_without_cells(options, method, essential):
    options(subspace_method=method)
    for mesh in (
        pp.make_mesh(np.vstack([np.eye(4, 3), [1, 1, 1]]), [[0, 1, 2, 3], [0, 1, 2, 4]]),
        pp.read_mesh("cube:2"),
    ):
        for k in range(4):
            assert solved(pp.whitney(mesh, essential=essential), k)[1].report["residual"] <= 1e-8


@parallel
def test_it_works_without_hypre_and_mumps_and_says_so(forms, reference, monkeypatch, options, comm, recwarn):
    for module in (cycles, factorisation, subspace):
        monkeypatch.setattr(module, "has_package", lambda name: False)
    for method in ("auxiliary", "direct"):
        options(subspace_method=method)
        assert (solved(forms, 2)[0][1] - reference[1]).norm() <= 1e-6 * reference[1].norm()
    assert comm.rank or "no hypre" in str(recwarn.pop(pp.PoincareWarning).message)
    options(subspace_method="ams")
    with pytest.raises(pp.InputError, match="needs a PETSc with hypre"):
        solved(forms, 2)


@parallel
def test_a_prefix_shields_a_solver_and_a_step_overrides_the_rest(forms, options):
    options(ksp_max_it=1, mine_subspace_ksp_max_it=1, mine_subspace0_ksp_max_it=99, mine_step1_ksp_max_it=99)
    before = PETSc.Options().getAll()
    assert solved(forms, 2, prefix="other_")[1].report["converged"]
    with pytest.raises(pp.ConvergenceError, match="harmonic 2-forms did not converge"):
        solved(forms, 2, prefix="mine_")
    assert PETSc.Options().getAll() == before


@parallel
def test_a_miss_raises_with_its_report(forms, options):
    with pytest.raises(pp.ConvergenceError, match="above the tolerance") as caught:
        solved(forms, 1, tolerance=1e-19)
    assert not caught.value.report["converged"]
    assert 1e-19 < caught.value.report["residual"] < 1e-11
    options(step1_ksp_max_it=2)
    with pytest.raises(pp.ConvergenceError, match=r"Step 1 did not converge.*-step1_") as caught:
        solved(forms, 1)
    assert caught.value.report["steps"][0]["iterations"] == 2


@parallel
@pytest.mark.parametrize("settings", [{"pc_type": "nonsense"}, {"subspace_method": "magic"}, {"hodge_rtol": "small"}])
def test_a_bad_option_is_named(forms, options, settings):
    options(**settings)
    with pytest.raises(pp.InputError, match=f"-{next(iter(settings))}"):
        solved(forms, 1)


@parallel
def test_bad_data_is_refused(forms):
    solver, broken = pp.HodgeLaplace(pp.decompose(forms), 1), forms.vector(1)
    broken.array[:1] = np.nan if forms.comm.rank == 0 else 0
    for f, message in ((forms.vector(2), "not of degree 1"), (broken, "not finite"), ("x", "must be a PETSc.Vec")):
        with pytest.raises(pp.InputError, match=message):
            solver.solve(f=f)
    with pytest.raises(pp.InputError, match="degree"):
        pp.HodgeLaplace(solver.split, 4)


@parallel
def test_steps_without_data_cost_nothing_and_v_needs_three(forms):
    solver = pp.HodgeLaplace(pp.decompose(forms), 2)
    assert [part.norm() for part in solver.solve()] == [0, 0, 0]
    assert not cache_of(solver.split).subspaces
    solver.solve_v(g=data(forms, 2)["g"])
    assert len(iterations(solver)) == 3
    assert iterations(solver)[0] == 0 < iterations(solver)[1]


@parallel
def test_harmonic_data_give_harmonic_solutions(forms):
    split = pp.decompose(forms)
    (h,) = pp.harmonic_forms(split, 1)
    solver = pp.HodgeLaplace(split, 1)
    v, u, phi = solver.solve(f=forms.mass[1] * h)
    assert max(forms.norm(0, v), forms.norm(1, u), forms.norm(1, phi + h)) <= 1e-8
    v, u, phi = solver.solve(e=forms.mass[1] * h)
    assert max(forms.norm(0, v), forms.norm(1, u - h), forms.norm(1, phi)) <= 1e-8


@parallel
@pytest.mark.parametrize("k", [1, 2])
def test_many_tunnels_need_no_basis(options, k):
    solid = np.ones((13, 13, 2), dtype=bool)
    solid[1::2, 1::2] = False
    forms = pp.whitney(pp.make_mesh(*voxels(solid)))
    implicit, solver = solved(forms, k)
    assert solver.split.betti[1] == 36
    assert not cache_of(solver.split).bases
    options(harmonic_dense_limit=36)
    for mine, theirs in zip(implicit, solved(forms, k)[0], strict=True):
        assert (mine - theirs).norm() <= 1e-6 * theirs.norm()


@parallel
@pytest.mark.parametrize("length", [1e-6, 1e4])
@pytest.mark.parametrize("k", range(4))
def test_results_turn_and_scale_with_the_mesh(k, length):
    solid = np.ones((5, 4, 3), dtype=bool)
    solid[1, 1], solid[3, 2, 1] = False, False
    points, cells = voxels(solid)
    norms, counts = [], []
    for scale, turn in ((1, np.eye(3)), (length, Rotation.random(random_state=k).as_matrix())):
        forms = pp.whitney(pp.make_mesh(scale * (points @ turn.T + 3), cells))

        def source(x, scale=scale, turn=turn):
            y = turn.T @ (x / scale - 3)
            return np.sin(y[0]) + y[1] if k in (0, 3) else turn @ np.array([y[1] * y[2], y[0] ** 2, y[2]])

        solver = pp.HodgeLaplace(pp.decompose(forms), k)
        v, u, phi = solver.solve(f=forms.load(k, source))
        norms.append(
            np.array([forms.norm(k - 1, v) / scale, forms.norm(k, u) / scale**2, forms.norm(k, phi)]) / scale**1.5
        )
        counts.append(sum(iterations(solver)))
    assert norms[1] == pytest.approx(norms[0], rel=1e-6)
    assert counts[1] <= 1.3 * counts[0]


@pytest.mark.parametrize("k", range(4))
def test_a_contrast_of_a_million_is_solved(forms, k):
    rough = forms.with_coefficients(dict.fromkeys(range(4), "1 + 1e6*(x > 0.6)*(y > 0.3)*(z < 0.8)"))
    assert max(iterations(solved(rough, k)[1])) <= 100


@pytest.mark.parametrize("first", ["", "from petsc4py import PETSc"])
def test_steps_show_in_the_views_and_share_their_set_up(run, tmp_path, first):
    code = f"""{first}
import poincare_petsc as pp
forms = pp.whitney(pp.read_mesh("cube-without-torus:6"))
pp.HodgeLaplace(pp.decompose(forms), 2).solve(f=forms.load(2, ["x*y", "x", "z"]))
"""
    (tmp_path / "mine.py").write_text(code)
    done = run(
        [
            "python",
            "mine.py",
            "-ksp_converged_reason",
            "-ksp_view",
            "-log_view",
            "-subspace_ksp_max_it",
            "99",
            "-options_left",
        ],
        ranks=2,
    )
    assert done.returncode == 0
    for step in range(1, 8):
        assert f"KSP Object: (step{step}_)" in done.stdout
        assert f"Linear step{step}_ solve converged" in done.stdout
        assert f"\nStep{step} " in done.stdout
    (line,) = [line for line in done.stdout.splitlines() if line.startswith("Subspace1SetUp")]
    assert line.split()[1] == "1"
    assert "There are no unused options" in done.stdout


def resident_megabytes():
    gc.collect()
    with open("/proc/self/statm") as status:
        return int(status.read().split()[1]) * 4096 / 1e6


@parallel
@pytest.mark.slow
def test_memory_stays_flat(comm):
    forms = pp.whitney(pp.read_mesh("square-with-hole:24"))
    f, sizes = noise(forms, 2), []
    for _ in range(100 // comm.size**2):
        solver = pp.HodgeLaplace(pp.decompose(forms.with_coefficients({1: 2})), 2, tolerance=1e-3)
        solver.solve(f=f)
        sizes.append(resident_megabytes() if len(sizes) == 5 else 0)
    for _ in range(1000 // comm.size**2):
        u = solver.solve(f=f)[1]
    assert np.isfinite(entries(u)).all()
    assert resident_megabytes() - sizes[5] < 8

"""The auxiliary space preconditioner, and the projection problem that it solves."""

import json
from functools import cache

import numpy as np
import pytest
import scipy.sparse.linalg

import poincare_petsc as pp
from poincare_petsc.parallel.collective import unwrapped
from poincare_petsc.parallel.matrices import matvec, own_rows
from poincare_petsc.parallel.runtime import PETSc, has_package

TORUS = "cube-without-torus:6"
FIELD = ["1 + x*y", "sin(x) + y"]
needs_hypre = pytest.mark.skipif(not has_package("hypre"), reason="AMS is part of hypre")
pytestmark = pytest.mark.filterwarnings("ignore:The true residual is")


@cache
def decomposed(mesh, essential=None, order=1):
    return pp.decompose(pp.whitney(pp.read_mesh(mesh), essential=essential, order=order))


def random_load(split, k):
    f = split.complex.vector(k)
    f.array[:] = np.random.default_rng(split.comm.rank).standard_normal(f.local_size)
    return f


def iterations(split, k, alpha):
    solver = pp.Projection(split, k, alpha, tolerance=1e-5)
    solver.solve(random_load(split, k))
    return solver.report["iterations"]


def own_matrix(forms, k, alpha):
    return forms.mass[k] * alpha**2 + forms.stiffness[k]


def own_ksp(matrix, context=None):
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    ksp.setTolerances(rtol=1e-5)
    if context:
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(context)
    ksp.setFromOptions()
    return ksp


def own_iterations(ksp, f):
    u = f.duplicate()
    ksp.solve(f, u)
    assert (f - matvec(ksp.getOperators()[0], u)).norm() < 2e-5 * f.norm()
    return ksp.its


@pytest.mark.parametrize(
    "composition, method, alpha",
    [
        ("multiplicative", "auxiliary", 0.1),
        ("multiplicative", "auxiliary", 30),
        ("multiplicative", "gamg", 1),
        pytest.param("multiplicative", "ams", 1, marks=needs_hypre),
        ("additive", "auxiliary", 1),
        ("additive", "direct", 1),
    ],
)
@pytest.mark.parametrize(
    "mesh, essential, k", [("square-with-hole:3", None, 1), ("cube:2", None, 1), ("cube:2", "boundary", 2)]
)
def test_is_symmetric_and_positive_definite(mesh, essential, k, composition, method, alpha):
    split = decomposed(mesh, essential)
    context = pp.AuxiliarySpacePC(split, k, alpha, composition=composition, method=method)
    pc, columns = own_ksp(own_matrix(split.complex, k, alpha), context).pc, []
    for unit in np.eye(split.complex.size(k)):
        column = split.complex.vector(k)
        pc.apply(PETSc.Vec().createWithArray(unit), column)
        columns.append(column.array)
    dense = np.array(columns)
    assert abs(dense - dense.T).max() < 1e-7 * abs(dense).max()
    assert np.linalg.eigvalsh(dense)[0] > 1e-9 * abs(dense).max()


@pytest.mark.parametrize(
    "mesh, essential, order, degrees",
    [
        ("square-with-hole:6", None, 1, (0, 1, 2)),
        ("square-with-hole:48", None, 1, (1,)),
        ("square-with-hole:6", "boundary", 3, (1,)),
        (TORUS, None, 1, (1, 2)),
        ("cube-without-torus:10", "boundary", 1, (1, 2)),
        ("cube:2", None, 2, (1, 2, 3)),
        ("square:1", "boundary", 1, (0, 1, 2)),
        ("cube:1", "boundary", 1, (0, 1, 2, 3)),
    ],
)
@pytest.mark.parallel
def test_iterations_are_bounded_in_h_and_alpha(mesh, essential, order, degrees):
    split = decomposed(mesh, essential, order)
    counts = {(k, alpha): iterations(split, k, alpha) for k in degrees for alpha in (1e-4, 1, 10, 100)}
    assert max(counts.values()) <= 15, counts


@pytest.mark.parametrize("mesh, k", [("square:16", 1), (TORUS, 1), (TORUS, 2)])
@pytest.mark.parallel
def test_the_variant_of_the_paper_takes_at_most_seven_iterations(options, mesh, k):
    options(asp_composition="additive", asp_subspace_method="direct")
    counts = [iterations(decomposed(mesh), k, alpha) for alpha in (1e-4, 1e-2, 0.1)]
    assert min(counts) >= 2 and max(counts) <= 7, counts


@pytest.mark.parametrize("k", [1, 2])
def test_multiplicative_with_exact_solves(options, k):
    options(asp_subspace_method="direct")
    assert iterations(decomposed(TORUS), k, 1) <= 5


def test_the_hodge_decomposition_makes_the_additive_form_nearly_exact(options):
    options(asp_composition="additive", asp_subspace_method="direct")
    assert iterations(pp.hodge_decomposition(decomposed("square-with-hole:6").complex), 1, 1) <= 5


def test_many_harmonic_forms_need_no_basis(options):
    options(asp_harmonic_dense_limit=0)
    assert iterations(pp.decompose(decomposed("square-with-hole:6").complex), 1, 1e-2) <= 15


def test_a_complex_without_coordinates():
    forms = decomposed("cube:3").complex
    bare = pp.complex_from_matrices([own_rows(d) for d in forms.d], [own_rows(mass) for mass in forms.mass])
    split = pp.decompose(bare)
    with pytest.warns(pp.PoincareWarning, match="no coordinates"):
        assert max(iterations(split, k, alpha) for k in (1, 2) for alpha in (1e-3, 100)) <= 15


@pytest.mark.parametrize("k", range(4))
def test_agrees_with_a_direct_solver_under_coefficients(k):
    split = decomposed("cube:3")
    forms = split.complex.with_coefficients({j: f"1 + {10 * j}*(x > 0.3)" for j in range(4)})
    solver, f = pp.Projection(split.for_complex(forms), k, 0.5, tolerance=1e-11), random_load(split, k)
    matrix = 0.25 * own_rows(forms.mass[k]) + (own_rows(forms.stiffness[k]) if k < 3 else 0)
    expected = scipy.sparse.linalg.spsolve(matrix.tocsc(), f.array)
    assert solver.solve(f).array == pytest.approx(expected, abs=1e-9 * abs(expected).max())
    assert solver.report["residual"] <= 1e-11 and solver.report["rounding_floor"] is None


@pytest.mark.parallel
def test_from_options_and_with_a_new_operator(options):
    split, ksp = decomposed("square-with-hole:6"), None
    options(pc_type="python", pc_python_type="poincare_petsc.AuxiliarySpacePC")
    for alpha, coefficient in ((1e-2, 1), (50, 1), (50, "1e-6 * (1 + x)")):
        forms = split.complex.with_coefficients({1: coefficient})
        matrix = own_matrix(forms, 1, alpha)
        for name, value in {"decomposition": split.for_complex(forms), "degree": 1, "alpha": alpha}.items():
            matrix.setAttr(name, value)
        ksp = ksp or own_ksp(matrix)
        ksp.setOperators(matrix)
        assert own_iterations(ksp, random_load(split, 1)) <= 15


def test_nested_options_and_view(options, tmp_path):
    split = decomposed("cube:3")
    options(mine_asp_composition="additive", mine_asp_exact_ksp_type="cg", mine_asp_gauged_pc_type="jacobi")
    ksp = own_ksp(own_matrix(split.complex, 1, 0.1), pp.AuxiliarySpacePC(split, 1, 0.1))
    ksp.setOptionsPrefix("mine_")
    own_iterations(ksp, random_load(split, 1))
    viewer = PETSc.Viewer().createASCII(str(tmp_path / "view"))
    ksp.view(viewer)
    viewer.destroy()
    outer, inner = (tmp_path / "view").read_text().split("exact forms")
    exact, gauged = inner.split("gauged forms")
    assert "additive: degree 1, alpha 0.1" in outer
    assert "(mine_asp_exact_)" in exact and "type: cg" in exact and "type: jacobi" in gauged


@pytest.mark.parametrize("alpha", [1e-4, 1e-8])
@pytest.mark.parallel
def test_below_the_rounding_floor_the_solution_is_still_right(alpha):
    split = decomposed("square-with-hole:12")
    forms, solver = split.complex, pp.Projection(split, 1, alpha)
    closed = forms.interpolate(1, ["x", "-y"]) + pp.harmonic_forms(split, 1)[0]
    u = solver.solve(matvec(forms.mass[1], closed))
    report = solver.report
    assert report["converged"] and report["krylov_residual"] <= 1e-8 < report["residual"] <= report["rounding_floor"]
    assert "Rounding u" in report["note"]
    assert forms.norm(1, u * alpha**2 - closed) < 1e-7 * forms.norm(1, closed)


@pytest.mark.parametrize(
    "settings",
    [
        {"ksp_max_it": 3},
        {"ksp_type": "preonly"},
        {"ksp_atol": 1e-1},
        {"ksp_convergence_test": "skip", "ksp_max_it": 1},
    ],
)
@pytest.mark.parallel
def test_the_floor_hides_no_miss(options, settings):
    options(**settings)
    split = decomposed("square-with-hole:6")
    solver = pp.Projection(split, 1, 1e-7)
    with pytest.raises(pp.ConvergenceError) as caught:
        solver.solve(random_load(split, 1))
    assert not caught.value.report["converged"] and caught.value.report["residual"] > 1e-8


@pytest.mark.parametrize("settings", [{"ksp_norm_type": "preconditioned"}, {"ksp_type": "minres"}])
def test_the_tolerance_holds_whatever_the_method_stops_on(options, settings):
    options(**settings)
    split = decomposed("cube:3")
    solver, f = pp.Projection(split, 1, 0.1), split.complex.load(1, ["x - y", "x + y", "z"])
    assert (f - matvec(solver.matrix, solver.solve(f))).norm() <= 1e-8 * f.norm()


@pytest.mark.parametrize("size", [0, 1e-200, 1e200])
def test_the_size_of_the_load_does_not_matter(size):
    split = decomposed("square-with-hole:6")
    solver, f = pp.Projection(split, 1, 1), random_load(split, 1)
    expected = solver.solve(f).array * size
    assert solver.solve(f * size).array == pytest.approx(expected, abs=1e-9 * abs(expected).max())


@pytest.mark.parallel
def test_errors_inside_the_preconditioner_reach_the_caller(options):
    split = decomposed("square-with-hole:6")
    matrix, f = own_matrix(split.complex, 1, 1), random_load(split, 1)
    for arguments, message in [
        ((), "does not know its decomposition"),
        ((split, 1), "does not know its alpha"),
        ((split, 1, 0), "alpha must be a positive"),
        ((split, 0, 1), "does not act on forms of degree 0"),
        ((split.complex, 1, 1), "takes the result of decompose"),
    ]:
        with pytest.raises(pp.InputError, match=message), unwrapped():
            own_ksp(matrix, pp.AuxiliarySpacePC(*arguments)).setUp()
    options(a_asp_composition="aditive", b_asp_exact_ksp_type="cg", b_asp_exact_ksp_max_it=1)
    with pytest.raises(pp.InputError, match="Did you mean 'additive'"):
        pp.Projection(split, 1, 1, prefix="a_").solve(f)
    with pytest.raises(pp.ConvergenceError, match="solve for exact forms did not converge"):
        pp.Projection(split, 1, 1, prefix="b_").solve(f)
    f.scale(2)  # a failed solve leaves no lock on it


@pytest.mark.parametrize("extra, status", [([], 0), (["-ksp_max_it", 2], 1)])
def test_the_command_tells_the_floor_from_a_miss(run, tmp_path, extra, status):
    case = f'problem = "projection"\nmesh = "square-with-hole:12"\ndegree = 1\nalpha = 1e-4\nf = {FIELD}\n'
    (tmp_path / "case.toml").write_text(case)
    result = run(["poincare", "solve", "case.toml", "--json", "report.json", *extra])
    report = json.loads((tmp_path / "report.json").read_text())
    assert result.returncode == status and "Traceback" not in result.stderr
    assert report["residual"] > 1e-8 and 0 < report["iterations"] <= 25
    assert (report["krylov_residual"] <= 1e-8) == ("Rounding" in result.stderr) == (status == 0)

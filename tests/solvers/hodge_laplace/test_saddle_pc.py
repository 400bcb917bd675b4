"""The seven steps inside a KSP of the user's: as a PC, and as a fieldsplit in the new basis."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg

import poincare_petsc as pp
from poincare_petsc.parallel.collective import unwrapped
from poincare_petsc.parallel.matrices import from_rows, index_set, matvec, new_vector, own_rows
from poincare_petsc.parallel.runtime import PETSc

TORUS = "cube-without-torus:6"
PYTHON_PC = {"pc_type": "python", "pc_python_type": "poincare_petsc.SevenStepPC"}


@cache
def decomposed(mesh, essential=None, order=1):
    return pp.decompose(pp.whitney(pp.read_mesh(mesh), essential=essential, order=order, coefficients={1: "1 + x"}))


def random_data(split, k):
    data = {"g": split.complex.vector(k - 1), "f": split.complex.vector(k), "e": split.complex.vector(k)}
    for seed, vector in enumerate(data.values()):
        vector.array[:] = np.random.default_rng([seed, split.comm.rank]).standard_normal(vector.local_size)
    return data


def new_ksp(matrix, context=None, kind="preonly"):
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOperators(matrix)
    ksp.setType(kind)
    if context:
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(context)
    ksp.setFromOptions()
    return ksp


def solved(ksp, b):
    x = b.duplicate()
    ksp.solve(b, x)
    assert ksp.reason > 0
    return x


def residual(matrix, b, x):
    return (b - matvec(matrix, x)).norm() / b.norm()


def assert_solves_hodge_laplace(system, data, x):
    expected = pp.HodgeLaplace(system.split, system.k, tolerance=1e-11, prefix="other_").solve(**data)
    for degree, ours, theirs in zip((system.k - 1, system.k, system.k), system.fields(x), expected, strict=True):
        assert ours.getAttr("degree") == degree
        assert (ours - theirs).norm() <= 1e-7 * theirs.norm()


CASES = [
    *(("square-with-hole:6", None, 1, k) for k in range(3)),
    ("square-with-hole:6", "boundary", 2, 1),
    ("square-with-hole:6", "boundary", 1, 2),
    (TORUS, None, 1, 2),
    ("cube:2", "boundary", 1, 3),
    ("square:1", None, 1, 1),
]


@pytest.mark.parametrize("mesh, essential, order, k", CASES)
@pytest.mark.parallel
def test_exact_steps_solve_in_one_application(options, mesh, essential, order, k):
    split = decomposed(mesh, essential, order)
    system, data = pp.SaddlePointSystem(split, k), random_data(split, k)
    options(**PYTHON_PC)
    b = system.rhs(**data)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        x = solved(new_ksp(system.matrix), b)
    assert residual(system.matrix, b, x) < 1e-8
    assert_solves_hodge_laplace(system, data, x)


@pytest.mark.parametrize("mesh, essential, order, k", CASES)
@pytest.mark.parallel
def test_fieldsplit_runs_the_steps(options, mesh, essential, order, k):
    split = decomposed(mesh, essential, order)
    system, data = pp.SaddlePointSystem(split, k, basis="decomposed"), random_data(split, k)
    options(pc_type="fieldsplit", fieldsplit_step_ksp_type="preonly", fieldsplit_step_pc_type="redundant")
    ksp = new_ksp(system.matrix)
    ksp.pc.setFieldSplitIS(*system.splits.items())
    assert_solves_hodge_laplace(system, data, solved(ksp, system.rhs(**data)))


def test_the_splits_are_the_steps_and_take_their_own_options(options):
    split = decomposed(TORUS)
    system = pp.SaddlePointSystem(split, 2, basis="decomposed")
    gauged = [split.gauged_size(k) for k in range(3)]
    sizes = [gauged[1], gauged[0], 1, 1, gauged[2], gauged[1], 1]
    assert {name: part.size for name, part in system.splits.items()} == {f"step_{i + 1}": sizes[i] for i in range(7)}
    options(pc_type="fieldsplit", fieldsplit_step_pc_type="jacobi", fieldsplit_step_2_ksp_type="cg")
    ksp = new_ksp(system.matrix)
    ksp.pc.setFieldSplitIS(*system.splits.items())
    ksp.setUp()
    assert [inner.getType() == "cg" for inner in ksp.pc.getFieldSplitSubKSP()] == [step == 1 for step in range(7)]


@pytest.mark.parametrize("mesh, k", [("square-with-hole:6", 1), ("square-with-hole:24", 1), (TORUS, 2)])
@pytest.mark.parallel
def test_single_cycles_precondition_gmres(options, mesh, k):
    split = decomposed(mesh)
    system = pp.SaddlePointSystem(split, k)
    options(ksp_rtol=1e-8, ksp_pc_side="right", ksp_gmres_restart=100)
    ksp, b = new_ksp(system.matrix, pp.SevenStepPC(steps="cycles"), "gmres"), system.rhs(**random_data(split, k))
    assert residual(system.matrix, b, solved(ksp, b)) < 2e-8
    assert 1 < ksp.its <= 70


def two_blocks(split, k, factors):
    """The matrix as a user assembles it, with a factor on each block."""
    forms = split.complex
    coupling = forms.mass[k].matMult(forms.d[k - 1])
    blocks = [forms.mass[k - 1], coupling.transpose(PETSc.Mat()), coupling, forms.stiffness[k]]
    scaled = [block * factor for block, factor in zip(blocks, factors, strict=True)]
    return PETSc.Mat().createNest([scaled[:2], scaled[2:]], comm=split.comm)


@pytest.mark.parametrize("factors", [(1, -1, 1, 1), (-1, 1, 1, 1), (1, 1, 1, -1), (2, 6, -5, 15)])
@pytest.mark.parallel
def test_any_convention_of_signs_on_a_singular_matrix(factors):
    split = decomposed("square-with-hole:6")
    matrix = two_blocks(split, 1, factors)
    b = matvec(matrix, new_vector(split.comm, np.cos(np.arange(*matrix.owner_range))))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert residual(matrix, b, solved(new_ksp(matrix, pp.SevenStepPC(split, 1)), b)) < 1e-9


def test_warns_of_another_operator():
    split = decomposed("square:4")
    with pytest.warns(pp.PoincareWarning, match="do not solve it"):
        new_ksp(two_blocks(split, 1, (1, 1, 1, 1)), pp.SevenStepPC(split, 1)).setUp()


def test_index_sets_in_any_order_agree_with_a_direct_solver(comm, options):
    split = decomposed("square:4")
    nest = pp.SaddlePointSystem(split, 1).matrix
    rows = sp.bmat([[own_rows(nest.getNestSubMatrix(i, j)) for j in range(2)] for i in range(2)], format="csr")
    order = np.random.default_rng(0).permutation(rows.shape[0])
    rows, places, count = rows[order][:, order], np.argsort(order), split.complex.size(0)
    matrix = from_rows(comm, rows, rows.shape[0])
    fields = [index_set(comm, places[:count]), index_set(comm, places[count:])]
    for name, value in {"decomposition": split, "degree": 1, "fields": fields}.items():
        matrix.setAttr(name, value)
    options(**PYTHON_PC)
    b = np.cos(np.arange(rows.shape[0]))
    expected = scipy.sparse.linalg.spsolve(rows.tocsc(), b)
    assert solved(new_ksp(matrix), new_vector(comm, b)).array == pytest.approx(expected, abs=1e-8 * abs(expected).max())

    with pytest.raises(pp.InputError, match="each of its rows once"), unwrapped():
        twice = index_set(comm, places[: len(places) - count])
        PETSc.Options().delValue("pc_python_type")
        new_ksp(matrix, pp.SevenStepPC(fields=[fields[0], twice])).setUp()


def test_nested_options_and_view(options, tmp_path):
    system = pp.SaddlePointSystem(decomposed("square-with-hole:6"), 1)
    options(**PYTHON_PC, seven_steps="cycles", seven_step6_method="direct", seven_step1_ksp_type="cg")
    ksp = new_ksp(system.matrix, kind="fgmres")
    ksp.setUp()
    viewer = PETSc.Viewer().createASCII(str(tmp_path / "view"))
    ksp.view(viewer)
    viewer.destroy()
    steps = dict(part.split(",", 1) for part in (tmp_path / "view").read_text().split(" step ")[1:])
    assert list(steps) == ["1", "3", "4", "5", "6", "7"]
    assert "type: cg" in steps["1"] and "(seven_step6_)" in steps["6"] and "type: preonly" in steps["6"]


@pytest.mark.parallel
def test_errors_inside_the_preconditioner_reach_the_caller(options):
    split = decomposed("square-with-hole:6")
    system = pp.SaddlePointSystem(split, 1)
    b = system.rhs(**random_data(split, 1))
    with pytest.raises(pp.InputError, match="blocks have the sizes"), unwrapped():
        solved(new_ksp(system.matrix, pp.SevenStepPC(split, 2)), b.copy())
    with pytest.raises(pp.InputError, match="needs a MatNest"), unwrapped():
        new_ksp(split.complex.mass[1], pp.SevenStepPC(split, 1)).setUp()
    with pytest.raises(pp.InputError, match="Did you mean 'decomposed'"):
        pp.SaddlePointSystem(split, 1, basis="decompose")
    options(seven_step1_ksp_max_it=1)
    with pytest.raises(pp.ConvergenceError, match="Step 1 did not converge"), unwrapped():
        solved(new_ksp(system.matrix, pp.SevenStepPC()), b)


def test_the_example_runs_and_reads_its_options(run):
    result = run(["python", Path(__file__).parents[3] / "examples" / "own_ksp.py", "-projection_ksp_view"])
    assert result.returncode == 0 and "auxiliary space preconditioner" in result.stdout
    residuals = [float(line.split()[-1]) for line in result.stdout.splitlines() if " iterations, residual " in line]
    assert len(residuals) == 4 and max(residuals) < 2e-8

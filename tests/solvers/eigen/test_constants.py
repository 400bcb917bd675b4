"""Poincaré constants against dense eigensolvers and analytic values, and the paper's trees and script."""

import math
import sys
from pathlib import Path

import meshio
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from commands import poincare
from complexes import COMPLEXES, entries, voxels, whole

import poincare_petsc as pp
from poincare_petsc.cli import arguments
from poincare_petsc.decomposition.trees import TREES
from poincare_petsc.parallel.collective import unwrapped
from poincare_petsc.parallel.runtime import MPI, PETSc
from poincare_petsc.solvers.harmonic.hodge_decomposition import DECOMPOSITIONS

SMALL = [name for name in COMPLEXES if name not in ("cube without a torus", "another library's", "order 2 in 3D")]
ON_MANY_RANKS = ("the same, essential", "one triangle, essential", "one tetrahedron", "one cube, essential")


def split_of(source, trees="primal", **settings):
    return pp.decompose(pp.whitney(pp.read_mesh(source), **settings), trees=trees)


def dense_constants(split, k):
    """(tree, exact), from all eigenvalues of the assembled matrices."""
    complex, rank = split.complex, split.gauged_size(k)
    if not rank:
        return 0, 0
    d, mass = whole(complex.d[k]), whole(complex.mass[k]).toarray()
    stiffness = (d.T @ whole(complex.mass[k + 1]) @ d).toarray()
    exact = scipy.linalg.eigvalsh(stiffness, mass)[-rank] ** -0.5
    block = np.ix_(*[np.concatenate(split.comm.allgather(split.gauged[k].indices))] * 2)
    return (scipy.linalg.eigvalsh(mass[block], stiffness[block])[-1] ** 0.5 if k else exact), exact


def assert_attained(split, k, constant, field):
    complex = split.complex
    assert field.getAttr("degree") == k
    assert complex.norm(k, field) == pytest.approx(float(constant > 0))
    assert constant * complex.norm(k + 1, complex.d[k] * field) == pytest.approx(float(constant > 0))


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.parallel] * (name in ON_MANY_RANKS)) for name in SMALL]
)
def test_agrees_with_dense_eigenvalues(name):
    split = pp.decompose(COMPLEXES[name][0]())
    for k in range(split.complex.dim):
        found, (tree, exact) = pp.poincare_constants(split, k), dense_constants(split, k)
        assert (found.tree, found.exact) == pytest.approx((tree, exact), rel=1e-8)
        assert tree >= exact * (1 - 1e-12) and found.inf_sup_bound <= found.inf_sup
        assert found.report["residual"] <= found.report["tolerance"] == 1e-6
        assert_attained(split, k, found.tree, found.tree_field)
        assert_attained(split, k, found.exact, found.exact_field)
        if k:
            assert (split.gauge(k, found.tree_field) - found.tree_field).norm() <= 1e-10 * found.tree_field.norm()


@pytest.mark.parametrize("trees", TREES)
def test_only_the_tree_constant_depends_on_the_trees(trees):
    split = split_of("cube:2", trees=trees, essential="top,bottom")
    for k in (1, 2):
        found = pp.poincare_constants(split, k)
        assert (found.tree, found.exact) == pytest.approx(dense_constants(split, k), rel=1e-8)


def test_another_basis_has_the_same_constant():
    plain = split_of("square-with-hole:5")
    forms, rng = plain.complex, np.random.default_rng(0)
    s = [10 ** rng.uniform(-3, 3, forms.size(k)) for k in range(3)]
    d = [sp.diags(1 / s[k + 1]) @ whole(forms.d[k]) @ sp.diags(s[k]) for k in range(2)]
    mass = [sp.diags(s[k]) @ whole(forms.mass[k]) @ sp.diags(s[k]) for k in range(3)]
    rescaled = pp.decompose(pp.complex_from_matrices(d, mass, coordinates=forms.positions()))
    for k in range(2):
        assert pp.poincare_constants(rescaled, k).exact == pytest.approx(dense_constants(plain, k)[1], rel=1e-8)


def test_inf_sup_is_the_least_nonzero_singular_value():
    split = split_of("square-with-hole:5")
    d, (v, u) = whole(split.complex.d[1]).toarray(), (whole(split.complex.mass[k]).toarray() for k in (1, 2))
    schur = u @ d @ np.linalg.solve(v + d.T @ u @ d, d.T @ u)
    assert pp.poincare_constants(split, 1).inf_sup == pytest.approx(scipy.linalg.eigvalsh(schur, u)[0] ** 0.5)


@pytest.mark.parametrize("name", ["square with a hole", "the same, essential", "clasped cells"])
def test_the_hodge_decomposition_attains_the_exact_constant(name):
    complex = COMPLEXES[name][0]()
    split = pp.hodge_decomposition(complex)
    for k in range(complex.dim):
        found = pp.poincare_constants(split, k)
        assert found.tree == found.exact == pytest.approx(dense_constants(split.trees, k)[1], rel=1e-8)
        # ĉ is the norm of p, which is found here without any eigensolver of ours.
        unit, columns = complex.vector(k + 1), []
        for row in np.eye(unit.size):
            unit.array[:] = row
            columns.append(entries(split.p[k + 1] * unit))
        p, (lower, upper) = np.array(columns).T, (whole(complex.mass[j]).toarray() for j in (k, k + 1))
        assert found.tree == pytest.approx(scipy.linalg.eigvalsh(p.T @ lower @ p, upper)[-1] ** 0.5, rel=1e-8)


@pytest.mark.parametrize(
    ("name", "sizes", "essential", "squares"),
    [
        ("square", (8, 16), None, [1, 2]),
        ("square", (8, 16), "boundary", [2, 1]),
        ("cube", (3, 6), None, [1, 2, 3]),
        ("cube", (3, 6), "boundary", [3, 2, 1]),
    ],
)
def test_tends_to_the_analytic_constants(name, sizes, essential, squares):
    """The eigenvalues are π² times `squares`. All but π² n are multiple, and the mesh splits them into clusters."""
    errors = []
    for size in sizes:
        split = split_of(f"{name}:{size}", essential=essential)
        found = [pp.poincare_constants(split, k) for k in range(len(squares))]
        errors.append([x.exact for x in found] * np.sqrt(squares) * math.pi - 1)
    coarse, fine = errors
    assert (abs(fine) < abs(coarse) / 2.5).all()
    assert abs(4 * fine - coarse).max() / 3 < 0.02  # the limit, by Richardson's extrapolation


@pytest.mark.parametrize("order", [2, 3])
def test_the_error_falls_at_twice_the_order(order):
    splits = [
        split_of("square:3", order=order),
        pp.decompose(pp.whitney(pp.read_mesh("square:3", refine=1), order=order)),
    ]
    for k in (0, 1):
        coarse, fine = (abs(pp.poincare_constants(split, k).exact * math.pi * math.sqrt(k + 1) - 1) for split in splits)
        assert math.log2(coarse / fine) > 2 * order - 0.5


@pytest.mark.parallel
def test_exactly_multiple_eigenvalues():
    """Three equal cubes have each eigenvalue of one, three times."""
    one, three = (pp.decompose(pp.whitney(pp.make_mesh(*voxels(np.arange(n)[:, None, None] % 2 == 0)))) for n in (1, 5))
    for k in range(3):
        assert pp.poincare_constants(three, k).exact == pytest.approx(dense_constants(one, k)[1], rel=1e-9)


def test_a_long_strip_with_a_crowded_spectrum():
    split = pp.decompose(pp.whitney(pp.make_mesh(*voxels(np.ones((60, 1))))))
    assert pp.poincare_constants(split, 1).exact == pytest.approx(dense_constants(split, 1)[1], rel=1e-9)


@pytest.mark.parametrize(("length", "weight"), [(1e-10, 1), (1e8, 1), (1, 1e-24), (1e-3, 1e12)])
def test_any_units(length, weight):
    points, cells = voxels(np.ones((2, 2, 2)))
    plain = pp.decompose(pp.whitney(pp.make_mesh(points, cells)))
    scaled = pp.decompose(pp.whitney(pp.make_mesh(points * length, cells), coefficients={1: weight}))
    for k, power in enumerate((-0.5, 0.5, 0)):
        found = pp.poincare_constants(scaled, k)
        unscaled = np.array([found.tree, found.exact]) / (length * weight**power)
        assert unscaled == pytest.approx(dense_constants(plain, k), rel=1e-8)


@pytest.mark.parametrize("contrast", [1e-10, 1e10])
def test_an_inclusion_of_high_contrast(contrast):
    """As the contrast grows, the constant tends to a limit, or to a multiple of the contrast's root."""

    def constants(value):
        split = split_of("square:6", coefficients={1: f"where((abs(x - 0.5) < 0.3)*(abs(y - 0.5) < 0.3), {value}, 1)"})
        return split, np.array([pp.poincare_constants(split, k).exact for k in (0, 1)])

    milder, _ = constants(contrast**0.6)
    expected = np.array([dense_constants(milder, k)[1] for k in (0, 1)]) * ([100, 1] if contrast < 1 else [1, 100])
    assert constants(contrast)[1] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parallel
def test_does_not_depend_on_the_ranks():
    results = []
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        forms = pp.whitney(pp.read_mesh("square-with-hole:6", comm=comm))
        found, order = pp.poincare_constants(pp.decompose(forms), 1), np.concatenate(comm.allgather(forms.keys(1)))
        fields = [entries(field)[np.argsort(order)] for field in (found.tree_field, found.exact_field)]
        results.append(np.concatenate([[found.tree, found.exact], *fields]))
    assert results[0] == pytest.approx(results[1], abs=1e-6)


@pytest.mark.parametrize(
    "given",
    [
        {"eps_type": "lobpcg"},
        {"eps_type": "subspace"},
        {"eps_nev": 3, "eps_ncv": 8},
        {"subspace_method": "direct"},
    ],
    ids=str,
)
def test_other_methods_agree(options, given):
    split = split_of("square-with-hole:3")
    options(**{f"my_{name}": value for name, value in given.items()}, eps_type="unknown")
    found = pp.poincare_constants(split, 1, prefix="my_")
    assert (found.tree, found.exact) == pytest.approx(dense_constants(split, 1), rel=1e-8)


def test_a_loose_tolerance_takes_fewer_solves(options):
    split = split_of("cube:3")
    tight = pp.poincare_constants(split, 1)
    options(eps_tol=1e-2, eps_ncv=5)
    loose = pp.poincare_constants(split, 1)
    assert loose.report["steps"][0]["iterations"] < tight.report["steps"][0]["iterations"] <= 50
    assert 1e-6 < loose.report["residual"] <= loose.report["tolerance"] == 0.02
    assert loose.exact == pytest.approx(tight.exact, rel=0.02)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"eps_max_it": 1, "eps_ncv": 3}, pp.ConvergenceError, "SLEPc stopped after 1 iterations"),
        ({"constants_ksp_max_it": 1}, pp.ConvergenceError, "DIVERGED_MAX_IT"),
        ({"constants_ksp_type": "preonly"}, pp.ConvergenceError, "has a residual of"),
        ({"orthogonal_rtol": 0.1}, pp.ConvergenceError, "has a residual of"),
        ({"eps_smallest_real": None}, pp.InputError, "largest eigenvalue"),
        ({"eps_type": "unknown"}, pp.InputError, "-eps_type"),
    ],
    ids=str,
)
def test_no_option_gives_a_wrong_constant(options, given, error, message):
    split = split_of("cube:2")
    options(**given)
    with pytest.raises(error, match=message):
        pp.poincare_constants(split, 1)


def test_an_error_that_slepc4py_wraps_twice_comes_out_as_itself():
    outer, inner = SystemError(), PETSc.Error(101)
    outer.__cause__, inner.__cause__ = inner, pp.ConvergenceError("the cause")
    with pytest.raises(pp.ConvergenceError, match="the cause"), unwrapped():
        raise outer


def test_bad_arguments():
    split = split_of("square:2")
    for k in (-1, 2, 0.5):
        with pytest.raises(pp.InputError, match="from 0 to 1"):
            pp.poincare_constants(split, k)
    with pytest.raises(pp.InputError, match="result of decompose"):
        pp.poincare_constants(split.complex, 0)


def test_says_what_to_install_without_slepc(monkeypatch):
    monkeypatch.setitem(sys.modules, "slepc4py", None)
    with pytest.raises(ImportError, match="python3-slepc4py-real"):
        pp.poincare_constants(split_of("square:2"), 0)


def distances(incidence, root):
    """Steps from a root, in the graph with one link for each row. A row of one entry links to the outside."""
    rows = np.split(incidence.indices, incidence.indptr[1:-1])
    return nx.shortest_path_length(nx.Graph([*row.tolist(), "outside"][:2] for row in rows), root)


@pytest.mark.parametrize("source", ["square:7", "square-with-hole:7", "cube:4", "cube-without-torus:7"])
def test_breadth_first_trees_are_the_papers(source):
    """The dual tree has shortest paths to the outside, and in 3D the primal one to the most central vertex."""
    split = split_of(source, trees="breadth-first")
    forms, n = split.complex, split.complex.dim
    dual, primal = whole(forms.d[n - 1]).T.tocsr(), whole(forms.d[0])
    links, edges = split.gauged[n - 1].indices, split.targets[1].indices
    assert (len(links), len(edges)) == (forms.size(n), forms.size(0) - 1)
    assert distances(dual[links], "outside") == distances(dual, "outside")
    if n == 2:
        assert sorted([*links, *edges, *split.critical[1].indices]) == list(range(forms.size(1)))
    else:
        centre = int(np.linalg.norm(forms.positions() - 0.5, axis=1).argmin())
        assert distances(primal[edges], centre) == distances(primal, centre)


@pytest.mark.parallel
def test_the_command(shared_path, monkeypatch):
    monkeypatch.chdir(shared_path)
    report = poincare("constants square-with-hole:5 --essential hole --trees breadth-first --output fields.vtu")
    split = split_of("square-with-hole:5", trees="breadth-first", essential="hole")
    tree, exact = np.transpose([dense_constants(split, k) for k in (0, 1)])
    for name, values in {"tree": tree, "exact": exact}.items():
        assert report[name] == pytest.approx(values)
        assert report["inf_sup" + "_bound" * (name == "tree")] == pytest.approx((1 + values**2) ** -0.5)
    written = meshio.read("fields.vtu")
    assert {"exact_0", "exact_1", "tree_0", "tree_1"} <= {*written.point_data, *written.cell_data}

    report = poincare("constants square-with-hole:5 --essential hole --decomposition hodge --degree 1")
    assert report["tree"] == report["exact"] == [None, pytest.approx(exact[1])]
    with pytest.raises(pp.InputError, match="from 0 to 1"):
        poincare("constants square:2 --degree 2")


def test_a_case_file_chooses_the_decomposition(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert arguments.DECOMPOSITIONS == DECOMPOSITIONS
    poincare("init square-with-hole:5 --decomposition hodge")
    assert 'decomposition = "hodge"' in Path("case.toml").read_text()
    norms = [poincare(f"solve case.toml {flag}")["norms"] for flag in ("", "--decomposition trees")]
    assert norms[0] == pytest.approx(norms[1], rel=1e-6)


def test_physical_problems_use_the_hodge_decomposition_or_refuse_it(tmp_path, monkeypatch):
    mesh = pp.read_mesh("cube:3")
    tree, hodge = (pp.Magnetostatics(mesh, decomposition=name) for name in DECOMPOSITIONS)
    forms, fields = hodge.forms, [solver.solve(current_density=[0, 0, "x"]) for solver in (tree, hodge)]
    assert (forms.d[1] * fields[1].A - fields[0].B).norm() <= 1e-8 * fields[0].B.norm()
    gradients, moments = whole(forms.d[0]), [entries(forms.mass[1] * field.A) for field in fields]
    assert np.linalg.norm(moments[1] @ gradients) <= 1e-10 * np.linalg.norm(moments[0] @ gradients)

    monkeypatch.chdir(tmp_path)
    poincare("init square:2 --problem darcy")
    with pytest.raises(pp.InputError, match="--decomposition cannot be 'hodge'"):
        poincare("solve case.toml --decomposition hodge")


def test_the_script_of_the_paper(run, tmp_path):
    result = run([sys.executable, Path(__file__).parents[3] / "scripts" / "paper", "out", "--quick"], timeout=300)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("###") == 7 and len(list(tmp_path.glob("out/*.png"))) == 3
    rows = [line.split("|") for line in (tmp_path / "out" / "iterations.md").read_text().splitlines() if "`" in line]
    assert len(rows) == 3
    for row in rows:
        direct, with_amg, plain = ([int(word) for word in cell.split("<br>")[0].split()] for cell in row[3:6])
        assert max(direct[:4]) <= 7 and direct[0] < with_amg[0] < plain[0]

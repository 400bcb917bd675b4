"""Complexes from the matrices of other libraries."""

import importlib.util
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import poincare_petsc as pp
from poincare_petsc.parallel.matrices import from_rows, matvec, own_rows
from poincare_petsc.parallel.runtime import MPI, PETSc

EXAMPLES = Path(__file__).parents[3] / "examples"


def library(source, *, decades=0, noise=0.0, **arguments):
    """The Whitney matrices in a random numbering, with random signs and scalings, as arguments by name.

    Also returns, by degree, the matrix that takes the library's unknowns to the Whitney ones.
    """
    forms = pp.whitney(pp.read_mesh(source, comm=MPI.COMM_SELF), **arguments)
    random, changes, inverses = np.random.default_rng(1), [], []
    for k in range(forms.dim + 1):
        size = forms.size(k)
        factors = random.choice([-1, 1], size) * 10 ** random.uniform(-decades, decades, size)
        places = random.permutation(size), np.arange(size)
        changes.append(sp.csr_matrix((factors, places), (size, size)))
        inverses.append(sp.csr_matrix((1 / factors, places[::-1]), (size, size)))
    d = [own_rows(matrix) for matrix in forms.d]
    if noise:
        d = [exact + noise * sp.random(*exact.shape, density=0.02, random_state=2) for exact in d]
    return {
        "d": [inverses[k + 1] @ d[k] @ changes[k] for k in range(forms.dim)],
        "mass": [change.T @ own_rows(mass) @ change for change, mass in zip(changes, forms.mass, strict=True)],
        "coordinates": (changes[0] != 0).T @ forms.positions(),
    }, changes


def share(comm, rows):
    """An uneven share of the rows, which is empty on the last of several ranks."""
    cuts = [*(np.linspace(0, 1, max(comm.size, 2)) ** 2 * rows.shape[0]).astype(int), rows.shape[0]]
    return rows[cuts[comm.rank] : cuts[comm.rank + 1]]


def distributed(comm, given):
    def matrix(whole):
        return from_rows(comm, share(comm, whole.tocsr()), share(comm, whole.T.tocsr()).shape[0])

    matrices = {name: [matrix(whole) for whole in given[name]] for name in ("d", "mass")}
    return matrices | {"coordinates": share(comm, given["coordinates"])}


def applied(forms, matrix, k, to, values):
    return forms.comm.bcast(forms.gather(to, matvec(matrix, forms.scatter(k, values))))


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["scipy", "petsc"])
@pytest.mark.parametrize(
    ("source", "essential", "decades"),
    [("square-with-hole:4", None, 0), ("square:1", "boundary", 1), ("cube:2", "left", 3), ("cube:1", None, 8)],
)
def test_matrices_keep_numbering_and_lose_rounding_errors(comm, kind, source, essential, decades):
    exact, changes = library(source, essential=essential, decades=decades)
    given, _ = library(source, essential=essential, decades=decades, noise=1e-15 * (decades < 8))
    forms = pp.complex_from_matrices(**(distributed(comm, given) if kind == "petsc" else given))
    assert np.array_equal(forms.positions(), exact["coordinates"][forms.keys(0)])
    for k, change in enumerate(changes):
        x = np.cos(np.arange(change.shape[1])) / abs(change).sum(axis=0).A1
        for name, to in (("mass", k), ("d", k + 1))[: 1 + (k < forms.dim)]:
            result, whole = applied(forms, getattr(forms, name)[k], k, to, x), exact[name][k]
            assert np.all(np.abs(result - whole @ x) <= 1e-12 * (abs(whole) @ np.abs(x)))
        if kind == "petsc":
            assert np.array_equal(forms.keys(k), share(comm, np.arange(len(x))))
    for k, d in enumerate(forms.d):
        incidence, (below, above) = d.copy(), d.createVecs()
        below.array[:], above.array[:] = 1 / forms.scaling(k), forms.scaling(k + 1)
        incidence.diagonalScale(above, below)
        entries = np.concatenate(comm.allgather(own_rows(incidence).data))
        assert np.abs(entries) == pytest.approx(np.ones(exact["d"][k].nnz), rel=1e-14)


@pytest.mark.parallel
def test_scipy_matrices_are_spread_evenly_and_read_on_rank_0_alone(comm):
    given, _ = library("cube:4")
    forms = pp.complex_from_matrices(**(given if comm.rank == 0 else {"d": None, "mass": None}))
    for k in range(4):
        assert min(comm.allgather(forms.owned(k))) == given["mass"][k].shape[0] // comm.size


@pytest.mark.parallel
@pytest.mark.parametrize("cells", [1, 2, 7])
def test_a_chain_of_tetrahedra_is_solved_though_its_rows_have_equal_patterns(comm, cells):
    """PETSc's Gauss–Seidel would invert such rows as one block, and the blocks of curl-curl can be singular."""
    turns = np.arange(cells + 3)
    points = np.column_stack([0.3 * turns, 0.5 * np.cos(2.3 * turns), 0.5 * np.sin(2.3 * turns)])
    own = pp.whitney(pp.make_mesh(points, turns[:cells, None] + np.arange(4), comm=MPI.COMM_SELF))
    d, mass = ([own_rows(matrix) for matrix in matrices] for matrices in (own.d, own.mass))
    forms = pp.complex_from_matrices(d, mass, coordinates=own.positions())
    for k in (1, 2, 3):
        load, weak = np.cos(np.arange(own.size(k))), (mass[k] @ d[k - 1]).toarray()
        matrix = weak @ np.linalg.solve(mass[k - 1].toarray(), weak.T)
        if k < 3:
            matrix += (d[k].T @ mass[k + 1] @ d[k]).toarray()
        u = pp.HodgeLaplace(pp.decompose(forms), k).solve(f=forms.scatter(k, load))[1]
        exact = np.linalg.solve(matrix, load)
        assert comm.bcast(forms.gather(k, u)) == pytest.approx(exact, abs=1e-6 * np.abs(exact).max())


def with_entry(name, k, row, column, change):
    """Change one entry. A column of None stands for the row's first entry."""

    def spoil(given):
        matrix = given[name][k].tolil()
        place = row, matrix.rows[row][0] if column is None else column
        matrix[place] = change(matrix[place])
        given[name][k] = matrix.tocsr()

    return spoil


def with_matrix(name, k, change):
    def spoil(given):
        given[name][k] = change(given[name][k], given)

    return spoil


def all_but_first(matrix):
    return sp.diags(1.0 * (np.arange(matrix.shape[1]) > 0))


FAULTS = {
    r"d\[1\] must have the rows of mass\[2\].*transposed": with_matrix("d", 1, lambda d, _: d.T),
    r"mass\[1\] must be square": with_matrix("mass", 1, lambda mass, _: mass.tocsr()[1:]),
    "d has 3 and mass has 3": lambda given: given["mass"].pop(),
    r"d\[0\] has entries that are not finite": with_entry("d", 0, 5, None, lambda _: np.nan),
    r"d\[2\] d\[1\] must be zero": with_entry("d", 2, 40, None, lambda entry: -entry),
    r"d\[1\] d\[0\] must be zero": with_entry("d", 0, 90, None, lambda entry: entry * (1 + 1e-6)),
    r"d\[0\] has \d+ entries, but an edge has two ends": with_matrix("d", 0, lambda d, given: given["mass"][1] @ d),
    r"Column 0 of d\[0\] is zero": with_matrix("d", 0, lambda d, _: d @ all_but_first(d)),
    r"mass\[1\] is not symmetric": with_entry("mass", 1, 90, 3, lambda entry: entry + 1e-4),
    r"mass\[2\] must be positive definite.* row 100": with_entry("mass", 2, 100, 100, lambda _: 0),
    r"mass\[0\] is not positive definite": with_matrix("mass", 0, lambda m, _: m - 0.9 * sp.diags(m.diagonal())),
    r"mass\[1\] is not positive definite: it gives": with_matrix(
        "mass", 1, lambda m, _: m - 0.4 * sp.diags(m.diagonal())
    ),
    r"mass\[0\] is not positive definite: it gives": with_matrix(
        "mass", 0, lambda _, given: given["d"][0].T @ given["mass"][1] @ given["d"][0]
    ),
    r"mass\[3\], the last one, must be diagonal": with_matrix(
        "mass", 3, lambda mass, _: mass + 1e-3 * mass.diagonal().min() * sp.diags([1.0, 1.0], [1, -1], mass.shape)
    ),
    "coordinates must have a row for each": lambda given: given.update(coordinates=given["coordinates"][:, :2]),
}


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["scipy", "petsc"])
@pytest.mark.parametrize("message", FAULTS, ids=range(len(FAULTS)))
def test_faults_are_named(comm, kind, message):
    given, _ = library("cube:2", decades=1)
    FAULTS[message](given)
    with pytest.raises(pp.InputError, match=message):
        pp.complex_from_matrices(**(distributed(comm, given) if kind == "petsc" else given))


@pytest.mark.parallel
def test_objects_of_the_wrong_kind_are_named(comm):
    given, _ = library("square:2")
    d, mass, petsc = given["d"], given["mass"], distributed(comm, given)
    shell = PETSc.Mat().createTranspose(petsc["mass"][0])
    for arguments, message in (
        ((d[0], mass), "must be lists"),
        (([d[0], "div"], mass), r"d\[1\] must be a SciPy sparse matrix"),
        (([1j * d[0], d[1]], mass), r"d\[0\] must consist of real numbers"),
        ((d, petsc["mass"]), "all of one kind"),
        ((petsc["d"], [PETSc.Mat(), *petsc["mass"][1:]]), r"mass\[0\] is not assembled"),
        ((petsc["d"], [shell, *petsc["mass"][1:]]), "entries cannot be read"),
    ):
        with pytest.raises(pp.InputError, match=message):
            pp.complex_from_matrices(*arguments)
    with pytest.raises(pp.InputError, match=r"must have shape \(9,\)"):
        pp.complex_from_matrices(d, mass).scatter(0, np.ones(8))


@pytest.mark.parallel
def test_higher_order_matrices_in_a_general_basis_are_refused():
    given, _ = library("square:2", order=2)
    size = given["d"][0].shape[1]
    change = sp.identity(size) + 0.3 * sp.eye(size, k=1) + 0.2 * sp.eye(size, k=2)
    given["d"][0], given["mass"][0] = given["d"][0] @ change, change.T @ given["mass"][0] @ change
    with pytest.raises(pp.InputError, match="lowest order|piecewise constants"):
        pp.complex_from_matrices(given["d"], given["mass"])


@pytest.mark.parallel
def test_a_twisted_complex_is_no_incidence_matrix():
    """Around a hole, entries can satisfy dd = 0 and still fit no scalings."""
    forms = pp.whitney(pp.read_mesh("square-with-hole:4", comm=MPI.COMM_SELF))
    x, y = (forms.positions() - 0.5).T
    grad, div = (own_rows(d) for d in forms.d)
    # Multiply by exp(angle), with the angle continued from the middle of each edge and cell.
    places = [x + 1j * y]
    places += [abs(grad) @ places[0], abs(div) @ abs(grad) @ places[0]]
    for k, d in enumerate((grad, div)):
        d.data *= np.exp(np.angle(places[k][d.indices] / places[k + 1][d.tocoo().row]))
    with pytest.raises(pp.InputError, match="no incidence matrix up to diagonal scalings"):
        pp.complex_from_matrices([grad, div], [own_rows(mass) for mass in forms.mass])


@pytest.mark.parallel
def test_scipy_matrices_that_differ_between_ranks_are_refused(comm):
    given, _ = library(f"square:{2 + comm.rank}")
    assert pp.complex_from_matrices(**given, comm=MPI.COMM_SELF).size(0) == (3 + comm.rank) ** 2
    if comm.size > 1:
        with pytest.raises(pp.InputError, match="other shapes than those of rank 0"):
            pp.complex_from_matrices(**given)


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["baij", "sbaij", "dense", "nest"])
def test_other_petsc_formats_are_read(comm, kind):
    given = distributed(comm, library("square:3", decades=1)[0])
    mass = given["mass"][1]
    mass.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    given["mass"][1] = PETSc.Mat().createNest([[mass]]) if kind == "nest" else mass.convert(kind, PETSc.Mat())
    assert (pp.complex_from_matrices(**given).mass[1] - mass).norm() < 1e-14 * mass.norm()


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore:The complex has no coordinates")
@pytest.mark.parametrize(
    ("source", "essential", "kind", "betti"),
    [
        ("square-with-hole:6", None, "petsc", [1, 1, 0]),
        ("square:1", "boundary", "scipy", [0, 0, 1]),
        ("cube:3", "left,right", "petsc", [0, 1, 0, 0]),
        ("cube:3", "boundary", "without coordinates", [0, 0, 0, 1]),
        ("cube-without-torus:5", None, "scipy", [1, 1, 1, 0]),
    ],
)
def test_solutions_agree_with_a_direct_solve_in_the_library_s_basis(comm, source, essential, kind, betti):
    given, changes = library(source, essential=essential, decades=2)
    d, mass, n = given["d"], given["mass"], len(given["d"])
    if kind == "without coordinates":
        del given["coordinates"]
    forms = pp.complex_from_matrices(**(distributed(comm, given) if kind == "petsc" else given))
    split = pp.decompose(forms)
    assert split.betti == betti
    for k in range(1, n + 1):
        f = mass[k] @ (changes[k].T.power(-1.0) @ np.cos(np.arange(mass[k].shape[0])))
        ours = pp.HodgeLaplace(split, k, tolerance=1e-10).solve(f=forms.scatter(k, f))
        v, u, phi = (comm.bcast(forms.gather(j, x)) for j, x in zip((k - 1, k, k), ours, strict=True))

        harmonic = [comm.bcast(forms.gather(k, h)) for h in pp.harmonic_forms(split, k)]
        h = sp.csr_matrix(np.reshape(harmonic, (betti[k], len(f)))).T
        b, c = mass[k] @ d[k - 1], mass[k] @ h
        a = d[k].T @ mass[k + 1] @ d[k] if k < n else None
        system = sp.bmat([[mass[k - 1], -b.T, None], [b, a, -c], [None, c.T, None]], "csc")
        direct = spsolve(system, np.concatenate([0 * v, f, np.zeros(betti[k])]))
        v_direct, u_direct, amounts = np.split(direct, [len(v), len(v) + len(u)])
        for j, mine, theirs in ((k - 1, v, v_direct), (k, u, u_direct), (k, phi, h @ amounts)):
            assert np.linalg.norm(changes[j] @ (mine - theirs)) <= 1e-7 * np.linalg.norm(changes[j] @ theirs) + 1e-12


@pytest.mark.parametrize(
    ("script", "package", "ranks"),
    [("scikit_fem.py", "skfem", None), ("scikit_fem.py", "skfem", 2), ("dolfinx_vector_laplace.py", "dolfinx", 3)],
)
def test_examples_agree_with_their_library_s_own_solve(run, tmp_path, script, package, ranks):
    if importlib.util.find_spec(package) is None:
        pytest.skip(f"{package} is not installed")
    for name in ("parameters", "options"):  # by its version; a rank waits only 10 s for another's compiler otherwise
        (tmp_path / f"dolfinx_jit_{name}.json").write_text('{"timeout": 250}')
    result = run(["python", EXAMPLES / script], ranks=ranks, timeout=300, env={"XDG_CACHE_HOME": str(tmp_path)})
    assert result.returncode == 0, result.stderr
    differences = [float(number) for number in re.findall(r"relative difference (\S+)", result.stdout)]
    assert len(differences) == 2 and all(difference < 1e-8 for difference in differences)

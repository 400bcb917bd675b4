"""Cavity modes against analytic values, and against a dense solve of the same matrices."""

import numpy as np
import pytest
import scipy.linalg
from commands import poincare
from sample_meshes import sample_mesh

import poincare_petsc as pp
from poincare_petsc.parallel.runtime import MPI

C, MU0 = 299792458, 4e-7 * np.pi
pytestmark = pytest.mark.filterwarnings("ignore:.*along a wavelength")


def spectrum(mesh, **settings):
    """All frequencies but the zeros, by LAPACK. The mesh is on this rank alone."""
    forms = pp.Eigenmodes(mesh, **settings).forms
    values = scipy.linalg.eigvalsh(
        *(matrix.copy().convert("dense").getDenseArray().copy() for matrix in (forms.stiffness[1], forms.mass[1]))
    )
    return np.sqrt(values[values > 1e-11 * values[-1]]) / (2 * np.pi)


def alone(source, **options):
    return pp.read_mesh(source, comm=MPI.COMM_SELF, **options)


def copies(count, **options):
    """Equal squares that do not touch, so that each frequency occurs `count` times."""
    data = alone("square:4").as_data()
    points = np.vstack([data.points + (2 * i, 0) for i in range(count)])
    return pp.make_mesh(points, np.vstack([data.cells + i * len(data.points) for i in range(count)]), **options)


@pytest.mark.parametrize(
    ("source", "settings", "squares"),
    [
        ("square:4", {"order": 3}, [1, 1, 2, 4, 4, 5, 5]),
        ("square:4", {"order": 3, "natural": "top"}, [0.25, 1.25, 2.25, 3.25]),
        ("square:4", {"order": 3, "essential": ()}, [2, 5, 5, 8]),
        (
            "square:4",
            {"order": 3, "natural": "top", "relative_permittivity": [4, 1], "relative_permeability": 2},
            [1 / 32],
        ),
        ("cube:2", {"order": 4}, [2, 2, 2, 3, 3]),
    ],
)
def test_a_box_has_its_known_frequencies(source, settings, squares):
    solver = pp.Eigenmodes(pp.read_mesh(source, length_unit="cm"), **settings)
    assert solver.solve(len(squares)).frequencies == pytest.approx(50 * C * np.sqrt(squares), rel=5e-4)
    assert solver.report["static_modes"] == 0 and 0 < solver.report["residual"] <= solver.tolerance


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("source", "settings", "static"),
    [
        ("square:1", {"order": 2}, 0),
        ("square-with-hole:9", {"relative_permittivity": "1 + 99*(x > 0.5)"}, 1),
        ("square-with-hole:9", {"natural": "boundary", "relative_permeability": "1 + 9*y"}, 1),
        ("cube:4", {"essential": "left, right", "relative_permeability": [1, 2, 3]}, 1),
    ],
)
def test_the_modes_are_the_lowest_of_the_matrices(source, settings, static):
    solver = pp.Eigenmodes(pp.read_mesh(source), **settings)
    modes, forms = solver.solve(4), solver.forms
    assert modes.frequencies == pytest.approx(spectrum(alone(source), **settings)[:4], rel=1e-9)
    assert solver.report["static_modes"] == static and solver.report["frequencies"] == modes.frequencies.tolist()
    assert np.allclose([[u.dot(forms.mass[1] * v) / 2 for u in modes.E] for v in modes.E], np.eye(4))
    assert [forms.norm(2, B) ** 2 / 2 for B in modes.B] == pytest.approx([1] * 4)
    assert solver.report["iterations"] < 250 and solver.report["steps"][0]["preconditioner"] != "Cholesky"


def test_the_fields_obey_faradays_law_and_the_report_has_their_residual():
    solver = pp.Eigenmodes(pp.read_mesh("square:10"), tolerance=1e-3)
    modes, forms = solver.solve(1), solver.forms
    (E,), (B,), omega = modes.E, modes.B, 2 * np.pi * modes.frequencies[0]
    assert (forms.d[1] * E + B * omega).norm() < 1e-12 * omega * B.norm()
    rest = (forms.stiffness[1] * E / omega**2 - forms.mass[1] * E).array / np.sqrt(forms.mass[1].getDiagonal().array)
    assert solver.report["residual"] == pytest.approx(np.linalg.norm(rest) / np.sqrt(2))


@pytest.mark.parallel
@pytest.mark.parametrize("share", [None, 1.0, 1.2])
def test_each_copy_of_a_frequency_is_found(share):
    exact = spectrum(copies(5, comm=MPI.COMM_SELF))
    near = share and share * exact[10]
    wanted = np.sort(exact[np.argsort(np.abs(exact - (near or 0)))[:11]])
    assert pp.Eigenmodes(copies(5)).solve(11, near=near).frequencies == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize("near", [1e-3, 2e7, 1e8, 2.6e8, 7e8])
def test_near_is_by_frequency_and_finds_no_static_field(near):
    mesh = pp.read_mesh("square-with-hole:9")
    exact, solver = spectrum(mesh), pp.Eigenmodes(mesh)
    for count in (1, 5):
        wanted = np.sort(exact[np.argsort(np.abs(exact - near))[:count]])
        assert solver.solve(count, near=near).frequencies == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["quadrilaterals", "solids"])
def test_other_cells(kind):
    exact = spectrum(sample_mesh(kind, refine=1, comm=MPI.COMM_SELF)[0], natural="boundary")
    solver = pp.Eigenmodes(sample_mesh(kind, refine=1)[0], natural="boundary")
    assert solver.solve(2).frequencies == pytest.approx(exact[:2], rel=1e-9)


@pytest.mark.parametrize(
    ("key", "static", "squares"), [("periodic", 1, [1, 4, 4, 4]), ("antiperiodic", 0, [1, 1, 2, 2])]
)
def test_periodic_sides(key, static, squares):
    grid = np.arange(25).reshape(5, 5)
    a, b, c, d = (part.ravel() for part in (grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]))
    points, cells = np.indices((5, 5)).reshape(2, -1).T / 4, np.hstack([[a, b, c], [a, c, d]]).T
    mesh = pp.make_mesh(points, cells, facet_tags={"a": "x < 0.01", "b": "x > 0.99"}, **{key: "a:b"})
    solver = pp.Eigenmodes(mesh, order=3)
    assert solver.solve(4).frequencies == pytest.approx(C / 2 * np.sqrt(squares), rel=5e-4)
    assert solver.report["static_modes"] == static


@pytest.mark.slow
def test_the_iterations_do_not_grow_with_the_mesh():
    for source in ("cube:5", "cube:12"):
        solver = pp.Eigenmodes(pp.read_mesh(source))
        solver.solve(3)
        assert solver.report["iterations"] < 130 and solver.report["steps"][0]["preconditioner"] == "Hiptmair-Xu"


def test_flat_cells():
    data = alone("cube:4").as_data()
    mesh = pp.make_mesh(data.points * (1, 0.7, 0.005), data.cells)
    assert pp.Eigenmodes(mesh).solve(3).frequencies == pytest.approx(spectrum(mesh)[:3], rel=1e-8)


@pytest.mark.parametrize(
    "given",
    [{"eps_type": "krylovschur"}, {"eps_type": "arnoldi"}, {"eps_lobpcg_blocksize": 2}, {"eps_tol": 1e-10}],
    ids=str,
)
def test_options_reach_slepc(options, given):
    mesh = pp.read_mesh("square:7")
    options(**{f"my_{name}": value for name, value in given.items()})
    solver = pp.Eigenmodes(mesh, prefix="my_")
    assert solver.solve(5).frequencies == pytest.approx(spectrum(mesh)[:5], rel=1e-9)
    assert solver.report["residual"] <= given.get("eps_tol", 1e-5)
    assert (solver.report["steps"][0]["preconditioner"] == "Cholesky") == ("eps_type" in given)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("given", "arguments", "error", "cause"),
    [
        ({}, {"count": 0}, pp.InputError, "whole number"),
        ({}, {"count": 98}, pp.InputError, "has 97 modes"),
        ({}, {"near": -1}, pp.InputError, "not negative"),
        ({}, {"near": 1e300}, pp.InputError, "far above"),
        ({"eps_largest_real": None}, {}, pp.InputError, "does not apply"),
        ({"eps_type": "lobpcg"}, {"near": 1e9}, pp.InputError, "only the lowest"),
        ({"eps_max_it": 2}, {}, pp.ConvergenceError, "SLEPc stopped"),
        ({"eps_tol": 1e-17}, {"count": 1, "near": 3e8}, pp.ConvergenceError, "above the tolerance"),
    ],
)
def test_faults_are_named(options, given, arguments, error, cause):
    options(**given)
    with pytest.raises(error, match=cause):
        pp.Eigenmodes(pp.read_mesh("square:7")).solve(**arguments)


def test_a_surface_and_a_body_of_revolution_are_refused():
    for mesh, cause in (
        (sample_mesh("surface")[0], "surface"),
        (pp.read_mesh("square:2", axisymmetric=True), "axisym"),
    ):
        with pytest.raises(pp.InputError, match=cause):
            pp.Eigenmodes(mesh)


def test_warnings():
    with pytest.warns(pp.PoincareWarning, match="not in F/m"):
        pp.Eigenmodes(pp.read_mesh("square:2"), relative_permittivity="eps0")
    with pytest.warns(pp.PoincareWarning, match="along a wavelength"):
        pp.Eigenmodes(pp.read_mesh("square:3")).solve(5)


def test_a_case_gives_frequencies_probes_and_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = 'problem = "eigenmodes"\nmesh = "square:4"\norder = 3\ncount = 1\nnatural = "top"\nprobes.p = [0.3, 0.5]\n'
    (tmp_path / "case.toml").write_text(case)
    report = poincare("solve case.toml --quiet --output modes.vtu --plot modes.png")
    assert report["frequencies"] == pytest.approx([C / 4]) and report["warnings"] == []
    # E = E₀ sin(πy/2) along x, where ε₀ E₀² / 4 = 1 J/m.
    (along, across), B = report["probes"]["p"]["E_1"], report["probes"]["p"]["B_1"]
    assert abs(along) == pytest.approx(C * np.sqrt(2 * MU0), rel=1e-3) and abs(across) < 1e-3 * abs(along)
    assert pytest.approx(along / C, rel=1e-3) == B
    assert b"B_1" in (tmp_path / "modes.vtu").read_bytes()
    modes = pp.Eigenmodes(pp.read_mesh("square:4"), order=3, natural="top").solve(1)
    assert np.allclose(
        modes.fields()["E_1"] / along, np.sin(np.pi / 2 * modes.forms.centres[1:].T) * [2**0.5, 0], atol=0.01
    )
    assert (tmp_path / "modes.png").stat().st_size > 10_000
    (tmp_path / "case.toml").write_text(case + "sections.top = [0, 1]")
    with pytest.raises(pp.InputError, match="Use probes"):
        poincare("solve case.toml --quiet")

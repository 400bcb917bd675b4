"""Harmonic forms with unit periods, their Gram matrices, and cuts."""

import json
from pathlib import Path

import meshio
import numpy as np
import pytest
from complexes import COMPLEXES, voxels
from magnetic_meshes import regions

import poincare_petsc as pp
from poincare_petsc.cli.arguments import parse
from poincare_petsc.cli.job import execute
from poincare_petsc.parallel.matrices import matvec
from poincare_petsc.solvers.harmonic.integer_basis import IntegerBasis
from poincare_petsc.solvers.harmonic.periods import Periods


def basis_of(mesh, k, ground=None, **settings):
    forms = pp.whitney(mesh, **settings)
    return forms, pp.period_basis(pp.decompose(forms), k, ground=ground)


def shell(shape, round_axes, **options):
    """Radii from 1/2 to 1, with the region "inner" below 3/4."""
    return regions(shape, {"inner": lambda r, x: r < 0.75}, round_axes=round_axes, keep=lambda r, x: r > 0.5, **options)


def perforated(dim, thickness, holes):
    """A plate with unit holes in a row, whose centres are (2.5 + 4 i, 2.5). In a thick plate they are cavities."""
    solid = np.ones((4 * holes + 1, 5, thickness)[:dim], dtype=bool)
    solid[(slice(2, None, 4), 2, thickness // 2)[:dim]] = False
    return pp.make_mesh(*voxels(solid))


def assert_whole_and_closed(forms, k, cuts):
    for cut in cuts:
        assert forms.comm.allreduce(int((cut.array != np.rint(cut.array)).sum())) == 0 and cut.norm() > 0
        assert k == forms.dim or matvec(forms.d[k], cut).norm() == 0


@pytest.mark.parallel
@pytest.mark.parametrize(
    "name",
    [
        "the same, essential",
        "one triangle, essential",
        "three pieces",
        "order 2 in 3D",
        "clasped cells",
        "surface of genus 2",
        "another library's",
    ],
)
def test_forms_and_cuts_have_unit_periods(name):
    make, betti = COMPLEXES[name]
    forms = make()
    split = pp.decompose(forms)
    for k, count in enumerate(betti):
        basis, periods = pp.period_basis(split, k), Periods(split, k)
        assert len(basis.forms) == len(basis.cuts) == len(basis.periods) == count
        for vectors in (basis.forms, basis.cuts):
            assert np.reshape([periods.of(u) for u in vectors], (count, count)) == pytest.approx(
                np.eye(count), abs=1e-9
            )
        products = [[u.dot(matvec(forms.mass[k], v)) for v in basis.forms] for u in basis.forms]
        assert basis.gram == pytest.approx(np.reshape(products, (count, count)), abs=1e-9)
        for u in basis.forms:
            harmonic = sum(h.dot(matvec(forms.mass[k], u)) ** 2 for h in pp.harmonic_forms(split, k))
            assert harmonic == pytest.approx(forms.norm(k, u) ** 2, rel=1e-9)
        if isinstance(forms, pp.Forms):
            assert_whole_and_closed(forms, k, basis.cuts)


@pytest.mark.parallel
@pytest.mark.parametrize("scale", [1e-6, 1e3])
def test_annulus_of_two_materials(scale):
    mesh, weights = shell((32, 32), 2, scale=scale), {1: {"inner": 5, "air": 2}}
    logs = np.log([1.5, 4 / 3]) / (2 * np.pi)
    _, radial = basis_of(mesh, 1, order=2, coefficients=weights)
    assert radial.gram[0, 0] == pytest.approx(logs @ [5, 2], rel=3e-3)
    _, plates = basis_of(mesh, 1, order=2, coefficients=weights, essential="boundary")
    assert plates.gram[0, 0] == pytest.approx(1 / (logs @ [1 / 5, 1 / 2]), rel=3e-3)
    for basis, kind in ((radial, "terminal"), (plates, "electrode")):
        radii = [np.linalg.norm(label["place"]) / scale for label in basis.periods + basis.grounds]
        assert radii == pytest.approx([0.5, 1], rel=0.01) and basis.periods[0]["kind"] == kind


def test_concentric_spheres_enclose_their_capacitance_and_converge():
    exact = 4 * np.pi / ((2 - 4 / 3) / 3 + (4 / 3 - 1))
    errors = []
    for n in (8, 16):
        mesh = shell((n, n, n), 3)
        above = basis_of(mesh, 1, essential="boundary", coefficients={1: {"inner": 3, "air": 1}})[1].gram[0, 0]
        below = 1 / basis_of(mesh, 2, coefficients={2: {"inner": 1 / 3, "air": 1}})[1].gram[0, 0]
        assert below < above
        errors.append(np.abs(np.array([above, below]) / exact - 1))
    assert (errors[1] < 0.03).all() and (errors[1] < errors[0] / 3).all()


def test_inductance_of_a_coaxial_line():
    _, basis = basis_of(shell((16, 16, 1), 2), 1, coefficients={1: "mu0"}, order=2)
    assert basis.gram[0, 0] == pytest.approx(2e-7 * np.log(2) * 2, rel=5e-3)
    assert basis.periods[0]["kind"] == "cycle" and basis.grounds == []


@pytest.mark.parallel
@pytest.mark.parametrize(("source", "order"), [("cube-without-torus:6", 1), ("square-with-hole:6", 2)])
def test_each_electrode_has_potential_one_and_the_others_zero(source, order):
    mesh, names = pp.read_mesh(source), ["left", "right", "hole"]
    forms, basis = basis_of(mesh, 1, ground="left", essential=names, order=order)
    electrodes = [label["tags"] for label in basis.periods + basis.grounds if label["kind"] == "electrode"]
    assert electrodes == [["right"], ["hole"], ["left"]]
    free = pp.whitney(mesh, order=order)
    for form, own in zip(basis.forms, names[1:], strict=False):
        potential = pp.potential(pp.decompose(free), 1, free.layouts[1].vector(forms.local(1, form)), tolerance=1e-9)
        values, levels = free.local(0, potential)[free.element.whitney_unknowns(0)], {}
        for name in names:
            levels[name] = np.concatenate(mesh.comm.allgather(values[mesh.closure(mesh.facets_in(name))[0]]))
        for name in names:
            assert levels[name] - levels["left"][0] == pytest.approx(float(name == own), abs=1e-9)


@pytest.mark.parallel
def test_tags_that_touch_are_one_electrode_and_a_hole_keeps_its_own_period():
    _, basis = basis_of(pp.read_mesh("cube:2"), 1, ground="right", essential="left,right")
    assert basis.gram == pytest.approx(1) and basis.periods[0]["place"][0] == 0
    for n in (3, 4, 5):
        assert basis_of(pp.read_mesh(f"square:{n}"), 1, essential="left,right")[1].grounds[0]["tags"] == ["right"]
    mesh = pp.read_mesh("square-with-hole:6")
    _, basis = basis_of(mesh, 1, essential="left,top,hole")
    assert [label["tags"] for label in basis.periods + basis.grounds] == [["hole"], ["left", "top"]]
    _, basis = basis_of(mesh, 1, essential="left,right")
    assert [(label["kind"], label["tags"]) for label in basis.periods] == [
        ("electrode", ["left"]),
        ("terminal", ["hole"]),
    ]


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("dim", "thickness", "k"), [(2, 1, 1), (3, 3, 2), (3, 1, 1)], ids=["holes", "cavities", "tunnels"]
)
@pytest.mark.parametrize("trees", ["primal", "dual"])
def test_each_form_belongs_to_the_hole_at_its_place(dim, thickness, k, trees):
    forms = pp.whitney(perforated(dim, thickness, 4), coefficients={k: "1 + 1e4 * (abs(x - 8) < 4)"})
    split = pp.decompose(forms, trees=trees)
    periods = Periods(split, k)
    for j, label in enumerate(periods.labels):
        centre = np.array([2.5 + 4 * (label["place"][0] // 4), 2.5, 1.5])
        assert np.abs(label["place"][:2] - centre[:2]).max() < 1.5

        def source(x, c=centre):
            r = x - c[:dim, None]
            if k == dim - 1:
                return r / np.linalg.norm(r, axis=0) ** dim / (2 * np.pi * k)
            return np.array([-r[1], r[0], 0 * r[2]]) / (r[:2] ** 2).sum(axis=0) / (2 * np.pi)

        values = periods.of(forms.interpolate(k, source))
        assert (values if k == dim - 1 else np.abs(values)) == pytest.approx(np.eye(4)[j], abs=0.15)


@pytest.mark.parallel
@pytest.mark.parametrize("factor", [1 / 2, 2 / 3])
def test_cuts_are_whole_when_the_cocycles_are_not(factor):
    forms = pp.whitney(pp.read_mesh("cube-without-torus:5"))
    split = pp.decompose(forms)
    split.cocycles[1].scale(factor)
    assert_whole_and_closed(forms, 1, Periods(split, 1).cuts())
    split.cocycles[1].scale(np.pi * 1e-7)
    with pytest.raises(pp.ConvergenceError, match="no whole cuts"):
        Periods(split, 1)


def test_lattice_keeps_all_whole_classes_and_needs_no_unit_pivot():
    lattice, fractions = IntegerBasis(3), np.array([1 / 2, 2 / 3, 1 / 6])
    assert lattice.restrict(fractions)
    assert abs(np.linalg.det(lattice.forms)) == pytest.approx(6)
    assert lattice.forms @ fractions == pytest.approx(np.rint(lattice.forms @ fractions))
    form = np.array([6, 10, 15]) @ lattice.forms
    assert lattice.fix_form(2 * form) is None
    assert lattice.forms[lattice.fix_form(form)] == pytest.approx(form)
    assert lattice.forms @ lattice.cycles.T == pytest.approx(np.eye(3), abs=1e-9)
    assert abs(np.linalg.det(lattice.forms)) == pytest.approx(6)


@pytest.fixture
def harmonic(shared_path, monkeypatch, comm):
    monkeypatch.chdir(shared_path)

    def run_harmonic(*words):
        execute(parse(["harmonic", *words, "--json", "report.json"])[0])
        return json.loads(comm.bcast(Path("report.json").read_text()))

    return run_harmonic


@pytest.mark.parallel
@pytest.mark.parametrize("weight", ["where(x <= 0.5, 4, 4)", "all=4"])
def test_command_reports_a_conductance(harmonic, weight):
    words = ["cube:2", "--degree", "1", "--essential", "left,right", "--basis", "periods", "--ground", "left"]
    report = harmonic(*words, "--coefficient", weight, "--output", "plates.vtu")
    assert report["gram"] == [[pytest.approx(4)]]
    assert (report["periods"][0]["tags"], report["grounds"][0]["tags"]) == (["right"], ["left"])
    assert np.allclose(meshio.read("plates.vtu").cell_data["harmonic_1"][0], [1, 0, 0])


@pytest.mark.parametrize(("degree", "cells"), [("1", "line"), ("2", "triangle")])
def test_command_writes_and_draws_cuts(harmonic, degree, cells):
    report = harmonic(
        "cube-without-torus:5", "--degree", degree, "--basis", "cuts", "--output", "c.vtu", "--plot", "c.png"
    )
    written = meshio.read("c.vtu")
    assert written.cells[0].type == cells and set(np.abs(written.cell_data["cut_1"][0])) == {1}
    assert len(report["periods"]) == 1 and Path("c.png").stat().st_size > 10_000


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--basis periods --ground top", "not on an electrode or terminal"),
        ("--basis cuts --ground lift", "Did you mean 'left'"),
        ("--ground left", "needs --basis"),
        ("--coefficient 1 --coefficient all=2", "each must be TAG=VALUE"),
        ("--coefficient all=1 --coefficient all=2", "twice"),
        ("--coefficient 0", "positive"),
    ],
)
def test_bad_flags_are_refused(harmonic, flags, message):
    with pytest.raises(pp.InputError, match=message):
        harmonic("cube:2", "--degree", "1", "--essential", "left,right", *flags.split())

"""Fractures together with leakage, wells and time."""

import numpy as np
import polytopal_meshes as polytopes
import pytest
from darcy_helpers import lattice, pressures

import poincare_petsc as pp

pytestmark = pytest.mark.parallel

TAGS = {"left": "nx < -0.9", "right": "nx > 0.9", "along": "abs(y - 0.5) < 1e-9", "across": "abs(x - 0.5) < 1e-9"}
ALONG = {"along": {"aperture": 0.1, "permeability": 1}}


def solved(arrays, fractures, **data):
    darcy = pp.Darcy(pp.make_mesh(*arrays, facet_tags=TAGS), fractures=fractures, **{"permeability": 1} | data)
    v, p = darcy.solve()
    assert darcy.report["mass_error"] < 1e-12
    return darcy, v, p


@pytest.mark.parametrize("arrays", [lattice(2, 4), lattice(3, 2), polytopes.boxes(3, 2)], ids=["2D", "3D", "hexahedra"])
def test_an_end_leaks_as_the_boundary_does(arrays):
    """With the rock's permeability, the fracture only adds its aperture to the cross-section."""
    darcy, v, p = solved(
        arrays, ALONG, pressure={"left": 1}, leakage={"right": {"pressure": "x - 3", "conductance": 2}}
    )
    assert darcy.report["boundary_flux"] == pytest.approx({"left": -2.2, "right": 2.2})
    assert darcy.outflow(v, "right") == pytest.approx(2.2)
    assert np.allclose(pressures(darcy, p), 1 - 2 * darcy.forms.centres[0])


def test_leakage_in_cells_sets_the_level_of_the_fractures():
    darcy, *_ = solved(lattice(2, 2), ALONG, leakage={"all": {"pressure": 5, "conductance": 2}}, source=4)
    assert darcy.report["fractures"]["along"]["mean_pressure"] == pytest.approx(7)


@pytest.mark.parametrize(("permeability", "image"), [(1e-9, -1), (1e9, 1)])
def test_a_fracture_mirrors_a_well(permeability, image):
    """A barrier acts as a well of the same sign would behind it, and a drain as one of the other sign."""
    logs = [f"log((x - {x})^2 + (y - 0.47)^2)" for x in (0.27, 0.73)]
    darcy, *_ = solved(
        polytopes.boxes(2, 20),
        {"across": {"aperture": 0.01, "permeability": permeability}},
        pressure={"boundary": f"where(x < 0.5, -({logs[0]} - ({image}) * {logs[1]}) / (4*pi), 0)"},
        wells={"well": {"at": [0.27, 0.47], "radius": 1e-3, "rate": 1}},
    )
    assert darcy.report["wells"]["well"]["pressure"] == pytest.approx(-np.log(1e-3 / 0.46**image) / (2 * np.pi), 3e-3)
    assert darcy.report["boundary_flux"]["boundary"] == pytest.approx(1)


def test_wells_on_two_sides_of_a_fault_in_a_closed_part():
    wells = {name: {"at": [x, 0.55], "radius": 1e-3, "rate": 5 - 10 * x} for name, x in (("in", 0.1), ("out", 0.9))}
    darcy, *_ = solved(polytopes.boxes(2, 6), {"across": {"aperture": 1e-3, "permeability": 1e-9}}, wells=wells)
    assert darcy.report["wells"]["in"]["pressure"] == pytest.approx(2e6, 1e-5)
    assert abs(darcy.report["fractures"]["across"]["mean_pressure"]) < 1e-3


def test_a_tank_empties_through_a_fault():
    """The left half is a tank of the storage ½ behind a resistance of 2, and the right one follows its boundary."""
    table = {"across": {"aperture": 1e-3, "permeability": 5e-4}}
    data = {"storage": 1, "initial_pressure": "where(x < 0.5, 1, 0)", "times": [0.5, 1], "time_tolerance": 1e-4}
    darcy, *_ = solved(lattice(2, 2), table, permeability=1e5, pressure={"right": 0}, **data)
    for entry in darcy.report["history"]:
        assert entry["fractures"]["across"]["mean_pressure"] == pytest.approx(np.exp(-entry["time"]) / 2, 1e-3)


def test_the_volumes_through_the_ends_balance_what_is_stored():
    table, leakage = {"along": {"aperture": 0.1, "permeability": 50}}, {"right": {"pressure": "t", "conductance": 3}}
    report = solved(lattice(2, 2), table, flux={"left": "-2*t"}, leakage=leakage, storage=2, times=[1])[0].report
    assert report["boundary_volume"]["left"] == pytest.approx(-1.1, 1e-3)
    assert report["stored"] == pytest.approx(2 * report["mean_pressure"])
    assert report["stored"] == pytest.approx(-sum(report["boundary_volume"].values()), 1e-12)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"leakage": {"along": {"pressure": 0, "conductance": 1}}}, "leakage.along and fractures.along"),
        ({"leakage": {"all": {"pressure": 0, "conductance": 1}}, "bounds": True}, "no guaranteed bounds"),
        ({"wells": {"w": {"at": [0.3, 0.4], "radius": 1e-3, "pressure": 1}}}, "w passes cell .* touches a fracture"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(pp.InputError, match=message):
        solved(lattice(2, 4), ALONG, **data)

"""Forces and torques, against closed forms and against the change of the energy."""

from dataclasses import replace

import numpy as np
import pytest
from magnetic_meshes import MU0, STEEL, regions
from periodic_meshes import box

import poincare_petsc as pp
from poincare_petsc.mesh.mesh import Mesh


def block(*centre, half=1 / 8):
    return lambda r, x: (np.abs(x.T - centre) < half).all(axis=1)


@pytest.mark.parallel
@pytest.mark.parametrize("boxes", [False, True])
@pytest.mark.parametrize(("dim", "order", "error"), [(2, 1, 0.02), (2, 3, 1e-3), (3, 1, 0.05)])
def test_a_magnet_in_an_applied_field_feels_the_torque_of_its_moment(dim, order, error, boxes):
    mesh = regions((16, 16) if dim == 2 else (8, 8, 8), {"magnet": lambda r, x: r < 1 / 4}, boxes=boxes)
    solver = pp.Magnetostatics(mesh, natural="boundary", forces="magnet", order=order)
    field = solver.solve(remanence={"magnet": [1.2, 0, 0][:dim]}, tangential_h={"boundary": [0, 3e4, 4e4][:dim]})
    torque = 0.5**dim * np.cross([1.2, 0, 0], [0, 3e4, 4e4])
    assert field.torques["magnet"] == pytest.approx(torque if dim == 3 else torque[2], rel=error, abs=1e-2)
    assert field.forces["magnet"] == pytest.approx(np.zeros(dim), abs=1e-2)


@pytest.mark.parallel
@pytest.mark.parametrize("permeability", [1, 1.002])
def test_a_wire_in_a_field_by_lorentz_and_by_maxwell(permeability):
    """The wire lies in a wider current, and its field is far too weak to count."""
    mesh = regions((8, 8), {"wire": block(3 / 8, -1 / 8)})
    solver = pp.Magnetostatics(
        mesh, relative_permeability={"wire": permeability, "air": 1}, natural="boundary", forces="wire", order=2
    )
    fields = [
        solver.solve(current_density=J, tangential_h={"boundary": [f"1000 - {J / 2}*y", f"{J / 2}*x"]}) for J in (8, -8)
    ]
    force = 8 / 16 * 1000 * MU0
    assert (fields[0].forces["wire"] - fields[1].forces["wire"]) / 2 == pytest.approx([0, force], abs=0.01 * force)
    assert (fields[0].torques["wire"] - fields[1].torques["wire"]) / 2 == pytest.approx(3 / 8 * force, rel=0.01)


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "order"), [(2, 1), (2, 2), (3, 1)])
def test_the_force_on_saturated_iron_is_the_change_of_the_coenergy(dim, order):
    centre = np.array([3 / 8, 1 / 8, -1 / 8])[:dim]
    mesh = regions((8,) * dim, {"iron": block(*centre), "wire": lambda r, x: block(-3 / 8, -1 / 8)(r, x[:2])})
    data, coil = mesh.as_data(), {"wire": {"stranded": False} if dim == 3 else {}}
    on_iron = (np.abs(data.points - centre) < 0.13).all(axis=1, keepdims=True)

    def solved(motion):
        moved = Mesh(mesh.comm, replace(data, points=data.points + on_iron * motion))
        settings = {"bh_curve": {"iron": STEEL}, "coils": coil, "forces": "iron", "tolerance": 1e-11}
        field = pp.Magnetostatics(moved, order=order, **settings).solve(currents={"wire": 4e6})
        return field, 4e6 * field.flux_linkage["wire"] - field.energy

    field, shift = solved(0)[0], 1e-5 * np.array([2, -1, 3])[:dim]
    assert field.forces["iron"] @ shift == pytest.approx((solved(shift)[1] - solved(-shift)[1]) / 2, rel=1e-4)


@pytest.mark.parallel
@pytest.mark.parametrize("options", [{}, {"periodic": "left:right"}])
def test_a_part_that_the_boundary_cuts_has_the_stress_on_its_face(options):
    mesh = box((4, 4), cell_tags={"iron": "y < 0.5"}, **options)
    sides = "front,back" if options else "boundary"
    solver = pp.Magnetostatics(mesh, bh_curve={"iron": STEEL}, natural=sides, forces="iron")
    field, pressure = solver.solve(tangential_h={"boundary": [500, 0]}), MU0 * 500**2 / 2
    assert field.forces["iron"] == pytest.approx([0, -pressure], abs=1e-3 * pressure)
    assert field.torques["iron"] == pytest.approx(-pressure / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("part", "options", "message"),
    [
        ("y < 0.25", {}, "touches other iron"),
        ("y < 2", {}, "no air around it"),
        ("(x < 0.25) * (y < 0.5)", {"periodic": "left:right"}, "ends on a periodic side"),
    ],
)
def test_a_part_without_air_has_no_force(part, options, message):
    mesh = box((4, 4), cell_tags={"part": part}, **options)
    iron = part if options else "y < 0.5"
    solver = pp.Magnetostatics(mesh, relative_permeability=f"1 + 99*({iron})", natural="front", forces="part")
    with pytest.warns(pp.PoincareWarning, match=message):
        field = solver.solve(current_density=1)
    assert np.isnan(field.forces["part"]).all() and np.isnan(field.torques["part"])
    with pytest.raises(pp.InputError, match="Did you mean 'part'"):
        pp.Magnetostatics(mesh, forces="prat")

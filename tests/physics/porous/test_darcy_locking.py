"""The warning of locking appears where anisotropy spoils the flow, and only there."""

import warnings

import polytopal_meshes as polytopes
import pytest
from darcy_helpers import lattice, tagged, tilted, warns

import poincare_petsc as pp

pytestmark = pytest.mark.parallel
ACROSS = {"left": 1, "right": 0}
ROUGH = "exp(3 * sin(40 * x) * sin(37 * y))"


def outflow(mesh, permeability, pressure=ACROSS, **more):
    darcy = pp.Darcy(mesh, permeability=permeability, pressure=pressure, **more)
    return darcy.outflow(darcy.solve_flux(), "right")


@pytest.mark.parametrize("kind", ["square:12", "cube:4", "hexahedra"])
@pytest.mark.parametrize("viscosity", [1, 1e20])
def test_a_locked_flow_draws_a_warning(kind, viscosity):
    mesh = pp.read_mesh(kind) if ":" in kind else tagged(*polytopes.boxes(3, 4))
    with warns(mesh, r"elements lock.*1e\+06.*Align the cells.*order"):
        assert outflow(mesh, tilted(mesh.dim, 1e6), viscosity=viscosity) * viscosity < 0.05


def test_a_higher_order_is_a_remedy():
    mesh = pp.read_mesh("square:24")
    with warns(mesh, "set order = 2"):
        locked = outflow(mesh, tilted(2, 1e3))
    with warnings.catch_warnings():
        warnings.simplefilter("error", pp.PoincareWarning)
        assert locked < 0.15 < 0.32 < outflow(mesh, tilted(2, 1e3), order=3)


@pytest.mark.filterwarnings("error::poincare_petsc.PoincareWarning")
def test_sound_flows_draw_no_warning():
    mesh = pp.read_mesh("square:12")
    assert outflow(mesh, tilted(2, 10)) > 0.5
    assert outflow(mesh, [1, 1e-6]) == pytest.approx(1)  # a constant flux is exact on any mesh
    assert outflow(mesh, tilted(2, 1e6), {"left": 0}) == 0
    for aligned in (tagged(*lattice(2, 12)), tagged(*polytopes.boxes(2, 12))):
        assert outflow(aligned, [ROUGH, f"1e-4 * {ROUGH}"], {"left": 1, "right": 0}, source="y") > 0.5

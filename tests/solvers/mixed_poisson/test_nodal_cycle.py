"""The preconditioner of the multipliers: its nodes, its symmetry, and what takes its place."""

import numpy as np
import polytopal_meshes as polytopes
import pytest
from darcy_helpers import lattice, tagged, tilted

import poincare_petsc as pp
from poincare_petsc.linalg.operators import noise
from poincare_petsc.linalg.preconditioners import applied
from poincare_petsc.solvers.mixed_poisson.facet_matrix import FacetMatrix
from poincare_petsc.solvers.mixed_poisson.hybridisation import Hybridisation
from poincare_petsc.solvers.mixed_poisson.multipliers import cheapest_cycle
from poincare_petsc.solvers.mixed_poisson.nodal_cycle import Nodes

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("ignore:The elements lock")]
ACROSS = {"left": 1, "right": 0}
QUARTERS = "where((x - 0.5) * (y - 0.5) > 0, 1, 1e6)"


@pytest.mark.parametrize(
    ("resistance", "walls", "count"), [("1 + x", None, 9), (QUARTERS, None, 10), ("1 + x", "wall", 12)]
)
def test_a_vertex_has_a_node_for_each_body_around_it(resistance, walls, count):
    mesh = tagged(*lattice(2, 4), wall=(0, 0.5))
    forms = pp.whitney(mesh, essential=walls, coefficients={1: resistance})
    assert Nodes(forms, FacetMatrix(Hybridisation(forms, np.zeros(0, int)))).starts[-1] == count


@pytest.mark.parametrize(("source", "order"), [("square:6", 1), ("cube:3", 1), ("square:4", 2)])
def test_the_cycle_is_symmetric_and_its_operator_is_the_assembled_one(source, order):
    mesh = pp.read_mesh(source)
    system = Hybridisation(pp.whitney(mesh, order=order, coefficients={mesh.dim - 1: QUARTERS}), np.zeros(0, int))
    cycle = cheapest_cycle(system, "")[0]
    f, g = (noise(mesh.comm, system.layout.keys() + shift) for shift in (0, 10**6))
    assert applied(cycle, f).dot(g) == pytest.approx(applied(cycle, g).dot(f), rel=1e-8)
    assert (cycle.getOperators()[0] * f - system.matrix * f).norm() < 1e-12 * (system.matrix * f).norm()


def solved(mesh, permeability, **more):
    darcy = pp.Darcy(mesh, permeability=permeability, pressure=ACROSS, **more)
    darcy.solve()
    assert darcy.report["route"] == "hybrid"
    return darcy.report["steps"][-1]["preconditioner"], darcy.report["iterations"], darcy.report["boundary_flux"]


@pytest.mark.parametrize("kind", ["triangles", "tetrahedra", "hexahedra", "order 2"])
def test_anisotropy_brings_a_stronger_method_and_converges_without_one(kind, options):
    sources = {"triangles": "square:16", "tetrahedra": "cube:4", "order 2": "square:8"}
    mesh = pp.read_mesh(sources[kind]) if kind in sources else tagged(*polytopes.distorted(3, 6))
    order, first = 2 if kind == "order 2" else 1, "nodal multigrid" if kind in sources else "multigrid"
    assert solved(mesh, "1 + x", order=order)[0] == first
    assert solved(mesh, tilted(mesh.dim, 1e6), order=order)[1] < 100
    method, few, flux = solved(mesh, tilted(mesh.dim, 1e4), order=order)
    options(escalation="none")
    plain, many, same = solved(mesh, tilted(mesh.dim, 1e4), order=order)
    assert method != plain == first and few < many and same == pytest.approx(flux, rel=1e-6)


def test_rock_that_changes_from_cell_to_cell_gets_multigrid_on_the_facets():
    mesh = pp.read_mesh("cube:8")
    method, iterations, _ = solved(mesh, 10 ** (6 * noise(mesh.comm, mesh.cell_ids).array))
    assert method == "multigrid" and iterations < 25


@pytest.mark.parametrize(
    ("option", "method"), [({"hybrid_pc_type": "jacobi"}, "jacobi"), ({"amg_pc_type": "jacobi"}, "nodal multigrid")]
)
def test_a_preconditioner_from_options_stays(option, method, options):
    options(**option)
    found, iterations, _ = solved(pp.read_mesh("square:8"), tilted(2, 1e4))
    assert found == method and iterations > 40

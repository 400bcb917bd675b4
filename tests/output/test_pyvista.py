"""`to_pyvista` gives the whole mesh and its fields, on rank 0."""

import sys

import numpy as np
import pytest
from product_meshes import grid
from round_meshes import ball
from sample_meshes import KINDS, by_cell, sample_mesh

import poincare_petsc as pp

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("kind", KINDS)
def test_cells_and_fields_are_in_the_order_of_the_source(comm, kind):
    mesh, _ = sample_mesh(kind)
    forms = pp.whitney(mesh)
    found = pp.to_pyvista(forms, u=forms.interpolate(0, "x - 2*y"), size=forms.volumes)
    sizes = by_cell(mesh, forms.volumes)
    if comm.rank > 0:
        assert found is None
        return
    assert (found.n_points, found.n_cells) == (mesh.counts[0], mesh.counts[-1])
    assert np.allclose(found.point_data["u"], found.points @ [1, -2, 0]) and np.allclose(found["size"], sizes)
    assert np.allclose(np.abs(found.compute_cell_sizes()["Volume" if mesh.dim == 3 else "Area"]), sizes)


def test_polynomials_survive_between_the_nodes(comm):
    import pyvista

    forms = pp.whitney(pp.make_mesh(*grid("hexahedra", 1)), order=2)
    found = pp.to_pyvista(forms, u=forms.interpolate(0, "x*y*z + y*y"))
    if comm.rank == 0:
        assert pyvista.PolyData([[0.2, 0.6, 0.3]]).sample(found)["u"] == pytest.approx(0.396)


def test_curved_cells_keep_their_nodes(comm):
    forms = pp.whitney(ball(3, 0), order=2)
    found = pp.to_pyvista(forms, u=forms.interpolate(0, "x + y"))
    if comm.rank == 0:
        assert np.isclose(np.linalg.norm(found.points, axis=1), 1).sum() == 8 * 6
        assert np.allclose(found["u"], found.points @ [1, 1, 0])


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvista", None)
    with pytest.raises(pp.InputError, match=r"poincare-petsc\[pyvista\]"):
        pp.to_pyvista(pp.whitney(pp.read_mesh("square:1")))

"""Files, pictures and probes of higher order on quadrilaterals, prisms and hexahedra."""

import warnings

import numpy as np
import product_meshes as meshes
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import poincare_petsc as pp
from poincare_petsc.output.field_values import Form
from poincare_petsc.output.pictures.pieces import pieces_of
from poincare_petsc.parallel.runtime import MPI

CUBIC = "x*x*y - y^3 + x*z*z"


def cubic(x):
    return x[0] ** 2 * x[1] - x[1] ** 3 + (x[0] * x[2] ** 2 if len(x) > 2 else 0)


def tagged_forms(kind, order, comm=None):
    return pp.whitney(pp.make_mesh(*meshes.rough(kind), facet_tags={"wall": "x < 1e-9"}, comm=comm), order=order)


@pytest.mark.parametrize(("kind", "order"), [("plane", 3), ("stepped", 3), ("stepped", 4)])
def test_vtk_interpolates_what_was_written(tmp_path, kind, order):
    forms = tagged_forms(kind, order, MPI.COMM_SELF)
    pp.write(tmp_path / "u.vtu", forms, u=forms.interpolate(0, CUBIC))
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "u.vtu"))
    reader.Update()
    grid = reader.GetOutput()
    values = vtk_to_numpy(grid.GetPointData().GetArray("u"))
    assert grid.GetNumberOfCells() == forms.mesh.counts[-1]
    for number in range(grid.GetNumberOfCells()):
        cell, x = grid.GetCell(number), [0.0] * 3
        weights = [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(reference(0), [0.13, 0.29, 0.41 * (forms.dim - 2)], x, weights)
        nodes = [cell.GetPointId(i) for i in range(len(weights))]
        assert values[nodes] @ weights == pytest.approx(cubic(x), abs=1e-12)


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["plane", "stepped"])
@pytest.mark.parametrize(("suffix", "steps"), [("vtu", 1), ("xdmf", 3)])
def test_a_file_reads_back_as_one_piece_with_its_tags(tmp_path, kind, suffix, steps):
    forms = tagged_forms(kind, 3)
    mesh, n, path = forms.mesh, forms.dim, forms.comm.bcast(tmp_path) / f"u.{suffix}"
    pp.write(path, forms, u=forms.interpolate(0, CUBIC), v=forms.interpolate(1, [1, 2, 3][:n]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # on straightening, and on the values between the vertices
        again = pp.read_mesh(path)

    def facets(mesh, tag):
        return mesh.comm.allreduce(int(mesh.facets_in(tag)[: mesh.entities[-2].owned].sum()))

    assert again.counts[-1] == steps**n * mesh.counts[-1]
    assert [facets(again, tag) for tag in ("wall", "boundary")] == [
        steps ** (n - 1) * facets(mesh, tag) for tag in ("wall", "boundary")
    ]
    assert not again.points[again.closure(again.facets_in("wall"))[0], 0].round(12).any()
    assert np.allclose(again.point_data["u"], cubic(again.points.T))
    assert np.allclose(again.point_data["v"][:, :n], [1, 2, 3][:n])


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["plane", "swept"])
def test_the_pieces_of_a_picture_fill_the_cells(kind):
    forms = pp.whitney(pp.make_mesh(*meshes.scrambled(meshes.grid(kind, 2))), order=3)
    n, pieces = forms.dim, pieces_of(forms, Form(0, forms.interpolate(0, CUBIC)))
    volumes = np.linalg.det(pieces.corners[:, 1:] - pieces.corners[:, :1]) / (2, 6)[n - 2]
    assert (volumes > 0).all()
    assert forms.comm.allreduce(volumes.sum()) == pytest.approx(1)
    assert np.allclose(pieces.values[:, :, 0].T, cubic(pieces.corners.T))
    if n == 3:
        assert forms.comm.allreduce(pieces.outer.sum()) == 6 * 2 * (2 * 9) ** 2


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["plane", "swept"])
@pytest.mark.parametrize("curved", [False, True])
def test_probes_find_their_points(kind, curved):
    mesh = meshes.quadratic(meshes.rough(kind), meshes.smooth_map) if curved else meshes.rough(kind)
    forms = pp.whitney(pp.make_mesh(*mesh, curved=curved), order=2)
    points = np.vstack([np.random.default_rng(0).random((200, forms.dim)), mesh[0][:9]])
    found = pp.Probes(forms.mesh, {"all": points}).values(forms, u=forms.interpolate(0, "x - 2*y"))
    assert np.allclose(found["all"]["u"], points[:, 0] - 2 * points[:, 1], rtol=0, atol=1e-12)
    with pytest.raises(pp.InputError, match="outside"):
        pp.Probes(forms.mesh, {"far": [1.01] + [0.5] * (forms.dim - 1)})

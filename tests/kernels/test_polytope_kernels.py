"""The compiled geometry and inner products of virtual elements, against closed forms and their definitions."""

import functools

import numpy as np
import polytopal_meshes as shapes
import pytest

import poincare_petsc as pp
from poincare_petsc.elements.virtual.geometry import Geometry
from poincare_petsc.elements.virtual.projection import project
from poincare_petsc.kernels import virtual
from poincare_petsc.parallel.runtime import MPI


def geometry_of(points, cells):
    mesh = pp.make_mesh(points, cells, comm=MPI.COMM_SELF)
    cells = np.arange(mesh.counts[-1])
    return Geometry(mesh, cells), cells


def random_cells(tensors, warp=0.1):
    """Primal and dual vectors with a G near the identity, and tensors."""
    rng = np.random.default_rng(0)
    primal, factors = rng.normal(size=(20, 7, 3)) * [1, 3, 0.2], rng.normal(size=(tensors, 3, 3))
    dual = np.linalg.pinv(primal).swapaxes(1, 2) * (1 + warp * rng.normal(size=primal.shape))
    dual[:, 0] *= 1e-3
    return primal, np.ascontiguousarray(dual), factors @ factors.swapaxes(1, 2) + np.eye(3) / 10


@pytest.mark.parametrize("dim", [2, 3])
def test_moments_of_a_u_and_the_block_in_it(dim):
    geometry, cells = geometry_of(*shapes.nonconvex(dim, 1))
    squares = (np.indices((5, 5)).reshape(2, -1) + 0.5) / 5
    in_block = (np.abs(squares[0] - 0.5) < 0.3) & (squares[1] > 0.2)
    centres = geometry.placed(dim, cells, geometry.centre[dim][:, :, None])[:2, :, 0]
    for cell, source in enumerate(geometry.mesh.cell_ids):
        inside, covariance = squares[:, in_block == source], np.diag([0, 0, (dim - 2) / 12])
        covariance[:2, :2] = np.cov(inside, bias=True) + np.eye(2) / 300
        assert geometry.measure[dim][cell] == pytest.approx(inside.shape[1] / 25)
        assert centres[:, cell] == pytest.approx(inside.mean(axis=1))
        assert geometry.covariances(cells)[cell] == pytest.approx(covariance)


def test_a_cone_stays_inside_a_cell_that_its_centroid_sees():
    dart = np.array([(0, 0), (4, 0), (4, 4), (2, 3), (0, 4)], dtype=float)
    for turn in range(5):
        for mesh in (dart, [[0, 1, 2, 3, 4]]), shapes.extruded(dart, [[0, 1, 2, 3, 4]], 1):
            geometry, cells = geometry_of(mesh[0] @ np.roll(np.eye(len(mesh[0].T)), turn, 0), mesh[1])
            n = geometry.mesh.dim
            assert geometry.volumes(n, cells, geometry.pieces(n, cells)).min() > 0
        dart = np.roll(dart, 1, axis=0)


def test_a_warped_face_bounds_the_volume_of_a_bilinear_one():
    points, cells = shapes.boxes(3, 1)
    points[-1, 2] += 0.4
    geometry, _ = geometry_of(points, cells)
    assert geometry.measure[3] == pytest.approx([1.1])
    assert geometry.warped.sum() == 1


def test_a_rectangle_has_the_bilinear_mass_matrix():
    points, cells = shapes.boxes(2, 1)
    geometry, cells = geometry_of(points * [2, 3], cells)
    projection = project(geometry, 2, 0, cells)
    x = geometry.mesh.points[projection.unknowns[0]]
    expected = 6 * np.where(x[:, None] == x, 1 / 3, 1 / 6).prod(axis=2)
    assert projection.scalar_mass(geometry.covariances(cells))[0] == pytest.approx(expected)


@pytest.mark.parametrize("tensors", [1, 20])
def test_inner_products_and_energies_follow_their_formulas(tensors):
    (primal, dual, tensor), rng = random_cells(tensors), np.random.default_rng(1)
    means, weights, volumes = rng.random((20, 7)), rng.random((20, 7)), rng.random(20)
    rest = np.eye(7) - means[:, None] - primal @ dual.swapaxes(1, 2)
    expected = means[:, :, None] * means[:, None] + dual @ tensor @ dual.swapaxes(1, 2)
    expected += rest.swapaxes(1, 2) @ (weights[:, :, None] * rest)
    found = virtual.inner_products(primal, dual, means, tensor, weights, volumes)
    assert found == pytest.approx(expected * volumes[:, None, None])
    weakest = 1 / (7 * (primal @ np.linalg.inv(tensor) * primal).sum(axis=(1, 2)))
    expected = np.maximum((dual @ tensor * dual).sum(axis=2), weakest[:, None])
    assert virtual.energies(primal, dual, tensor) == pytest.approx(expected)


def test_corrected_vectors_reproduce_constants_even_if_pivots_vanish():
    primal, dual, _ = random_cells(1)
    primal[0], dual[0] = np.eye(7, 3), np.eye(7, 3)[:, [1, 2, 0]]
    assert virtual.corrected(primal, dual).swapaxes(1, 2) @ primal == pytest.approx(np.tile(np.eye(3), (20, 1, 1)))


@pytest.mark.parametrize(("tensors", "warp"), [(1, 0.05), (20, 0.5)])
def test_matched_tensors_follow_the_singular_value_decomposition(tensors, warp):
    primal, dual, tensor = random_cells(tensors, warp)
    root, norm = np.linalg.cholesky(tensor), functools.partial(np.linalg.norm, axis=(1, 2))
    _, lengths, axes = np.linalg.svd(dual @ root, full_matrices=False)
    frame, squares = root @ axes.swapaxes(1, 2), lengths[:, :, None] ** 2
    defect = np.linalg.solve(frame, primal.swapaxes(1, 2) @ dual @ frame) - np.eye(3)
    change = defect * squares / (squares + squares.swapaxes(1, 2))
    change = change + change.swapaxes(1, 2)
    change /= np.maximum(2 * norm(change, keepdims=True), 1)
    found, warps = virtual.matched(primal, dual, tensor)
    assert found == pytest.approx(tensor + frame @ change @ frame.swapaxes(1, 2))
    assert warps == pytest.approx(norm(np.linalg.solve(np.eye(3) + defect, change - defect)))

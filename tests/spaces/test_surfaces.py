"""Forms on open and closed surfaces in space, with triangles and with polygons."""

import numpy as np
import polytopal_meshes as shapes
import pytest
import scipy.linalg
from manufactured import polynomial

import poincare_petsc as pp
from poincare_petsc.parallel.matrices import matvec, transposed_matvec

either_cell = pytest.mark.parametrize("triangles", [True, False], ids=["triangles", "quadrilaterals"])


@pytest.mark.parallel
@either_cell
@pytest.mark.parametrize("genus", range(4))
def test_a_surface_of_genus_g_has_2g_harmonic_fields(genus, triangles):
    forms = pp.whitney(pp.make_mesh(*shapes.surface_of_genus(genus, triangles)))
    split = pp.decompose(forms)
    assert split.betti == [1, 2 * genus, 1]
    fields = pp.harmonic_forms(split, 1)
    assert len(fields) == 2 * genus
    for i, field in enumerate(fields):
        weighted = matvec(forms.mass[1], field)
        assert matvec(forms.d[1], field).norm() < 1e-10
        assert transposed_matvec(forms.d[0], weighted).norm() < 1e-7
        assert [weighted.dot(other) for other in fields] == pytest.approx(np.eye(2 * genus)[i], abs=1e-8)


@pytest.mark.parallel
@either_cell
@pytest.mark.parametrize(("essential", "betti"), [(None, [1, 1, 0]), ("boundary", [0, 1, 1])])
def test_the_harmonic_field_of_a_tube_runs_along_it_or_around_it(essential, betti, triangles):
    forms = pp.whitney(pp.make_mesh(*shapes.tube(2, triangles)), essential=essential)
    split = pp.decompose(forms)
    assert split.betti == betti
    values, (x, y, _) = forms.cell_averages(1, *pp.harmonic_forms(split, 1)), forms.centres
    middle = (np.floor(np.arctan2(y, x) * 6 / np.pi) + 0.5) * np.pi / 6
    direction = np.column_stack([-np.sin(middle), np.cos(middle), 0 * x]) if essential else [0, 0, 1]
    area = 24 * np.sin(np.pi / 12)
    assert np.abs(values) == pytest.approx(np.abs(direction + 0 * values) / np.sqrt(area), abs=1e-7)


@pytest.mark.parallel
@pytest.mark.parametrize("make", [shapes.mixture, shapes.voronoi, shapes.nonconvex])
def test_a_tilted_plane_gives_the_results_of_the_flat_one(make):
    points, cells = make(2, 3)
    axes = scipy.linalg.expm([[0, 0.3, 0.7], [-0.3, 0, 1.1], [-0.7, -1.1, 0]])
    tangents, tensor = axes[:, :2], np.array([[3, 1, 0], [1, 2, 0], [0, 0, 1]])
    flat = pp.whitney(pp.make_mesh(points, cells), coefficients={1: tensor[:2, :2].tolist()})
    tilted = pp.whitney(pp.make_mesh(points @ tangents.T, cells), coefficients={1: (axes @ tensor @ axes.T).tolist()})
    for k in range(3):
        field, found = polynomial(2, k, 2), []

        def carried(x, k=k, field=field):
            return tangents @ field(tangents.T @ x) if k == 1 else field(tangents.T @ x)

        for forms, f in ((flat, field), (tilted, carried)):
            v, u, _ = pp.HodgeLaplace(pp.decompose(forms), k, tolerance=1e-11).solve(f=forms.load(k, f))
            found.append([forms.norm(k - 1, v), forms.error(k, u, f), forms.norm(k, forms.interpolate(k, f))])
        assert found[1] == pytest.approx(found[0], rel=1e-8)


def sphere_errors(mesh):
    """Errors of v and u in each degree, for forms made of the harmonic xy, whose eigenvalue is 6."""

    def scalar(x):
        return x[0] * x[1] / (x**2).sum(axis=0)

    def gradient(x):
        normal = x / np.linalg.norm(x, axis=0)
        return np.array([normal[1], normal[0], 0 * normal[0]]) - 2 * scalar(x) * normal

    def vector(x):
        return gradient(x) + np.cross(gradient(x), x / np.linalg.norm(x, axis=0), axis=0)

    forms = pp.whitney(mesh)
    split, found = pp.decompose(forms), []
    for k, exact, lower in (
        (0, scalar, None),
        (1, vector, lambda x: 6 * scalar(x)),
        (2, scalar, lambda x: -gradient(x)),
    ):
        v, u, _ = pp.HodgeLaplace(split, k).solve(f=6 * forms.load(k, exact))
        found += [forms.error(k, u, exact)] + ([forms.error(k - 1, v, lower)] if k else [])
    return np.array(found)


@either_cell
def test_convergence_on_the_sphere(triangles):
    coarse, fine = (sphere_errors(pp.make_mesh(*shapes.sphere(n, triangles))) for n in (6, 12))
    rates = np.log2(coarse / fine)
    assert rates.min() > 0.9
    assert rates[0] > 1.8


@pytest.mark.parallel
@either_cell
def test_refinement_keeps_a_surface_and_its_orientation(comm, triangles):
    forms = pp.whitney(pp.make_mesh(*shapes.surface_of_genus(2, triangles), refine=1))
    assert pp.decompose(forms).betti == [1, 4, 1]
    assert comm.allreduce(forms.volumes.sum()) == pytest.approx(50)
    # On the top, where the outward normal is z, rot x = grad x × z.
    values = forms.cell_averages(1, matvec(forms.d[0], forms.interpolate(0, "x")))[forms.centres[2] > 0.99]
    assert values == pytest.approx(np.tile([0, -1, 0], (len(values), 1)), abs=1e-12)


def test_a_warped_polygon_draws_a_warning_and_then_an_error():
    def crown(height):
        """Each of its six triangles rises by the height over half its base, which is 1."""
        angles = np.arange(6) * np.pi / 3
        points = np.column_stack([np.cos(angles), np.sin(angles), height * np.cos(3 * angles)])
        return pp.whitney(pp.make_mesh(points, {"polygon": [range(6)]}))

    with pytest.warns(pp.PoincareWarning, match="Cell 0, .* is warped by 0.25"):
        crown(3 / 8)
    with pytest.raises(pp.InputError, match="Cell 0, .* is warped by 1.6, and the limit is 1"):
        crown(6 / 5)

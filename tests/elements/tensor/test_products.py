"""Higher order on quadrilaterals, prisms and hexahedra: the spaces, on meshes that are turned every which way."""

import numpy as np
import polytopal_meshes as shapes
import product_meshes as meshes
import pytest
from complexes import assert_poincare_identities, entries, noise, whole

import poincare_petsc as pp
from poincare_petsc.parallel.runtime import MPI

KINDS = ["plane", "stepped"]
# A cubic k-form, and its differential.
CUBICS = {
    2: [("x*x*y + y^3", ["x*x + 3*y*y", "-2*x*y"]), (["x*y*y", "x^3 + y*y"], "y*y + 2*y")],
    3: [
        ("x*y*z + z^3", ["y*z", "x*z", "x*y + 3*z*z"]),
        (["y*z*z", "x^3", "x*y*y"], ["2*x*y", "2*y*z - y*y", "3*x*x - z*z"]),
        (["x*x*y", "y*z*z", "z^3 + x"], "2*x*y + 4*z*z"),
    ],
}


def forms_on(mesh, order, curved=False, comm=None, **settings):
    return pp.whitney(pp.make_mesh(*mesh, curved=curved, comm=comm), order=order, **settings)


def field(forms, k, *formulas):
    return formulas[0] if k in (0, forms.dim) else list(formulas[: forms.mesh.points.shape[1]])


def awkward(kind, curved):
    return meshes.quadratic(meshes.rough(kind), meshes.smooth_map) if curved else meshes.rough(kind)


@pytest.mark.parametrize("order", [2, 3])
def test_boxes_have_the_dimensions_of_the_tensor_products(order):
    forms, p = forms_on(shapes.boxes(3, 2), order), 2 * order
    assert [forms.size(k) for k in range(4)] == [(p + 1) ** 3, 3 * p * (p + 1) ** 2, 3 * p * p * (p + 1), p**3]


@pytest.mark.parallel
@pytest.mark.parametrize(("kind", "order"), [("plane", 3), ("stepped", 3)])
@pytest.mark.parametrize("essential", [None, "boundary"])
def test_the_complex_is_exact_and_d_has_whole_entries(kind, order, essential):
    forms = forms_on(meshes.rough(kind), order, essential=essential)
    split, betti = pp.decompose(forms), [1] + [0] * forms.dim
    assert split.betti == (betti[::-1] if essential else betti)
    assert all(set(whole(d).data) <= {-1, 1} for d in forms.d)
    for k in range(forms.dim + 1):
        keys = np.concatenate(forms.comm.allgather(forms.keys(k)))
        assert len(set(keys)) == len(keys)
    assert_poincare_identities(split, 1e-12)


@pytest.mark.parallel
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("order", [2, 3])
def test_interpolation_commutes_with_d(kind, order):
    forms = forms_on(meshes.rough(kind), order)
    for k, (u, du) in enumerate(CUBICS[forms.dim]):
        assert (forms.d[k] * forms.interpolate(k, u) - forms.interpolate(k + 1, du)).norm() < 1e-12


@pytest.mark.parametrize(("kind", "order"), [("plane", 2), ("plane", 6), ("stepped", 2), ("stepped", 4)])
def test_affine_cells_hold_the_polynomials(kind, order):
    points, cells = meshes.scrambled(meshes.grid(kind, 2))
    shear = np.array([[1, 0.3, 0.2], [-0.1, 0.7, 0.4], [0.2, 0.1, 1.5]])[: points.shape[1], : points.shape[1]]
    forms = forms_on((points @ shear, cells), order)
    for k in range(forms.dim + 1):
        p = order - (k > 0)
        u = field(forms, k, f"(0.3 + x - y/2 + z/3)^{p}", f"(y - x)^{p}", f"(z - x/2)^{p}")
        assert forms.error(k, forms.interpolate(k, u), u) < 1e-11


@pytest.mark.parametrize("kind", KINDS)
def test_distorted_cells_pass_the_patch_test(kind):
    forms = forms_on(meshes.rough(kind), 2)
    for k in range(forms.dim + 1):
        u = "1 + x - 2*y" if k in (0, forms.dim) else field(forms, k, 1, -2, 3)
        assert forms.error(k, forms.interpolate(k, u), u) < 1e-13


@pytest.mark.parametrize(
    ("kind", "order", "curved"), [(kind, *own) for kind in KINDS for own in [(3, False), (1, True)]]
)
def test_any_form_has_one_trace_on_each_facet(kind, order, curved):
    """Its values from the two sides, at a point that no symmetry of the facet keeps."""
    forms = forms_on(awkward(kind, curved), order, curved, MPI.COMM_SELF)
    mesh, element, n = forms.mesh, forms.element, forms.dim
    sides = mesh.incidence[-1].tocsc()
    for k in range(n):
        local = forms.local(k, noise(forms, k))
        for traces in element.traces(k, np.flatnonzero(~mesh.exterior), 2):
            others = sides.indices[sides.indptr[traces.facets, None] + [0, 1]].sum(axis=1) - traces.cells
            here = np.einsum("cmi,mi->cm", traces.basis[:, :, 1], local[traces.unknowns])
            jump, normals = element.values_at(k, local, traces.points[:, :, 1], others) - here, traces.normals[:, :, 1]
            if k:
                jump = (jump * normals).sum(axis=0) if k == n - 1 else np.cross(jump, normals, axis=0)
            assert np.abs(jump).max() < 1e-9 * np.abs(here).max()


@pytest.mark.parallel
@pytest.mark.parametrize("kind", KINDS)
def test_matrices_and_loads_are_the_integrals(kind):
    forms = forms_on(meshes.rough(kind), 2)
    n, volume = forms.dim, forms.comm.allreduce(forms.volumes.sum())
    tensor = np.array([[3, 1, 0.5], [1, 2, -0.4], [0.5, -0.4, 4]])[:n, :n]
    weighted = forms.with_coefficients({k: tensor.tolist() if 0 < k < n else 5 for k in range(n + 1)})
    for k in range(n + 1):
        given, a = field(forms, k, 2, -1, 3), np.array([2, -1, 3][:n])
        u, w = forms.interpolate(k, given), noise(forms, k)
        assert weighted.norm(k, u) ** 2 == pytest.approx(volume * (a @ tensor @ a if 0 < k < n else 20), rel=1e-12)
        assert (forms.load(k, given) - forms.mass[k] * u).norm() < 1e-12
        assert forms.norm(k, w) == pytest.approx(forms.error(k, w, field(forms, k, 0, 0, 0)), rel=2e-3)
        if k < n:
            dw = forms.d[k] * w
            expected = whole(forms.d[k]).T @ entries(weighted.mass[k + 1] * dw)
            assert np.allclose(entries(weighted.stiffness[k] * w), expected, atol=1e-11 * np.abs(expected).max())


@pytest.mark.parametrize("kind", ["quads", "hexahedra"])
def test_the_numbering_does_not_matter(kind):
    mesh, found = shapes.shaken(meshes.grid(kind, 2), 0.1), []
    for forms in (forms_on(mesh, 3), forms_on(meshes.scrambled(mesh, 5), 3)):
        _, u, _ = pp.HodgeLaplace(pp.decompose(forms), 1).solve(
            f=forms.load(1, field(forms, 1, "exp(y)", "x*x", "x*y"))
        )
        found.append(forms.error(1, u, field(forms, 1, "x", 0, 0)))
    assert found[0] == pytest.approx(found[1], rel=1e-7)


@pytest.mark.parametrize(
    ("mesh", "name"),
    [
        (shapes.mixture(3, 2), "pyramid"),
        (shapes.voronoi(2, 3), "polygon"),
        (shapes.nonconvex(3, 2), "general polyhedron"),
    ],
)
def test_other_cells_are_refused_by_number(mesh, name):
    with pytest.raises(pp.InputError, match=rf"Order 2 is offered on .* only, and cell \d+ is a {name}"):
        forms_on(mesh, 2)


@pytest.mark.parallel
@pytest.mark.parametrize("corner", [0.5, 0.4])
def test_a_corner_that_is_not_convex_is_refused(corner):
    points = [(0, 0), (1, 0), (corner, corner), (0, 1), (-1, 0), (-1, 1)]
    with pytest.raises(pp.InputError, match="cell 1 has an angle of 180 degrees or more"):
        forms_on((points, {"quad": [[4, 0, 3, 5], [0, 1, 2, 3]]}), 2)

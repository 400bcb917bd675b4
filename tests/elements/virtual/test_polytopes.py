"""Virtual elements on polygons and polyhedra, and the refinement of such meshes."""

import functools
import warnings

import numpy as np
import polytopal_meshes as shapes
import pytest
import scipy.linalg
from complexes import assert_poincare_identities
from manufactured import coderivative, derivative, polynomial, wave

import poincare_petsc as pp
from poincare_petsc.parallel.matrices import matvec, own_rows, transposed_matvec
from poincare_petsc.parallel.runtime import MPI

MESHES = {
    "quadrilaterals": lambda: shapes.distorted(2, 3),
    "hexahedra": lambda: shapes.distorted(3, 3),
    "prisms": lambda: shapes.prisms(2),
    "pyramids": lambda: shapes.pyramids(2),
    **{
        f"{kind.__name__}-{dim}d": functools.partial(kind, dim, 2)
        for kind in (shapes.mixture, shapes.voronoi, shapes.nonconvex, shapes.interlocked)
        for dim in (2, 3)
    },
}
TENSOR = np.array([[3, 1, -0.5], [1, 2, 0.3], [-0.5, 0.3, 1]])
TURN = scipy.linalg.expm([[0, 0.3, 0.7], [-0.3, 0, 1.1], [-0.7, -1.1, 0]])

every_mesh = pytest.mark.parametrize("name", MESHES)


@functools.cache
def forms_on(name):
    return pp.whitney(pp.make_mesh(*MESHES[name]()))


def serial_forms(points, cells, **arguments):
    return pp.whitney(pp.make_mesh(points, cells, comm=MPI.COMM_SELF), **arguments)


def dense(forms, k):
    """The mass matrix on one rank, in an order that does not depend on the geometry."""
    order = np.argsort(forms.keys(k))
    return own_rows(forms.mass[k]).toarray()[np.ix_(order, order)]


def on_boundary(forms, k, field):
    """u′ ↦ ∫ field(x, normal) · u′ over the boundary."""
    local = np.zeros(forms.element.size(k))
    for traces in forms.element.traces(k, np.flatnonzero(forms.mesh.exterior), 2):
        values = field(traces.points, traces.normals) * traces.weights
        np.add.at(local, traces.unknowns, np.einsum("cmq,cmqs->ms", values, traces.basis))
    return forms.layouts[k].summed_vector(local)


def darcy_error(mesh, gradient, resistance):
    """The relative error in energy of the flow that a linear pressure on the boundary drives, and the pressure's."""
    n = mesh.dim
    forms = pp.whitney(mesh, coefficients={n - 1: resistance.tolist()})
    g = on_boundary(forms, n - 1, lambda x, normal: -np.einsum("c,cmq->mq", gradient, x) * normal)
    v, p, _ = pp.HodgeLaplace(pp.decompose(forms), n, tolerance=1e-12).solve(g=g)
    exact, pressure = forms.interpolate(n - 1, np.linalg.solve(resistance, -gradient).tolist()), lambda x: gradient @ x
    means = forms.interpolate(n, pressure)
    return forms.norm(n - 1, v - exact) / forms.norm(n - 1, exact), forms.norm(n, p - means) / forms.norm(n, means)


@pytest.mark.parallel
@every_mesh
def test_interpolation_commutes_with_d(name):
    forms = forms_on(name)
    for k in range(forms.dim):
        field = polynomial(forms.dim, k, 5)
        expected = forms.interpolate(k + 1, derivative(forms.dim, k, field))
        assert (matvec(forms.d[k], forms.interpolate(k, field)) - expected).norm() < 1e-12


@pytest.mark.parallel
@every_mesh
def test_constant_forms_and_linear_functions_are_exact(name):
    forms = forms_on(name)
    for k in range(forms.dim + 1):
        field = polynomial(forms.dim, k, int(k == 0))
        u = forms.interpolate(k, field)
        assert forms.error(k, u, field) < 1e-12
        assert (matvec(forms.mass[k], u) - forms.load(k, field)).norm() < 1e-12
    assert forms.error(0, forms.vector(0), "x * y") == pytest.approx(1 / 3, rel=1e-12)


@pytest.mark.parallel
@every_mesh
def test_patch_test_in_every_degree(name):
    """With a constant c, ∫ C c · du′ is an integral over the boundary, for every u′."""
    plain = forms_on(name)
    n, c = plain.dim, np.array([0.7, -1.3, 0.4])[: plain.dim]
    tensor = TENSOR[:n, :n]
    forms, w = plain.with_coefficients(dict.fromkeys(range(1, n), tensor.tolist())), (tensor @ c)[:, None, None]
    fluxes = {
        (2, 0): lambda _, normal: (w[0] * normal[1] - w[1] * normal[0])[None],
        (3, 0): lambda _, normal: (w * normal).sum(axis=0)[None],
        (3, 1): lambda _, normal: np.cross(w, normal, axis=0),
    }
    for k in range(n - 1):
        inside = transposed_matvec(forms.d[k], matvec(forms.mass[k + 1], forms.interpolate(k + 1, c.tolist())))
        assert (inside - on_boundary(forms, k, fluxes[n, k])).norm() < 1e-12
    assert max(darcy_error(forms.mesh, c, tensor)) < 1e-10


@every_mesh
def test_traces_of_linear_functions_are_exact(name):
    forms = forms_on(name)
    field = polynomial(forms.dim, 0, 1)
    local = forms.local(0, forms.interpolate(0, field))
    for traces in forms.element.traces(0, np.arange(len(forms.mesh.exterior)), 2):
        values = np.einsum("mqs,ms->mq", traces.basis[0], local[traces.unknowns])
        assert values.ravel() == pytest.approx(field(traces.points.reshape(forms.dim, -1))[0], abs=1e-12)


@every_mesh
def test_mass_matrices_are_symmetric_and_well_conditioned(name):
    forms = forms_on(name)
    for k in range(forms.dim + 1):
        mass = dense(forms, k)
        assert np.abs(mass - mass.T).max() < 1e-13 * mass.max()
        values = scipy.linalg.eigvalsh(mass, np.diag(np.diag(mass)))
        assert 0 < values[-1] < 500 * values[0]


@pytest.mark.parametrize("name", ["mixture-2d", "mixture-3d", "nonconvex-3d"])
def test_volumes_centroids_and_scalar_coefficients_integrate_exactly(name):
    mesh = pp.make_mesh(*MESHES[name](), comm=MPI.COMM_SELF)
    n, forms = mesh.dim, pp.whitney(mesh)
    assert forms.centres @ forms.volumes == pytest.approx([0.5] * n)
    assert forms.cell_averages(0, forms.interpolate(0, "x")) == pytest.approx(forms.centres[0])
    weighted = pp.whitney(mesh, coefficients=dict.fromkeys(range(n + 1), "1 + 4*x"))
    for k in range(n + 1):
        u = weighted.interpolate(k, 1 if k in (0, n) else [1, 0, 0][:n])
        assert weighted.norm(k, u) ** 2 == pytest.approx(3)


def test_on_a_parallelepiped_the_faces_have_the_raviart_thomas_matrix():
    points, cells = shapes.boxes(3, 1)
    axes = np.array([[100, 20, 0], [0, 30, 0.5], [0.1, 0, 1]])
    forms = serial_forms(points @ axes, cells, coefficients={2: TENSOR.tolist()})
    low, slope = np.array([1, 2, -3]), np.array([2, -1, 5])
    u = forms.interpolate(2, lambda x: axes.T @ (low[:, None] + slope[:, None] * np.linalg.solve(axes.T, x)))
    gram, mean = axes @ TENSOR @ axes.T, low + slope / 2
    expected = np.linalg.det(axes) * (mean @ gram @ mean + np.diag(gram) @ slope**2 / 12)
    assert forms.norm(2, u) ** 2 == pytest.approx(expected, rel=1e-12)


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_simplices_in_a_mixed_mesh_keep_the_whitney_forms(dim):
    points, cells = shapes.mixture(dim, 2)
    kind, names = "triangle" if dim == 2 else "tetra", np.repeat(list(cells), [len(rows) for rows in cells.values()])
    mixed = pp.whitney(pp.make_mesh(points, cells, cell_tags={"simplices": names == kind}))
    pure = pp.whitney(pp.make_mesh(points, cells[kind]))
    for k in range(dim + 1):
        field, other = polynomial(dim, k, 3), polynomial(dim, k, 2, seed=1)
        weight = TENSOR[:dim, :dim] if 0 < k < dim else np.array(2.0)
        faint = np.where(mixed.mesh.cells_in("simplices"), 1, 1e-30)
        weighted = mixed.with_coefficients({k: np.multiply.outer(faint, weight)})
        u, same = mixed.interpolate(k, field), pure.interpolate(k, field)
        assert weighted.norm(k, u) == pytest.approx(pure.with_coefficients({k: weight.tolist()}).norm(k, same), 1e-12)
        assert mixed.load(k, {"simplices": other}).dot(u) == pytest.approx(pure.load(k, other).dot(same), 1e-12)


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_a_region_of_simplices_in_a_mixed_mesh_takes_a_higher_order(dim):
    points, cells = shapes.mixture(dim, 2)
    names = np.repeat(list(cells), [len(rows) for rows in cells.values()])
    tags = {"simplices": np.isin(names, ["triangle", "tetra"])}
    forms = pp.whitney(pp.make_mesh(points, cells, cell_tags=tags, region="simplices"), order=2)
    assert forms.error(0, forms.interpolate(0, "x * y"), "x * y") < 1e-13


@pytest.mark.parametrize("name", ["mixture-2d", "mixture-3d", "nonconvex-3d"])
def test_matrices_follow_units_and_ignore_the_origin(name):
    points, cells = MESHES[name]()
    points, n = np.round(points * 2**20) / 2**20, points.shape[1]  # so that the shift below is exact
    here = serial_forms(points, cells)
    for scale, shift in ((1e-9, 0), (1e7, 0), (1, 2.0**30)):
        there = serial_forms(scale * points + shift, cells)
        for k in range(n + 1):
            expected = dense(here, k)
            assert np.abs(dense(there, k) / scale ** (n - 2 * k) - expected).max() < 1e-10 * expected.max()


@pytest.mark.parametrize("name", ["hexahedra", "prisms", "voronoi-3d", "nonconvex-3d"])
def test_flat_cells_are_as_accurate_as_round_ones(name):
    """Stretching a mesh is the same as putting a tensor on it."""
    points, cells = MESHES[name]()
    stretch = TURN @ np.diag([1000, 300, 0.1])
    size, metric = np.linalg.det(stretch), stretch.T @ stretch
    flat = serial_forms(points @ stretch.T, cells)
    tensors = {0: size, 1: (size * np.linalg.inv(metric)).tolist(), 2: (metric / size).tolist(), 3: 1 / size}
    round_ = serial_forms(points, cells, coefficients=tensors)
    for k in range(4):
        values = scipy.linalg.eigvalsh(dense(flat, k), dense(round_, k))
        assert values == pytest.approx(1, abs=1e-4)


@pytest.mark.parallel
def test_flow_through_a_reservoir_grid_far_from_the_origin():
    points, cells = shapes.distorted(3, 4)
    mesh = pp.make_mesh(points * [4000, 3000, 2] + [5e5, 7e6, -2000], cells)
    forms = pp.whitney(mesh)
    assert forms.comm.allreduce(forms.volumes.sum()) == pytest.approx(2.4e7, rel=1e-11)
    for field in ([1, 2, 0], [0, 0, 1]):
        u = forms.interpolate(2, field)
        assert forms.error(2, u, field) < 1e-8 * forms.norm(2, u)
    assert max(darcy_error(mesh, np.array([0, 0, 1e4]), np.diag([1e10, 1e10, 1e11]))) < 1e-7


def errors(mesh, k, essential):
    """The L² errors of u, du and v for a manufactured Hodge–Laplace problem."""
    n, exact = mesh.dim, wave(mesh.dim, k, essential)
    forms, split = decomposed(mesh, essential)
    v, u, _ = pp.HodgeLaplace(split, k).solve(f=forms.load(k, lambda x: n * np.pi**2 * exact(x)))
    found = [forms.error(k, u, exact)]
    if k < n:
        found.append(forms.error(k + 1, matvec(forms.d[k], u), derivative(n, k, exact)))
    if k > 0:
        found.append(forms.error(k - 1, v, coderivative(n, k, exact)))
    return np.array(found)


@functools.lru_cache(2)
def decomposed(mesh, essential):
    forms = pp.whitney(mesh, essential="boundary" if essential else None)
    return forms, pp.decompose(forms)


@pytest.mark.parametrize(
    ("make", "sizes", "essential"),
    [
        (functools.partial(shapes.voronoi, 2), (12, 24), False),
        (functools.partial(shapes.distorted, 2), (8, 16), True),
        (functools.partial(shapes.nonconvex, 2), (8, 16), False),
        (functools.partial(shapes.voronoi, 3), (4, 8), True),
        (functools.partial(shapes.distorted, 3), (5, 10), False),
        (functools.partial(shapes.mixture, 3), (4, 8), False),
        (shapes.bent, (4, 8), True),
    ],
    ids=["voronoi-2d", "quadrilaterals", "nonconvex", "voronoi-3d", "hexahedra", "mixture", "warped"],
)
def test_first_order_convergence_in_every_degree(make, sizes, essential):
    coarse, fine = (pp.make_mesh(*make(n)) for n in sizes)
    for k in range(coarse.dim + 1):
        rates = np.log2(errors(coarse, k, essential) / errors(fine, k, essential))
        assert rates.min() > 0.85, (k, rates)
        assert k or rates[0] > 1.7


@pytest.mark.parallel
@pytest.mark.parametrize("trees", ["primal", "weighted", "breadth-first"])
@pytest.mark.parametrize(
    ("mesh", "essential", "betti"),
    [
        (shapes.clasped(2), None, [1, 1, 0]),
        (shapes.clasped(2), "boundary", [0, 1, 1]),
        (shapes.clasped(3), None, [1, 1, 0, 0]),
        (shapes.clasped(3), "boundary", [0, 0, 1, 1]),
        (shapes.interlocked(2, 2), "boundary", [0, 0, 1]),
        (shapes.nonconvex(3, 2), None, [1, 0, 0, 0]),
    ],
)
def test_cells_that_share_several_facets(mesh, essential, betti, trees):
    """With two cells, some ranks have none."""
    forms = pp.whitney(pp.make_mesh(*mesh), essential=essential)
    split = pp.decompose(forms, trees=trees)
    assert split.betti == betti
    assert_poincare_identities(split, 1e-13)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("mesh", "refine"),
    [
        (shapes.voronoi(2, 3), 1),
        (shapes.mixture(3, 2), 1),
        (shapes.bent(3), 0),
        (shapes.boxes(3, 1), 1),
        (shapes.clasped(3), 0),
    ],
)
def test_results_do_not_depend_on_the_rank_count(comm, mesh, refine):
    def figures(communicator):
        forms = pp.whitney(pp.make_mesh(*mesh, refine=refine, comm=communicator))
        split, found = pp.decompose(forms), []
        for k in range(forms.dim + 1):
            u, field = forms.vector(k), wave(forms.dim, k, True)
            u.array[:] = np.cos(forms.keys(k))
            solution = pp.HodgeLaplace(split, k, tolerance=1e-11).solve(f=forms.load(k, field))[1]
            found += [forms.norm(k, u), forms.interpolate(k, field).dot(u), forms.error(k, solution, field)]
        return found

    assert figures(comm) == pytest.approx(figures(MPI.COMM_SELF), rel=1e-8, abs=1e-10)


@pytest.mark.parallel
def test_slightly_warped_cells_nearly_pass_the_patch_test():
    with warnings.catch_warnings():
        warnings.simplefilter("error", pp.PoincareWarning)
        mesh = pp.make_mesh(*shapes.shaken(shapes.boxes(3, 4), 0.1 / 4))
        assert max(darcy_error(mesh, np.array([1, 2, 3]), np.eye(3))) < 2e-3
    forms = pp.whitney(mesh)
    assert forms.comm.allreduce(forms.volumes.sum()) == pytest.approx(1, rel=1e-13)
    for k in range(4):
        field = polynomial(3, k, int(k == 0))
        assert forms.error(k, forms.interpolate(k, field), field) < 1e-13


@pytest.mark.parallel
def test_water_at_rest_stays_at_rest_in_a_folded_reservoir():
    """The layers are thinner than their faces are warped. The load of gravity is still an exact gradient."""
    points, cells = shapes.boxes(3, 4)
    x, y, z = (points * [1000, 1000, 5]).T
    z = z * (1 + 0.3 * np.sin(x * y / 3e5)) + 50 * np.sin(x / 300) * np.sin(y / 200)
    forms = pp.whitney(pp.make_mesh(np.column_stack([x, y, z]), cells), essential="boundary")
    v = pp.HodgeLaplace(pp.decompose(forms), 3, tolerance=1e-12).solve(g=forms.load(2, [0, 0, -1]))[0]
    assert forms.norm(2, v) < 1e-9 * forms.error(2, v, [0, 0, 1])


def test_warp_draws_a_warning_and_then_an_error():
    mesh = pp.make_mesh(*shapes.shaken(shapes.boxes(3, 4), 0.35 / 4))
    with pytest.warns(pp.PoincareWarning, match=r"Cell \d+, at .* is warped by 0\.\d+") as caught:
        errors = darcy_error(mesh, np.array([1, 2, 3]), np.eye(3))
        forms = pp.whitney(mesh, coefficients={2: [1, 1, 1e4]})
    assert max(errors) < float(str(caught[0].message).split("warped by ")[1].split(",")[0])
    with pytest.raises(pp.InputError, match=r"Cell \d+, at .* is warped by .*the limit is 1"):
        forms.mass[2]


PENTAGRAM = np.column_stack([np.cos(np.arange(5) * 0.8 * np.pi), np.sin(np.arange(5) * 0.8 * np.pi)])


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        ((PENTAGRAM, [[0, 1, 2, 3, 4]]), "Cell 0.* crosses itself"),
        (shapes.extruded(PENTAGRAM, [[0, 1, 2, 3, 4]], 1), "Cell 0.* crosses itself"),
        (([(0, 0), (1, 0), (1, 1), (-1, 0), (-1, -1)], [[0, 1, 2, 0, 3, 4]]), r"passes the point \(0, 0\) twice"),
    ],
)
def test_improper_polygons_are_refused(mesh, message):
    with pytest.raises(pp.InputError, match=message):
        pp.whitney(pp.make_mesh(*mesh))


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["quadrilaterals", "voronoi-2d", "mixture-2d", "mixture-3d"])
def test_refinement_fills_the_same_cells_and_keeps_tags_and_data(comm, name):
    points, cells = MESHES[name]()
    n, count = points.shape[1], sum(map(len, cells.values()))
    whole = pp.make_mesh(points, cells, comm=MPI.COMM_SELF)
    facets = whole.entities[-2].corners
    facets = facets[np.append(whole.points[:, 1] == 0, True)[facets].all(axis=1)]
    mesh = pp.make_mesh(
        points,
        cells,
        cell_tags={"first": [0]},
        facet_tags={"front": np.append(whole.entities[0].keys, -1)[facets]},
        cell_data={"parent": np.arange(count)},
        refine=2 if n == 2 else 1,
    )
    forms, parents = pp.whitney(mesh), mesh.cell_data["parent"].astype(int)
    volumes = comm.allreduce(np.bincount(parents, forms.volumes, minlength=count))
    assert volumes[whole.cell_ids] == pytest.approx(pp.whitney(whole).volumes, rel=1e-12)
    assert np.array_equal(mesh.cells_in("first"), parents == 0)
    in_front = np.append(mesh.points[:, 1] == 0, True)[mesh.entities[-2].corners].all(axis=1)
    assert np.array_equal(mesh.facets_in("front"), in_front)
    assert comm.allreduce(mesh.exterior.sum()) == 4 * whole.exterior.sum()
    assert pp.decompose(forms).betti == [1] + [0] * n


@pytest.mark.parametrize("dim", [2, 3])
def test_refined_boxes_are_the_finer_boxes(dim):
    refined, finer = pp.make_mesh(*shapes.boxes(dim, 1), refine=2), pp.make_mesh(*shapes.boxes(dim, 4))
    assert refined.counts == finer.counts
    assert np.array_equal(np.unique(refined.points, axis=0), np.unique(finer.points, axis=0))


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("name", "message"), [("voronoi-3d", "is a general polyhedron"), ("nonconvex-2d", "too far from convex")]
)
def test_cells_without_a_uniform_refinement_are_refused(name, message):
    with pytest.raises(pp.InputError, match=rf"Cell \d+, at .*{message}"):
        pp.make_mesh(*MESHES[name](), refine=1)

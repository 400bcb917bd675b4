"""What a user of NGSolve would write for the electromagnetic jobs. It takes a job as JSON, and prints its figures.

The clock runs on one thread, from the arrays of points, cells and boundary triangles to the answer.
"""

import json
import resource
import sys
import time
from contextlib import suppress
from unittest import mock

import meshio
import netgen.meshing
import ngsolve as ng
import numpy as np
from magnetic_jobs import CONDUCTIVITY, CORE_TURNS, FREQUENCY, MODES, MU0, TEAM7_TURNS, reluctivity
from ngsolve import curl, dx, grad
from ngsolve.eigenvalues import LOBPCG

TOLERANCE, MODE_TOLERANCE, LIGHT = 1e-8, 1e-6, 299792458
MOST_ITERATIONS, MOST_STEPS = 10_000, 50


def arrays_of(file):
    """Points in metres, the cells of each tag, and the triangles of the boundary."""
    read = meshio.read(file, "gmsh")
    cells, tags = read.get_cells_type("tetra").astype(np.int32), read.get_cell_data("gmsh:physical", "tetra")
    faces = np.sort(cells[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3))
    faces, counts = np.unique(faces, axis=0, return_counts=True)
    regions = {name: cells[tags == tag] for name, (tag, _) in read.field_data.items()}
    return read.points / 1000, regions, faces[counts == 1]


def mesh_of(points, regions, wall):
    mesh = netgen.meshing.Mesh(dim=3)
    mesh.AddPoints(points)
    for name, cells in regions.items():
        mesh.AddElements(dim=3, index=mesh.AddRegion(name, dim=3), data=cells, base=0)
    mesh.AddElements(dim=2, index=mesh.AddRegion("wall", dim=2), data=wall, base=0)
    return ng.Mesh(mesh)


def coil_load(space, density, centre, straight):
    """For a racetrack about z, whose sides are straight so far from the centre. Its divergence is projected out."""
    x, y = (ng.IfPos(s - straight, s - straight, ng.IfPos(-s - straight, s + straight, 0)) for s in centre)
    current = (density * ng.CF((-y, x, 0)) / ng.sqrt(x * x + y * y)).Compile()
    nodal = ng.H1(space.mesh, definedon="coil", dirichlet="wall")
    (p, q), potential, coil = nodal.TnT(), ng.GridFunction(nodal), dx("coil")
    laplacian = ng.BilinearForm((grad(p) * grad(q) + 1e-8 * p * q) * coil).Assemble().mat
    means = ng.GridFunction(ng.VectorL2(space.mesh, order=0, definedon="coil"))
    means.Set(current, definedon=space.mesh.Materials("coil"))
    divergence = ng.LinearForm(means * grad(q) * coil).Assemble().vec
    potential.vec.data = laplacian.Inverse(nodal.FreeDofs(), inverse="sparsecholesky") * divergence
    return ng.LinearForm((means - grad(potential)) * space.TestFunction() * coil).Assemble().vec


def preconditioned(form, method, **flags):
    """Assemble the form. Gives its matrix, and a factor, symmetric Gauss–Seidel or one of NGSolve's multigrids."""
    if method.endswith("amg"):
        inverse = ng.Preconditioner(form, method, verbose=0, **flags)
        return form.Assemble().mat, inverse
    matrix, free = form.Assemble().mat, form.space.FreeDofs()
    return matrix, matrix.CreateSmoother(free, GS=True) if method == "gs" else matrix.Inverse(free, inverse=method)


def conjugate_gradients(matrix, inverse, load, tolerance):
    solver = ng.CGSolver(
        matrix, inverse, complex=load.is_complex, precision=tolerance, maxsteps=MOST_ITERATIONS, printrates=False
    )
    solution = (solver * load).Evaluate()
    assert solver.GetSteps() < MOST_ITERATIONS, "The peer did not converge."
    return solution, solver.GetSteps()


def team7(mesh, shift, potential=False, **method):
    """A, with or without a scalar potential in the plate. `shift`, in 1/m², makes the matrix regular in air."""
    edges, omega = ng.HCurl(mesh, order=0, dirichlet="wall", complex=True), 2 * np.pi * FREQUENCY
    nodes = {"dirichlet": "wall"} if method["method"] == "APhiamg" else {"definedon": "plate"}
    space = edges * ng.H1(mesh, complex=True, **nodes) if potential else edges
    solution = ng.GridFunction(space)
    if potential:
        ((u, p), (v, q)), (A, V) = space.TnT(), solution.components
        e, f, E = u + grad(p), v + grad(q), A + grad(V)
    else:
        e, f = u, v = space.TnT()
        E = solution
    form = ng.BilinearForm(space, symmetric=True)
    form += curl(u) * curl(v) * dx + 1j * omega * MU0 * CONDUCTIVITY * e * f * dx("plate")
    if shift:
        form += 1j * shift * (e * f if method["method"] == "APhiamg" else u * v) * dx
    load = solution.vec.CreateVector()
    load[:] = 0
    load[: edges.ndof] = coil_load(edges, MU0 * TEAM7_TURNS / (0.025 * 0.1), (ng.x - 0.194, ng.y - 0.1), 0.05)
    solution.vec.data, iterations = conjugate_gradients(*preconditioned(form, **method), load, TOLERANCE)
    square = ng.Integrate(ng.Norm(E) ** 2, mesh, order=2, definedon=mesh.Materials("plate"))
    return [CONDUCTIVITY * omega**2 * square / 2], iterations


def core(mesh, shift, forcing, renewal, **method):
    """Inexact Newton with a line search. Only the iron is assembled in each step, and the preconditioner in some."""
    space, iron = ng.HCurl(mesh, order=0, dirichlet="wall"), dx("pole|yoke", bonus_intorder=-2)
    (u, v), A, free = space.TnT(), ng.GridFunction(space), ng.Projector(space.FreeDofs(), True)
    square = curl(A) * curl(A)
    nu = reluctivity(square)
    slope = (nu * curl(u) + 2 * nu.Diff(square) * (curl(A) * curl(u)) * curl(A)).Compile()
    linear, tangent = curl(u) * curl(v) * dx("air|coil"), slope * curl(v) * iron
    air = ng.BilinearForm(linear + 1e-30 * curl(u) * curl(v) * iron, symmetric=True).Assemble().mat
    jacobian, matrix, places = ng.BilinearForm(tangent, symmetric=True), air.CreateMatrix(), None
    moments = ng.LinearForm((nu * curl(A)).Compile() * curl(v) * iron)
    load = coil_load(space, MU0 * CORE_TURNS / (0.018 * 0.0966), (ng.x, ng.y), 0.0145)

    def residual():
        return (free * (load - air * A.vec - moments.Assemble().vec).Evaluate()).Evaluate()

    rest, iterations = residual(), 0
    first = rest.Norm()
    for step in range(MOST_STEPS):
        if rest.Norm() <= TOLERANCE * first:
            return [load.InnerProduct(A.vec) / MU0], iterations
        part = jacobian.Assemble().mat
        places = np.searchsorted(entry_numbers(air), entry_numbers(part)) if places is None else places
        matrix.AsVector().data = air.AsVector()
        matrix.AsVector().FV().NumPy()[places] += part.AsVector().FV().NumPy()
        if method["method"] == "gs":
            inverse = matrix.CreateSmoother(space.FreeDofs(), GS=True)
        elif step in renewal:
            whole = ng.BilinearForm(linear + tangent + shift * u * v * dx, symmetric=True)
            inverse = preconditioned(whole, **method)[1]
        change, count = conjugate_gradients(matrix, inverse, rest, max(forcing, 0.3 * TOLERANCE * first / rest.Norm()))
        rest, iterations = line_search(A.vec, change, rest, residual), iterations + count
    sys.exit("The peer's Newton method did not converge.")


def entry_numbers(matrix):
    rows, columns, _ = map(np.array, matrix.COO())
    return rows.astype(np.int64) * matrix.width + columns


def line_search(x, change, rest, residual):
    """Move x to where the slope of the energy is small, and give the residual there."""
    first, low, high, t = rest.InnerProduct(change), 0, 1, 1
    x.data += change
    while (fall := (rest := residual()).InnerProduct(change)) < -0.2 * first or (t < 1 and fall > 0.2 * first):
        low, high = (t, high) if fall > 0 else (low, t)
        x.data += ((low + high) / 2 - t) * change
        t = (low + high) / 2
    return rest


class Applied(ng.BaseMatrix):
    """A preconditioner that can be a factor of a product, for which it needs the vectors of its matrix."""

    def __init__(self, inverse, matrix):
        super().__init__()
        self.inverse, self.matrix = inverse, matrix

    def Shape(self):
        return self.matrix.shape

    def CreateVector(self, _):
        return self.matrix.CreateColVector()

    def Mult(self, x, y):
        self.inverse.Mult(x, y)


def cavity(mesh, shift, vectors, goal, **method):
    """LOBPCG with the gradients projected out. It has no test, so it is stopped at six digits of the `goal`."""
    space = ng.HCurl(mesh, order=0, dirichlet="wall")
    (u, v), (gradient, nodal), found = space.TnT(), space.CreateGradient(), []
    mass = ng.BilinearForm(u * v * dx, symmetric=True).Assemble().mat
    form = ng.BilinearForm((curl(u) * curl(v) + shift * u * v) * dx, symmetric=True)
    matrix, inverse = preconditioned(form, **method)
    transposed = gradient.CreateTranspose()
    potentials = (transposed @ mass @ gradient).Inverse(nodal.FreeDofs(), inverse="sparsecholesky")
    projection = ng.IdentityMatrix() - gradient @ potentials @ transposed @ mass

    def watch(_step, _colon, values, **_):
        found.append(LIGHT * np.sqrt(np.array(values[:MODES]) - shift) / (2 * np.pi))
        if np.abs(found[-1] / goal - 1).max() <= MODE_TOLERANCE:
            raise StopIteration

    with suppress(StopIteration), mock.patch("ngsolve.eigenvalues.print", watch, create=True):
        LOBPCG(matrix, mass, projection @ Applied(inverse, matrix), num=vectors, maxit=MOST_ITERATIONS)
    return found[-1].tolist(), vectors * len(found)


def main(job, file, tuning):
    ng.SetNumThreads(1)
    arrays = arrays_of(file)
    start, cpu = time.perf_counter(), time.process_time()
    answer, iterations = {"team7": team7, "core": core, "cavity": cavity}[job](mesh_of(*arrays), **tuning)
    figures = {"seconds": time.perf_counter() - start, "cpu": time.process_time() - cpu}
    figures |= {"memory": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}
    print(json.dumps(figures | {"answer": answer, "iterations": iterations}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))

"""Solve a DOLFINx problem through spanning trees, and compare with a direct solve of DOLFINx's own system.

The problem is the vector Laplace equation in a cube, with u in the Raviart–Thomas space and v = curl u in the
Nédélec space. Matrices and vectors keep the parallel layout that DOLFINx gave them. Run it as
`mpiexec -n 3 python dolfinx_vector_laplace.py`.
"""

import dolfinx
import ufl
from dolfinx import fem
from dolfinx.cpp.fem.petsc import discrete_gradient
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc
from ufl import curl, div, dS, ds, dx, inner

import poincare_petsc as pp

mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 6, 6, 6, ghost_mode=dolfinx.mesh.GhostMode.shared_facet)
function_space = getattr(fem, "functionspace", None) or fem.FunctionSpace  # the name in early releases
spaces = [function_space(mesh, element) for element in (("Lagrange", 1), ("N1curl", 1), ("RT", 1), ("DG", 0))]
trial, test = [ufl.TrialFunction(V) for V in spaces], [ufl.TestFunction(V) for V in spaces]
x, n = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)


def matrix(form):
    result = petsc.assemble_matrix(fem.form(form))
    result.assemble()
    return result


def divided(weak, diagonal):
    """The matrix that takes unknowns to unknowns, from a weak form and a diagonal mass matrix."""
    factors = diagonal.getDiagonal()
    factors.reciprocal()
    weak.diagonalScale(L=factors)
    return weak


def on_faces(a, b):
    """The product of two normal components, on every face."""
    product = inner(a, n) * inner(b, n)
    return matrix(product("+") * dS + product * ds)


mass = [matrix(inner(a, b) * dx) for a, b in zip(trial, test, strict=True)]
grad = discrete_gradient(spaces[0]._cpp_object, spaces[1]._cpp_object)
grad.assemble()
d = [
    grad,
    divided(on_faces(curl(trial[1]), test[2]), on_faces(trial[2], test[2])),
    divided(matrix(div(trial[2]) * test[3] * dx), mass[3]),
]
f = petsc.assemble_vector(fem.form(inner(ufl.as_vector([x[1] * x[2], ufl.sin(3 * x[0]), x[2]]), test[2]) * dx))
f.ghostUpdate(addv=PETSc.InsertMode.ADD_VALUES, mode=PETSc.ScatterMode.REVERSE)

owned_points = spaces[0].tabulate_dof_coordinates()[: spaces[0].dofmap.index_map.size_local]
forms = pp.complex_from_matrices(d, mass, coordinates=owned_points)
v, u, _ = pp.HodgeLaplace(pp.decompose(forms), 2, tolerance=1e-10).solve(f=f)

field = fem.Function(spaces[2])  # back to DOLFINx
field.x.array[: u.local_size] = u.array_r
field.x.scatter_forward()

blocks = [
    [inner(trial[1], test[1]) * dx, -inner(trial[2], curl(test[1])) * dx],
    [inner(curl(trial[1]), test[2]) * dx, div(trial[2]) * div(test[2]) * dx],
]
system = petsc.assemble_matrix_block(fem.form(blocks))
system.assemble()
direct, load = system.createVecs()
load.array[: v.local_size], load.array[v.local_size :] = 0, f.array_r
ksp = PETSc.KSP().create(mesh.comm)
ksp.setOperators(system)
ksp.setType("preonly")
ksp.getPC().setType("lu")
ksp.getPC().setFactorSolverType("mumps")
ksp.solve(load, direct)

for name, ours, theirs in (("v", v, direct.array_r[: v.local_size]), ("u", u, direct.array_r[v.local_size :])):
    difference = ours.copy()
    difference.array[:] -= theirs
    PETSc.Sys.Print(f"{name}: relative difference {difference.norm() / ours.norm():.1e}")

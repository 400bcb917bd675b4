"""What a user of DOLFINx would write for the Darcy flows and the coil. It takes a job as JSON, and prints its figures.

The clock runs from the arrays of points and cells to the answer. A first run on a tiny mesh compiles the forms.
"""

import json
import resource
import sys
import time

import meshio
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.cpp.fem.petsc import discrete_gradient
from dolfinx.fem import petsc
from jobs import PERMEABILITY
from mpi4py import MPI
from petsc4py import PETSc

MU0, TOLERANCE = 4e-7 * np.pi, 1e-8
JIT = {"cffi_extra_compile_args": ["-O3", "-march=native"]}
AMG = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "no_CF": None}
SWEEPS = {"relax_type_down": "l1-Gauss-Seidel", "relax_type_up": "backward-l1-Gauss-Seidel"}
function_space = getattr(fem, "functionspace", None) or fem.FunctionSpace  # the name in early releases


def compiled(form):
    return fem.form(form, **{"jit_options" if hasattr(fem, "functionspace") else "jit_params": JIT})


def domain_of(points, cells):
    if hasattr(ufl, "VectorElement"):
        element = ufl.VectorElement("Lagrange", ufl.tetrahedron, 1)
    else:
        import basix.ufl

        element = basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,))
    domain = mesh.create_mesh(MPI.COMM_SELF, cells, points, ufl.Mesh(element))
    domain.topology.create_connectivity(2, 3)
    return domain


def by_cell(domain, *values):
    space = function_space(domain, ("DG", 0))
    for each in values:
        function = fem.Function(space)
        function.x.array[:] = each[domain.topology.original_cell_index]
        yield function


def system(a, load, condition):
    a = compiled(a)
    matrix, b = petsc.assemble_matrix(a, bcs=[condition]), petsc.assemble_vector(compiled(load))
    matrix.assemble()
    petsc.apply_lifting(b, [a], [[condition]])
    petsc.set_bc(b, [condition])
    return matrix, b


def conjugate_gradients(matrix, b, kind, options, prepare=None):
    for name, value in {"type": kind, **{f"{kind}_{name}": value for name, value in options.items()}}.items():
        PETSc.Options()[f"pc_hypre_{name}"] = value
    ksp, x = PETSc.KSP().create(MPI.COMM_SELF), b.duplicate()
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.setTolerances(rtol=TOLERANCE, max_it=500)
    ksp.pc.setType("hypre")
    ksp.pc.setFromOptions()
    if prepare:
        prepare(ksp.pc)
    ksp.solve(b, x)
    assert ksp.reason > 0, f"The peer did not converge: reason {ksp.reason}."
    return x, ksp.its


def darcy(points, cells, _, job, tuning):
    """Crouzeix–Raviart elements, whose fluxes are those of the mixed method. The answer is the flow."""
    domain, centres = domain_of(points, cells), dict(zip("xyz", points[cells].mean(axis=1).T, strict=True))
    (permeability,) = by_cell(domain, eval(PERMEABILITY[job], vars(np) | centres))
    space = function_space(domain, ("CR", 1))
    boundary = mesh.exterior_facet_indices(domain.topology)
    x = mesh.compute_midpoints(domain, 2, boundary)[:, 0]
    left, right = (fem.locate_dofs_topological(space, 2, boundary[np.isclose(x, end)]) for end in (0, 1))
    pressure, p, q = fem.Function(space), ufl.TrialFunction(space), ufl.TestFunction(space)
    pressure.x.array[left] = 1
    condition = fem.dirichletbc(pressure, np.union1d(left, right))
    a, load = permeability * ufl.inner(ufl.grad(p), ufl.grad(q)) * ufl.dx, fem.Constant(domain, 0.0) * q * ufl.dx
    solution, iterations = conjugate_gradients(*system(a, load, condition), "boomeramg", AMG | SWEEPS | tuning)
    pressure.x.array[:] = solution.array
    return fem.assemble_scalar(compiled(ufl.action(ufl.action(a, pressure), pressure))), iterations


def coil(points, cells, tags, _, tuning):
    """Nédélec elements with no gauge. The current is the curl of a known T, so it needs no projection."""
    domain, (x, y, z) = domain_of(points, cells), points[cells].mean(axis=1).T
    source = 1000 / 0.04 * np.where(tags == 2, (0.025 - np.hypot(x, y)) / 0.01, np.hypot(x, y) < 0.016)
    reluctivity, T = by_cell(domain, np.where(tags == 1, 1e-3, 1), source * (abs(z) < 0.02))
    space, nodal = function_space(domain, ("N1curl", 1)), function_space(domain, ("Lagrange", 1))
    wall = fem.locate_dofs_topological(space, 2, mesh.exterior_facet_indices(domain.topology))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    a, load = reluctivity * ufl.inner(ufl.curl(u), ufl.curl(v)) * ufl.dx, T * ufl.curl(v)[2] * ufl.dx
    matrix, b = system(a, load, fem.dirichletbc(fem.Function(space), wall))

    def prepare(pc):
        gradient = discrete_gradient(nodal._cpp_object, space._cpp_object)
        gradient.assemble()
        pc.setHYPREDiscreteGradient(gradient)
        pc.setCoordinates(nodal.tabulate_dof_coordinates())
        pc.setHYPRESetBetaPoissonMatrix(None)

    solution, iterations = conjugate_gradients(matrix, b, "ams", {"print_level": 0} | tuning, prepare)
    return MU0 * solution.dot(b) / 2, iterations


def main(job, files, tuning):
    for file in files:
        read = meshio.read(file, "gmsh")
        arrays = (
            read.points,
            read.get_cells_type("tetra").astype(np.int64),
            read.get_cell_data("gmsh:physical", "tetra"),
        )
        start = time.perf_counter()
        answer, iterations = (coil if job == "coil" else darcy)(*arrays, job, tuning)
        seconds = time.perf_counter() - start
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps({"seconds": seconds, "answer": answer, "iterations": iterations, "memory": memory}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))

"""Put the preconditioners into KSPs of your own.

Run it as `python own_ksp.py`, also under mpiexec, and with options such as `-projection_ksp_view`.
"""

from petsc4py import PETSc

import poincare_petsc as pp


def solve(name, matrix, b, kind, prepare):
    """Solve with a KSP whose options prefix is the name."""
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(f"{name}_")
    ksp.setOperators(matrix)
    ksp.setType(kind)
    ksp.setTolerances(rtol=1e-8)
    if kind == "cg":
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    prepare(ksp.pc)
    ksp.setFromOptions()
    x = b.duplicate()
    ksp.solve(b, x)
    if ksp.reason < 0:
        raise SystemExit(f"The {name} solve did not converge.")
    residual = (b - matrix * x).norm() / b.norm()
    PETSc.Sys.Print(f"{name}: {ksp.its} iterations, residual {residual:.0e}")
    return x


def python_pc(context):
    def prepare(pc):
        pc.setType("python")
        pc.setPythonContext(context)

    return prepare


forms = pp.whitney(pp.read_mesh("cube-without-torus:6"))
split = pp.decompose(forms)
f = forms.load(1, ["x - y", "x + y", "z"])

# alpha^2 (u, u') + (curl u, curl u') = (f, u')
alpha = 0.1
matrix = alpha**2 * forms.mass[1] + forms.stiffness[1]
solve("projection", matrix, f, "cg", python_pc(pp.AuxiliarySpacePC(split, 1, alpha)))

# The vector Laplacian: solved by the exact steps, and by GMRES around one cycle a step.
system = pp.SaddlePointSystem(split, 1)
solve("exact", system.matrix, system.rhs(f=f), "preonly", python_pc(pp.SevenStepPC()))
solve("cycles", system.matrix, system.rhs(f=f), "fgmres", python_pc(pp.SevenStepPC(steps="cycles")))

# The same in the basis of the decomposition, where PETSc's own fieldsplit runs the steps.
system = pp.SaddlePointSystem(split, 1, basis="decomposed")


def fieldsplit(pc):
    pc.setType("fieldsplit")
    pc.setFieldSplitIS(*system.splits.items())
    for step in pc.getFieldSplitSubKSP():
        step.pc.setType("redundant")


v, u, phi = system.fields(solve("fieldsplit", system.matrix, system.rhs(f=f), "preonly", fieldsplit))
PETSc.Sys.Print(f"norm of u: {forms.norm(1, u):.6f}")

"""Make a `PC` from a function or from options, and apply one. Everything here is collective."""

from collections.abc import Callable, Mapping, Sequence

from ..base.arrays import Array
from ..parallel.garbage import Context
from ..parallel.matrices import Action, move, new_vector
from ..parallel.options import configured
from ..parallel.runtime import PETSc
from .operators import rough_load

TRIAL_ITERATIONS, TRIAL_RTOL = 10, 1e-8


class Shell(Context):
    """The context of a Python `PC` with a symmetric action. Its view shows the description and the inner `PC`s."""

    def __init__(self, action: Action, description: str, inner: Sequence[PETSc.PC]) -> None:
        self.action, self.description, self.inner = action, description, inner

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        move(self.action(x), y)

    applyTranspose = apply

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.printfASCII(f"{self.description}\n")
            for pc in self.inner:
                pc.view(viewer)

    def pc(self, matrix: PETSc.Mat) -> PETSc.PC:
        """A new `PC` with this context, for this operator."""
        pc = PETSc.PC().createPython(self, comm=matrix.comm)
        pc.setOperators(matrix)
        pc.setUp()
        return pc


def shell(matrix: PETSc.Mat, action: Action, description: str, inner: Sequence[PETSc.PC] = ()) -> PETSc.PC:
    """A `PC` from a symmetric action that gives a new vector. `inner` lists the `PC`s that it uses."""
    return Shell(action, description, inner).pc(matrix)


def context_of(pc: PETSc.PC) -> Shell | None:
    context = pc.getPythonContext() if pc.getType() == "python" else None
    return context if isinstance(context, Shell) else None


def applied(pc: PETSc.PC, f: PETSc.Vec) -> PETSc.Vec:
    """One application of a preconditioner, as a new vector."""
    if context := context_of(pc):
        return context.action(f)
    x = f.duplicate()
    pc.apply(f, x)
    return x


def restricted(f: PETSc.Vec, places: Array) -> PETSc.Vec:
    """These owned entries, as a new vector."""
    return new_vector(f.comm.tompi4py(), f.array_r[places])


def extended(part: PETSc.Vec, places: Array, like: PETSc.Vec) -> PETSc.Vec:
    """A new vector with `part` in these owned entries, and 0 in the others."""
    x = like.duplicate()
    x.zeroEntries()
    x.array[places] = part.array_r
    return x


def from_options(
    matrix: PETSc.Mat,
    prefix: str,
    sources: Mapping[str, str],
    defaults: Mapping[str, object],
    prepare: Callable[[PETSc.PC], None] | None = None,
) -> PETSc.PC:
    """A `PC` that is set up from options, as `configured` ranks them."""
    pc = PETSc.PC().create(matrix.comm)
    pc.setOptionsPrefix(prefix)
    pc.setOperators(matrix)
    with configured(prefix, sources, defaults):
        if prepare:
            prepare(pc)
        pc.setFromOptions()
        pc.setUp()
    return pc


def trial(pc: PETSc.PC) -> PETSc.KSP:
    """CG after a few iterations on a rough load, with its history and its estimates of eigenvalues."""
    ksp, load = PETSc.KSP().create(pc.comm), rough_load(pc.getOperators()[0])
    ksp.setType("cg")
    ksp.setPC(pc)
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.setTolerances(rtol=TRIAL_RTOL, atol=0, max_it=TRIAL_ITERATIONS)
    ksp.setConvergenceHistory()
    ksp.setComputeEigenvalues(True)
    ksp.solve(load, load.duplicate())
    return ksp

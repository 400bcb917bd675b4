"""What the public preconditioners share: how they find their problem, and when they set up anew."""

from abc import ABC, abstractmethod
from typing import Any

from ..base.errors import InputError
from ..decomposition.decomposition import Decomposition
from ..parallel.collective import collective, together
from ..parallel.garbage import Context, free_dropped
from ..parallel.runtime import PETSc
from ..parallel.timing import phase
from .arguments import check_problem
from .krylov import Goal

INNER = Goal(relative=1e-10)
"""Where an inner Krylov method stops, if an option asks for one and gives it no tolerance."""


def tagged(matrix: PETSc.Mat, **attributes: Any) -> PETSc.Mat:
    """The matrix, with the attributes by which a `PythonPC` finds its problem."""
    for name, value in attributes.items():
        matrix.setAttr(name, value)
    return matrix


def check_layout(pc: PETSc.PC, split: Decomposition, owned: int, expected: str) -> None:
    """Refuse an operator that does not have `owned` rows and columns on this rank. Collective."""
    comm, sizes = pc.comm.tompi4py(), pc.getOperators()[1].local_size
    with together(comm):
        if (comm.size, comm.rank) != (split.comm.size, split.comm.rank):
            raise InputError("The operator and the decomposition must be on the same communicator.")
        if sizes != (owned, owned):
            raise InputError(
                f"The operator does not act on {expected}: its part on rank {comm.rank} is "
                f"{sizes[0]} by {sizes[1]}, where {owned} unknowns lie."
            )


class PythonPC(Context, ABC):
    """The context of a `PC` of type "python". PETSc calls its methods, which are collective.

    `-pc_python_type` passes no arguments. What is missing comes from the PETSc attributes of the operators or the `PC`.
    """

    def __init__(self, **arguments: Any) -> None:
        self._arguments = arguments
        self._is_set_up = False

    @abstractmethod
    def _set_up(self, pc: PETSc.PC) -> None: ...

    @abstractmethod
    def _apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None: ...

    @abstractmethod
    def _view(self, viewer: PETSc.Viewer) -> None: ...

    def _find(self, pc: PETSc.PC, name: str, required: bool = True) -> Any:
        operator, preconditioning = pc.getOperators()
        found = [self._arguments.get(name), *(owner.getAttr(name) for owner in (preconditioning, operator, pc))]
        value = next((value for value in found if value is not None), None)
        if value is None and required:
            raise InputError(
                f"{type(self).__name__} does not know its {name}. Pass it as an argument, or attach it to the "
                f'operator by A.setAttr("{name}", ...).'
            )
        return value

    def _problem(self, pc: PETSc.PC) -> tuple[Decomposition, int]:
        split, k = self._find(pc, "decomposition"), self._find(pc, "degree")
        check_problem(split, k, type(self).__name__)
        return split, k

    @collective
    def setUp(self, pc: PETSc.PC) -> None:
        self._is_set_up = False
        free_dropped(pc.comm)
        with phase("solve"):
            self._set_up(pc)
        self._is_set_up = True

    @collective
    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if not self._is_set_up:  # PETSc does not notice a new context
            self.setUp(pc)
        self._apply(x, y)

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if self._is_set_up and viewer.getType() == PETSc.Viewer.Type.ASCII:
            self._view(viewer)


def view_nested(viewer: PETSc.Viewer, title: str, inner: PETSc.KSP | PETSc.PC) -> None:
    """Show an inner solver below a title."""
    viewer.printfASCII(f"{title}:\n")
    viewer.pushASCIITab()
    inner.view(viewer)
    viewer.popASCIITab()

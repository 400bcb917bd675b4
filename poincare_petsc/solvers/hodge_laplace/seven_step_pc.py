"""The seven steps as a preconditioner for the saddle-point system in its original basis."""

import math
from collections.abc import Sequence

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...decomposition.decomposition import Decomposition
from ...linalg.operators import noise
from ...linalg.option_scope import OptionScope
from ...linalg.python_pc import INNER, PythonPC, check_layout, view_nested
from ...linalg.report import Report
from ...parallel.collective import joined, rank_offsets, reduced, together, warn_once
from ...parallel.matrices import matvec, new_vector
from ...parallel.options import choice
from ...parallel.runtime import PETSc
from .solver import HodgeLaplace
from .steps import SevenSteps
from .system import Data, Solution, System

STEPS = ("exact", "cycles")
TOLERANCE = 1e-6
"""Of each of two solves. The second takes the residual of the first, and so ends at the square or at rounding."""
SAME = 1e-9
"""An operator that differs from ours by less is taken to be ours, assembled in another order."""


class SevenStepPC(PythonPC):
    """The seven steps for the matrix of `HodgeLaplace`, as the context of a Python `PC`. It is not symmetric.

    The operator has the blocks [[M, -Bᵀ], [B, A]], whose rows and columns may each carry a factor, such as the -1
    that makes it symmetric. A third block may hold the coefficients of φ, as in `SaddlePointSystem`. Without it the
    result is orthogonal to the harmonic forms, and the harmonic part of the load is dropped.

    Without arguments, as from `-pc_type python -pc_python_type poincare_petsc.SevenStepPC`, it reads the operator's
    PETSc attributes "decomposition", "degree" and "fields" whenever the operator changes.

    Its methods are collective.

    Args:
        split: the result of `decompose`.
        k: the degree of u.
        fields: for each block, an `IS` of this rank's rows in the order of its unknowns. A `MatNest` needs none.
        steps: "exact" solves the system, as `-ksp_type preonly` needs. "cycles" takes one multigrid cycle a step,
            for an outer GMRES. The option `-seven_steps` overrides it.

    Example:
        >>> split = pp.decompose(pp.whitney(pp.read_mesh("cube:3")))
        >>> pc = PETSc.PC().createPython(pp.SevenStepPC(split, 2, steps="cycles"))
    """

    def __init__(
        self,
        split: Decomposition | None = None,
        k: int | None = None,
        *,
        fields: Sequence[PETSc.IS] | None = None,
        steps: str = "exact",
    ) -> None:
        super().__init__(decomposition=split, degree=k, fields=fields)
        self._default = choice([], STEPS, steps)

    def _set_up(self, pc: PETSc.PC) -> None:
        split, k = self._problem(pc)
        self._complex, self._k, self._places = split.complex, k, self._locate(pc, split, k)
        prefix = (pc.getOptionsPrefix() or "") + "seven_"
        self._exact = None
        if choice([prefix + "steps"], STEPS, self._default) == "exact":
            self._exact = HodgeLaplace(split, k, tolerance=TOLERANCE, prefix=prefix)
            self._steps, self._system = self._exact.steps, self._exact.system
        else:
            self._steps = SevenSteps(split, k, OptionScope(prefix, takes_bare=True, defaults={"ksp_type": "preonly"}))
            self._system = System(split.complex, k)
        self._ksps = {step: solver.krylov.ksp for step, solver in self._steps.solvers.items() if solver.size}
        self._basis = np.zeros((0, split.complex.owned(k)))
        if split.comm.allreduce(len(self._places[2])):
            self._basis = self._steps.harmonics.orthonormal()[0]
        self._compare(pc.getOperators()[1])

    def _locate(self, pc: PETSc.PC, split: Decomposition, k: int) -> list[Array]:
        """Where v, u and the coefficients of φ lie in this rank's part of a vector."""
        matrix, fields, complex = pc.getOperators()[1], self._find(pc, "fields", required=False), split.complex
        if fields is None and matrix.getType() == PETSc.Mat.Type.NEST:
            fields = matrix.getNestISs()[0]
        if not isinstance(fields, list | tuple) or not all(isinstance(field, PETSc.IS) for field in fields):
            raise InputError(
                "SevenStepPC needs a MatNest, or a list with the PETSc.IS of v and that of u. Pass it as fields, or "
                'attach it to the operator by A.setAttr("fields", ...).'
            )
        sizes, start = [field.size for field in fields if field.size], matrix.owner_range[0]
        spaces = [complex.size(k - 1), complex.size(k), split.betti[k]]
        if sizes not in ([size for size in spaces if size], [size for size in spaces[:2] if size]):
            raise InputError(
                f"The operator's blocks have the sizes {sizes}, but in degree {k} v has {spaces[0]} unknowns, "
                f"u has {spaces[1]}, and there are {spaces[2]} harmonic forms."
            )
        given = [field.indices - start for field in fields if field.size]
        places = [given.pop(0) if size and given else np.zeros(0, dtype=int) for size in spaces]
        check_layout(pc, split, complex.owned(k - 1) + complex.owned(k) + len(places[2]), f"v and u of degree {k}")
        with together(split.comm):
            is_partition = np.array_equal(np.sort(np.concatenate(places)), np.arange(matrix.local_size[0]))
            if not is_partition or len(places[0]) != complex.owned(k - 1):
                raise InputError(
                    f"On rank {split.comm.rank}, the index sets must list each of its rows once: "
                    f"{complex.owned(k - 1)} for v and {complex.owned(k)} for u."
                )
        self._first = rank_offsets(split.comm, len(places[2]))[split.comm.rank]
        return places

    def _blocks(self, x: PETSc.Vec) -> list[PETSc.Vec]:
        return [new_vector(self._complex.comm, x.array_r[places]) for places in self._places]

    def _harmonic(self, amounts: PETSc.Vec) -> PETSc.Vec:
        return new_vector(self._complex.comm, joined(self._complex.comm, amounts.array_r) @ self._basis)

    def _moments(self, f: PETSc.Vec) -> PETSc.Vec:
        moments = reduced(self._complex.comm, self._basis @ f.array_r)
        return new_vector(self._complex.comm, moments[self._first : self._first + len(self._places[2])])

    def _compare(self, matrix: PETSc.Mat) -> None:
        """Find the factors of the operator's rows and columns, by a product with each block of columns."""
        complex, k, system = self._complex, self._k, self._system
        zero = Data(complex.vector(k - 1), complex.vector(k), complex.vector(k))
        scales = [system.scale_v, system.scale_u, new_vector(complex.comm, np.ones(len(self._places[2])))]
        pairs = {}
        for column, places in enumerate(self._places):
            x = matrix.createVecRight()
            x.zeroEntries()
            x.array[places] = scales[column].array_r * noise(complex.comm, places + matrix.owner_range[0]).array
            v, u, amounts = self._blocks(x)
            g, f, e = system.residual(zero, Solution(v, u, self._harmonic(amounts)))
            for row, theirs in enumerate(self._blocks(matvec(matrix, x))):
                pairs[row, column] = (-(g, f, self._moments(e))[row] * scales[row], theirs * scales[row])

        def factor(row: int, column: int) -> float:
            ours, theirs = pairs[row, column]
            return (ours.dot(theirs) / ours.dot(ours) if ours.norm() else 0) or 1.0

        rows = [factor(0, 0), factor(1, 0) if pairs[1, 0][0].norm() else factor(1, 1)]
        self._columns = [1.0, factor(0, 1) / rows[0] if pairs[0, 1][0].norm() else 1.0, factor(1, 2) / rows[1]]
        self._rows = [*rows, factor(2, 1) / self._columns[1]]
        errors = [
            (theirs / (self._rows[i] * self._columns[j]) - ours).norm() for (i, j), (ours, theirs) in pairs.items()
        ]
        error = math.hypot(*errors) / (math.hypot(*(ours.norm() for ours, _ in pairs.values())) or 1)
        message = (
            f"The operator differs by {error:.1e} from the Hodge-Laplace matrix of degree {k} of this decomposition. "
            "The seven steps can precondition it, but do not solve it: check the signs, the coefficients and the order "
            "of the unknowns."
        )
        warn_once(complex.comm, None if error <= SAME else message)

    def _apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        mass = self._complex.mass[self._k]
        g, f, amounts = (block / factor for block, factor in zip(self._blocks(x), self._rows, strict=True))
        e = matvec(mass, self._harmonic(amounts))
        if self._exact:
            first = Solution(*self._exact.solve(f=f, g=g, e=e))
            second = self._exact.solve(**self._system.residual(Data(g, f, e), first)._asdict())
            v, u, phi = (one + other for one, other in zip(first, second, strict=True))
        else:
            v, u, phi = self._steps.solve(Data(g, f, e), lambda _: INNER, Report(TOLERANCE))
        blocks = (v, u, self._moments(matvec(mass, phi)))
        for places, block, factor in zip(self._places, blocks, self._columns, strict=True):
            y.array[places] = block.array_r / factor

    def _view(self, viewer: PETSc.Viewer) -> None:
        kind = f"solved twice to {self._exact.tolerance:g}" if self._exact else "in one pass"
        viewer.printfASCII(f"seven steps, {kind}: degree {self._k}\n")
        for step, ksp in self._ksps.items():
            record = self._steps.record(step, Report(TOLERANCE))
            view_nested(viewer, f"step {step}, {record.space}, {record.size} unknowns", ksp)

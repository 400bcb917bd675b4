"""The Helmholtz–Hodge decomposition of a vector field."""

import time
from functools import cached_property
from typing import Any, NamedTuple

from ...base.errors import ConvergenceError, InputError
from ...decomposition.trees import decompose
from ...linalg.arguments import check_mesh, chosen_tolerance, in_range
from ...linalg.krylov import Goal, inverse_roots
from ...linalg.mass import MassSolver
from ...mesh.mesh import Mesh
from ...mesh.tags import TagNames
from ...parallel.collective import collective
from ...parallel.garbage import free_dropped
from ...parallel.matrices import matvec, transposed_matvec
from ...parallel.runtime import MPI, PETSc
from ...parallel.timing import phase, report_text
from ...solvers.harmonic.hodge_decomposition import chosen_decomposition
from ...solvers.harmonic.periods import Periods
from ...solvers.hodge_laplace.solver import HodgeLaplace
from ...spaces.fields import FieldLike
from ...spaces.forms import whitney

PASSES = 5
TIGHTEST_PASS = 1e-9
"""One pass aims no lower, since its residual goes through second differences of an auxiliary unknown."""
LOOSEST_PASS = 1e-2


class FieldParts(NamedTuple):
    """New vectors of `FieldDecomposition.forms`, with field = gradient + curl + harmonic.

    Attributes:
        field: the L² projection of the given field.
        scalar_potential: φ, whose gradient is `gradient`.
        vector_potential: A, whose curl is `curl`. In 2D and on surfaces it is the stream function.
    """

    field: PETSc.Vec
    gradient: PETSc.Vec
    curl: PETSc.Vec
    harmonic: PETSc.Vec
    scalar_potential: PETSc.Vec
    vector_potential: PETSc.Vec


class FieldDecomposition:
    """Splits a vector field into the orthogonal parts grad φ + curl A + h. All methods are collective.

    Args:
        degree: in 3D, 1 for edge elements or 2 for face elements. In 2D and on surfaces it is 1, and the elements are
            Raviart–Thomas fields, which behave like those of degree 2 in 3D.
        essential: facet tags on which the tangential part of edge elements vanishes, or the normal part of the others.
        tolerance: on the residual. The option `-field_rtol` overrides it.
        prefix: goes before all of this solver's options: those of `HodgeLaplace`, and `-mass_ksp_…`, `-mass_pc_…`.

    Attributes:
        forms, split: the spaces and their decomposition.
        report: of the last solve. Beside the entries of `HodgeLaplace.report`, it has the L² `norms` of the given
            field and of each result, the `unrepresented` fraction of the field, and the `periods` of h.

    Example:
        >>> parts = FieldDecomposition(read_mesh("cube-without-torus")).solve(["x - y", "x + y", "z"])
    """

    @collective
    def __init__(
        self,
        mesh: Mesh,
        *,
        degree: int = 1,
        essential: TagNames | None = None,
        order: int = 1,
        trees: str = "primal",
        decomposition: str = "trees",
        tolerance: float = 1e-8,
        prefix: str = "",
    ) -> None:
        check_mesh(mesh, "FieldDecomposition")
        if degree not in range(1, mesh.dim):
            raise InputError(f"A vector field has degree {'1 or 2' if mesh.dim == 3 else 1} here, not {degree!r}.")
        self.comm, self.degree, self._prefix = mesh.comm, degree, prefix
        self.tolerance = chosen_tolerance(prefix + "field_rtol", tolerance)
        self.report: dict[str, Any] = {}
        self.forms = whitney(mesh, essential=essential, order=order)
        self.split = chosen_decomposition(decompose(self.forms, trees=trees), decomposition, prefix)
        self._hodge = HodgeLaplace(self.split, degree, tolerance=max(self.tolerance / 2, TIGHTEST_PASS), prefix=prefix)

    @collective
    def solve(self, field: FieldLike | PETSc.Vec) -> FieldParts:
        """The parts of a field, or of a form in `forms`. Raises `ConvergenceError` if they miss the tolerance."""
        forms, k = self.forms, self.degree
        is_form = isinstance(field, PETSc.Vec)
        if is_form:
            forms.check_vector(k, field, "field")
        f = matvec(forms.mass[k], field) if is_form else forms.load(k, field, name="field")
        self.report = {"residual": 1.0, "tolerance": self.tolerance, "converged": False, "refinements": 0, "steps": []}
        with phase("solve"):
            unit, (f,) = in_range(f)
            try:
                parts = self._parts(f, field * (1 / unit) if is_form else self._projection(f))
            except ConvergenceError as error:
                error.report = self.report
                raise
            norms = {name: unit * forms.norm(part.getAttr("degree"), part) for name, part in parts._asdict().items()}
            for part in parts:
                part.scale(unit)
            periods = zip(self._periods.labels, self._periods.of(parts.harmonic).tolist(), strict=True)
            self.report["periods"] = [label | {"value": value} for label, value in periods]
        with phase("assemble"):
            norms["given"] = norms["field"] if is_form else forms.error(k, forms.vector(k), field)
            lost = 0.0 if is_form else forms.error(k, parts.field, field)
        self.report |= {"norms": norms, "unrepresented": lost / (norms["given"] or 1)}
        free_dropped(self.comm)
        return parts

    def __str__(self) -> str:
        """The steps and the residual of the last solve, as a table."""
        if not self.report:
            return f"Field decomposition of degree {self.degree}"
        return report_text(self.report)

    @cached_property
    def _periods(self) -> Periods:
        return Periods(self.split, self.degree, cheap=True, prefix=self._prefix)

    @cached_property
    def _mass(self) -> MassSolver:
        return MassSolver(self.forms.mass[self.degree], self._prefix + "mass_", "The projection of the field")

    def _projection(self, f: PETSc.Vec) -> PETSc.Vec:
        if f.norm() == 0:
            return f * 0
        start = time.perf_counter()
        u = self._mass.solve(f, Goal(relative=self.tolerance / 10))
        seconds = self.comm.allreduce(time.perf_counter() - start, op=MPI.MAX)
        step = {"step": 0, "space": f"whole {self.degree}", "size": f.size}
        self._record([step | {"iterations": self._mass.iterations, "seconds": seconds}])
        return u

    def _record(self, steps: list[dict[str, Any]]) -> None:
        totals = {step["step"]: step for step in self.report["steps"]}
        for step in steps:
            before = totals.get(step["step"], {})
            totals[step["step"]] = step | {key: step[key] + before.get(key, 0) for key in ("iterations", "seconds")}
        self.report["steps"] = list(totals.values())

    def _pass(self, f: PETSc.Vec) -> tuple[PETSc.Vec, PETSc.Vec, PETSc.Vec]:
        """One Hodge–Laplace solve. If rounding stops it early, it settles for less, and further passes make up."""
        while True:
            try:
                return self._hodge.solve(f=f)
            except ConvergenceError as error:
                if not self._hodge.tolerance < 10 * error.report["residual"] < LOOSEST_PASS:
                    raise
                self._hodge.tolerance = 10 * error.report["residual"]
            finally:
                self._record(self._hodge.report.get("steps", []))

    def _parts(self, f: PETSc.Vec, u: PETSc.Vec) -> FieldParts:
        """With the load f, the Hodge–Laplace problem reads dv + δ(dw) - φ = u, which is the decomposition."""
        forms, k = self.forms, self.degree
        d, mass, scale = forms.d, forms.mass, inverse_roots(forms.mass[k].getDiagonal())
        below, above, harmonic = forms.vector(k - 1), forms.vector(k + 1), forms.vector(k)
        size, rest = (f * scale).norm() or 1.0, f
        unprojected = f - matvec(mass[k], u)
        for self.report["refinements"] in range(PASSES):
            v, w, phi = self._pass(rest)
            below.axpy(1, v)
            above.axpy(1, matvec(d[k], w))
            harmonic.axpy(-1, phi)
            exact = matvec(d[k - 1], below)
            rest = f - matvec(mass[k], exact + harmonic) - transposed_matvec(d[k], matvec(mass[k + 1], above))
            self.report["residual"] = error = ((rest * scale).norm() + (unprojected * scale).norm()) / size
            if error <= self.tolerance:
                break
        else:
            raise ConvergenceError(f"The residual is {error:.1e}, above the tolerance {self.tolerance:g}.")
        self.report["converged"] = True
        coexact = u - exact - harmonic
        for part in (u, exact, coexact):
            part.setAttr("degree", k)
        if k < forms.dim - 1:
            return FieldParts(u, exact, coexact, harmonic, below, above)
        above.scale(-1)  # the adjoint of div is -grad
        return FieldParts(u, coexact, exact, harmonic, above, below)

"""The Helmholtz–Hodge decomposition of a vector field."""

from functools import cached_property
from typing import NamedTuple

from ...base.errors import InputError
from ...decomposition.trees import decompose
from ...linalg.arguments import check_mesh, chosen_tolerance, in_range
from ...linalg.krylov import CG, Goal, Krylov
from ...linalg.ladder import Ladder
from ...linalg.operators import inverse_roots
from ...linalg.option_scope import OF_PC
from ...linalg.preconditioners import from_options
from ...linalg.refinement import Residual, refine
from ...linalg.report import Report, Solver
from ...mesh.mesh import Mesh
from ...mesh.tags import TagNames
from ...parallel.collective import collective
from ...parallel.matrices import matvec, transposed_matvec
from ...parallel.options import given
from ...parallel.runtime import PETSc
from ...parallel.timing import phase
from ...solvers.harmonic.hodge_decomposition import chosen_decomposition
from ...solvers.harmonic.periods import Periods
from ...solvers.hodge_laplace.solver import HodgeCorrection
from ...spaces.fields import FieldLike
from ...spaces.forms import whitney

TIGHTEST_PASS = 1e-9
"""One pass aims no lower, since its residual goes through second differences of an auxiliary unknown."""
PROJECTION_SHARE = 0.1
"""Of the tolerance, for the L² projection. The passes cannot lower its residual."""
INCOMPLETE = {"pc_type": "asm", "pc_asm_type": "basic", "sub_pc_type": "icc"}
"""For the mass matrix. On the flat cells of a boundary layer, Jacobi takes thousands of iterations."""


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


class FieldDecomposition(Solver):
    """Splits a vector field into the orthogonal parts grad φ + curl A + h. All methods are collective.

    Args:
        mesh: as from `read_mesh`.
        degree: in 3D, 1 for edge elements or 2 for face elements. In 2D and on surfaces it is 1, and the elements are
            Raviart–Thomas fields, which behave like those of degree 2 in 3D.
        essential: facet tags on which the tangential part of edge elements vanishes, or the normal part of the others.
        order, trees: as for `whitney` and `decompose`.
        decomposition: "trees", or "hodge" for that of `hodge_decomposition`.
        tolerance: on the residual. The option `-field_rtol` overrides it.
        prefix: goes before all of this solver's options: those of `HodgeLaplace`, and `-mass_ksp_…`, `-mass_pc_…`.

    Attributes:
        forms, split: the spaces and their decomposition.
        report: of the last solve. Beside the entries of `HodgeLaplace.report`, it has the L² `norms` of the given
            field and of each result, the `unrepresented` fraction of the field, and the `periods` of h.

    Example:
        >>> parts = pp.FieldDecomposition(pp.read_mesh("cube:3")).solve(["x - y", "x + y", "z"])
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
        tolerance = chosen_tolerance(prefix + "field_rtol", tolerance)
        super().__init__(mesh.comm, tolerance, f"Field decomposition of degree {degree}")
        self.degree, self._prefix = degree, prefix
        self.forms = whitney(mesh, essential=essential, order=order)
        self.split = chosen_decomposition(decompose(self.forms, trees=trees), decomposition, prefix)
        self._hodge = HodgeCorrection(self.split, degree, prefix=prefix)

    @collective
    def solve(self, field: FieldLike | PETSc.Vec) -> FieldParts:
        """The parts of a field. Raises `ConvergenceError` if they miss the tolerance. Collective.

        Args:
            field: a `FieldLike` with one component for each coordinate, or a form of this degree in `forms`.
        """
        forms, k = self.forms, self.degree
        is_form = isinstance(field, PETSc.Vec)
        if is_form:
            forms.check_vector(k, field, "field")
        f = matvec(forms.mass[k], field) if is_form else forms.load(k, field, name="field")
        with self._reporting() as report:
            unit, (f,) = in_range(f)
            parts = self._parts(report, f, field * (1 / unit) if is_form else self._projection(report, f))
            norms = {name: unit * forms.norm(part.getAttr("degree"), part) for name, part in parts._asdict().items()}
            for part in parts:
                part.scale(unit)
            periods = zip(self._periods.labels, self._periods.of(parts.harmonic).tolist(), strict=True)
            report.details["periods"] = [label | {"value": value} for label, value in periods]
        with phase("assemble"):
            norms["given"] = norms["field"] if is_form else forms.error(k, forms.vector(k), field)
            lost = 0.0 if is_form else forms.error(k, parts.field, field)
        self.report |= {"norms": norms, "unrepresented": lost / (norms["given"] or 1)}
        return parts

    @cached_property
    def _periods(self) -> Periods:
        return Periods(self.split, self.degree, cheap=True, prefix=self._prefix)

    @cached_property
    def _mass(self) -> Krylov:
        mass, prefix = self.forms.mass[self.degree], self._prefix + "mass_"
        sources = given([prefix], OF_PC)
        cycle = from_options(mass, prefix, sources, INCOMPLETE)
        name = cycle.getType() if sources else "incomplete Cholesky"
        ladder = Ladder(mass, cycle, name, self._prefix, is_pinned=bool(sources), smooths=False)
        title = "The projection of the field"
        return Krylov(ladder.pc(mass), prefix, given([prefix], ("ksp_",)), CG, title, ladder=ladder)

    def _projection(self, report: Report, f: PETSc.Vec) -> PETSc.Vec:
        if f.norm() == 0:
            return f * 0
        with report.step(0, f"whole {self.degree}", f.size).recording(self._mass):
            return self._mass.solve(f, Goal(relative=PROJECTION_SHARE * self.tolerance))

    def _parts(self, report: Report, f: PETSc.Vec, u: PETSc.Vec) -> FieldParts:
        """With the load f, the Hodge–Laplace problem reads dv + δ(dw) - φ = u, which is the decomposition."""
        forms, k = self.forms, self.degree
        d, mass, scale = forms.d, forms.mass, inverse_roots(forms.mass[k].getDiagonal())
        below, above, harmonic = forms.vector(k - 1), forms.vector(k + 1), forms.vector(k)
        size, rest = (f * scale).norm() or 1.0, f
        unprojected = ((f - matvec(mass[k], u)) * scale).norm() / size

        def correct(aim: float) -> Residual:
            nonlocal rest
            v, w, phi = self._hodge.correction(report, max(aim / report.residual / 2, TIGHTEST_PASS), rest)
            below.axpy(1, v)
            above.axpy(1, matvec(d[k], w))
            harmonic.axpy(-1, phi)
            closed = matvec(d[k - 1], below) + harmonic
            rest = f - matvec(mass[k], closed) - transposed_matvec(d[k], matvec(mass[k + 1], above))
            return Residual((rest * scale).norm() / size + unprojected)

        refine(report, Residual(1.0), correct)
        exact = matvec(d[k - 1], below)
        coexact = u - exact - harmonic
        for part in (u, exact, coexact):
            part.setAttr("degree", k)
        if k < forms.dim - 1:
            return FieldParts(u, exact, coexact, harmonic, below, above)
        above.scale(-1)  # the adjoint of div is -grad
        return FieldParts(u, coexact, exact, harmonic, above, below)

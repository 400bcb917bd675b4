"""The resonances of a cavity: curl μ⁻¹ curl E = ω² ε E, without the static fields."""

import math
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...decomposition.trees import decompose
from ...linalg.arguments import chosen_tolerance
from ...linalg.report import Solver
from ...mesh.mesh import Mesh
from ...mesh.tags import TagNames
from ...parallel.collective import collective, warn_once
from ...parallel.matrices import matvec
from ...parallel.runtime import MPI, PETSc
from ...solvers.eigen.coexact_pencil import CoexactPencil
from ...solvers.eigen.modes import eigenpairs
from ...spaces.fields import FieldLike
from ...spaces.forms import Forms
from .coils import is_number
from .materials import TURN, cavity_forms, principal_values

COUNT = 6
TOLERANCE = 1e-6
FEWEST_STEPS = 4
"""With fewer unknowns along a wavelength, frequencies are wrong by several per cent, and their order with them."""


@dataclass
class CavityModes:
    """Resonances, by rising frequency. The caller owns the vectors.

    Mode i has the fields `E[i]` cos ωt and `B[i]` sin ωt. It holds 1 J, per metre of depth in 2D.

    Attributes:
        frequencies: (count,), in Hz. Each occurs once for each of its independent modes.
        E: forms of degree 1, which are orthogonal with the weight ε. In 2D, where such forms are fluxes, each has the
            components (E_y, -E_x).
        B: forms of degree 2. In 2D it is the z component.
        forms: their spaces.
    """

    frequencies: Array
    E: list[PETSc.Vec]
    B: list[PETSc.Vec]
    forms: Forms

    def fields(self) -> dict[str, PETSc.Vec | Array]:
        """E_1, E_2, … and B_1, B_2, … for `write` and `plot`. In 2D, E is each cell's mean (E_x, E_y). Collective."""
        forms = self.forms
        E = [forms.cell_averages(1, u) @ TURN.T if forms.dim == 2 else u for u in self.E]
        return {f"{name}_{i}": u for name, each in (("E", E), ("B", self.B)) for i, u in enumerate(each, 1)}


class Eigenmodes(Solver):
    """Finds the resonances of a cavity with lossless walls and materials.

    All methods are collective, and need slepc4py. Lengths are in metres. In 2D, E lies in the plane.

    Args:
        mesh: the inside of the cavity: a volume, or a plane mesh in x and y.
        relative_permittivity: ε/ε₀, a scalar or a tensor. A mapping by cell tag must cover all cells.
        relative_permeability: μ/μ₀, in the same way. In 2D it is a scalar, for B along z.
        natural: tags of the magnetic walls, on which the tangential H is 0.
        essential: tags of the perfect conductors, which may be sheets inside the mesh. By default they are all the
            rest of the boundary. Otherwise that rest is natural.
        order, trees: as for `whitney` and `decompose`.
        tolerance: on the relative residual of each mode. The error of its frequency is about the square of that. The
            option `-eps_tol` overrides it.
        prefix: goes before all of this solver's options, such as `-eps_monitor`.

    Attributes:
        forms: the spaces, with ε as the coefficient of degree 1 and 1/μ as that of degree 2.
        report: of the last call: that of `HodgeLaplace`, the `frequencies`, and as `static_modes` the number of
            harmonic fields, which have frequency 0 and are left out.

    Example:
        >>> modes = pp.Eigenmodes(pp.read_mesh("square:6"), order=2).solve(3)
        >>> (modes.frequencies / 1e6).round().tolist()
        [150.0, 150.0, 212.0]
    """

    @collective
    def __init__(
        self,
        mesh: Mesh,
        *,
        relative_permittivity: FieldLike = 1,
        relative_permeability: FieldLike = 1,
        natural: TagNames = (),
        essential: TagNames | None = None,
        order: int = 1,
        trees: str = "primal",
        tolerance: float = TOLERANCE,
        prefix: str = "",
    ) -> None:
        tolerance = chosen_tolerance(prefix + "eps_tol", tolerance)
        self.forms = forms = cavity_forms(mesh, relative_permittivity, relative_permeability, natural, essential, order)
        super().__init__(mesh.comm, tolerance, f"Eigenmodes solver with {forms.size(1)} unknowns")
        self._split = decompose(forms, trees=trees)
        # 1/c in each cell, and as the unit of ω² that of a wave with one radian across the whole cavity.
        self._slowness = np.sqrt(
            principal_values(forms.coefficients[1])[1] / principal_values(forms.coefficients[2])[0]
        )
        crossing = np.linalg.norm(np.ptp(mesh.extent(), axis=0)) * self._largest(self._slowness)
        self._pencil = CoexactPencil(self._split, 1, float(crossing) ** -2, prefix)

    @collective
    def solve(self, count: int | None = None, *, near: float | None = None) -> CavityModes:
        """The lowest modes, or those nearest to a frequency. Raises `ConvergenceError` if one misses the tolerance.

        Args:
            count: how many. By default 6, or all that the mesh has if those are fewer.
            near: a frequency in Hz. It takes a sparse factorisation, which the lowest modes do not.
        """
        pencil, forms = self._pencil, self.forms
        count = self._checked_count(count)
        if near is not None and not (is_number(near) and near >= 0):
            raise InputError(f"near must be a frequency in Hz that is not negative, not {near!r}.")
        root = 2 * math.pi * (near or 0) / math.sqrt(pencil.unit)
        with self._reporting(static_modes=self._split.betti[1]) as report:
            found = eigenpairs(pencil, report, count, root * root)
            omegas = np.sqrt(found.values * pencil.unit)
            modes = CavityModes(omegas / (2 * math.pi), [], [], forms)
            for omega, x in zip(omegas, found.vectors, strict=True):
                modes.E.append(E := forms.vector(1))
                E.array[:] = math.sqrt(2) * pencil.scaling.array_r * x
                modes.B.append(B := forms.vector(2))
                B.axpy(-1 / omega, matvec(forms.d[1], E))
            report.details["frequencies"] = modes.frequencies.tolist()
        self._warn_if_coarse(modes.frequencies[-1])
        return modes

    def _largest(self, values: Array) -> float:
        return float(self.comm.allreduce(values.max(initial=0), op=MPI.MAX))

    def _checked_count(self, count: int | None) -> int:
        size = self._pencil.size
        count = max(1, min(COUNT, size)) if count is None else count
        if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
            raise InputError(f"count must be a whole number from 1, not {count!r}.")
        if count > size:
            raise InputError(f"This mesh has {size} modes, and count is {count}. Refine it, or raise the order.")
        return int(count)

    def _warn_if_coarse(self, frequency: float) -> None:
        forms, n = self.forms, self.forms.dim
        sizes = (forms.volumes * (math.factorial(n) if forms.mesh.simplicial else 1)) ** (1 / n)
        steps = forms.element.order / (frequency * self._largest(sizes * self._slowness))
        doubt = (
            f"At {frequency:.3g} Hz the largest cells give only {steps:.2g} unknowns along a wavelength, so such modes "
            "are inaccurate. Refine the mesh, or raise the order."
        )
        warn_once(self.comm, doubt if steps < FEWEST_STEPS else None)

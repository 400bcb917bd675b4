"""Eddy currents: curl H = J + σ E and curl E = -iω B, for amplitudes of e^(iωt)."""

import cmath
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array, weighted
from ...base.errors import InputError
from ...linalg.complex_symmetric import inner, parts, times
from ...linalg.report import Report
from ...mesh.mesh import Mesh
from ...mesh.tags import TagNames
from ...parallel.collective import collective, warn_once
from ...parallel.matrices import matvec, transposed_matvec
from ...parallel.runtime import PETSc
from ...parallel.timing import phase
from ...solvers.shifted.imaginary import ImaginaryShift, State
from ...spaces.fields import FieldLike
from .coils import CoilsLike, is_number
from .conductors import Conductors
from .magnetic_solver import MagneticSolver
from .sources import cell_source

LOWEST, HIGHEST = 1e-30, 1e30
"""Frequencies beyond these, in Hz, would take losses out of the range of floating point."""


@dataclass
class EddyField:
    """The peak amplitudes at one frequency, in SI units. B at the time t is B_re cos ωt - B_im sin ωt.

    The caller owns the vectors.

    Attributes:
        A_re, A_im, B_re, B_im: forms, as `A` and `B` of `Magnetostatics`.
        H, J: complex means on each local cell. J includes the induced currents.
        loss_density: (cells,), the mean over time and over each local cell of the Joule heat, in W/m³.
        loss: by each tag of `conductivity`, or else for "all", the mean Joule heat in watts, per metre in 2D.
    """

    A_re: PETSc.Vec
    A_im: PETSc.Vec
    B_re: PETSc.Vec
    B_im: PETSc.Vec
    H: Array
    J: Array
    loss_density: Array
    loss: dict[str, float]

    @property
    def fields(self) -> dict[str, Any]:
        """The real and imaginary parts by name, for `write`, `plot` and `Probes.values`. Not collective."""
        fields = {"B_re": self.B_re, "B_im": self.B_im, "J_re": self.J.real, "J_im": self.J.imag}
        fields |= {"loss_density": self.loss_density, "H_re": self.H.real, "H_im": self.H.imag}
        return fields | {"A_re": self.A_re, "A_im": self.A_im}


class _Source(NamedTuple):
    """A real source: a load that vanishes on closed forms, the field E that closed it, and the given J of each cell."""

    load: Array
    returning: Array
    density: Array


class EddyCurrents(MagneticSolver):
    """Finds time-harmonic fields, losses and impedances in linear materials, without displacement currents.

    All methods are collective. Conductors may have holes and touch the boundary, and need no cuts. A coil of one turn
    with a conductivity is a solid conductor with a given net current. Any other coil is a winding, in which a
    conductivity gives a resistance but no eddy currents. One solver serves any number of frequencies.

    Args:
        mesh: a volume, or a plane mesh in x and y.
        conductivity: σ in S/m, a scalar. A mapping by cell tag is 0 elsewhere.
        shorted: in 2D, tags of conductors whose ends are joined, so that they may carry a net current.
        relative_permeability, coils, natural, essential, order, trees, decomposition: as for `Magnetostatics`.
        tolerance: on the scaled residual of Ampère's law. The option `-eddy_rtol` overrides it.
        prefix: goes before all of this solver's options, such as `-field_ksp_monitor`.

    Attributes:
        forms: the spaces, with the reluctivity as the coefficient of degree n - 1.
        report: of the last call, with the keys of `Magnetostatics`.

    Example:
        >>> solver = pp.EddyCurrents(pp.read_mesh("square:8"), conductivity=1e4, natural="boundary", order=2)
        >>> field = solver.solve(50, tangential_h={"boundary": [0, 1000]})
        >>> round(field.loss["all"])
        56
    """

    _name, _stem = "EddyCurrents", "eddy_"

    @collective
    def __init__(
        self,
        mesh: Mesh,
        *,
        conductivity: FieldLike,
        relative_permeability: FieldLike = 1,
        coils: CoilsLike = (),
        shorted: TagNames = (),
        natural: TagNames = (),
        essential: TagNames | None = None,
        order: int = 1,
        trees: str = "primal",
        decomposition: str = "trees",
        tolerance: float = 1e-8,
        prefix: str = "",
    ) -> None:
        super().__init__(
            mesh, relative_permeability, coils, natural, essential, order, trees, decomposition, tolerance, prefix
        )
        with phase("solve"):
            self._conducting = Conductors(self._split, conductivity, self._coils, shorted, self._scope)
            self._coils = self._conducting.coils
            self._solver = ImaginaryShift(self._split, self._k, self._conducting.regions, self._scope)
        self._per_ampere: dict[tuple[float, str], State] = {}
        """By ω and coil, the solutions that the last `impedance` found."""

    @collective
    def solve(
        self,
        frequency: float,
        *,
        currents: Mapping[Any, complex] | None = None,
        current_density: FieldLike | None = None,
        remanence: FieldLike | None = None,
        tangential_h: Mapping[Any, FieldLike] | None = None,
    ) -> EddyField:
        """The field of these peak amplitudes. Raises `ConvergenceError` if it misses the tolerance.

        Args:
            frequency: in Hz.
            currents: by the name of a coil, the amperes in each of its turns. A complex number has a phase.
            current_density, remanence, tangential_h: as for `Magnetostatics.solve`. They have the phase 0.
        """
        forms, k, omega, conducting = self.forms, self._k, _angular(frequency), self._conducting
        real, imaginary = _by_parts({} if currents is None else currents)
        amperes = {str(name): real[name] + 1j * imaginary[name] for name in imaginary}
        if remanence is not None:
            warn_once(self.comm, "The remanence alternates, as every source does. A permanent magnet is static.")
        with phase("assemble"):
            magnets = cell_source(forms, k + 1, remanence, "remanence", self._reluctivity)
        with self._reporting(**self._details()) as report:
            load, returning, density = self._source(report, real, current_density, tangential_h or {})
            if any(imaginary.values()):
                later = self._source(report, imaginary, None, {})
                load, returning, density = (a + 1j * b for a, b in zip((load, returning, density), later, strict=True))
            load = load + transposed_matvec(forms.d[k], magnets.load).array_r
            state = self._solved(report, "field", omega, load, self._guess(omega, amperes))
            induced = returning - 1j * omega * state.u
            heat = conducting.losses(induced + conducting.direct_field(amperes), density)
            conducting.check_skin(omega, self._reluctivity, heat)
            B = parts(self.comm, state.derivative)
            A = [matvec(self._p, part) for part in B]
            for degree, vector in zip((k, k, k + 1, k + 1), (*A, *B), strict=True):
                vector.setAttr("degree", degree)
            means = forms.cell_averages(k + 1, B[0]) + 1j * forms.cell_averages(k + 1, B[1])
            H, J = weighted(self._reluctivity, (means - magnets.means).T).T, density + conducting.density(induced)
            return EddyField(A[0], A[1], *B, H, J if k else J[:, 0], heat / forms.volumes, conducting.by_tag(heat))

    @collective
    def impedance(self, frequency: float) -> Array:
        """The complex matrix R + iωL (coils, coils) in ohms, per metre in 2D, in the order of `coils`. Collective.

        It takes one solve for each coil, and a `solve` at this frequency then starts from those. R comes from the loss,
        so it is accurate however small it is. A coil whose current has no way back gets NaN, with a warning.

        Args:
            frequency: in Hz.
        """
        omega, conducting, count = _angular(frequency), self._conducting, len(self._coils)
        matrix, found, self._per_ampere = np.full((count, count), complex(np.nan, np.nan)), [], {}
        with self._reporting(**self._details()) as report:
            worst = 0.0
            for i, (name, coil) in enumerate(self._coils.items()):
                load, returning = conducting.closed(coil.load)
                if not self._returns(name, load):
                    continue
                state = self._per_ampere[omega, name] = self._solved(report, f"coil {name}", omega, load.array, None)
                E = returning + conducting.direct_field({name: 1}) - 1j * omega * state.u
                found.append((i, state.derivative, E, coil))
                H, J = times(self.forms.mass[self._k + 1], state.derivative), times(self._solver.regions.mass, E)
                for j, other_B, other_E, other in found:
                    resistance = inner(self.comm, other_E, J) + conducting.winding_resistance(coil, other)
                    matrix[i, j] = matrix[j, i] = complex(resistance, omega * inner(self.comm, other_B, H))
                worst = max(worst, report.residual)
            report.residual = worst
        return matrix

    def _source(
        self, report: Report, currents: Mapping[Any, float], given: FieldLike | None, fields: Mapping[Any, FieldLike]
    ) -> _Source:
        with phase("assemble"):
            load, density, size = self._free_currents(currents, given, fields)
        changed, (load, returning) = report.details["projection"], self._conducting.closed(load)
        load = self._projected(report, load, density, size, self._conductors(currents, given))
        report.details["projection"] = max(changed, report.details["projection"])
        return _Source(load.array, returning, density)

    def _guess(self, omega: float, amperes: Mapping[str, complex]) -> State | None:
        names = [name for name in amperes if (omega, name) in self._per_ampere]
        weights, states = np.array([amperes[name] for name in names]), [self._per_ampere[omega, name] for name in names]
        return State(*(weights @ np.array(part) for part in zip(*states, strict=True))) if names else None

    def _solved(self, report: Report, step: str, omega: float, load: Array, guess: State | None) -> State:
        with self._step(report, step, f"complex {self._k}", self._solver.size, self._solver):
            return self._solver.solve(report, omega, load, guess, self._refinements)


def _angular(frequency: float) -> float:
    if not (is_number(frequency) and LOWEST <= frequency <= HIGHEST):
        raise InputError(
            f"The frequency must be a number of hertz from {LOWEST:g} to {HIGHEST:g}, not {frequency!r}. "
            "A static field is for magnetostatics."
        )
    return 2 * math.pi * float(frequency)


def _by_parts(currents: Any) -> tuple[Any, dict[Any, float]]:
    """The real and the imaginary amperes. What is no number stays among the first, and is refused with them."""
    if not isinstance(currents, Mapping):
        return currents, {}
    found = {name: complex(value) for name, value in currents.items() if _is_amplitude(value)}
    return {**currents, **{name: z.real for name, z in found.items()}}, {name: z.imag for name, z in found.items()}


def _is_amplitude(value: Any) -> bool:
    return isinstance(value, numbers.Complex) and not isinstance(value, bool) and cmath.isfinite(value)

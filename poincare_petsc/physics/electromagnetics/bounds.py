"""Bounds on the magnetic energy, from B = curl A and H = p J + grad φ."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...base.arrays import Array, weighted
from ...base.errors import InputError
from ...elements.element import Field
from ...linalg.report import Report
from ...parallel.collective import reduced, together
from ...parallel.matrices import matvec
from ...parallel.runtime import PETSc
from ...solvers.bounds.complementary import HELD, PART_TOLERANCE, Bracket, Complementary, apart
from ...spaces.fields import FieldLike, as_field
from ...spaces.forms import Forms
from ...spaces.misfit import misfit, source_misfit
from .coils import Coil
from .solenoidal import Current, Currents

STRAY = 1e-4
"""Quadrature may leave this fraction of the currents without a way back. More means that no field has these data."""


class MagneticBounds:
    """The field of currents and applied fields is orthogonal to that of magnets.

    H bounds the first from above, and B the second. All methods are collective.

    Args:
        forms: those of `Magnetostatics`.
        relative_permeability: as it was given.
    """

    def __init__(self, forms: Forms, coils: Mapping[str, Coil], relative_permeability: FieldLike, prefix: str) -> None:
        self._forms, self._coils, self.comm = forms, coils, forms.comm
        self._dual = Complementary(forms, prefix, exact=False)
        self._currents, self._of_coils = Currents(self._dual, prefix), dict[str, Current]()
        self._misfits = {"relative_permeability": misfit(forms.element, relative_permeability, 0, by_cell=True)}
        self._reluctivity = reluctivity = forms.coefficients[forms.dim - 1]
        self._conductivity = reluctivity if reluctivity.ndim == 1 else np.linalg.eigvalsh(reluctivity)[:, 0]
        self._inductances: dict[str, list[float]] = {}

    def energy(
        self,
        report: Report,
        B: PETSc.Vec,
        currents: Mapping[str, float],
        density: FieldLike | None,
        remanence: FieldLike | None,
        tangential_h: Mapping[Any, FieldLike],
        of_magnets: Callable[[Report], PETSc.Vec],
    ) -> Array:
        """Add `bounds` to the report, and return each local cell's share of the gap.

        `of_magnets` solves for the B of the remanence alone.
        """
        forms, n, order = self._forms, self._forms.dim, self._forms.element.order
        flux, misfits = forms.local(n - 1, B), dict(self._misfits)
        total = Bracket(0.0, 0.0, np.zeros(len(forms.volumes)), 0.0)
        has_currents = bool(currents or tangential_h) or density is not None
        if remanence is not None:
            own, magnets = flux, self._field(remanence, n, "remanence")
            if has_currents:
                part = Report(max(report.tolerance, PART_TOLERANCE))
                with report.step("bounds", "flux", forms.size(n - 2)).recording() as step:
                    own = forms.local(n - 1, of_magnets(part))
                step.iterations += sum(each.iterations for each in part.steps)

            def shift(points: Array, cells: Array) -> Array:
                return -weighted(self._reluctivity[cells], magnets(points, cells))

            total += self._dual.bracket(report, own, None, flux_is_upper=True, shift=shift)
            flux, misfits["remanence"] = flux - own, source_misfit(forms.element, remanence, order)
        if has_currents:
            driven = self._driven(report, flux, currents, density, tangential_h, misfits)
            total += driven
            if len(currents) == 1 and density is None and not tangential_h:
                ((name, amperes),) = currents.items()
                self._inductances[name] = driven.widened(misfits).ends(1 / amperes / amperes)
        total = total.widened(misfits)
        report.details["bounds"] = {
            "energy": total.ends(0.5),
            "relative_gap": total.relative_gap,
            "data_misfit": self._apart(misfits, currents),
        }
        return total.errors / 2

    def inductances(self, report: Report, fields: Mapping[str, PETSc.Vec]) -> None:
        """Add `bounds` to the report, for the coils that have these fields B at one ampere."""
        for name, B in fields.items():
            if name not in self._inductances:
                flux, misfits = self._forms.local(self._forms.dim - 1, B), dict(self._misfits)
                self._inductances[name] = (
                    self._driven(report, flux, {name: 1}, None, {}, misfits).widened(misfits).ends()
                )
        report.details["bounds"] = {
            "inductance": {name: self._inductances[name] for name in fields},
            "data_misfit": self._apart(self._misfits, fields),
        }

    def _apart(self, misfits: Mapping[str, float], coils: Mapping[str, Any]) -> dict[str, float]:
        """A coil draws no warning: how its current spreads is a result on this mesh, and was not given."""
        spread = {f"coils.{name}": self._of_coils[name].misfit for name in coils}
        return apart(self.comm, misfits) | {name: size for name, size in spread.items() if size > HELD}

    def _field(self, given: FieldLike, components: int, name: str) -> Field:
        with together(self.comm):
            return as_field(self._forms.mesh, given, components, name)

    def _driven(
        self,
        report: Report,
        flux: Array,
        currents: Mapping[str, float],
        density: FieldLike | None,
        tangential_h: Mapping[Any, FieldLike],
        misfits: dict[str, float],
    ) -> Bracket:
        """Bounds for the field of currents and applied fields, of which `flux` is the B. Adds to the `misfits`."""
        forms, n, H = self._forms, self._forms.dim, self._applied(tangential_h, misfits)
        around = self._dual.element.differential(1) @ H
        field = None if density is None else self._field(density, 3 if n == 3 else 1, "current_density")
        given = self._currents.of_density(report, field, self._conductivity, around)
        degree = forms.element.order - 1 if n == 2 else None  # in 3D, the projection has measured the rest
        misfits["current_density"] = max(given.misfit, source_misfit(forms.element, density, degree))
        parts = [(1.0, given)] + [(amperes, self._of_coil(report, name)) for name, amperes in currents.items()]
        J = np.sum([amperes * part.unknowns for amperes, part in parts], axis=0)
        result = self._dual.bracket(report, flux, self._source_field(J, H, around, misfits), flux_is_upper=False)
        if max(part.misfit for _, part in parts) <= HELD:
            return result
        # How the current spreads is itself the solution of a problem, which the current of B and that of H approach
        # from opposite sides. The bounds move apart by the effect of their difference on the energy of B.
        effect = abs(result.lower - forms.norm(n - 1, forms.layouts[n - 1].vector(flux)) ** 2)
        distances = sum((amperes**2 * part.distances for amperes, part in parts), np.zeros(len(result.errors)))
        shares = 2 * effect * distances / (self.comm.allreduce(np.sum(distances)) or 1)
        return Bracket(max(result.lower - effect, 0.0), result.upper + effect, result.errors + shares, result.noise)

    def _of_coil(self, report: Report, name: str) -> Current:
        if name not in self._of_coils:
            self._of_coils[name] = self._currents.of_coil(report, self._coils[name])
        return self._of_coils[name]

    def _source_field(self, J: Array, H: Array, around: Array, misfits: dict[str, float]) -> Array:
        """By one sweep, the field with the curl J and the tangential part of H, whose curl is `around`."""
        dual, n, curl = self._dual, self._forms.dim, self._dual.element.differential(1)
        if n == 2:
            excess = self._currents.excess(J, J - around, self._conductivity)
            taken, whole = reduced(self.comm, np.array([abs(excess).sum(), abs(J).sum() + abs(around).sum()]))
            J, misfits["the net current"] = J - excess, float(taken / (whole or 1))
        H += dual.forms.layouts[1].local(matvec(dual.split.p[2], dual.forms.layouts[2].vector(J - around)))
        stray = dual.largest(curl @ H - J) / (dual.largest(H) or dual.largest(J) or 1)
        if stray > STRAY:
            raise InputError(
                "No field has exactly these currents and this tangential H, so there are no bounds. Currents must "
                "close, leave through facets with zero normal B, or match the tangential H around them, and that "
                "must be continuous along the boundary."
            )
        misfits["the net current"] = max(misfits.get("the net current", 0), stray)
        return H

    def _applied(self, tangential_h: Mapping[Any, FieldLike], misfits: dict[str, float]) -> Array:
        """An H with the given tangential part, which is 0 on the rest of the natural boundary."""
        if not tangential_h:
            return np.zeros(self._dual.element.size(1))
        forms, mesh = self._forms, self._forms.mesh
        pieces, rest = [], mesh.exterior & ~forms.essential
        for tag, value in tangential_h.items():
            facets, name = mesh.facets_in([tag]), f"tangential_h.{tag}"
            pieces.append((facets, self._field(value, forms.dim, name)))
            rest, misfits[name] = rest & ~facets, misfit(forms.element, value, forms.element.order - 1, facets)
        H, jump = self._dual.lift(1, [*pieces, (rest, lambda points, _: np.zeros(points.shape))])
        if jump > HELD * self._dual.largest(H):
            raise InputError(
                "The tangential H jumps along an edge where two facets meet, so the exact energy is infinite and has "
                "no bounds. Natural boundary without a `tangential_h` has 0."
            )
        return H

"""Bounds on the magnetic energy, from B = curl A and H = p J + grad φ."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...elements.element import Field
from ...linalg.report import Report
from ...parallel.collective import reduced, together
from ...parallel.matrices import matvec
from ...parallel.runtime import PETSc
from ...solvers.bounds.complementary import HELD, PART_TOLERANCE, Bracket, Complementary, apart, weighted
from ...spaces.fields import FieldLike, as_field
from ...spaces.forms import Forms
from ...spaces.misfit import misfit
from .coils import Coil
from .solenoidal import Currents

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
        self._currents, self._of_coils = Currents(self._dual, prefix), dict[str, tuple[Array, float]]()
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
            flux, misfits["remanence"] = flux - own, misfit(forms.element, remanence, order)
        if has_currents:
            start = self._source_field(report, currents, density, tangential_h, misfits)
            driven = self._dual.bracket(report, flux, start, flux_is_upper=False)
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
                start = self._source_field(report, {name: 1}, None, {}, misfits)
                own = self._dual.bracket(report, flux, start, flux_is_upper=False)
                self._inductances[name] = own.widened(misfits).ends()
        report.details["bounds"] = {
            "inductance": {name: self._inductances[name] for name in fields},
            "data_misfit": self._apart(self._misfits, fields),
        }

    def _apart(self, misfits: Mapping[str, float], coils: Mapping[str, Any]) -> dict[str, float]:
        """A coil draws no warning: how its current spreads is a result on this mesh, and was not given."""
        spread = {f"coils.{name}": self._of_coils[name][1] for name in coils if self._of_coils[name][1] > HELD}
        return apart(self.comm, misfits) | spread

    def _field(self, given: FieldLike, components: int, name: str) -> Field:
        with together(self.comm):
            return as_field(self._forms.mesh, given, components, name)

    def _source_field(
        self,
        report: Report,
        currents: Mapping[str, float],
        density: FieldLike | None,
        tangential_h: Mapping[Any, FieldLike],
        misfits: dict[str, float],
    ) -> Array:
        """An H with the right curl and the right tangential part, by one sweep. Adds to the `misfits`."""
        dual, element, n = self._dual, self._forms.element, self._forms.dim
        curl, H = dual.element.differential(1), self._applied(tangential_h, misfits)
        around = curl @ H
        field = None if density is None else self._field(density, 3 if n == 3 else 1, "current_density")
        if n == 2:
            J, misfits["current_density"] = self._currents.in_plane(field), misfit(element, density, element.order - 1)
        elif field:
            J, misfits["current_density"] = self._currents.of_density(report, field, self._conductivity, around)
        else:
            J = np.zeros(len(around))
        for name, amperes in currents.items():
            if name not in self._of_coils:
                self._of_coils[name] = self._currents.of_coil(report, self._coils[name])
            J += amperes * self._of_coils[name][0]
        if n == 2:
            excess = self._currents.excess(J, J - around, self._conductivity)
            taken, whole = reduced(self.comm, np.array([abs(excess).sum(), abs(J).sum() + abs(around).sum()]))
            J, misfits["the net current"] = J - excess, float(taken / (whole or 1))
        H += dual.forms.layouts[1].local(matvec(dual.split.p[2], dual.forms.layouts[2].vector(J - around)))
        stray = dual.largest(curl @ H - J) / (dual.largest(H) or dual.largest(J) or 1)
        if stray > STRAY or misfits.get("current_density", 0) > 0.999:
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

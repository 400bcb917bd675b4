"""The probes and sections of a case."""

import numpy as np

from ...base.errors import InputError
from ...mesh.mesh import Mesh
from ...output.probes import Probes
from ...output.sections import Sections
from ...output.units import flux_unit, labelled, unit_of
from ...parallel.timing import phase
from ..case.settings import Case
from .result import Result

SHOWN = 12  # probes in a summary


class Measurements:
    """They are placed before the solve, so that a misplaced one does not waste it. All methods are collective.

    Attributes:
        reports: the keys that they add to a report.
    """

    def __init__(self, case: Case, mesh: Mesh) -> None:
        if case.get("csv") is not None and not case["probes"]:
            raise InputError("--csv writes the values at probes, and the case has no [probes].")
        self._probes = Probes(mesh, case["probes"]) if case["probes"] else None
        self._sections = Sections(mesh, case["sections"]) if case["sections"] else None
        self.reports = [key for key, given in (("probes", self._probes), ("section_flux", self._sections)) if given]

    def add_to(self, result: Result) -> None:
        """Measure the fields of a result, for its report and its summary."""
        assert result.forms is not None
        forms, rows = result.forms, result.rows
        with phase("write"):
            if self._sections:
                name = result.flux or next(iter(result.fields))
                fluxes = result.report["section_flux"] = self._sections.flux(forms, result.fields[name])
                unit = flux_unit(name, forms.mesh)
                rows += [(labelled(f"flux through {tag}", unit), value) for tag, value in fluxes.items()]
            if probes := self._probes:
                values = result.probe(probes) if result.probe else probes.values(forms, **result.fields)
                result.probes, result.report["probes"] = probes, values
                for probe, points in list(probes.points.items())[:SHOWN]:
                    if points.ndim > 1:
                        rows.append((f"probe {probe}", f"{len(points)} points, which --json and --csv list"))
                    else:
                        for name, value in values[probe].items():
                            rows.append((labelled(f"{name} at {probe}", unit_of(name)), np.asarray(value)))
                if len(values) > SHOWN:
                    rows.append(("further probes", f"{len(values) - SHOWN}, which --json and --csv list"))

"""What a command or a problem hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ...base.arrays import Array
from ...base.errors import ConvergenceError
from ...output.pictures import EntityPanel
from ...output.pictures.figure import Chart
from ...output.probes import Probes
from ...spaces.forms import Forms


@dataclass
class Result:
    """The outcome of a run. `report` and `rows` need to be right on rank 0 only.

    Attributes:
        report: entries of the JSON report. NumPy values are fine, and what is not finite becomes null. The summary
            shows "steps" as a table, and "residual" against the tolerance.
        rows: further lines of the summary, as label and value. A value is a text, a number or a list of numbers.
        forms: the spaces of the fields.
        fields: by name, what `--output` writes and `--plot` draws, as `write` takes it. The main field comes first.
        sets: sets of entities, such as trees or cuts, to write and draw in place of fields. A file holds those of
            one degree, so those of another than the first go to a second file, such as NAME-faces.vtu.
        flux: the name of the field that `sections` measure, if that is not the main one.
        probe: what takes the place of `Probes.values` of the fields, if the problem can do better.
        probes: those of the case. Their values are in the report.
        errors: each local cell's share of the gap between the bounds.
        charts: further ones for `--plot`.
        missed: what the run ends with after all is written, if the fields are right but not as accurate as was asked.
    """

    report: dict[str, Any] = field(default_factory=dict)
    rows: list[tuple[str, Any]] = field(default_factory=list)
    forms: Forms | None = None
    fields: dict[str, Any] = field(default_factory=dict)
    sets: dict[str, EntityPanel] = field(default_factory=dict)
    flux: str | None = None
    probe: Callable[[Probes], dict[str, dict[str, Any]]] | None = None
    probes: Probes | None = None
    errors: Array | None = None
    charts: list[Chart] = field(default_factory=list)
    missed: ConvergenceError | None = None

"""The JSON report."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import __version__
from ...mesh.mesh import Mesh
from ...parallel import timing
from ...parallel.collective import reduced
from ...parallel.limits import peak_memory_mb
from ...parallel.runtime import MPI
from ...parallel.safe_files import write_file
from ..case.settings import Case
from .result import Result

FORMAT_VERSION = 1
"""It rises when a key is removed or changes its meaning, and not when one is added."""


def full_report(case: Case, mesh: Mesh, result: Result, warnings: list[str]) -> dict[str, Any]:
    """A command's own entries, and those that every report has. Collective."""
    seconds = reduced(mesh.comm, np.array([timing.seconds[name] for name in timing.PHASES]), MPI.MAX)
    report = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "command": case["command"],
        "mesh": case["mesh"],
        "order": case["order"],
        "ranks": mesh.comm.size,
        "counts": mesh.counts,
        **result.report,
        "timings": dict(zip(timing.PHASES, seconds, strict=True)),
        "peak_memory_mb": mesh.comm.allgather(peak_memory_mb()),
        "warnings": warnings,
    }
    return dict(plain(report))


def plain(value: Any) -> Any:
    """A value in JSON's own types, with None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_report(comm: MPI.Comm, path: str, report: dict[str, Any]) -> None:
    """Write rank 0's report, whole or not at all. Collective."""
    write_file(comm, path, lambda draft: draft.write_text(json.dumps(report, indent=2, allow_nan=False) + "\n"))

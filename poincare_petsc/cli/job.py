"""One run of a command, from its arguments to its files and summary."""

import importlib
from collections.abc import Mapping
from typing import Any

from ..base.errors import ConvergenceError
from ..parallel import timing
from ..parallel.collective import on_root, together
from ..parallel.runtime import as_mpi
from .case.settings import case_from
from .petsc_options import GivenOptions, petsc_prints
from .reporting.destinations import check_destinations, check_slice, write_fields
from .reporting.report import full_report, write_report
from .reporting.result import Result
from .reporting.summary import summary
from .reporting.terminal import Terminal


def execute(arguments: Mapping[str, Any]) -> None:
    """Run a parsed command line. Collective.

    After a missed tolerance it writes the report but no fields, and raises the `ConvergenceError`.
    """
    comm = as_mpi(None)
    with Terminal(comm, quiet=arguments.get("quiet", False), shared=petsc_prints()) as terminal:
        if arguments["version"]:
            from .version import version_text  # slow to import

            return terminal.say(version_text())
        timing.seconds.clear()
        options = GivenOptions(comm)
        case = on_root(comm, lambda: case_from(arguments))
        check_destinations(comm, case, options)
        missed, written = None, []
        with options.blamed():
            mesh = case.read_mesh()
            check_slice(case, mesh)
            try:
                result = importlib.import_module(f".commands.{case['command']}", __package__).run(case, mesh)
            except ConvergenceError as error:
                result, missed = Result(error.report | {"converged": False, "error": str(error)}), error
            else:
                missed, written = result.missed, write_fields(case, result)
        options.warn_of_unused(arguments)
        report = full_report(case, mesh, result, terminal.warnings())
        if case["json"] is not None:
            write_report(comm, case["json"], report)
        with together(comm):
            terminal.say(summary(report, result.rows, written))
        if missed:
            raise missed

"""One run of a command, from its arguments to its files and summary."""

import importlib
import os
from collections.abc import Mapping
from typing import Any

import poincare_petsc as pp

from ..base import timing
from ..base.collective import on_root, together, warn_once
from ..base.errors import ConvergenceError, InputError
from ..base.output import check_writable
from ..base.runtime import MPI, as_mpi
from ..mesh.files import input_files
from ..mesh.mesh import Mesh
from ..mesh.writing import check_output
from .case import Case, case_from
from .petsc_options import GivenOptions
from .report import full_report, write_report
from .result import Result
from .summary import summary
from .terminal import Terminal
from .version import version_text


def execute(arguments: Mapping[str, Any]) -> None:
    """Run a parsed command line. Collective.

    After a missed tolerance it writes the report but no fields, and raises the `ConvergenceError`.
    """
    comm = as_mpi(None)
    with Terminal(comm, quiet=arguments.get("quiet", False)) as terminal:
        if arguments["version"]:
            return terminal.say(version_text())
        timing.seconds.clear()
        options = GivenOptions(comm)
        case = on_root(comm, lambda: case_from(arguments))
        _check_destinations(comm, case, options)
        missed = None
        with options.blamed():
            mesh = pp.read_mesh(case["mesh"], **case.given("region", "refine", "merge_points"))
            try:
                result = importlib.import_module(f".{case['command']}", __package__).run(case, mesh)
            except ConvergenceError as error:
                result, missed = Result(error.report | {"converged": False, "error": str(error)}), error
            else:
                _write_fields(case, mesh, result)
        options.warn_of_unused(arguments)
        report = full_report(case, mesh, result, terminal.warnings())
        if case["json"] is not None:
            write_report(comm, case["json"], report)
        with together(comm):
            terminal.say(summary(report, result.rows, [] if missed else _given(case, "output", "plot")))
        if missed:
            raise missed


def _given(case: Case, *names: str) -> list[str]:
    return [case[name] for name in names if case.get(name) is not None]


def _check_destinations(comm: MPI.Comm, case: Case, options: GivenOptions) -> None:
    def inputs() -> list[Any]:
        meshes = input_files(case["mesh"]) if os.path.isfile(case["mesh"]) else []
        return [*meshes, *_given(case, "case"), *options.inputs]

    sources = on_root(comm, inputs)
    options.check(sources)
    for path in _given(case, "json", "plot", "new_case"):
        check_writable(comm, path, sources)
    for path in _given(case, "output"):
        check_output(comm, path, sources)
    paths = _given(case, "json", "plot", "new_case", "output")
    places = on_root(comm, lambda: [os.path.realpath(path) for path in paths])
    for path, place in zip(paths, places, strict=True):
        if places.count(place) > 1:
            raise InputError(f"Two results would go to {path}. Give each its own file.")


def _write_fields(case: Case, mesh: Mesh, result: Result) -> None:
    if not _given(case, "output", "plot"):
        return
    warn_once(mesh.comm, None if result.fields else "There are no fields to show, so only the mesh is written.")
    if case["output"] is not None:
        pp.write(case["output"], result.forms, **result.fields)
    if case["plot"] is not None:
        pp.plot(case["plot"], result.forms, **result.fields)

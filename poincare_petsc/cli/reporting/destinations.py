"""The files that a run writes: check them before it, and fill them after it."""

import os
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from ...base.errors import InputError
from ...mesh.mesh import Mesh
from ...mesh.readers import input_files
from ...output.files import write, write_entities
from ...output.fractures import fracture_path
from ...output.pictures import check_picture, plot_entities
from ...output.pictures.curves import charts
from ...output.pictures.fields import plot_with_charts
from ...output.pictures.fractures import add_fractures
from ...output.probe_table import write_probes
from ...output.series import frame_path
from ...output.writers import check_output, xdmf
from ...parallel.collective import on_root, warn_once
from ...parallel.runtime import MPI
from ...parallel.safe_files import PathLike, check_writable
from ...spaces.forms import Forms
from ..case.settings import Case
from ..petsc_options import GivenOptions
from .history import series_path
from .result import Result

_CHECKS: dict[str, Callable[[MPI.Comm, str, list[PathLike]], object]] = {
    "json": check_writable,
    "new_case": check_writable,
    "csv": check_writable,
    "output": check_output,
    "plot": check_picture,
}
"""By the name of each flag that gives a destination, how to check it."""
_ENTITIES = ("vertices", "edges", "faces", "cells")


def check_destinations(comm: MPI.Comm, case: Case, options: GivenOptions) -> None:
    """Refuse a destination that cannot be written, is an input, or is named twice. Collective."""

    def inputs() -> list[PathLike]:
        meshes = input_files(case["mesh"]) if os.path.isfile(case["mesh"]) else []
        return [*meshes, *([case["case"]] if "case" in case else []), *case.files(), *options.inputs]

    sources = on_root(comm, inputs)
    options.check(sources)
    paths = {name: case[name] for name in _CHECKS if case.get(name) is not None}
    series = series_path(case)
    if series and series == Path(paths["output"]):
        del paths["output"]
    for name, path in paths.items():
        _CHECKS[name](comm, path, sources)
    files = list(paths.values())
    if series:
        frames = [frame_path(series, number + 1) for number in range(len(case["times"]))]
        for path in (series, *frames, *map(fracture_path, frames if case.get("fractures") else ())):
            check_writable(comm, path, sources)
            files.append(str(path))
    if case.get("fractures") and "output" in paths:
        files.append(str(fracture_path(paths["output"])))
        check_output(comm, files[-1], sources)
    files += [xdmf.data_path(Path(path)) for path in files if path.lower().endswith((".xdmf", ".xmf"))]
    places = on_root(comm, lambda: [os.path.realpath(path) for path in files])
    counts = Counter(places)
    for path, place in zip(files, places, strict=True):
        if counts[place] > 1:
            raise InputError(f"Two results would go to {path}. Give each its own file.")


def write_fields(case: Case, result: Result) -> list[str]:
    """Serve `--output`, `--plot` and `--csv`, and name the files. Collective."""
    forms, output, picture = result.forms, case.get("output"), case.get("plot")
    written, probes = [], result.probes
    if series := series_path(case):
        written.append(str(series))
        output = None if series == Path(case["output"]) else output
    if probes and case.get("csv"):
        write_probes(case["csv"], probes, result.report["probes"], result.report.get("history"))
        written.append(case["csv"])
    if forms is None or not (output or picture):
        return written
    empty = not (result.fields or result.sets)
    warn_once(forms.comm, "There are no fields to show, so only the mesh is written." if empty else None)
    if output and not result.sets:
        write(output, forms, **result.fields)
        written += [output, str(fracture_path(output))] if forms.mesh.unopened else [output]
    elif output:
        stem, suffix = os.path.splitext(output)
        for k in dict.fromkeys(given.degree for given in result.sets.values()):
            written.append(f"{stem}-{_ENTITIES[k]}{suffix}" if output in written else output)
            members = {name: given.members for name, given in result.sets.items() if given.degree == k}
            write_entities(written[-1], forms, k, **members)
    if picture and result.sets:
        plot_entities(picture, forms, **result.sets)
    elif picture:
        _draw_fields(case, result, forms)
    return [*written, picture] if picture else written


def check_slice(case: Case, mesh: Mesh) -> None:
    """Refuse a `--slice` that cannot be drawn, before the solve. Collective."""
    if case.get("slice") is not None:
        from ...output.pictures.slices.planes import requested

        if case["plot"] is None:
            raise InputError("--slice picks the plane that --plot draws. Give that too.")
        requested(mesh, case["slice"], "--slice")


def _draw_fields(case: Case, result: Result, forms: Forms) -> None:
    """A physical problem gets a plane cut, unless its mesh is a surface in space. Any other gets one on request."""
    from ...output.pictures.slices.picture import draw_view, plain_view
    from ...output.pictures.slices.planes import requested
    from .views import VIEWS

    request, view, shown = requested(forms.mesh, case.get("slice")), None, None
    if case["command"] == "solve" and case["problem"] in VIEWS and forms.mesh.points.shape[1] == forms.dim:
        view = VIEWS[case["problem"]](case, result)
        shown = {name for layer in view.layers for name in layer.fields}
    elif request.axis is not None:
        view = plain_view(forms, result.fields)
    curves = result.charts + (charts(result.probes, result.report["probes"], shown) if result.probes else [])
    if view:
        draw_view(case["plot"], view, request, add_fractures(view, result.fields) + curves)
    else:
        plot_with_charts(case["plot"], forms, result.fields, curves)

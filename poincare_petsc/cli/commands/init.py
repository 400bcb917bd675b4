"""`poincare init`: a commented case file for a mesh, which runs as it is."""

import os
import textwrap

from ...base.errors import InputError
from ...mesh.mesh import Mesh
from ...mesh.tags import Tag, words_of
from ...parallel.collective import on_root
from ...parallel.safe_files import write_file
from ..case.settings import FORMAT_VERSION, Case, problem_module
from ..case.toml_text import quoted
from ..failure import printable
from ..reporting.result import Result
from ..reporting.tagged import tag_names


def run(case: Case, mesh: Mesh) -> Result:
    path = case["new_case"]
    if on_root(mesh.comm, lambda: os.path.isfile(path)):
        raise InputError(f"{path} exists already. Remove it, or name another file with --output.")
    case.forms(mesh)  # checks the essential tags and the order
    text = _common(case, mesh) + "\n" + problem_module(case["problem"]).template(mesh)
    write_file(mesh.comm, path, lambda draft: draft.write_text(text, encoding="utf-8", errors="replace"))
    return Result({"problem": case["problem"], "case": path}, [("wrote", path), ("next", f"poincare solve {path}")])


def _common(case: Case, mesh: Mesh) -> str:
    cells, facets = tag_names(mesh, "cells"), tag_names(mesh, "facets")

    def tag_line(key: str, known: list[Tag], example: str) -> str:
        return f"{key} = {quoted(words_of(known, case[key]))}" if case[key] else f"# {key} = {quoted([example])}"

    chosen = case.given("merge_points", "trees", "decomposition")
    optional = "".join(f"{key} = {quoted(value)}\n" for key, value in chosen.items())
    return f"""\
# Run this with `poincare solve FILE --output field.vtu`. A line that starts with # is a comment.
format_version = {FORMAT_VERSION}
problem = {quoted(case["problem"])}

# A path starts at this file's folder.
mesh = {quoted(_mesh_from(case))}
{optional}
# Keep only some cells.
{_listed("Cell tags", [*cells, "all"])}
{tag_line("region", mesh.cell_tags, [*cells, "all"][0])}

# Facets on which the traces of the forms vanish.
{_listed("Facet tags", [*facets, "boundary"])}
{tag_line("essential", mesh.facet_tags, [*facets, "boundary"][0])}

# How often to halve every edge, the order of the elements, and the largest relative residual.
refine = {case["refine"]}
order = {case["order"]}
# tolerance = 1e-8
"""


def _listed(title: str, names: list[str]) -> str:
    text = printable(f"{title}: {', '.join(map(quoted, dict.fromkeys(names)))}")
    return textwrap.fill(text, 110, initial_indent="# ", subsequent_indent="#   ", max_lines=50, placeholder=" ...")


def _mesh_from(case: Case) -> str:
    """The mesh as the new file must name it."""
    source = case["mesh"]
    if not os.path.isfile(source) or os.path.isabs(source):
        return str(source)
    folder, name = os.path.split(source)
    here = os.path.realpath(os.path.dirname(case["new_case"]))
    return os.path.relpath(os.path.join(os.path.realpath(folder), name), here)

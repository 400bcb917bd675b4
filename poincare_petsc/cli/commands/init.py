"""`poincare init`: a commented case file for a mesh, which runs as it is.

Each line is a whole setting, with a dotted key in place of a [table], so it means the same whatever else is enabled.
"""

import os
import textwrap
from typing import Any

from ...base.errors import InputError
from ...mesh.mesh import Mesh
from ...parallel.collective import on_root
from ...parallel.safe_files import write_file
from ..case.outline import Outline
from ..case.schema import keys_of
from ..case.settings import Case
from ..case.toml_text import as_key, quoted
from ..failure import printable
from ..reporting.result import Result
from ..reporting.tagged import tag_names


def run(case: Case, mesh: Mesh) -> Result:
    path = case["new_case"]
    if on_root(mesh.comm, lambda: os.path.isfile(path)):
        raise InputError(f"{path} exists already. Remove it, or name another file with --output.")
    case.forms(mesh)  # checks the essential tags and the order
    text = _text(Case(case, mesh=_mesh_from(case)), mesh)
    write_file(mesh.comm, path, lambda draft: draft.write_text(text, encoding="utf-8", errors="replace"))
    return Result({"problem": case["problem"], "case": path}, [("wrote", path), ("next", f"poincare solve {path}")])


def _text(case: Case, mesh: Mesh) -> str:
    outline, further = Outline(mesh, case["essential"]), []
    lines = [_comment("Run this with `poincare solve FILE --output field.vtu`. To enable a setting, remove its #.")]
    for kind, implied in (("cells", "all"), ("facets", "boundary")):
        lines.append(_comment(f"Tags of {kind}: {quoted(list(dict.fromkeys([*tag_names(mesh, kind), implied])))}"))
    for name, key in keys_of(case["problem"]).items():
        start, example = (value(outline) if callable(value) else value for value in (key.start, key.example))
        settings = _settings(name, case[name] if start is None else start)
        if not case[name]:
            settings += [f"# {line}" for line in _settings(name, example)]
        if key.meaning and settings:
            lines += ["", _comment(key.described()), *settings]
        elif key.meaning:
            further.append(name)
    return "\n".join([*lines, "", _comment(f"The manual has further keys: {', '.join(further)}."), ""])


def _settings(name: str, value: Any) -> list[str]:
    if isinstance(value, dict):
        return [f"{name}.{as_key(tag)} = {quoted(entry)}" for tag, entry in value.items()]
    return [] if value in (None, []) else [f"{name} = {quoted(value)}"]


def _comment(text: str) -> str:
    return textwrap.fill(printable(text), 118, initial_indent="# ", subsequent_indent="#   ", max_lines=50)


def _mesh_from(case: Case) -> str:
    """The mesh as the new file must name it."""
    source = case["mesh"]
    if not os.path.isfile(source) or os.path.isabs(source):
        return str(source)
    folder, name = os.path.split(source)
    here = os.path.realpath(os.path.dirname(case["new_case"]))
    return os.path.relpath(os.path.join(os.path.realpath(folder), name), here)

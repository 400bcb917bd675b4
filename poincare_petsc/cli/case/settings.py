"""The settings of one run, from a case file and from flags."""

import importlib
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...base.errors import InputError
from ...decomposition.decomposition import Decomposition
from ...decomposition.trees import TREES, decompose
from ...elements.families import HIGHEST_ORDER
from ...mesh.mesh import Mesh
from ...mesh.sources import MAX_REFINEMENTS
from ...solvers.harmonic.hodge_decomposition import DECOMPOSITIONS, chosen_decomposition
from ...spaces.forms import Forms, whitney
from ..dashes import BUILTIN_MESHES
from ..drivers import PROBLEMS
from . import keys, toml_text
from .keys import Key

FORMAT_VERSION = 1

COMMON = {
    "problem": Key(keys.choice(*PROBLEMS), required=True),
    "mesh": Key(keys.text, required=True),
    "region": Key(keys.tags),
    "essential": Key(keys.tags),
    "refine": Key(keys.whole(0, MAX_REFINEMENTS), 0),
    "order": Key(keys.whole(1, HIGHEST_ORDER), 1),
    "tolerance": Key(keys.fraction, 1e-8),
    "merge_points": Key(keys.fraction),
    "trees": Key(keys.choice(*TREES)),
    "decomposition": Key(keys.choice(*DECOMPOSITIONS)),
    "format_version": Key(keys.whole(1, 10**6), FORMAT_VERSION),
}
"""The keys of every problem. A flag of the same name wins over the file."""

DEGREE = Key(keys.whole(0, 3), required=True)


class Case(dict[str, Any]):
    """Checked values by name: every key of the problem, and every flag of the command. What is not given is None."""

    def forms(self, mesh: Mesh) -> Forms:
        """The spaces that `essential` and `order` ask for. Collective."""
        return whitney(mesh, essential=self["essential"], order=self["order"])

    def decompose(self, forms: Forms) -> Decomposition:
        """The chosen `decomposition` of them, on the chosen `trees`. Collective."""
        return chosen_decomposition(decompose(forms, **self.given("trees")), self["decomposition"] or "trees")

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these settings that have a value, to pass on as keyword arguments."""
        return {name: self[name] for name in names if self[name] is not None}


def problem_module(name: str) -> Any:
    return importlib.import_module(f"..drivers.{PROBLEMS[name]}", __package__)


def case_from(arguments: Mapping[str, Any]) -> Case:
    """The settings for a command's arguments, with those of its case file if it has one."""
    case = Case({name: key.default for name, key in COMMON.items()})
    known = {**COMMON, "degree": DEGREE}
    if arguments.get("case") is not None:
        case |= read_case(arguments["case"])
        known |= {name: key for name, key in problem_module(case["problem"]).KEYS.items() if name in COMMON}
    for name, value in arguments.items():
        key = known.get(name)
        if value is None:
            case.setdefault(name)
        elif key is None or name == "mesh":
            case[name] = value
        else:
            joined = ",".join(value) if isinstance(value, list) else value
            case[name] = key.type(joined, "--" + name.replace("_", "-"))
    return case


def read_case(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The checked keys of a case file, with defaults for the rest."""
    try:
        with open(path, "rb") as file:
            data = file.read(toml_text.MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the case file {path}: {error.strerror}.") from None
    try:
        settings = _checked(toml_text.load(data))
        return settings | {"mesh": _located(settings["mesh"], Path(path).parent)}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _checked(tables: dict[str, Any]) -> dict[str, Any]:
    first = {keys.folded(name): value for name, value in tables.items()}
    version = COMMON["format_version"].type(first.get("format_version", FORMAT_VERSION), "format_version")
    if version > FORMAT_VERSION:
        raise InputError(f"format_version is {version}, and this release reads {FORMAT_VERSION}. Upgrade it.")
    if "problem" not in first:
        near = [name for name in tables if keys.folded(name).startswith("pro")]
        hint = f"Did you mean it by {near[0][:60]!r}?" if near else "It goes above the first [table]."
        raise InputError(f"The key 'problem' is missing. {hint} It is one of {', '.join(PROBLEMS)}.")
    problem = problem_module(COMMON["problem"].type(first["problem"], "problem"))
    return keys.table(COMMON | problem.KEYS)(tables, "")


def _located(mesh: str, folder: Path) -> str:
    """The path of a mesh that a case file in `folder` names, or the name of a built-in mesh."""
    if re.search(r"[\x00-\x1f]", mesh):
        raise InputError(f"mesh = {mesh[:200]!r} has a control character. Write a path with /, not with \\.")
    for spelling in (mesh, mesh.replace("\\", "/")):
        if os.path.isfile(path := folder / os.path.expanduser(spelling)):
            return str(path)
    if mesh.partition(":")[0].lower() in BUILTIN_MESHES:
        return mesh.lower()
    if not re.search(r"[./\\]", mesh):
        return mesh  # `read_mesh` suggests a built-in mesh
    raise InputError(f"mesh = {mesh[:200]!r}: there is no file {str(path)[:400]}. Paths start at the case file.")

"""The settings of one run, from a case file and from flags."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import poincare_petsc as pp

from ...base.errors import InputError
from ...decomposition.decomposition import Decomposition
from ...decomposition.trees import decompose
from ...mesh.mesh import Mesh
from ...solvers.harmonic.hodge_decomposition import chosen_decomposition
from ...spaces.forms import Forms, whitney
from ..dashes import BUILTIN_MESHES
from ..drivers import PROBLEMS
from . import keys, toml_text
from .schema import AXISYMMETRIC, COMMON, DEGREE, FORMAT_VERSION, driver, keys_of


class Case(dict[str, Any]):
    """Checked values by name: every key of the problem, and every flag of the command. What is not given is None."""

    def read_mesh(self) -> Mesh:
        """The mesh, as the common keys shape and tag it. Collective."""
        names = ("region", "refine", "merge_points", "length_unit", "cell_tags", "facet_tags")
        settings = self.given(*names, "periodic", "antiperiodic", "curved", "axisymmetric")
        if self.get("problem") and (defaults := getattr(driver(self["problem"]), "mesh_defaults", None)):
            settings = defaults(self) | settings
        if self["axisymmetric"] and self["command"] != "info" and self.get("problem") not in AXISYMMETRIC:
            raise InputError(
                f"axisymmetric is offered for the problems {', '.join(AXISYMMETRIC)}, and not for "
                f"{self.get('problem') or self['command']}. Revolve the mesh into three dimensions."
            )
        if self["curved"] is None:  # `init` turns it on, if the mesh allows
            with suppress(InputError):
                mesh, self["curved"] = pp.read_mesh(self["mesh"], curved=True, **settings), True
                return mesh
        return pp.read_mesh(self["mesh"], **settings)

    def forms(self, mesh: Mesh) -> Forms:
        """The spaces that `essential` and `order` ask for. Collective."""
        return whitney(mesh, essential=self["essential"], order=self["order"])

    def decompose(self, forms: Forms) -> Decomposition:
        """The chosen `decomposition` of them, on the chosen `trees`. Collective."""
        return chosen_decomposition(decompose(forms, **self.given("trees")), self["decomposition"] or "trees")

    def check_sections(self, mesh: Mesh, name: str, degree: int) -> None:
        """Refuse `sections` if the field that they would measure has no flux through facets."""
        if self["sections"] and degree != mesh.dim - 1:
            raise InputError(f"sections need a form of degree {mesh.dim - 1} here, and {name} has degree {degree}.")

    def files(self) -> list[Path]:
        """Those that its tables name."""
        return [table[tag] for _, table, tag in _files(self)]

    @property
    def bounds(self) -> bool:
        """Whether the solver is to find bounds."""
        return bool(self["bounds"] or self["accuracy"])

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these settings that have a value, to pass on as keyword arguments."""
        return {name: self[name] for name in names if self[name] is not None}


def case_from(arguments: Mapping[str, Any]) -> Case:
    """The settings for a command's arguments, with those of its case file if it has one. A flag wins over the file."""
    written = {} if arguments.get("case") is None else read_case(arguments["case"])
    problem = written.get("problem") or arguments.get("problem")
    known = keys_of(problem) if problem else COMMON | {"degree": DEGREE}
    case = Case({name: key.default for name, key in known.items()} | written)
    if arguments.get("command") == "init":
        case["curved"] = None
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
        for name, table, tag in _files(settings):
            table[tag] = Path(_located(str(table[tag]), Path(path).parent, f"{name}.{tag}"))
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
    return keys.table(keys_of(COMMON["problem"].type(first["problem"], "problem")))(tables, "")


def _files(settings: Mapping[str, Any]) -> list[tuple[str, dict[str, Any], str]]:
    """The key, the table and the tag of each entry that is a path."""
    tables = [(name, value) for name, value in settings.items() if isinstance(value, dict)]
    return [(name, table, tag) for name, table in tables for tag in table if isinstance(table[tag], Path)]


def _located(mesh: str, folder: Path, key: str = "mesh") -> str:
    """The path of a mesh or other file that a case file in `folder` names, or the name of a built-in mesh."""
    if re.search(r"[\x00-\x1f]", mesh):
        raise InputError(f"{key} = {mesh[:200]!r} has a control character. Write a path with /, not with \\.")
    for spelling in (mesh, mesh.replace("\\", "/")):
        if os.path.isfile(path := folder / os.path.expanduser(spelling)):
            return str(path)
    if key == "mesh" and mesh.partition(":")[0].lower() in BUILTIN_MESHES:
        return mesh.lower()
    if key == "mesh" and not re.search(r"[./\\]", mesh):
        return mesh  # `read_mesh` suggests a built-in mesh
    raise InputError(f"{key} = {mesh[:200]!r}: there is no file {str(path)[:400]}. Paths start at the case file.")

"""The promises: names, signatures, flags, case keys and report keys. And the order of the layers.

public_interface.json lists them. A change may add to that file, and must not alter or remove what is there.
"""

import ast
import importlib
import inspect
import json
import sys
from pathlib import Path

import pytest

import poincare_petsc as pp
from poincare_petsc.cli import arguments, drivers, main
from poincare_petsc.cli.case import settings

PINNED = json.loads(Path(__file__).with_name("public_interface.json").read_text())
PACKAGE = Path(pp.__file__).parent
LAYERS = "base kernels parallel mesh elements spaces output decomposition linalg solvers physics cli".split()  # noqa: SIM905


def signature(name):
    """The parameters of a function or method, as text without annotations."""
    *module, owner = name.partition(":")[0].split(".")
    target = getattr(importlib.import_module(".".join(["poincare_petsc", *module])), owner)
    found = inspect.signature(getattr(target, name.partition(":")[2]) if ":" in name else target)
    parameters = [x.replace(annotation=x.empty) for x in found.parameters.values() if x.name != "self"]
    return str(found.replace(parameters=parameters, return_annotation=found.empty))


def flags():
    parser, commands = arguments.build_parser()
    return {name: sorted(command.flags()) for name, command in {"": parser, **commands}.items()}


def case_keys():
    modules = {name: importlib.import_module(f"{drivers.__name__}.{file}") for name, file in drivers.PROBLEMS.items()}
    return {name: sorted({*settings.COMMON, *module.KEYS}) for name, module in modules.items()}


def report_keys(command):
    """Run a command in the current folder. `solve NAME` solves the starting case of that problem."""
    name, *rest = command.split()
    if name == "solve":
        sys.argv = ["poincare", "init", "square-with-hole:4", "--problem", *rest, "--quiet"]
        assert main.main() == 0
    target = ["case.toml"] if name == "solve" else ["square-with-hole:4", *rest]
    sys.argv = ["poincare", name, *target, "--json", "report.json", "--quiet"]
    assert main.main() == 0
    return sorted(json.loads(Path("report.json").read_text()))


def test_names():
    assert PINNED["names"] == pp.__all__
    page = (Path(__file__).parents[2] / "docs" / "api.md").read_text("utf-8")
    assert all(getattr(pp, name) and f"`{name}`" in page for name in pp.__all__)


def test_signatures():
    assert {name: signature(name) for name in PINNED["signatures"]} == PINNED["signatures"]


def test_attributes():
    mesh = pp.read_mesh("square:2")
    forms = pp.whitney(mesh)
    objects = {"Mesh": mesh, "Forms": forms, "Decomposition": pp.decompose(forms)}
    assert not [
        (kind, x) for kind, names in PINNED["attributes"].items() for x in names if not hasattr(objects[kind], x)
    ]


def test_flags_and_case_keys():
    assert flags() == PINNED["flags"]
    assert case_keys() == PINNED["case keys"]


@pytest.mark.parametrize("command", PINNED["report keys"])
def test_report_keys(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [])
    assert report_keys(command) == PINNED["report keys"][command]


def test_a_layer_imports_only_those_before_it():
    assert {path.parent.name for path in PACKAGE.glob("*/*.py")} <= set(LAYERS)
    for depth, layer in enumerate(LAYERS):
        for path in (PACKAGE / layer).rglob("*.py"):
            parts = path.relative_to(PACKAGE).parent.parts
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.level:
                    reached = [*parts[: len(parts) + 1 - node.level], *(node.module or "").split(".")][0]
                    assert reached in LAYERS[: depth + 1] or layer == "cli", f"{path} imports {reached}"
                elif isinstance(node, ast.Import | ast.ImportFrom) and layer != "cli":
                    assert "poincare_petsc" not in ast.unparse(node), path

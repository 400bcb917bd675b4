"""The promises: names, signatures, flags, case keys, report keys with their types, options and log events.

public_interface.json lists them. A change may add to that file, and must not alter or remove what is there. The
package may have more than the file lists, as long as no older program or case file has to supply it.
"""

import inspect
import json
from pathlib import Path

import pytest
from promises import PINNED, resolved

import poincare_petsc as pp
from poincare_petsc.cli import arguments
from poincare_petsc.cli.case.schema import keys_of


def signature(name, pinned):
    """The parameters of a function or method as text, without annotations and without new optional keywords."""
    found = inspect.signature(resolved(name))
    old = inspect.signature(eval(f"lambda {pinned[1:-1]}: None")).parameters
    has_any_keyword = any(x.kind == x.VAR_KEYWORD for x in old.values())  # a new one would take a field's name
    parameters = [
        x.replace(annotation=x.empty)
        for x in found.parameters.values()
        if x.name != "self" and (x.name in old or x.kind != x.KEYWORD_ONLY or x.default is x.empty or has_any_keyword)
    ]
    return str(found.replace(parameters=parameters, return_annotation=found.empty))


def types(value, path=""):
    """The path and type of all that a report holds, such as ("steps[].size", "int")."""
    yield path, type(value).__name__
    if isinstance(value, dict):
        for key, entry in value.items():
            yield from types(entry, f"{path}.{key}".lstrip("."))
    elif isinstance(value, list):
        for entry in value:
            yield from types(entry, f"{path}[]")


def test_names():
    assert set(PINNED["names"]) <= set(pp.__all__)
    page = (Path(__file__).parents[2] / "docs" / "api.md").read_text("utf-8")
    assert all(getattr(pp, name) and f"`{name}`" in page for name in pp.__all__)


def test_signatures():
    assert {name: signature(name, pinned) for name, pinned in PINNED["signatures"].items()} == PINNED["signatures"]


def test_attributes():
    mesh = pp.read_mesh("square:2")
    forms = pp.whitney(mesh)
    objects = {"Mesh": mesh, "Forms": forms, "Decomposition": pp.decompose(forms)}
    assert not [
        (kind, x) for kind, names in PINNED["attributes"].items() for x in names if not hasattr(objects[kind], x)
    ]


@pytest.mark.parametrize("name", PINNED["flags"])
def test_flags(name):
    parser, commands = arguments.build_parser()
    command, pinned = commands[name] if name else parser, set(PINNED["flags"][name])
    assert pinned <= set(command.flags())
    required = {flag for action in command._actions if action.required for flag in action.option_strings}
    assert required == ({"--degree"} if name == "harmonic" else set())


@pytest.mark.parametrize("problem", PINNED["case keys"])
def test_case_keys(problem):
    keys = keys_of(problem)
    assert set(PINNED["case keys"][problem]) <= set(keys)
    assert {name for name, key in keys.items() if key.required} <= set(PINNED["required case keys"][problem])


@pytest.mark.parametrize("name", PINNED["runs"])
def test_reports_options_and_log_events(name, run, tmp_path):
    pinned, (command, *flags) = PINNED["runs"][name], name.split()
    words = ["square-with-hole:4", *flags]
    if command == "solve":
        (tmp_path / "given.toml").write_text(f'problem = "{flags[0]}"\nmesh = "{words[0]}"\n{pinned["case"]}')
        words = ["given.toml"]
    options = [*pinned["options"].split(), "-log_view", ":log.txt"]
    done = run(["poincare", command, *words, "--json", "report.json", *options])
    assert done.returncode == 0, done.stderr
    report = json.loads((tmp_path / "report.json").read_text())
    assert set(PINNED["report keys"][name]) <= set(report)

    found = set(types(report))
    for path, allowed in (PINNED["types of every report"] | pinned["types"]).items():
        kinds = {kind for place, kind in found if place == path}
        assert kinds and kinds <= set(allowed.split("|")), path
    assert not [warning for warning in report["warnings"] if "PETSc option" in warning]
    assert set(pinned["events"]) <= set((tmp_path / "log.txt").read_text().split())

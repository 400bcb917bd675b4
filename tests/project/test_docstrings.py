"""Docstrings explain each argument of what is public, and their examples run."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import numpy as np
import pytest
from promises import PINNED, resolved

import poincare_petsc as pp
from poincare_petsc.parallel.runtime import PETSc

PACKAGE = Path(pp.__file__).parent
WITH_EXAMPLES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]
PUBLIC = sorted({*pp.__all__, *PINNED["signatures"]})
MADE_BY_FUNCTIONS = ("Mesh", "Complex", "Forms", "Decomposition")


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_of_a_module_run(name, tmp_path, monkeypatch, options):
    module, told = importlib.import_module(name), []
    names = {"pp": pp, "np": np, "PETSc": PETSc}
    private = {} if name in {f"poincare_petsc.{home}" for home in pp._PUBLIC.values()} else vars(module)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for test in doctest.DocTestFinder().find(module, globs=private | names):
        (tmp_path / test.name).mkdir()
        monkeypatch.chdir(tmp_path / test.name)
        runner.run(test, out=told.append)
    assert runner.tries and not runner.failures, "".join(told)


@pytest.mark.parametrize("name", pp.__all__)
def test_a_public_name_has_an_example(name):
    assert re.search(r"Examples?:\n\s*>>> ", getattr(pp, name).__doc__ or "")


@pytest.mark.parametrize("name", [name for name in PUBLIC if name not in MADE_BY_FUNCTIONS])
def test_each_argument_is_explained(name):
    target = resolved(name)
    section = re.search(r"^Args:\n((?: .*\n?)+)", inspect.getdoc(target) or "", re.MULTILINE)
    heads = re.findall(r"^    ([\w*, ]+): ", section[1], re.MULTILINE) if section else []
    function = target.__init__ if inspect.isclass(target) else target
    arguments = set(inspect.signature(function).parameters) - {"self"} if inspect.isfunction(function) else set()
    assert arguments == set(re.findall(r"\w+", " ".join(heads)))

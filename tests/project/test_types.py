"""A user's type checker sees the public names, though they load on first use."""

import ast
import re
from pathlib import Path

import pytest

import poincare_petsc as pp

ROOT = Path(__file__).parents[2]
PROGRAM = """\
import poincare_petsc as pp
forms = pp.whitney(pp.read_mesh("cube"))
betti: list[int] = pp.decompose(forms).betti
pp.read_mseh("cube")
pp.whitney("cube")
pp.Darcy(forms.mesh, permeabilty=1)
"""


def test_the_typed_names_are_those_that_load():
    tree = ast.parse(Path(pp.__file__).read_text("utf-8"))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and node.level]
    assert {alias.asname: node.module for node in imports for alias in node.names} == pp._PUBLIC
    with pytest.raises(AttributeError, match="read_mseh"):
        pp.read_mseh  # noqa: B018


def test_mypy_knows_each_name_and_finds_mistakes(run, tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "user.py").write_text(PROGRAM + "".join(f"reveal_type(pp.{name})\n" for name in pp.__all__))
    flags = ["--ignore-missing-imports", "--follow-imports=silent", "--no-implicit-reexport", "--no-site-packages"]
    done = run(["python", "-m", "mypy", *flags, "user.py"], env={"MYPYPATH": str(ROOT)}, timeout=300)
    assert set(re.findall(r"user.py:(\d+): error", done.stdout)) == {"4", "5", "6"}, done.stdout + done.stderr
    revealed = re.findall(r'Revealed type is "(.*)"', done.stdout)
    assert len(revealed) == len(pp.__all__)
    assert [kind for kind in revealed if not kind.startswith(("def (", "def [T] (")) or "*args: Any" in kind] == []

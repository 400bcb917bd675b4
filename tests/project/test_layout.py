"""The layers import one way, tests/ mirrors them, and each package says where to start reading."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

TESTS = Path(__file__).parents[1]
PACKAGE = TESTS.parent / "poincare_petsc"
LAYERS = "base kernels parallel mesh elements spaces output decomposition linalg solvers physics cli".split()  # noqa: SIM905
SERIAL = {"base", "kernels"}
FOLDERS = sorted({path.parent for path in PACKAGE.rglob("*.py")})
IMPORTERS = ("import_module", "__import__")


def imported(source, package):
    """The full names of all that a module of `package` imports, also in functions, for types, or by `importlib`."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(IMPORTERS) and node.args:
            start = node.args[0].values[0] if isinstance(node.args[0], ast.JoinedStr) else node.args[0]
            if isinstance(start, ast.Constant):
                yield resolve_name(start.value, package)


def forbidden(source, package):
    layer = package.split(".")[1]
    allowed = ["kernels"] if layer == "kernels" else [*LAYERS[: LAYERS.index(layer) + 1], "__version__"]
    for name in imported(source, package):
        top, second, *_ = f"{name.removeprefix('cython.cimports.')}.".split(".")
        upward = top == PACKAGE.name and layer != LAYERS[-1] and second not in allowed
        if upward or layer in SERIAL and top in ("mpi4py", "petsc4py", "slepc4py"):
            yield name


def test_all_code_lies_in_a_layer():
    assert {folder.relative_to(PACKAGE).parts[0] for folder in FOLDERS[1:]} == set(LAYERS)
    assert {path.name for path in PACKAGE.glob("*.py")} == {"__init__.py", "__main__.py"}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_before_it(layer):
    wrong = [
        f"{path.relative_to(PACKAGE)} imports {name}"
        for path in (PACKAGE / layer).rglob("*.py")
        for name in forbidden(path.read_text("utf-8"), ".".join(path.parent.relative_to(PACKAGE.parent).parts))
    ]
    assert not wrong


@pytest.mark.parametrize(
    ("package", "line"),
    [
        ("mesh", "from .. import solvers"),
        ("mesh", "from .. import whitney"),
        ("mesh.readers", "from ...spaces.forms import Forms"),
        ("mesh", "import poincare_petsc as pp"),
        ("mesh", "def f():\n    from poincare_petsc.cli import main"),
        ("mesh", "importlib.import_module(f'..physics.{name}', __package__)"),
        ("base", "from mpi4py import MPI"),
        ("kernels", "import petsc4py.PETSc"),
        ("kernels", "from ..base.errors import InputError"),
    ],
)
def test_each_kind_of_import_is_seen(package, line):
    assert list(forbidden(line, f"poincare_petsc.{package}"))


def test_the_tests_mirror_the_packages():
    files = list(TESTS.rglob("test_*.py"))
    folders = {path.parent.relative_to(TESTS) for path in files} - {Path("project")}
    assert folders <= {folder.relative_to(PACKAGE) for folder in FOLDERS[1:]}
    assert {folder.parts[0] for folder in folders} == set(LAYERS)
    assert len({path.name for path in files}) == len(files)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: str(folder.relative_to(PACKAGE.parent)))
def test_a_package_names_the_file_to_read_first(folder):
    text = " ".join((ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8"))) or "").split())
    first = re.search(r"[Ss]tart with `(.+?)`|[Rr]ead `(.+?)` first", text)
    assert first and (folder / (first[1] or first[2])).exists()

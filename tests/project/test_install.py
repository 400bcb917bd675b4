"""What docs/installation.md promises: scripts/setup, the choice of NumPy, and Debian's PETSc with 64-bit integers."""

import json
import os
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

from poincare_petsc.parallel.runtime import PETSc

ROOT = Path(__file__).parents[2]


def program(path, code):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{code}\n")
    path.chmod(0o755)


@pytest.mark.parametrize("arguments", [[], ["--system"]], ids=["all", "system"])
@pytest.mark.parametrize("python", ['echo "Python 3.10.12"; [ "$1" = --version ]', "exit 127"], ids=["old", "absent"])
def test_setup_refuses_an_old_python_before_it_installs_anything(run, tmp_path, python, arguments):
    mocks = {
        "python3": python,
        "apt-cache": 'echo "  Candidate: 3.10.6-1"',
        "apt-get": f'echo "$@" >>{tmp_path}/installed',
        "dpkg-query": "true",
        "sudo": '"$@"',
    }
    for name, code in mocks.items():
        program(tmp_path / "bin" / name, code)
    setup = (ROOT / "scripts/setup").read_text().replace("/usr/bin/python3", f"{tmp_path}/bin/python3")
    program(tmp_path / "scripts/setup", setup)
    variables = {"PATH": f"{tmp_path}/bin:{os.environ['PATH']}", "PYTHON": "", "PETSC_DIR": "", "CONDA_PREFIX": ""}
    done = run(["bash", "scripts/setup", *arguments], env=variables)
    assert done.returncode == 1 and "Python 3.10, and 3.11 or later" in done.stderr
    assert not (tmp_path / "installed").exists() and not (tmp_path / ".venv").exists()


@pytest.fixture
def numpy_requirement():
    return runpy.run_path(str(ROOT / "setup.py"))["numpy_requirement"]


@pytest.mark.parametrize(("core", "capped"), [("numpy.core", True), ("numpy._core", False)])
def test_numpy_is_capped_by_how_petsc4py_was_compiled(numpy_requirement, tmp_path, monkeypatch, core, capped):
    package = tmp_path / "arch/lib/petsc4py"
    (package / "lib/arch").mkdir(parents=True)
    (package / "__init__.py").touch()
    (package / "lib/arch/PETSc.abi3.so").write_text(f"\0{core}._multiarray_umath\0")
    monkeypatch.setenv("PETSC_DIR", str(tmp_path))
    monkeypatch.setenv("PETSC_ARCH", "arch")
    assert numpy_requirement().endswith("<2") == capped


def test_the_requirement_fits_the_petsc4py_that_runs(numpy_requirement):
    if numpy_requirement().endswith("<2"):
        assert np.__version__.startswith("1.")
    else:
        assert PETSc.Sys.getVersion() >= (3, 21)  # the older ones came before NumPy 2


def test_a_checkout_that_is_not_compiled_uses_installed_kernels_only_if_they_are_the_same(run, tmp_path):
    shutil.copytree(ROOT / "poincare_petsc", tmp_path / "poincare_petsc", ignore=shutil.ignore_patterns("*.so"))
    command, installed = ["python", "-m", "poincare_petsc", "info", "square:2"], {"PYTHONPATH": str(ROOT)}
    assert run(command, env=installed).returncode == 0
    with (tmp_path / "poincare_petsc/kernels/types.pxd").open("a") as source:
        source.write("# changed\n")
    done = run(command, env=installed)
    assert done.returncode == 2 and "not compiled" in done.stderr and "scripts/setup" in done.stderr


@pytest.fixture
def wide():
    """The variables that choose the 64-bit builds."""
    found = {
        f"{name.upper()}_DIR": sorted(Path("/usr/lib").glob(f"{name}dir/{name}64-*/*-real/lib/python3"))
        for name in ("petsc", "slepc")
    }
    if not all(found.values()) or not PETSc.__file__.startswith("/usr/lib/"):
        pytest.skip("this needs Debian's python3-petsc4py-64-real and python3-slepc4py-64-real")
    return {name: str(paths[-1].parents[1]) for name, paths in found.items()}


def test_run_py_gives_the_same_answer_with_64_bit_integers(run, wide):
    assert "64-bit integers" in run(["poincare", "--version"], env=wide).stdout
    usual, large = (run(["python", ROOT / "run.py"], ranks=2, env=env, timeout=300) for env in (None, wide))
    assert large.returncode == 0, large.stderr
    assert "|u| = " in large.stdout and large.stdout.splitlines()[-1] == usual.stdout.splitlines()[-1]


def test_slepc_gives_the_same_constants_with_64_bit_integers(run, wide, tmp_path):
    exact = []
    for env in (None, wide):
        done = run(["poincare", "constants", "cube:3", "--json", "report.json"], ranks=2, env=env)
        assert done.returncode == 0, done.stderr
        exact.append(json.loads((tmp_path / "report.json").read_text())["exact"])
    assert exact[1] == pytest.approx(exact[0], rel=1e-7)


def test_a_slepc_for_another_petsc_gives_the_remedy(run, wide):
    done = run(["poincare", "constants", "square:4"], env=wide | {"SLEPC_DIR": ""})
    assert done.returncode == 2 and "SLEPC_DIR" in done.stderr


def test_a_partitioner_with_other_integers_is_refused_or_works(run, wide):
    done = run(["poincare", "info", "cube:8", "-mat_partitioning_type", "ptscotch"], ranks=2, env=wide)
    assert done.returncode == 0 or (done.returncode == 2 and done.stderr.count("integer size") == 1), done.stderr

"""Debian's PETSc with 64-bit integers, chosen as in docs/installation.md."""

import json
from pathlib import Path

import pytest

from poincare_petsc.parallel.runtime import PETSc

ROOT = Path(__file__).parents[2]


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

"""`poincare` as a process: its start, its exit statuses, and failures on several ranks."""

import json
import platform
import re

import pytest

from poincare_petsc.parallel.timing import PHASES

CASE = 'problem = "hodge-laplace"\nmesh = "square-with-hole:6"\ndegree = 1\nf = ["x - y", "x*y"]\n'


def script(changes):
    """The command, after some lines that change the package."""
    return ["python", "-c", f"import sys\n{changes}\nfrom poincare_petsc.cli.main import main\nsys.exit(main())"]


def only_error(done, status):
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr and "PETSC ERROR" not in done.stderr
    (line,) = [line for line in done.stderr.splitlines() if line.startswith("poincare: error: ")]
    return line


def test_help_prints_once_and_loads_nothing(run):
    barred = "sys.modules.update(dict.fromkeys(['mpi4py', 'petsc4py', 'numpy']))"
    done = run([*script(barred), "solve", "--help"], ranks=2)
    assert done.returncode == 0 and done.stdout.count("examples:") == 1


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators are left alone")
def test_freed_memory_is_used_again_without_page_faults(run):
    code = """
import resource
from poincare_petsc.parallel.native import keep_freed_memory
keep_freed_memory()
for _ in range(2):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    len(bytearray(2**26))
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""
    assert int(run(["python", "-c", code]).stdout) < 16  # the block has 16,384 pages, or 32 huge ones


def test_version(run):
    done = run(["python", "-m", "poincare_petsc", "--version"])
    assert done.returncode == 0
    for word in ("poincare ", "PETSc 3.", "-bit integers", "hypre: ", "MUMPS: "):
        assert word in done.stdout


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ("sys.modules.update(petsc4py=None, mpi4py=None)", "python3-petsc4py-real"),
        (
            "import numpy, unittest.mock\nsys.modules['petsc4py'] = fake = unittest.mock.Mock()\n"
            "fake.PETSc.ScalarType = numpy.complex128",
            "real build",
        ),
    ],
    ids=["missing", "complex"],
)
def test_an_unfit_petsc_gives_the_remedy(run, changes, remedy):
    assert remedy in only_error(run([*script(changes), "info", "cube"]), 2)


def test_a_solve_on_two_ranks_with_petsc_options(run, tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    (tmp_path / "options").write_text("-log_view :log.txt\n-misspelt -1\n")
    words = ["poincare", "solve", "-options_left", "case.toml", "-options_file", "options", "--json", "report.json"]
    done = run(words, ranks=2)
    report = json.loads((tmp_path / "report.json").read_text())
    assert done.returncode == 0 and len(report["peak_memory_mb"]) == 2
    (warning,) = report["warnings"]
    assert "-misspelt" in warning and done.stderr == f"poincare: warning: {warning}\n"
    assert done.stdout.count("reading") == done.stdout.count("residual") == 1 and "\x1b" not in done.stdout
    assert "MeshRead" in (tmp_path / "log.txt").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [("info", "MESH"), ("info cube -options_file none.txt", "none.txt"), ("info cube:2 --essential lft", "'left'")],
)
def test_bad_input_on_two_ranks_is_printed_once(run, words, message):
    assert message in only_error(run(["poincare", *words.split()], ranks=2), 2)


def test_a_fault_on_some_ranks_ends_those_that_wait(run):
    changes = """
from poincare_petsc.cli import failure
from poincare_petsc.cli.commands import info
def run(case, mesh):
    if mesh.comm.rank > 0:
        raise KeyError("lost")
    mesh.comm.barrier()
failure.GRACE, info.run = 1.0, run
"""
    assert "KeyError" in only_error(run([*script(changes), "info", "square:2"], ranks=3, timeout=60), 3)


@pytest.mark.parametrize(
    ("case", "ranks", "message"),
    [
        ('problem = "hodge-laplace"\ndegree = 1\nf = ["1", "2"]', 2, "3 components"),
        ('problem = "hodge-laplace"\ndegree = 1\nf = ["1", "2", "log(x - 0.5)"]', 3, "finite"),
        ('problem = "darcy"\npermeability = "x - 0.9"\n[pressure]\nleft = 1', 2, "positive"),
    ],
    ids=["components", "not-finite", "negative"],
)
def test_bad_data_end_the_run_though_the_traceback_holds_objects_on_one_rank(run, tmp_path, case, ranks, message):
    (tmp_path / "case.toml").write_text(f'mesh = "cube:4"\n{case}')
    assert message in only_error(run(["poincare", "solve", "case.toml"], ranks=ranks, timeout=60), 2)


FAULT_IN_A_PHASE = """
from poincare_petsc.cli import failure
from poincare_petsc.parallel import runtime, timing
class Faulty(list):
    def append(self, name):
        if name == phase and runtime.MPI.COMM_WORLD.rank in culprits:
            raise KeyError(name)
        super().append(name)
timing._open = Faulty()
"""


@pytest.mark.parametrize(("culprit", "phase"), [(number % 2, phase) for number, phase in enumerate(PHASES)])
def test_a_fault_on_one_rank_in_any_phase_ends_all(run, tmp_path, culprit, phase):
    (tmp_path / "case.toml").write_text(CASE)
    changes = f"{FAULT_IN_A_PHASE}\nfailure.GRACE, culprits, phase = 0.3, [{culprit}], {phase!r}"
    done = run([*script(changes), "solve", "case.toml", "--output", "u.vtu"], ranks=2, timeout=60)
    assert f"'{phase}'" in only_error(done, 3)


def test_a_fault_on_all_ranks_in_any_phase_is_printed_once_without_an_abort(run, tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    code = f"""{FAULT_IN_A_PHASE}
import sys
from poincare_petsc.cli.main import main
failure.GRACE, culprits = 30, [0, 1]
for phase in timing.PHASES:
    sys.argv[1:] = "solve case.toml --output u.vtu --quiet".split()
    assert main() == 3
"""
    done = run(["python", "-c", code], ranks=2, timeout=60)
    assert done.returncode == 0 and re.findall(r"KeyError.*'(\w+)'", done.stderr) == list(PHASES), done.stderr


def test_a_folder_that_one_rank_does_not_see_is_refused_before_any_work_unless_rank_0_alone_writes(run, tmp_path):
    (tmp_path / "local").mkdir()
    code = """
import os, sys
from mpi4py import MPI
from poincare_petsc.cli.main import main
if MPI.COMM_WORLD.rank == 1:
    os.open = lambda path, *more, plain=os.open: plain(str(path).replace("/local/", "/elsewhere/"), *more)
for flags, status in ("--output local/u.vtu", 2), ("--output local/u.xdmf", 2), ("--json local/u.json --quiet", 0):
    sys.argv[1:] = ["info", "square:2", *flags.split()]
    assert main() == status
"""
    done = run(["python", "-c", code], ranks=2)
    assert (done.returncode, done.stdout) == (0, "") and done.stderr.count("rank 1 does not see that folder") == 2
    assert [path.name for path in (tmp_path / "local").iterdir()] == ["u.json"]


def test_other_types_of_matrices_and_vectors_are_called_unsupported(run):
    types = "-mat_type baij -vec_type standard -step6_vec_type cuda -dm_mat_type aij"
    done = run(["poincare", "info", "square:2", *types.split()])
    assert done.returncode == 0 and "spelling" not in done.stderr
    assert re.findall(r"-(\w+ \w+) is not supported", done.stderr) == ["mat_type baij", "step6_vec_type cuda"]


def test_a_missed_tolerance_has_status_1(run, tmp_path):
    (tmp_path / "case.toml").write_text(CASE + "tolerance = 1e-30")
    assert "1e-30" in only_error(run(["poincare", "solve", "case.toml"]), 1)


def test_a_closed_pipe_does_not_lose_the_results(run, tmp_path):
    done = run(["bash", "-o", "pipefail", "-c", "poincare info square:2 --json info.json | true"])
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads((tmp_path / "info.json").read_text())["betti"] == [1, 0, 0]


def test_a_script_that_still_holds_its_solver_ends_cleanly(run):
    code = """
import poincare_petsc as pp
def solved():
    forms = pp.whitney(pp.read_mesh("square-with-hole:4"))
    solver = pp.HodgeLaplace(pp.decompose(forms), 1)
    solver.solve(f=forms.load(1, ["y", "x*x"]))
    return solver
kept, dropped = solved(), solved()
dropped.cycle = dropped
del dropped
"""
    done = run(["python", "-c", code])
    assert (done.returncode, done.stderr) == (0, "")

"""Fixtures, and the `parallel` mark.

A test marked `parallel` runs on one rank, and also under `mpiexec -n 3 python -m pytest -m parallel`.
There the ranks agree on the outcome of each phase of a test, and rank 0 reports it.
"""

import faulthandler
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import pytest

with mock.patch.object(sys, "argv", sys.argv[:1]):  # PETSc must not read pytest's arguments
    from poincare_petsc.parallel.runtime import MPI, PETSc

# Seconds that a failed rank waits for the others, and that a test may take on several ranks.
GRACE = float(os.environ.get("POINCARE_TEST_GRACE", 15))
LIMIT = float(os.environ.get("POINCARE_TEST_LIMIT", 300))

LAUNCHER_PREFIXES = ("OMPI_", "OPAL_", "ORTE_", "PMIX_", "PRTE_", "PMI_", "HYDRA_")
LAUNCH_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",  # with the next line: shared memory only, so that nothing warns about the network
    "OMPI_MCA_btl": "self,vader",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}


class Lockstep:
    """A pytest plugin that keeps several ranks on the same test, with the same outcome."""

    def __init__(self, config):
        self.comm = MPI.COMM_WORLD.Dup()  # its messages never match those of a test
        self.stderr = os.fdopen(os.dup(2), "w")  # beyond the reach of pytest's capture
        if self.comm.rank > 0:
            config.pluginmanager.unregister(name="terminalreporter")
            silent = pytest.TerminalReporter(config, open(os.devnull, "w"))  # noqa: SIM115
            config.pluginmanager.register(silent, "terminalreporter")

    def abort(self, message):
        print(f"\nFAILED on rank {self.comm.rank}: {message}", file=self.stderr, flush=True)
        MPI.COMM_WORLD.Abort(1)

    def agree(self, report):
        """Give every rank the worst outcome. Abort if this rank failed and the others wait elsewhere."""
        arrival = self.comm.Ibarrier()
        deadline = time.monotonic() + (LIMIT if report.passed else GRACE)
        while not arrival.Test():
            if time.monotonic() > deadline:
                self.abort(f"{report.nodeid} left the other ranks waiting.\n{report.longreprtext}")
            time.sleep(0.001)
        outcomes = self.comm.allgather((report.outcome, report.longreprtext))
        for outcome in ("failed", "skipped"):
            ranks = [rank for rank, (theirs, _) in enumerate(outcomes) if theirs == outcome]
            if ranks:
                if report.outcome != outcome:
                    text = f"On rank {ranks[0]}:\n{outcomes[ranks[0]][1]}"
                    report.outcome = outcome
                    report.longrepr = text if outcome == "failed" else (report.fspath, 0, text)
                    vars(report).pop("wasxfail", None)
                break
        return report

    def pytest_collection_modifyitems(self, config, items):
        config.hook.pytest_deselected(items=[i for i in items if not i.get_closest_marker("parallel")])
        items[:] = [item for item in items if item.get_closest_marker("parallel")]

    def pytest_collection_finish(self, session):
        mine = (len(session.items), session.testsfailed)
        if self.comm.bcast(mine) != mine:
            errors = session.config.pluginmanager.get_plugin("terminalreporter").stats.get("error", [])
            self.abort("\n".join(["it collected other tests than rank 0.", *(e.longreprtext for e in errors)]))

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self):
        return self.agree((yield))

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self):
        faulthandler.dump_traceback_later(LIMIT, exit=True, file=self.stderr)
        try:
            return (yield)
        finally:
            faulthandler.cancel_dump_traceback_later()


def pytest_addoption(parser):
    parser.addoption("--half", type=int, choices=(0, 1), help="run every second test, from this one on")
    parser.addoption("--quick", action="store_true", help="one case of each test that is not slow")


def _quick(items):
    """The first case of each test function, but for those that start processes or are marked `slow`."""
    first = {}
    for item in items:
        if "run" not in getattr(item, "fixturenames", ()) and not item.get_closest_marker("slow"):
            first.setdefault(item.nodeid.partition("[")[0], item)
    return list(first.values())


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Two processes can share the suite. Those of pytest-xdist would inherit their parent's place in an MPI job."""
    if config.getoption("quick"):
        items[:] = _quick(items)
    if (half := config.getoption("half")) is not None:
        items[:] = items[half::2]


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    config.addinivalue_line("markers", "parallel: also runs under mpiexec, on the world communicator")
    config.addinivalue_line("markers", "slow: takes several seconds, so --quick leaves it out")
    if MPI.COMM_WORLD.size > 1:
        config.pluginmanager.register(Lockstep(config))


@pytest.fixture(scope="session")
def comm():
    """The world communicator of mpi4py."""
    return MPI.COMM_WORLD


@pytest.fixture
def shared_path(comm, tmp_path):
    """An empty temporary folder, the same on all ranks."""
    return comm.bcast(tmp_path)


@pytest.fixture
def options():
    """Set PETSc options for one test, as in `options(ksp_rtol=1e-3)`. The value None sets a bare flag."""
    database = PETSc.Options()
    before = database.getAll()

    def set_options(**values):
        for name, value in values.items():
            database.setValue(name, value)

    yield set_options
    for name in database.getAll():
        database.delValue(name)
    set_options(**{name: value or None for name, value in before.items()})


@pytest.fixture
def run(tmp_path):
    """Run a command, as in `run(["poincare", "info", "cube"], ranks=2)`, and return a `CompletedProcess`.

    It runs in `tmp_path` unless `cwd` is given, and under mpiexec if `ranks` is. `env` adds variables.
    `python` and `poincare` are those of this environment. Output is text. Passing `timeout` fails the test.
    """

    def run_command(command, ranks=None, timeout=120, cwd=tmp_path, env=None):
        variables = {k: v for k, v in os.environ.items() if not k.startswith(LAUNCHER_PREFIXES)}
        variables["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        variables |= LAUNCH_SETTINGS | (env or {})
        words = [str(word) for word in command]
        if ranks is not None:
            words = [shutil.which("mpiexec", path=variables["PATH"]), "-n", str(ranks), *words]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(words, cwd=cwd, env=variables, text=True, errors="replace", **pipes) as process:
            try:
                output = process.communicate(timeout=timeout)
            except subprocess.TimeoutExpired:
                pytest.fail(f"{' '.join(words)} ran for over {timeout} s.\n{_stop(process)}", pytrace=False)
        return subprocess.CompletedProcess(words, process.returncode, *output)

    return run_command


def _stop(process):
    """End a process and return its output. Asking first lets mpiexec take its ranks with it."""
    process.terminate()
    try:
        return "".join(process.communicate(timeout=10))
    except subprocess.TimeoutExpired:
        process.kill()
        return "It had to be killed."

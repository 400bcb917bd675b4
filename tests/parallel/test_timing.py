"""Log events."""

import re
from pathlib import Path

import poincare_petsc
from poincare_petsc.parallel.timing import EVENTS


def test_every_event_of_the_package_is_registered_in_advance():
    source = "".join(path.read_text("utf-8") for path in Path(poincare_petsc.__file__).parent.rglob("*.py"))
    names = {re.sub(r"{.*}", "1", name) for name in re.findall(r'\bevent\(f?"(.*?)"\)', source)}
    assert "Step1" in names and names <= set(EVENTS)


def test_log_view_keeps_events_apart_when_groups_of_ranks_do_different_work(run, tmp_path):
    code = """
from poincare_petsc.parallel.runtime import MPI
from poincare_petsc.parallel.timing import event
for name in [["Step1"] * 2 + ["Step2"] * 3, ["Step2"] * 7 + ["Decompose"] * 5][MPI.COMM_WORLD.rank]:
    with event(name):
        pass
"""
    assert run(["python", "-c", code, "-log_view", ":log.txt"], ranks=2).returncode == 0
    most_calls = dict(re.findall(r"^(Step\d|Decompose) +(\d+)", (tmp_path / "log.txt").read_text(), re.MULTILINE))
    assert most_calls == {"Step1": "2", "Step2": "7", "Decompose": "5"}

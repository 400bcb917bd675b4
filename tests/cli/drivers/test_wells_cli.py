"""Wells, leakage and time from a case file, and the files of a time series."""

import csv
from pathlib import Path
from xml.etree import ElementTree

import pytest
from commands import poincare

import poincare_petsc as pp
from poincare_petsc.cli.reporting.history import history_charts
from poincare_petsc.parallel.collective import on_root
from poincare_petsc.parallel.runtime import MPI

CASE = """
problem = "darcy"
mesh = "square:2"
permeability = 1e3
storage = 2
initial_pressure = 5
times = [1, "2*1"]
wells.pump = {at = [0.3, 0.4], radius = 1e-3, rate = "-4*t"}
leakage.top = {pressure = 0, conductance = 1e-9}
probes.bore = [0.9, 0.8]
sections.top = [0, 1]
"""


def listed(path):
    return [(float(each.get("timestep")), each.get("file")) for each in ElementTree.parse(path).iter("DataSet")]


@pytest.fixture(autouse=True)
def case(shared_path, monkeypatch):
    monkeypatch.chdir(shared_path)
    on_root(MPI.COMM_WORLD, lambda: Path("case.toml").write_text(CASE))


@pytest.mark.parallel
@pytest.mark.parametrize("suffix", ["vtu", "pvd"])
def test_each_time_is_reported_and_written(suffix):
    report = poincare(f"solve case.toml --output a&b.{suffix} --csv bore.csv")
    assert [each["probes"]["bore"]["pressure"] for each in report["history"]] == pytest.approx([4, 1], abs=2e-3)
    assert [each["section_flux"]["top"] for each in report["history"]] == pytest.approx([4e-9, 1e-9], rel=2e-3)
    assert report["wells"]["pump"]["rate"] == pytest.approx(-8) and report["probes"] == report["history"][-1]["probes"]
    [chart] = history_charts(report)
    assert chart.args[1]["probe bore"] == pytest.approx([4, 1], abs=2e-3) and "well pump" in chart.args[1]
    assert listed("a&b.pvd") == [(1, "a&b-0001.vtu"), (2, "a&b-0002.vtu")] and Path(f"a&b.{suffix}").exists()
    assert pp.read_mesh("a&b-0001.vtu", comm=MPI.COMM_SELF).cell_data["pressure"] == pytest.approx(4, abs=2e-3)
    rows = list(csv.DictReader(Path("bore.csv").read_text("utf-8-sig").splitlines()))
    assert [(float(row["time"]), round(float(row["pressure"]))) for row in rows] == [(1, 4), (2, 1)]


def test_no_file_of_the_series_may_be_another_result():
    with pytest.raises(pp.InputError, match="Two results would go to flow-0002.vtu"):
        poincare("solve case.toml --output flow.pvd --csv flow-0002.vtu")


@pytest.mark.parallel
def test_a_series_lists_only_whole_files_of_its_own():
    forms = pp.whitney(pp.read_mesh("square:2"))
    earlier, later = pp.TimeSeries("flow.pvd", forms), pp.TimeSeries("flow.pvd", forms)
    earlier.write(1, area=forms.volumes)
    assert listed("flow.pvd") == [(1, "flow-0001.vtu")]
    with pytest.raises(pp.InputError, match="rise"):
        earlier.write(1, area=forms.volumes)
    with pytest.raises(pp.InputError):
        later.write(5, area="no field")
    assert listed("flow.pvd") == []

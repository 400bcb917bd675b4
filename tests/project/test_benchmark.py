"""The benchmark runs, and its solvers agree with their peers. Its times mean nothing here."""

import importlib.util
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import poincare

FOLDER = Path(__file__).parents[2] / "scripts" / "benchmarks"
HODGE = {"problem": "hodge-laplace", "k": 2}


@pytest.mark.parametrize(
    ("job", "peers"),
    [
        (HODGE, [{"method": "minres"}, {"method": "mumps"}]),
        ({"problem": "projection", "k": 1, "alpha": 1}, [{"method": "hypre"}]),
    ],
    ids=lambda value: value["problem"] if isinstance(value, dict) else "",
)
def test_peers_agree(job, peers, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(FOLDER)
    import measure

    for index, method in enumerate([{}, *peers]):
        measure.main(mesh="cube:4", save=tmp_path / f"{index}.npz", tolerance=1e-9, **job, **method)
        assert json.loads(capsys.readouterr().out)["residual"] <= 1e-9
        with np.load(tmp_path / "0.npz") as ours, np.load(tmp_path / f"{index}.npz") as theirs:
            assert all(np.abs(ours[name] - theirs[name]).max() <= 1e-6 * np.abs(ours[name]).max() for name in ours)


def test_it_counts_messages(run, tmp_path):
    done = run(["python", FOLDER / "main.py", "--quick", "ranks"])
    assert done.returncode == 0, done.stderr
    header, one, two = json.loads((tmp_path / "results" / "benchmark.json").read_text())["ranks"]
    assert one[header.index("Messages")] == "0 / 0" != two[header.index("Messages")]


@pytest.mark.skipif(not (shutil.which("gmsh") and importlib.util.find_spec("dolfinx")), reason="needs Gmsh and DOLFINx")
@pytest.mark.parametrize(("job", "size", "allowed"), [("checkerboard", 4, 1e-6), ("coil", 2, 1e-2)])
def test_dolfinx_gives_the_same_answer(job, size, allowed, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    import whole_runs

    ours, peer = whole_runs.ours(tmp_path, job, size), whole_runs.peer(tmp_path, job, size, {})
    assert ours["answer"] == pytest.approx(peer["answer"], rel=allowed)


@pytest.mark.skipif(not shutil.which("gmsh"), reason="needs Gmsh")
@pytest.mark.parametrize("job", ["Core in its coil", "L, to a river"])
def test_both_kinds_of_refinement_enclose_one_value(job, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(FOLDER)
    import guarantees

    files, ends = [guarantees.mesh_file(tmp_path, guarantees.JOBS[job][0], 3)] * 2, []
    for uniform in (False, True):
        guarantees.main(job, files, accuracy=0.05, uniform=uniform, bounds=True, order=2)
        figures = json.loads(capsys.readouterr().out)
        assert figures["gap"] <= 0.05 and figures["rounds"] > 1
        ends.append(figures["ends"])
    assert np.max(ends, axis=0)[0] < np.min(ends, axis=0)[1]


@pytest.mark.parametrize(("slant", "wells"), [(0.0, True), (1.0, False)])
def test_two_point_fluxes_are_right_only_on_rectangles(slant, wells, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.chdir(tmp_path)
    import reservoirs

    shape = (12, 12, 6)
    ours = reservoirs.inflow(poincare(f"solve {reservoirs.case_file(tmp_path, shape, slant)} --quiet"))
    theirs = reservoirs.measure(
        {"file": str(reservoirs.grid_file(tmp_path, shape, slant)), "shape": shape, "wells": wells},
        program=FOLDER / "reservoirs.py",
    )["answer"]
    if wells:
        assert theirs / ours == pytest.approx(1, abs=0.2)
    else:
        assert ours / reservoirs.MILLIDARCY == pytest.approx(36 * 3.6 / 72) and abs(theirs / ours - 1) > 0.02

"""The commands, run within this process: reports, summaries, files, and bad input."""

import json
import math
import os
from pathlib import Path

import meshio
import networkx as nx
import numpy as np
import pytest
from commands import poincare, read_report

from poincare_petsc.base.errors import ConvergenceError, InputError, warn
from poincare_petsc.cli.commands import info
from poincare_petsc.cli.drivers import PROBLEMS
from poincare_petsc.cli.reporting.report import plain
from poincare_petsc.parallel.collective import on_root
from poincare_petsc.parallel.runtime import PETSc

# Two unit squares side by side, of two triangles each. Points 7 and 8 repeat 2 and 5 if the seam is open.
PAIR = """\
$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n4\n1 1 "entrée"\n1 2 "Far end"\n2 3 "Sand"\n2 4 "clay #2"\n$EndPhysicalNames
$Nodes\n8\n1 0 0 0\n2 1 0 0\n3 2 0 0\n4 0 1 0\n5 1 1 0\n6 2 1 0\n7 1 0 0\n8 1 1 0\n$EndNodes
$Elements\n6\n1 1 2 1 1 1 4\n2 1 2 2 2 3 6
3 2 2 3 1 1 2 5\n4 2 2 3 1 1 5 4\n5 2 2 4 2 {0} 3 6\n6 2 2 4 2 {0} 6 {1}\n$EndElements
"""
HODGE = 'problem = "hodge-laplace"\n'


@pytest.fixture(autouse=True)
def put(comm, shared_path, monkeypatch):
    """Work in a folder with pair.msh and open.msh, and put further files there."""

    def put_file(name, text):
        on_root(comm, lambda: Path(name).write_text(text, encoding="utf-8"))

    monkeypatch.chdir(shared_path)
    put_file("pair.msh", PAIR.format(2, 5))
    put_file("open.msh", PAIR.format(7, 8))
    return put_file


@pytest.mark.parallel
def test_info(comm):
    report = poincare("info pair.msh --essential ENTRÉE --essential 2 --refine 1")
    assert (report["counts"], report["betti"], report["unknowns"]) == ([15, 30, 16], [0, 1, 0], [9, 26, 16])
    assert report["tags"] == {
        "cells": [{"name": "Sand", "number": 3, "count": 8}, {"name": "clay #2", "number": 4, "count": 8}],
        "facets": [{"name": "entrée", "number": 1, "count": 2}, {"name": "Far end", "number": 2, "count": 2}],
    }
    assert report["format_version"] == 1 and report["warnings"] == []
    assert list(report["timings"]) == ["read", "assemble", "decompose", "solve", "write"]
    assert len(report["peak_memory_mb"]) == report["ranks"] == comm.size
    report = poincare("info pair.msh --region sand --essential boundary --trees dual")
    assert (report["counts"], report["betti"]) == ([4, 5, 2], [0, 0, 1])
    assert [tag["number"] for tag in report["tags"]["facets"]] == [1]


def test_merging_points_closes_a_seam():
    apart, merged = poincare("info open.msh"), poincare("info open.msh --merge-points 1e-8")
    assert (apart["betti"], len(apart["warnings"]), merged["betti"]) == ([2, 0, 0], 1, [1, 0, 0])


@pytest.mark.parallel
def test_warnings_come_once_from_any_rank(comm, monkeypatch, capsys):
    def run(case, mesh, original=info.run):
        for _ in range(2 * (comm.rank == comm.size - 1)):
            warn("Odd\x1b[2J.")
        return original(case, mesh)

    monkeypatch.setattr(info, "run", run)
    assert poincare("info square:2 --quiet")["warnings"] == ["Odd\x1b[2J."]
    assert capsys.readouterr() == ("", "poincare: warning: Odd\\x1b[2J.\n" * (comm.rank == 0))


def test_info_writes_spanning_trees():
    counts = poincare("info cube-without-torus:5 --trees breadth-first --output trees.vtu")["counts"]
    edges, faces = meshio.read("trees.vtu"), meshio.read("trees-faces.vtu")
    tree = nx.Graph(edges.cells[0].data[edges.cell_data["primal_tree"][0] > 0].tolist())
    assert nx.is_tree(tree) and len(tree) == counts[0]
    assert faces.cell_data["dual_tree"][0].sum() == counts[3]
    assert edges.cell_data["critical_edges"][0].sum() == faces.cell_data["critical_faces"][0].sum() == 1


@pytest.mark.parametrize("command", ["info", "harmonic --degree 1"])
def test_pictures(command):
    image = pytest.importorskip("matplotlib.image")
    poincare(f"{command} square-with-hole:4 --plot picture.png")
    colours = image.imread("picture.png")[:, :, :3]
    assert (np.ptp(colours, axis=2) > 0.2).mean() > 0.01


def test_harmonic_fields_are_orthonormal():
    report = poincare("harmonic pair.msh --degree 1 --essential 1,2 --output loops.vtu")
    assert report["count"] == 1
    (field,) = meshio.read("loops.vtu").cell_data["harmonic_1"]
    np.testing.assert_allclose(np.abs(field), [[0, math.sqrt(0.5), 0]] * 4, atol=1e-8)
    assert poincare("harmonic pair.msh --degree 1 --output none.vtu")["count"] == 0


@pytest.mark.parallel
def test_solve_reports_the_norms_of_a_known_solution(put):
    """With f = 2π² sin(πx) sin(πy), u is sin(πx) sin(πy), and v is its gradient but for the sign."""
    put("case.toml", HODGE + 'mesh = "square:6"\ndegree = 2\nf = "2*pi^2*sin(pi*x)*sin(pi*y)"')
    report = poincare("solve case.toml --order 3")
    assert report["norms"] == pytest.approx({"v": math.pi / math.sqrt(2), "u": 0.5, "phi": 0}, abs=1e-5)
    assert report["converged"] and report["residual"] <= 1e-8 and report["warnings"] == []


def test_summary_and_fields(put, capsys):
    put("case.toml", HODGE + 'mesh = "pair.msh"\ndegree = 0\n[f]\nSAND = "3"\n4 = 1')
    report = poincare("solve case.toml --output field.vtu")
    assert (report["norms"]["v"], report["norms"]["phi"]) == (0, pytest.approx(2 * math.sqrt(2)))
    assert {"u", "phi"} <= set(meshio.read("field.vtu").point_data)
    lines = capsys.readouterr().out.splitlines()
    table = [line.split() for line in lines].index(["step", "space", "size", "iterations", "seconds"])
    for line, step in zip(lines[table + 1 :], report["steps"], strict=False):
        assert line.split()[-3:-1] == [str(step["size"]), str(step["iterations"])]
    assert "preconditioned by multigrid" in lines and lines[-1].split() == ["wrote", "field.vtu"]


@pytest.mark.parallel
def test_a_missed_tolerance_leaves_a_report_and_no_fields(put):
    put("case.toml", HODGE + 'mesh = "square:4"\ndegree = 1\nf = ["y", "x*x"]\ntolerance = 1e-30')
    with pytest.raises(ConvergenceError):
        poincare("solve case.toml --output field.vtu")
    report = read_report()
    assert report["converged"] is False and report["residual"] > 1e-30 and report["norms"] is None
    assert {"timings", "peak_memory_mb", "steps", "error"} <= set(report) and not os.path.exists("field.vtu")


def test_reports_have_no_numbers_outside_json():
    given = {1: np.array([np.nan, 1.0]), "a": (np.float32("inf"), np.int32(2), np.True_)}
    assert json.dumps(plain(given)) == '{"1": [null, 1.0], "a": [null, 2, true]}'


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("degree = 3\nf = 1", "degree must be .* 0 to 2"),
        ("degree = 1", "no load"),
        ("degree = 0\ng = 1", "g has no meaning"),
        ("degree = 1\nf = [1,5, 2]", "f must be a vector of 2"),
        ("degree = 1\ng = [1, 2]", "g must be a scalar"),
        ("degree = 2\nf = 'sqrt(1.9 - x)'", "f = .* not finite"),
        ("degree = 2\nf = '0,5*x'", "f = .*decimal comma"),
        ("degree = 2\n[f]\nsnad = 1", "Did you mean 'Sand'"),
    ],
)
def test_what_only_the_mesh_shows_to_be_wrong(put, lines, message):
    put("case.toml", HODGE + 'mesh = "pair.msh"\n' + lines)
    with pytest.raises(InputError, match=message):
        poincare("solve case.toml")
    assert not os.path.exists("report.json")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--json pair.msh", "overwrite the input"),
        ("--json ./case.toml", "overwrite the input"),
        ("--output link.vtu", "overwrite the input"),
        ("--output none/field.vtu", "does not exist"),
        ("--output field.txt", ".vtu"),
        ("--plot field.vtu", ".png"),
        ("--json a.h5 --output a.xdmf", "its own file"),
        ("--json a.vtu --output ./a.vtu", "its own file"),
        ("--json ''", "file name"),
    ],
)
def test_destinations_are_checked_first(put, flags, message, capsys):
    put("case.toml", HODGE + 'mesh = "pair.msh"\ndegree = 2\nf = 1')
    os.symlink("pair.msh", "link.vtu")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(InputError, match=message):
        poincare(f"solve case.toml {flags}")
    assert before == {path: path.read_bytes() for path in Path().iterdir()}
    assert capsys.readouterr().out == ""


def test_unused_options_are_named(options):
    options(refine=2, check_memory="false", options_view="false")
    (warning,) = poincare("info square:2")["warnings"]
    assert "--refine" in warning


@pytest.mark.parametrize(("name", "value"), [("log_view", "log.txt"), ("log_view", ":pair.msh"), ("options_left", "x")])
def test_values_that_petsc_would_meet_too_late(options, name, value):
    options(**{name: value})
    with pytest.raises(InputError, match=f"-{name} {value}"):
        poincare("info pair.msh")


def test_an_option_that_fails_inside_petsc_is_bad_input(options, monkeypatch):
    monkeypatch.setattr(info, "run", lambda case, mesh: PETSc.KSP().create().setFromOptions())
    options(ksp_type="guess", other=1)
    with pytest.raises(InputError, match="with -ksp_type guess. .*KSP type guess"):
        poincare("info square:2")


@pytest.mark.parallel
@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_starting_case_runs_from_another_folder(comm, problem):
    on_root(comm, lambda: os.mkdir("cases"))
    written = poincare(f"init pair.msh --refine 1 --problem {problem} --output cases/new.toml")
    report = poincare("solve cases/new.toml")
    assert (report["problem"], report["counts"]) == (problem, written["counts"])


def test_a_starting_case_has_the_tags_and_the_flags():
    poincare("init open.msh --region 'clay #2,sand' --essential entrée --merge-points 1e-6 --order 2")
    assert '"Far end"' in Path("case.toml").read_text(encoding="utf-8")
    report = poincare("solve case.toml")
    assert (report["betti"], report["order"], report["counts"]) == ([0, 0, 0], 2, [6, 9, 4])
    with pytest.raises(InputError, match="exists already"):
        poincare("init pair.msh")

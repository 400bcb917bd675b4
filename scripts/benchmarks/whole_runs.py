"""Time `poincare solve` as a user waits for it: the whole process, from a Gmsh file, less its start-up."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import partial

from jobs import CASES, TINY, answer, case_file, mesh_file
from runs import HERE, ONE_THREAD, Series

RELEASE = "efe553d"
PHASES = ("read", "assemble", "decompose", "solve")
SAME, SAME_COIL = 1e-6, 1e-2
"""How far two answers may differ. The peer spreads the current over the polygonal coil in another way."""
LOOSER = ("-hodge_rtol", "1e-7")
"""On the flat cube, rounding alone leaves a residual of 1e-8."""
AMG_TUNINGS = [{"agg_nl": 1}, {"agg_nl": 2}, {"agg_nl": 1, "strong_threshold": 0.5}, {"agg_nl": 1, "P_max": 2}]
AMS_TUNINGS = [
    {"cycle_type": cycle, "amg_alpha_options": f"10,{aggressive},8,6,4"} for cycle in (13, 1) for aggressive in (1, 0)
]


def process(command, source=None):
    print(" ", *command[-4:], file=sys.stderr, flush=True)
    environment = os.environ | ONE_THREAD | ({"PYTHONPATH": source} if source else {})
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, text=True, env=environment, cwd=HERE)
    if done.returncode:
        sys.exit(f"This run failed: {command}\n{done.stderr}")
    return time.perf_counter() - start, done.stdout


def ours(folder, job, size, shape=None, **settings):
    return timed_case([case_file(folder, job, TINY), case_file(folder, job, size, shape)], answer, **settings)


def timed_case(cases, answer, ranks=1, source=None, options=()):
    """One run of the second case. Its start-up is the time of the first, on a mesh of a few hundred cells."""
    launcher, reports = ["mpiexec", "-n", str(ranks)] if ranks > 1 else [], []
    for case in cases:
        path = case.with_suffix(".json")
        command = [*launcher, sys.executable, "-m", "poincare_petsc", "solve", "--json", path, "--quiet", case]
        seconds = process([*command, *options], source)[0]
        reports.append(json.loads(path.read_text()) | {"process": seconds})
    tiny, report = reports
    figures = {"seconds": report["process"] - tiny["process"], "start-up": tiny["process"], "answer": answer(report)}
    return (
        report | report["timings"] | figures | {"cells": report["counts"][-1], "memory": max(report["peak_memory_mb"])}
    )


def peer(folder, job, size, tuning):
    files = [str(mesh_file(folder, CASES[job][0], each)) for each in (TINY, size)]
    command = [sys.executable, HERE / "dolfinx_peer.py", json.dumps({"job": job, "files": files, "tuning": tuning})]
    return json.loads(process(command)[1].splitlines()[-1])


def in_turn(runs, repeats):
    """A series for each function. They take turns, so that a slow spell of the machine hits all."""
    return [Series(each, ["seconds"]) for each in zip(*([run() for run in runs] for _ in range(repeats)), strict=True)]


def _versus(job, mine, theirs, allowed=SAME):
    difference = abs(mine["answer"] / theirs["answer"] - 1)
    if not difference <= allowed:
        sys.exit(f"The answers for {job} differ by {difference:.1e}.")
    ratio, memory = f"**{theirs.seconds() / mine.seconds():.1f}**", f"{mine['memory']:.0f} / {theirs['memory']:.0f}"
    return [job, mine.text(), theirs.text(), ratio, memory, f"{difference:.0e}"]


@contextmanager
def _source_of(commit):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "poincare_petsc"], cwd=HERE.parents[1])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
        yield folder


def release(sizes, repeats):
    """Whole runs against the release, and our µs per cell by phase"""
    yield ["Job", "Ours, s", f"{RELEASE}, s", "Ratio", "Memory, MB", "Difference", *map(str.title, PHASES)]
    ratios = []
    with _source_of(RELEASE) as source:
        for job in CASES:
            run = partial(ours, sizes.folder, job, sizes.gmsh)
            mine, theirs = in_turn([run, partial(run, source=source)], repeats)
            ratios.append(theirs.seconds() / mine.seconds())
            yield _versus(job, mine, theirs) + [f"{mine.seconds([name]) / mine['cells'] * 1e6:.1f}" for name in PHASES]
    yield ["Geometric mean", "", "", f"**{statistics.geometric_mean(map(abs, ratios)):.1f}**", *[""] * 6]


def dolfinx(sizes, repeats):
    """Whole runs against DOLFINx from arrays, with the fastest of its tunings"""
    yield ["Job", "Ours, s", "DOLFINx, s", "Ratio", "Memory, MB", "Difference", "Iterations", "Tuning"]
    for job in ("smooth", "checkerboard", "coil"):
        tunings, allowed = (AMS_TUNINGS, SAME_COIL) if job == "coil" else (AMG_TUNINGS, SAME)
        best = min(tunings, key=lambda tuning, job=job: peer(sizes.folder, job, sizes.gmsh, tuning)["seconds"])
        runs = [partial(ours, sizes.folder, job, sizes.gmsh), partial(peer, sizes.folder, job, sizes.gmsh, best)]
        mine, theirs = in_turn(runs, repeats)
        options = ", ".join(f"`{name} {value}`" for name, value in best.items())
        yield [*_versus(job, mine, theirs, allowed), f"{mine['iterations']} / {theirs['iterations']}", options]


def shapes(sizes, repeats):
    """Awkward meshes against the plain cube"""
    yield ["Job", "Mesh", "Cells", "Seconds", "µs per cell", "Against the cube", "Iterations", "Memory, MB"]
    names = ("cube", "flat", "needle", "plate")
    for job in ("k = 1", "k = 2"):
        series = in_turn(
            [partial(ours, sizes.folder, job, sizes.gmsh, shape, options=LOOSER) for shape in names], repeats
        )
        costs = [x.seconds() / x["cells"] * 1e6 for x in series]
        for shape, x, cost in zip(names, series, costs, strict=True):
            figures = x.text(), f"{cost:.1f}", f"**{cost / costs[0]:.1f}**", x["iterations"], f"{x['memory']:.0f}"
            yield [job, shape, f"{x['cells']:,}", *figures]


def size(sizes, repeats):
    """Ten times the cells, and two ranks, for k = 2"""
    yield ["Cells", "Ranks", "Seconds", "µs per cell", *map(str.title, PHASES), "Iterations", "Memory, MB"]
    runs = [(sizes.gmsh, 1), (sizes.gmsh_large, 1), (sizes.gmsh_large, 2)]
    for x in in_turn([partial(ours, sizes.folder, "k = 2", size, ranks=ranks) for size, ranks in runs], repeats):
        costs = [f"{x.seconds([name]) / x['cells'] * 1e6:.1f}" for name in ("seconds", *PHASES)]
        yield [f"{x['cells']:,}", x["ranks"], x.text(), *costs, x["iterations"], f"{x['memory']:.0f}"]

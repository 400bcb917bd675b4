"""The CPU time of error bounds and of adaptive refinement, from a mesh file and less the start-up.

Run as a program, it makes one measurement: it takes a job as JSON and prints its figures as JSON.
"""

import json
import sys
import time
from functools import partial
from pathlib import Path

from jobs import PERMEABILITY, TINY, mesh_file
from runs import measure
from whole_runs import in_turn

AROUND = ["2e6 * ((-y > abs(x)) - (y > abs(x)))", "2e6 * ((x > abs(y)) - (-x > abs(y)))", 0]
"""A current along the four sides of the square coil."""
JOBS = {
    "Darcy, cube": ("cube", {"permeability": PERMEABILITY["checkerboard"], "pressure": {"left": 1, "right": 0}}),
    "Rod in a winding": (
        "coil",
        {"relative_permeability": {"rod": 1000, "coil": 1, "air": 1}, "coils": {"coil": {"turns": 1000}}},
    ),
    "Core in its coil": (
        "brick",
        {"relative_permeability": {"core": 1000, "coil": 1, "air": 1}, "current_density": {"coil": AROUND}},
    ),
    "L, end to end": ("bend", {"permeability": 1, "pressure": {"inlet": 1, "outlet": 0}}),
    "L, to a river": ("bend", {"permeability": 1, "pressure": {"inlet": 1, "river": 0}}),
}
COSTS = (("Darcy, cube", 1.3), ("Rod in a winding", 1.3), ("Core in its coil", 0.4))
"""Jobs, and the size of their cells."""
LOOPS = (
    ("Core in its coil", 2, 1e-2),
    ("L, to a river", 1, 1e-2),
    ("L, end to end", 1, 1e-2),
    ("L, end to end", 1, 5e-4),
)
"""Jobs, their order, and the accuracy."""


def bounds(sizes, repeats):
    """CPU seconds of bounds at order 1, and of refinement to a guaranteed accuracy"""
    yield ["Job", "Run", "Cells", "Gap", "CPU, s", "Against", "Cells", "Gap", "CPU, s", "Ratio"]

    def run(job, size, **settings):
        files = [str(mesh_file(sizes.folder, JOBS[job][0], each)) for each in (TINY, size * sizes.gmsh)]
        return partial(measure, {"job": job, "files": files} | settings, program=Path(__file__))

    def figures(series):
        return [f"{series['cells']:,}", "" if series["gap"] is None else f"{series['gap']:.2g}", series.text()]

    for job, size in COSTS:
        bounded, plain = in_turn([run(job, size, bounds=True), run(job, size)], repeats)
        ratio = f"**{bounded.seconds() / plain.seconds():.2f}** times the cost"
        yield [job, "with bounds", *figures(bounded), "without", *figures(plain), ratio]
    for job, order, accuracy in LOOPS:
        goal = {"bounds": True, "order": order, "accuracy": accuracy * sizes.slack}
        adaptive, uniform = in_turn([run(job, 1, **goal), run(job, 1, uniform=True, **goal)], repeats)
        if not (adaptive["ends"][0] <= uniform["ends"][1] and uniform["ends"][0] <= adaptive["ends"][1]):
            sys.exit(f"The bounds for {job} contradict each other: {adaptive['ends']} and {uniform['ends']}.")
        loop = [
            f"{job}, order {order}",
            f"{adaptive['rounds']} rounds to {100 * goal['accuracy']:g}%",
            *figures(adaptive),
        ]
        ratio = f"**{adaptive.seconds() / adaptive.seconds(['last']):.1f}** times the cost"
        yield [*loop, "the last alone", "", "", adaptive.text(["last"]), ratio]
        ratio = f"**{uniform.seconds() / adaptive.seconds():.1f}** times as fast"
        yield [*[""] * len(loop), f"{uniform['rounds']} uniform rounds", *figures(uniform), ratio]


def solved(mesh, job, **settings):
    """The solver of a job, after its solve."""
    import poincare_petsc as pp

    settings |= JOBS[job][1]
    if "permeability" in settings:
        solver = pp.Darcy(mesh, **settings)
        solver.solve()
    else:
        density, currents = settings.pop("current_density", None), dict.fromkeys(settings.get("coils", ()), 1)
        solver = pp.Magnetostatics(mesh, **settings)
        solver.solve(currents=currents, current_density=density)
    return solver


def main(job, files, accuracy=None, uniform=False, **settings):
    import poincare_petsc as pp

    rounds = []

    def solve(mesh):
        before = time.process_time()
        solver = solved(mesh, job, **settings)
        rounds.append(time.process_time() - before)
        return solver

    solved(pp.read_mesh(files[0]), job, **settings)  # loads every library
    start, mesh = time.process_time(), pp.read_mesh(files[1])
    solver = pp.adapt(mesh, solve, accuracy=accuracy) if accuracy and not uniform else solve(mesh)
    while uniform and solver.report["bounds"]["relative_gap"] > accuracy:
        solver = solve(pp.read_mesh(files[1], refine=len(rounds)))
    found = solver.report.get("bounds", {})
    figures = {"seconds": time.process_time() - start, "last": rounds[-1], "rounds": len(rounds)}
    figures |= {"gap": found.get("relative_gap"), "ends": found.get("energy", found.get("dissipation"))}
    print(json.dumps(figures | {"cells": solver.forms.mesh.counts[-1]}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))

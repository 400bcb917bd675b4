"""Eddy currents, saturation and cavity modes against NGSolve."""

import json
import sys
from functools import partial

import numpy as np
from magnetic_jobs import answer, case_file, mesh_file
from runs import HERE
from whole_runs import in_turn, process, timed_case

TINY = 4
"""The size of the cells, as a multiple of the usual one, at which a run is all start-up."""
SAME = {"team7": 1e-2, "core": 1e-2, "cavity": 1e-6}
"""How far the answers may differ. The peer spreads the current over a coil in another way."""
ITERATIVE = {
    "team7": [
        {"method": "gs", "shift": 0, "potential": True},
        {"method": "hcurlamg", "shift": 1e-3},
    ],
    "core": [
        {"method": "gs", "shift": 0, "forcing": 0.1, "renewal": []},
        {"method": "hcurlamg", "shift": 1e-3, "forcing": 0.1, "renewal": [0, 2, 4]},
    ],
    "cavity": [{"method": "hcurlamg", "shift": 300, "vectors": 13, "steps": 30}],
}
DIRECT = {
    "team7": {"method": "sparsecholesky", "shift": 1e-3},
    "core": {"method": "sparsecholesky", "shift": 1e-3, "forcing": 0.1, "renewal": [0, 3]},
    "cavity": {"method": "sparsecholesky", "shift": 1100, "vectors": 20},
}


def ours(folder, job, size):
    return timed_case([case_file(folder, job, each) for each in (TINY, size)], answer)


def peer(folder, job, size, tuning):
    task = json.dumps({"job": job, "file": str(mesh_file(folder, job, size)), "tuning": tuning})
    return json.loads(process([sys.executable, HERE / "ngsolve_peer.py", task])[1].splitlines()[-1])


def ngsolve(sizes, repeats):
    """Whole runs against NGSolve from arrays: its fastest iterative tuning, and once its direct solver"""
    yield ["Job", "Cells", "Ours, s", "NGSolve, s", "Ratio", "Iterations", "Memory, MB", "Difference", "Tuning"]
    for job, tunings in ITERATIVE.items():
        run, other = partial(ours, sizes.folder, job, sizes.gmsh), partial(peer, sizes.folder, job, sizes.gmsh)
        best = min(tunings, key=lambda tuning, other=other: other(tuning)["seconds"]) if tunings[1:] else tunings[0]
        mine, iterative = in_turn([run, partial(other, best)], repeats)
        for tuning, theirs in ((best, iterative), (DIRECT[job], in_turn([partial(other, DIRECT[job])], 1)[0])):
            difference = np.abs(np.divide(mine["answer"], theirs["answer"]) - 1).max()
            if not difference <= SAME[job]:
                sys.exit(f"The answers for {job} differ by {difference:.1e}, with {tuning}.")
            yield [
                *(
                    job,
                    f"{mine['cells']:,}",
                    mine.text(),
                    theirs.text(),
                    f"**{theirs.seconds() / mine.seconds():.1f}**",
                ),
                *(f"{mine[name]:.0f} / {theirs[name]:.0f}" for name in ("iterations", "memory")),
                *(f"{difference:.0e}", f"`{tuning['method']}`"),
            ]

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
"""How far the answers may differ. The peer spreads the current over a polygonal coil in another way, which matters
as the square of the size of the cells."""
ITERATIVE = {
    "team7": {"method": "gs", "shift": 0, "potential": True},
    "core": {"method": "gs", "shift": 0, "forcing": 0.1, "renewal": []},
    "cavity": {"method": "gs", "shift": 300, "vectors": 13},
}
"""Symmetric Gauss–Seidel. The method "hcurlamg" takes fewer iterations, but two to three times as long or more."""
DIRECT = {
    "team7": {"method": "sparsecholesky", "shift": 1e-3},
    "core": {"method": "sparsecholesky", "shift": 1e-3, "forcing": 0.1, "renewal": [0, 3]},
    "cavity": {"method": "sparsecholesky", "shift": 300, "vectors": 13},
}
COARSER = 2
"""The size of the cells for the direct solver, whose time grows as the square of their number."""


def ours(folder, job, size):
    return timed_case([case_file(folder, job, each) for each in (TINY, size)], answer)


def peer(folder, job, size, tuning):
    task = json.dumps({"job": job, "file": str(mesh_file(folder, job, size)), "tuning": tuning})
    return json.loads(process([sys.executable, HERE / "ngsolve_peer.py", task])[1].splitlines()[-1])


def ngsolve(sizes, repeats):
    """Whole runs against NGSolve from arrays. Its direct solver, and its search for modes, run once."""
    yield ["Job", "Its solver", "Cells", "Ours, s", "NGSolve, s", "Ratio", "Iterations", "Memory, MB", "Difference"]
    for job in ITERATIVE:
        for name, tuning, size in (("iterative", ITERATIVE[job], 1), ("direct", DIRECT[job], COARSER)):
            run, other = (partial(each, sizes.folder, job, size * sizes.gmsh) for each in (ours, peer))
            if job == "cavity":
                (mine,) = in_turn([run], 1)
                (theirs,) = in_turn([partial(other, tuning | {"goal": mine["answer"]})], 1)
            else:
                mine, theirs = in_turn([run, partial(other, tuning)], repeats if size == 1 else 1)
            difference = np.abs(np.divide(mine["answer"], theirs["answer"]) - 1).max()
            if not difference <= SAME[job] * (size * sizes.gmsh) ** 2:
                sys.exit(f"The answers for {job} differ by {difference:.1e}, with {tuning}.")
            yield [
                *(job, name, f"{mine['cells']:,}", mine.text(), theirs.text()),
                f"**{theirs.seconds() / mine.seconds():.1f}**",
                *(f"{mine[figure]:.0f} / {theirs[figure]:.0f}" for figure in ("iterations", "memory")),
                f"{difference:.0e}",
            ]

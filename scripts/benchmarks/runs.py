"""Start measurements, repeat them, and compare two solvers."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
SOLVING = ("decompose", "solve")
FROM_MESH = ("assemble", *SOLVING)
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def measure(job, ranks=1, preload=None, program=HERE / "measure.py"):
    """The figures of one job, from a fresh process."""
    command = [sys.executable, str(program), json.dumps(job)]
    if preload:
        command = ["env", f"LD_PRELOAD={preload}", *command]
    if ranks > 1 or preload:
        command = ["mpiexec", "-n", str(ranks), *command]
    print(f"  {ranks} x {job}", file=sys.stderr, flush=True)
    environment = os.environ | ONE_THREAD
    done = subprocess.run(command, stdout=subprocess.PIPE, stdin=subprocess.DEVNULL, text=True, env=environment)
    if done.returncode:
        sys.exit(f"This measurement failed: {job}")
    return json.loads(done.stdout.splitlines()[-1])


class Series:
    """The repeats of one job, and the phases that count unless others are named."""

    def __init__(self, runs, phases=SOLVING):
        self.runs, self._phases = runs, phases

    def __getitem__(self, name):
        return self.runs[0][name]

    def seconds(self, phases=None):
        return statistics.median(sum(run[name] for name in phases or self._phases) for run in self.runs)

    def text(self, phases=None):
        """The median, and half the range of the repeats."""
        times = [sum(run[name] for name in phases or self._phases) for run in self.runs]
        spread = f" ± {(max(times) - min(times)) / 2:.2f}" if len(times) > 1 else ""
        return f"{self.seconds(phases):.2f}{spread}"


def compare(job, peer, repeats, peer_repeats=None):
    """Our series and the peer's, after checking that both meet the tolerance and agree.

    An iterative peer first finds out how many iterations it needs. Its timed runs take just those, with no test.
    """
    with tempfile.TemporaryDirectory() as folder:
        mine, theirs = (f"{folder}/{name}.npz" for name in ("ours", "peer"))
        peer = job | peer
        if peer_repeats is None:
            peer["iterations"] = measure(peer)["iterations"]
        runs = [[], []]
        for repeat in range(repeats):
            runs[0].append(measure(job | {"save": mine}))
            if repeat < (peer_repeats or repeats):
                runs[1].append(measure(peer | {"save": theirs}))
        with np.load(mine) as a, np.load(theirs) as b:
            difference = max(np.linalg.norm(a[name] - b[name]) / np.linalg.norm(b[name]) for name in a)
    tolerance = job["tolerance"]
    if not (max(run["residual"] for run in runs[0] + runs[1]) <= tolerance and difference <= 1000 * tolerance):
        sys.exit(f"The solutions differ by {difference:.1e}, or a residual is above {tolerance:g}: {peer}\n{runs}")
    return Series(runs[0]), Series(runs[1]), difference

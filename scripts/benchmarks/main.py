"""Time the solvers against tuned peers, and print the tables of docs/benchmark.md."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from electromagnetics import ngsolve
from guarantees import bounds
from iterations import iterations
from reservoirs import reservoir
from runs import FROM_MESH, HERE, compare, measure
from whole_runs import dolfinx, release, shapes, size

DEGREES = (1, 2, 3)
VERSUS = "Job|Peer|Ours, s|Peer, s|Ratio|Ratio from the mesh|Iterations|Memory, MB|Difference"


class Sizes(NamedTuple):
    """Cells along a side of the built-in cube, the sizes of cells for Gmsh and the folder of its meshes, and ranks."""

    tuning: int = 12
    direct: int = 14
    usual: int = 29
    per_rank: int = 12
    gmsh: float = 1
    gmsh_large: float = 0.46
    ranks: tuple[int, ...] = (1, 2, 4, 8, 16, 32)
    slack: float = 1
    """The factor on each accuracy that refinement is to reach."""
    reservoir: tuple[int, int, int] = (60, 220, 85)
    counting: int = 20
    folder: Path = Path()


QUICK = Sizes(3, 3, 4, 4, 3, 2, (1, 2), 5, (12, 22, 8), 5)


def hodge(side, k):
    return {"problem": "hodge-laplace", "mesh": f"cube:{side}", "k": k, "tolerance": 1e-8}


def versus(job, peer, result):
    ours, theirs, difference = result
    return [
        *(job, peer, ours.text(), theirs.text()),
        f"**{theirs.seconds() / ours.seconds():.1f}**",
        f"{theirs.seconds(FROM_MESH) / ours.seconds(FROM_MESH):.1f}",
        f"{ours['iterations']} / {theirs['iterations']}",
        f"{ours['memory']:.0f} / {theirs['memory']:.0f}",
        f"{difference:.0e}",
    ]


def minres(sizes, repeats):
    """Hodge–Laplace against MINRES with hypre's blocks"""
    yield VERSUS.split("|")
    for k in DEGREES:
        trials = [{"method": "minres", "weight": weight} for weight in (0.01, 0.03, 0.1, 0.3, 1)]
        best = min(trials, key=lambda trial, k=k: measure(hodge(sizes.tuning, k) | trial)["iterations"])
        name = f"MINRES, {['AMG and AMS', 'AMS and ADS', 'ADS'][k - 1]}, τ = {best['weight']}"
        yield versus(f"k = {k}", name, compare(hodge(sizes.usual, k), best, repeats))
    schur = {"method": "minres", "weight": 0}
    yield versus("k = 3", "MINRES, AMG on the Schur complement", compare(hodge(sizes.usual, 3), schur, repeats))


def direct(sizes, repeats):
    """Hodge–Laplace against MUMPS, which runs once"""
    yield VERSUS.split("|")
    for k in DEGREES:
        result = compare(hodge(sizes.direct, k), {"method": "mumps"}, repeats, peer_repeats=1)
        yield versus(f"k = {k}, {result[0]['cells']:,} cells", "MUMPS", result)


def projection(sizes, repeats):
    """The projection problem against CG with hypre"""
    yield VERSUS.split("|")
    for k, name in ((1, "AMS"), (2, "ADS")):
        for alpha in (1e-2, 1):
            job = {"problem": "projection", "mesh": f"cube:{sizes.usual}", "k": k, "alpha": alpha, "tolerance": 1e-6}
            yield versus(f"k = {k}, α = {alpha}", f"CG, {name}", compare(job, {"method": "hypre"}, repeats))


def ranks(sizes, _):
    """Counts for k = 2 at a fixed number of cells per rank: in the decomposition / in assembly and solve"""
    columns = "Ranks|Cells|Iterations|Stages of p|Messages|Collectives|All-to-all|Memory, MB"
    yield columns.split("|")
    with tempfile.TemporaryDirectory() as folder:
        counter = f"{folder}/count_calls.so"
        subprocess.run(["mpicc", "-shared", "-fPIC", "-o", counter, HERE / "count_calls.c"], check=True)
        for count in sizes.ranks:
            x = measure(hodge(round(sizes.per_rank * count ** (1 / 3)), 2), count, counter)
            calls = [f"{first:,.0f} / {second:,.0f}" for first, second in zip(*x["calls"], strict=True)]
            yield [count, f"{x['cells']:,}", x["iterations"], x["sweeps"], *calls, f"{x['memory']:.0f}"]


WHOLE_RUNS = (release, dolfinx, ngsolve, reservoir, bounds, shapes, size)
PARTS = {part.__name__: part for part in (*WHOLE_RUNS, minres, direct, projection, ranks, iterations)}


def noted(row):
    """Show a row at once, since a later one may fail."""
    print(" ", *row, sep=" | ", file=sys.stderr, flush=True)
    return row


def main():
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="tiny meshes, to see that it runs")
    parser.add_argument("--output", type=Path, default=Path("results"), help="folder for the tables and the meshes")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    arguments.output.mkdir(parents=True, exist_ok=True)
    store = arguments.output / "benchmark.json"
    tables = json.loads(store.read_text()) if store.exists() else {}
    sizes = (QUICK if arguments.quick else Sizes())._replace(folder=arguments.output / "meshes")
    for name in arguments.parts or PARTS:
        tables[name] = header, *rows = list(map(noted, PARTS[name](sizes, arguments.repeats)))
        lines = [f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows]]
        print(f"\n{PARTS[name].__doc__}\n", *lines, "", sep="\n", flush=True)
        store.write_text(json.dumps(tables, indent=1))


if __name__ == "__main__":
    main()

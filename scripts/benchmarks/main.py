"""Time the solvers against tuned peers, and print the tables of docs/benchmark.md."""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from runs import FROM_MESH, HERE, compare, in_turn, measure

DEGREES = (1, 2, 3)
VERSUS = "Job|Peer|Ours, s|Peer, s|Ratio|Ratio from the mesh|Iterations|Memory, MB|Difference"


class Sizes(NamedTuple):
    """Cells along a side of the cube, tunnels along a side of the plate, and the rank counts."""

    tuning: int = 12
    paper: int = 14
    usual: int = 29
    large: int = 63
    per_rank: int = 12
    tunnels: int = 32
    ranks: tuple[int, ...] = (1, 2, 4, 8, 16, 32)


QUICK = Sizes(3, 3, 4, 5, 4, 6, (1, 2))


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
    """Hodge–Laplace against direct solvers, which run once"""
    yield VERSUS.split("|")
    for side, method, name in ((sizes.usual, "mumps", "MUMPS"), (sizes.paper, "scipy", "SciPy")):
        for k in DEGREES:
            result = compare(hodge(side, k), {"method": method}, repeats, peer_repeats=1)
            yield versus(f"k = {k}, {result[0]['cells']:,} cells", name, result)


def darcy(sizes, repeats):
    """Darcy flow against hybridisation"""
    yield [*VERSUS.split("|"), "Mass error"]
    for field in ("smooth", "checkerboard"):
        job = {"problem": "darcy", "mesh": f"cube:{sizes.usual}", "field": field, "tolerance": 1e-8}
        for aggressive, name in enumerate(["CG, BoomerAMG", "The same, coarsened aggressively"]):
            result = compare(job, {"method": "hybrid", "aggressive": aggressive}, repeats)
            yield [*versus(field, name, result), " / ".join(f"{x['mass_error']:.0e}" for x in result[:2])]


def projection(sizes, repeats):
    """The projection problem against CG with hypre"""
    yield VERSUS.split("|")
    for k, name in ((1, "AMS"), (2, "ADS")):
        for alpha in (1e-2, 1):
            job = {"problem": "projection", "mesh": f"cube:{sizes.usual}", "k": k, "alpha": alpha, "tolerance": 1e-6}
            yield versus(f"k = {k}, α = {alpha}", f"CG, {name}", compare(job, {"method": "hypre"}, repeats))


def size(sizes, repeats):
    """Ten times the cells, and two ranks"""
    columns = "k|Cells|Ranks|Read|Assemble|Decompose|Solve|From the mesh, s|µs per cell|Most iterations|Memory, MB"
    yield [*columns.split("|"), "Kernel, s"]
    for k in DEGREES:
        jobs = [(hodge(sizes.usual, k), 1), (hodge(sizes.large, k), 1), (hodge(sizes.large, k), 2)]
        for (_, ranks), x in zip(jobs, in_turn(jobs, repeats), strict=True):
            phases = [f"{x.seconds([name]):.2f}" for name in ("read", *FROM_MESH)]
            cost = f"{x.seconds(FROM_MESH) / x['cells'] * 1e6:.1f}"
            use = [max(x["steps"]), f"{x['memory']:.0f}", x.text(["kernel"])]
            yield [k, f"{x['cells']:,}", ranks, *phases, x.text(FROM_MESH), cost, *use]


def tunnels(sizes, repeats):
    """A plate with many tunnels, and a plain one"""
    yield ["k", "Cells", "b₁", "Decompose, s", "Solve, s", "Iterations", "Memory, MB"]
    for k in DEGREES:
        jobs = [(hodge(0, k) | {"mesh": [sizes.tunnels, holes]}, 1) for holes in (False, True)]
        for x in in_turn(jobs, repeats):
            times = x.text(["decompose"]), x.text(["solve"])
            yield [k, f"{x['cells']:,}", x["betti"][1], *times, x["iterations"], f"{x['memory']:.0f}"]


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


PARTS = {part.__name__: part for part in (minres, direct, darcy, projection, size, tunnels, ranks)}


def draw(tables, path):
    """Cost per cell against the size, and counts against the ranks."""
    from matplotlib.figure import Figure

    def column(rows, index):
        return [float(str(row[index]).replace(",", "").split("/")[-1]) for row in rows]

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    for k in DEGREES:
        one, two = ([row for row in tables["size"][1:] if row[0] == k and row[2] == count] for count in (1, 2))
        (line,) = left.semilogx(column(one, 1), column(one, 8), "o-", label=f"k = {k}")
        left.semilogx(column(two, 1), column(two, 8), "s", color=line.get_color(), markerfacecolor="none")
    left.set(xlabel="cells", ylabel="µs per cell, from the mesh", ylim=0, title="One rank; squares: two ranks")
    left.set_xticks(column(one, 1), [row[1] for row in one])
    left.minorticks_off()
    header, *rows = tables["ranks"]
    for index in (2, 3, 7):
        right.plot(column(rows, 0), column(rows, index), "o-", label=header[index])
    right.set(xlabel="ranks", xscale="log", ylim=0, title="A fixed number of cells per rank")
    right.set_xticks(column(rows, 0), [row[0] for row in rows])
    right.minorticks_off()
    left.legend()
    right.legend()
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="tiny meshes, to see that it runs")
    parser.add_argument("--output", type=Path, default=Path("results"), help="folder for the tables and the plot")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    arguments.output.mkdir(parents=True, exist_ok=True)
    store = arguments.output / "benchmark.json"
    tables = json.loads(store.read_text()) if store.exists() else {}
    for name in arguments.parts or PARTS:
        tables[name] = header, *rows = list(PARTS[name](QUICK if arguments.quick else Sizes(), arguments.repeats))
        lines = [f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows]]
        print(f"\n{PARTS[name].__doc__}\n", *lines, "", sep="\n", flush=True)
        store.write_text(json.dumps(tables, indent=1))
    if {"size", "ranks"} <= set(tables):
        draw(tables, arguments.output / "scaling.png")


if __name__ == "__main__":
    main()

"""One measurement, in a process of its own. It takes a job as JSON and prints its figures as JSON."""

import ctypes
import functools
import json
import sys

import numpy as np
import peers
from jobs import SCALAR, VECTOR

import poincare_petsc as pp
from poincare_petsc.parallel import runtime, timing
from poincare_petsc.parallel.limits import peak_memory_mb
from poincare_petsc.solvers.hodge_laplace.system import Data, Solution, System

COMM = runtime.MPI.COMM_WORLD


def load(forms, k):
    return forms.load(k, VECTOR if k in (1, 2) else SCALAR)


def mpi_calls():
    """Messages, collectives and all-to-all exchanges so far, if count_calls.c is loaded."""
    try:
        return np.array((ctypes.c_longlong * 3).in_dll(ctypes.CDLL(None), "mpi_calls")) / [2, 1, 1]
    except ValueError:
        return np.zeros(3)


def hodge_laplace(mesh, k, method="ours", weight=1, iterations=0, tolerance=1e-8):
    forms = pp.whitney(mesh)
    f, g = load(forms, k), load(forms, k - 1)
    if method == "ours":
        calls = [mpi_calls()]
        split = pp.decompose(forms)
        calls.append(mpi_calls())
        solver = pp.HodgeLaplace(split, k, tolerance=tolerance)
        v, u, _ = solver.solve(f=f, g=g)
        calls.append(mpi_calls())
        steps = [step["iterations"] for step in solver.report["steps"]]
        figures = {"iterations": sum(steps), "steps": steps, "sweeps": max(split.sweeps), "betti": split.betti}
        most = np.max(COMM.allgather(np.diff(calls, axis=0)), axis=0)
        return [v, u], figures | {"residual": solver.report["residual"], "calls": most.tolist()}
    judge = functools.cache(lambda: System(forms, k))

    def residual(v, u):
        rest = judge().residual(Data(g, f, f * 0), Solution(v, u, u * 0))
        return judge().norm(rest.g, rest.f) / judge().norm(g, f)

    problem = peers.SaddlePoint(forms, k, f, g)
    if method == "minres":
        x, count = problem.minres(weight, lambda v, u: residual(v, u) <= tolerance, iterations)
    else:
        x, count = getattr(problem, method)()
    return problem.parts(x), {"iterations": count, "residual": lambda: residual(*problem.parts(x))}


def projection(mesh, k, alpha, method="ours", iterations=0, tolerance=1e-6):
    forms = pp.whitney(mesh)
    f = load(forms, k)
    if method == "ours":
        solver = pp.Projection(pp.decompose(forms), k, alpha, tolerance=tolerance)
        return [solver.solve(f)], {name: solver.report[name] for name in ("iterations", "residual")}
    matrix = peers.weighted_sum(forms, k, alpha**2, 1)

    def residual(u):
        return (f - matrix * u).norm() / f.norm()

    u, count = peers.conjugate_gradients(
        peers.hypre(forms, k, matrix), f, lambda u: residual(u) <= tolerance, iterations
    )
    return [u], {"iterations": count, "residual": lambda: residual(u)}


def main(problem, mesh, save=None, **job):
    solve = {"hodge-laplace": hodge_laplace, "projection": projection}[problem]
    solve(pp.read_mesh("cube:3"), **job | {"iterations": 0})  # loads every library
    timing.seconds.clear()
    mesh = pp.read_mesh(mesh)
    fields, figures = solve(mesh, **job)
    figures |= {name: max(COMM.allgather(timing.seconds[name])) for name in timing.PHASES}
    figures |= {"cells": mesh.counts[-1], "memory": max(COMM.allgather(peak_memory_mb()))}
    if callable(figures["residual"]):  # judging a peer is not part of its cost
        figures["residual"] = figures["residual"]()
    if COMM.rank == 0:
        if save:
            np.savez(save, *(field.array_r for field in fields))
        print(json.dumps(figures))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))

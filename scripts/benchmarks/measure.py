"""One measurement, in a process of its own. It takes a job as JSON and prints its figures as JSON."""

import ctypes
import functools
import itertools
import json
import os
import sys

import numpy as np
import peers

import poincare_petsc as pp
from poincare_petsc.parallel import runtime, timing
from poincare_petsc.parallel.limits import peak_memory_mb
from poincare_petsc.parallel.matrices import new_vector
from poincare_petsc.solvers.hodge_laplace.system import Data, Solution, System
from poincare_petsc.spaces.boundary import normal_load
from poincare_petsc.spaces.fields import as_field

COMM = runtime.MPI.COMM_WORLD
VECTOR = ["sin(3*y) + x*z + 1", "x*x*z + y", "cos(x + y)"]
PERMEABILITY = {
    "smooth": "exp(sin(5*x)*cos(4*y) + z)",
    "checkerboard": "where(sin(4*pi*x)*sin(4*pi*y)*sin(4*pi*z) > 0, 1, 1e-6)",
}


def load(forms, k):
    return forms.load(k, VECTOR if k in (1, 2) else "sin(3*y) + x*z")


def plate(tunnels, holes):
    """A plate with this many tunnels along each side, or a plain one with about as many cells."""
    side = 3 * tunnels + 1
    solid = np.ones((side, side, 3) if holes else (side, round(side * 8 / 9), 3), dtype=bool)
    solid[1::3, 1::3] = not holes
    paths = np.array([np.cumsum([[0, 0, 0], *order], axis=0) for order in itertools.permutations(np.eye(3, dtype=int))])
    corners = (np.argwhere(solid)[:, None, None] + paths).reshape(-1, 3)
    shape = np.add(solid.shape, 1)
    return pp.make_mesh(np.argwhere(np.ones(shape)) / side, np.ravel_multi_index(corners.T, shape).reshape(-1, 4))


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


def darcy(mesh, field, method="ours", aggressive=0, iterations=0, tolerance=1e-8):
    """Flow from left to right."""
    if method == "ours":
        solver = pp.Darcy(mesh, permeability=PERMEABILITY[field], pressure={"left": 1, "right": 0}, tolerance=tolerance)
        (v, p), forms = solver.solve(), solver.forms
        figures = {name: solver.report[name] for name in ("iterations", "residual", "mass_error")}
        return [p, new_vector(COMM, forms.local(2, v))], figures
    closed = ["front", "back", "bottom", "top"]
    forms = pp.whitney(mesh, essential=closed, coefficients={2: f"1/({PERMEABILITY[field]})"})
    with timing.phase("assemble"):
        local = normal_load(forms.element, mesh.facets_in("left"), as_field(mesh, -1, 1, "pressure"))
        g, s = forms.layouts[2].summed_vector(local), forms.vector(3)
    judge = functools.cache(lambda: System(forms, 3))

    def residual(v, moments):
        rest = judge().residual(Data(g, s, s), Solution(v, moments / forms.mass[3].getDiagonal(), s))
        return judge().norm(rest.g, rest.f) / judge().norm(g, s)

    def imbalance(v):
        return np.abs((forms.d[2] * v).array).max() / np.abs(v.array_r).max()

    def is_done(v, moments):  # on the checkerboard, the residual alone lets the flux be wrong by percents
        return residual(v, moments) <= tolerance and imbalance(v) <= 1000 * tolerance

    (v, moments), count = peers.hybridised(forms, g, s, aggressive, is_done, iterations)
    fields = [moments / forms.mass[3].getDiagonal(), new_vector(COMM, forms.local(2, v))]
    return fields, {"iterations": count, "residual": lambda: residual(v, moments), "mass_error": imbalance(v)}


def main(problem, mesh, save=None, **job):
    solve = {"hodge-laplace": hodge_laplace, "projection": projection, "darcy": darcy}[problem]
    solve(pp.read_mesh("cube:3"), **job | {"iterations": 0})  # loads every library
    timing.seconds.clear()
    mesh = pp.read_mesh(mesh) if isinstance(mesh, str) else plate(*mesh)
    fields, figures = solve(mesh, **job)
    figures |= {name: max(COMM.allgather(timing.seconds[name])) for name in timing.PHASES}
    figures |= {"cells": mesh.counts[-1], "memory": max(COMM.allgather(peak_memory_mb()))}
    figures["kernel"] = max(COMM.allgather(os.times().system))
    if callable(figures["residual"]):  # judging a peer is not part of its cost
        figures["residual"] = figures["residual"]()
    if COMM.rank == 0:
        if save:
            np.savez(save, *(field.array_r for field in fields))
        print(json.dumps(figures))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))

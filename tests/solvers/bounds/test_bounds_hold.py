"""Over random meshes, materials, holes and conditions, a much finer solution lies between the bounds."""

import os

import numpy as np
import pytest
from magnetic_meshes import MU0, regions

import poincare_petsc as pp
from poincare_petsc.parallel.runtime import MPI

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("ignore:The facets with zero normal B enclose")]
SEEDS = range(int(os.environ.get("POINCARE_SEEDS", 12)))
FEW_SEEDS = SEEDS[: len(SEEDS) // 4]


class Draw:
    """A box of n cells across with moved points, a hole, perhaps a slit, and a tensor or a scalar in each cell.

    `glue` is "periodic" or "antiperiodic", for its bottom and its top.
    """

    def __init__(self, seed, glue=None):
        self.random = random = np.random.default_rng(seed)
        self.dim = dim = 3 if seed % 3 == 2 else 2
        self.order, n = int(random.integers(1, 6 - dim)), 5 if dim == 2 else 3
        self.tolerance = random.choice([1e-8, 1e-8, 0.3])
        hole = random.choice([0, 2, dim])  # so many axes bound it: none, a tunnel or a cavity
        with_hole = regions((n,) * dim, {}, keep=lambda r, x: np.abs(x[: hole or dim]).max(axis=0) >= 0.1 * hole)
        corners = with_hole.comm.allgather(with_hole.points[with_hole.cell_entities[0]])
        grid, cells = np.unique(np.vstack(corners).reshape(-1, dim), axis=0, return_inverse=True)
        cells = np.unique(np.sort(cells.reshape(-1, dim + 1), axis=1), axis=0)
        facets = np.unique(np.vstack([np.delete(cells, i, axis=1) for i in range(dim + 1)]), axis=0)
        x, y = grid[facets, 0], grid[facets, 1]
        sides = {"left": x == -1, "right": x == 1, "bottom": y == -1, "top": y == 1}
        sides["slit"] = np.isclose(x, 1 - 2 / n) & (np.abs(y) < 0.7 if glue else y < 0)
        self.slit = ["slit"] * int(random.random() < 0.4)
        sides = {name: facets[on.all(axis=1)] for name, on in sides.items()}
        free = (np.abs(grid) < 1) & (np.abs(grid[:, 1:2]) < 1 if glue else True)
        points = grid + random.uniform(-0.2, 0.2, grid.shape) / n * free
        material = 10 ** random.uniform(0, random.choice([0.5, 2]), len(cells))
        if random.random() < 0.5:
            factors = np.eye(dim) + random.uniform(-0.4, 0.4, (len(cells), dim, dim))
            material = material[:, None] * (factors @ factors.swapaxes(1, 2)).reshape(len(cells), -1)
        data = {"material": material, "scalar": random.normal(0.5, size=len(cells))}
        data["vector"] = random.normal(size=(len(cells), dim)) * (random.random((len(cells), 1)) < 0.3)
        settings = {"facet_tags": sides, "cell_data": data} | ({glue: [("bottom", "top")]} if glue else {})
        self.meshes = [pp.make_mesh(points, cells, refine=times, **settings) for times in (0, 4 - dim)]

    def some(self, **choices):
        """A random part of these arguments, and at least one."""
        taken = self.random.random(len(choices)) < 0.5
        taken[self.random.integers(len(choices))] = True
        return {name: value for (name, value), take in zip(choices.items(), taken, strict=True) if take}

    def check(self, solve, key):
        _, coarse = solve(self.meshes[0], order=self.order, tolerance=self.tolerance)
        value, fine = solve(self.meshes[1], order=self.order + (self.dim == 2 or self.order == 1))
        (lower, upper), bounds = coarse.report["bounds"][key], fine.report["bounds"]
        assert lower * (1 - 1e-7) <= value <= upper * (1 + 1e-7)
        assert lower * (1 - 1e-7) <= bounds[key][0] <= value * (1 + 1e-7)
        assert value * (1 - 1e-7) <= bounds[key][1] <= upper * (1 + 1e-7)
        assert bounds["relative_gap"] < max(0.7 * coarse.report["bounds"]["relative_gap"], 1e-9)
        assert bounds["data_misfit"] == coarse.report["bounds"]["data_misfit"] == {}
        assert MPI.COMM_WORLD.allreduce(fine.errors.sum()) == pytest.approx(np.diff(bounds[key])[0], abs=1e-9 * upper)

    def check_darcy(self, data):
        def solve(mesh, **settings):
            darcy = pp.Darcy(mesh, permeability="material", viscosity=2, bounds=True, **data, **settings)
            v, material, k = darcy.solve_flux(), mesh.cell_data["material"], self.dim - 1
            resistance = 2 / material if material.ndim == 1 else 2 * np.linalg.inv(material.reshape(-1, k + 1, k + 1))
            return darcy.forms.with_coefficients({k: resistance}).norm(k, v) ** 2, darcy

        data["flux"] = data.get("flux", {}) | dict.fromkeys(self.slit, 0)
        if "gravity" in data:
            data["density"] = 3
        self.check(solve, "dissipation")

    def check_magnetostatics(self, applied, **walls):
        # In 3D, the current runs along the tunnel, from wall to wall. A cavity is a wall too.
        current = f"scalar / {MU0}" if self.dim == 2 else [0, 0, f"1 / {MU0}"]
        applied = {tag: [H / MU0 for H in vector[: self.dim]] for tag, vector in applied.items()}
        data = self.some(current_density=current, remanence="vector", **({"tangential_h": applied} if applied else {}))

        def solve(mesh, **settings):
            solver = pp.Magnetostatics(
                mesh, relative_permeability="material", natural=list(applied), bounds=True, **walls, **settings
            )
            return solver.solve(**data).energy, solver

        self.check(solve, "energy")


@pytest.mark.parametrize("seed", SEEDS)
def test_darcy(seed):
    draw = Draw(seed)
    data = draw.some(pressure={"left": "2 + y", "right": -1}, source="scalar", flux={"top": -0.7}, gravity="vector")
    if data.keys() != {"gravity"}:
        data.setdefault("pressure", {"left": 5})
    draw.check_darcy(data)


@pytest.mark.parametrize("seed", SEEDS)
def test_magnetostatics(seed):
    draw = Draw(1002 + seed)
    natural = ["left", "right"][: draw.random.integers(3)]
    applied = {tag: [0.3, i - 0.4, 0.5] for i, tag in enumerate(natural)}
    draw.check_magnetostatics(applied, essential=["slit", "top"] if draw.slit and draw.dim == 2 else None)


@pytest.mark.parametrize("seed", FEW_SEEDS)
@pytest.mark.parametrize("glue", ["periodic", "antiperiodic"])
def test_darcy_on_a_glued_mesh(glue, seed):
    draw = Draw(2001 + seed, glue)
    data = draw.some(source="scalar", flux={"right": -0.7}, gravity="vector")
    draw.check_darcy(data | {"pressure": {"left": 2 if glue == "periodic" else "y"}})


@pytest.mark.parametrize("seed", FEW_SEEDS)
@pytest.mark.parametrize("glue", ["periodic", "antiperiodic"])
def test_magnetostatics_on_a_glued_mesh(glue, seed):
    draw = Draw(3000 + seed, glue)
    applied = {"left": [0.3, -0.4, 0.5 * (glue == "periodic")]} if draw.random.random() < 0.5 else {}
    draw.check_magnetostatics(applied, essential=["slit", "right"] if draw.slit and draw.dim == 2 else None)

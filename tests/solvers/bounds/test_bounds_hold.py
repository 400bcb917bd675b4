"""Over random meshes, materials, holes and conditions, a much finer solution lies between the bounds."""

import os

import numpy as np
import pytest
from magnetic_meshes import MU0, regions

import poincare_petsc as pp
from poincare_petsc.parallel.runtime import MPI

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("ignore:The facets with zero normal B enclose")]
SEEDS = range(int(os.environ.get("POINCARE_SEEDS", 12)))


class Draw:
    """A box of n cells across with moved points, a hole, perhaps a slit, and a tensor or a scalar in each cell."""

    def __init__(self, seed):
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
        sides = {"left": x == -1, "right": x == 1, "top": y == 1, "slit": np.isclose(x, 1 - 2 / n) & (y < 0)}
        self.slit = ["slit"] * int(random.random() < 0.4)
        sides = {name: facets[on.all(axis=1)] for name, on in sides.items()}
        points = grid + random.uniform(-0.2, 0.2, grid.shape) / n * (np.abs(grid) < 1)
        material = 10 ** random.uniform(0, random.choice([0.5, 2]), len(cells))
        if random.random() < 0.5:
            factors = np.eye(dim) + random.uniform(-0.4, 0.4, (len(cells), dim, dim))
            material = material[:, None] * (factors @ factors.swapaxes(1, 2)).reshape(len(cells), -1)
        data = {"material": material, "scalar": random.normal(0.5, size=len(cells))}
        data["vector"] = random.normal(size=(len(cells), dim)) * (random.random((len(cells), 1)) < 0.3)
        self.meshes = [
            pp.make_mesh(points, cells, facet_tags=sides, cell_data=data, refine=times) for times in (0, 4 - dim)
        ]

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


@pytest.mark.parametrize("seed", SEEDS)
def test_darcy(seed):
    draw = Draw(seed)
    data = draw.some(pressure={"left": "2 + y", "right": -1}, source="scalar", flux={"top": -0.7}, gravity="vector")
    data["flux"] = data.get("flux", {}) | dict.fromkeys(draw.slit, 0)
    if "gravity" in data:
        data["density"] = 3
    if data.keys() != {"gravity", "density", "flux"} or "top" in data["flux"]:
        data.setdefault("pressure", {"left": 5})

    def solve(mesh, **settings):
        darcy = pp.Darcy(mesh, permeability="material", viscosity=2, bounds=True, **data, **settings)
        v, material, k = darcy.solve_flux(), mesh.cell_data["material"], draw.dim - 1
        resistance = 2 / material if material.ndim == 1 else 2 * np.linalg.inv(material.reshape(-1, k + 1, k + 1))
        return darcy.forms.with_coefficients({k: resistance}).norm(k, v) ** 2, darcy

    draw.check(solve, "dissipation")


@pytest.mark.parametrize("seed", SEEDS)
def test_magnetostatics(seed):
    draw = Draw(1002 + seed)
    natural = [[], ["left"], ["left", "right"]][draw.random.integers(3)]
    # In 3D, the current runs along the tunnel, from wall to wall. A cavity is a wall too.
    current = f"scalar / {MU0}" if draw.dim == 2 else [0, 0, f"1 / {MU0}"]
    applied = {tag: [0.3 / MU0, (i - 0.4) / MU0, 0.5 / MU0][: draw.dim] for i, tag in enumerate(natural)}
    data = draw.some(current_density=current, remanence="vector", **({"tangential_h": applied} if natural else {}))

    def solve(mesh, **settings):
        walls = {"natural": natural, "essential": ["slit", "top"] if draw.slit and draw.dim == 2 else None}
        solver = pp.Magnetostatics(mesh, relative_permeability="material", bounds=True, **walls, **settings)
        return solver.solve(**data).energy, solver

    draw.check(solve, "energy")

"""A faulted reservoir with five wells, beside two-point fluxes with BoomerAMG.

Run as a program, it makes one measurement of the peer: it takes a job as JSON and prints its figures as JSON.
"""

import json
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import scipy.ndimage
import scipy.sparse as sp
from runs import measure
from whole_runs import in_turn, ours, timed_case

CELL, RADIUS, VERTICAL = np.array([6.0, 3.0, 0.6]), 0.1, 0.1
"""The size of a cell and the radius of the wells in metres, and the vertical permeability over the horizontal."""
WELLS = {
    "centre": (0.5, 0.5, 3e7),
    **{f"corner{i}": (0.05 + 0.9 * (i % 2), 0.02 + 0.96 * (i // 2), 2e7) for i in range(4)},
}
"""The place as shares of the field's width and length, and the pressure."""
TINY, SLANTED, SLANT = (6, 10, 3), (40, 40, 4), 1.0
MILLIDARCY = 9.869233e-16


def grid_file(folder, shape, slant=0.0):
    """Folded layers, three faults of varying throw, and a log-normal permeability over eight decades.

    With a `slant`, the rock is a uniform box, and its inner rows of pillars are skewed by up to that slope.
    """
    (nx, ny, nz), path = shape, folder.absolute() / f"reservoir-{'x'.join(map(str, shape))}-{slant:g}.grdecl"
    if path.exists():
        return path
    y, x, z = np.meshgrid(np.arange(ny + 1), np.arange(nx + 1), [0, nz], indexing="ij")
    pillars = np.stack([x, y, z], axis=-1) * CELL
    pillars[..., 0] += slant * np.sin(np.pi * x / nx) * (pillars[..., 1] - ny * CELL[1] / 2)
    (v, u), (j, i) = (np.indices((2 * ny, 2 * nx)) + 1) // 2, np.indices((2 * ny, 2 * nx)) // 2
    u, v = u / nx, v / ny
    throws = 4 * (i >= nx // 3) * (v - 0.3) + 3 * (j >= ny // 3) * (1 + u) - 5 * (j >= 2 * ny // 3) * u
    top = 0 * u if slant else 20 + 6 * np.sin(3 * u) * np.cos(5 * v) + throws
    depths = top + CELL[2] * ((np.arange(2 * nz) + 1) // 2)[:, None, None]
    noise = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(nz, ny, nx)), (0.5, 4, 2))
    decades = 0 * noise if slant else np.clip(1.3 * noise / noise.std(), -4, 4)
    folder.mkdir(parents=True, exist_ok=True)
    with path.with_suffix(".draft").open("w") as file:
        file.write(f"SPECGRID\n{nx} {ny} {nz} 1 F /\n")
        for name, values, digits in (("COORD", pillars, 12), ("ZCORN", depths, 7), ("PERMX", 10**decades, 4)):
            np.savetxt(file, values.reshape(-1, values.shape[-1]), f"%.{digits}g", header=name, footer="/", comments="")
    return path.with_suffix(".draft").rename(path)


def column(shape, well):
    return np.floor(np.multiply(WELLS[well][:2], shape[:2])).astype(int)


def case_file(folder, shape, slant=0.0):
    grid = grid_file(folder, shape, slant)
    lines = ['problem = "darcy"', f'mesh = "{grid.name}"']
    lines += [f'permeability = ["PERMX*mD", "PERMX*mD", "{VERTICAL}*PERMX*mD"]']
    for name, (*_, pressure) in {} if slant else WELLS.items():
        at = ((column(shape, name) + 0.5) * CELL[:2]).tolist()
        lines.append(f"wells.{name} = {{at = {at}, radius = {RADIUS}, pressure = {pressure}}}")
    lines += ["pressure = {left = 1, right = 0}"] if slant else []
    grid.with_suffix(".toml").write_text("\n".join(lines))
    return grid.with_suffix(".toml")


def inflow(report):
    return report["wells"]["centre"]["rate"] if "wells" in report else report["boundary_flux"]["right"]


def reservoir(sizes, repeats):
    """Whole runs on corner-point grids, against two-point fluxes with BoomerAMG behind the same reader"""
    yield ["Job", "Scheme", "Cells", "Seconds", "Of which reading", "µs per facet", "Iterations", "Memory, MB", "Flow"]

    def runs(shape, slant=0.0):
        job = {"file": str(grid_file(sizes.folder, shape, slant)), "shape": shape, "wells": not slant}
        cases = [case_file(sizes.folder, TINY), case_file(sizes.folder, shape, slant)]
        return [partial(timed_case, cases, inflow), partial(measure, job, program=Path(__file__))]

    def row(job, scheme, x, flow):
        costs = x.text(), f"{x.seconds(['read']):.2f}", f"{x.seconds() / x['counts'][-2] * 1e6:.1f}"
        return [job, scheme, f"{x['counts'][-1]:,}", *costs, x["iterations"], f"{x['memory']:.0f}", flow]

    *both, cube = in_turn([*runs(sizes.reservoir), partial(ours, sizes.folder, "checkerboard", sizes.gmsh)], repeats)
    for scheme, x in zip(("ours", "two-point"), both, strict=True):
        yield row("Faulted, five wells", scheme, x, f"{x['answer'] / both[0]['answer']:.3f} of ours")
    yield row("Checkerboard of tetrahedra", "ours", cube, "")
    lengths = CELL * SLANTED
    for scheme, x in zip(("ours", "two-point"), in_turn(runs(SLANTED, SLANT), 1), strict=True):
        share = x["answer"] / (MILLIDARCY * lengths[1] * lengths[2] / lengths[0])
        cells, untimed = f"{x['counts'][-1]:,}", [""] * 3  # these runs are shorter than the noise of the start-up
        yield ["Uniform, on a skewed grid", scheme, cells, *untimed, x["iterations"], "", f"{share:.3f} of the exact"]


def half_transmissibilities(mesh, permeability):
    """(cells, facets): K n · c / |c|², for the vector area n of a facet and the way c to it from the cell's centre."""
    corners, pairs = mesh.entities[-2].corners, mesh.incidence[-1].tocoo()
    points = mesh.points[np.where(corners < 0, corners[:, :1], corners)]
    areas = np.cross(points[:, 1:-1] - points[:, :1], points[:, 2:] - points[:, :1]).sum(axis=1) / 2
    middles = points.sum(axis=1, where=(corners >= 0)[:, :, None]) / (corners >= 0).sum(axis=1)[:, None]
    weights = sp.csr_matrix((np.linalg.norm(areas, axis=1)[pairs.col], (pairs.row, pairs.col)))
    ways = middles[pairs.col] - (weights @ middles / weights.sum(axis=1).A)[pairs.row]
    along = np.abs((areas[pairs.col] * ways) @ [1, 1, VERTICAL])
    return sp.csr_matrix((permeability[pairs.row] * along / (ways * ways).sum(axis=1), (pairs.row, pairs.col)))


def main(file, shape, wells):
    import poincare_petsc as pp
    from poincare_petsc.parallel.limits import peak_memory_mb
    from poincare_petsc.parallel.runtime import PETSc

    pp.read_mesh("cube:2")  # loads the libraries
    start, mesh = time.perf_counter(), pp.read_mesh(file)
    read, permeability = time.perf_counter() - start, mesh.cell_data["PERMX"]
    halves, d = half_transmissibilities(mesh, permeability), mesh.incidence[-1].astype(float)
    whole = 1 / halves.power(-1).sum(axis=0).A.ravel()
    if wells:  # Peaceman's index, and pressures above the least
        index = 2 * np.pi * permeability * CELL[2] / np.log(0.14 * np.hypot(*CELL[:2]) / RADIUS)
        columns = mesh.cell_ids % (shape[0] * shape[1])
        links = [index * (columns == column(shape, name) @ [1, shape[0]]) for name in WELLS]
        pressure = WELLS["centre"][2] - WELLS["corner0"][2]
    else:
        links, pressure = [halves @ (1.0 * mesh.facets_in(tag)) for tag in ("left", "right")], 1.0
    matrix = (d @ sp.diags(whole * ~mesh.exterior) @ d.T + sp.diags(sum(links))).tocsr()
    ksp = PETSc.KSP().create()
    ksp.setOperators(PETSc.Mat().createAIJ(matrix.shape, csr=(matrix.indptr, matrix.indices, matrix.data)))
    amg = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "strong_threshold": 0.25, "no_CF": True}
    settings = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned", "ksp_rtol": 1e-8, "pc_type": "hypre"}
    for name, value in (settings | {f"pc_hypre_boomeramg_{name}": value for name, value in amg.items()}).items():
        PETSc.Options()[name] = value
    ksp.setFromOptions()
    p, load = ksp.getOperators()[0].createVecs()
    load.array[:] = pressure * links[0]
    ksp.solve(load, p)
    assert ksp.reason > 0, "The peer did not converge."
    figures = {"seconds": time.perf_counter() - start, "read": read, "iterations": ksp.its, "counts": mesh.counts}
    print(json.dumps(figures | {"memory": peak_memory_mb(), "answer": MILLIDARCY * links[0] @ (pressure - p.array)}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))

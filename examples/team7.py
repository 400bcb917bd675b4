"""TEAM problem 7: eddy currents in an aluminium plate with a hole, against the measurements.

    python team7.py [SIZE]      SIZE is that of the cells, in mm. It needs Gmsh and Matplotlib, and writes team7.png.

The measurements are those of Table 2 in the TEAM workshop's statement of the problem. See K. Fujiwara and T. Nakata,
"Results for benchmark problem 7 (asymmetrical conductor with a hole)", COMPEL 9 (3), 1990, 137-154.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import poincare_petsc as pp

# Bz in gauss, along the line A1-B1 at y = 72 mm and z = 34 mm.
MEASURED = np.array(
    [  # x in mm; 50 Hz at ωt = 0° and 90°; 200 Hz at 0° and 90°
        [0, -4.90, -1.16, -3.63, -1.38],
        [18, -17.88, 2.84, -18.46, 1.20],
        [36, -22.13, 4.15, -23.62, 2.15],
        [54, -20.19, 4.00, -21.59, 1.63],
        [72, -15.67, 3.07, -16.09, 1.10],
        [90, 0.36, 2.31, 0.23, 0.27],
        [108, 43.64, 1.89, 44.35, -2.28],
        [126, 78.11, 4.97, 75.53, -1.40],
        [144, 71.55, 12.61, 63.42, 4.17],
        [162, 60.44, 14.15, 53.20, 3.94],
        [180, 53.91, 13.04, 48.66, 4.86],
        [198, 52.62, 12.40, 47.31, 4.09],
        [216, 53.81, 12.05, 48.31, 3.69],
        [234, 56.91, 12.27, 51.26, 4.60],
        [252, 59.24, 12.66, 53.61, 3.48],
        [270, 52.78, 9.96, 46.11, 4.10],
        [288, 27.61, 2.36, 24.96, 0.98],
    ]
)


def main(size=20.0):
    """The computed values in the layout of `MEASURED`, and the losses."""
    if MPI.COMM_WORLD.rank == 0:
        geometry = Path(__file__).with_suffix(".geo")
        subprocess.run(
            ["gmsh", "-3", geometry, "-setnumber", "size", str(size), "-v", "2", "-o", "team7.msh"], check=True
        )
    MPI.COMM_WORLD.barrier()
    mesh = pp.read_mesh("team7.msh", length_unit="mm")
    coils = {"coil": {"turns": 2742, "axis": [0, 0, 1]}}
    solver = pp.EddyCurrents(mesh, conductivity={"plate": 3.526e7}, coils=coils, order=2, tolerance=1e-5)
    probes = pp.Probes(mesh, {"line": {"from": [0, 0.072, 0.034], "to": [0.288, 0.072, 0.034], "count": 17}})

    columns, losses = [MEASURED[:, 0]], {}
    for frequency in (50, 200):
        field = solver.solve(frequency, currents={"coil": 1})
        values = probes.values(solver.forms, B_re=field.B_re, B_im=field.B_im)["line"]
        columns += [1e4 * values["B_re"][:, 2], -1e4 * values["B_im"][:, 2]]
        losses[frequency] = field.loss["plate"]
    computed = np.column_stack(columns)

    if MPI.COMM_WORLD.rank == 0:
        figure = Figure(figsize=(9, 3.5), layout="constrained")
        for i, (axes, frequency) in enumerate(zip(figure.subplots(1, 2, sharey=True), losses, strict=True)):
            for column, angle, colour in ((2 * i + 1, 0, "C0"), (2 * i + 2, 90, "C1")):
                axes.plot(computed[:, 0], computed[:, column], color=colour, label=f"computed, ωt = {angle}°")
                axes.plot(MEASURED[:, 0], MEASURED[:, column], "o", color=colour, label=f"measured, ωt = {angle}°")
            axes.set(title=f"{frequency} Hz: {losses[frequency]:.2f} W", xlabel="x in mm", ylabel="Bz in gauss")
        figure.legend(*axes.get_legend_handles_labels(), loc="lower center", ncols=4)
        figure.get_layout_engine().set(rect=(0, 0.1, 1, 0.9))
        figure.savefig("team7.png")
        print(f"{mesh.counts[-1]} cells; Bz is off by at most {np.abs(computed - MEASURED).max():.1f} G; W: {losses}")
    return computed, losses


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))

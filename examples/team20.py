"""TEAM problem 20: the force on a saturated steel pole, against the measurements.

    python team20.py [COARSENESS]      It needs Gmsh and Matplotlib, and writes team20.png.

The steel's curve is that of the TEAM workshop's statement of the problem. The forces are those measured by N. Takahashi
and T. Nakata, "Investigation of a model to verify software for 3-D static force calculation", 1994, Fig. 2.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import poincare_petsc as pp

MEASURED = {980: 8.0, 3010: 53.8, 4520: 74.7, 5020: 79.7}  # newtons, by ampere-turns
B = np.r_[0.01, 0.025, 0.05, 0.1, 0.15, np.linspace(0.2, 1.3, 12), np.linspace(1.35, 2.3, 20)]
H = [27, 58, 100, 153, 185, 205, 233, 255, 285, 320, 355, 405, 470, 555, 673, 836, 1065, 1220, 1420, 1720, 2130, 2670]
H += [3480, 4500, 5950, 7650, 10100, 13000, 15900, 21100, 26300, 32900, 42700, 61700, 84300, 110000, 135000]


def main(coarseness=3.0):
    """The computed forces, in the layout of `MEASURED`."""
    if MPI.COMM_WORLD.rank == 0:
        script = [Path(__file__).with_suffix(".geo"), "-setnumber", "coarseness", str(coarseness)]
        subprocess.run(["gmsh", "-3", *script, "-v", "2", "-o", "team20.msh"], check=True)
    MPI.COMM_WORLD.barrier()
    mesh = pp.read_mesh("team20.msh", length_unit="mm")
    coils = {"coil": {"turns": 1000, "direction": ["-y", "x", 0]}}
    steel = {"pole, yoke": np.column_stack([H, B])}
    solver = pp.Magnetostatics(mesh, bh_curve=steel, coils=coils, forces="pole", order=2, tolerance=1e-5)
    # The mesh is a quarter, and the pole is pulled down.
    computed = {given: -4 * solver.solve(currents={"coil": given / 1000}).forces["pole"][2] for given in MEASURED}

    if MPI.COMM_WORLD.rank == 0:
        axes = Figure(figsize=(5, 3.5), layout="constrained").subplots()
        axes.plot([0, *computed], [0, *computed.values()], ".-", label="computed")
        axes.plot(list(MEASURED), list(MEASURED.values()), "o", label="measured")
        axes.set(xlabel="ampere-turns", ylabel="force on the pole in N")
        axes.legend()
        axes.figure.savefig("team20.png")
        print(f"{mesh.counts[-1]} cells")
        for given, force in computed.items():
            print(f"{given} ampere-turns: {force:.1f} N, measured {MEASURED[given]} N")
    return computed


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))

"""A pumping test and its recovery in a confined aquifer, against the solution of Theis (1935).

Pressures are heads in metres, so the permeability is the transmissivity and the storage the storativity. The cell of
the well is 20 radii wide. The series that it writes, pumping_test.pvd, plays in ParaView. It also draws
pumping_test.png.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.special import exp1

import poincare_petsc as pp

TRANSMISSIVITY, STORATIVITY, RATE, RADIUS, STOP = 1e-3, 1e-4, 0.01, 0.1, 1e4


def theis(distance, time):
    """The drawdown. After the stop, a well that injects as much stands in for the pump's rest."""
    times = [time, time - STOP][: 1 + (time > STOP)]
    wells = [exp1(distance**2 * STORATIVITY / (4 * TRANSMISSIVITY * each)) for each in times]
    return RATE / (4 * np.pi * TRANSMISSIVITY) * (wells[0] - sum(wells[1:]))


# Rectangles that grow from 2 m at the well, out to 3 km.
lines = 10 * np.sinh(0.2 * (np.arange(66) - 32.5))
points = np.stack(np.meshgrid(lines, lines, indexing="ij"), axis=-1).reshape(-1, 2)
cells = np.arange(66**2).reshape(66, 66)[:-1, :-1].reshape(-1, 1) + [0, 66, 67, 1]
mesh = pp.make_mesh(points, cells)

darcy = pp.Darcy(
    mesh,
    permeability=TRANSMISSIVITY,
    storage=STORATIVITY,
    pressure={"boundary": 0},
    wells={"pump": {"at": [0, 0], "radius": RADIUS, "rate": f"where(t < {STOP}, {-RATE}, 0)"}},
    times=[100, 300, 1000, 3000, STOP, 1.1 * STOP, 2 * STOP],
)
bore, series = pp.Probes(mesh, {"bore": [30, 0]}), pp.TimeSeries("pumping_test.pvd", darcy.forms)
say = print if mesh.comm.rank == 0 else lambda *_: None

rows = []
say("  time, s   in the well    Theis   at 30 m    Theis")
for t, v, p in darcy.evolve():
    series.write(t, head=p, flux=v)
    well, near = -darcy.report["wells"]["pump"]["pressure"], -darcy.probe(bore, v, p)["bore"]["pressure"]
    rows.append([t, well, near])
    say(f"{t:9.0f} {well:13.3f} {theis(RADIUS, t):8.3f} {near:9.3f} {theis(30, t):8.3f}")
report = darcy.report
say(f"pumped {-report['wells']['pump']['volume']:.6f} m³, of which {-report['stored']:.6f} came from storage")
say(f"{report['time_steps']} steps, {report['set_ups']} set-ups, {report['iterations']} iterations")

if mesh.comm.rank == 0:
    axes, times = Figure(figsize=(5, 3.5), layout="constrained").subplots(), np.geomspace(50, 3 * STOP, 500)
    for column, (distance, place) in enumerate([(RADIUS, "in the well"), (30, "at 30 m")], 1):
        axes.semilogx(times, [theis(distance, t) for t in times], color="0.6", label="Theis" if column == 1 else None)
        axes.semilogx(*np.array(rows)[:, [0, column]].T, "o", label=f"computed, {place}")
    axes.set(xlabel="time in s", ylabel="drawdown in m")
    axes.legend(loc="center left")
    axes.figure.savefig("pumping_test.png")

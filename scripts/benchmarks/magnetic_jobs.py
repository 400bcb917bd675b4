"""The three electromagnetic jobs: their meshes, from the geometries in examples/, and their cases."""

import subprocess
from pathlib import Path

import numpy as np

EXAMPLES = Path(__file__).parents[2] / "examples"
MU0 = 4e-7 * np.pi
FREQUENCY, CONDUCTIVITY, TEAM7_TURNS, CORE_TURNS, MODES = 50, 3.526e7, 2742, 5000, 10
GEOMETRIES = {"team7": ("team7", "size", 11), "core": ("team20", "coarseness", 0.83), "cavity": ("cavity", "size", 6)}
"""The script, and the value of its parameter that gives about 100,000 cells."""


def reluctivity(square):
    """μ₀ H/B of a steel, by B². Its μᵣ is 2000 at first, 670 at 1.5 T and 32 at 2 T."""
    power = square * square * square
    return 5e-4 + (1 - 5e-4) * power * power / (power * power + 1.3e5)


STEEL = [[B * reluctivity(B * B) / MU0, B] for B in np.linspace(0.05, 4, 80).tolist()]
CASES = {
    "team7": f"""problem = "eddy-currents"
frequency = {FREQUENCY}
conductivity.plate = {CONDUCTIVITY}
coils.coil = {{current = 1, turns = {TEAM7_TURNS}, axis = [0, 0, 1]}}
inductance = false
""",
    "core": f"""problem = "magnetostatics"
bh_curve = {{pole = {STEEL}, yoke = {STEEL}}}
coils.coil = {{current = 1, turns = {CORE_TURNS}, direction = ["-y", "x", 0]}}
inductance = false
""",
    "cavity": f'problem = "eigenmodes"\ncount = {MODES}\n',
}


def mesh_file(folder: Path, job: str, size: float) -> Path:
    """A text file in millimetres, whose cells have this multiple of the usual size."""
    (name, parameter, usual), path = GEOMETRIES[job], folder.absolute() / f"{job}-{size:g}.msh"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        draft, script = path.with_suffix(".draft"), [EXAMPLES / f"{name}.geo", "-setnumber", parameter]
        subprocess.run(
            ["gmsh", "-3", "-v", "1", "-format", "msh41", "-o", draft, *script, str(usual * size)], check=True
        )
        draft.rename(path)
    return path


def case_file(folder: Path, job: str, size: float) -> Path:
    mesh = mesh_file(folder, job, size)
    mesh.with_suffix(".toml").write_text(f'mesh = "{mesh.name}"\nlength_unit = "mm"\n{CASES[job]}')
    return mesh.with_suffix(".toml")


def answer(report: dict) -> list[float]:
    """The loss in the plate, the flux linkage of the coil, or the frequencies."""
    if "sweep" in report:
        return [report["sweep"][0]["loss"]["plate"]]
    return report.get("frequencies") or [report["flux_linkage"]["coil"]]

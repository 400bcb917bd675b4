"""The mesh files and case files of the whole runs. Gmsh makes each mesh once."""

import subprocess
from pathlib import Path

import numpy as np

CUBE = """
Box(1) = {0, 0, 0, 1, 1, 1};
Physical Volume("rock", 1) = {1}; Physical Surface("left") = {1}; Physical Surface("right") = {2};
Mesh.MeshSizeMin = 0.0315 * size; Mesh.MeshSizeMax = 0.0315 * size;
"""
PLATE = """
n = Ceil(22 / size); Rectangle(1) = {0, 0, 0, 1, 1};
For i In {0 : n * n - 1}
  Rectangle(2 + i) = {(i % n + 1 / 3) / n, (Floor(i / n) + 1 / 3) / n, 0, 1 / (3 * n), 1 / (3 * n)};
EndFor
BooleanDifference(n * n + 2) = {Surface{1}; Delete;}{Surface{2 : n * n + 1}; Delete;};
Extrude {0, 0, 1.4 / n} {Surface{n * n + 2};}
Physical Volume("rock", 1) = {1};
Mesh.MeshSizeMin = 0.35 / n; Mesh.MeshSizeMax = 0.35 / n;
"""
COIL = """
Cylinder(1) = {0, 0, -0.05, 0, 0, 0.1, 0.01}; Sphere(2) = {0, 0, 0, 0.25};
Cylinder(3) = {0, 0, -0.02, 0, 0, 0.04, 0.015}; Cylinder(4) = {0, 0, -0.02, 0, 0, 0.04, 0.025};
BooleanFragments{Volume{1 : 4}; Delete;}{}
rod() = Volume In BoundingBox{-0.011, -0.011, -1, 0.011, 0.011, 1};
coil() = Volume In BoundingBox{-0.03, -0.03, -0.03, 0.03, 0.03, 0.03};
coil() -= Volume In BoundingBox{-0.02, -0.02, -0.03, 0.02, 0.02, 0.03};
air() = Volume{:}; air() -= rod(); air() -= coil();
Physical Volume("rod", 1) = rod(); Physical Volume("coil", 2) = coil(); Physical Volume("air", 3) = air();
Field[1] = MathEval;
Field[1].F = Sprintf("%g * (0.003 + 0.17 * max(0, sqrt(x * x + y * y + z * z / 4) - 0.03))", size);
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0; Mesh.MeshSizeFromPoints = 0;
"""
BRICK = """
Point(1) = {0.015, -0.015, -0.02}; Point(2) = {0.025, -0.025, -0.02};
Point(3) = {0.025, 0.025, -0.02}; Point(4) = {0.015, 0.015, -0.02};
For i In {1 : 4}
  Line(i) = {i, i % 4 + 1};
EndFor
Curve Loop(1) = {1 : 4}; Plane Surface(1) = {1}; Extrude {0, 0, 0.04} {Surface{1};}
For i In {1 : 3}
  Rotate {{0, 0, 1}, {0, 0, 0}, i * Pi / 2} {Duplicata{Volume{1};}}
EndFor
Box(5) = {-0.01, -0.01, -0.05, 0.02, 0.02, 0.1}; Box(6) = {-0.2, -0.2, -0.2, 0.4, 0.4, 0.4};
BooleanFragments{Volume{1 : 6}; Delete;}{}
air() = Volume{:}; air() -= {1 : 5};
Physical Volume("core", 1) = {5}; Physical Volume("coil", 2) = {1 : 4}; Physical Volume("air", 3) = air();
Field[1] = MathEval;
Field[1].F = Sprintf("%g * (0.01 + 0.5 * max(0, sqrt(x * x + y * y + z * z / 4) - 0.03))", size);
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0; Mesh.MeshSizeFromPoints = 0;
"""
BEND = """
x() = {-1, 1, 1, 0, 0, -1}; y() = {-1, -1, 0, 0, 1, 1};
For i In {0 : 5}
  Point(i + 1) = {x(i), y(i), 0, 0.25 * size};
EndFor
For i In {1 : 6}
  Line(i) = {i, i % 6 + 1};
EndFor
Curve Loop(1) = {1 : 6}; Plane Surface(1) = {1}; Physical Surface("sand", 1) = {1};
Physical Curve("inlet") = {2}; Physical Curve("river") = {4}; Physical Curve("outlet") = {5};
"""
GEOMETRIES = {"cube": CUBE, "plate": PLATE, "coil": COIL, "brick": BRICK, "bend": BEND}
SQUEEZED = {"flat": (1, 1, 0.01), "needle": (1, 0.01, 0.01)}
TINY = 8
"""The size of the cells, as a multiple of the usual one, at which a run is all start-up."""

PERMEABILITY = {
    "smooth": "exp(sin(5*x)*cos(4*y) + z)",
    "checkerboard": "where(sin(4*pi*x)*sin(4*pi*y)*sin(4*pi*z) > 0, 1, 1e-6)",
}
VECTOR, SCALAR = ["sin(3*y) + x*z + 1", "x*x*z + y", "cos(x + y)"], "sin(3*y) + x*z"
HODGE = 'problem = "hodge-laplace"\ndegree = {}\nf = {!r}\n'
DARCY = 'problem = "darcy"\npermeability = "{}"\npressure = {{left = 1, right = 0}}\n'
MAGNET = """problem = "magnetostatics"
relative_permeability = {rod = 1000, coil = 1, air = 1}
coils.coil = {current = 1, turns = 1000, axis = [0, 0, 1]}
"""
CASES = {
    **{f"k = {k}": ("cube", HODGE.format(k, VECTOR if k < 3 else SCALAR)) for k in (1, 2, 3)},
    **{name: ("cube", DARCY.format(formula)) for name, formula in PERMEABILITY.items()},
    "coil": ("coil", MAGNET),
}


def mesh_file(folder: Path, shape: str, size: float) -> Path:
    """A text file of format 4.1, whose cells have this multiple of the usual size."""
    path = folder.absolute() / f"{shape}-{size:g}.msh"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".draft")
        if shape in SQUEEZED:
            draft.write_text(_scaled(mesh_file(folder, "cube", size).read_text(), SQUEEZED[shape]))
        else:
            path.with_suffix(".geo").write_text(f'SetFactory("OpenCASCADE");\nsize = {size};{GEOMETRIES[shape]}')
            command = ["gmsh", "-3", "-v", "1", "-format", "msh41", "-o", draft, path.with_suffix(".geo")]
            subprocess.run(command, check=True)
        draft.rename(path)
    return path


def _scaled(text, factors):
    head, rest = text.split("$Nodes\n")
    nodes, tail = rest.split("$EndNodes")
    rows = [line.split() for line in nodes.splitlines()]
    rows = [map(repr, (np.array(row, dtype=float) * factors).tolist()) if len(row) == 3 else row for row in rows]
    return head + "$Nodes\n" + "".join(" ".join(row) + "\n" for row in rows) + "$EndNodes" + tail


def case_file(folder: Path, job: str, size: float, shape: str | None = None) -> Path:
    """The case of a job, on its own mesh or on another `shape`."""
    mesh = mesh_file(folder, shape or CASES[job][0], size)
    path = mesh.with_name(f"{mesh.stem}-{job.replace(' = ', '')}.toml")
    path.write_text(f'mesh = "{mesh.name}"\n{CASES[job][1]}')
    return path


def answer(report: dict) -> float:
    """The number by which two runs of a job are compared."""
    if "boundary_flux" in report:
        return abs(report["boundary_flux"]["right"])
    return report["energy"] if "energy" in report else report["norms"]["u"]

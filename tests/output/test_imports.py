"""A run loads only the libraries that its files need."""

import subprocess
import sys

from mesh_files import written

SCRIPT = """
import sys
import poincare_petsc as pp
import poincare_petsc.output.pictures

pp.write(sys.argv[2], pp.whitney(pp.read_mesh(sys.argv[1])))
print(*sys.modules)
"""


def test_from_gmsh_to_vtu(tmp_path):
    command = [sys.executable, "-c", SCRIPT, written(tmp_path, "gmsh-4.1-binary.msh"), tmp_path / "a.vtu"]
    loaded = set(subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout.split())
    assert "poincare_petsc.mesh.readers.gmsh" in loaded
    assert not loaded & {"meshio", "h5py", "matplotlib", "networkx", "scipy.io", "scipy.ndimage"}
    assert "poincare_petsc.mesh.readers.abaqus" not in loaded

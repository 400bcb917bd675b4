"""From a file, arrays or a `DMPlex` to a distributed cell complex. Start with `sources.py`, then `mesh.py`.

Each source gives `MeshData` (`data.py`): `readers/` and `validation/` from files and arrays, `builtin/` from a name,
`plex.py` from PETSc. `partition.py` spreads its cells over the ranks, `topology.py` finds each rank's edges and faces,
and `ownership.py` settles who owns those that ranks share. `refinement/` takes a `Mesh` back to finer `MeshData`.
"""

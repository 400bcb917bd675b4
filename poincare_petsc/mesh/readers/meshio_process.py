"""A script that reads one file with meshio, and writes its arrays to standard output.

Its arguments are the path, meshio's name for the format, and the seconds and bytes that it may use.
"""

import contextlib
import io
import pickle
import resource
import sys
from pathlib import Path


def _limit(kind: int, value: int) -> None:
    with contextlib.suppress(ValueError, OSError):  # a lower limit is in force already
        resource.setrlimit(kind, (value, value))


def _bulk_data(path: str) -> io.StringIO:
    """meshio needs the line BEGIN BULK, which a file of nothing but a mesh may lack."""
    text = Path(path).read_text(encoding="utf-8", errors="replace")
    return io.StringIO(text if "BEGIN BULK" in text else "BEGIN BULK\n" + text)


def main(path: str, name: str, seconds: str, memory: str) -> None:
    with contextlib.redirect_stdout(sys.stderr):
        import meshio

        _limit(resource.RLIMIT_CPU, int(seconds))
        _limit(resource.RLIMIT_DATA, int(memory))
        mesh = meshio.read(_bulk_data(path) if name == "nastran" else path, name)
    blocks = [(block.type, block.data) for block in mesh.cells]
    names = {key: pair for key, pair in mesh.field_data.items() if hasattr(pair, "shape")}
    pickle.dump((mesh.points, blocks, mesh.point_data, mesh.cell_data, mesh.cell_sets, names), sys.stdout.buffer)


if __name__ == "__main__":
    main(*sys.argv[1:])

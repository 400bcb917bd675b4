"""Lay out an HDF5 file that all ranks fill at once, without a parallel build of HDF5.

A contiguous data set is a plain run of bytes. So h5py only has to describe the sets, and say where they lie.
"""

import io
import math
from typing import Any

from ...base.arrays import Array
from ...parallel.collective import on_root, rank_offsets
from ...parallel.runtime import MPI
from ...parallel.safe_files import Chunk

Shape = tuple[int, ...]


class _Recording(io.RawIOBase):
    """A sparse file in memory. HDF5 never meets the disk, from whose errors it does not recover."""

    def __init__(self) -> None:
        self.chunks: list[tuple[int, bytes]] = []
        self.size = self._at = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self.size)[whence]
        return self._at

    def truncate(self, size: int | None = None) -> int:
        self.size = self._at if size is None else size
        return self.size

    def write(self, data: Any) -> int:
        self.chunks.append((self._at, bytes(data)))
        self.size = max(self.size, self.seek(len(data), io.SEEK_CUR))
        return len(data)

    def readinto(self, buffer: Any) -> int:
        buffer[:] = bytes(len(buffer))
        for start, data in self.chunks:
            low, high = max(start, self._at), min(start + len(data), self._at + len(buffer))
            if low < high:
                buffer[low - self._at : high - self._at] = data[low - start : high - start]
        self._at += len(buffer)
        return len(buffer)


def laid_out(comm: MPI.Comm, arrays: dict[str, Array]) -> tuple[dict[str, Shape], int, list[Chunk]]:
    """For arrays of which each rank has some rows: their shapes, the file's size and this rank's chunks. Collective."""
    starts = {name: rank_offsets(comm, len(values)).tolist() for name, values in arrays.items()}
    shapes = {name: (starts[name][-1], *values.shape[1:]) for name, values in arrays.items()}
    recording = _Recording()

    def describe() -> tuple[dict[str, int], int]:
        import h5py

        places = {}
        with h5py.File(recording, "w", libver="earliest") as file:
            for name, values in arrays.items():
                settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                settings.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                settings.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
                dataset = file.create_dataset(name, shapes[name], values.dtype, dcpl=settings, track_times=False)
                places[name] = dataset.id.get_offset() if dataset.size else 0
        return places, recording.size

    places, size = on_root(comm, describe)
    chunks: list[Chunk] = [
        (places[name] + starts[name][comm.rank] * values.itemsize * math.prod(values.shape[1:]), values)
        for name, values in arrays.items()
    ]
    return shapes, size, [*recording.chunks, *chunks]

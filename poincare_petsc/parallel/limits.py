"""Refuse work that cannot fit in memory or in PETSc's integers, before it starts."""

import contextlib
import math
import resource
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..base.errors import InputError
from .collective import together
from .runtime import MPI, PETSc


def peak_memory_mb() -> float:
    """The most memory that this rank has held so far."""
    return _kilobytes("/proc/self/status", "VmHWM") / 1024 or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _kilobytes(path: str, key: str) -> int:
    with contextlib.suppress(OSError):
        for line in Path(path).read_text().splitlines():
            if line.startswith(key + ":"):
                return int(line.split()[1])
    return 0


def _free_on_node() -> float:
    free = _kilobytes("/proc/meminfo", "MemAvailable") * 1024 or math.inf
    for cap in _group_caps():
        with contextlib.suppress(OSError, ValueError):
            free = min(free, int(cap.read_text()))
    return free


def _group_caps() -> Iterator[Path]:
    """The files that may limit the memory of this process's control group, as containers and batch systems do."""
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, name = line.split(":", 2)
            if controller in ("", "memory"):
                group = Path(name.lstrip("/"))
                cap = "memory.limit_in_bytes" if controller else "memory.max"
                yield from (Path("/sys/fs/cgroup", controller, level, cap) for level in (group, *group.parents))


def _free_in_process() -> float:
    free = math.inf
    for limit, usage in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (cap := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
            free = min(free, cap - 1024 * _kilobytes("/proc/self/status", usage))
    return free


def require_room(comm: MPI.Comm, what: str, memory: float, unknowns: float = 0, entries: float = 0) -> None:
    """Raise `InputError` unless a job fits. Collective.

    Over all ranks it takes `memory` bytes, and its largest matrix has `unknowns` rows and `entries` non-zeros.
    `-check_memory false` switches the memory check off.
    """
    largest = np.iinfo(PETSc.IntType).max
    if unknowns > largest or entries / comm.size > largest:
        remedy = "a PETSc built --with-64-bit-indices" if largest < 2**32 else "a coarser mesh"
        raise InputError(
            f"{what} needs {unknowns:.2g} unknowns and {entries / comm.size:.2g} matrix entries per rank, but "
            f"PETSc's integers end at {largest:.2g}. Use {remedy}."
        )
    if memory / comm.size < 2**26 or not PETSc.Options().getBool("check_memory", True):
        return
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    neighbours = node.size
    node.Free()
    with together(comm):
        free = min(_free_on_node() / neighbours, _free_in_process())
        if memory / comm.size > free:
            raise InputError(
                f"{what} needs about {memory / comm.size / 1e9:.3g} GB of memory per rank, and {free / 1e9:.3g} GB "
                "are free. Use a smaller problem or more nodes, or pass -check_memory false to try anyway."
            )

"""What became of the PETSc options that the user gave."""

import re
import sys
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

import numpy as np

from ..base.errors import InputError
from ..parallel.collective import reduced, warn_once
from ..parallel.options import reason, was_used
from ..parallel.runtime import MPI, PETSc
from ..parallel.safe_files import PathLike, check_writable

# PETSc reads these only as it shuts down, and the package reads the last only before a large allocation.
_READ_LATE = re.compile(
    r"options_(left|view)|log_(view|summary).*|malloc_(view|dump).*|memory_view|citations|get_total_flops|mpidump"
    r"|objects_dump|nox(_warning)?|x_virtual|check_memory"
)
_VIEWER = re.compile("_(view|monitor|converged_reason)")
_OWN_TYPES = {"mat_type": ("aij", "seqaij", "mpiaij"), "vec_type": ("standard", "seq", "mpi")}
"""The only kinds of `Mat` and `Vec`: the kernels work on their arrays."""
_BOOLEANS = ("true", "false", "yes", "no", "on", "off", "1", "0")
_OUT_OF_MEMORY = 55


def petsc_prints() -> bool:
    """Whether an option may make PETSc write to the terminal during a solve."""
    names = PETSc.Options().getAll()
    return any(name == "info" or (_VIEWER.search(name) and not _READ_LATE.fullmatch(name)) for name in names)


class GivenOptions:
    """The options in PETSc's database at the start, before the package adds its defaults. Collective to make."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._values: dict[str, str | None] = comm.bcast(PETSc.Options().getAll())
        self.inputs = [value for name, value in pairwise(sys.argv) if name.startswith("-options_file")]

    def check(self, inputs: Sequence[PathLike]) -> None:
        """Check the files of viewers, and values that PETSc would meet only as it shuts down. Collective."""
        for name, value in self._values.items():
            try:
                if value and name == "options_left" and value.lower() not in _BOOLEANS:
                    raise InputError("It takes no value, or true or false.")
                if value and _VIEWER.search(name):
                    self._check_viewer(name, value, inputs)
            except InputError as error:
                PETSc.Options().delValue(name)
                raise InputError(f"PETSc cannot use -{name} {value}. {error}") from None

    def _check_viewer(self, name: str, value: str, inputs: Sequence[PathLike]) -> None:
        kind, path, _, mode, *_ = f"{value}:::".split(":")
        if name == "log_view" and (kind not in ("", "ascii") or mode.lower() not in ("", "write", "append")):
            raise InputError("It takes no value, or :FILE, or :FILE:FORMAT.")
        if kind in ("", "ascii", "binary") and path not in ("", "stdout", "stderr") and "$" not in path:
            check_writable(self._comm, path, inputs)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turn an error inside PETSc into an `InputError`, if an option that was read may have caused it."""
        try:
            yield
        except PETSc.Error as error:
            if error.ierr == _OUT_OF_MEMORY or "PetscMallocAlign()" in str(error):  # 3.18 garbles the code
                raise MemoryError from error
            said = reason(error).rstrip(". ") + "."
            read = {name: value for name, value in self._values.items() if was_used(name) and not _is_passive(name)}
            words = {word.strip(".,") for word in re.split(r"[\s'\"]+", said.lower())}
            named = [name for name, value in read.items() if {f"-{name}".lower(), (value or "-").lower()} & words]
            if not read:
                raise RuntimeError(f"PETSc failed. {said}").with_traceback(error.__traceback__) from None
            listed = " ".join(f"-{name} {read[name] or ''}".strip() for name in named or read)
            raise InputError(f"PETSc failed with {listed}. {said}") from error

    def warn_of_unused(self, settings: Collection[str]) -> None:
        """Warn of the options that had no effect. `settings` names the command's own flags. Collective."""
        used = reduced(self._comm, np.array([was_used(name) for name in self._values], dtype=np.int32))
        for name, count in zip(self._values, used, strict=True):
            if own := _OWN_TYPES.get("_".join(name.lower().split("_")[-2:])):
                if (value := self._values[name]) not in own and (not count or name in _OWN_TYPES):
                    unsupported = f"The PETSc option -{name} {value or ''}".strip() + " is not supported"
                    warn_once(self._comm, f"{unsupported}: the type is always {own[0]}, in main memory.")
            elif not count and not _READ_LATE.fullmatch(name.lower()):
                flag = name.partition("=")[0]
                ours = flag.replace("-", "_") in settings
                hint = f"Did you mean --{flag}, with two dashes?" if ours else "Check its spelling and its prefix."
                warn_once(self._comm, f"Nothing used the PETSc option -{name}. {hint}")


def _is_passive(name: str) -> bool:
    return bool(_READ_LATE.fullmatch(name)) and name != "check_memory" or name.startswith("options_file")

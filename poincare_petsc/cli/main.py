"""The entry point of `poincare`."""

import gc
import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile

from ..base.errors import InputError
from .arguments import parse
from .failure import Ranks


def main() -> int:
    """Run the command in `sys.argv`, and return its exit status."""
    try:
        arguments, options = parse(sys.argv[1:])
    except InputError as error:
        return Ranks().fail(error)
    ranks = Ranks()
    try:
        with _without_collector():
            _start_petsc(options)
            from ..parallel.native import keep_freed_memory
            from .job import execute

        keep_freed_memory()
        execute(arguments)
    except (Exception, KeyboardInterrupt, SystemExit) as error:
        return ranks.fail(error)
    return 0


@contextmanager
def _without_collector() -> Iterator[None]:
    """Imports make many objects and no garbage, so Python need not search them, now or later."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _start_petsc(options: list[str]) -> None:
    """Start PETSc with its own options only: it would take the mesh for the value of a flag before it."""
    sys.argv[1:] = options
    printed: list[str] = []
    try:
        with _held_back(printed):
            from ..parallel.runtime import PETSc
    except RuntimeError as error:
        said = (line.partition("PETSC ERROR: ")[2].strip(". ") for line in printed if "-----" not in line)
        reason = " ".join(f"{line}." for line in takewhile(lambda line: not line.startswith("See http"), said) if line)
        raise InputError(f"PETSc cannot start with these options. {reason or error}") from error
    sys.stderr.write("".join(f"{line}\n" for line in printed))
    if not PETSc.Options().hasName("options_left"):  # newer PETScs would repeat the warning of unused options
        PETSc.Options().setValue("options_left", False)
    # PETSc would answer these with a page of text from each rank.
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def _held_back(lines: list[str]) -> Iterator[None]:
    """Collect what C code writes to standard error. Until PETSc has started, it prints each error at length."""
    with tempfile.TemporaryFile() as file:
        original = os.dup(2)
        os.dup2(file.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(original, 2)
            os.close(original)
            file.seek(0)
            lines += file.read().decode(errors="replace").splitlines()

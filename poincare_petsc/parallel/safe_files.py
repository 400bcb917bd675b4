"""Write files so that a failure or a kill never leaves a partial one under the final name.

All functions are collective, take their paths from rank 0, and raise `InputError` on all ranks.
"""

import contextlib
import errno
import fcntl
import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from .collective import on_root, together
from .runtime import MPI

PathLike: TypeAlias = str | os.PathLike[str]
Chunk: TypeAlias = tuple[int, bytes | Array]
"""An offset in a file, and what stands there."""


def as_path(path: PathLike) -> Path:
    """A checked file name. Not collective."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fspath(path):
        raise InputError(f"A file name is needed to write to, not {path!r}.")
    if os.fspath(path).endswith(os.sep):
        raise InputError(f"Cannot write {path}: it names a folder.")
    return Path(path)


def check_writable(comm: MPI.Comm, path: PathLike, inputs: Iterable[PathLike] = (), shared: bool = False) -> None:
    """Refuse a destination that cannot be written, or that is one of `inputs` under any name.

    If it is `shared`, as for `write_shared`, every rank must be able to write there, and otherwise only rank 0.
    """

    def check() -> None:
        target = as_path(path)
        with _explained(path):
            with contextlib.suppress(FileNotFoundError):
                target.stat()  # reports a loop of links, or a name that is too long
            if target.is_dir():
                raise InputError(f"Cannot write {path}: it is a folder.")
            for source in inputs:
                if target.exists() and os.path.exists(source) and target.samefile(source):
                    raise InputError(f"Cannot write {path}: that would overwrite the input {source}.")
            if target.exists() and not os.access(target, os.W_OK):
                raise InputError(f"Cannot write {path}: the file is write-protected.")
            if not (folder := Path(os.path.realpath(target)).parent).exists() and not _is_stream(target):
                raise InputError(f"Cannot write {path}: the folder {folder} does not exist.")

    on_root(comm, check)
    with _draft_of(comm, path) as draft, together(comm), _explained(path):
        if shared:
            os.close(_open_shared(comm, draft))
    comm.Barrier()  # no rank goes on while the draft is there


def write_file(comm: MPI.Comm, path: PathLike, produce: Callable[[Path], object]) -> None:
    """Let rank 0 `produce` a draft, which then replaces `path` in one step.

    For a report, `produce` may be `lambda draft: draft.write_text("{}")`.
    """
    with _draft_of(comm, path) as draft, together(comm), _explained(path):
        if comm.rank == 0:
            produce(draft)
            _publish(draft, Path(path))


def write_shared(comm: MPI.Comm, path: PathLike, size: int, chunks: Iterable[Chunk]) -> None:
    """Write a file of `size` bytes, to which each rank gives some chunks."""
    with _draft_of(comm, path) as draft:
        _fill(comm, path, draft, size, chunks)
        with together(comm), _explained(path):
            if comm.rank == 0:
                _publish(draft, Path(path))


def write_pair(
    comm: MPI.Comm, path: Path, index: Callable[[str], bytes], data_path: Path, size: int, chunks: Iterable[Chunk]
) -> None:
    """Write a data file as `write_shared` does, and beside it a small file that refers to it by name.

    `index` gives the contents of the small file for a name. Two files cannot be replaced in one step. So `path`
    first turns to the new data under a passing name, and to `data_path` once that holds them too. At each moment,
    it leads to a whole result.
    """
    with _draft_of(comm, data_path) as data, _draft_of(comm, path) as first, _draft_of(comm, path) as second:
        _fill(comm, data_path, data, size, chunks)
        with together(comm), _explained(path):
            if comm.rank == 0:
                second.write_bytes(index(data_path.name))
                passing = data.with_suffix(".kept")
                first.write_bytes(index(os.path.relpath(passing, first.parent)))
                try:
                    _duplicate(data, passing)
                    _publish(first, path)
                except OSError:
                    passing.unlink(missing_ok=True)
                    raise
                _publish(data, data_path)
                _publish(second, path)
                passing.unlink()


@contextlib.contextmanager
def _draft_of(comm: MPI.Comm, path: PathLike) -> Iterator[Path]:
    """A new, empty and hidden file beside `path`. It is removed after the block, unless it was renamed."""

    def create() -> Path:
        with _explained(path):
            return _new_draft(as_path(path))

    draft = on_root(comm, create)
    try:
        yield draft
    finally:
        if comm.rank == 0:
            draft.unlink(missing_ok=True)


@contextlib.contextmanager
def _explained(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error


def _is_stream(path: Path) -> bool:
    """Whether this is a pipe or a device, which must be written to and never replaced."""
    return path.exists() and not path.is_file()


def _new_draft(path: Path) -> Path:
    folder = Path(tempfile.gettempdir()) if _is_stream(path) else Path(os.path.realpath(path)).parent
    draft = folder / f".poincare-{secrets.token_hex(6)}.part"
    draft.touch(exist_ok=False)
    return draft


def _publish(draft: Path, path: Path) -> None:
    """Put a draft in place. A link keeps pointing to the result, and an earlier file passes on its permissions."""
    with draft.open("r+b") as file:
        if _is_stream(path):
            with path.open("wb") as stream:
                shutil.copyfileobj(file, stream)
            return
        os.fsync(file.fileno())
    with contextlib.suppress(OSError):
        shutil.copymode(path, draft)
    os.replace(draft, os.path.realpath(path))


def _duplicate(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # some file systems have no hard links
        shutil.copyfile(source, target)


def _fill(comm: MPI.Comm, path: PathLike, draft: Path, size: int, chunks: Iterable[Chunk]) -> None:
    """Each rank writes its own chunks. Unlike MPI-IO, the system's calls report a full disk reliably."""
    with together(comm), _explained(path):
        if comm.rank == 0:
            os.truncate(draft, size)
    with together(comm), _explained(path), open(_open_shared(comm, draft), "wb") as file:
        for offset, contents in chunks:
            data = contents if isinstance(contents, bytes) else np.ravel(contents).view(np.uint8).data
            if len(data):
                with _locked(file.fileno(), offset, len(data)):
                    file.seek(offset)
                    file.write(data)
                    file.flush()
        os.fsync(file.fileno())


def _open_shared(comm: MPI.Comm, draft: Path) -> int:
    """A descriptor of the draft that rank 0 has made."""
    try:
        return os.open(draft, os.O_WRONLY)
    except FileNotFoundError:
        raise OSError(errno.ENOENT, f"rank {comm.rank} does not see that folder; all ranks must share it") from None


@contextlib.contextmanager
def _locked(descriptor: int, offset: int, length: int) -> Iterator[None]:
    """Without a lock, NFS may write whole pages, over a neighbour's bytes. Parallel file systems may offer none."""
    with contextlib.suppress(OSError):
        fcntl.lockf(descriptor, fcntl.LOCK_EX, length, offset)
    yield
    with contextlib.suppress(OSError):
        fcntl.lockf(descriptor, fcntl.LOCK_UN, length, offset)

"""Open files: text in any encoding, compressed data and HDF5, each with a bound on what it can claim."""

import codecs
import importlib
import io
import re
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from .scanning import cut_short

MOST_COMPRESSION = 2000
"""Beyond 64 MB, no array is taken to be more than this many times as large as the file that holds it."""


def room(size: int) -> int:
    """The most bytes that a file of this size is believed to unpack to."""
    return max(2**26, MOST_COMPRESSION * size)


def existing(path: Path) -> Path:
    """The path of a regular file with some content. A pipe or a device could block for ever."""
    if not path.is_file():
        fault = "is a folder" if path.is_dir() else "is not a regular file" if path.exists() else "does not exist"
        raise InputError(f"The file {path.name} {fault}.")
    if path.stat().st_size == 0:
        raise InputError(f"The file {path.name} is empty.")
    return path


def beside(path: Path, name: str) -> Path:
    """The file that `path` refers to by `name`, which may have been written on Windows or from another folder."""
    given = Path(name.strip().replace("\\", "/"))
    choices = [path.parent / given, path.resolve().parent / given]
    if re.match(r"/|\w:/", str(given)) or path.resolve().parent.parts[1 - len(given.parts) :] == given.parent.parts:
        choices.append(path.parent / given.name)
    return next((choice for choice in choices if choice.exists()), choices[0])


def unpacked(path: Path) -> bytes:
    """The bytes of a file, without the compression of gzip."""
    data = existing(path).read_bytes()
    if not data.startswith(b"\x1f\x8b\x08"):
        return data
    import gzip

    with gzip.open(io.BytesIO(data)) as file:
        parts: list[bytes] = []
        while part := file.read(2**20):
            parts.append(part)
            if len(parts) * 2**20 > room(len(data)):
                raise InputError("It unpacks to far more than a mesh would. Unpack it first.")
    return b"".join(parts)


def as_text(data: bytes) -> bytes:
    """Text without its byte-order mark, in UTF-8 if it was in UTF-16 or UTF-32. Binary parts stay as they are."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        data = data.decode("utf-32").encode()
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16").encode()
    elif unmarked := re.match(rb"([\t-~]\0){8}|(\0[\t-~]){8}", data):
        data = data.decode("utf-16-le" if unmarked[1] else "utf-16-be").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    if b"\r" in data and b"\0" not in data and data.count(b"\r") > 2 * data.count(b"\n"):
        data = data.replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a") if b"\0" not in data else data


def contents(path: Path) -> bytes:
    """The bytes of a file that starts as text."""
    return as_text(unpacked(path))


def optional(module: str, purpose: str) -> ModuleType:
    """A package that only some files need."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(f"{purpose} needs the package {package}: run `pip install {package}` ({error}).") from None


def open_hdf(path: Path) -> Any:
    """An `h5py.File`. It takes no lock, which many cluster file systems would refuse."""
    h5py = optional("h5py", "HDF5")
    if not h5py.is_hdf5(existing(path)):
        raise InputError(f"The file {path.name} is not in HDF5's format.")
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "truncated" in str(error):
            raise InputError(f"The file {path.name} is cut short.") from None
        raise


def hdf_array(dataset: Any, rows: Any = ()) -> Array:
    """Some rows of an HDF5 data set; all by default."""
    size = dataset.dtype.itemsize * float(np.prod(dataset.shape[0 if rows == () else 1 :], dtype=np.float64))
    if size > room(Path(dataset.file.filename).stat().st_size):
        raise cut_short()
    return np.asarray(dataset[rows])

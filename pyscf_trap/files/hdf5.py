"""HDF5 files in which every array has a checksum, so that damage is noticed."""

import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from pyscf_trap.files.writing import interrupts_held

#: Arrays, numbers, texts and further trees, by name. A "/" in a name makes a group too.
Tree = Mapping[str, Any]

# Where HDF5's superblock has the address of the file's end, by the superblock's version.
_END_ADDRESS = {0: 40, 1: 44, 2: 28, 3: 28}


def hdf5_size(stream: BinaryIO) -> int | None:
    """Return the length that an HDF5 file claims to have, or None for any other file."""
    stream.seek(0)
    head = stream.read(64)
    if not head.startswith(b"\x89HDF\r\n\x1a\n"):
        return None
    start = _END_ADDRESS.get(head[8], 0) if len(head) == 64 else 0
    return int.from_bytes(head[start : start + 8], "little")


@contextmanager
def reading(path: Path | None) -> Iterator[None]:
    """Turn whatever h5py raises on a broken file into one error that says so."""
    with interrupts_held():
        try:
            yield
        except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError) as error:
            raise ValueError(
                f"{path} is damaged ({error}), as after a faulty copy, and is left as it is. "
                "Fetch it again, or delete it to start afresh."
            ) from error


@contextmanager
def open_hdf5(path: Path, what: str) -> Iterator[tuple[h5py.File, BinaryIO]]:
    """Open a file for reading, as HDF5 and as bytes. `what` names it in errors."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    if not path.is_file():
        raise foreign(path, what)
    with path.open("rb") as stream:
        if (size := hdf5_size(stream)) is None:
            raise foreign(path, what)
        with reading(path):
            if size > os.fstat(stream.fileno()).st_size:
                raise OSError("it is truncated")
            file = h5py.File(stream, "r")
        try:
            yield file, stream
        finally:
            with interrupts_held():
                file.close()


def foreign(path: Path, what: str) -> ValueError:
    return ValueError(f"{path} is not {what}, and is left as it is. Choose another path.")


def create_hdf5(stream: BinaryIO) -> h5py.File:
    """Begin a file in the layout of HDF5 1.8, the first to have checksums on its own tables."""
    return h5py.File(stream, "w", libver=("v108", "v108"))


def write_tree(group: h5py.Group, tree: Tree) -> None:
    for name, value in tree.items():
        if isinstance(value, Mapping):
            write_tree(group.create_group(name), value)
        else:
            array = np.asarray(value.encode() if isinstance(value, str) else value)
            group.create_dataset(name, data=array).attrs["crc32"] = _checksum(array)


def read_tree(item: h5py.Group | h5py.Dataset) -> Any:
    """Return a group's tree, or a dataset's value. Old files and PySCF's have no checksums."""
    if isinstance(item, h5py.Group):
        return {name: read_tree(item[name]) for name in item}
    value = item[()]
    if (stored := item.attrs.get("crc32")) is not None and stored != _checksum(value):
        raise OSError(f"{item.name} fails its checksum")
    return value.decode() if isinstance(value, bytes) else value


def _checksum(value: Any) -> int:
    return zlib.crc32(np.ascontiguousarray(value).data)

"""Versioned HDF5 files that a killed process cannot leave half written."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py


@contextmanager
def replace_file(path: Path, kind: str, version: int, keep: bool = False) -> Iterator[h5py.File]:
    """Open a new file, or a copy to `keep` the contents, that replaces `path` once complete."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder of {path} does not exist. Create it first.")
    partial = path.with_name(f".{path.name}.partial")
    try:
        if keep:
            shutil.copyfile(path, partial)
        with h5py.File(partial, "r+" if keep else "w") as file:
            file.attrs.update(format=kind, version=version)
            yield file
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def require_format(path: Path, kind: str, version: int) -> Iterator[h5py.File]:
    """Open a file for reading, if it is of the given kind and no newer than `version`."""
    foreign = ValueError(f"{path} is not a {kind} file, and is left as it is. Choose another path.")
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    if not h5py.is_hdf5(path):
        raise foreign
    with h5py.File(path, "r") as file:
        if file.attrs.get("format") != kind:
            raise foreign
        if file.attrs["version"] > version:
            raise ValueError(
                f"{path} has the format {file.attrs['version']}, but this pyscf-trap reads formats "
                f"up to {version}. Upgrade pyscf-trap."
            )
        yield file

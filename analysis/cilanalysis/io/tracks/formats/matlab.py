"""The variables of a MATLAB file, of version 7.3, which is HDF5, or earlier."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cilanalysis.io.tables.files import check_unpacked, refusing_damage

_HDF5 = b"\x89HDF\r\n\x1a\n"
_COMPRESSED = 15  # the type of an element
_DEPTH = 4  # of structs and cell arrays in one another


def is_hdf5(start: bytes) -> bool:
    """MATLAB puts 512 bytes of its own before it."""
    return _HDF5 in (start[:8], start[512:520])


def variables(path: Path, start: bytes) -> dict[str, Any]:
    """Each array of numbers, or list of such arrays, by a name such as "result.tracks"."""
    with refusing_damage(path, "a MATLAB file"), warnings.catch_warnings(action="ignore"):
        if is_hdf5(start):
            import h5py

            with h5py.File(path, "r") as file:
                return dict(_flat("", _from_hdf5(path, file, [0], _DEPTH)))
        from scipy.io import loadmat

        check_unpacked(path, sum(_sizes(path, "<" if start[126:128] == b"IM" else ">")))
        return dict(_flat("", loadmat(path, simplify_cells=True)))


def _sizes(path: Path, order: str) -> Iterator[int]:
    """The bytes of each variable. A compressed one starts with its own type and size."""
    with path.open("rb") as file:
        file.seek(place := 128)
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
            yield struct.unpack(f"{order}II", tag)[1]
            file.seek(place := place + 8 + size)


def _from_hdf5(path: Path, item: Any, total: list[int], depth: int) -> Any:
    """As `loadmat` has it. HDF5 holds MATLAB's axes in reverse order."""
    import h5py

    is_object = {"MATLAB_object_decode", "MATLAB_empty"} & {*item.attrs}
    if is_object or not depth or item.attrs.get("MATLAB_class") in (b"char", "char"):
        return None
    if isinstance(item, h5py.Group):
        own = [name for name in item if isinstance(item.get(name, getlink=True), h5py.HardLink)]
        return {n: _from_hdf5(path, item[n], total, depth - 1) for n in own if n[0] != "#"}
    total[0] += max(item.nbytes, 1000)
    check_unpacked(path, total[0])
    if item.external or item.is_virtual:  # whose data are in other files
        return None
    if h5py.check_ref_dtype(item.dtype):
        return [_from_hdf5(path, item.file[it], total, depth - 1) for it in item[()].ravel()]
    return np.asarray(item[()]).T.squeeze()


def _flat(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, list) and value and all(isinstance(it, dict) for it in value):
        value = {key: [it[key] for it in value] for key in value[0]}  # a struct for each track
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _flat(f"{name}.{key}".lstrip("."), inner) if key[0] != "_" else ()
    elif isinstance(value, list):
        parts = [np.atleast_1d([] if it is None else it) for it in value]
        if parts and all(part.dtype.kind in "biuf" for part in parts):
            yield name, parts
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield name, value

"""Writing a Dataset as a NetCDF-4 file that appears whole or not at all."""

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cilanalysis.io.atomic import draft_of

if TYPE_CHECKING:
    import xarray as xr


class _Unfailing(io.FileIO):
    """A file for HDF5, which crashes the process when a write fails.

    What the disk refuses stays in memory, so that the file can be closed, and `check` raises.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._error: OSError | None = None
        self._refused: list[tuple[int, bytes]] = []

    def write(self, content: Any) -> int:
        left = memoryview(content).cast("B")
        size = len(left)
        try:
            while left and not self._error:
                left = left[super().write(left) :]
        except OSError as error:
            self._error = error
        if left:
            self._refused.append((self.tell(), bytes(left)))
            self.seek(len(left), io.SEEK_CUR)
        return size

    def readinto(self, buffer: Any) -> int:
        target, start = memoryview(buffer).cast("B"), self.tell()
        size = super().readinto(target) or 0
        target[size:] = bytes(len(target) - size)
        for place, content in self._refused:
            low, high = max(place, start), min(place + len(content), start + len(target))
            if low < high:
                target[low - start : high - start] = content[low - place : high - place]
        self.seek(start + len(target))
        return len(target)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._error = self._error or error
            return size or 0

    def check(self, *_: object) -> None:
        if self._error:
            raise self._error


def write_netcdf(path: Path, ds: "xr.Dataset") -> None:
    """Lazy arrays pass through memory one chunk at a time."""
    import dask
    from dask.callbacks import Callback

    from cilanalysis.data.computing import here

    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in ds.coords}
    for name, array in ds.data_vars.items():
        encoding[name] = {
            key: value for key, value in array.encoding.items() if key in ("dtype", "_FillValue")
        }
        if array.ndim and array.size and array.dtype.kind in "fiub":
            encoding[name].update(zlib=True, complevel=1, shuffle=True)
            if array.chunks:
                encoding[name]["chunksizes"] = tuple(map(max, array.chunks))
    if "mask" in ds.coords:
        encoding["mask"].update(zlib=True, complevel=1)
    # NetCDF has no true and false among its attributes, and writes its own list of coordinates.
    ds = ds.drop_encoding().assign_attrs(
        {key: int(value) for key, value in ds.attrs.items() if isinstance(value, bool)}
    )
    with draft_of(path) as draft, _Unfailing(draft) as file:
        with dask.config.set(scheduler=here), Callback(pretask=file.check):
            ds.to_netcdf(file, engine="h5netcdf", encoding=encoding)
        file.check()

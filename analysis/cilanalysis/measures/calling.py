"""Calling a user's function on finished runs without padding, and lining its results up."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.data.errors import DataError, where_suited
from cilanalysis.measures.user_code import Portable, explaining_errors
from cilanalysis.reduce.results import parts_of
from cilanalysis.reduce.runs import on_demand

MOST_VALUES = 1_000_000  # of one run, or of one cell


@dataclass(frozen=True, eq=False)
class Call:
    function: Portable
    name: str
    options: dict[str, Any]
    like: xr.Dataset = field(default_factory=xr.Dataset)  # a result, for one run and one cell

    @property
    def axes(self) -> list[str]:
        return [str(dim) for dim in self.like.dims if dim != "cell"]

    def shaped_by(self, sample: Ensemble) -> "Call":
        """With the parts and the axes that this one run gets."""
        ((_, ds),) = _groups(sample)
        for dim in (*sample.dims, "replicate"):  # a part of a store may have a single value of each
            twins, shift = ds.isel({dim: [0, 0]}), xr.Variable(dim, [0, 0.1])
            twins = twins.assign({it: twins[it] + shift * (twins[it] + 9) for it in "xy"})
            found = None
            with where_suited():
                found = self._of(twins)
            if found is not None and found.sizes.get(dim, 2) == 2:
                self._check_alone(twins, found, [dim], 0)
                self._check_alone(twins, found, [dim], -1)
        first: dict[str, Any] = {**dict.fromkeys((*sample.dims, "replicate"), 0), "cell": [0]}
        like = self._of(ds).isel(first, drop=True, missing_dims="ignore")
        if parts_of(like)[0].size > MOST_VALUES:
            raise DataError(f"{self.name} has over {MOST_VALUES:,} values for a run; give fewer")
        return replace(self, like=like)

    def __call__(self, block: Ensemble) -> Array:
        """Its values over (*dims, replicate, cell or 1, part, ...); NaN for what is not there."""
        labels = {dim: self.like[dim].values for dim in self.axes}
        if "cell" in self.like.dims:
            labels = {"cell": block.ds["cell"].values, **labels}
        inner = {"cell": 1} | {dim: it.size for dim, it in labels.items()}
        values = np.full((*block.done.shape, *inner.values(), len(self.like)), np.nan)
        for box, ds in _groups(block):
            found, outer = self._of(ds), {dim: ds.sizes[dim] for dim in (*block.dims, "replicate")}
            if any(found.sizes.get(dim, size) != size for dim, size in outer.items()):
                raise DataError(f"{self.name} drops some runs; give them NaN instead, with .where")
            if {*found.dims} - {*outer} != {*labels} or not all(
                found[dim].isin(it).all() for dim, it in labels.items()
            ):
                raise DataError(f"{self.name} has other axes for some runs; give all the same bins")
            if max(outer.values()) > 1:
                self._check_alone(ds, found, outer, -1)
            found = found.reindex(labels)
            parts = [found[name].variable.set_dims(outer | inner).values for name in self.like]
            values[box] = np.stack(parts, -1)
        return np.moveaxis(values, -1, block.done.ndim + 1)

    def _check_alone(self, ds: xr.Dataset, found: xr.Dataset, dims: Iterable[str], at: int) -> None:
        """Or its values would depend on how the store is cut into parts."""
        where = dict.fromkeys(dims, slice(at, at + 1 or None))
        alone, among = self._of(ds.isel(where)), found.isel(where, missing_dims="ignore")
        pairs = ((it.variable, among[name].variable) for name, it in alone.items())
        if not all(a.sizes == b.sizes and agree(a.values, b.values) for a, b in pairs):
            raise DataError(
                f"{self.name} gives a run another value beside other runs than alone; let it "
                f"reduce only over time and cell, and use no random numbers"
            )

    def _of(self, ds: xr.Dataset) -> xr.Dataset:
        """Its parts, with labels along every axis."""
        with explaining_errors(self.name):
            value = self.function.load()(ds, **self.options)
        parts = parts_of(value) if isinstance(value, xr.DataArray | xr.Dataset) else []
        if not parts or not all("replicate" in it.dims for it in parts):
            raise DataError(
                f"{self.name} must return a DataArray with a value for each replicate, as "
                f'ds.x.max(["time", "cell"]) is, and the measure is their mean. Give a built-in '
                f'measure by="replicate"'
            )
        if any(it.dtype.kind not in "biuf" for it in parts):
            raise DataError(f"{self.name} must return real numbers")
        for it in (it for it in parts if {*it.dims} != {*parts[0].dims}):
            raise DataError(
                f"the parts of {self.name} must be of one shape, but {parts[0].name} is over "
                f"{parts[0].dims} and {it.name} over {it.dims}; make them two measures"
            )
        if "cell_type" in value.dims:
            raise DataError(
                f'let {self.name} give a value for each cell, and call it with by="cell_type"'
            )
        if isinstance(value, xr.DataArray) and self.name in value.dims:
            raise DataError(
                f"the name {self.name} is taken by a dimension; give the measure another"
            )
        value = value.reset_coords(drop=True)
        value = value if isinstance(value, xr.Dataset) else value.to_dataset(name=self.name)
        return value.assign_coords(
            {dim: value[dim] for dim in value.dims if dim not in value.coords}
        )


def agree(first: Array, second: Array) -> bool:
    scale = np.abs(second[np.isfinite(second)] * 1.0).max(initial=0)
    return np.allclose(first, second, 1e-5, 1e-6 * scale, equal_nan=True)


def _groups(block: Ensemble) -> Iterator[tuple[Any, xr.Dataset]]:
    """The finished runs, in groups that have the same cells and the same last time."""
    ds, ends = on_demand(block.ds), np.full(block.done.shape, block.time.size)
    if not block.design.simulated:
        ends = np.abs(block.time - block.time[0] - block.durations[..., None]).argmin(-1) + 1
    is_cell = (block.types >= 0) | (block.types < 0).all(-1, keepdims=True)
    kinds = np.concatenate([ends[..., None], is_cell], -1) * block.done[..., None]
    first = kinds.reshape(-1, kinds.shape[-1])[0]
    groups: list[tuple[Any, Array]] = [((slice(None),) * block.done.ndim, first)]
    if (kinds != first).any():
        groups = [
            ((*(slice(i, i + 1) for i in at), np.flatnonzero((kinds[at] == it).all(-1))), it)
            for at in np.ndindex(block.shape)
            for it in np.unique(kinds[at], axis=0)
        ]
    for box, (end, *cells) in groups:
        if end:
            where = dict(zip((*block.dims, "replicate"), box, strict=True))
            where["cell"] = slice(None) if all(cells) else np.flatnonzero(cells)
            yield box, ds.isel(where | {"time": slice(end)})

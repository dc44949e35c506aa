"""Picking runs out of a store with words such as `delta_myo=0.4 replicate=3`."""

import math
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from cilanalysis import stores
from cilsweep.model.errors import InputError
from cilsweep.plan.keys import show
from cilsweep.store.metadata import read_description
from cilsweep.store.survey import survey

SHOWN = 8  # values listed in a message


def open_whole(store: Path) -> xr.Dataset:
    """Open a store lazily, unless a chunk is damaged: a missing one would read as NaN."""
    if damaged := survey(store, read_description(store).geometry, "lengths").damaged:
        raise damage_error(store, next(iter(damaged.values())))
    return stores.read(store)


def damage_error(store: Path, cause: object) -> InputError:
    return InputError(
        f"{store} has a damaged or missing chunk ({cause}); "
        "run `cilsweep status --verify` on it, and then its sweep again"
    )


def select(ds: xr.Dataset, words: Sequence[str]) -> dict[str, list[int]]:
    """The positions that the words leave along each sweep dimension and `replicate`.

    A key may be a dimension, a key along `case`, or a constant. Commas separate several values.
    """
    chosen = {str(dim): np.ones(size, bool) for dim, size in ds["status"].sizes.items()}
    keys = [str(k) for k, at in ds.coords.items() if at.ndim <= 1 and set(at.dims) <= set(chosen)]
    for word in words:
        key, equals, text = word.partition("=")
        if not equals:
            raise InputError(f"expected key=value, got {word!r}")
        if key not in keys:
            nearest = get_close_matches(key, keys, n=1)
            remedy = f"did you mean {nearest[0]}?" if nearest else f"use {', '.join(chosen)}"
            raise InputError(f"the store's runs are not labelled by {key!r}; {remedy}")
        values = ds[key].values.reshape(-1).tolist()
        found = np.zeros(len(values), bool)
        for one in [text] if text in values else text.split(","):
            if not any(hits := _matches(values, one)):
                raise InputError(f"the store has no {key}={one}; it has {_listed(values)}")
            found |= hits
        for dim in map(str, ds[key].dims):
            chosen[dim] &= found
            if not chosen[dim].any():
                raise InputError(f"no run has all of {' '.join(words)}; drop or change {word}")
    return {dim: np.flatnonzero(mask).tolist() for dim, mask in chosen.items()}


def select_one(ds: xr.Dataset, words: Sequence[str]) -> dict[str, int]:
    """As `select`, for a single run. Without a word on `replicate` it is the first."""
    chosen = select(ds, words)
    if not any(word.startswith("replicate=") for word in words):
        chosen["replicate"] = [0]
    for dim, places in chosen.items():
        if len(places) > 1:
            values = _listed(ds[dim].values[places].tolist())
            raise InputError(f"say which run: give {dim}= one of {values}")
    return {dim: places[0] for dim, places in chosen.items()}


def _matches(values: list[Any], text: str) -> list[bool]:
    if isinstance(values[0], str):
        return [value == text for value in values]
    if isinstance(values[0], bool):
        return [show(value) == text.lower() for value in values]
    try:
        number = int(text) if text.strip().isdecimal() else float(text)
        if number in values or isinstance(values[0], int):
            return [value == number for value in values]
        # For an axis made by arithmetic, on which 0.3 is 0.30000000000000004.
        return [math.isclose(value, number, rel_tol=1e-12) for value in values]
    except (ValueError, OverflowError):
        return [False] * len(values)


def _listed(values: list[Any]) -> str:
    words = list(dict.fromkeys(map(show, values)))
    return ", ".join(words if len(words) <= SHOWN else [*words[: SHOWN - 2], "…", words[-1]])

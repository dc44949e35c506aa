"""A user's own measure: plain xarray, from which the sums of a recipe are taken."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cilanalysis.data.ensemble import Ensemble
from cilanalysis.data.errors import DataError, where_suited
from cilanalysis.measures.calling import Call, agree
from cilanalysis.measures.declaration import Declaration, declared
from cilanalysis.measures.user_code import Portable
from cilanalysis.reduce.recipe import SHARE, Needs, Quantity, Recipe, Sums, mean, means, tally
from cilanalysis.reduce.runs import Runs, on_demand

KEPT = {"by", "level", "resamples", "seed", "then"}  # no names for options


def measure(
    function: Callable[..., Any] | None = None,
    *,
    units: str | Mapping[str, str] = "1",
    share: bool = False,
) -> Any:
    """Make a function of your own a measure, with `by`, intervals, plots and all the rest.

    The function is given a Dataset of some finished runs, without padding. It returns a value or a
    curve for each run, or for each cell, from that run alone. The measure is the mean of those, in
    which NaN counts for nothing.

    The Dataset has every variable and coordinate, with `x` and `y` in double precision. Each run
    has only its own cells, and a movie ends at its own last frame. Options may have any name but
    `by`, `level`, `resamples`, `seed` and `then`. The parts of a returned Dataset must have one
    shape. Workers are sent the function's code, with that of the modules it has imported from its
    own folder and the working folder.

    Args:
        function: From a Dataset and any options to a DataArray that keeps `replicate`, or a Dataset
            of several. The first paragraph of its docstring is its meaning.
        units: Those of the values, or a mapping from the name of each part to its own.
        share: Whether the values are 0 or 1 for each run, so that their mean gets the interval of a
            share. True and false are taken so without it.

    Returns:
        The measure, which takes a Dataset, `by` and the function's options.

    Examples:
        >>> import cilanalysis
        >>> import cilsweep
        >>> @cilanalysis.measure(units="µm")
        ... def reach(ds):
        ...     return ds.x.max(["time", "cell"])
        >>> ds = cilsweep.sweep({"k_off": [1, 2]}, replicates=8, duration=60, store="a.zarr")
        >>> cilanalysis.interval(reach, ds).dims
        ('k_off', 'statistic')
    """
    if function is None:
        return functools.partial(measure, units=units, share=share)
    if not inspect.isfunction(function) or not inspect.signature(function).parameters:
        raise DataError(
            'a measure is a function of a Dataset, under @cilanalysis.measure(units="µm")'
        )
    for name in KEPT & {*list(inspect.signature(function).parameters)[1:]}:
        raise DataError(
            f"{function.__name__} has an option {name}, which is one of ours; rename it"
        )
    portable = Portable(function)

    @functools.wraps(function)
    def define(ensemble: Ensemble, /, **options: Any) -> Recipe:
        return _recipe(Call(portable, function.__name__, options), ensemble, units, share)

    return declared(Declaration(define, is_own=True))


def _recipe(call: Call, ensemble: Ensemble, units: str | Mapping[str, str], share: bool) -> Recipe:
    """The function is tried on one run, which shows what it gives and what it depends on."""
    sample = _sample(ensemble)
    call = call.shaped_by(sample)
    like = call.like
    taken = {"statistic", "draw", *(name for name, it in ensemble.ds.coords.items() if it.dims)}
    for name in taken & {*like, *({*like.dims} - {*ensemble.ds.dims})}:
        raise DataError(f"the name {name} is taken; give {call.name} or its axis another")
    scope: Any = "crowd" if "cell" in like.dims else "run"
    if scope == "crowd" and not ensemble.design.simulated:
        is_kept, axis = np.arange(sample.types.shape[-1]) % 2 == 0, sample.done.ndim
        with where_suited():
            half = call(replace(sample, types=np.where(is_kept, sample.types, -1)))
            if agree(half.compress(is_kept, axis), call(sample).compress(is_kept, axis)):
                scope = "track"
    quantities = []
    for number, (name, part) in enumerate(like.items()):
        own, title = (
            units if isinstance(units, str) else units.get(str(name)),
            str(name).replace("_", " "),
        )
        it = Quantity(str(name), title, own or "1", trials=2 * number + 1, depends_on=None)
        if share or part.dtype == bool:
            it = replace(it, bounds=SHARE, interval="binomial" if scope == "run" else "resampled")
        quantities.append(it)

    def sums(runs: Runs) -> Sums:
        parts = np.moveaxis(runs.stored[call], 2, 0)
        if share and not (np.isin(parts, SHARE) | np.isnan(parts)).all():
            raise DataError(f"{call.name} has values other than 0 and 1; leave out share=True")
        return tuple(it for part in parts for it in tally(part))

    axes = {dim: like[dim].variable.to_base_variable() for dim in call.axes}
    finish = means if quantities[1:] else mean
    return Recipe(tuple(quantities), sums, finish, axes, Needs(derived=call), scope)


def _sample(ensemble: Ensemble) -> Ensemble:
    """The finished run that lasts longest."""
    length = ensemble.done * (1 if ensemble.design.simulated else 1 + ensemble.durations)
    box = tuple(slice(i, i + 1) for i in np.unravel_index(np.argmax(length), length.shape))
    sample = ensemble.part(box, ensemble.ds.variables)
    return replace(sample, ds=on_demand(sample.ds), done=np.ones_like(sample.done))

"""The Python API. Its functions import the rest when called, so the command starts quickly."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cilsweep.model.errors import InputError

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

_SWEEP_ONLY = ("replicates", "store", "zip", "samples", "dry_run", "cluster")


def simulate(
    *,
    replicate: int = 0,
    history: bool = False,
    config_dir: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> "xr.Dataset":
    """Make one run, and return it in memory. It equals that replicate of a sweep, bit for bit.

    `settings` are the command's keys, such as `layout="grid"`, `delta_myo=0.4`, `seed=1` or
    `**{"layout.rows": 3}`. With `history`, the variables `event_*` hold every binding, unbinding
    and collision. Bad input raises InputError; a run that fails has `status` 2, and warns.
    """
    from cilsweep.config.composition import compose
    from cilsweep.config.overrides import from_python
    from cilsweep.config.validation import make_plan
    from cilsweep.model.parameters import Parameter
    from cilsweep.model.run import REASONS, Failure
    from cilsweep.plan.keys import MAX_RUNS

    number = int(Parameter("", kind=int, high=MAX_RUNS - 1).check("replicate", replicate))
    for key in settings:
        if key.partition(".")[0] in _SWEEP_ONLY:
            raise InputError(f"simulate makes one run and takes no {key}; use cilsweep.sweep")
    request = from_python({}, settings | {"replicates": number + 1}, _folder(config_dir))
    plan = make_plan(compose(request))
    for key in plan.swept:
        raise InputError(f"simulate makes one run, so give {key} one value, or use cilsweep.sweep")

    from cilsweep.runner.in_memory import run_dataset

    run = run_dataset(plan, number, history=history, command=request.command)
    if failure := Failure(int(run["failure"])):
        warnings.warn(f"the run failed: {REASONS[failure]}", RuntimeWarning, stacklevel=2)
    return run


def sweep(
    axes: Mapping[str, Any] | None = None,
    *,
    client: "Client | None" = None,
    progress: bool = False,
    config_dir: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> "xr.Dataset":
    """Run what the store lacks of a sweep, and return the whole store, opened lazily.

    Each of `axes` is a list, or a string such as "range(0,1,0.1)". `settings` are the command's
    keys, such as `replicates=64` or `store="a.zarr"`. A Dask `client` takes the place of the
    cluster, and is left open. With `dry_run=True` the result holds the sweep's size and cost.
    """
    from cilsweep.config.overrides import from_python
    from cilsweep.runner.observer import Observer
    from cilsweep.runner.preparation import execute
    from cilsweep.runner.sweep import assess, make_job

    if not isinstance(axes, Mapping | None):
        raise InputError('axes must be a mapping, such as {"delta_myo": [0.3, 0.4]}')
    job = make_job(from_python(axes or {}, settings, _folder(config_dir)), client)
    if job.dry_run:
        import xarray as xr

        work = assess(job)
        return xr.Dataset(work.figures, attrs={"store": str(job.store), "command": job.command})
    if progress:
        from cilsweep.runner.progress import display

        with display() as observer:
            execute(job, observer)
    else:
        execute(job, Observer())

    import cilanalysis

    return cilanalysis.open(job.location)


def _folder(path: str | os.PathLike[str] | None) -> Path | None:
    return None if path is None else Path(path).expanduser()

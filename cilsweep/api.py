"""The Python API. Its functions import the rest when called, so the command starts quickly."""

import math
import os
import warnings
from collections import Counter
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cilanalysis.io import store_path, user_path
from cilsweep.model.errors import InputError

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

_SWEEP_ONLY = ["store", "zip", "samples", "dry_run", "cluster", "until", "measures"]
_SWEEP_ONLY += ["points", "where", "invalid", "keep", "refine"]


def simulate(
    *,
    replicate: int = 0,
    replicates: int | None = None,
    history: bool = False,
    config_dir: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> "xr.Dataset":
    """Make one run, or several replicates, in memory. They equal a sweep's, bit for bit.

    Args:
        replicate: Which replicate to make, from 0. With `seed`, it sets the random numbers.
        replicates: How many to make, from `replicate` on, over a dimension `replicate`. That is
            much faster than a call for each. It uses one core, and writes nothing.
        history: Whether to add every binding, unbinding and collision, as the variables `event_*`
            over the dimension `event`. It is for one run.
        config_dir: A folder of your own, with YAML files under `layout/` or `experiment/`.
        **settings: One value for any key of the command that describes a run: the model's
            parameters (in µm, min and nN), `layout`, `space`, `seed`, `duration` (min, default
            1200) and `sample_interval` (min, default 1). `cilsweep --help` lists them with their
            defaults. Write a key that has a dot as `**{"layout.rows": 3}`.

    Returns:
        The centres `x` and `y` (µm) over `time` (min) and `cell`, and the other variables of a
        store. Every key is a coordinate. A run that fails has `status` 2, and gives a warning.

    Raises:
        InputError: A key or a value is wrong, or the replicates would not fit in memory. The
            message says which, and what to do.

    Examples:
        >>> import cilsweep
        >>> run = cilsweep.simulate(layout="grid", delta_myo=0.5, duration=60, **{"layout.rows": 2})
        >>> dict(run["x"].sizes)
        {'time': 61, 'cell': 12}
        >>> dict(cilsweep.simulate(replicates=8, duration=60)["x"].sizes)
        {'replicate': 8, 'time': 61, 'cell': 2}
    """
    from cilsweep.config.composition import compose
    from cilsweep.config.overrides import from_python
    from cilsweep.config.validation import make_plan
    from cilsweep.model.parameters import Parameter
    from cilsweep.model.run import REASONS, Failure
    from cilsweep.plan.keys import MAX_RUNS
    from cilsweep.plan.rounding import rounded

    number = int(Parameter("", kind=int, high=MAX_RUNS - 1).check("replicate", replicate))
    how_many = Parameter("", kind=int, low=1, high=MAX_RUNS)
    count = 1 if replicates is None else int(how_many.check("replicates", replicates))
    if history and replicates is not None:
        raise InputError("a history is of one run; leave out replicates, and give its replicate")
    for key in settings:
        if key.lstrip("+").partition(".")[0] in _SWEEP_ONLY:
            raise InputError(f"simulate works in memory and takes no {key}; use cilsweep.sweep")
    request = from_python({}, settings | {"replicates": number + count}, _folder(config_dir))
    plan, notes = make_plan(compose(request))
    _warn(notes)
    for key in plan.swept:
        raise InputError(
            f"simulate takes one point, so give {key} one value, or use cilsweep.sweep"
        )

    from cilsweep.runner.in_memory import run_dataset, runs_dataset

    if replicates is not None:
        ds = runs_dataset(rounded(plan), range(number, number + count), request.command)
        for code, failed in Counter(filter(None, ds["failure"].values.tolist())).items():
            message = f"{failed:,} of {count:,} runs failed, and measures leave them out"
            warnings.warn(f"{message}: {REASONS[Failure(code)]}", RuntimeWarning, stacklevel=2)
        return ds
    span = (0.0, math.inf) if history else None
    run = run_dataset(rounded(plan), number, history=span, command=request.command)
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
    """Simulate every combination of the values of `axes`, and keep the runs in a store.

    Only the runs that the store lacks are made. So the same call resumes an interrupted sweep, and
    one with more values or replicates and the same `store` grows it.

    Args:
        axes: The keys to sweep, each with a list of values, or with a string such as
            `"range(0,1,0.1)"`, `"interval(5,20)"` or `"tag(log,interval(0.1,10))"`. The model's
            parameters, `spread.*`, `tolerance`, `layout`, `space` and their keys can be swept.
            `"+name"` declares a key of your own, for formulas to use.
        client: A Dask client to use in place of `cluster`. Its workers must see the store's
            folder. It is left open.
        progress: Whether to show the progress.
        config_dir: A folder of your own, with YAML files under `experiment/`, `layout/` or
            `cluster/`.
        **settings: Any key of the command; `cilsweep --help` lists all with their defaults. Write a
            key that has a dot as `**{"layout.rows": 3}`. The most used are:

            - the model's parameters, in µm, min and nN, such as `delta_myo=0.4` or `tension=10`,
              or as formulas over other keys, such as `delta_plus="${delta_myo}/2"`;
            - `layout`: "pair" (the default), "single", "grid", "mixed", "separated", "wound",
              "random" or "file";
            - `space`: "open" (the default), "periodic", "box", "disc", "ring", "dumbbell" or
              "image", with sizes in µm such as `space.width`;
            - `spread.<parameter>`: a coefficient of variation between cells;
            - `changes={"drug": {"at": 300, "tension": 5}}`: new values from a time on;
            - `unbinding="k_off*exp(F/4)"` and `binding`: rate laws in the force F;
            - `record`: any of "bound", "node", "traction" and "heading", to store over time;
            - `replicates`: runs for each point (64), and `seed` (0);
            - `duration` (1200) and `sample_interval` (1), in min;
            - `store`: the folder for the results, by default `results/<axes>-<hash>.zarr`;
            - `zip`: a list of swept keys that vary together, along the dimension `case`;
            - `points`: the path of a table with a row for each case;
            - `where="cohesion<10*repulsion"` and `invalid="skip"`: leave points out;
            - `refine={"measure": "moved_apart", "level": 0.3, "along": "delta_e"}`: make runs
              only where the measure may cross that level; see `cilanalysis.boundary`;
            - `samples`: how many points to draw over the keys that are given as intervals;
            - `experiment`: the name of a sweep in a YAML file, such as "lane";
            - `cluster`: "local" (the default), "slurm", "allocation" or "remote";
            - `until={"measure": "moved_apart", "within": 0.02}`: add replicates until that
              measure's 95% interval is so narrow at every point. A RuntimeWarning says if
              "max_replicates" (10,000) comes first, or a point has no value;
            - `measures`: those with which the store's report opens, as for `cilanalysis.summary`.
              `until` takes one such, which may be a function of your own;
            - `keep="measures"`: store only those measures of each run, and not its tracks;
            - `dry_run=True`: estimate the cost, and write nothing.

    Returns:
        The whole store, opened lazily, with the centres `x` and `y` (µm) over the swept keys,
        `replicate`, `time` (min) and `cell`, and each run's counts of events and collisions. Pass
        it to the measures and plots of `cilanalysis`. A dry run gives `points`, `runs`,
        `new_runs`, `bytes`, `files` and `core_hours` instead; with `until`, the most of each.

    Raises:
        InputError: A key or a value is wrong, the store holds another sweep, or it is in use.
            Nothing has been written.
        RuntimeError: The cluster or the disk failed. The finished runs are kept.

    Examples:
        >>> import cilsweep
        >>> settings = {"replicates": 8, "duration": 60, "store": "scan.zarr"}
        >>> ds = cilsweep.sweep({"delta_myo": [0.3, 0.5]}, **settings)
        >>> dict(ds["x"].sizes)
        {'delta_myo': 2, 'replicate': 8, 'time': 61, 'cell': 2}
        >>> ds = cilsweep.sweep({"delta_myo": [0.4]}, **settings)
        >>> ds["delta_myo"].values.tolist()
        [0.3, 0.4, 0.5]
    """
    from cilsweep.config.overrides import from_python
    from cilsweep.runner.assessment import assess
    from cilsweep.runner.driver import run_sweep
    from cilsweep.runner.progress import Observer, display
    from cilsweep.runner.sweep import make_sweep

    if not isinstance(axes, Mapping | None):
        raise InputError('axes must be a mapping, such as {"delta_myo": [0.3, 0.4]}')
    asked = make_sweep(
        from_python(axes or {}, settings, _folder(config_dir)), client, takes_aim=True
    )
    _warn([] if progress and not asked.dry_run else asked.notes)  # a display shows them itself
    with display() if progress else nullcontext(Observer()) as observer:
        if asked.dry_run:
            import xarray as xr

            attrs = {"store": str(asked.store), "command": asked.command}
            if asked.aim:
                from cilsweep.runner.until import cost_note

                attrs["until"] = cost_note(asked.aim, asked.plan.replicates)
                asked = asked.with_replicates(asked.aim.max_replicates)
            return xr.Dataset(assess(asked).figures(observer), attrs=attrs)
        if asked.aim:
            from cilsweep.runner.until import run_until, verdict

            _, known = run_until(asked, asked.aim, observer)
            if known.is_met:
                observer.note(verdict(known, asked.aim.max_replicates))
            else:
                warnings.warn(
                    verdict(known, asked.aim.max_replicates), RuntimeWarning, stacklevel=2
                )
        elif asked.refine:
            from cilsweep.runner.refine import run_refine

            run_refine(asked, asked.refine, observer)
        else:
            run_sweep(asked, observer)

    import cilanalysis

    return cilanalysis.open(asked.location)


def fit(
    tracks: "xr.Dataset | None" = None,
    *,
    pairs: "xr.Dataset | None" = None,
    crowd: "xr.Dataset | None" = None,
    table: str | os.PathLike[str] | None = None,
    noise: float | str = 0.0,
    contact_distance: float | None = None,
    level: float = 0.9,
    seed: int = 0,
    client: "Client | None" = None,
    progress: bool = False,
    config_dir: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> "xr.Dataset":
    """Fit the model to tracks: simulate what they need, estimate, and simulate the fitted model.

    The simulations are kept, so the same call resumes an interrupted fit.

    Args:
        tracks: As `cilanalysis.read_tracks` gives them: of cells alone. Each `condition` is
            fitted on its own.
        pairs: Tracks with a movie for each pair of cells, joined or colliding.
        crowd: Tracks of a crowd or a sheet. Any of the three may be given, and get one set of
            parameters.
        table: The path or URL of a sweep made with `samples`, to use in place of a new one.
        noise: The standard deviation of the error in each of x and y, in µm; or "fit".
        contact_distance: For pairs, the distance between centres within which cells are in
            contact, in µm; by default 1.1 diameters.
        level: The probability that each interval holds, at most 0.99.
        seed: Of the simulations, and of the noise that is added to them.
        client: A Dask client to use in place of `cluster`. It is left open.
        progress: Whether to show the progress.
        config_dir: A folder of your own, with YAML files under `experiment/` or `cluster/`.
        **settings: As for `sweep`. The `experiment` is "fit_free" by default, and "fit_assays"
            with pairs or a crowd. Give one of its keys a value to hold it fixed, or any key a range
            such as `"interval(5,20)"` to estimate it. `store` is the folder for the simulations, by
            default `results/fits`.

    Returns:
        What `cilanalysis.fit` returns. Read its attribute `verdict` first. `fitted` holds the
        values that were simulated, `held` the model's other numbers that are not at their
        defaults, and `ratio` the model's summaries over those of the tracks. With
        several conditions, `difference` holds each parameter's difference from the first. With
        `dry_run=True` it has only the attributes `rounds`, `points`, `runs`, `bytes` and
        `core_hours`, and `polarity_core_hours` if a second fit with a polarity may follow.

    Raises:
        InputError: A key or a value is wrong.
        DataError: The tracks cannot be fitted. The message says why.

    Examples:
        >>> import cilsweep
        >>> tracks = cilsweep.sweep(layout="single", replicates=8, duration=20, store="a.zarr")
        >>> result = cilsweep.fit(tracks, samples=128)
        >>> result["parameters"].dims
        ('parameter', 'statistic')
    """
    from cilanalysis.fitting import Options
    from cilsweep.config.overrides import from_python
    from cilsweep.runner.fitting import fit_tracks
    from cilsweep.runner.progress import Observer, display

    options = Options(noise, contact_distance, level, seed)
    request = from_python({}, settings, _folder(config_dir))
    given = {"alone": tracks, "pairs": pairs, "crowd": crowd}
    if not (assays := {name: it for name, it in given.items() if it is not None}):
        raise InputError("a fit needs tracks; give those of cells alone, pairs= or crowd=")
    with display() if progress else nullcontext(Observer()) as observer:
        stored = None if table is None else store_path(table)
        return fit_tracks(assays, stored, [], request, options, observer, client)[0]


def _warn(notes: list[str]) -> None:
    for note in notes:
        warnings.warn(note, UserWarning, stacklevel=3)


def _folder(path: str | os.PathLike[str] | None) -> Path | None:
    return None if path is None else user_path(path)

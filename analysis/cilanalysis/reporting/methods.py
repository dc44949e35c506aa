"""A paragraph on how the numbers of a report were made, for a paper's methods."""

from collections.abc import Sequence
from importlib import metadata

import xarray as xr

from cilanalysis.data import declared, formatting
from cilanalysis.data.ensemble import Ensemble
from cilanalysis.io.stores import unfinished
from cilanalysis.reporting import facts, measuring
from cilanalysis.reporting.measuring import Panel
from cilanalysis.statistics.conditions import apart

PAPER = "Uatay (2019, arXiv:1901.02386)"
LIBRARIES = {"python": "Python", "numba": "Numba", "numpy": "NumPy"}
EXTENSIONS = {
    "forces between cells": ("cohesion", "repulsion"),
    "a chemical signal": ("attraction",),
    "a bias in binding": ("bias",),
    "cell polarity": ("polarity",),
    "cells that differ": ("spread.",),
    "changes in time": ("changes.",),
    "another rate law": ("binding", "unbinding"),
    "an adhesive pattern": ("pattern",),
}


def paragraph(
    data: Ensemble, model: Ensemble | None, panels: Sequence[Panel], left_out: Sequence[str]
) -> str:
    """The `panels` are those of one number, with their findings."""
    is_model = data.design.simulated
    sentences = _simulation(data) if is_model else _tracks(data)
    if model is not None:
        sentences += [*_simulation(model), "The runs were sampled as the movies were."]
    sentences.append(f"Measures were computed with cilsweep {metadata.version('cilsweep')}.")
    main = {it.result.long_name: it.shown.meaning(it.quantity) for it in panels if it.is_main}
    main = {name: _in_a_sentence(meaning) for name, meaning in main.items()}
    defined = [f"{name} ({meaning})" if meaning else name for name, meaning in main.items()]
    sentences += [f"The main measures were: {'; '.join(defined)}."] * bool(defined)
    sentences += [it for it in left_out if it.startswith("The measures use")]
    return " ".join([*sentences, *_statistics(data, panels)])


def _in_a_sentence(meaning: str) -> str:
    return (meaning[:1].lower() + meaning[1:]).removesuffix(".")


def _tracks(ensemble: Ensemble) -> list[str]:
    sentences = [f"The data are {facts.size(ensemble)}"]
    if ensemble.design.conditions:
        parts = zip(ensemble.ds["condition"].values, apart(ensemble), strict=True)
        each = [f"{formatting.text(name)} had {facts.tracks_in_movies(it)}" for name, it in parts]
        sentences.append(f"Of these, {formatting.listed(each)}.")
    return sentences


def _simulation(ensemble: Ensemble) -> list[str]:
    ds, defaults, keys = ensemble.ds, declared.defaults(), facts.keys_of(ensemble)
    keys.pop("run_duration", None)
    varied = {name: it for name, it in keys.items() if it.ndim}
    scene = {name: it for name, it in keys.items() if not it.ndim and _is_of_the_scene(name)}
    changed = {
        name: it
        for name, it in keys.items()
        if name not in varied | scene and it.item() != defaults.get(name)
    }
    versions = [f"engine {ds.attrs['engine_version']}"] if "engine_version" in ds.attrs else []
    versions += [
        f"{name} {ds.attrs[f'{key}_version']}"
        for key, name in LIBRARIES.items()
        if f"{key}_version" in ds.attrs
    ]
    program = f"cilsweep {ds.attrs.get('cilsweep_version', '')}".strip()
    program += f" ({', '.join(versions)})" * bool(versions)
    added = [words for words, names in EXTENSIONS.items() if _uses(ds, names)]
    extended = f", extended by {formatting.listed(added)}" if added else ""
    tied = formatting.keys_along(ds, "case") if "case" in ensemble.dims else []
    is_sampled = bool(tied) and formatting.is_sampled(ds, "case")
    how = "were sampled jointly, by a Sobol sequence" if is_sampled else "varied together"
    exceptions = f", except {_settings(changed)}" if changed else ""
    sentences = [
        f"Cells were simulated with {program}, which implements the stochastic model of contact "
        f"inhibition of locomotion of {PAPER}{extended}.",
        f"We varied {_settings(varied)}." * bool(varied),
        f"Of these, {formatting.listed(tied)} {how}." if len(tied) > 1 else "",
        f"The {'other ' * bool(varied)}parameters had cilsweep's default values, most of which are "
        f"its own calibration{exceptions}.",
        f"The set-up was {_settings(scene)}." * bool(scene),
        f"There were {facts.size(ensemble)}",
        f"Of these runs, {unfinished(ds)}." * bool(unfinished(ds)),
    ]
    if along := ds.attrs.get("refine_along"):
        sentences.append(
            f"Runs were added in rounds, near the value of {formatting.text(along)} at which "
            f"{formatting.text(ds.attrs.get('refine_measure'), 200)} crosses "
            f"{ds.attrs.get('refine_level')}. That boundary comes from a monotonic fit along "
            f"{formatting.text(along)}, and its interval from such fits to resampled replicates."
        )
    if "seed" in ds.attrs:
        is_grid = any(not formatting.is_sampled(ds, dim) for dim in ensemble.dims)
        shared = ", and the points of the grid shared their random numbers" * is_grid
        sentences.append(f"The seed was {ds.attrs['seed']}{shared}.")
    return [*filter(None, sentences)]


def _is_of_the_scene(key: str) -> bool:
    return key.partition(".")[0] in ("layout", "space") and not key.startswith("layout.types.")


def _uses(ds: xr.Dataset, names: Sequence[str]) -> bool:
    """Whether any such key is other than 0 or empty, for any type of cell."""
    return any(
        {*ds[key].values.ravel().tolist()} - {0, ""}
        for key in map(str, ds.coords)
        for name in names
        if key.rpartition(".")[2] == name or (name.endswith(".") and key.startswith(name))
    )


def _settings(keys: dict[str, xr.DataArray]) -> str:
    def words(name: str, array: xr.DataArray) -> str:
        units = array.attrs.get("units", "1")
        values = facts.values_of(array) + f" {units}" * (units != "1")
        name = formatting.text(name, 100)
        return f"{name} ({values})" if array.ndim else f"{name} = {values}"

    more = len(keys) - facts.MOST_ROWS
    return formatting.listed(
        [*map(words, keys, keys.values())][: facts.MOST_ROWS] + [f"{more} more"] * (more > 0)
    )


def of_intervals(ensemble: Ensemble, panels: Sequence[Panel]) -> list[str]:
    """Each method once."""
    how = [*dict.fromkeys(it.result.attrs["method"] for it in panels)]
    if ensemble.design.conditions:
        every = f"for {' and '.join(map(str, ensemble.ds['condition'].values))}, "
        how = [it.replace(every, "within each condition, ") for it in how]
    return [it for it in how if not any(other.startswith(f"{it}, and") for other in how)]


def _statistics(ensemble: Ensemble, panels: Sequence[Panel]) -> list[str]:
    how = of_intervals(ensemble, [it for it in panels if it.has_interval])
    how = [it.partition(", and where all")[0] for it in how]
    words = "; ".join(dict.fromkeys(how))
    if not ensemble.design.simulated:
        words = words.replace("whole replicates", "whole movies")
    sentences = [f"The 95% confidence intervals were made as follows: {words}."] * bool(how)
    if "resampling" in words:
        sentences.append(
            f"Resampling was a percentile bootstrap with {measuring.RESAMPLES:,} resamples, "
            f"expanded for small samples by Student's t."
        )
    if any("where all" in it.result.attrs["method"] for it in panels):
        sentences.append("A share that was 0 or 1 throughout got Wilson's interval.")
    if ensemble.design.conditions and how:
        units = "tracks" if ensemble.done.sum(-1).max() == 1 else "movies"
        sentences.append(
            f"The interval of a difference between conditions is a t interval, with standard "
            f"errors from a jackknife over {units}."
        )
    elif ensemble.dims and how:
        sentences.append("Differences between points were resampled as pairs of runs.")
    main, others = (sum(len(it.findings) for it in panels if it.is_main == kind) for kind in (1, 0))
    if main + others:
        paired = "paired " * (not ensemble.design.conditions)
        families = [f"{main} of main measures"] * bool(main)
        families += [f"{others} of other measures"] * bool(others)
        level = "each family at 2.5%" if main and others else "at 5%"
        sentences.append(
            f"Changes were tested by {paired}t-tests with jackknife standard errors, with a "
            f"Bonferroni correction for the comparisons within a test and a Holm correction for "
            f"the number of tests ({formatting.listed(families)}, {level})."
        )
    return sentences

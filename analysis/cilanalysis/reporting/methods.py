"""A paragraph on how the numbers of a report were made, for a paper's methods."""

from collections.abc import Sequence
from importlib import metadata

import xarray as xr

from cilanalysis.data import declared, formatting
from cilanalysis.data.ensemble import Ensemble
from cilanalysis.io.stores import unfinished
from cilanalysis.reporting import facts, measuring
from cilanalysis.reporting.measuring import Panel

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
    sentences = _simulation(data) if is_model else [f"The data are {facts.size(data)}"]
    if model is not None:
        sentences += [*_simulation(model), "The runs were sampled as the movies were."]
    sentences.append(f"Measures were computed with cilsweep {metadata.version('cilsweep')}.")
    sentences += [it for it in left_out if it.startswith("The measures use")]
    return " ".join([*sentences, *_statistics(data, panels)])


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
    sentences = [f"The 95% confidence intervals were made as follows: {'; '.join(how)}."] * bool(
        how
    )
    if any("resampling" in it for it in how):
        sentences.append(
            f"Resampling was a percentile bootstrap with {measuring.RESAMPLES:,} resamples, "
            f"widened for small samples as Student's t is."
        )
    main, others = (sum(len(it.findings) for it in panels if it.is_main == kind) for kind in (1, 0))
    if main + others:
        paired = "paired " * (not ensemble.design.conditions)
        families = [f"{main} of the main measures"] * bool(main) + [f"{others} others"] * bool(
            others
        )
        level = "each family at 2.5%" if main and others else "at 5%"
        sentences.append(
            f"Changes were tested by {paired}t-tests with jackknife standard errors, with a "
            f"Bonferroni correction for the comparisons along an axis and a Holm correction for "
            f"the tests ({formatting.listed(families)}, {level})."
        )
    return sentences

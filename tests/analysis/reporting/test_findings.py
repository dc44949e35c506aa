"""What the report says has changed, and how often it says so when nothing has."""

import re
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import cilanalysis
import cilsweep
from cilanalysis import measures
from cilanalysis.data import formatting
from cilanalysis.data.ensemble import as_ensemble
from cilanalysis.measures.entries import entries
from cilanalysis.measures.standard import those_that_suit
from cilanalysis.reporting import measuring
from cilanalysis.reporting.leading import headlines, with_findings
from cilanalysis.statistics import changes
from cilanalysis.statistics.changes import compare, holm
from cilanalysis.statistics.noise import Noise


def of_samples(rows):
    """The estimates of means, from values over (row, unit) with NaN for padding."""
    rows = np.array(rows, float)[:, None]
    n, mean = np.isfinite(rows).sum(-1), np.nanmean(rows, -1)
    scale = np.sqrt(np.maximum(n * (n - 1), 1))[..., None]
    return Noise(mean, np.nan_to_num(rows - mean[..., None]) / scale, n, n - 1.0, 0 * mean)


def found(ds, *names):
    """The findings on some measures, by their titles."""
    ensemble = as_ensemble(ds)
    recipes = those_that_suit(entries(names), ensemble)[0]
    panels = with_findings(
        ensemble, [it for _, it in measuring._panels(ensemble, recipes, tested=True)]
    )
    return {panel.result.long_name: panel.findings for panel in panels}


def drifting(make, drift, replicates=12, **axes):
    """A sweep of two cells with this drift at each point, and noise of its own."""
    drift = np.asarray(drift, float)
    z = make.walk((*drift.shape, replicates, 11, 2), 0, 0.2, drift[..., None, None, None])
    return make.tracks(z, dims=list(axes)).assign_coords(axes | {"k_off": 1.0})


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(2, 9), st.floats(0, 5))
def test_two_values_get_the_textbook_tests(seed, n, shift):
    a, b = np.random.default_rng(seed).normal([[0], [shift]], [[1], [3]], (2, n + 2))
    paired, textbook = compare(of_samples([a, b]), True), stats.ttest_rel(b, a)
    assert paired.p[0] == pytest.approx(textbook.pvalue)
    assert paired.reach[0] == pytest.approx(np.ptp(textbook.confidence_interval()) / 2)
    b[n:] = np.nan
    textbook = stats.ttest_ind(a, b[:n], equal_var=n < 3)
    assert compare(of_samples([a, b]), False).p[0] == pytest.approx(textbook.pvalue)


def test_holm_steps_down_and_stops_at_the_first_miss():
    p = np.array([0.012, 0.016, 0.03, 0.04])
    assert (p <= holm(list(p))).tolist() == [True, True, False, False]
    assert holm([0.03, 0.04]) < 0.03


def test_a_peak_is_found_and_told_in_the_order_of_the_axis(make):
    ds = drifting(make, [1, 1, 3], k=[3, 1, 2])
    (finding,) = found(ds, "drift")["drift along x"]
    words = (
        r"Rises from (\S+) µm/min at k=1 to (\S+) µm/min at k=2, by \S+ µm/min \((\S+) to (\S+)\)"
    )
    start, end, low, high = map(float, re.match(words, finding.text).groups())
    assert (start, end) == pytest.approx((1, 3), abs=0.05)
    assert 1.9 < low < 2 < high < 2.1
    assert re.search(r"\. Falls from .* at k=2 to .* at k=3", finding.text)


def test_opposite_changes_along_a_second_axis_do_not_cancel(make):
    ds = drifting(make, [[1, 2], [2, 1]], a=[0, 1], b=["x", "y"])
    findings = found(ds, "drift")["drift along x"]
    assert [each.clear and ", with " in each.text for each in findings] == [True, True]


def test_a_large_noisy_grid_is_compared_in_stretches(make):
    drift = np.broadcast_to(np.linspace(0, 0.1, 32)[:, None], (32, 16))
    ds = drifting(make, drift, 4, a=np.arange(32), b=np.arange(16))
    along_a, along_b = found(ds, "drift")["drift along x"]
    assert re.match(r"Rises .* at a in \[0, 3\] .* averaged over b\.$", along_a.text)
    assert along_b.text.startswith("Undecided")


def test_the_largest_change_comes_first(make):
    ds = drifting(make, [4, 5], k=[1, 2])
    ds["y"] += 10 * ds.time
    names = ["speed", "displacement along x", "straightness"]  # after the main measure
    assert list(found(ds, "straightness", "speed", "displacement")) == names


def test_shared_seeds_show_a_change_that_is_far_below_the_spread_of_runs(make):
    ds = make.sweep(times=11)  # its drift rises by 0.1 at each step, and spreads by 0.7
    findings = found(ds, "drift", "bound_share")
    assert "by 0.2" in findings["drift along x"][0].text
    assert findings["share of sites bound"][0].text.startswith("Undecided: the same from")
    shifted = ds.isel(delta_myo=[0, 0]).assign_coords(delta_myo=[0.0, 1.0])
    shifted["x"] = (shifted.x + 100 * shifted.delta_myo).astype(np.float32)
    assert not any(each[0].clear for each in found(shifted, "drift", "speed").values())


@pytest.mark.parametrize(("replicates", "clear"), [(3, False), (12, True)])
def test_a_few_runs_that_agree_are_no_proof(make, replicates, clear):
    ds = make.sweep({"k": [0, 1]}, replicates, times=5)
    ds["collisions"] = ds.collisions * 0 + ds.k
    ds["bound_share"] = ds.bound_share + ds.k / 3
    findings = found(ds, "collisions", "bound_share")
    assert [each[0].clear for each in findings.values()] == [clear, clear]


def test_sampled_keys_are_tested_one_by_one(make):
    a, b = stats.qmc.Sobol(2, seed=0).random(32).T
    ds = drifting(make, a, 1, case=np.arange(32))
    ds = ds.assign_coords(a=("case", a, {"low": 0}), b=("case", b, {"low": 0}))
    along_a, along_b = found(ds, "drift")["drift along x"]
    assert along_a.clear and "at a in [" in along_a.text
    assert not along_b.clear


def test_one_replicate_is_not_tested(make):
    assert found(drifting(make, [1, 9], 1, k=[1, 2]), "drift") == {"drift along x": ()}


def false_findings(ds):
    """The share of the trials along the first dimension whose report lists anything."""
    panels = measuring.measured(as_ensemble(ds), 10, [])[0][1]
    one = as_ensemble(ds.isel(trial=0, drop=True))
    trials = (
        [replace(panel, noise=panel.noise[trial]) for panel in panels if panel.noise]
        for trial in range(ds.sizes["trial"])
    )
    rate = np.mean([bool(headlines(with_findings(one, trial))) for trial in trials])
    print(f"{rate:.1%} of {ds.sizes['trial']} reports on {len(panels)} measures list a change")
    return rate


def at_most(trials):
    return 0.05 + 3 * np.sqrt(0.05 * 0.95 / trials)


def conditions(make, trials, movies):
    """Conditions of one model, whose movies differ in their speed and their number of tracks."""
    rng, shape = np.random.default_rng(1), (trials, len(movies), max(movies))
    z = make.persistent_walk((*shape, 20, 12), 2, 3, 1, fine=2)
    z = z * rng.lognormal(0, 0.25, (*shape, 1, 1))
    z = z + 15 * (rng.uniform(size=(*shape, 1, 12)) + 1j * rng.uniform(size=(*shape, 1, 12)))
    z[np.broadcast_to(np.arange(12) >= rng.integers(6, 13, (*shape, 1, 1)), z.shape)] = np.nan
    z[:, np.arange(max(movies)) >= np.array(movies)[:, None]] = np.nan
    ds = make.tracks(z, dims=["trial", "condition"])
    return ds.assign_coords(condition=list("abcd")[: len(movies)])


@pytest.mark.parametrize("movies", [(1, 1), (1, 3), (3, 3), (3, 5)])
def test_conditions_are_compared_as_by_difference(make, movies):
    ds = conditions(make, 1, movies).isel(trial=0)
    (finding,) = found(ds, "speed")["speed"]
    truth = cilanalysis.difference(measures.speed, ds, {"condition": "b"}, {"condition": "a"})
    step, interval = formatting.format_interval(*truth.values)
    assert finding.clear == (truth[1] * truth[2] > 0)
    if finding.clear and truth[0] < 0:
        step, interval = formatting.format_interval(*-truth.values[[0, 2, 1]])
    assert f"{step} µm/min ({interval})" in finding.text


@pytest.mark.long
def test_false_findings_are_rare_and_would_not_be_without_the_allowance(make, monkeypatch):
    monkeypatch.setattr(measuring, "RESAMPLES", 40)
    ds = conditions(make, 40, (3, 3))
    assert false_findings(ds) <= at_most(40)
    monkeypatch.setattr("cilanalysis.statistics.findings.holm", lambda p: changes.LEVEL)
    assert false_findings(ds) > at_most(40)


@pytest.mark.slow
@pytest.mark.parametrize("movies", [(2, 1), (2, 2), (3, 3), (2, 6), (3, 6), (4, 4, 4)])
def test_false_findings_between_conditions(make, movies):
    ds = measures.with_contacts(conditions(make, 400, movies), 2)
    assert false_findings(ds) <= at_most(400)


@pytest.mark.slow
@pytest.mark.parametrize("seeds", ["shared", "own"])
@pytest.mark.parametrize("replicates", [4, 16])
def test_false_findings_in_sweeps_of_pairs(tmp_path, seeds, replicates):
    # So small a step changes no measure, but sets a run on another course sooner or later.
    axis, trials = {"k_off": [1.2, 1.2002, 1.2004]}, 400
    ds = cilsweep.sweep(
        axis, replicates=trials * replicates, duration=120, store=tmp_path / "a.zarr"
    )
    runs = np.arange(trials * replicates).reshape(trials, 1, replicates)
    runs = (runs + (seeds == "own") * replicates * np.arange(3)[:, None]) % runs.size
    picked = {
        "replicate": xr.Variable(("trial", "k", "run"), runs),
        "k_off": xr.Variable("k", np.arange(3)),
    }
    ds = ds.load().drop_vars(["replicate", "k_off"]).isel(picked).rename_dims(run="replicate")
    assert false_findings(ds.transpose("trial", "k", ...)) <= at_most(trials)


@pytest.mark.slow
@pytest.mark.parametrize("sampled", [False, True])
def test_false_findings_over_two_keys(make, sampled):
    trials, points = 200, (16,) if sampled else (3, 2)
    z = make.persistent_walk((trials, *points, 2 if sampled else 8, 30, 1), 3, 3, 1, fine=2)
    ds = make.tracks(z, dims=["trial", *(["case"] if sampled else "ab")]).assign_coords(
        k_off=1.0, radius=1.0
    )
    if sampled:
        a, b = stats.qmc.Sobol(2, seed=0).random(*points).T
        ds = ds.assign_coords(a=("case", a, {"low": 0}), b=("case", b, {"low": 0}))
    assert false_findings(ds) <= at_most(trials)


@pytest.mark.slow
def test_the_readmes_sweep_finds_the_least_distance_and_not_apart(tmp_path):
    ds = cilsweep.sweep({"delta_myo": [0.3, 0.4, 0.5]}, store=tmp_path / "a.zarr")
    panels = with_findings(*measuring.measured(as_ensemble(ds), 1, [])[0])
    changed = {panel.result.name: panel.is_changed for panel in panels}
    assert (changed["least_distance"], changed["apart"]) == (True, False)

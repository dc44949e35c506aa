"""Known parameters are recovered from simulated tracks, as often as the intervals claim."""

import numpy as np
import pytest
import xarray as xr

import cilanalysis
import cilsweep
from cilanalysis.inference import fitting, regression
from cilanalysis.inference.observation import observe_real
from cilanalysis.inference.reference import as_matrix, reference_table
from cilanalysis.inference.summaries import summarise
from cilanalysis.pooling.ensemble import as_ensemble
from cilanalysis.sobol.sample import sampled_keys, unit_points

NOISE = 0.3


def filmed(runs, every, rng):
    """Runs as a microscope would give them: turned, moved, blurred, with gaps and early ends."""
    runs = runs.isel(time=slice(None, None, every))
    z = (runs["x"].values + 1j * runs["y"].values) * np.exp(2j * np.pi * rng.random()) + 700 - 90j
    z = z + NOISE * (rng.normal(size=z.shape) + 1j * rng.normal(size=z.shape))
    same = np.random.default_rng(0)  # one pattern of gaps, so that one table serves every data set
    replicates, times, _ = z.shape
    ends = same.integers(times // 2, times + 1, (replicates, 1))
    lost = (same.random((replicates, times)) < 0.05) | (np.arange(times) >= ends)
    lost[:, 0] = False
    z[lost] = np.nan + 1j * np.nan
    dims = ("replicate", "time", "cell")
    return xr.Dataset({"x": (dims, z.real), "y": (dims, z.imag)}, {"time": runs["time"].values})


def recover(folder, experiment, data_sets, every, **settings):
    """For each key, the coverage of its 90% interval, and its mean width over the prior's."""
    store = cilsweep.sweep(experiment=experiment, store=folder / "table.zarr", **settings)
    settings |= {"samples": data_sets, "seed": 1}
    truth = cilsweep.sweep(experiment=experiment, store=folder / "truth.zarr", **settings)
    assert not {*store["case_seed"].values} & {*truth["case_seed"].values}
    points, keys = unit_points(truth), sampled_keys(truth)
    assert not np.isin(points, unit_points(store)).any()
    truth, rng = truth[["x", "y"]].load(), np.random.default_rng(2)
    first = filmed(truth.isel(case=0), every, rng)
    reference = reference_table(store, first, NOISE, None, 0)
    fitted = [summary.is_fitted for summary in reference.observed]
    simulated = as_matrix(reference.simulated)[:, fitted]
    posterior = regression.learn_posterior(simulated, reference.points)
    isolation = regression.learn_isolation(simulated)
    ensemble = as_ensemble(store.isel(case=slice(4)).load())
    bounds, refused = [], []
    for case in range(data_sets):
        tracks = filmed(truth.isel(case=case), every, rng) if case else first
        seen = observe_real(tracks, ensemble, NOISE)
        observed = as_matrix(summarise(seen.positions[None], seen, reference.contact))[0, fitted]
        bounds.append(np.quantile(posterior(observed), [0.05, 0.95], axis=0, method="weibull"))
        is_isolated = isolation(observed) <= fitting.NO_FIT
        refused.append(is_isolated or regression.out_of_range(simulated, observed).any())
    low, high = np.swapaxes(bounds, 0, 1)
    widths = (high - low) / 0.9
    # The loop above is `fit` with its table built only once.
    public = cilanalysis.fit(store, first, noise=NOISE)
    np.testing.assert_allclose(public["relative_width"], widths[0], atol=1e-6)
    coverage = dict(zip(keys, ((low <= points) & (points <= high)).mean(axis=0), strict=True))
    width = dict(zip(keys, widths.mean(axis=0), strict=True))
    for key in keys:
        print(f"{experiment} {key}: coverage {coverage[key]:.1%}, width {width[key]:.2f}")
    print(f"{experiment}: {sum(refused)} of {data_sets} taken for not fitting")
    return coverage, width, np.mean(refused)


@pytest.mark.long
def test_a_small_table_recovers_free_motility(tmp_path):
    coverage, width, refused = recover(
        tmp_path, "fit_motility", 128, 2, samples=512, replicates=8, duration=480
    )
    # Three standard errors: of 128 data sets, and of the table's own 512 residuals.
    allowed = 3 * np.sqrt(0.9 * 0.1 * (1 / 128 + 1 / 512))
    assert all(abs(share - 0.9) < allowed for share in coverage.values()), coverage
    assert width["drag_ecm"] < 0.5
    assert refused < 0.05


@pytest.mark.slow
def test_free_motility_is_recovered(tmp_path):
    coverage, width, refused = recover(tmp_path, "fit_motility", 512, 2)
    assert all(0.85 <= share <= 0.95 for share in coverage.values()), coverage
    assert all(width[key] < 0.5 for key in ("drag_ecm", "rest_length", "k_on_max")), width
    assert refused < 0.02


@pytest.mark.slow
def test_collisions_are_recovered(tmp_path):
    coverage, width, refused = recover(tmp_path, "fit_collisions", 512, 1)
    assert all(0.85 <= share <= 0.95 for share in coverage.values()), coverage
    # Both keys part the cells and so stand in for each other: each alone is only fairly well known.
    assert all(share < fitting.CONSTRAINED for share in width.values()), width
    assert refused < 0.02

"""Sobol indices against functions whose indices are known."""

import ast
import re
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy.stats import qmc

import cilanalysis
import cilsweep
from cilanalysis import DataError, plot_sensitivity, sensitivity
from cilsweep.plan import sampling
from cilsweep.plan.points import Interval

# Ishigami's function with a = 7 and b = 0.1: the variances of x1, of x2, and of x1 with x3.
V1, V2, V13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
VARIANCE = V1 + V2 + V13
KNOWN = {
    "first_order": np.array([V1, V2, 0]) / VARIANCE,
    "total": np.array([V1 + V13, V2, V13]) / VARIANCE,
}


def ishigami(a, b, c):
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def sample(function, cases, noise=0.0, replicates=1, seed=0):
    """A measure over three keys from −π to π. The last is stored as its exponential."""
    points = np.pi * (2 * qmc.Sobol(3, rng=seed).random(cases).T - 1)
    scatter = noise * np.random.default_rng(seed).normal(size=(cases, replicates))
    linear = {"low": -np.pi, "high": np.pi, "scale": "linear"}
    log = {"low": np.exp(-np.pi), "high": np.exp(np.pi), "scale": "log"}
    coords = {
        "a": ("case", points[0], linear),
        "b": ("case", points[1], linear),
        "c": ("case", np.exp(points[2]), log),
    }
    values = function(*points)[:, None] + scatter
    return xr.DataArray(values, coords, ("case", "replicate"), name="f")


def test_ishigami():
    indices = sensitivity(sample(ishigami, 256).squeeze("replicate"))
    for name, known in KNOWN.items():
        np.testing.assert_allclose(indices[name].sel(statistic="estimate"), known, atol=1e-3)
    assert indices["noise"].max() < 1e-3
    assert indices["reliable"]
    assert not indices.notes


@pytest.mark.long
def test_noise_is_set_apart_and_the_intervals_cover():
    hits, noises = [], []
    for seed in range(20):
        indices = sensitivity(sample(ishigami, 128, noise=2, replicates=4, seed=seed))
        for name, known in KNOWN.items():
            _, low, high = indices[name].values.T
            hits += list((low <= known) & (known <= high))
            assert (high - low).max() < 0.5
        noises.append(indices["noise"].values[0])
    # 95% less three standard errors, with about three independent indices in each sample.
    assert np.mean(hits) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 60)
    error = np.std(noises, ddof=1) / np.sqrt(20)
    assert np.mean(noises) == pytest.approx(4 / (4 + VARIANCE), abs=3 * error)


@pytest.mark.parametrize(
    ("function", "noise", "note"),
    [
        (lambda a, b, c: 0 * a, 1, "cannot be told from the noise"),
        (lambda a, b, c: np.sin(40 * a * b), 0.1, "explains too little"),
        (lambda a, b, c: c / 2 + np.sin(40 * a * b), 0.1, "explains only"),
    ],
)
def test_indices_that_the_sample_cannot_support_are_marked(function, noise, note):
    indices = sensitivity(sample(function, 128, noise, replicates=4))
    assert not indices["reliable"]
    assert note in indices.notes
    assert "unreliable" in plot_sensitivity(indices, Figure().subplots()).get_title()


def test_other_dimensions_are_kept_and_missing_runs_skipped():
    parts = [sample(lambda a, b, c, k=k: a + k * b, 64, 0.01, 3) for k in (0, 2)]
    measure = xr.concat(parts, "k").assign_coords(k=[0, 2])
    measure[:, 5], measure[:, 6:20, 0] = np.nan, np.nan
    indices = sensitivity(measure)
    shares = indices["total"].sel(statistic="estimate")
    np.testing.assert_allclose(shares, [[1, 0, 0], [0.2, 0.8, 0]], atol=0.01)
    assert "1 of 64 cases" in indices.notes
    with pytest.raises(DataError, match="vary over k"):
        plot_sensitivity(indices)
    labels = plot_sensitivity(indices.sel(k=2), Figure().subplots()).get_yticklabels()
    assert [label.get_text() for label in labels][:2] == ["b", "a"]


def test_refusals():
    good = sample(ishigami, 32)
    for measure, message in (
        (good.drop_vars(["a", "b", "c"]), "no key was sampled"),
        (good[:8], "only 8 cases"),
        (good * 0 + 2, "same in every run"),
        (good.to_dataset(), "one measure"),
    ):
        with pytest.raises(DataError, match=message):
            sensitivity(measure)


def test_a_free_cells_speed_depends_on_its_drag_and_not_on_contact(tmp_path):
    axes = {"drag_ecm": "tag(log,interval(0.5,5))", "delta_myo": "interval(0,1)"}
    ds = cilsweep.sweep(
        axes, layout="single", samples=32, replicates=4, duration=200, store=tmp_path / "a.zarr"
    )
    indices = sensitivity(cilanalysis.measures.speed(ds, by="replicate"))
    assert indices["first_order"].sel(parameter="drag_ecm", statistic="low") > 0.9
    assert indices["total"].sel(parameter="delta_myo", statistic="high") < 0.1


def drawn(function, cases=256, seed=0, **intervals):
    """A measure over the keys as a sweep draws them."""
    columns = sampling.sample(intervals, cases, seed)
    coords = {key: ("case", values, vars(intervals[key])) for key, values in columns.items()}
    values = function(*map(np.array, columns.values()))
    return xr.DataArray(values, {"case": np.arange(cases)} | coords, "case", name="f")


def rate(sites, tension):
    return (sites + np.sin(2.0 * sites)) * (1 + tension / 25) ** 2


def rates(cases=256, seed=0, sites=(6, 8, "linear")):
    return drawn(rate, cases, seed, n_adhesions=Interval(*sites), tension=Interval(5, 20, "linear"))


def exact(low, high, scale):
    """The first-order indices of `rate`, by summing over every whole number and a fine grid."""
    sites = np.arange(low, high + 1)
    weights = np.log((sites + 1) / sites) if scale == "log" else np.ones(sites.size)
    weights /= weights.sum()
    table = rate(sites[:, None], 5 + 15 * (np.arange(2000) + 0.5) / 2000)
    table -= weights @ table.mean(axis=1)
    alone = [weights @ table.mean(axis=1) ** 2, ((weights @ table) ** 2).mean()]
    return np.array(alone) / (weights @ (table**2).mean(axis=1))


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize("ends", [(6, 8), (3, 4), (4, 9)])
def test_whole_numbers_count_by_how_often_they_are_drawn(ends, scale):
    indices = sensitivity(rates(sites=(*ends, scale))).sel(statistic="estimate")
    known = exact(*ends, scale)
    np.testing.assert_allclose(indices["first_order"], known, atol=2e-3)
    np.testing.assert_allclose(indices["total"], 1 - known[::-1], atol=2e-3)
    assert indices["reliable"]


@pytest.mark.parametrize("drop", [False, True])
@pytest.mark.parametrize(
    "chosen",
    [
        lambda m: m["tension"] < 12,
        lambda m: m["tension"] < 19,
        lambda m: abs(m["tension"] - 11) > 1,
        lambda m: m["n_adhesions"] != 7,
        lambda m: (m["tension"] < 14) | (m["n_adhesions"] < 8),
        lambda m: m < m.quantile(0.9).item(),
        lambda m: m["case"] % 2 == 0,  # which is half of one key's range
    ],
)
def test_cases_from_a_part_of_the_ranges_are_refused(chosen, drop):
    measure = rates()
    with pytest.raises(DataError, match="do not cover the sampled range"):
        sensitivity(measure.where(chosen(measure), drop=drop))


def test_the_first_cases_or_a_random_part_in_any_order_give_the_same_indices():
    measure = rates()
    random = xr.DataArray(np.random.default_rng(0).random(256) < 0.5, dims="case")
    first = measure["case"] < 100
    parts = [measure.where(it, drop=drop) for it in (first, random) for drop in (False, True)]
    for part in (*parts, measure.sortby("tension"), measure[100:]):
        indices = sensitivity(part).sel(statistic="estimate")
        np.testing.assert_allclose(indices["first_order"], exact(6, 8, "linear"), atol=2e-3)
        assert indices["reliable"]


def test_samples_of_other_ranges_cannot_be_joined():
    joined = xr.concat([rates(64), rates(64, sites=(6, 12, "linear"))], "case")
    with pytest.raises(DataError, match="n_adhesions lie outside the range"):
        sensitivity(joined)


def test_every_name_in_the_messages_exists():
    package, command = Path(cilanalysis.__file__).parent, Path(cilsweep.__file__).parent / "cli"
    files = [it for part in ("sobol", "fitting", "paper") for it in package.glob(f"{part}/*.py")]
    texts = [
        node.value
        for file in (*files, *command.glob("fit.py"), *command.glob("paper.py"))
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    names = re.findall(r"(?<![\w.])(?:cilanalysis|measures|plots)(?:\.\w+)+", " ".join(texts))
    assert "cilanalysis.measures.speed" in names
    for name in names:
        attrgetter(name.removeprefix("cilanalysis."))(cilanalysis)

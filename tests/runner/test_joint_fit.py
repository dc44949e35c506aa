"""One set of parameters for cells alone, pairs and a crowd."""

import shlex
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml
from scipy import stats
from threadpoolctl import threadpool_limits

import cilanalysis
import cilsweep
from cilanalysis import DataError, measures
from cilanalysis.fitting import Options, Prior, Range, joint
from cilanalysis.fitting.rounds import sample
from cilsweep.cli import main

CELL = {"radius": 18.5, "rest_length": 19, "critical_length": 5, "ramp_length": 2.5, "k_off": 1}
CELL |= {"k_on_max": 4.5, "drag_ecm": 1.3, "spread.drag_ecm": 0, "delta_myo": 0, "delta_plus": 0}
CELL |= {"polarity": 0.43, "polarity_time": 20, "repolarisation": -0.07, "warmup": 30}
CELL |= {"polarity_coupling": -0.55, "cohesion": 2.5, "repulsion": 0.2}
HEAD_ON = CELL | {"polarity_time": 240, "polarity_coupling": 0, "cohesion": 0, "repulsion": 0.3}
ASSAYS = {
    "collisions": {
        "layout.spacing": 4,
        "layout.heading": "inward",
        "replicates": 40,
        "duration": 240,
    },
    "doublets": {"layout.spacing": 1.4, "replicates": 16, "duration": 480},
}
FREE = {
    "collisions": {
        "drag_ecm": (0.8, 3),
        "polarity": (0.2, 0.8),
        "repolarisation": (0, 0.5),
        "repulsion": (0.1, 0.6),
    },
    "doublets": {
        "drag_ecm": (0.8, 3),
        "polarity": (0.1, 0.8),
        "polarity_coupling": (-0.8, 0.3),
        "cohesion": (1.2, 2.9),
    },
}


def filmed(ds, seed=0, noise=0.3, one_field=False):
    """Each run somewhere else and turned, with noise and gaps, and some that end early."""
    rng, z = np.random.default_rng(seed), (ds["x"] + 1j * ds["y"]).values
    runs = (len(z), 1, 1)
    z = z * np.exp(1j * rng.uniform(0, 7, 1 if one_field else runs)) + rng.uniform(0, 900, runs)
    z = z + rng.normal(0, noise, (*z.shape, 2)) @ [1, 1j]
    is_late = ds["time"].values[:, None] > ds["time"].values[-1] * rng.uniform(0.6, 1.6, runs)
    z[is_late | (rng.random(z.shape) < 0.03)] = np.nan + 1j * np.nan
    dims = ("replicate", "time", "cell")
    return xr.Dataset({"x": (dims, z.real), "y": (dims, z.imag)}, {"time": ds["time"].values})


def fitted(folder, kind, truth, seed, ranges, **settings):
    cell = HEAD_ON if kind == "collisions" else CELL
    own = cell | truth | ASSAYS[kind] | {"layout.lane": False, "sample_interval": 4}
    ds = cilsweep.sweep(**own, seed=100 + seed, store=folder / f"truth{seed}.zarr")
    ranges = {key: f"interval({low},{high})" for key, (low, high) in ranges.items()}
    given = cell | ranges | settings
    return cilsweep.fit(pairs=filmed(ds, seed), noise=0.3, store=folder / "fits", **given)


@pytest.mark.long
@pytest.mark.parametrize("truth", [0, 0.2])
def test_forty_collisions_tell_whether_cells_repolarise(tmp_path, truth):
    ranges = {"repolarisation": (-0.1, 0.5), "drag_ecm": (0.8, 3)}
    result = fitted(tmp_path, "collisions", {"repolarisation": truth}, 0, ranges, samples=128)
    _, low, high = result["parameters"].sel(parameter="repolarisation").values
    assert high < 0.08 if truth == 0 else low > 0.08
    assert result.verdict.startswith("collisions: The fitted model is within 25%")
    _, low, high = result["parameters"].values.T
    assert ((low <= result["fitted"]) & (result["fitted"] <= high)).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", FREE)
def test_four_parameters_are_recovered(tmp_path, kind):
    ranges, start, covered, widths = FREE[kind], time.perf_counter(), [], []
    points = stats.qmc.scale(
        stats.qmc.Halton(4, seed=0).random(30), *np.array([*ranges.values()]).T
    )
    for seed, point in enumerate(points.round(3)):
        truth = dict(zip(ranges, point.tolist(), strict=True))
        result = fitted(tmp_path, kind, truth, seed, ranges).sel(parameter=[*ranges])
        _, low, high = result["parameters"].values.T
        covered.append((low <= point) & (point <= high))
        widths.append(result["relative_width"].values)
        print(seed, point, low.round(2), high.round(2), result.verdict[:60], flush=True)
    print(f"{kind}: coverage {np.mean(covered):.0%} {np.mean(covered, 0).round(2)}")
    print(f"widths {np.mean(widths, 0).round(2)}, in {time.perf_counter() - start:.0f} s")
    assert np.mean(covered) >= 0.8
    assert (np.mean(widths, 0) < 1).all()


@pytest.mark.long
def test_a_fit_does_not_depend_on_the_number_of_threads(tmp_path):
    movie = {"layout": "single", "warmup": 30, "duration": 240, "sample_interval": 10}
    tracks = filmed(cilsweep.sweep(**movie, replicates=12, store=tmp_path / "a.zarr"))
    found = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            found.append(cilsweep.fit(tracks, polarity=0, samples=128, store=tmp_path / "fits"))
    xr.testing.assert_equal(*found)


@pytest.mark.slow
@pytest.mark.parametrize("size", [{}, {"samples": 128}], ids=["full", "quick"])
def test_the_seven_parameters_of_cells_alone_are_recovered(tmp_path, size):
    """The default fit, for cells from its prior that are not very slow or very fast."""
    logs = {"drag_ecm": (0.3, 10), "k_off": (0.03, 3), "k_on_max": (0.2, 6)}
    plain = {"rest_length": (12, 30), "bias": (0, 0.3)}
    plain |= {"spread.drag_ecm": (0, 1.2), "spread.rest_length": (0, 0.2)}
    movie = {"layout": "single", "warmup": 30, "duration": 360, "sample_interval": 10}
    keys, covered, widths = [*logs, *plain], [], []
    ends = np.vstack([np.log([*logs.values()]), [*plain.values()]]).T
    points = stats.qmc.scale(stats.qmc.Halton(len(keys), seed=0).random(20), *ends)
    points[:, : len(logs)] = np.exp(points[:, : len(logs)])
    for seed, point in enumerate(points.round(3)):
        truth = dict(zip(keys, point.tolist(), strict=True))
        store = tmp_path / f"truth{seed}.zarr"
        ds = cilsweep.sweep(**truth, **movie, replicates=24, seed=100 + seed, store=store)
        tracks = filmed(ds, seed, one_field=True)  # so that they keep their common drift
        result = cilsweep.fit(tracks, noise=0.3, polarity=0, store=tmp_path / "fits", **size)
        _, low, high = result["parameters"].sel(parameter=keys).values.T
        covered.append((low <= point) & (point <= high))
        widths.append(result["relative_width"].sel(parameter=keys).values)
        print(seed, point, covered[-1].astype(int), result.verdict[:60], flush=True)
    print(f"{keys}: coverage {np.mean(covered):.0%} {np.mean(covered, 0).round(2)}")
    print(f"widths {np.mean(widths, 0).round(2)}")
    assert np.mean(covered) >= 0.8


@pytest.mark.long
def test_three_files_give_one_experiment_for_any_layout(workdir, capsys):
    sheet = {"layout": "random", "layout.overlap": True, "layout.size": 330, "replicates": 1}
    scenes = {
        "alone": {"layout": "single", "replicates": 12},
        "pairs": {"layout.spacing": 1.4, "layout.lane": False, "replicates": 6},
        "crowd": sheet,
    }
    for name, own in scenes.items():
        cilsweep.sweep(**CELL | own, duration=60, sample_interval=10, store=f"{name}.zarr")
        assert main(["export", f"{name}.zarr", f"{name}.csv"]) == 0
    held = [f"{key}={it}" for key, it in CELL.items() if key not in ("radius", "drag_ecm")]
    words = ["fit", "alone.csv", "--pairs", "pairs.csv", "--crowd", "crowd.csv", "-o", "fit", *held]
    before = set(Path().iterdir())
    assert main([*words, "dry_run=true"]) == 0
    assert "core-hours" in capsys.readouterr().out and set(Path().iterdir()) == before
    assert main([*words, "samples=100"]) == 0
    said = capsys.readouterr().out.splitlines()
    assert [it.partition(":")[0] for it in said[:3]] == ["alone", "doublets", "crowd"]
    config = yaml.safe_load(Path("fit/experiment/fitted.yaml").read_text("utf-8"))
    assert (config["radius"], config["drag_ecm"]) == pytest.approx((18.5, 1.3), rel=0.3)
    command = shlex.split(said[-1].partition(": cilsweep")[2])
    for layout in ("pair", "grid"):
        assert main([*command, f"layout={layout}", "duration=5", f"store={layout}.zarr"]) == 0
        ds = cilanalysis.open(f"{layout}.zarr")
        assert (ds["layout.lane"], ds["radius"]) == (layout == "pair", config["radius"])


def test_a_dry_run_counts_every_condition_and_the_fit_with_a_polarity(workdir):
    for seed, name in enumerate("ab"):
        own = {"layout": "single", "replicates": 6, "duration": 30, "seed": seed}
        cells = cilsweep.sweep(**own, store=f"{name}.zarr")
        assert main(["export", f"{name}.zarr", f"{name}.csv"]) == 0
    two = cilanalysis.read_tracks({"None at all": "a.csv", "drug": "b.csv"})
    one, both = (cilsweep.fit(it, dry_run=True).attrs for it in (cells, two))
    assert 1.5 * one["runs"] < both["runs"] < 2 * one["runs"]
    assert one["polarity_core_hours"] > 0
    assert "polarity_core_hours" not in cilsweep.fit(cells, dry_run=True, polarity=1).attrs
    with pytest.raises(cilanalysis.DataError, match="None at all, drug for alone, and none for"):
        cilsweep.fit(two, pairs=cells)


class NoModel:
    def within(self, scene):
        return self


def movies(*pairs):
    z, dims = np.array(pairs), ("replicate", "time", "cell")
    return xr.Dataset({"x": (dims, z.real), "y": (dims, z.imag)}, {"time": 5 * np.arange(41)})


def test_each_kind_of_pair_is_an_assay_and_starts_as_it_was_seen():
    time = np.arange(41)[:, None]
    doublet = 15 * np.exp(0.2j * time) * [-1, 1]
    bounce = (15 + 2 * np.abs(time - 20)) * [-1, 1] * np.exp(1j)
    glance = bounce + 20j * np.sin(time / 9) * np.exp(1j)
    tracks = {"pairs": movies(doublet, bounce, glance, doublet * 9)}
    problem = joint.assays_of(tracks, NoModel(), Options(0, None, 0.9, 0), 40, 100)
    assert [it.name for it in problem.assays] == ["doublets", "collisions", "collisions on lanes"]
    assert problem.notes == ["pairs: Left out 1 movies in which no pair comes within 40 µm."]
    scene = problem.assays[2].scene([0])
    (_, _, _, left, _), (apart, _, _, right, _) = scene.starts
    assert (apart, np.cos(np.radians([left, right])).tolist()) == (
        pytest.approx(38),
        pytest.approx([1, -1]),
    )
    summaries = {it.name: it.values[0] for it in problem.assays[0].observed}
    assert summaries["separation"] == pytest.approx(30)
    assert summaries["MSD of the angle at 5 min"] == pytest.approx(0.04)


def test_a_crowd_is_simulated_at_its_own_density():
    rng = np.random.default_rng(0)
    z = rng.uniform(0, 500, (1, 1, 200, 2)) @ [1, 1j] + rng.normal(0, 0.1, (1, 41, 200))
    tracks = {"crowd": movies(*z)}
    (crowd,) = joint.assays_of(tracks, NoModel(), Options(0, None, 0.9, 0), 40, 100).assays
    assert 64 / crowd.scene(64).side ** 2 == pytest.approx(200 / 500**2, rel=0.05)
    g = measures.pair_correlation(tracks["crowd"], max_distance=crowd.reach, bins=8, frames=13)
    assert [it.values[0] for it in crowd.observed if "g(r)" in it.name] == g.values.tolist()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"layout": "grid"}, "takes layout from the tracks"),
        ({"table": "a.zarr"}, "leave out the store"),
        ({"crowd": "same"}, "of the crowd, movie 1 never has 10 cells"),
        ({"contact_distance": 1}, "of the pairs, no two tracks of one movie come within 1 µm"),
        ({"crowd": "drug"}, "none for pairs, and drug for crowd"),
        ({"pairs": None}, "a fit needs tracks"),
    ],
)
def test_what_cannot_be_fitted_is_refused_before_anything_is_written(workdir, settings, message):
    pairs = movies(15 * np.exp(0.2j * np.arange(41)[:, None]) * [-1, 1])
    crowds = {"same": pairs, "drug": pairs.expand_dims(condition=["drug"])}
    settings = {key: crowds.get(it, it) for key, it in settings.items()}
    with pytest.raises((cilsweep.InputError, DataError), match=message):
        cilsweep.fit(**{"pairs": pairs} | settings)
    assert not list(workdir.iterdir())


def test_pairs_that_stall_on_lanes_are_on_lanes():
    rng, time = np.random.default_rng(0), np.arange(41)[:, None]
    stall = (15 + 2 * (20 - time).clip(0)) * [-1, 1] + 0.5j * rng.normal(size=(5, 41, 2))
    problem = joint.assays_of(
        {"pairs": movies(*stall)}, NoModel(), Options(0, None, 0.9, 0), 32, 100
    )
    assert [it.name for it in problem.assays] == ["collisions on lanes"]


def test_draws_keep_to_what_can_be_simulated_though_the_data_lie_beyond():
    class Limited:
        rounded = staticmethod(dict)

        def refusal(self, values):
            return "too stiff" * (values["a"] + values["b"] > 1.9)

    rng, prior = np.random.default_rng(0), Prior(dict.fromkeys("ab", Range(0, 1, False)), Limited())

    def density(points):
        return prior.log_density(points) - (((points - 1) / 0.02) ** 2).sum(1)

    draws = sample(density, prior, prior.sample(32, rng), 200, rng)
    assert len(draws) > 100 and prior.limit == "too stiff"
    assert draws.sum(1).max() <= 1.9 and np.median(draws.sum(1)) > 1.85


def test_a_fit_with_a_search_warns_of_the_keys_that_compensate():
    keys = ["radius", "drag_ecm", "polarity", "cohesion", "delta_myo", "repolarisation"]

    def notes(keys):
        return joint.unsure(keys, [it for it, _ in joint.schedule(240, len(keys), ["doublets"])])

    assert notes(keys)[0].startswith("Do not publish drag_ecm, polarity and cohesion as")
    assert notes(keys[:5]) == []

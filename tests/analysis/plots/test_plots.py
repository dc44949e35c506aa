import io

import numpy as np
import pytest
from matplotlib.figure import Figure

from cilanalysis import DataError, interval, measures, plots, read_tracks

OF_TRACKS = (
    plots.msd,
    plots.time_averaged_msd,
    plots.velocity_autocorrelation,
    plots.turning_angles,
    plots.trajectories,
    plots.snapshot,
    plots.directions,
)
OF_RUNS = (plots.outcomes, plots.distance_after_collision, plots.binding_sectors)
pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:.*time is below the sample interval", "ignore:With one movie of"
)


def drawn(plot, ds, *arguments, **options):
    ax = Figure().add_subplot(projection="polar" if plot is plots.directions else None)
    assert plot(ds, *arguments, ax=ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), dpi=30)
    assert ax.has_data()
    return ax


@pytest.mark.long
@pytest.mark.parametrize("plot", OF_TRACKS + OF_RUNS)
def test_every_plot_draws_an_unfinished_sweep_and_a_single_run(make, plot):
    ds = make.sweep(lane=False, types=("a", r"$\b$"))
    ds["status"][0] = 0
    for part in (ds, ds.isel(delta_myo=1, replicate=1)):
        assert drawn(plot, part).get_xlabel()


@pytest.mark.parametrize("plot", OF_TRACKS)
def test_every_track_plot_draws_real_tracks(make, plot):
    z = make.walk((2, 30, 6), seed=1)
    z[:, :9, 0] = z[:, 20:, 1] = z[:, 12:15, 2] = z[:, 1:, 3] = z[1, :, 5] = np.nan
    for tracks in (make.tracks(z), make.tracks(z[0])):
        assert drawn(plot, tracks).get_xlabel()


def test_a_curve_shows_the_measure_and_its_interval(make):
    ds = make.sweep()
    ax = drawn(plots.curve, ds, measures.drift)
    truth = interval(measures.drift, ds)
    line, _, (bars,) = ax.containers[0]
    np.testing.assert_allclose(line.get_xydata(), np.column_stack([ds.delta_myo, truth[:, 0]]))
    np.testing.assert_allclose(np.array(bars.get_segments())[..., 1], truth[:, 1:])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("delta_myo", "drift along x (µm/min)")


def test_a_heat_map_has_its_axes_the_right_way_round(make):
    ds = make.sweep({"delta_myo": [0.3, 0.4, 0.5], "layout": ["a", "$b^$"]})
    ax = drawn(plots.heat_map, ds, measures.drift, x="layout")
    np.testing.assert_allclose(ax.images[0].get_array(), measures.drift(ds))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("layout", "delta_myo")


def test_zipped_and_sampled_keys(make):
    ds = make.sweep({"case": [0, 1, 2]}).assign_coords(a=("case", [3, 1, 2]), b=("case", [4, 6, 5]))
    ax = drawn(plots.curve, ds, measures.drift)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["3, 4", "1, 6", "2, 5"]
    ds["a"].attrs = ds["b"].attrs = {"low": 1, "high": 9, "scale": "log"}
    assert drawn(plots.curve, ds, measures.drift, x="b").get_xscale() == "log"
    dots = drawn(plots.heat_map, ds, measures.drift).collections[0]
    assert dots.get_offsets().tolist() == [[3, 4], [1, 6], [2, 5]]


def test_a_curve_runs_from_left_to_right_and_sectors_are_in_degrees(make):
    ds = make.sweep({"k_off": [3.0, 1.0, 2.0]})
    line = drawn(plots.curve, ds, measures.drift).lines[0]
    np.testing.assert_allclose(line.get_xydata().T, [[1, 2, 3], measures.drift(ds)[[1, 2, 0]]])
    ax = drawn(plots.curve, ds, measures.binding_sectors)
    assert ax.get_xlabel().endswith("(°)")
    assert ax.lines[0].get_xdata().tolist() == [22.5 + 45 * n for n in range(8)]


@pytest.mark.long
def test_conditions_of_unequal_size_are_drawn_as_a_swept_key(make):
    def table(times, cells):
        ds = make.tracks(make.walk((times, cells), seed=cells) + 50 + 50j)
        names = {"cell": "track", "time": "time (min)", "x": "x (µm)", "y": "y (µm)"}
        return ds.to_dataframe().reset_index().rename(columns=names)

    with pytest.warns(UserWarning, match="movies last 11 min in control"):
        ds = read_tracks({"control": [table(12, 5)], "drug": [table(30, 4), table(20, 6)]})
    ax = drawn(plots.curve, ds, measures.speed)
    assert [each.get_text() for each in ax.get_xticklabels()] == ["control", "drug"]
    np.testing.assert_allclose(ax.lines[0].get_ydata().astype(float), measures.speed(ds))
    for plot in OF_TRACKS:
        ax = drawn(plot, ds)
        texts = ax.get_legend().get_texts() if ax.get_legend() else [ax.title]
        assert "control" in texts[0].get_text()


def test_discs_are_to_scale(make):
    ds = make.sweep({}, cells=4, lane=False)
    discs = drawn(plots.snapshot, ds, time=0).collections[0]
    assert discs.get_offsets().tolist() == [[25, 0], [85, 0], [25, 60], [85, 60]]
    assert discs.get_widths().tolist() == [50]


def test_a_plot_makes_its_own_figure_when_given_no_axes(make):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    ax = plots.curve(make.sweep(), lambda ds: ds.x.max(["time", "cell"]))
    assert pyplot.gcf() is ax.figure
    pyplot.close(ax.figure)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ds: plots.heat_map(ds, measures.speed), "needs two dimensions"),
        (lambda ds: plots.curve(ds, measures.speed, x="tension"), "choose from delta_myo"),
        (lambda ds: plots.curve(ds, measures.furth_fit), "several parts"),
        (lambda ds: plots.curve(ds), "say what to draw"),
        (lambda ds: plots.snapshot(ds.assign(status=ds.status * 0)), "no run here is done"),
    ],
)
def test_a_plot_that_cannot_be_drawn_says_why(make, call, message):
    with pytest.raises(DataError, match=message):
        call(make.sweep())

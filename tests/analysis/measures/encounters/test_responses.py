"""The response to a contact and who turned, on drawn tracks and on hard discs."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from cilanalysis import interval, measures, plots, report

TIME = np.arange(201.0)[:, None]


def meeting(after, before=(1, -1), angle=0):
    """Two cells that come within 20 µm just before 100 min, and then take other velocities."""
    z = [0, 19.99] + np.where(TIME < 100, before, after) * (TIME - 100)
    return (z + 50j) * np.exp(1j * np.radians(angle))


@pytest.mark.parametrize("angle", [0, 130])
@pytest.mark.parametrize(
    ("after", "response", "parting"),
    [((-1, 1), -2, 1), ((0, 0), -1, 0), ((1, -1), 0, -1), ((-0.5, -0.25), -1.125, 0.125)],
)
def test_drawn_tracks_give_their_response(make, after, response, parting, angle):
    ds = make.tracks(meeting(after, angle=angle), 1.0)
    found = measures.contact_response(ds, distance=20, window=10)
    assert found["meetings"] == 1
    assert found["response"] == pytest.approx(response)
    assert found["parting_speed"] == pytest.approx(parting, abs=1e-9)
    # Free, they would have gone straight on, and hard discs would have stood still.
    assert found["free_response"] == pytest.approx(0, abs=1e-9)
    assert found["blocked_speed"] == pytest.approx(0, abs=1e-6)
    assert found["rebound"] == pytest.approx(parting, abs=1e-6)


def test_the_vector_plot_has_a_turn_to_the_left_on_the_left(make):
    ds = make.tracks(meeting((1j, -1j), angle=40), 1.0)
    ax = plots.contact_response(ds, Figure().add_subplot(), distance=20, window=10)
    tips, mean = ax.lines[-1].get_xydata()[1::3], ax.collections[-1]
    np.testing.assert_allclose([*tips.ravel(), *mean.U, *mean.V], -1)
    (said,) = plots.contact_response(ds, Figure().add_subplot(), distance=5).texts
    assert said.get_text().startswith("No two cells are tracked through a contact")


def test_the_speed_away_follows_a_slow_turn(make):
    since = (TIME - 100).clip(0)
    z = meeting((0, 0)) + since**2 / 200 * [-1, 1]
    found = measures.speed_away(make.tracks(z, 1.0), distance=20, max_lag=30)
    np.testing.assert_allclose(found, (found["time"] - 0.5) / 100)


@pytest.mark.parametrize(
    ("after", "kind"),
    [
        ((-1, 1), "both_reverse"),
        ((-1, -1), "one_follows"),
        ((0, 1), "one_follows"),
        ((1 + 0.4j, -1 - 0.4j), "both_pass"),
        ((0.01, 0.02), "both_stall"),
    ],
)
def test_who_turned(make, after, kind):
    found = measures.who_turned(make.tracks(meeting(after, angle=70), 1.0), distance=20)
    assert {name: it.item() for name, it in found.items() if it} == {kind: 1}


def test_a_cell_that_is_caught_up_has_not_reversed(make):
    ds = make.tracks(meeting((-1, 1), before=(1, 0.5)), 1.0)
    assert measures.who_turned(ds, distance=20)["meetings"] == 0


def test_pairs_that_are_lost_too_soon_are_told_of(make):
    ds = make.tracks(meeting((-1, 1))[:130], 1.0)
    with pytest.warns(UserWarning, match="100% of the pairs are not tracked for so long"):
        assert measures.who_turned(ds, distance=20)["both_reverse"].isnull()


def discs(persistence, bounces):
    """Pairs on a lane that cannot pass. If they bounce, a contact sends both away."""
    rng, step = np.random.default_rng(0), 0.25
    x, velocity, kept = np.tile([0.0, 45], (400, 1)), rng.normal(size=(400, 2)), []
    memory = np.exp(-step / persistence)
    for _ in range(1601):
        kept.append(x)
        velocity = memory * velocity + np.sqrt(1 - memory**2) * rng.normal(size=x.shape)
        x = x + step * velocity
        overlap = (20 - np.diff(x)).clip(0)
        x = x + overlap * [-0.5, 0.5]
        if bounces:
            velocity = np.where(overlap > 0, np.abs(velocity) * [-1, 1], velocity)
    return np.swapaxes(kept[::4], 0, 1) + 0j


@pytest.mark.parametrize("persistence", [0.5, 5, 30, 300])
def test_the_rebound_tells_reversal_from_blocking_at_any_persistence(make, persistence):
    def rebound(bounces):
        ds = make.tracks(discs(persistence, bounces), 1.0)
        return interval(measures.contact_response, ds, distance=20.5, resamples=200)["rebound"]

    assert rebound(False).sel(statistic="low") < 0.01
    assert rebound(False).sel(statistic="estimate") < 0.02
    if persistence > 1:  # or the cell forgets that it was turned
        assert rebound(True).sel(statistic="low") > 0.05


@pytest.mark.parametrize("name", ["contact_response", "who_turned", "encounter_turning"])
def test_a_report_shows_them_by_cell_type(make, tmp_path, name):
    ds = make.tracks(meeting((-1, 1)), 1.0).assign_coords(cell_type=("cell", ["a", "b"]))
    named = [f"{name}(by=cell_type)"]
    page = report(ds, tmp_path / "a.html", contact_distance=20, measures=named).read_text("utf-8")
    assert all(f": {it}" in page for it in np.unique(ds["cell_type"]))

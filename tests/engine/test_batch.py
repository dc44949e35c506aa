import os
import re
import subprocess
import sys
import threading
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.core.codegen import get_host_cpu_features

from cilsweep.engine import Stopped, batch, packing
from cilsweep.engine.batch import simulate_runs, trace_run
from cilsweep.model.errors import InputError
from cilsweep.model.parameters import PARAMETERS
from cilsweep.model.results import RECORDED
from cilsweep.model.run import Event, Failure
from cilsweep.model.spaces import WHITE, Box, Disc, Dumbbell, Image, Mask, Periodic, Ring
from verification.cases import PAIR, RADIUS, SINGLE, Case, grey_mask, grid, two_types
from verification.collisions import audit

seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)


SPACES = [
    Box(120, 70),
    Disc(150),
    Ring(200, 60),
    Dumbbell(80, 40, 45),
    *map(grey_mask, (9.0, 30.0)),
]
PERIODIC = [Periodic(100.1, 101), Periodic(170, 400), Periodic(700, 650)]
# For each feature, its values for the two types.
FEATURES = [
    ({"bias": 0.5}, {"bias": -1.0}),
    ({"cohesion": 3.0, "repulsion": 0.3}, {"cohesion": 1.0, "repulsion": 0.1}),
    ({"repulsion": 0.1}, {}),
    ({"attraction": 1.0, "secretion": 1.0}, {"attraction": -0.5, "secretion": 20.0}),
    ({"polarity": 0.5, "repolarisation": 0.7}, {"polarity": 0.2, "polarity_coupling": -1.0}),
    ({"warmup": 0.7, "bias_angle": 50.0}, {"warmup": 0.7}),
]
CHANGES = [{"tension": 5.0, "bias": 0.3}, {"polarity": 0.4, "source_secretion": 9.0}]
LAWS = {"unbinding": "k_off*exp(F/f_bond)+if(F<drag_ecm*15,5,0)", "binding": "sqrt(F)"}


@st.composite
def runs(draw):
    """A plain run, one with some of the features, or one with all of them."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    cells = rng.integers(1, 21)
    side = RADIUS * np.sqrt(cells) * draw(st.sampled_from([1, 2.5]))
    first, other = {}, {"delta_e": 0.2, "collides": rng.random() < 0.7, "drag_ecm": 0.2}
    case = Case(rng.uniform(-side, side, (cells, 2)) / 2, draw(st.booleans()))
    share = rng.choice([0, 0.5, 1])
    for own, others in FEATURES:
        if rng.random() < share:
            first, other = first | own, other | others
    if rng.random() < share:
        case = case.placed(rng.choice([*SPACES, *PERIODIC, *PERIODIC]))
        other["delta_e"] *= not case.space.wraps
    if rng.random() < share:
        case = replace(case, spread={"drag_ecm": 0.1, "rest_length": 0.1, "secretion": 0.5})
    case = replace(case, types=rng.integers(2, size=cells), type_values=(first, other))
    case = case.but(
        n_adhesions=rng.choice([3, 8, 8, 8, 33, 64]),
        delta_minus=draw(st.sampled_from([0.0, 1.0])),
        heterotypic=draw(st.booleans()),
        coupling_interval=rng.choice([0.03, 0.1, 0.25]),
        signal_range=rng.choice([RADIUS, 100.0]),
    )
    if rng.random() < share:
        ticks = [11 * case.values["coupling_interval"], 16 * case.values["coupling_interval"]]
        case = replace(case, changes=dict(zip(ticks, CHANGES[: rng.integers(1, 3)], strict=False)))
    case = replace(case, laws={key: it for key, it in LAWS.items() if rng.random() < share})
    return replace(case, record=tuple(RECORDED)).runs(1, seed=draw(st.integers(0, 2**63 - 1)))[0]


@pytest.mark.long
@seeded
@given(st.lists(runs(), min_size=2, max_size=6))
def test_a_result_does_not_depend_on_its_batch(batch):
    # Twins share vectors with runs that have the same features, and other values of them.
    batch += [
        replace(run, parameters=run.parameters[::-1], replicate=1, factors={}) for run in batch[:2]
    ]
    together = simulate_runs(batch, 5, 1)
    assert not together["failure"].any()
    for row, run in enumerate(batch):
        cells = len(run.types)
        for name, alone in simulate_runs([run], 5, 1).items():
            own = together[name][row][tuple(slice(size) for size in alone.shape[1:])]
            np.testing.assert_array_equal(own, alone[0], name)
        assert np.isnan(together["x"][row, :, cells:]).all()
        assert (together["events"][row, cells:] == -1).all()


@pytest.mark.long
@seeded
@given(runs(), st.sampled_from([0.0, 0.5, 1000.0]), st.sampled_from([2, 7, 40, 300]))
def test_running_ahead_changes_nothing(run, window, tape):
    usual = simulate_runs([run], 10, 0.5)
    with patch.multiple(packing, WINDOW_STEPS=window, TAPE_STEPS=tape):
        np.testing.assert_equal(simulate_runs([run], 10, 0.5), usual)


@seeded
@given(runs(), st.sampled_from([0.125, 0.2, 1.0]))
def test_sampling_changes_nothing(run, interval):
    fine, coarse = (simulate_runs([run], 6, it) for it in (interval, 2))
    fine |= {name: fine[name][:, :: round(2 / interval)] for name in ("x", "y", "contacts")}
    for name in RECORDED:  # whose times differ in the last bits
        np.testing.assert_allclose(
            fine.pop(name)[:, :: round(2 / interval)], coarse.pop(name), 1e-6, 1e-6
        )
    np.testing.assert_equal(fine, coarse)
    np.testing.assert_equal(simulate_runs([replace(run, record=())], 6, 2), coarse)


@pytest.mark.long
@seeded
@given(runs())
def test_contacts_follow_the_rules_in_any_layout(run):
    wrong, misses = audit(run, trace_run(run, 4, 1, steps=True)[1])
    assert not wrong.total(), wrong
    assert np.all(abs(misses) < 1e-9)


@seeded
@given(runs(), st.integers(1, 40))
def test_a_longer_run_begins_as_the_shorter_one(run, samples):
    short, long = (simulate_runs([run], duration, 0.125) for duration in (samples / 8, 8))
    for name in ("x", "y", "contacts"):
        np.testing.assert_array_equal(short[name], long[name][:, : samples + 1])


def test_replicates_with_their_own_draws_do_not_share_constants():
    batch = replace(PAIR, spread={"drag_ecm": 0.5}).runs(3)
    np.testing.assert_array_equal(
        simulate_runs(batch, 9, 1)["x"][2], simulate_runs(batch[2:], 9, 1)["x"][0]
    )


def test_each_run_of_a_batch_has_its_own_space():
    spaces = [Box(60, 70), Disc(60), Ring(80, 35), *SPACES[-2:], *PERIODIC]
    batch = [run for space in spaces for run in grid(3).placed(space).runs(1)]
    for run, x in zip(batch, simulate_runs(batch, 9, 1)["x"], strict=True):
        np.testing.assert_array_equal(x, simulate_runs([run], 9, 1)["x"][0])


def test_sites_bind_only_on_the_white_pixels_of_a_mask():
    corner = Image("corner", 30.0, Mask.of(WHITE * np.array([[0, 0, 1], [0, 0, 0]])))
    run = Case(np.array([[70.0, 22.0]]), space=corner).but(drag_ecm=20.0).runs(1)[0]
    history = trace_run(run, 200, 1)[1]
    angle = history["angle"] + history["site"] * np.pi / 4
    sites = (history["x"] + 1j * history["y"] + RADIUS * np.exp(1j * angle))[
        history["kind"] == Event.BIND
    ]
    assert len(sites) > 50
    assert np.all((abs(sites.real - 75) < 15.001) & (abs(sites.imag - 15) < 15.001))


def test_cells_at_one_point_exert_no_force_and_sense_no_slope():
    twins = Case(np.zeros((2, 2))).but(repulsion=0.3, secretion=5.0, attraction=1.0, bias=0.25)
    np.testing.assert_array_equal(batch.first_tick(*twins.runs(1)), [[0, 0], [0.25, 0.25]])


def test_seed_replicate_and_cell_each_change_the_stream():
    apart = replace(PAIR, lane=False).but(collides=False)
    x = np.concatenate([apart.simulate(3, 10, seed=seed)["x"] for seed in range(3)])
    assert len(np.unique((x[:, -1] - x[:, 0]).round(3))) == 18


def test_a_lane_keeps_y():
    results = PAIR.simulate(4, 50)
    assert np.ptp(results["x"], axis=1).all()
    assert not results["y"].any()


def test_cells_that_start_in_touch_collide_at_once():
    row = Case(np.array([[0, 0], [2, 0], [3, 0], [9, 0]]) * RADIUS)
    results = row.simulate(1, 1)
    np.testing.assert_array_equal(results["first_contact_time"][0], [0, 0, 0, np.nan])
    np.testing.assert_array_equal(results["first_contact_x"][0], [0, 50, 75, np.nan])
    assert results["first_contact_partner"][0].tolist() == [1, 0, 1, -1]
    assert results["contacts"][0, 0].tolist() == [1, 2, 1, 0]


def test_cells_that_do_not_collide_move_as_if_alone():
    alone = SINGLE.but(delta_minus=1.0)
    alone = replace(alone, positions=grid(3).positions[:1]).simulate(2, 100)
    ghosts = grid(3).but(collides=False).simulate(2, 100)
    np.testing.assert_array_equal(ghosts["x"][..., :1], alone["x"])
    assert not ghosts["collisions"].any()
    assert not ghosts["contacts"].any()


def test_without_heterotypic_contact_types_pass_through():
    run = two_types(4, mixed=True).but(heterotypic=False).runs(1)[0]
    history = trace_run(run, 200, 1)[1]
    hits = history["kind"] == Event.COLLISION
    assert hits.any()
    assert (run.types[history["cell"][hits]] == run.types[history["partner"][hits]]).all()


def test_without_recollides_a_cell_collides_once():
    assert PAIR.but(recollides=False).simulate(32, 300)["collisions"].max() == 1
    assert grid(4).but(recollides=False).simulate(2, 300)["collisions"].max() == 1


def test_the_history_adds_up_to_the_results():
    run = grid(2, spacing=2.05).but(n_adhesions=64).runs(1)[0]
    results, history = trace_run(run, 30, 1)
    np.testing.assert_equal(results, simulate_runs([run], 30, 1))
    assert (np.diff(history["time"]) >= 0).all()
    for k in range(4):
        own = {name: values[history["cell"] == k] for name, values in history.items()}
        flips = own["site"] >= 0
        assert own["kind"][0] == Event.START
        assert flips.sum() == results["events"][0, k]
        assert (own["partner"] >= 0).sum() == results["collisions"][0, k]
        changed = own["bound"][1:] != own["bound"][:-1]
        np.testing.assert_array_equal(changed, own["site"][1:, None] == np.arange(64))
        np.testing.assert_array_equal(own["moving"], own["kind"] == Event.UNBIND)
        share = np.diff(own["time"], append=30) @ own["bound"].mean(axis=1) / 30
        assert share == pytest.approx(results["bound_share"][0, k])


def test_sectors_count_anticlockwise_from_the_contact():
    run = Case(np.array([[0, 0], [20.0, 30.0]])).but(drag_ecm=1e9).runs(1)[0]
    results, history = trace_run(run, 100, 1)
    for cell, direction in enumerate([np.arctan2(30, 20), np.arctan2(-30, -20)]):
        binds = (history["cell"] == cell) & (history["kind"] == Event.BIND)
        turns = (history["angle"][binds] - direction) / (2 * np.pi) + history["site"][binds] / 8
        expected = np.bincount(np.floor(turns * 8).astype(int) % 8)
        np.testing.assert_array_equal(results["bind_sectors"][0, cell], expected)


def test_a_history_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(batch, "MOST_HISTORY_ROWS", 100)
    with pytest.raises(InputError, match="shorten duration"):
        trace_run(SINGLE.runs(1)[0], 100, 1)


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        (PAIR.but(f_bond=1e-3), Failure.RATE_OVERFLOW),
        (PAIR.but(tension=1e300), Failure.RATE_OVERFLOW),
        (PAIR.but(k_on_max=1e300), Failure.RATE_OVERFLOW),
        (PAIR.but(drag_cell=1e-9), Failure.TOO_STIFF),
        (PAIR.but(drag_ecm=1e-9), Failure.TOO_STIFF),
        (PAIR.but(drag_rot=1e-300), Failure.TOO_STIFF),
        (PAIR.but(k_off=1e9, k_on_rest=1e9, k_on_max=1e9), Failure.TOO_MANY_EVENTS),
        (grid(2, spacing=1).but(repulsion=1e308, drag_ecm=1e308), Failure.TOO_STIFF),
        (replace(PAIR, positions=PAIR.positions + 1e12), Failure.OUT_OF_RANGE),
        (grid(12, spacing=0.05), Failure.TOO_CROWDED),
    ],
)
def test_an_extreme_run_fails_with_its_reason_and_spares_the_others(case, reason):
    good = PAIR.runs(1)[0]
    results = simulate_runs([good, case.runs(1)[0], good], 20, 1)
    assert results["failure"].tolist() == [0, reason, 0]
    assert np.isnan(results["x"][1]).all()
    assert (results["events"][1] == -1).all()
    np.testing.assert_array_equal(results["x"][2, :, :2], PAIR.simulate(1, 20)["x"][0])


_UNBOUNDED = [key for key, p in PARAMETERS.items() if p.kind is float and p.high == np.inf]


@settings(seeded, max_examples=150)
@given(
    st.dictionaries(
        st.sampled_from(_UNBOUNDED), st.integers(-320, 308).map(lambda e: 10.0**e), max_size=3
    )
)
def test_no_value_gives_nan_marked_as_done(values):
    results = simulate_runs(PAIR.but(**values).runs(1), 0.2, 0.1)
    finite = [np.isfinite(results[name]).all() for name in ("x", "y", "bound_share")]
    assert finite == [results["failure"][0] == 0] * 3


def test_a_cell_in_which_nothing_flips_stays_put():
    results = SINGLE.but(k_off=0.0, k_on_rest=0.0, k_on_max=0.0).simulate(16, 100)
    assert not results["events"].any()
    assert (results["x"] == RADIUS).all()


def test_a_bound_that_is_too_low_is_caught(monkeypatch):
    honest = packing.constants
    monkeypatch.setattr(
        packing, "constants", lambda p: honest(p) | {"unbinding_margin": 0 * p["k_off"]}
    )
    assert simulate_runs(SINGLE.runs(1), 100, 1)["failure"][0] == Failure.BOUND_EXCEEDED


def test_the_stop_flag_ends_a_run_that_would_take_hours():
    stop = np.zeros(1, np.uint8)
    threading.Timer(0.1, stop.fill, [1]).start()
    with pytest.raises(Stopped):
        simulate_runs(grid(6).runs(1), 1e8, 1e7, stop=stop)


@pytest.mark.long
def test_vectors_of_another_width_give_the_same_bits(tmp_path):
    """A processor without AVX-512 steps 16 cells at once, and one with it 32."""
    script = (
        "import cilsweep, hashlib; from cilsweep.engine.simd import WIDTH;"
        "cell = dict(repulsion=0.4, polarity=0.3, secretion=2, attraction=1);"
        "ds = cilsweep.simulate(layout='random', space='periodic', duration=60, **cell);"
        "print(WIDTH, hashlib.sha256(ds.x.values.tobytes()).hexdigest())"
    )
    features = get_host_cpu_features()
    if "+avx512f" not in features:
        pytest.skip("this processor has one width")
    narrow = re.sub(r"\+(?=avx512|avx10|evex)", "-", features)
    found = [
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | own).split()
        for own in ({}, {"NUMBA_CPU_FEATURES": narrow, "NUMBA_CACHE_DIR": str(tmp_path)})
    ]
    assert [it[0] for it in found] == [b"32", b"16"] and found[0][1] == found[1][1]


@pytest.mark.long
def test_fetching_ahead_changes_nothing():
    runs = grid(6).runs(3)
    with patch.object(packing, "_CACHED_TAPES", 0):
        fetched = simulate_runs(runs, 20, 1)
    np.testing.assert_equal(fetched, simulate_runs(runs, 20, 1))

"""Each check at a small size, and the proof that it rejects a wrong model."""

import random
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from cilsweep.engine import laws, packing, reference
from cilsweep.engine.batch import trace_run
from cilsweep.model import spread as drawing
from cilsweep.model.spaces import Box, Disc, Dumbbell, Mask, Open, Periodic
from verification import __main__ as command
from verification import (
    agreement,
    assays,
    behaviour,
    bias,
    bounds,
    collisions,
    convergence,
    coupling,
    features,
    invariance,
    memory,
    rescaling,
    spread,
    tables,
)
from verification.cases import SINGLE, grid


def failed(findings):
    return [finding for finding in findings if not finding.passed]


def miswire(monkeypatch, **changes):
    """Give the compiled engine a wrong model, by changing its constants."""
    honest = packing.constants

    def wrong(*arguments):
        constants = honest(*arguments)
        return constants | {name: change(constants) for name, change in changes.items()}

    monkeypatch.setattr(packing, "constants", wrong)


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in command.CHECKS if name != "agreement"])
def test_the_engine_passes(name, tmp_path, capsys):
    page = tmp_path / "page.html"
    status = command.main([str(page), "--size", "0.04", "--only", name])
    assert status == 0, capsys.readouterr().out
    assert page.read_text(encoding="utf-8").count("data:image/png") == 1


@pytest.mark.slow
def test_the_engine_passes_at_full_size(tmp_path):
    assert command.main([str(tmp_path / "page.html")]) == 0


@pytest.mark.long
def test_a_failure_shows_on_the_page_and_in_the_exit_status(tmp_path, monkeypatch):
    miswire(monkeypatch, body_mobility=lambda c: c["body_mobility"] * 1.01)
    page = tmp_path / "page.html"
    assert command.main([str(page), "--size", "0.04", "--only", "convergence"]) == 1
    assert "FAILED<td>order of the centre" in page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("free", {"k_on_rise": lambda c: c["k_on_rise"] * 0.7}),
        ("pair", {"near_tension": lambda c: c["tension"] * 2.2}),
        ("three cells", {"away_k_off": lambda c: c["k_off"]}),
    ],
)
@pytest.mark.long
def test_the_reference_agrees_with_the_engine_and_not_with_a_wrong_one(name, wrong, monkeypatch):
    case = agreement.CASES[name]
    theirs = agreement.by_reference(case, 40)
    assert not failed(agreement.compare(name, case, theirs))
    miswire(monkeypatch, **wrong)
    assert failed(agreement.compare(name, case, theirs))


def test_closed_forms_hold_and_reject_a_rate_that_is_a_tenth_off():
    assert not failed(agreement.closed_forms(agreement.CONSTANT, 0.6, 1.2, 0.2))
    wrong = failed(agreement.closed_forms(agreement.CONSTANT.but(k_off=1.32), 0.6, 1.2, 0.2))
    assert {"waits to unbind", "bound share over 100 min"} <= {f.name.split(": ")[1] for f in wrong}


def test_the_tables_reject_a_drag_that_is_one_percent_off():
    assert failed(tables.singles(0.04, drag_ecm=0.808))


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("free", {"f_bond": 5.0}),
        ("gradient", {"delta_e": 0.25}),
        ("contact", {"delta_plus": 0.5}),
        ("contact", {"delta_myo": 0.2}),
    ],
)
def test_rescaling_rejects_wrong_rates(name, wrong):
    case = rescaling.CASES[name]
    assert failed(rescaling.examine(name, rescaling.replay(case.but(**wrong), 20_000, case))[0])


@pytest.mark.long
def test_convergence_rejects_a_wrong_flow():
    assert len(convergence.check(0.02, judge=convergence.SLOW.but(drag_cell=0.81)).failures) == 3


def test_the_bias_check_rejects_steps_that_are_too_long():
    case = replace(SINGLE.but(drag_cell=0.08), tolerance=1.0)
    assert failed(row[0] for row in bias.examine("coarse", case, 0.5))


@pytest.mark.long
@pytest.mark.parametrize("corner", ["k_on_max × 10", "tension × 10"])
def test_a_node_that_stays_near_the_centre_does_not_speed_the_body_up(corner):
    case = bias.CASES["free"].but(**bias.CORNERS[corner])
    # The midpoint's direction alone gives 0.75%. In a short path, one pass through the centre
    # can give 0.2%.
    assert abs(bias.path_bias(corner, case, 5)[1]) < 0.001


def test_the_path_length_rejects_a_body_that_is_one_percent_too_fast(monkeypatch):
    miswire(monkeypatch, body_mobility=lambda c: c["body_mobility"] * 1.01)
    assert not bias.path_bias("fast", SINGLE, 0.04)[0].passed


def test_brute_force_finds_missed_and_spurious_collisions():
    run, ghosts = grid(3).runs(1)[0], grid(3).but(collides=False).runs(1)[0]
    assert collisions.audit(run, trace_run(ghosts, 60, 1, steps=True)[1])[0]["missed"]
    assert collisions.audit(ghosts, trace_run(run, 60, 1, steps=True)[1])[0]["spurious"]
    larger = grid(3).but(radius=25.001).runs(1)[0]
    assert np.all(abs(collisions.audit(run, trace_run(larger, 60, 1, steps=True)[1])[1]) > 1e-9)


def test_invariance_rejects_a_change_of_units_that_forgets_a_length():
    case = invariance.in_other_units(invariance.BASE, 1.1, 1, 1).but(rest_length=28.75)
    ours, theirs = invariance.sample(case, 160, 1, 1.1), invariance.sample(invariance.BASE, 160, 0)
    assert failed(invariance.alike("units", ours, theirs))


def turned_over(image):
    return replace(image, contents=Mask.of(image.contents.levels[::-1]))


def types_with(case, **values):
    return replace(case, type_values=[own | values for own in case.type_values])


WRONG_FEATURES = {
    "bias": lambda case: case.but(bias=-0.6),
    "box": lambda case: replace(case, space=Box(90, 65)),
    "disc": lambda case: replace(case, space=Box(70, 70)),
    "ring": lambda case: replace(case, space=Disc(140)),
    "dumbbell": lambda case: replace(case, space=Dumbbell(55, 20, 55)),
    "grey mask": lambda case: replace(case, space=turned_over(case.space)),
    "lane on a disc": lambda case: replace(case, lane=False),
    "spread": lambda case: replace(case, spread={**case.spread, "drag_ecm": 0.2}),
    "forces": lambda case: case.but(cohesion=3.8),
    "forces on a ring": lambda case: replace(case, space=Periodic(380, 25)),
    "forces in a gradient": lambda case: case.but(coupling_interval=0.125),
    "attraction": lambda case: case.but(attraction=0.0),
    "flight": lambda case: case.but(attraction=1.0),
    "unequal types": lambda case: types_with(case, cohesion=4.0),
    "types that pass through": lambda case: case.but(heterotypic=True),
    "slanted bias": lambda case: case.but(bias_angle=130.0),
    "polarity": lambda case: case.but(polarity=0.4),
    "source": lambda case: case.but(source_y=-300.0),
    "changes": lambda case: replace(case, changes={t + 0.25: it for t, it in case.changes.items()}),
    "changes with ticks": lambda case: replace(
        case, changes={t: it | {"cohesion": 4.0} for t, it in case.changes.items()}
    ),
    "laws": lambda case: replace(case, laws=case.laws | {"binding": "4+3*cos(F)"}),
    "a jump at the tension": lambda case: replace(case, laws={"unbinding": "if(F<tension,4,12)"}),
}


@pytest.mark.long
@pytest.mark.parametrize("name", WRONG_FEATURES)
def test_replaying_rejects_a_wrong_feature(name):
    case = features.CASES[name]
    events = 24_000 if name in ("disc", "dumbbell") else 6000  # few sites reach where they differ
    assert failed(features.examine(name, WRONG_FEATURES[name](case), events, judge=case))


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("mask, bias and spread", lambda case: replace(case, space=Open())),
        ("junctions across an edge", lambda case: case.but(cohesion=0.0)),
        ("chase and flight", lambda case: types_with(case, attraction=-1.0)),
    ],
)
def test_the_reference_agrees_in_the_assays_and_not_with_a_wrong_engine(name, wrong):
    case = agreement.ASSAYS[name]
    theirs = agreement.by_reference(case, 12)
    assert not failed(agreement.compare(name, case, theirs))
    assert failed(agreement.compare(name, wrong(case), theirs))


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "wrong"),
    [("stripe", "layout.lane=true"), ("junction", "drag_ecm=0.9"), ("chase", "signal_range=130")],
)
def test_the_assays_reject_a_wrong_value(name, wrong):
    assert failed(row[0] for row in assays.compare(name, 0.04, wrong))


@pytest.mark.parametrize("corner", ["bias 1", "pushed up a gradient", "pushed over a fine mask"])
def test_the_corners_catch_a_bound_on_binding_that_is_too_low(corner, monkeypatch):
    miswire(monkeypatch, binding_margin=lambda c: -10 * c["binding_margin"])
    assert not bounds.examine(corner, bounds.CORNERS[corner], 400)[0].passed


def test_brute_force_finds_collisions_that_are_missed_across_an_edge():
    case = collisions.CASES["periodic sheet"]
    history = trace_run(replace(case, space=Open()).runs(1)[0], 20, 1, steps=True)[1]
    assert collisions.audit(case.runs(1)[0], history)[0]["missed"]


def test_brute_force_finds_junctions_that_do_not_turn_and_ticks_that_are_missed():
    case = grid(3, spacing=1.2).but(cohesion=0.1, repulsion=0.01)
    for wrong, kind in (
        (case.but(cohesion=0.0), "wrong near sites"),
        (case.but(coupling_interval=0.5), "missed ticks"),
    ):
        history = trace_run(wrong.runs(1)[0], 10, 1, steps=True)[1]
        assert collisions.audit(case.runs(1)[0], history)[0][kind]


def test_a_shift_rejects_a_period_that_is_slightly_off():
    off = Periodic(*(invariance.PERIODS + 0.01))
    assert not invariance.same_paths(replace(invariance.SHEET, space=off), 4).passed
    assert failed(invariance.same_measures(replace(invariance.COUPLED, space=Open()), 12))


def test_the_tick_check_rejects_a_wrong_period_and_a_wrong_cut_off(monkeypatch):
    case = coupling.CROWDS["periodic stripe"]
    (run,), (unjoined,) = case.runs(1), replace(case, space=Periodic(110, 4001)).runs(1)
    assert len(failed(coupling.compare("edge", unjoined, run))) == 2
    monkeypatch.setattr(reference, "SIGNAL_REACH", 8.01)
    assert [finding.name for finding in failed(coupling.compare("far", run))] == ["far: slope"]


@pytest.mark.parametrize(
    ("trait", "wrong", "shown_by"),
    [("cohesion", lambda a: a * 1.001, "overlap"), ("mobility", lambda m: m**1.001, "centre")],
)
def test_a_settling_pair_rejects_wrong_forces(trait, wrong, shown_by, monkeypatch):
    honest = packing.traits
    monkeypatch.setattr(packing, "traits", lambda p: honest(p) | {trait: wrong(honest(p)[trait])})
    findings = failed(coupling.settle("pair", coupling.PAIRS["unequal cells"])[0])
    assert [finding.name for finding in findings] == [f"pair: {shown_by}"]


def test_the_moments_reject_a_factor_that_takes_the_variation_for_sigma(monkeypatch):
    monkeypatch.setattr(drawing, "factor", lambda c, z: np.exp(c * z - c * c / 2))
    assert "spread 1: variance" in [finding.name for finding in failed(spread.moments(1.0, 400))]


def test_the_moments_reject_draws_that_are_clipped_too_soon(monkeypatch):
    monkeypatch.setattr(drawing, "FARTHEST", 2.0)
    assert failed(spread.moments(0.4, 400))


def test_the_draws_check_rejects_one_stream_for_all_parameters(monkeypatch):
    def nameless(label):
        return random.Random(label.split(maxsplit=2)[2])

    monkeypatch.setattr(drawing, "random", SimpleNamespace(Random=nameless))
    assert [f.name for f in failed(spread.dependence(40))] == ["correlation between parameters"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("steering", lambda case: case.but(repolarisation=-1.0)),
        ("steering on a lane", lambda case: case.but(polarity_coupling=2.0)),
        ("warm-up", lambda case: case.but(warmup=0.0)),
        ("a source and a drug", lambda case: replace(case, changes={0.5: case.changes[0.5]})),
        ("laws", lambda case: replace(case, laws={"unbinding": case.laws["unbinding"]})),
    ],
)
def test_the_reference_agrees_in_behaviour_and_not_with_a_wrong_engine(name, wrong):
    case = agreement.BEHAVIOUR[name]
    theirs = agreement.by_reference(case, 12)
    assert not failed(agreement.compare(name, case, theirs))
    assert failed(agreement.compare(name, wrong(case), theirs))


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "wrong"), [("head-on", "repolarisation=0.05"), ("drug", "changes.drug.at=120")]
)
def test_the_values_of_behaviour_reject_a_wrong_one(name, wrong):
    assert failed(row[0] for row in behaviour.compare(name, 0.04, wrong))


@pytest.mark.parametrize("lane", [False, True])
def test_the_decay_rejects_a_memory_that_is_a_fifth_off(lane):
    assert failed(memory.decay("free", replace(memory.FREE, lane=lane), 5, 4000))


def test_the_turning_rejects_a_sum_over_the_neighbours():
    assert memory.turning("mean", memory.held(4)).passed
    assert not memory.turning("sum", memory.held(4, coupling=4 * 0.5)).passed


def test_sameness_rejects_a_law_and_a_change_that_are_a_little_off():
    laws = memory.PAPERS_LAWS | {"binding": "1.02*(" + memory.PAPERS_LAWS["binding"] + ")"}
    for wrong in ({"laws": laws}, {"changes": {10.0: {"tension": 9.0}}}):
        assert failed(memory.unchanged("off", replace(memory.CROWD, **wrong), 400))


def test_the_first_step_rejects_a_cold_start():
    assert not memory.first_step(memory.WARM.but(warmup=0.0), 200).passed


def test_narrow_peaks_catch_a_bound_that_looks_only_at_the_present_force(monkeypatch):
    monkeypatch.setattr(laws, "_REACHES", [0] * len(laws._REACHES))
    monkeypatch.setattr(laws, "_table", laws._table.__wrapped__)
    assert not bounds.examine("peaks", bounds.CORNERS["narrow peaks"], 400)[0].passed

"""Each check at a small size, and the proof that it rejects a wrong model."""

from dataclasses import replace

import numpy as np
import pytest

from cilsweep.engine import packing
from cilsweep.engine.batch import trace_run
from verification import __main__ as command
from verification import agreement, bias, collisions, convergence, invariance, rescaling, tables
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
        ("pair", {"near_tension": lambda c: c["tension"] * 0.4}),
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
    assert failed(rescaling.examine(name, case.but(**wrong), 20_000, judge=case)[0])


@pytest.mark.long
def test_convergence_rejects_a_wrong_flow():
    assert len(convergence.check(0.02, judge=convergence.SLOW.but(drag_cell=0.81)).failures) == 3


def test_the_bias_check_rejects_steps_that_are_too_long():
    case = replace(SINGLE.but(drag_cell=0.08), tolerance=1.0)
    assert failed(row[0] for row in bias.examine("coarse", case, 0.5))


@pytest.mark.parametrize("corner", ["k_on_max × 10", "tension × 10"])
def test_a_node_that_stays_near_the_centre_does_not_speed_the_body_up(corner):
    case = bias.CASES["free"].but(**bias.CORNERS[corner])
    assert abs(bias.path_bias(corner, case, 0.3)[1]) < 0.001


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

"""A dry run goes by this machine's speed. benchmarks/dry_run.py compares it with real sweeps."""

import pytest

import cilsweep
from cilsweep.engine import batch
from cilsweep.runner import timing


@pytest.mark.parametrize("settings", [{}, {"layout": "grid", "duration": 12_000}])
def test_the_estimate_follows_the_clock(settings, workdir, monkeypatch):
    """The engine runs, but against a clock on which a minute of a cell takes a set time."""
    real, clock = batch.simulate_runs, [0.0]

    def simulate_runs(runs, duration, interval):
        clock[0] += 1e-4 * duration * sum(len(run.types) for run in runs)
        return real(runs, duration, interval)

    monkeypatch.setattr(batch, "simulate_runs", simulate_runs)
    monkeypatch.setattr(timing.time, "thread_time", lambda: clock[0])
    told = cilsweep.sweep(replicates=1000, dry_run=True, **settings)
    minutes = 1000 * (36 * 12_000 if settings else 2 * 1200)
    assert 3600 * told["core_hours"] == pytest.approx(1e-4 * minutes, rel=0.05)
    assert clock[0] < 10 * timing.ENOUGH


def test_short_runs_share_the_cost_of_a_call_as_they_do_in_a_task(workdir, monkeypatch):
    real, clock = batch.simulate_runs, [0.0]

    def simulate_runs(runs, duration, interval):
        clock[0] += 0.01 + 1e-5 * duration * len(runs)
        return real(runs, duration, interval)

    monkeypatch.setattr(batch, "simulate_runs", simulate_runs)
    monkeypatch.setattr(timing.time, "thread_time", lambda: clock[0])
    axes = {"delta_myo": "range(0,1,0.005)", "delta_plus": "range(0,1,0.01)"}
    told = cilsweep.sweep(axes, replicates=4, duration=10, cluster={"workers": 2}, dry_run=True)
    assert 3600 * told["core_hours"] == pytest.approx(1e-4 * 80_000, rel=0.15)

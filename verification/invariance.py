"""What must not matter does not.

With no gradient, a crowd of two types is moved, turned, relabelled, and restated in other units.
No measure's mean or distribution may change. `sample_interval` may not change a single bit.
A periodic crowd is shifted across the edges. Each run must stay the same for 10 min. Later, and
with forces and a signal, rounding grows into other paths, so there the measures are compared.
"""

from dataclasses import replace

import numpy as np
from scipy import stats

from cilsweep.model.spaces import Periodic
from verification.cases import Array, Case, grid, measures, two_types
from verification.findings import Finding, Outcome, from_p_value, same_means

DURATION = 60
BASE = replace(
    two_types(3, mixed=False, spacing=2.1).but(delta_e=0.0),
    type_values=({}, {"tension": 7.0, "delta_minus": 0.5}),
)
PERIODS = np.array([270.0, 230.0])
SHEET = grid(4, spacing=2.1).placed(Periodic(*PERIODS))
COUPLED = SHEET.but(cohesion=1.0, repulsion=0.2, secretion=5.0, attraction=1.0, signal_range=25.0)
BRIEFLY = 10  # min; in a crowd, a last bit takes longer to grow into another event
ROUNDING = 0.01  # µm; ten times what single precision keeps of the shifted positions


def _turned(case: Case, angle: float) -> Case:
    cos, sin = np.cos(angle), np.sin(angle)
    return replace(case, positions=case.positions @ [[cos, sin], [-sin, cos]])


def _relabelled(case: Case) -> Case:
    assert case.types is not None
    order = np.random.default_rng(0).permutation(len(case.types))
    return replace(case, positions=case.positions[order], types=case.types[order])


def in_other_units(case: Case, length: float, time: float, force: float) -> Case:
    """The same case, with every length, time and force multiplied by these."""
    factors = {
        **dict.fromkeys(("radius", "rest_length", "critical_length", "ramp_length"), length),
        **dict.fromkeys(("tension", "stiffness", "f_bond", "f_half"), force),
        **dict.fromkeys(("k_off", "k_on_rest", "k_on_max"), 1 / time),
        **dict.fromkeys(("drag_cell", "drag_ecm"), force * time / length),
        "drag_rot": force * time * length,
    }
    values, *own = (
        {key: value * factors[key] if key in factors else value for key, value in given.items()}
        for given in (case.values, *case.type_values)
    )
    return replace(case, positions=case.positions * length, values=values, type_values=own)


def sample(
    case: Case, count: int, seed: int, length: float = 1, time: float = 1
) -> dict[str, Array]:
    results = case.simulate(count, DURATION * time, time, seed)
    return measures(results | {name: results[name].astype(float) / length for name in "xy"})


def alike(name: str, ours: dict[str, Array], theirs: dict[str, Array]) -> list[Finding]:
    shapes = [
        from_p_value(f"{name}: distribution of {key}", stats.ks_2samp(ours[key], theirs[key]))
        for key in ("step length", "final MSD", "contacts")
    ]
    return same_means(name, ours, theirs) + shapes


def shifted(case: Case) -> Case:
    """Moved as a whole, and each cell by some periods of its own."""
    laps = np.random.default_rng(0).integers(-20, 20, case.positions.shape)
    return replace(case, positions=case.positions + PERIODS * (laps + np.array([0.43, 0.58])))


def same_paths(case: Case, count: int) -> Finding:
    ours, theirs = (version.simulate(count, BRIEFLY) for version in (shifted(case), case))
    gap = max(np.ptp(ours[axis].astype(float) - theirs[axis], axis=1).max() for axis in "xy")
    same = all(np.array_equal(ours[name], theirs[name]) for name in ("events", "collisions"))
    detail = f"{count} runs within {gap:.1g} µm, with {'the same' if same else 'other'} events"
    return Finding("periodic and shifted", same and gap < ROUNDING, detail)


def same_measures(case: Case, count: int) -> list[Finding]:
    moved = shifted(case)
    results = moved.simulate(count, DURATION, seed=1)
    for axis, shift in zip("xy", (moved.positions - case.positions).T, strict=True):
        results[axis] = results[axis] - shift
    return alike("periodic, coupled and shifted", measures(results), sample(case, count, 0))


def check(size: float) -> Outcome:
    count = int(4000 * size)
    base = sample(BASE, count, 0)
    changed = {
        "moved by 10⁵ µm": sample(replace(BASE, positions=BASE.positions + [1e5, -1e5]), count, 1),  # noqa: RUF005
        "turned": sample(_turned(BASE, 0.65), count, 2),
        "relabelled": sample(_relabelled(BASE), count, 3),
        "in nm, s and pN": sample(in_other_units(BASE, 1e3, 60, 1e3), count, 4, 1e3, 60),
        "in m, h and N": sample(in_other_units(BASE, 1e-6, 1 / 60, 1e-9), count, 5, 1e-6, 1 / 60),
    }
    findings = [finding for name, ours in changed.items() for finding in alike(name, ours, base)]
    findings += [same_paths(SHEET, count // 20), *same_measures(COUPLED, count // 4)]

    coarse, fine = (BASE.simulate(16, DURATION, interval) for interval in (5, 0.125))
    fine |= {name: fine[name][:, ::40] for name in ("x", "y", "contacts")}
    differ = [name for name in coarse if not np.array_equal(coarse[name], fine[name], True)]
    detail = f"differences in {', '.join(differ)}" if differ else "equal bit for bit"
    return Outcome([*findings, Finding("sampled every 5 and 0.125 min", not differ, detail)])

"""The engine agrees with a separate implementation of the model, over the paper's experiments.

Its values are for 1,200 min at the defaults, from 4,000 single cells, 2,000 pairs and 150 crowds.
Where it states no error, ours at its sample size stands in. Half its last digit is allowed for.
"""

from collections.abc import Callable, Iterator
from decimal import Decimal

import numpy as np
from scipy.optimize import curve_fit

from cilsweep.engine.batch import Arrays
from verification.cases import PAIR, SINGLE, Array, Case, grid, two_types
from verification.findings import Finding, Outcome, agrees

DURATION = 1200
Measure = Callable[[Array], float]  # of the runs with these indices

# Each entry is "value" or "value±error"; "-" is not stated.
SINGLES = """
    events/min  bound_share   step_length MSD/lag_1   MSD/lag_10 MSD/lag_60 final_x exponent
    34.17±0.01  0.2389±0.0001 1.826±0.001 5.096±0.004 6.99±0.01  8.04±0.03  0.00±0  1.01
    38.27±0.03  0.2748±0.0003 1.870±0.001 5.248±0.004 6.72±0.01  7.91±0.03  121±1   1.37
"""
PAIRS = """
    collide collisions apart     both_right final_distance least_distance bindings_away swapped
    0.89    27.3±0.5   0.29±0.01 0.24       93±2           -              0.503         0.27
    0.89    40.7±0.8   0.56±0.01 0.22       123±1          43.5±0.1       0.504         -
    0.89    41.2±0.8   0.56±0.01 0.22       123±1          45.9±0.1       0.517         -
    0.89    42.4±0.8   0.56±0.01 0.21       123±1          47.1±0.1       0.529         -
    0.90    41.5±0.8   0.52±0.01 0.36       130±2          45.9±0.1       0.516         -
    0.91    53.6±1.0   0.13±0.01 0.87       111±1          45.7±0.1       0.511         -
    0.96    80.2±1.2   0.02      0.98       87±1           45.5±0.1       0.503         -
"""
VELOCITIES = """
    away_0-10_min away_10-60_min away_60-300_min
    0.122±0.004   0.051±0.002    0.023±0.001
    -0.009±0.008  -              -
"""
CROWDS = """
    collisions exponent exponent_other final_x final_x_other final_MSD final_MSD_other
    0±0        0.99     -              0.00±0  -             9.8±0.2   -
    3520±30    1.17     -              0.00±0  -             8.2±0.2   -
    0±0        1.33     -              95±1    -             16.5±0.2  -
    4780±40    1.49     -              87±1    -             13.3±0.2  -
    4070±40    1.41     1.20           69±1    23±1          11.3±0.2  8.5±0.2
    1320±20    1.41     1.06           93±1    -1±1          14.0±0.2  8.1±0.2
    5090±40    1.45     1.25           63±1    50±1          10.9±0.2  9.6±0.2
    2540±20    1.47     1.08           103±1   0±1           18.1±0.2  8.6±0.2
"""

_SHARES = ("collide", "apart", "both_right", "swapped")
_SINGLE_CASES = {f"single, δ_E = {e}": SINGLE.but(delta_e=e) for e in (0, 0.05)}
_PAIR_CASES = {
    **{
        f"pair, {name}": PAIR.but(delta_myo=myo, delta_plus=plus)
        for name, myo, plus in (
            ("δ = 0", 0, 0),
            ("S1", 0.3, 0.1),
            ("S2", 0.4, 0.2),
            ("S3", 0.5, 0.3),
        )
    },
    **{f"pair, δ_E = {e}": PAIR.but(delta_e=e) for e in (0.01, 0.05, 0.1)},
}
_VELOCITY_CASES = {"pair, S2": PAIR, "pair, one collision": PAIR.but(recollides=False)}
_CROWD_CASES = {
    **{
        f"grid, δ_E = {e}, collides {on}": grid(6).but(delta_e=e, collides=on)
        for e in (0, 0.05)
        for on in (False, True)
    },
    **{
        f"{name}, heterotypic {on}": two_types(6, mixed=name == "mixed").but(heterotypic=on)
        for name in ("mixed", "separated")
        for on in (True, False)
    },
}


def _mean(values: Array) -> Measure:
    return lambda runs: float(np.nanmean(values[runs]))


def _ratio(top: Array, bottom: Array) -> Measure:
    return lambda runs: float(top[runs].sum() / bottom[runs].sum())


def _exponent(squares: Array) -> Measure:
    def fitted(runs: Array) -> float:
        msd, time = squares[runs].mean(axis=0), np.linspace(0, 1, squares.shape[1])
        return float(curve_fit(lambda t, a, b: a * t**b, time[1:], msd[1:], [msd[-1], 1])[0][1])

    return fitted


def _cell_measures(case: Case, results: Arrays) -> dict[str, Measure]:
    place = results["x"].astype(float) + 1j * results["y"]
    found = {
        "events/min": _mean(results["events"] / DURATION),
        "bound_share": _mean(results["bound_share"]),
        "collisions": _mean(results["collisions"].sum(axis=1) / 2),
        "step_length": _mean(abs(np.diff(place, axis=1)).mean(axis=1)),
    }
    for lag in (1, 10, 60):
        found[f"MSD/lag_{lag}"] = _mean((abs(place[:, lag:] - place[:, :-lag]) ** 2).mean(1) / lag)
    types = case.runs(1)[0].types
    for kind in np.unique(types):
        moved, suffix = (place - place[:, :1])[..., types == kind], "_other" * kind
        found[f"final_x{suffix}"] = _mean(moved[:, -1].real)
        found[f"final_MSD{suffix}"] = _mean(abs(moved[:, -1]) ** 2 / 1000)
        found[f"exponent{suffix}"] = _exponent((abs(moved) ** 2).mean(axis=2))
    return found


def _pair_measures(_: Case, results: Arrays) -> dict[str, Measure]:
    x, since = (
        results["x"].astype(float),
        np.arange(DURATION + 1) - results["first_contact_time"][:, :1],
    )
    collided = results["collisions"][:, 0] > 0
    left, right = ((x - results["first_contact_x"][:, None]) * (since >= 0)[..., None]).sum(1).T
    gap = x[..., 1] - x[..., 0]
    of_collided = {
        "apart": (left < 0) & (right > 0),
        "both_right": (left > 0) & (right > 0),
        "final_distance": abs(gap[:, -1]),
        "least_distance": abs(gap).min(axis=1),
        "swapped": gap[:, -1] < 0,
    }
    found = {name: _ratio(values * collided, collided) for name, values in of_collided.items()}
    sectors = results["bind_sectors"].sum(axis=1)
    away = np.sign(np.diff(x, axis=1)) @ [-0.5, 0.5]
    for start, end in ((0, 10), (10, 60), (60, 300)):
        window = (since[:, :-1] >= start) & (since[:, :-1] < end)
        found[f"away_{start}-{end}_min"] = _ratio((away * window).sum(axis=1), window.sum(axis=1))
    return found | {
        "collide": _mean(collided),
        "collisions": _mean(results["collisions"][:, 0]),
        "bindings_away": _ratio(sectors[:, 2:6].sum(axis=1), sectors.sum(axis=1)),
    }


def compare(
    table: str,
    cases: dict[str, Case],
    measured: Callable[[Case, Arrays], dict[str, Measure]],
    their_count: int,
    size: float,
) -> Iterator[Finding]:
    names, *rows = (line.split() for line in table.strip().splitlines())
    count = max(int(their_count * size), 12)
    resamples = np.random.default_rng(0).integers(count, size=(100, count))
    for seed, ((label, case), row) in enumerate(zip(cases.items(), rows, strict=True)):
        found = measured(case, case.simulate(count, DURATION, seed=seed))
        for name, entry in zip(names, row, strict=True):
            if entry != "-":
                value, _, stated = entry.partition("±")
                error = float(np.std([found[name](runs) for runs in resamples], ddof=1))
                if name in _SHARES:  # resampling gives no error to an outcome that is not seen
                    error = np.sqrt(float(value) * (1 - float(value)) / count)
                theirs = float(value), float(stated or error * np.sqrt(count / their_count))
                rounding = 10.0 ** int(Decimal(value).as_tuple().exponent) / 2
                ours = found[name](np.arange(count)), error
                yield agrees(f"{label}: {name.replace('_', ' ')}", ours, theirs, rounding)


def singles(size: float, **wrong: float) -> list[Finding]:
    cases = {label: case.but(**wrong) for label, case in _SINGLE_CASES.items()}
    return list(compare(SINGLES, cases, _cell_measures, 4000, size))


def check(size: float) -> Outcome:
    return Outcome(
        [
            *singles(size),
            *compare(PAIRS, _PAIR_CASES, _pair_measures, 2000, size),
            *compare(VELOCITIES, _VELOCITY_CASES, _pair_measures, 2000, size),
            *compare(CROWDS, _CROWD_CASES, _cell_measures, 150, size),
        ]
    )

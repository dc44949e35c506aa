"""What a report leads with: estimates of a few main measures, and then the other changes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cilanalysis.data import formatting
from cilanalysis.data.ensemble import Array, Ensemble, as_ensemble
from cilanalysis.reduce.results import parts_of
from cilanalysis.reporting.measuring import Panel
from cilanalysis.statistics.conditions import less
from cilanalysis.statistics.findings import Finding, Tested, findings, rank
from cilanalysis.statistics.recipes import intervals_of
from cilanalysis.statistics.schemes import Settings

MOST_POINTS = 9  # in the table of estimates, which must fit the first screen
OF_TRACKS = ("speed", "persistence_time", "reversed", "rebound")
OF_PAIRS = ("collided", "apart", "least_distance", "speed")
OF_OTHERS = ("speed", "drift", "collisions")
# Quantities that tell of one thing. A change in it is listed once.
ALIKE = (
    ("speed", "rms_speed", "centre_speed"),
    ("drift", "displacement", "forward_migration_index", "resultant"),
    ("persistence_time", "straightness", "msd_exponent", "diffusivity"),
    ("event_rate", "bound_share"),
    ("collisions", "time_in_contact", "contact_time"),
    ("final_distance", "nearest_neighbour_distance", "separation"),
    ("reversed", "passed", "together"),
    ("both_reverse", "one_follows", "both_pass", "both_stall"),
    ("turn", "excess_turn"),
    ("response", "excess_response", "rebound"),
    ("alignment", "polar_order"),
)


@dataclass
class Headline:
    panel: Panel
    finding: Finding
    alike: list[Panel] = field(default_factory=list)  # which change along the same key


def with_findings(ensemble: Ensemble, panels: list[Panel]) -> list[Panel]:
    """The panels, with a finding for each axis that could be tested.

    The main ones come first, and then the largest change.
    """
    main = _main(ensemble, panels)
    tests = [
        Tested(it.noise, it.result.units, it.floor, it.quantity.bounds, place in main)
        if it.noise and it.is_comparable
        else None
        for place, it in enumerate(panels)
    ]
    tested = [
        replace(panel, findings=own, is_main=place in main)
        for place, (panel, own) in enumerate(zip(panels, findings(ensemble, tests), strict=True))
    ]
    others = (it for it in tested if not it.is_main)
    ranked = sorted(others, key=lambda it: min(map(rank, it.findings), default=np.inf))
    return [*(tested[place] for place in main), *ranked]


def _main(ensemble: Ensemble, panels: Sequence[Panel]) -> list[int]:
    """The places of those that were named, or else of a few that suit the data."""
    if named := [place for place, it in enumerate(panels) if it.is_named]:
        return named
    whole = [(place, it) for place, it in enumerate(panels) if not it.index]
    if math.prod(ensemble.shape) == 1:  # nothing is tested, so there is room for more
        return [
            place
            for place, it in whole
            if "table" in it.shown.about.places or it.quantity.role == "main"
        ]
    names = OF_PAIRS if (ensemble.cells == 2).all() else OF_OTHERS
    names = names if ensemble.design.simulated else OF_TRACKS
    usual = [place for name in names for place, it in whole if it.quantity.name == name]
    return usual or [place for place, _ in whole[: len(names)]]


def headlines(panels: Sequence[Panel]) -> list[Headline]:
    """The clear findings, each fact once: those on the main measures, and then the largest."""
    clear = [(panel, each) for panel in panels for each in panel.findings if each.clear]
    facts: dict[tuple[str, str], Headline] = {}
    found = []
    for panel, finding in sorted(clear, key=lambda it: (not it[0].is_main, rank(it[1]))):
        name = panel.quantity.name
        fact = next((it[0] for it in ALIKE if name in it), name), finding.key
        if fact in facts and not panel.is_main:
            facts[fact].alike.append(panel)
        else:
            found.append(Headline(panel, finding))
            facts.setdefault(fact, found[-1])
    return found


def estimates(ensemble: Ensemble, main: Sequence[Panel]) -> dict[str, Any] | None:
    """A table of the main measures at a few points, and of each point less the first."""
    places = np.argwhere(ensemble.done.any(-1)).tolist()
    if not main or not 1 < len(places) <= MOST_POINTS:
        return None
    first, *others = points = [dict(zip(ensemble.dims, it, strict=True)) for it in places]
    name = formatting.point_name(ensemble.ds, first).removeprefix("condition=")
    rows = []
    for point in points:
        own = formatting.point_name(ensemble.ds, point).removeprefix("condition=")
        rows.append((own, "value", [it.cell(point) for it in main]))
        if point in others:
            steps = zip(main, _differences(ensemble, main, point, first), strict=True)
            rows.append(("difference", "difference", [_signed(*it) for it in steps]))
    return {"first": name, "rows": rows}


def _differences(
    ensemble: Ensemble, main: Sequence[Panel], point: dict[str, int], first: dict[str, int]
) -> list[Array]:
    """As `cilanalysis.difference` gives them."""
    if ensemble.design.conditions:
        a, b = (tuple(it.values()) for it in (point, first))
        with np.errstate(all="ignore"):
            return [
                less(it.noise[a], it.noise[b], it.quantity.bounds, Settings())
                if it.noise
                else np.full(3, np.nan)
                for it in main
            ]
    shown = [*dict.fromkeys(it.shown for it in main)]
    samples = [
        (as_ensemble(ensemble.ds.isel(at)), [it.recipe for it in shown]) for at in (point, first)
    ]
    found = dict(zip(shown, intervals_of(samples, Settings(), check=False), strict=True))
    return [
        part.sel(panel.index).values
        for panel in main
        for part in parts_of(found[panel.shown][0])
        if part.name == panel.quantity.name
    ]


def _signed(panel: Panel, values: Array) -> tuple[str, str]:
    if not panel.is_comparable:
        return "not compared", ""
    value, ends = formatting.format_interval(*values, figures=3 if np.isnan(values[1]) else None)
    return "+" * bool(values[0] > 0 and value.strip("0.")) + value, ends

"""What a contact does to the cells' velocities, and which of two cells turns."""

import numpy as np
import xarray as xr

from cilanalysis.data.ensemble import Array, Ensemble
from cilanalysis.measures.declaration import measure
from cilanalysis.measures.encounters.continuations import responses
from cilanalysis.measures.encounters.description import PATIENCE, WINDOW, Encounters, Rules
from cilanalysis.measures.encounters.outcomes import of_encounters
from cilanalysis.measures.frames import positive
from cilanalysis.reduce.recipe import SHARE, Quantity, Recipe, Sums, axis, mean

RESPONSE_WINDOW = 20  # min: a cell takes some time to turn
LATER = 60  # min
MOVED = 0.1  # of the distance: a cell that goes back by less has stayed
MOST_TIMES = 60  # of a curve
LEFT_OUT = 0.25  # the share of encounters that may be missing without a note


@measure("report", order=19.3)
def contact_response(
    ensemble: Ensemble, *, distance: float | None = None, window: float = RESPONSE_WINDOW
) -> Recipe:
    """A cell's change of velocity at a contact, along its heading before, beside a free cell's.

    The velocities are those of the windows on either side of the step that holds the contact. A
    cell that stops has a response of minus its speed, and one that reverses twice that. `rebound`
    tells the two apart: it is the speed at which the cells part, less that of cells that only block
    each other. Encounters count if both cells are tracked through both windows, with no third.

    Args:
        window: The minutes before and after over which velocities are taken. It is rounded to
            whole samples.

    Returns:
        A Dataset in µm/min of `response`, `free_response` and their difference `excess_response`,
        and of `parting_speed`, `blocked_speed` and their difference `rebound`. The coordinate
        `meetings` counts the encounters pooled.

    Examples:
        >>> ds = cilsweep.simulate(layout="grid", duration=60)
        >>> measures.contact_response(ds)["rebound"].attrs["units"]
        'µm/min'
    """
    rules = Rules.checked(ensemble, distance, PATIENCE, window)
    is_real = not ensemble.design.simulated

    def sums(met: Encounters) -> Sums:
        it, none = responses(met), np.zeros((), int)
        parts = it.change.real, np.ones(it.of.size), it.free_change.real, it.parting, it.blocked
        lacking = met.by_cell(np.ones(it.uncontrolled.size), none, 1, it.uncontrolled)
        return *(met.by_cell(part, none, 1, it.of)[..., 0] for part in parts), lacking[..., 0]

    def finish(real: Array, n: Array, free: Array, *rest: Array) -> Sums:
        parting, blocked, lacking = rest
        totals = real, free, real - free, parting, blocked, parting - blocked
        return *(total / n for total in totals), lacking / (n + lacking)

    def explain(result: xr.Dataset) -> list[str]:
        note = (
            f"The response leaves out up to {result['uncontrolled'].fillna(0).max():.0%} of the "
            f"contacts, since no cell of their movie is free for a window of "
            f"{rules.window * rules.step:g} min. Give a shorter window."
        )
        if (result["uncontrolled"] > LEFT_OUT).any():
            return [note]
        note = (
            "The response is missing where no two cells are tracked through a contact, with the "
            "window before and after it. Check the distance, or give a shorter window."
        )
        return [note] * bool(is_real and (result["meetings"] == 0).all())

    about = {
        "response": (
            "forward change of velocity at a contact",
            "The mean change of a cell's velocity at a contact, along its heading before.",
        ),
        "free_response": (
            "forward change of velocity of free cells",
            "The same change in comparable cells with no other in their way.",
        ),
        "excess_response": (
            "forward change at a contact less that of free cells",
            "Below 0 if a contact stops a cell or turns it.",
        ),
        "parting_speed": (
            "speed away from the partner after a contact",
            "Half of the rate at which the gap grows after a contact.",
        ),
        "blocked_speed": (
            "speed away of cells that only block each other",
            "The same for free cells that are kept from closing in.",
        ),
        "rebound": (
            "rebound: speed away beyond mere blocking",
            "Above 0 if cells leave a contact faster than hard discs that move as they do.",
        ),
    }
    quantities = tuple(
        Quantity(
            name,
            title,
            "µm/min",
            meaning=meaning,
            role="detail" if name.endswith("speed") else "main",
            # A line across a gap is smoother than the path, and so is blocked less often.
            depends_on=("noise", "gaps") if name in ("blocked_speed", "rebound") else ("noise",),
        )
        for name, (title, meaning) in about.items()
    )
    check = Quantity("uncontrolled", "share of contacts without a control", role="check")
    return of_encounters(
        ensemble, rules, (*quantities, check), sums, finish, explain, counted="meetings"
    )


@measure("report", order=19.4)
def speed_away(
    ensemble: Ensemble, *, distance: float | None = None, max_lag: float = LATER
) -> Recipe:
    """A cell's speed away from its partner, against the time since their contact.

    It counts along the line between the two as they meet, and is below 0 while a cell goes on. The
    step that holds the contact is left out, and a step is named by its middle. Where over 60 steps
    would fit, they are pooled.

    Args:
        max_lag: The time after the contact to which it is followed, in min.

    Returns:
        A DataArray in µm/min over `time`, in min. The coordinate `meetings` counts those that are
        left.

    Examples:
        >>> ds = cilsweep.simulate(layout="grid", duration=60)
        >>> measures.speed_away(ds, max_lag=3)["time"].values.tolist()
        [1.0, 2.0, 3.0]
    """
    rules = Rules.checked(ensemble, distance, PATIENCE, WINDOW)
    steps = _samples("max_lag", max_lag, ensemble)
    span = -(-steps // MOST_TIMES)
    starts = np.arange(0, steps, span)

    def sums(met: Encounters) -> Sums:
        total, n = np.zeros((2, *met.paths.shape[:2], starts.size))
        for i, start in enumerate(starts.tolist()):
            speeds = _away(met, _moved(met, start, start + span)) / (span * rules.step)
            known = np.isfinite(speeds)
            for into, part in (total, np.where(known, speeds, 0)), (n, known):
                into[..., i] = met.by_cell(part, np.zeros((), int), 1)[..., 0]
        return total, n

    # A contact lies half a step before the first sample that shows it, on average.
    time = axis("time", (starts + (span + 1) / 2) * rules.step, "time since the contact", "min")
    quantity = Quantity(
        "speed_away", "speed away from the partner", "µm/min", depends_on=("noise",)
    )
    return of_encounters(
        ensemble, rules, (quantity,), sums, mean, lambda _: [], axes=time, counted="meetings"
    )


@measure("report", order=19.05)
def who_turned(
    ensemble: Ensemble,
    *,
    distance: float | None = None,
    later: float = LATER,
    window: float = WINDOW,
) -> Recipe:
    """Of cells that meet face to face, the shares that both reverse, follow, pass, or stall.

    It goes by where the two are some time `later`, along the line between them as they met. They
    have passed if they have changed sides. Otherwise a cell has reversed if it has gone back by a
    tenth of the `distance`. If only one has, the other follows it, or stays.

    Args:
        later: The time after the contact at which the cells are looked at, in min.

    Returns:
        A Dataset of the shares `both_reverse`, `one_follows`, `both_pass` and `both_stall`. The
        coordinate `meetings` counts the encounters pooled.

    Examples:
        >>> ds = cilsweep.simulate(layout="grid", duration=60)
        >>> list(measures.who_turned(ds, later=20))
        ['both_reverse', 'one_follows', 'both_pass', 'both_stall']
    """
    rules = Rules.checked(ensemble, distance, PATIENCE, window)
    steps = max(1, round(positive("later", later, "minutes") / rules.step))
    minutes = f"{steps * rules.step:.4g} min"

    def sums(met: Encounters) -> Sums:
        found, moves = met.found, _moved(met, 0, steps)
        away, faces = _away(met, moves), (met.bearing < 90).all(1)
        known = np.asarray(faces & np.isfinite(away).all(1))
        # The first sample may come a good way after the contact.
        at_first = _away(met, _moved(met, -1, 0) * (found.first - found.start)[:, None])
        gap = np.abs(found.line_at_start) + (away + at_first).sum(1)
        back = (away > MOVED * met.reach[found.run, None]).sum(1)
        kind = np.where(gap < 0, 2, np.choose(back, [3, 1, 0]))
        counts = met.by_cell(known, kind, 4)
        cut = met.by_cell(np.asarray(faces & ~known), kind, 4).sum(-1)
        return counts[..., 0], counts.sum(-1), *np.moveaxis(counts[..., 1:], -1, 0), cut

    def finish(both: Array, n: Array, *rest: Array) -> Sums:
        return *(count / n for count in (both, *rest[:-1])), rest[-1] / (n + rest[-1])

    def explain(result: xr.Dataset) -> list[str]:
        note = (
            f"Who turned is judged {minutes} after the contact, and up to "
            f"{result['cut_short'].fillna(0).max():.0%} of the pairs are not tracked for so long. "
            f"They are left out. To count more, call the measure with a shorter `later`."
        )
        return [note] * bool((result["cut_short"] > LEFT_OUT).any())

    kinds = {
        "both_reverse": ("both reverse", "have both gone back"),
        "one_follows": ("one follows", "one has gone back, and the other has followed or stayed"),
        "both_pass": ("they pass", "have changed sides"),
        "both_stall": ("they stall", "have neither passed nor gone back"),
    }
    quantities = tuple(
        Quantity(
            name,
            f"who turned: {title}",
            bounds=SHARE,
            meaning=f"The share of face-to-face pairs {'of which' if name[0] == 'o' else 'that'} "
            f"{words}, {minutes} after the contact.",
            trials=1,
            role="main",
            depends_on=("noise",),
        )
        for name, (title, words) in kinds.items()
    )
    check = Quantity("cut_short", "share that is not tracked for so long", role="check")
    return of_encounters(
        ensemble, rules, (*quantities, check), sums, finish, explain, counted="meetings"
    )


def _samples(name: str, minutes: float, ensemble: Ensemble) -> int:
    steps = round(positive(name, minutes, "minutes") / ensemble.step)
    return int(np.clip(steps, 1, ensemble.time.size - 1))


def _moved(met: Encounters, start: int, end: int) -> Array:
    """Over (encounter, 2): each cell's move between two samples, counted from the contact's."""
    found, last = met.found, met.paths.shape[-1] - 1
    a, b = (
        met.paths[found.run[:, None], found.cells, (found.first[:, None] + it).clip(0, last)]
        for it in (start, end)
    )
    is_seen = found.start_seen & (found.first + start >= 0) & (found.first + end <= last)
    return np.where(is_seen[:, None], b - a, np.nan)


def _away(met: Encounters, moves: Array) -> Array:
    line = met.found.line_at_start[:, None] * [-1, 1]
    return np.asarray((moves * line.conj()).real / np.abs(line))

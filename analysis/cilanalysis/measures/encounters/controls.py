"""Turns in encounters, beside those of free cells that are selected in the same way.

Cells that come close and then part are no fair sample of free cells: they are the faster ones, on
the paths that lead there. A sham encounter, with a partner from another time, selects them alike
and has no one to touch. So what it seems to add to a free cell's turn is the effect of selection.

Free turns are sampled at up to 24 separations of the two windows and about 64 times of a track, and
interpolated between separations. The effect of selection is taken separately for cells that
meanwhile really meet a third cell and for those that do not.

Cells that start near each other and then scatter, as a pair does, seldom meet a sham partner. In
runs of up to 16 tracks, later parts of the tracks are therefore also moved back to where the tracks
began. These shams serve if the others number fewer than half of the real turns.
"""

from dataclasses import dataclass, replace

import numpy as np

from cilanalysis.data.ensemble import Array
from cilanalysis.measures.encounters.description import Encounters, Rules
from cilanalysis.measures.encounters.detection import detect
from cilanalysis.reduce.recipe import Sums
from cilanalysis.reduce.runs import at, missing_like

LAGS = 24  # the most lengths of time for which free cells are followed; others are interpolated
STARTS = 64  # about the most times from which they are
MATCHED = 0.9  # the least share of turns that must have free ones to compare with
SHIFT = 3  # a sham partner is ahead by a movie's length over this
FEW = 16  # the most tracks of a run that is also restarted


@dataclass(frozen=True)
class Turns:
    lags: Array  # steps between the two windows

    @classmethod
    def of(cls, rules: Rules, times: int) -> "Turns":
        longest = int(np.clip(times - 1 - 2 * rules.window, 1, rules.patience + 2))
        return cls(np.unique(np.geomspace(1, longest, LAGS).round().astype(int)))

    def sums(self, met: Encounters) -> Sums:
        """The total and the number of real turns, of free ones, and of each kind of sham ones.

        All but the free ones are over (run, cell, company, lag). A cell is in company if it
        meanwhile really meets a third, which may turn it too.
        """
        in_company, steps = _in_company(met, met, met.found.run, 0), _steps(met)[met.found.run]
        total, n = self._tally(met, in_company, 1)
        # No sham tells of those that take most of a movie.
        is_short = _taken(met) <= steps - steps // SHIFT
        short = self._tally(met, in_company, is_short[:, None])[1]
        restarted = np.zeros((2, *n.shape))
        if (few := np.flatnonzero(met.tracked.any(-1).sum(-1) <= FEW)).size:
            restarted[:, few] = sum(self._shams(met, few, *it) for it in _restarted(met, few))
        shifted = self._shams(met, np.arange(len(n)), *_shifted(met))
        return total, n.sum((-2, -1)), n, short, *_free_turns(met, self.lags), *shifted, *restarted

    def finish(self, total: Array, everyone: Array, n: Array, short: Array, *rest: Array) -> Sums:
        """The mean turn, that of like free cells, the difference, and two checks on the shams."""
        free, n_free, *shams = rest

        def beyond_free(total: Array, n: Array) -> Array:
            """Over (2, ..., company): the total beyond as many free turns, and their number."""
            beyond = total - n * (free / n_free)[..., None, :]
            return np.stack([beyond, n]).sum(-1, where=n_free[..., None, :] > 0)

        (real, matched), shifted, restarted = map(
            beyond_free, (total, *shams[::2]), (n, *shams[1::2])
        )
        # Cells that start near each other and then scatter seldom meet a partner of another time.
        scattered = shifted[1].sum(-1) < np.minimum(everyone / 2, restarted[1].sum(-1))
        sham = np.where(scattered[..., None], restarted, shifted)
        either = sham.sum(-1, keepdims=True)
        selection = np.nan_to_num(np.divide(*np.where(sham[1] > 0, sham, either)))
        counted = np.where(matched.sum(-1) >= MATCHED * everyone, matched.sum(-1), np.nan)
        excess = (real - beyond_free(short, short)[1] * selection).sum(-1) / counted
        turn = total.sum(-2).sum(-1, where=n_free > 0) / counted
        turn = np.where(np.isnan(turn), total.sum((-2, -1)) / everyone, turn)
        control = (turn - excess).clip(0, 180)
        return (
            turn,
            control,
            turn - control,
            either[1, ..., 0] / counted,
            1 - short.sum((-2, -1)) / everyone,
        )

    def _tally(self, met: Encounters, in_company: Array, weight: Array | float) -> Array:
        known, size = met.has_whole_windows & ~np.isnan(met.turn), self.lags.size
        place = np.interp(met.departure - met.arrival, self.lags, np.arange(size))
        shorter, longer = (
            size * in_company.T + it(place).astype(int) for it in (np.floor, np.ceil)
        )
        part = place[:, None] % 1
        sums = [
            met.by_cell(2 * weight * values * (1 - part), shorter, 2 * size)
            + met.by_cell(2 * weight * values * part, longer, 2 * size)
            for values in (np.where(known, met.turn, 0), known)
        ]
        return np.reshape(sums, (2, *met.paths.shape[:2], 2, size))

    def _shams(self, met: Encounters, runs: Array, paths: Array, skipped: Array) -> Array:
        """From some runs' paths and then their twins, each so many samples ahead of its time."""
        period, reach = met.period[runs], met.reach[runs]
        found = detect(paths.swapaxes(1, 2), period, reach, 0, twins=True)
        sham = replace(met, found=found, paths=paths, period=period, reach=reach)
        run, ahead = runs[found.run], skipped[found.run[:, None], found.cells]
        # What is skipped shortens the movie, in which a long encounter then fits less often.
        room = _steps(met)[run] + 1 - _taken(sham)
        weight = room / np.maximum(room - ahead.max(1), 1)
        sums = self._tally(sham, _in_company(met, sham, run, ahead), weight[:, None])
        return sums.reshape(2, runs.size, 2, -1, *sums.shape[3:]).sum(2)


def _free_turns(met: Encounters, lags: Array) -> Sums:
    """Over (run, cell, lag): the total and the number of turns between windows so far apart."""
    window, times = met.rules.window, met.paths.shape[-1]
    moves = met.paths[..., window:] - met.paths[..., :-window]
    x, y = moves.real.astype(np.float32), moves.imag.astype(np.float32)
    heading = np.arctan2(y, x)
    heading[(x == 0) & (y == 0)] = np.nan
    heading = np.moveaxis(heading, -1, 0).copy()  # so that a choice of times is quick
    # Equal at two samples if the cell is tracked and free all the way between them.
    hindered = np.cumsum((met.partners > 0) | ~met.tracked, -1, dtype=np.int32)
    hindered = np.moveaxis(hindered, -1, 0).copy()
    stride = max(1, times // STARTS)
    total, n = np.zeros((2, *x.shape[:-1], lags.size))
    for i, lag in enumerate(lags[lags < times - 2 * window]):
        first = slice(0, times - 2 * window - lag, stride)
        turn = np.abs(heading[window + lag :: stride] - heading[first])
        turn = np.minimum(turn, np.float32(2 * np.pi) - turn)
        free = (hindered[first] == hindered[2 * window + lag :: stride]) & (turn == turn)
        turn = np.fmax(turn, 0) * free
        total[..., i], n[..., i] = turn.sum(0, float), free.sum(0, np.int16)
    return np.degrees(total), n


def _in_company(real: Encounters, met: Encounters, run: Array, ahead: Array | int) -> Array:
    """Over (encounter, 2): whether the cell really meets a third while its turn is taken."""
    (_, cells, times), found, window = real.paths.shape, real.found, real.rules.window
    low = (met.arrival[:, None] + ahead - window + 1).clip(0, times - 1)
    high = (met.departure[:, None] + ahead + window).clip(0, times - 1)

    def overlapping(of_real: Array, of_met: Array) -> Array:
        firsts, lasts = (
            np.sort(of_real * times + it[:, None], None) for it in (found.first, found.last)
        )
        begun = np.searchsorted(firsts, of_met * times + high, "right")
        return begun - np.searchsorted(lasts, of_met * times + low)

    tracks, own = found.run[:, None] * cells + found.cells, met.found.cells % cells
    pairs = tracks * cells + found.cells[:, ::-1]
    asked = run[:, None] * cells + own
    return overlapping(tracks, asked) > overlapping(pairs, asked * cells + own[:, ::-1])


def _shifted(met: Encounters) -> tuple[Array, Array]:
    """The tracks, and the same a third of their movie later, in the places where they were."""
    skipped = (_steps(met)[:, None] // SHIFT).repeat(met.paths.shape[1], 1)
    paths = np.concatenate([met.paths, _from(met.paths, skipped)], 1)
    return paths, np.hstack([0 * skipped, skipped])


def _restarted(met: Encounters, runs: Array) -> list[tuple[Array, Array]]:
    """The tracks from a sixth and from a third of their length on, moved back to where they began.

    The same again with those places mirrored, lest cells that have turned away never meet.
    """
    first, steps = _span(met.tracked[runs])
    paths, first = np.tile(met.paths[runs], (2, 1)), np.tile(first, 2)
    skipped = np.hstack([steps // (2 * SHIFT), steps // SHIFT])
    moves = _from(paths, skipped) - at(paths, first + skipped)[..., None]
    moves[np.arange(paths.shape[-1]) < first[..., None]] = missing_like(paths)
    return [(moves + side * at(paths, first)[..., None], skipped) for side in (1, -1)]


def _taken(met: Encounters) -> Array:
    """The steps from the beginning of each encounter's first window to the end of its second."""
    return met.departure - met.arrival + 2 * met.rules.window


def _steps(met: Encounters) -> Array:
    """The length of each run's own movie."""
    return _span(np.asarray(met.tracked.any(1)))[1]


def _span(tracked: Array) -> tuple[Array, Array]:
    """The first sample that is tracked, and the steps from there to the last."""
    first = tracked.argmax(-1)
    return first, tracked.shape[-1] - 1 - tracked[..., ::-1].argmax(-1) - first


def _from(paths: Array, skipped: Array) -> Array:
    """Each path with so many samples dropped from its beginning, and as many missing at its end."""
    times = paths.shape[-1]
    index = skipped[..., None] + np.arange(times)
    later = np.take_along_axis(paths, index.clip(max=times - 1), -1)
    return np.where(index < times, later, missing_like(paths))

"""Outcomes and contact times, allowing for the encounters that a track's end cuts short.

An encounter's age counts samples from its first. One that is cut short hands its weight on to those
that are followed beyond its age, which is to weight each by the inverse of its chance of being
seen for so long.

For the contact time, a weight is at most 10. Kaplan and Meier's estimate serves for the rest: the
oldest encounters, and the tracks that break more often in contact than out of it. The histogram of
contact times has eight bins to each doubling, and keeps each bin's mean and variance.
"""

from dataclasses import dataclass

import numpy as np

from cilanalysis.data.ensemble import Array
from cilanalysis.measures.encounters.description import APPROACHES, UNKNOWN, Encounters
from cilanalysis.reduce.recipe import Sums

AGES = 4  # bins to each doubling of the age
BINS = 8  # to each doubling of the contact time
HEAVIEST = 10  # the most contacts that one stands for, so that the last few do not decide


@dataclass(frozen=True)
class Ages:
    """Bins of age. They are the same for movies of any length, so one's value ignores others."""

    edges: Array

    @classmethod
    def below(cls, limit: float) -> "Ages":
        powers = np.arange(AGES * np.log2(max(limit, 1)) + 2 * AGES) / AGES
        edges = np.unique(np.append(0, np.floor(2**powers))).astype(int)
        return cls(edges[: max(1, int(np.searchsorted(edges, limit))) + 1])

    @property
    def size(self) -> int:
        return self.edges.size - 1

    def of(self, age: Array) -> Array:
        return np.searchsorted(self.edges[1:-1], age, "right")

    def weights(self, leaving: Array, handed: Array, later: Array, most: float) -> Sums:
        """Over (..., bin): the weight of those that leave in a bin, and of those that outlast it.

        `handed` hand their weight on, if any of the `later` ones is there to take it.
        """
        early = (1 - 1 / np.diff(self.edges)) / 2  # the share of a bin's cuts that precede an end
        growth = 1 + np.where(later > 0, handed / (later + early * leaving), 0)
        after = np.minimum(growth.cumprod(-1), most)
        before = _shifted(after)
        return before + early * (after - before), after


@dataclass(frozen=True)
class Shares:
    """Aalen and Johansen's estimate of the outcomes, as risks that compete until `patience`."""

    ages: Ages

    def sums(self, met: Encounters, by_approach: bool) -> Sums:
        """Over (run, cell, [approach]): reversed, all known, and by age reversed, passed, cut."""
        found, size = met.found, self.ages.size
        kinds, kind = (len(APPROACHES), met.approach) if by_approach else (1, 0)
        bins = kind * size + self.ages.of(found.last - found.first)
        known = met.outcome != UNKNOWN
        parts = known, met.outcome == 0, met.outcome == 1, found.start_seen & ~known
        n, back, passed, cut = (
            met.by_cell(part, bins, kinds * size).reshape(*met.paths.shape[:2], kinds, size)[
                :, :, slice(UNKNOWN) if by_approach else 0
            ]
            for part in parts
        )
        return back.sum(-1), n.sum(-1), back, passed, cut

    def finish(self, _: Array, n: Array, back: Array, passed: Array, cut: Array) -> Sums:
        """The share of each of ENDINGS. The first three add up to 1.

        The unknown are those that outlast every encounter whose outcome was seen.
        """
        parted = back + passed
        together = n - parted.sum(-1)
        later = together[..., None] + _later(parted + cut)
        leaving, after = self.ages.weights(parted, cut, later, np.inf)
        known = (leaving * back).sum(-1), (leaving * passed).sum(-1), after[..., -1] * together
        total = sum(known)
        return *(part / total for part in known), 1 - total / (n + cut.sum(-1))


@dataclass(frozen=True)
class ContactTimes:
    """The median of the time in contact.

    Cells that have lost contact are known to have done so for good only once they part. Those cut
    short until then are mostly at the end of their contact, and not as likely as any to go on. So
    tracks that end regardless of contact are allowed for by age. Only what is lost in contact
    beyond that, or is too old to hand its weight on, is censored at its contact time.
    """

    ages: Ages
    edges: Array  # of the bins of contact time, in steps; BINS of them share their weights

    @classmethod
    def up_to(cls, times: int) -> "ContactTimes":
        powers = np.arange(BINS * np.ceil(np.log2(times) + 2.5) - 1) + 0.5
        return cls(Ages.below(times), 2 ** (powers / BINS - 2))

    def sums(self, met: Encounters) -> Sums:
        """Over (run, cell, ...), in the order of the arguments of `median`."""
        found, size, ages = met.found, self.edges.size + 1, self.ages
        bins, minutes = np.searchsorted(self.edges, found.within), found.within * met.rules.step
        ended, cut = found.start_seen & found.parted, found.start_seen & ~found.parted
        in_contact = met.touch(np.arange(bins.size), found.last)
        place = bins // BINS * ages.size + ages.of(found.last - found.first)
        shape = *met.paths.shape[:2], size // BINS, ages.size
        tables = [
            met.by_cell(part, place, shape[2] * shape[3]).reshape(shape)
            for part in (ended, cut & in_contact, cut & ~in_contact)
        ]
        # Every sample at which an encounter could have been cut short.
        samples = (found.last - found.first + cut) * found.start_seen
        of = np.arange(bins.size).repeat(samples)
        age = np.arange(of.size) - (samples.cumsum() - samples)[of]
        touch, age = met.touch(of, found.first[of] + age), ages.of(age)
        exposed = (met.by_cell(part, age, ages.size, of) for part in (touch, ~touch))
        parts = ended, cut, ended * minutes, ended * minutes**2, cut * minutes
        histograms = (met.by_cell(part, bins, size) for part in parts)
        return (
            tables[0],
            np.sum([it.sum((-2, -1)) for it in tables], 0),
            *tables[1:],
            *exposed,
            *histograms,
        )

    def median(
        self,
        ended: Array,
        n: Array,
        cut_in: Array,
        cut_out: Array,
        samples_in: Array,
        samples_out: Array,
        *histograms: Array,
    ) -> Sums:
        """The median, infinite if never reached, and the share that is in doubt at that time.

        The tables of those that ended, or were cut short in or out of contact, are over (doubling
        of the contact time, age).
        """
        ends, lost_in, lost_out = (table.sum(-2) for table in (ended, cut_in, cut_out))
        excess = np.fmax(lost_in - samples_in * _ratio(lost_out, samples_out), 0)
        lost = lost_in + lost_out
        later = _later(ends + lost)
        leaving, after = self.ages.weights(ends + excess, lost - excess, later, HEAVIEST)
        # The weight that a bin's cuts could not hand on.
        kept = _shifted(after) * (later + ends + lost) - after * later - leaving * (ends + excess)
        old = _over_ages(cut_in + cut_out, _ratio(kept, lost))
        censored = old + _over_ages(cut_in, leaving * _ratio(excess, lost_in))
        of_end, of_cut, of_old = (
            _ratio(weighted, table.sum(-1)).repeat(BINS, -1)
            for weighted, table in (
                (_over_ages(ended, leaving), ended),
                (censored, cut_in + cut_out),
                (old, cut_in + cut_out),
            )
        )
        weights = of_end, of_cut, of_end, of_end, of_cut
        median = _median(n, *map(np.multiply, histograms, weights))
        is_early = _ratio(histograms[4], histograms[1]) < median[..., None]
        return median, (histograms[1] * of_old * is_early).sum(-1) / n


def _ratio(a: Array, b: Array) -> Array:
    return np.where(b > 0, a / b, 0)


def _over_ages(table: Array, weights: Array) -> Array:
    return np.einsum("...ij,...j->...i", table, weights)


def _later(counts: Array) -> Array:
    """For each bin, the count in those after it."""
    return counts.sum(-1, keepdims=True) - counts.cumsum(-1)


def _shifted(products: Array) -> Array:
    """A running product as it was before each bin."""
    return np.concatenate([np.ones_like(products[..., :1]), products[..., :-1]], -1)


def _median(n: Array, ends: Array, cuts: Array, total: Array, squares: Array, cut: Array) -> Array:
    """Kaplan and Meier's time at which half have ended, from histograms; infinite if never.

    A bin's ends are taken to be spread evenly with their own mean and variance, so that a single
    end, or many alike, lie where they were.
    """
    mean = total / ends
    width = np.sqrt(12 * (squares / ends - mean**2).clip(0))
    # The share of a bin's ends that came after its contacts were cut short.
    later = np.nan_to_num(0.5 + (mean - cut / cuts - 1e-6 * mean) / width).clip(0, 1)
    at_risk = n[..., None] - (ends + cuts).cumsum(-1) + ends + cuts * (1 - later)
    left = np.cumprod(1 - _ratio(ends, at_risk), -1)
    had = _shifted(left)
    times = mean + width * ((had - 0.5) / (had - left) - 0.5)
    # Where exactly half are left for a while, the median is the middle of that while.
    low, high = (
        np.where((left < half) & (had >= half), times, np.inf).min(-1)
        for half in (0.5 + 1e-9, 0.5 - 1e-9)
    )
    return np.where(n > 0, np.where(np.isinf(high), low, (low + high) / 2), np.nan)

"""Find the wild values and the knocks that a flow cannot account for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import chdtri

from psnn.data.checks import Array
from psnn.data.observations import Samples
from psnn.data.smoothing import UNLIKELY, robust_deviation, wild_beyond
from psnn.dynamics.flow import Path
from psnn.inference.smoother import Filter, Noise, Smoothed, likeliest_noise

#: The chance that noise alone passes for a knock in one interval.
_FALSE_KNOCK = 1e-11
#: The least jump of the standardised state that counts as a knock.
_LEAST_KNOCK = 0.05
#: Variances below this belong to equations that the smoother can always meet.
_NO_VARIANCE = 1e-9
#: A knock has so many samples on each side. Fewer could as well be wild values.
_MARGIN = 4
#: The intervals to each side of it that are not used.
_AROUND = 2
#: The chance that a knock is suspected in a sound stretch, and the log likelihood that confirms it.
_SUSPECTED, _CONFIRMED = 0.05, 4.0
_ROUNDS = 30
#: How many places a message names.
_NAMED = 8


class SetAside(NamedTuple):
    """Marks wild values, of shape (T, n), and the rows that end a broken interval, (T,)."""

    wild: Array
    broken: Array

    def skipped(self, samples: Samples) -> Array:
        """Mark the broken intervals, and those around a knock, whose time is not known exactly."""
        knocks = self.broken & (samples.lengths > 2)
        return self.broken | maximum_filter1d(knocks, 2 * _AROUND + 1, mode="constant")

    def filter(self, samples: Samples, path: Path, noise: Noise) -> Filter:
        """Return the filter that passes over them."""
        return Filter(samples, path[~self.skipped(samples)[path.intervals]], noise, self.wild)

    def same_as(self, other: "SetAside") -> bool:
        """Compare with another."""
        return all(map(np.array_equal, self, other))

    def places(self, samples: Samples, names: Sequence[str]) -> list[str]:
        """Name each wild value, each knock, and each pair that does not fit the others."""
        return wild_places(samples, self.wild, names) + [
            f"{'a knock just before' if samples.lengths[row] > 2 else 'wild'} {samples.where(row)}"
            for row in np.flatnonzero(self.broken).tolist()
        ]


def _wildness(tracked: Filter, left: Smoothed) -> Array:
    """Return how far the sum of squares would fall without each value, if that one is wild."""
    values, variances = left.measurements
    testable = variances > _NO_VARIANCE
    scores = np.divide(values, np.sqrt(abs(variances)), np.zeros_like(values), where=testable)
    misses = np.divide(values, variances * tracked.weights, np.zeros_like(values), where=testable)
    # Wild values inflate the noise that they are measured by, and the median sees through that.
    usual = np.array([min(1, robust_deviation(x[rows])) for x, rows in zip(scores.T, testable.T)])
    large = abs(misses) > wild_beyond(usual * tracked.noise.measurement)
    return scores**2 * (large & (abs(scores) > UNLIKELY * usual))


def _brokenness(tracked: Filter, left: Smoothed, least: float, chance: float) -> Array:
    """Return how far the sum of squares would fall without each interval, if that one is broken."""
    n = tracked.samples.dim
    covariances = left.join_covariances + _NO_VARIANCE * np.eye(n)
    misses = np.linalg.solve(covariances, left.joins[..., None])
    falls = np.vecdot(misses[..., 0], left.joins)
    usual = min(1, np.median(falls) / chdtri(n, 0.5))
    unlikely = np.flatnonzero(falls > usual * chdtri(n, chance))
    jumps = np.linalg.solve(tracked.carried[unlikely], misses[unlikely])
    broken = unlikely[abs(jumps).max((1, 2)) > least]
    return np.bincount(broken, falls[broken], len(falls))


def _worst(tracked: Filter, least_knock: float, chance: float = _FALSE_KNOCK) -> SetAside:
    """Mark what is worst in each stretch. One fault makes its neighbours look faulty too."""
    samples, ends, left = tracked.samples, tracked.path.intervals, tracked.residuals()
    wildness = _wildness(tracked, left) * (samples.lengths > 2)[:, None]
    brokenness = np.bincount(ends, _brokenness(tracked, left, least_knock, chance), len(samples))
    starts = np.flatnonzero(samples.dt == 0)
    before = np.arange(len(samples)) - starts[samples.stretch]
    brokenness *= (np.minimum(before, samples.lengths - before) >= _MARGIN) | (samples.lengths == 2)
    wildest, most_broken = (
        np.maximum.reduceat(x, starts)[samples.stretch] for x in (wildness.max(1), brokenness)
    )
    # A break frees a whole state, so it has to explain clearly more than a wild value does.
    knocked = most_broken > wildest + UNLIKELY**2 * (wildest > 0)
    nearby = maximum_filter1d(wildness.max(1), 5)
    bar = np.maximum(nearby, np.minimum(np.maximum(wildest / 10, most_broken), wildest))
    wild = (wildness >= bar[:, None]) & (wildness > 0) & ~knocked[:, None]
    return SetAside(wild, knocked & (brokenness == most_broken))


def _with_masked_knocks(samples: Samples, path: Path, noise: Noise, found: SetAside) -> SetAside:
    """Add the knocks that pass for disturbances, until the noise is estimated without them."""
    chance = _SUSPECTED / len(path.intervals)
    suspects = _worst(found.filter(samples, path, noise), _LEAST_KNOCK, chance).broken
    if not suspects.any():
        return found
    trial = SetAside(found.wild, found.broken | suspects)
    whole, cut = (
        likeliest_noise(samples, path[~x.skipped(samples)[path.intervals]], noise, [found.wild])[1]
        for x in (found, trial)
    )
    # The samples that a cut leaves out would have added about this much.
    spared = (2 * _AROUND) * np.sum(
        np.log(noise.measurement / np.sqrt(samples.counts.max(0).clip(1))) + 0.5,
        where=samples.counts.any(0),
    )
    return trial if cut + suspects.sum() * (spared + _CONFIRMED) < whole else found


def screened(samples: Samples, path: Path, noise: Noise, before: SetAside) -> SetAside:
    """Decide afresh what to set aside. What was set aside ``before`` has to earn its way back."""
    states = before.filter(samples, path, noise)
    misses = abs(samples.values - states.states(states.path.arrivals))
    wild = before.wild & (misses > wild_beyond(noise.measurement))
    found, least_knock = SetAside(wild, np.zeros(len(samples), bool)), _LEAST_KNOCK
    if samples.are_pairs:  # A short pair moves so little that a small jump spoils it.
        moves = path.arrivals - path.states[path.intervals - 1]
        least_knock = min(least_knock, np.median(abs(moves).max(1)) / 2)
    for _ in range(_ROUNDS):
        worst = _worst(found.filter(samples, path, noise), least_knock)
        broken = found.broken | worst.broken
        if not (worst.wild.any() or worst.broken.any()) or broken[path.intervals].mean() > 0.5:
            break
        found = SetAside(found.wild | worst.wild, broken)
    return found if samples.are_pairs else _with_masked_knocks(samples, path, noise, found)


def _listed(places: Sequence[str]) -> str:
    more = f"; and {len(places) - _NAMED} more" if len(places) > _NAMED else ""
    return "; ".join(places[:_NAMED]) + more


def wild_places(samples: Samples, wild: Array, names: Sequence[str]) -> list[str]:
    """Name each wild value."""
    return [f"wild {names[i]} at {samples.where(row)}" for row, i in np.argwhere(wild)]


def summary(places: Sequence[str]) -> str:
    """Say in a sentence what was set aside."""
    return f"Set aside, as not fitting the rest of the data: {_listed(places)}."

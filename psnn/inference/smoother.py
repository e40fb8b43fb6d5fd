"""A Kalman filter and smoother, linearised about a path.

Every value has measurement noise. The motion has process noise, which is a small random force that
stands for everything that the model leaves out. Without process noise, the smoother reduces to
least squares with an unknown initial state for each stretch. The states are standardised, and
``compiled/filtering.py`` has the square-root algorithm.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from psnn.arrays import Array
from psnn.compiled import filtering
from psnn.compiled.compiler import compiled
from psnn.compiled.threads import side_by_side
from psnn.data.observations import Samples
from psnn.dynamics.flow import Path

#: The prior standard deviation of a coordinate that was not measured at the start of a stretch.
_UNKNOWN = 10.0
#: The least noise, which keeps the equations solvable.
_LEAST = 1e-11
#: The search for the noise ends when the log likelihood gains less than ``_SETTLED``, or after
#: ``_ROUNDS`` rounds.
_SETTLED, _ROUNDS = 0.1, 25
#: Samples count as far apart at this multiple of the flow's time scale, provided that a stretch
#: still has ``_FEWEST_APART`` of them.
_APART, _FEWEST_APART = 6, 12
#: The number of subsamples, each of widely spaced rows, over which the likelihood is averaged.
_VIEWS = 4
#: The cost of filtering an interval, in multiplications for each entry of its Jacobian.
_WORK = 5000
_MOST_CORRELATION = 0.95
_GOLDEN = (5**0.5 - 1) / 2


class Noise(NamedTuple):
    """The standard deviations of each measurement, and of the process noise over a unit of time."""

    measurement: Array
    process: Array

    def times(self, factor: float) -> "Noise":
        """Scale both kinds of noise."""
        return Noise(factor * self.measurement, factor * self.process)


class Residuals(NamedTuple):
    """The standardised residuals that the smoother leaves in some equations."""

    values: Array
    #: Their expected squares. These are below 1, because the fit follows the noise a little.
    variances: Array


@dataclass(frozen=True)
class Smoothed:
    """The residuals of the measurements (T, n), the process noise (K, d) and the joins (K, n).

    A join is the equation which says that an interval starts in the state that the earlier samples
    predict.
    """

    measurements: Residuals
    process_noise: Residuals
    joins: Array
    join_covariances: Array


class Filter:
    """The filter for the intervals of a path. Values that ``ignored`` marks count as missing."""

    def __init__(self, samples: Samples, path: Path, noise: Noise, ignored: Array) -> None:
        self.samples, self.path, self.noise = samples, path, noise
        ends, fresh, n, d = path.intervals, path.fresh, samples.dim, samples.dim // 2
        #: The reciprocal of the noise of each value, or 0 if the value is missing.
        self.weights = samples.sensor.weights(samples.counts * ~ignored, noise.measurement)
        self._start_weights = np.maximum(self.weights[ends - 1], 1 / _UNKNOWN)
        # The process noise of an interval acts as a single kick, half-way through it.
        sizes = np.sqrt(samples.dt[ends])[:, None, None] * noise.process
        kicks = (path.jacobians + np.eye(n))[..., :d] * sizes / 2
        size = d + 2 * n
        rotations = np.empty((len(ends), size, size))
        self.carried, self.roots = np.empty((2, len(ends), n, n))
        self._factors = (rotations, self.carried, fresh)
        volume = compiled(filtering.factor)(
            (path.inverses, kicks, self._start_weights, self.weights[ends], fresh),
            (rotations, self.carried, self.roots),
            np.empty((size, size + d + n)),
        )
        #: Marks the innovations that there are: one for each value at the end of an interval.
        self.innovating = self.weights[ends] > 0
        #: The number of innovations, less those that are needed to determine the initial states.
        self.count = int(self.innovating.sum() - (self.weights[ends[fresh] - 1] == 0).sum())
        #: Half the log determinant of the measurements' covariance, but for a constant.
        self.volume = volume + path.expansion - np.log(self.weights[ends][self.innovating]).sum()

    @cached_property
    def _rotated_path(self) -> Array:
        return self._rotated(self.path.arrivals)

    @cached_property
    def _offsets(self) -> Array:
        return np.nan_to_num(self.weights * self.samples.residuals(self.path.states))

    def _rotated(self, arrivals: Array) -> Array:
        """Run the filter, and return each interval's right-hand sides after its rotation."""
        ends, d = self.path.intervals, self.samples.dim // 2
        known = np.matvec(self.carried, arrivals - self.path.states[ends])
        known += self.path.fresh[:, None] * self._offsets[ends - 1]
        sides = np.hstack([np.zeros((len(ends), d)), known, self._offsets[ends]])
        rotated = np.empty_like(sides)
        compiled(filtering.forward)(self._factors, sides, rotated)
        return rotated

    def innovations(self, arrivals: Array) -> Array:
        """Return the whitened errors of predicting each sample from those before it: (K, n)."""
        return self._rotated(arrivals)[:, -self.samples.dim :]

    def cost(self) -> float:
        """Return the negative log likelihood of the measurements, but for a constant."""
        return float(np.sum(self._rotated_path[:, -self.samples.dim :] ** 2) / 2 + self.volume)

    def propagate(self, chunks: Iterable[Array], innovations: bool = True) -> Iterator[Array]:
        """Turn changes of the arrivals into those of the innovations, or of ``roots @ state``.

        The chunks have shape (intervals, n, columns), follow each other, and are overwritten.
        """
        start, work = 0, None
        for chunk in chunks:
            work = np.zeros((2, *chunk.shape[1:])) if work is None else work
            factors = tuple(x[start : start + len(chunk)] for x in self._factors)
            compiled(filtering.sweep)(factors, chunk, work, innovations)
            start += len(chunk)
            yield chunk

    def pull_back(self, innovations: Array) -> Array:
        """Apply the transpose of ``propagate`` to one column, of shape (K, n)."""
        rotated = np.pad(innovations, ((0, 0), (3 * self.samples.dim // 2, 0)))
        return np.vecmat(self._smoothed(rotated).joins, self.carried)

    def _smoothed(self, rotated: Array) -> Smoothed:
        ends, fresh, n = self.path.intervals, self.path.fresh, self.samples.dim
        blocks, covariances = np.empty((2, *rotated.shape)), np.empty_like(self.roots)
        work = np.empty((n, rotated.shape[1]))
        compiled(filtering.backward)(self._factors, rotated, (*blocks, covariances), work)
        kicks, joins, at_ends = np.split(blocks, [n // 2, n // 2 + n], -1)
        measurements = np.zeros((2, len(self.samples), n))
        measurements[:, ends], measurements[:, ends[fresh] - 1] = at_ends, joins[:, fresh]
        measurements *= self.weights > 0
        return Smoothed(Residuals(*measurements), Residuals(*kicks), joins[0], covariances)

    def residuals(self) -> Smoothed:
        """Run the smoother, and return its residuals."""
        return self._smoothed(self._rotated_path)

    def states(self, arrivals: Array) -> Array:
        """Return the best estimate of every state, for a flow with these arrivals."""
        ends, fresh, n = self.path.intervals, self.path.fresh, self.samples.dim
        rotated, states = self._rotated(arrivals), self.path.states.copy()
        joins = self._smoothed(rotated).joins
        known = rotated[:, n // 2 : -n] - np.roll(joins * ~fresh[:, None], -1, axis=0)
        states[ends] += np.linalg.solve(self.roots, known[..., None])[..., 0]
        starts = ends[fresh] - 1
        states[starts] += (self._offsets[starts] - joins[fresh]) / self._start_weights[fresh]
        return states


def _ratios(residuals: Iterable[Residuals]) -> Array:
    """Return the factor by which each column's noise is greater than was assumed."""
    found, expected = np.sum([(np.sum(x**2, 0), np.sum(v, 0)) for x, v in residuals], 0)
    return np.sqrt(np.divide(found, expected, np.ones_like(found), where=expected > _LEAST))


def _cost_and_residuals(
    samples: Samples, path: Path, noise: Noise, ignored: Array
) -> tuple[float, Smoothed]:
    kalman = Filter(samples, path, noise, ignored)
    return kalman.cost(), kalman.residuals()


def estimate_noise(
    samples: Samples, path: Path, noise: Noise, views: Sequence[Array], most: Array | float = np.inf
) -> tuple[Noise, float]:
    """Estimate the noise by maximum likelihood, with Förstner's (1979) fixed-point iteration.

    Each of the ``views`` marks some values to ignore, and their log likelihoods are averaged. The
    process noise is at ``most`` the given size. The second result is the negative log likelihood.
    """
    best, least_cost, work = noise, np.inf, len(path.intervals) * _WORK * samples.dim**2
    noise = Noise(noise.measurement, np.minimum(noise.process, most))
    for _ in range(_ROUNDS):
        costs, left = zip(
            *side_by_side(partial(_cost_and_residuals, samples, path, noise), views, work)
        )
        cost = sum(costs) / len(costs)
        gain = least_cost - cost
        if gain > 0:
            best, least_cost = noise, cost
        if not gain > _SETTLED:
            break
        noise = Noise(
            np.maximum(noise.measurement * _ratios(x.measurements for x in left), _LEAST),
            np.minimum(noise.process * _ratios(x.process_noise for x in left), most),
        )
    return best, least_cost


def long_range_noise(kalman: Filter, time: float) -> tuple[Noise, float] | None:
    """Return the noise and the cost of samples that lie far apart, or None if there are too few.

    The errors of a sensor are usually correlated from one sample to the next, and the likelihood
    mistakes them for process noise. Distant samples have independent errors, so they reveal only
    the process noise that really affects the motion. The ``time`` is the flow's time scale.
    """
    samples, path, noise = kalman.samples, kalman.path, kalman.noise
    spacing = int(_APART * time / np.median(samples.dt[path.intervals]))
    spacing = min(spacing, int(np.median(samples.lengths[path.intervals]) / _FEWEST_APART))
    if spacing < 2:
        return None
    # An irrational offset keeps the samples of a view from all falling on one phase of the motion.
    rows = np.arange(len(samples))
    turns = (rows + (rows // spacing * _GOLDEN % 1 * spacing).astype(int)) % spacing
    chosen = np.unique(np.arange(_VIEWS) * spacing // _VIEWS)
    views = [(kalman.weights == 0) | (turns != turn)[:, None] for turn in chosen]
    rough = Noise(noise.measurement + noise.process.mean() * np.sqrt(time), noise.process)
    return estimate_noise(samples, path, rough, views)


def correlation_time(kalman: Filter) -> float:
    """Return the number of consecutive innovations that are worth one independent innovation."""
    follows = ~kalman.path.fresh
    if follows.sum() < _FEWEST_APART**2 / 2:
        return 1.0
    errors = kalman.innovations(kalman.path.arrivals)
    errors = errors[:, kalman.innovating.any(0)].clip(-4, 4)
    correlation = np.mean(errors[follows] * errors[np.roll(follows, -1)]) / np.mean(errors**2)
    correlation = np.clip(correlation - follows.sum() ** -0.5, 0, _MOST_CORRELATION)
    return float((1 + correlation) / (1 - correlation))

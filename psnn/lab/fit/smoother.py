"""A Kalman filter and smoother, linearised about a path, and the noise that it assumes.

A measured value of the coordinate x is ``y = x + e + c + s + b``, with these errors:

* e is white. Its variance is that of the measurement noise, plus that of the *timing error* times
  the square of dx/dt, because a sample that is taken late sees a later state.
* c is a *correlated error*, which is an Ornstein-Uhlenbeck process.
* s is a *periodic error*, as when a support sways. It is the real part of a complex
  Ornstein-Uhlenbeck process that rotates at a constant frequency.
* b is the constant bias of a gyroscope. For an accelerometer, whose readings have been integrated,
  b grows at a constant rate and also makes a random walk.

All but e persist from one sample to the next, so the filter treats them as further states.

The motion has process noise, which is a small random force that stands for everything that the
model leaves out. With white errors and no process noise, the smoother reduces to least squares with
an unknown initial state for each stretch. The states are standardised, and
``compiled/filtering.py`` has the square-root algorithm.

``estimate_noise`` finds the size of each kind of noise, by maximising the filter's likelihood.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from psnn.arrays import Array, rms
from psnn.compiled.compiler import compiled
from psnn.compiled.threads import side_by_side
from psnn.lab.compiled import filtering
from psnn.lab.model.dynamics import Path
from psnn.lab.recordings.samples import Samples, Sensor

#: The prior standard deviation of a standardised state or bias, at the start of a stretch.
UNKNOWN = 10.0
#: After this many correlation times, an error counts as forgotten. The filter runs its transition
#: backwards, so the factor must not be zero.
_FORGOTTEN = 7.0
#: The correlation time of a periodic error, in its own periods.
_COHERENCE = 20


class Noise(NamedTuple):
    """Standard deviations, which a filter takes in standardised units. A zero one is absent."""

    #: That of the white noise in each coordinate.
    measurement: Array
    #: That which the process noise adds to each momentum or velocity in a unit of time.
    process: Array
    #: That of the time at which a sample is taken.
    timing: float = 0.0
    #: That of the correlated error of each coordinate, and its correlation time.
    correlated: Array | float = 0.0
    correlation_time: float = 0.0
    #: That which an accelerometer's noise adds to each of its integrals in a unit of time.
    walk: Array | float = 0.0
    #: That of the periodic error of each coordinate, and its period.
    periodic: Array | float = 0.0
    period: float = 0.0

    def times(self, factor: float) -> "Noise":
        """Scale every standard deviation."""
        return Noise(
            factor * self.measurement,
            factor * self.process,
            factor * self.timing,
            factor * self.correlated,
            self.correlation_time,
            factor * self.walk,
            factor * self.periodic,
            self.period,
        )

    def at_least(self, other: "Noise") -> "Noise":
        """Take the larger of each pair of values."""
        larger: list[Any] = [np.maximum(a, b) for a, b in zip(self, other, strict=True)]
        return Noise(*larger)

    def white(self, samples: Samples, states: Array) -> Array:
        """Return the standard deviation of the white error in one sample of each value: (T, n)."""
        if not self.timing:
            return np.broadcast_to(self.measurement, states.shape)
        return np.hypot(self.measurement, self.timing * samples.rates_of(states))

    @property
    def persistent(self) -> Array:
        """The standard deviation of the sum of the correlated and the periodic errors."""
        return np.hypot(self.correlated, self.periodic)

    def of_sensor(self, time: float) -> Array:
        """Return the typical error in each coordinate, where the motion has this time scale."""
        walked = np.resize(self.walk, len(self.process)) * np.sqrt(time)
        stationary = np.hypot(self.measurement, self.persistent)
        return np.hypot(stationary, np.append(walked, 0 * walked))


@dataclass(frozen=True)
class SensorErrors:
    """The m states that describe a sensor's persistent errors, over K intervals.

    They move as ``s' = transition @ s + kicks @ w``, and add ``coupling @ s`` to the values. The
    components of w are independent and standard normal.
    """

    coupling: Array
    #: The inverses of the transitions, of shape (K, m, m), and the kicks, of shape (K, m, r).
    inverses: Array
    kicks: Array
    #: The reciprocal of each state's prior standard deviation.
    start_weights: Array
    #: The number of states whose prior says nothing.
    unknown: int

    @classmethod
    def of(cls, samples: Samples, noise: Noise, dt: Array) -> "SensorErrors":
        """Describe the errors over intervals of these lengths."""
        n, d = samples.dim, samples.dim // 2
        biases = d * {Sensor.RATES: 1, Sensor.ACCELERATIONS: 2}.get(samples.sensor, 0)
        correlated, periodic = np.flatnonzero(noise.correlated), np.flatnonzero(noise.periodic)
        walks, stationary = d * (biases > d), len(correlated) + 2 * len(periodic)
        m = biases + stationary
        if not m:
            none = np.empty((len(dt), 0, 0))
            return cls(np.empty((n, 0)), none, none, np.empty(0), 0)
        coupling, inverses = np.zeros((n, m)), np.tile(np.eye(m), (len(dt), 1, 1))
        kicks, weights = np.zeros((len(dt), m, walks + stationary)), np.full(m, 1 / UNKNOWN)

        def relax(own: Array, sizes: Array, time: float) -> Array:
            """Make some states stationary processes, and return the factor by which they decay."""
            decay = np.exp(-np.minimum(dt / time, _FORGOTTEN))[:, None]
            weights[own], kicks[:, own, own - biases + walks] = (
                1 / sizes,
                np.sqrt(1 - decay**2) * sizes,
            )
            return decay

        if biases:
            coupling[:d, :d] = np.eye(d)
        if walks:  # The second d states are the growth of the first in a typical interval.
            own = np.arange(d)
            inverses[:, own, d + own] = -(dt / np.median(dt))[:, None]
            kicks[:, own, own] = np.outer(np.sqrt(dt), noise.walk)
        if len(correlated):
            own = biases + np.arange(len(correlated))
            decay = relax(own, np.take(noise.correlated, correlated), noise.correlation_time)
            coupling[correlated, own], inverses[:, own, own] = 1, 1 / decay
        if len(periodic):
            x, y = np.arange(biases + len(correlated), m).reshape(2, -1)
            sizes = np.tile(np.take(noise.periodic, periodic), 2)
            decay = relax(np.append(x, y), sizes, _COHERENCE * noise.period)
            turn = np.exp(2j * np.pi * dt / noise.period)[:, None] / decay
            coupling[periodic, x], inverses[:, x, x], inverses[:, y, y] = 1, turn.real, turn.real
            inverses[:, x, y], inverses[:, y, x] = turn.imag, -turn.imag
        return cls(coupling, inverses, kicks, weights, biases)

    def __len__(self) -> int:
        return len(self.start_weights)

    def joined(self, inverses: Array, kicks: Array) -> tuple[Array, Array]:
        """Combine the inverse transitions and the kicks of the motion with those of the errors.

        The joint state is (x + coupling @ s, s). Its first part is what the sensor reads apart from
        its white noise, so every value still measures a single coordinate.
        """
        if not len(self):
            return inverses, kicks
        (count, n, d), m = kicks.shape, len(self)
        mixed = self.coupling @ self.inverses - inverses @ self.coupling
        return (
            np.block([[inverses, mixed], [np.zeros((count, m, n)), self.inverses]]),
            np.block([[kicks, self.coupling @ self.kicks], [np.zeros((count, m, d)), self.kicks]]),
        )

    def padded(self, x: Array) -> Array:
        """Append a zero for each error to the second axis, which runs over the coordinates."""
        if not len(self):
            return x
        return np.concatenate([x, np.zeros((len(x), len(self), *x.shape[2:]))], 1)

    def motion(self, joint: Array) -> Array:
        """Recover x from joint states, of shape (K, n + m, columns)."""
        n = len(self.coupling)
        return joint[:, :n] - self.coupling @ joint[:, n:] if len(self) else joint


class Residuals(NamedTuple):
    """The standardised residuals that the smoother leaves in some equations."""

    values: Array
    #: Their expected squares. These are below 1, because the fit follows the noise a little.
    variances: Array


@dataclass(frozen=True)
class Smoothed:
    """The residuals of the measurements (T, n), the process noise (K, d) and the joins.

    A join is the equation which says that an interval starts in the state that the earlier samples
    predict. That state includes any errors of the sensor, whose kicks have their own residuals.
    """

    measurements: Residuals
    process_noise: Residuals
    sensor_kicks: Residuals
    joins: Array
    join_covariances: Array


class Filter:
    """The filter for the intervals of a path. Values that ``ignored`` marks count as missing."""

    def __init__(self, samples: Samples, path: Path, noise: Noise, ignored: Array) -> None:
        self.samples, self.path, self.noise = samples, path, noise
        ends, fresh, n = path.intervals, path.fresh, samples.dim
        self._errors = errors = SensorErrors.of(samples, noise, samples.dt[ends])
        #: The white noise in one sample of each value.
        self.white_noise = noise.white(samples, path.states)
        #: The reciprocal of the white noise in each value, or 0 if the value is missing.
        self.weights = np.sqrt(samples.counts * ~ignored) / self.white_noise
        self._start_weights = errors.padded(np.maximum(self.weights[ends - 1], 1 / UNKNOWN))
        self._start_weights[:, n:] = errors.start_weights
        # The process noise of an interval acts as a single kick, half-way through it.
        sizes = np.sqrt(samples.dt[ends])[:, None, None] * noise.process
        kicks = (path.jacobians + np.eye(n))[..., : n // 2] * sizes / 2
        inverses, kicks = errors.joined(path.inverses, kicks)

        _, width, kicked = kicks.shape
        size = kicked + 2 * width
        #: The places of the joins and the innovations among the equations of an interval.
        self._joins = slice(kicked, kicked + width)
        self._innovations = slice(kicked + width, kicked + width + n)
        rotations = np.empty((len(ends), size, size))
        self._carried, self._roots = np.empty((2, len(ends), width, width))
        self._factors = (rotations, self._carried, fresh)
        volume = compiled(filtering.factor)(
            (inverses, kicks, self._start_weights, errors.padded(self.weights[ends]), fresh),
            (rotations, self._carried, self._roots),
            np.empty((size, size + kicked + width)),
        )
        #: Marks the innovations that there are: one for each value at the end of an interval.
        self.innovating = self.weights[ends] > 0
        unknown = (self.weights[ends[fresh] - 1] == 0).sum() + errors.unknown * fresh.sum()
        #: The number of innovations, less those that are needed to determine the initial states.
        self.count = int(self.innovating.sum() - unknown)
        expansion = path.expansion - (
            np.linalg.slogdet(errors.inverses)[1].sum() if len(errors) else 0
        )
        #: Half the log determinant of the measurements' covariance, but for a constant.
        self.volume = volume + expansion - np.log(self.weights[ends][self.innovating]).sum()

    @property
    def new_errors(self) -> Array:
        """The size of the part of each value's error that earlier errors do not predict: (T, n)."""
        kicks = np.linalg.norm(self._errors.coupling @ self._errors.kicks, axis=-1).mean(0)
        return np.hypot(self.white_noise / np.sqrt(self.samples.counts.max(0).clip(1)), kicks)

    @cached_property
    def _rotated_path(self) -> Array:
        return self._rotated(self.path.arrivals)

    @cached_property
    def _offsets(self) -> Array:
        residuals = self.weights * self.samples.residuals(self.path.states)
        return self._errors.padded(np.where(np.isnan(residuals), 0, residuals))

    def _rotated(self, arrivals: Array) -> Array:
        """Run the filter, and return each interval's right-hand sides after its rotation."""
        ends = self.path.intervals
        gaps = self._errors.padded(arrivals - self.path.states[ends])
        known = np.einsum("kij,kj->ki", self._carried, gaps)
        known += self.path.fresh[:, None] * self._offsets[ends - 1]
        sides = np.hstack([np.zeros((len(ends), self._joins.start)), known, self._offsets[ends]])
        rotated = np.empty_like(sides)
        compiled(filtering.forward)(self._factors, sides, rotated)
        return rotated

    def innovations(self, arrivals: Array) -> Array:
        """Return the whitened errors of predicting each sample from those before it: (K, n)."""
        return self._rotated(arrivals)[:, self._innovations]

    def cost(self) -> float:
        """Return the negative log likelihood of the measurements, but for a constant."""
        return float(np.sum(self._rotated_path[:, self._innovations] ** 2) / 2 + self.volume)

    def _swept(self, chunks: Iterable[Array], innovations: bool) -> Iterator[Array]:
        start, work = 0, None
        for chunk in map(self._errors.padded, chunks):
            work = np.zeros((2, *chunk.shape[1:])) if work is None else work
            factors = tuple(x[start : start + len(chunk)] for x in self._factors)
            compiled(filtering.sweep)(factors, chunk, work, innovations)
            start += len(chunk)
            yield chunk

    def propagate(self, chunks: Iterable[Array]) -> Iterator[Array]:
        """Turn changes of the arrivals into those of the innovations.

        The chunks have shape (intervals, n, columns), follow each other, and may be overwritten.
        """
        return (chunk[:, : self.samples.dim] for chunk in self._swept(chunks, True))

    def pull_back(self, innovations: Array) -> Array:
        """Apply the transpose of ``propagate`` to one column, of shape (K, n)."""
        rotated = np.zeros(self._factors[0].shape[:2])
        rotated[:, self._innovations] = innovations
        return np.vecmat(self._smoothed(rotated).joins, self._carried)[:, : self.samples.dim]

    def errors_ahead(self, changes: Array, count: int, most: float) -> Array:
        """Return independent sources of error in the last ``count`` states: (rows, n, sources).

        The sources are the filter's own uncertainty, and the columns of some uncertain ``changes``
        of the arrivals. The rows end where the former exceeds about ``most``.
        """
        (shifts,), roots = self._swept([changes], False), self._roots[-count:]
        unit = np.broadcast_to(np.eye(roots.shape[-1]), roots.shape)
        sources = np.concatenate([unit, shifts[-count:]], -1)
        known = np.logical_and.accumulate(abs(roots.diagonal(0, 1, 2)).min(1) > 1 / most)
        return self._errors.motion(np.linalg.solve(roots[known], sources[known]))

    def jumps(self, places: Array, residuals: Array) -> Array:
        """Return the jumps of the state that would cause these residuals in some of the joins."""
        return self._errors.motion(np.linalg.solve(self._carried[places], residuals))

    def _smoothed(self, rotated: Array) -> Smoothed:
        ends, fresh, n = self.path.intervals, self.path.fresh, self.samples.dim
        blocks, covariances = np.empty((2, *rotated.shape)), np.empty_like(self._roots)
        work = np.empty((covariances.shape[1], rotated.shape[1]))
        compiled(filtering.backward)(self._factors, rotated, (*blocks, covariances), work)
        joins, measurements = blocks[..., self._joins], np.zeros((2, len(self.samples), n))
        measurements[:, ends] = blocks[..., self._innovations]
        measurements[:, ends[fresh] - 1] = joins[:, fresh, :n]
        measurements *= self.weights > 0
        forces, errors = np.split(blocks[..., : self._joins.start], [n // 2], -1)
        return Smoothed(
            Residuals(*measurements), Residuals(*forces), Residuals(*errors), joins[0], covariances
        )

    def residuals(self) -> Smoothed:
        """Run the smoother, and return its residuals."""
        return self._smoothed(self._rotated_path)

    def _corrections(self, arrivals: Array) -> Array:
        """Return how far the best estimate of each joint state lies from the path."""
        ends, fresh, rotated = self.path.intervals, self.path.fresh, self._rotated(arrivals)
        joins, corrections = self._smoothed(rotated).joins, np.zeros_like(self._offsets)
        known = rotated[:, self._joins] - np.roll(joins * ~fresh[:, None], -1, axis=0)
        corrections[ends] = np.linalg.solve(self._roots, known[..., None])[..., 0]
        starts = ends[fresh] - 1
        corrections[starts] = (self._offsets[starts] - joins[fresh]) / self._start_weights[fresh]
        return corrections

    def states(self, arrivals: Array) -> Array:
        """Return the best estimate of every state, for a flow with these arrivals."""
        corrections = self._corrections(arrivals)[..., None]
        return self.path.states + self._errors.motion(corrections)[..., 0]

    def white_errors(self) -> Array:
        """Return the estimate of the white error in every value, including the ignored ones."""
        corrections = self._corrections(self.path.arrivals)[:, : self.samples.dim]
        return self.samples.residuals(self.path.states + corrections)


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
#: A periodogram's grids of times and of frequencies are this many times finer than the data's.
_FINER = 8
_MOST_CORRELATION = 0.95
_GOLDEN = (5**0.5 - 1) / 2


class _Squares(NamedTuple):
    """For each kind of noise, the sums of its squared residuals and of their expected values."""

    measurement: Array
    timing: Array
    process: Array
    sensor_kicks: Array


def _cost_and_squares(
    samples: Samples, path: Path, noise: Noise, ignored: Array
) -> tuple[float, _Squares]:
    kalman = Filter(samples, path, noise, ignored)
    left = kalman.residuals()
    white, process, kicks = (
        np.array([values**2, variances])
        for values, variances in (left.measurements, left.process_noise, left.sensor_kicks)
    )
    # The two kinds of white error share each residual in proportion to their variances.
    own = white * (noise.measurement / kalman.white_noise) ** 2
    squares = _Squares(own.sum(1), (white - own).sum((1, 2)), process.sum(1), kicks.sum(1))
    return kalman.cost(), squares


def _ratios(squares: Sequence[Array]) -> Array:
    """Return the factor by which each column's noise is greater than was assumed."""
    found, expected = np.sum(squares, 0)
    return np.sqrt(np.divide(found, expected, np.ones_like(found), where=expected > _LEAST))


def _rescaled(sizes: Array | float, ratios: Array) -> Array | float:
    """Multiply the sizes of those errors that are present, which are the ones that are not zero."""
    if not len(ratios):
        return sizes
    rescaled = np.array(sizes)
    rescaled[rescaled > 0] = np.maximum(rescaled[rescaled > 0] * ratios, _LEAST)
    return rescaled


def _updated(noise: Noise, squares: Sequence[_Squares], most: Array | float) -> Noise:
    ratios = _Squares(*map(_ratios, zip(*squares)))
    noise = noise._replace(
        measurement=np.maximum(noise.measurement * ratios.measurement, _LEAST),
        process=np.minimum(noise.process * ratios.process, most),
        timing=noise.timing * float(ratios.timing),
    )
    counts = np.cumsum([np.count_nonzero(noise.walk), np.count_nonzero(noise.correlated)])
    walks, errors, parts = np.split(ratios.sensor_kicks, counts)
    return noise._replace(
        walk=_rescaled(noise.walk, walks),
        correlated=_rescaled(noise.correlated, errors),
        periodic=_rescaled(noise.periodic, rms(parts.reshape(2, -1), 0)),
    )


def estimate_noise(
    samples: Samples, path: Path, noise: Noise, views: Sequence[Array], most: Array | float = np.inf
) -> tuple[Noise, float]:
    """Estimate the noise by maximum likelihood, with Förstner's (1979) fixed-point iteration.

    Each of the ``views`` marks some values to ignore, and their log likelihoods are averaged. The
    process noise is at ``most`` the given size. The second result is the negative log likelihood.
    """
    best, least_cost, work = noise, np.inf, len(path.intervals) * _WORK * samples.dim**2
    noise = noise._replace(process=np.minimum(noise.process, most))
    for _ in range(_ROUNDS):
        costs, squares = zip(
            *side_by_side(partial(_cost_and_squares, samples, path, noise), views, work)
        )
        cost = sum(costs) / len(costs)
        gain = least_cost - cost
        if gain > 0:
            best, least_cost = noise, cost
        if not gain > _SETTLED:
            break
        noise = _updated(noise, squares, most)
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
    white = np.hypot(noise.measurement, noise.persistent) + noise.process.mean() * np.sqrt(time)
    rough = noise._replace(measurement=white, correlated=0.0, periodic=0.0)
    return estimate_noise(samples, path, rough, views)


def periodogram(t: Array, values: Array) -> tuple[Array, Array]:
    """Return some frequencies, and the share of a sum of squares that a sinusoid of each explains.

    The times increase from 0, and each is moved to the nearest point of a finer, regular grid. The
    frequencies range from one cycle in all to half a cycle in the mean interval.
    """
    cells = np.rint(t / t[-1] * _FINER * len(t)).astype(int)
    transform = np.fft.rfft(np.bincount(cells, values), _FINER**2 * len(t))
    steps = np.arange(_FINER, _FINER * len(t) // 2)
    return steps / (_FINER * t[-1]), 2 * abs(transform[steps]) ** 2 / (len(t) * values @ values)


def redundancy(kalman: Filter) -> float:
    """Return the number of consecutive innovations that are worth one independent innovation."""
    follows = ~kalman.path.fresh
    if follows.sum() < _FEWEST_APART**2 / 2:
        return 1.0
    errors = kalman.innovations(kalman.path.arrivals)
    errors = errors[:, kalman.innovating.any(0)].clip(-4, 4)
    correlation = np.mean(errors[follows] * errors[np.roll(follows, -1)]) / np.mean(errors**2)
    correlation = np.clip(correlation - follows.sum() ** -0.5, 0, _MOST_CORRELATION)
    return float((1 + correlation) / (1 - correlation))

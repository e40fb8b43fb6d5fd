"""Estimate the present state of a trajectory, and propagate it and its uncertainty forwards.

We treat the future as a stretch of samples that are all missing, so the same filter that follows
the past also gives the uncertainty of the future. The states are standardised.

The ``Emission`` says what a sensor will read in some states, and how noisily.
The *readings* are the positions, or else the values of an inertial sensor. They are standardised
like the states, and an acceleration is given per unit of the flow's time scale.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from psnn.arrays import Array, halves
from psnn.checks import DivergenceError
from psnn.compiled.ridges import Table
from psnn.lab.fit import outliers
from psnn.lab.fit.outliers import SetAside
from psnn.lab.fit.smoother import Noise, estimate_noise
from psnn.lab.model.dynamics import RK4, Flow, Path
from psnn.lab.recordings.drive import Drive
from psnn.lab.recordings.samples import Samples, Sensor

#: The difference from which a derivative is taken, in standardised units.
_NUDGE = 1e-6


@dataclass(frozen=True)
class Emission:
    """The sensor of one stretch. A ``clock`` gives the time of each state on any drive's clock."""

    flow: Flow
    sensor: Sensor
    drive: Drive | None
    noise: Noise
    #: The bias of an inertial sensor, and the standard deviation of its readings.
    bias: Array | float = 0.0
    scatter: Array | float = 0.0

    @classmethod
    def of(cls, flow: Flow, samples: Samples, states: Array, noise: Noise) -> "Emission":
        """Calibrate the sensor on the smoothed states of its samples."""
        emission = cls(flow, samples.sensor, samples.drive, noise)
        if not samples.sensor.is_inertial:
            return emission
        errors = emission.measured(samples) - emission.readings(states, samples.drive_t)
        known = np.ma.masked_invalid(errors)
        # The bias and the two coordinates of the state each absorb one degree of freedom.
        scatter = known.std(0) * np.sqrt(known.count(0) / (known.count(0) - 3).clip(1))
        return replace(emission, bias=known.mean(0).filled(0), scatter=scatter.filled(0))

    @property
    def _unit(self) -> float:
        return self.flow.time if self.sensor is Sensor.ACCELERATIONS else 1.0

    @property
    def scale(self) -> Array:
        """The size of a standardised reading, in the units of the data."""
        return self.sensor.half(self.flow.scale) / self._unit

    def measured(self, samples: Samples) -> Array:
        """Return the readings of some standardised samples."""
        return samples.readings * self._unit

    def _rates(self, states: Array, clock: Array) -> Array:
        if self.drive is None:
            return self.flow.rates(states)
        signals = self.drive.over(clock, clock + _NUDGE * self.flow.time)[:, 0]
        return self.flow.rates(states, signals)

    def readings(self, states: Array, clock: Array) -> Array:
        """Return the expected readings in some states, with shape (T, d)."""
        if self.sensor is Sensor.ACCELERATIONS:
            return halves(self._rates(states, clock))[0] * self._unit + self.bias
        return self.sensor.half(states) + self.bias

    def changes(self, states: Array, clock: Array, shifts: Array) -> Array:
        """Turn small shifts of the states, of shape (T, n, k), into those of the readings."""
        if self.sensor is not Sensor.ACCELERATIONS:
            return self.sensor.half(shifts.mT).mT
        nudged = [self.readings(states + x, clock) for x in _NUDGE * np.eye(states.shape[1])]
        return (np.stack(nudged, -1) - self.readings(states, clock)[..., None]) / _NUDGE @ shifts

    def stds(self, states: Array, clock: Array, counts: Array | float = 1.0) -> Array:
        """Return the sensor's noise in some states, for means of so many samples."""
        noise, shape = self.noise, self.sensor.half(states).shape
        if self.sensor.is_inertial:
            return np.broadcast_to(self.scatter, shape)
        timing = noise.timing * self._rates(states, clock) if noise.timing else 0 * states
        white = np.hypot(noise.measurement, timing) / np.sqrt(counts)
        return self.sensor.half(np.hypot(white, noise.persistent))


#: The fraction of measurements that a band should contain, and its half-width in standard
#: deviations.
LEVEL = 0.9
REACH = float(ndtri((1 + LEVEL) / 2))
#: A forecast has failed when its error so far is this fraction of the motion's standard deviation.
FAILED = 0.3
#: The horizon allows for an error of this many standard deviations.
UNLUCKY = 3.0
#: A typical period, in units of the flow's time scale.
PERIOD = 2 * np.pi
#: The uncertainty is computed at this spacing of the flow's time, or more widely to save rows.
SPACING, _WIDEST, _MOST_ROWS = 0.25, 2.0, 20_000
#: The step with which posterior draws are compared is at most ``_COARSE`` of the flow's time scale,
#: and at most ``_COARSER`` of the model's own steps.
_COARSE, _COARSER = 0.3, 6
#: A standard deviation so large that nothing is known about the state.
_LOST = 1e3
#: The search for the states ends when they move by less than this, or after so many rounds.
_SETTLED, _ROUNDS = 1e-7, 12
#: A history is noisier than the fitted data if its innovations are this many times as large.
_NOISIER = 1.5
#: The most rows of a history that are used.
_REMEMBERED = 1500


class History(NamedTuple):
    """One stretch of samples, with estimates of its states, its noise and its outliers."""

    samples: Samples
    states: Array
    noise: Noise
    set_aside: SetAside

    def recent(self, rows: slice = slice(None)) -> "History":
        """Keep as many of the last of these rows as a forecast has use for."""
        first, stop, _ = rows.indices(len(self.samples))
        rows = slice(max(first, stop - _REMEMBERED), stop)
        set_aside = SetAside(*(marks[rows] for marks in self.set_aside))
        return History(self.samples[rows], self.states[rows], self.noise, set_aside)

    def emission(self, flow: Flow) -> Emission:
        """Return the sensor, as calibrated on this history."""
        return Emission.of(flow, self.samples, self.states, self.noise)

    def clock(self, ahead: Array) -> Array:
        """Put times that count from the last sample on the clock of any drive."""
        return ahead + (self.samples.drive_t[-1] if self.samples.drive else 0)


class Prediction(NamedTuple):
    """The readings at the times ``ahead`` of the last sample, with shape (T, d)."""

    ahead: Array
    readings: Array
    #: The standard deviations that come from the motion, and those that come from the sensor.
    stds: Array
    noise: Array

    def stds_at(self, ahead: Array) -> Array:
        """Interpolate the standard deviations."""
        columns = [np.interp(ahead, self.ahead, x**2, right=_LOST**2) for x in self.stds.T]
        return np.sqrt(np.column_stack(columns))


def iterate_smoother(flow: Flow, history: History) -> tuple[History, Path]:
    """Smooth a history's states until they settle, and also return the last linearisation."""
    samples, states = history.samples, history.states
    for _ in range(_ROUNDS):
        path = Path.along(flow, states, samples.intervals, samples.spans(samples.intervals))
        kalman = history.set_aside.filter(samples, path, history.noise)
        states = kalman.states(kalman.path.arrivals)
        if abs(states - path.states).max() < _SETTLED:
            break
    return history._replace(states=states), path


def estimate_states(flow: Flow, history: History) -> History:
    """Improve a first guess of a history's states, and find its outliers and impulses."""
    samples = history.samples
    if not len(samples.intervals):
        return history
    for _ in range(2):
        history, path = iterate_smoother(flow, history)
        kalman, noise = history.set_aside.filter(samples, path, history.noise), history.noise
        squares = np.sum(kalman.innovations(kalman.path.arrivals) ** 2)
        if squares > _NOISIER**2 * (kalman.count + 3 * np.sqrt(abs(kalman.count)) + 1):
            found, _ = estimate_noise(samples, kalman.path, noise, [history.set_aside.outliers])
            noise = noise.at_least(found)
        set_aside = outliers.detect(samples, path, noise, history.set_aside)
        if set_aside.same_as(history.set_aside):
            if noise is history.noise:
                return history
            break
        history = history._replace(set_aside=set_aside)
    return iterate_smoother(flow, history._replace(noise=noise))[0]


def _with_future(history: History, ahead: Array, states: Array) -> History:
    """Append rows in which nothing is measured."""
    samples, rows = history.samples, (0, len(ahead) - 1)
    longer = replace(
        samples,
        values=np.pad(samples.values, (rows, (0, 0)), constant_values=np.nan),
        counts=np.pad(samples.counts, (rows, (0, 0))),
        dt=np.append(samples.dt, np.diff(ahead)),
        drive_t=np.append(samples.drive_t, samples.drive_t[-1:, None] + ahead[1:]),
    )
    outliers, impulses = history.set_aside
    set_aside = SetAside(np.pad(outliers, (rows, (0, 0))), np.pad(impulses, rows))
    return History(longer, np.vstack([history.states, states[1:]]), history.noise, set_aside)


def simulate_ahead(flow: Flow, history: History, ahead: Array) -> Array:
    """Return the states at times from 0 on, which is the last sample's, while they stay finite."""
    return flow.trajectory(history.states[-1], history.clock(ahead), history.samples.drive)


def predict(flow: Flow, plausible: Sequence[Table], history: History, length: float) -> Prediction:
    """Forecast for a ``length`` of time, and for at least a period, unless the states overflow.

    The uncertainty is linearised. It comes from the present state, from future process noise, and
    from the ``plausible`` models of the posterior, each of which would have inferred a different
    present state from the history.
    """
    spacing = np.clip(length / flow.time / _MOST_ROWS, SPACING, _WIDEST)
    rows = min(np.ceil(max(length / flow.time, PERIOD) / spacing), _MOST_ROWS + 1)
    ahead = np.arange(rows + 1) * spacing * flow.time
    states = simulate_ahead(flow, history, ahead)
    reached = int(np.logical_and.accumulate(abs(states).max(1) < _LOST).sum())
    if reached < 2:
        raise DivergenceError("The forecast diverges at once. The history is far from the data.")
    ahead, states = ahead[:reached], states[:reached]
    samples, estimates, noise, set_aside = _with_future(history, ahead, states)
    path = Path.along(flow, estimates, samples.intervals, samples.spans(samples.intervals))
    kalman = set_aside.filter(samples, path, noise)
    starts, spans = estimates[kalman.path.intervals - 1], samples.spans(kalman.path.intervals)
    # Only the differences count, and the error of a long step drops out of them.
    step = min(_COARSE * flow.time, _COARSER * flow.step)
    coarse = (Flow(x, flow.scale, flow.time, step, RK4) for x in (flow.table, *plausible))
    own, *others = (x.ends(starts, spans) for x in coarse)
    changes = np.stack(others, -1) - own[..., None]
    shifts = kalman.errors_ahead(changes / np.sqrt(len(others)), reached - 1, _LOST**2)
    emission, clock, known = history.emission(flow), history.clock(ahead), slice(1, 1 + len(shifts))
    stds = np.full((reached, samples.dim // 2), _LOST)
    if len(shifts):
        sources = emission.changes(states[known], clock[known], shifts)
        if samples.sensor is Sensor.ACCELERATIONS:  # Another model has another force in any state.
            drawn = (
                replace(emission, flow=replace(flow, table=x)) for x in (flow.table, *plausible)
            )
            own, *others = (x.readings(states[known], clock[known]) for x in drawn)
            sources[..., -len(others) :] += (np.stack(others, -1) - own[..., None]) / np.sqrt(
                len(others)
            )
        stds[known] = np.linalg.norm(sources, axis=-1)
    stds[0] = stds[1]
    readings, sensor_noise = emission.readings(states, clock), emission.stds(states, clock)
    return Prediction(ahead, readings, stds.clip(max=_LOST), sensor_noise)


def failure_time(ahead: Array, motion: Array, errors: Array, period: float, least: float) -> float:
    """Return the time at which the ``errors`` so far first amount to a failure, or infinity.

    The errors are relative to the standard deviation of the ``motion`` so far, which is measured
    over at least one ``period`` and counts as no less than ``least``.
    """
    counts, centred = np.arange(1, len(ahead) + 1)[:, None], motion - motion.mean(0)
    variances = np.cumsum(centred**2, 0) / counts - (np.cumsum(centred, 0) / counts) ** 2
    first = min(int(np.searchsorted(ahead, period)), len(ahead) - 1)
    windows = np.maximum(np.arange(len(ahead)), first)
    squares = np.cumsum(errors**2, 0) / counts[windows]
    scores = np.mean(squares / np.maximum(variances[windows], least**2), 1)
    failed = np.flatnonzero(scores > FAILED**2)
    return float(ahead[failed[0]]) if len(failed) else np.inf


def expected_failure(view: Prediction, widening: float, time: float, least: float) -> float:
    """Return when an unlucky forecast of the readings would fail."""
    errors = np.hypot(view.noise, UNLUCKY * widening * view.stds)
    return failure_time(view.ahead, view.readings, errors, PERIOD * time, least)

"""Continue a recorded trajectory: estimate its present state, and carry that and its error on.

The future is a stretch of samples that are all missing, so the filter that follows the past also
says how uncertain the future is. States are standardised, as in ``flow``.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from psnn.data.checks import Array, DivergenceError
from psnn.data.observations import Samples
from psnn.dynamics.flow import Flow, Path
from psnn.inference import outlier_detection, smoother
from psnn.inference.outlier_detection import SetAside
from psnn.inference.smoother import Noise
from psnn.method.integrators import RK4

#: The share of the measurements that a band should hold, and its half-width in deviations.
LEVEL = 0.9
REACH = float(ndtri((1 + LEVEL) / 2))
#: A forecast has failed when its error so far is this share of the motion's spread.
FAILED = 0.3
#: The horizon allows for an error of this many standard deviations.
_UNLUCKY = 3.0
#: A period, in the flow's time.
SWING = 2 * np.pi
#: The uncertainty is computed at this spacing of the flow's time, or more widely to save rows.
SPACING, _WIDEST, _MOST_ROWS = 0.25, 2.0, 20_000
#: The step with which plausible flows are compared: at most, in that unit and in their own steps.
_COARSE, _COARSER = 0.3, 6
#: A deviation that leaves nothing known.
_LOST = 1e3
#: The search for the states ends when they move by less than this, or after so many rounds.
_SETTLED, _ROUNDS = 1e-7, 12
#: A history is noisier than the fitted data if its innovations are this many times as large.
_NOISIER = 1.5
#: The most rows of a history that are used.
_REMEMBERED = 1500


class History(NamedTuple):
    """One stretch of samples, with an estimate of their states and of their faults."""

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


class Outlook(NamedTuple):
    """A forecast at the times ``ahead`` of the last sample, with the deviations of its states."""

    ahead: Array
    states: Array
    deviations: Array

    def deviations_at(self, ahead: Array) -> Array:
        """Interpolate the deviations."""
        columns = [np.interp(ahead, self.ahead, x**2, right=_LOST**2) for x in self.deviations.T]
        return np.sqrt(np.column_stack(columns))


def _converged(flow: Flow, history: History) -> tuple[History, Path]:
    samples, states = history.samples, history.states
    for _ in range(_ROUNDS):
        path = Path.along(flow, states, samples.intervals, samples.spans(samples.intervals))
        tracked = history.set_aside.filter(samples, path, history.noise)
        states = tracked.states(tracked.path.arrivals)
        if abs(states - path.states).max() < _SETTLED:
            break
    return history._replace(states=states), path


def followed(flow: Flow, history: History) -> History:
    """Improve a first guess of a history's states, and find its faults."""
    samples = history.samples
    if not len(samples.intervals):
        return history
    for _ in range(2):
        history, path = _converged(flow, history)
        tracked, noise = history.set_aside.filter(samples, path, history.noise), history.noise
        squares = np.sum(tracked.innovations(tracked.path.arrivals) ** 2)
        if squares > _NOISIER**2 * (tracked.count + 3 * np.sqrt(abs(tracked.count)) + 1):
            found, _ = smoother.likeliest_noise(
                samples, tracked.path, noise, [history.set_aside.wild]
            )
            noise = Noise(*map(np.maximum, noise, found))
        set_aside = outlier_detection.screened(samples, path, noise, history.set_aside)
        if set_aside.same_as(history.set_aside):
            break
        history = history._replace(set_aside=set_aside)
    return _converged(flow, history._replace(noise=noise))[0]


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
    wild, broken = history.set_aside
    set_aside = SetAside(np.pad(wild, (rows, (0, 0))), np.pad(broken, rows))
    return History(longer, np.vstack([history.states, states[1:]]), history.noise, set_aside)


def onward(flow: Flow, history: History, ahead: Array) -> Array:
    """Return the states at times from 0 on, which is the last sample's, while they stay finite."""
    samples = history.samples
    now = samples.drive_t[-1] if samples.drive else 0
    return flow.trajectory(history.states[-1], now + ahead, samples.drive)


def outlook(flow: Flow, plausible: Iterable[Flow], history: History, length: float) -> Outlook:
    """Forecast for a length of time, and for a swing at least, or until the forecast overflows.

    The deviations are linearised. They come from the present state, from later disturbances, and
    from the other ``plausible`` flows, each of which would have read the history in its own way.
    """
    spacing = np.clip(length / flow.time / _MOST_ROWS, SPACING, _WIDEST)
    rows = min(np.ceil(max(length / flow.time, SWING) / spacing), _MOST_ROWS + 1)
    ahead = np.arange(rows + 1) * spacing * flow.time
    states = onward(flow, history, ahead)
    reached = int(np.logical_and.accumulate(abs(states).max(1) < _LOST).sum())
    if reached < 2:
        raise DivergenceError("The forecast diverges at once. The history is far from the data.")
    ahead, states = ahead[:reached], states[:reached]
    samples, estimates, noise, set_aside = _with_future(history, ahead, states)
    path = Path.along(flow, estimates, samples.intervals, samples.spans(samples.intervals))
    tracked = set_aside.filter(samples, path, noise)
    starts, spans = estimates[tracked.path.intervals - 1], samples.spans(tracked.path.intervals)
    # Only the differences count, and the error of a long step drops out of them.
    step = min(_COARSE * flow.time, _COARSER * flow.step)
    coarse = (replace(x, step=step, tableau=RK4) for x in (flow, *plausible))
    own, *others = (x.ends(starts, spans) for x in coarse)
    changes = np.stack(others, -1) - own[..., None]
    (shifts,) = tracked.responses([changes], innovations=False)
    unit = np.broadcast_to(np.eye(samples.dim), tracked.roots.shape)
    sources = np.concatenate([unit, shifts / np.sqrt(shifts.shape[-1])], -1)[1 - reached :]
    roots = tracked.roots[1 - reached :]
    known = np.logical_and.accumulate(abs(roots.diagonal(0, 1, 2)).min(1) > _LOST**-2)
    deviations = np.full((reached - 1, samples.dim), _LOST)
    deviations[known] = np.linalg.norm(np.linalg.solve(roots[known], sources[known]), axis=-1)
    return Outlook(ahead, states, np.vstack([deviations[0], deviations]).clip(max=_LOST))


def failure_time(ahead: Array, motion: Array, errors: Array, swing: float, least: float) -> float:
    """Return when the ``errors`` so far first amount to a failure, or infinity.

    They are measured against the spread of the ``motion`` so far, over a ``swing`` at least, and
    that counts as no less than ``least``.
    """
    counts, centred = np.arange(1, len(ahead) + 1)[:, None], motion - motion.mean(0)
    variances = np.cumsum(centred**2, 0) / counts - (np.cumsum(centred, 0) / counts) ** 2
    first = min(int(np.searchsorted(ahead, swing)), len(ahead) - 1)
    windows = np.maximum(np.arange(len(ahead)), first)
    squares = np.cumsum(errors**2, 0) / counts[windows]
    scores = np.mean(squares / np.maximum(variances[windows], least**2), 1)
    failed = np.flatnonzero(scores > FAILED**2)
    return float(ahead[failed[0]]) if len(failed) else np.inf


def expected_failure(
    view: Outlook, noise: Noise, widening: float, time: float, least: float
) -> float:
    """Return when an unlucky forecast of the positions would fail."""
    d = len(noise.disturbance)
    errors = np.hypot(noise.measurement, _UNLUCKY * widening * view.deviations)
    return failure_time(view.ahead, view.states[:, d:], errors[:, d:], SWING * time, least)

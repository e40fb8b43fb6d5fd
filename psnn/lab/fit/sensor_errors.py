"""Decide whether a sensor has timing errors, periodic errors or correlated errors.

``smoother`` defines each of them. A cheap test on the residuals says whether the larger model of
the noise is worth fitting. That model is then adopted if it raises the likelihood by more than the
Bayesian information criterion asks.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import chdtri

from psnn.arrays import rms
from psnn.lab.errors import BREAKDOWNS
from psnn.lab.fit.budget import FIRST_STEPS, NOISE_VALUES
from psnn.lab.fit.evidence import EXACT
from psnn.lab.fit.gauss_newton import Estimate, Problem, refine, smooth_and_screen
from psnn.lab.fit.prediction import PERIOD
from psnn.lab.fit.smoother import Filter, Noise, estimate_noise, periodogram
from psnn.lab.recordings.smoothing import FEWEST

#: The probability that a test of white noise raises a suspicion.
_SUSPECTED = 1e-3
#: A smaller timing error than this fraction of the sampling interval is ignored. It does no harm,
#: and is more likely to stand for a fault of the model than for one of the clock.
_STEADY = 0.01
#: The correlation time that is tried first, in the flow's time scale, and the factor on the others.
_CORRELATION_TIME, _RUNG = 2.0, 4.0
#: The relative width of the motion's harmonics. Its fundamental is as wide as the second harmonic.
_RESONANT = 0.06
#: The share of the innovations' variance in a spectral line. A broad peak has less than this.
_LINE = 0.1


def _estimated(kalman: Filter, start: Noise) -> tuple[Noise, float]:
    return estimate_noise(kalman.samples, kalman.path, start, [kalman.weights == 0])


def _is_worthwhile(kalman: Filter, cost: float, parameters: int) -> bool:
    penalty = parameters * np.log(max(kalman.count, 1)) / 2
    return bool(cost + penalty < _estimated(kalman, kalman.noise)[1])


def _timing_noise(kalman: Filter, time: float) -> Noise | None:
    """Fit timing errors if the residuals grow with the speed (Breusch and Pagan, 1979)."""
    noise, (values, variances) = kalman.noise, kalman.residuals().measurements
    rates = kalman.samples.rates_of(kalman.path.states)
    speeds = np.where(variances > 0, rates / noise.measurement, 0)
    centred = speeds**2 - np.sum(speeds**2 * variances, 0) / variances.sum(0).clip(1)
    score, information = np.sum(centred * values**2), 2 * np.sum((centred * variances) ** 2)
    if score <= np.sqrt(information * chdtri(1, _SUSPECTED)):
        return None
    share = np.sqrt(1 / 2)
    timing = share / rms(speeds[variances > 0])
    start = noise._replace(measurement=share * noise.measurement, timing=timing)
    found, cost = _estimated(kalman, start)
    samples, ends = kalman.samples, kalman.path.intervals
    interval = np.median(samples.dt[ends] / samples.counts[ends].max(1).clip(1))
    return found if found.timing > _STEADY * interval and _is_worthwhile(kalman, cost, 1) else None


def _periodic_noise(kalman: Filter, time: float) -> Noise | None:
    """Fit a periodic error to a single free oscillator, if its innovations have a spectral line.

    A line near the oscillator's own frequency or its harmonics could be due to a missing term, and
    a very slow one is a drift, so neither is considered.
    """
    samples, noise, run = kalman.samples, kalman.noise, kalman.path.longest_run[:NOISE_VALUES]
    if samples.dim > 2 or samples.drive or len(run) < 2 * FEWEST:
        return None
    errors = kalman.innovations(kalman.path.arrivals)[run].sum(1)
    if not errors.any():
        return None
    ends = kalman.path.intervals[run]
    t = np.cumsum(samples.dt[ends])
    frequencies, shares = periodogram(t, errors)
    ratios = frequencies / frequencies[periodogram(t, kalman.path.states[ends, 0])[1].argmax()]
    is_peak = shares == maximum_filter1d(shares, 3)
    shares *= is_peak & (abs(ratios - ratios.round()) > _RESONANT * ratios.clip(min=2))
    if shares.max() < max(_LINE, chdtri(2, _SUSPECTED / len(run)) / len(run)):
        return None
    sizes = np.sqrt(shares.max()) * noise.of_sensor(time) * samples.counts.any(0)
    start = noise._replace(periodic=sizes, period=1 / frequencies[shares.argmax()])
    found, cost = _estimated(kalman, start)
    return found if _is_worthwhile(kalman, cost, 1 + int(np.count_nonzero(sizes))) else None


def _is_white(kalman: Filter, time: float) -> bool:
    """Test the innovations for correlation at the lags within a period (Box and Pierce, 1970)."""
    errors = kalman.innovations(kalman.path.arrivals)
    errors = errors[:, errors.any(0)]
    interval = np.median(kalman.samples.dt[kalman.path.intervals])
    lags = range(1, min(int(PERIOD * time / interval), len(errors) // 4) + 1)
    sums = [np.sum(errors[lag:] * errors[:-lag], 0) / np.sum(errors**2, 0) for lag in lags]
    statistic = len(errors) * np.sum(np.square(sums))
    return not np.size(sums) or bool(statistic < chdtri(np.size(sums), _SUSPECTED))


def _correlated_noise(kalman: Filter, time: float) -> Noise | None:
    """Fit correlated errors, provided that they leave the innovations white.

    If the errors have another form, an Ornstein-Uhlenbeck process would absorb part of the motion,
    and annealing protects the model from them better.
    """
    samples, noise, ignored = kalman.samples, kalman.noise, kalman.weights == 0
    if _is_white(kalman, time):
        return None
    latest = np.arange(len(kalman.path.intervals))[::-1] < NOISE_VALUES // samples.dim
    kalman, counts = Filter(samples, kalman.path[latest], noise, ignored), samples.counts.max(0)
    # Until now, the white noise and the process noise have had to imitate any such errors.
    sizes = noise.measurement / np.sqrt(counts.clip(1)) + noise.process.mean() * np.sqrt(time) / 2
    middle = _CORRELATION_TIME * time
    start = noise._replace(correlated=sizes * (counts > 0), correlation_time=middle)
    first = _estimated(kalman, start)
    others = (
        _estimated(kalman, first[0]._replace(correlation_time=other))
        for other in (middle / _RUNG, middle * _RUNG)
    )
    found, cost = min(first, *others, key=lambda each: each[1])
    is_adequate = _is_white(Filter(samples, kalman.path, found, ignored), time)
    parameters = 1 + int(np.count_nonzero(counts))
    return found if is_adequate and _is_worthwhile(kalman, cost, parameters) else None


def with_sensor_errors(problem: Problem, estimate: Estimate) -> Estimate:
    """Refit with each kind of error for which there is evidence."""
    samples = problem.samples
    if samples.are_pairs:
        return estimate
    for larger_noise in (_timing_noise, _periodic_noise, _correlated_noise):
        with suppress(*BREAKDOWNS):
            path, _ = estimate.linearised(problem)
            kalman = estimate.set_aside.filter(samples, path, estimate.noise)
            if estimate.choice.misfit > EXACT and (
                noise := larger_noise(kalman, estimate.flow.time)
            ):
                # What looked like an outlier or an impulse may be ordinary under the new noise.
                screened = smooth_and_screen(problem, replace(estimate, noise=noise))
                refined = refine(problem, screened, FIRST_STEPS, screen=False)
                # If no step succeeds, the evidence and the posterior still belong to the old noise.
                estimate = estimate if refined is screened else refined
    return estimate

"""Combine a model's forecast with that of a linear oscillator which is fitted to the recent past.

The constants of a real system change slowly, and the zero of its sensor drifts. A model of the
whole recording may mistake either for a nonlinear term, which it then extrapolates wrongly. The
textbook forecast, a damped sinusoid through the last few periods, has the opposite weakness: it
follows such changes, but knows nothing of how the motion depends on its amplitude.

We therefore weight the two forecasts by the reciprocals of their variances (Bates and Granger,
1969). The model's variance comes from its posterior, and the sinusoid's from a test on the end of
the history. If the sinusoid does worse there than the model did in its own test, its weight is
reduced in proportion. For a weight w, the variance of the mixture is

    (1 - w) V_model + w V_sinusoid + w (1 - w) (difference of the forecasts)^2.

Everything here is in standardised readings, of shape (T, d), and times count from the present.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from psnn.arrays import Array, unexplained
from psnn.lab.fit.prediction import FAILED
from psnn.lab.fit.smoother import periodogram
from psnn.lab.recordings.smoothing import FEWEST

#: The number of periods to which the sinusoids are fitted, and the most rows in them.
PERIODS, _ROWS = 10, 2000
#: The sinusoid's own error is taken to be at least this fraction of its mean square test error.
_LEAST_EXCESS = 0.1
#: The most factors of e by which a sinusoid may change within the data, which prevents overflow.
_STEEPEST = 30


def zero_shift(residuals: Array) -> Array:
    """Return the part of the mean of some recent residuals that their scatter cannot explain.

    A Hann window keeps an oscillating residual from leaking into the mean.
    """
    weights = np.hanning(len(residuals) + 2)[1:-1]
    mean = weights @ residuals / weights.sum()
    rest = residuals - mean
    # Correlated residuals amount to fewer independent ones, and to only one at the least.
    squares, steps = np.mean(rest**2, 0), np.mean(np.diff(rest, axis=0) ** 2, 0)
    independent = (len(rest) * steps / (4 * squares - steps).clip(min=1e-300)).clip(1, len(rest))
    return mean * (1 - squares / independent / (mean**2).clip(min=1e-300)).clip(min=0)


def _sinusoids(t: Array, y: Array) -> Callable[[Array], Array]:
    """Fit a constant and one damped sinusoid for each column, by variable projection."""
    t, y = t[:: 1 + len(t) // _ROWS], y[:: 1 + len(t) // _ROWS]
    length = t[-1] - t[0]

    def columns(times: Array, exponents: Array) -> Array:
        z = np.exp(
            np.outer(
                (times - t[0]) / length,
                exponents[::2].clip(-_STEEPEST, _STEEPEST) + 1j * exponents[1::2],
            )
        )
        return np.column_stack([np.ones(len(times)), z.real, z.imag])

    def residuals(exponents: Array) -> Array:
        return unexplained(columns(t, exponents), y)

    exponents = np.empty(0)
    for _ in y.T:
        left = residuals(exponents)
        frequencies, shares = periodogram(t - t[0], left[:, left.var(0).argmax()])
        start = np.append(exponents, [-0.1, 2 * np.pi * length * frequencies[shares.argmax()]])
        exponents = least_squares(lambda x: residuals(x).ravel(), start, method="lm", max_nfev=60).x
    exponents[::2] = exponents[::2].clip(max=0)  # A growing sinusoid would be dangerous to follow.
    amplitudes = np.linalg.lstsq(columns(t, exponents), y)[0]
    return lambda times: columns(times, exponents) @ amplitudes


class ModelForecast(NamedTuple):
    """A forecast, the variance of its motion, and the standard deviation of the sensor's noise."""

    readings: Array
    variances: Array
    noise: Array
    #: The mean square error of each column in the fit's test.
    test_errors: Array


def combined(
    past: tuple[Array, Array], ahead: Array, model: ModelForecast, memory: float
) -> tuple[Array, Array]:
    """Return the combined forecast, and the variance of its motion.

    The ``past`` has the times and the readings, of which the sinusoids use the last ``memory``.
    They get no weight if that is too short for a test, or if they fail it.
    """
    forecast, variances, noise, test_errors = model
    t, y = past
    length = min(memory, -t[0] / 3)
    recent, tested = t > -memory, t > -length
    earlier = ~tested & (t > -length - memory)
    if min(earlier.sum() / 2, tested.sum()) < FEWEST * y.shape[1] or not y[earlier].var(0).all():
        return forecast, variances
    errors = np.mean((_sinusoids(t[earlier], y[earlier])(t[tested]) - y[tested]) ** 2, 0)
    if not errors.sum() < FAILED**2 * y[recent].var(0).sum():
        return forecast, variances
    # Beyond the length of the test, an error in the frequency or the damping keeps growing.
    growth = np.maximum(ahead / length, 1)[:, None] ** 2
    own = growth * np.maximum(errors - np.mean(noise**2, 0), _LEAST_EXCESS * errors)
    merit = variances * np.fmin(1, test_errors / errors.clip(min=1e-300))
    weight = merit / (merit + own).clip(min=1e-300)
    difference = _sinusoids(t[recent], y[recent])(ahead) - forecast
    mixed = (1 - weight) * variances + weight * own + weight * (1 - weight) * difference**2
    return forecast + weight * difference, mixed

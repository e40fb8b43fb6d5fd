"""Sparse regression (Brunton, Proctor and Kutz, 2016) on a driven recording, by pysindy.

It gets the positions and the drive. Its state is (v, q), with velocities from smoothing.
"""

import warnings
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import savgol_filter

from psnn.arrays import Array
from psnn.models.diagnostics import normalised_error

#: The settings that are searched: the threshold, and the samples and the degree of the smoothing.
THRESHOLDS, WINDOWS, DEGREES = (0.0, *np.geomspace(0.001, 0.3, 6)), (7, 11, 17, 25), (4, 6)
#: The steps of RK4 between two samples, and a state at which a forecast has diverged.
_STEPS, _LOST = 2, 1e3


class Setting(NamedTuple):
    """What the search chooses."""

    threshold: float
    window: int
    degree: int


class Sindy(NamedTuple):
    """The acceleration as a polynomial in v, q and u: each term's name, powers and constant."""

    setting: Setting
    names: list[str]
    powers: Array
    constants: Array

    def forecast(self, t: Array, past: Array, u: Array) -> Array:
        """Continue the ``past`` positions over the rest of the even times t, at which u is known.

        It starts from the last state around which there is a whole window to smooth.
        """
        row, h = len(past) - 1 - self.setting.window // 2, (t[1] - t[0]) / _STEPS
        v, q, _ = _smoothed(past, t[1] - t[0], self.setting)[row].tolist()
        inputs = CubicSpline(t, u)(t[row] + h / 2 * np.arange(2 * _STEPS * (len(t) - row))).tolist()
        terms, found = list(zip(self.constants.tolist(), self.powers.tolist())), []

        def pull(v: float, q: float, u: float) -> float:
            return float(sum(c * v**i * q**j * u**k for c, (i, j, k) in terms))

        for step in range(_STEPS * (len(t) - 1 - row)):
            now, middle, end = inputs[2 * step : 2 * step + 3]
            a = pull(v, q, now)
            b = pull(v + h * a / 2, q + h * v / 2, middle)
            c = pull(v + h * b / 2, q + h * v / 2 + h * h * a / 4, middle)
            d = pull(v + h * c, q + h * v + h * h * b / 2, end)
            v, q = v + h * (a + 2 * b + 2 * c + d) / 6, q + h * v + h * h * (a + b + c) / 6
            if not abs(v) + abs(q) < _LOST:
                return np.full(len(t) - len(past), _LOST)
            found.append(q)
        return np.array(found[_STEPS - 1 :: _STEPS])[len(past) - len(t) :]


def _smoothed(q: Array, dt: float, setting: Setting) -> Array:
    """Return the columns v, q and dv/dt, by Savitzky and Golay's filter."""
    return np.column_stack(
        [savgol_filter(q, setting.window, setting.degree, k, dt) for k in (1, 0, 2)]
    )


def _fitted(t: Array, q: Array, u: Array, setting: Setting) -> Sindy:
    import pysindy  # It brings scikit-learn, which nothing else waits for.

    inner, dt = slice(setting.window // 2, -(setting.window // 2)), t[1] - t[0]
    columns, library = _smoothed(q, dt, setting)[inner], pysindy.PolynomialLibrary(3)
    model: Any = pysindy.SINDy(pysindy.STLSQ(setting.threshold), library)
    with warnings.catch_warnings(action="ignore"):  # A high threshold may leave no term.
        model.fit(columns[:, :2], dt, columns[:, [2, 0]], u[inner], feature_names=["v", "q", "u"])
    kept = np.flatnonzero(model.coefficients()[0])
    names = [model.get_feature_names()[k] for k in kept]
    return Sindy(setting, names, library.powers_[kept], model.coefficients()[0, kept])


def fit(t: Array, q: Array, u: Array) -> Sindy:
    """Choose the setting that best forecasts the last third from the rest, and fit all with it."""
    cut = 2 * len(t) // 3

    def score(setting: Setting) -> float:
        found = _fitted(t[:cut], q[:cut], u[:cut], setting).forecast(t, q[:cut], u)
        return float(f"{normalised_error(found[:, None], q[cut:, None]):.4g}")

    # Of equal scores the first wins, and that is the sparsest.
    settings = (Setting(*each) for each in product(THRESHOLDS[::-1], WINDOWS, DEGREES))
    return _fitted(t, q, u, min(settings, key=score))

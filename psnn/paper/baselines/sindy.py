"""Sparse regression (Brunton, Proctor and Kutz, 2016) on a driven recording, by pysindy.

It gets the positions and the drive. Its state is (v, q), with velocities from smoothing. The
*weak form* (Messenger and Bortz, 2021) integrates the equation against test functions, so that it
needs no accelerations. An *ensemble* (Fasel et al., 2022) takes the median over bootstrap samples.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import savgol_filter

from psnn.arrays import Array
from psnn.models.diagnostics import normalised_error

#: The settings that are searched: the threshold, and the samples and the degree of the smoothing.
THRESHOLDS, WINDOWS, DEGREES = (0.0, *np.geomspace(0.001, 0.3, 6)), (7, 11, 17, 25), (4, 6)
#: The half-widths of the weak form's test functions, in samples, and their number. Those
#: functions do most of the smoothing, so the weak form tries only the filter's higher degree.
WIDTHS, _TESTS = (6, 12, 24), 400
#: The number of bootstrap samples in an ensemble.
_BAGS = 20
#: The steps of RK4 between two samples, and a state at which a forecast has diverged.
_STEPS, _LOST = 2, 1e3
_AXES = {"ax_time": 0, "ax_coord": 1}


class Setting(NamedTuple):
    """What the search chooses."""

    threshold: float
    window: int
    degree: int
    #: The half-width of a test function, or 0 if the weak form is not used.
    width: int = 0
    ensemble: bool = False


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


@contextmanager
def _seeded() -> Iterator[None]:
    """Seed NumPy's global generator, which pysindy uses, and restore it afterwards."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(0)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


class _Regression:
    """Fits one recording with any setting, and builds each design matrix only once."""

    def __init__(self, t: Array, q: Array, u: Array) -> None:
        self._t, self._q, self._u = t, q, u
        self._rows = cache(self._build)

    def _build(self, window: int, degree: int, width: int) -> tuple[Any, Array, Array]:
        import pysindy  # It brings scikit-learn, which nothing else waits for.

        inner, dt = slice(window // 2, -(window // 2)), self._t[1] - self._t[0]
        v, q, accelerations = _smoothed(self._q, dt, Setting(0, window, degree))[inner].T
        states = np.column_stack([v, q, self._u[inner]])
        monomials = pysindy.PolynomialLibrary(3).fit(states)
        if not width:
            return monomials, np.asarray(monomials.transform(states)), accelerations
        with _seeded():
            weak = pysindy.WeakPDELibrary(
                monomials, spatiotemporal_grid=self._t[inner], K=_TESTS, H_xt=width * dt
            )
        columns = np.asarray(weak.fit_transform(states))
        targets = weak.convert_u_dot_integral(pysindy.AxesArray(states, _AXES))[:, 0]
        # Dividing by the integral of 1 gives the rows the same scale as those of the strong form.
        return monomials, columns / columns[:, :1], np.asarray(targets) / columns[:, 0]

    def fitted(self, setting: Setting) -> Sindy:
        """Run the sparse regression."""
        import pysindy

        monomials, columns, targets = self._rows(setting.window, setting.degree, setting.width)
        optimiser = pysindy.STLSQ(setting.threshold)
        if setting.ensemble:
            optimiser = pysindy.EnsembleOptimizer(optimiser, bagging=True, n_models=_BAGS)
        with _seeded(), warnings.catch_warnings(action="ignore"):  # There may be no term left.
            (constants,) = optimiser.fit(columns, targets[:, None]).coef_
        kept = np.flatnonzero(constants)
        names = [monomials.get_feature_names(["v", "q", "u"])[k] for k in kept]
        return Sindy(setting, names, monomials.powers_[kept], constants[kept])


def fit(t: Array, q: Array, u: Array) -> dict[str, Sindy]:
    """Fit each form of the method, with the setting that best forecasts the last third.

    The ensemble uses the weak form's smoothing and test functions, and has its own threshold.
    """
    cut = 2 * len(t) // 3
    early, whole = _Regression(t[:cut], q[:cut], u[:cut]), _Regression(t, q, u)

    def score(setting: Setting) -> float:
        found = early.fitted(setting).forecast(t, q[:cut], u)
        return float(f"{normalised_error(found[:, None], q[cut:, None]):.4g}")

    def best(degrees: Sequence[int], widths: Sequence[int]) -> Setting:
        # Of equal scores the first wins, and that is the sparsest.
        settings = product(THRESHOLDS[::-1], WINDOWS, degrees, widths)
        return min((Setting(*each) for each in settings), key=score)

    strong, weak = best(DEGREES, [0]), best(DEGREES[-1:], WIDTHS)
    ensembles = (weak._replace(threshold=x, ensemble=True) for x in THRESHOLDS[::-1])
    chosen = {"strong form": strong, "weak form": weak, "weak ensemble": min(ensembles, key=score)}
    return {name: whole.fitted(setting) for name, setting in chosen.items()}

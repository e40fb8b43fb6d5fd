"""Mercury's radial motion, from the ephemeris DE421 of NASA's Jet Propulsion Laboratory."""

from importlib.resources import as_file, files

import numpy as np
from jplephem.spk import SPK
from scipy.optimize import minimize_scalar

from psnn.arrays import Array

_SUN, _MERCURY, _J2000, YEAR = 10, 1, 2451545.0, 365.25
_MOST_HARMONICS = 20


def radial_motion(year: int, days: Array) -> Array:
    """Return (dr/dt in km a day, r in km), that many days after the start of a year."""
    date = _J2000 + round((year - 2000) * YEAR)
    with (
        as_file(files("skyfield_data") / "data" / "de421.bsp") as path,
        SPK.open(str(path)) as kernel,
    ):
        planet, sun = (
            np.array(kernel[0, body].compute_and_differentiate(date, days))
            for body in (_MERCURY, _SUN)
        )
    position, velocity = planet - sun
    distance = np.linalg.norm(position, axis=0)
    return np.column_stack([(position * velocity).sum(0) / distance, distance])


def period(t: Array, states: Array) -> float:
    """Return the mean time between perihelia, where the radial velocity turns positive."""
    v = states[:, 0]
    rows = np.flatnonzero((v[:-1] < 0) & (v[1:] >= 0))
    passages = t[rows] - v[rows] * np.diff(t)[rows] / np.diff(v)[rows]
    return float(np.polyfit(np.arange(len(passages)), passages, 1)[0])


def fourier_forecast(t: Array, states: Array, later: Array) -> Array:
    """Continue a nearly periodic record to the times ``later``, with no mechanics at all.

    The period and the coefficients of a Fourier series are fitted by least squares, and its
    length is chosen by the Bayesian information criterion.
    """
    scale, guess = states.std(0), period(t, states)

    def waves(times: Array, length: float, harmonics: int) -> Array:
        phases = np.outer(2 * np.pi * times / length, np.arange(harmonics + 1))
        return np.hstack([np.cos(phases), np.sin(phases[:, 1:])])

    def squares(length: float, harmonics: int) -> float:
        return np.linalg.lstsq(waves(t, length, harmonics), states / scale)[1].sum()

    fits = []
    for harmonics in range(1, _MOST_HARMONICS + 1):
        best = minimize_scalar(squares, (0.999 * guess, guess), args=(harmonics,))
        coefficients = (2 * harmonics + 1) * states.shape[1]
        criterion = states.size * np.log(best.fun) + coefficients * np.log(states.size)
        fits.append((criterion, best.x, harmonics))
    _, length, harmonics = min(fits)
    return waves(later, length, harmonics) @ np.linalg.lstsq(waves(t, length, harmonics), states)[0]

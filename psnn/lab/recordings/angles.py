"""Angles that go through whole turns: how to recognise them, wrap them and unwrap them."""

from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from psnn.arrays import Array, unexplained

#: A turn in radians and in degrees.
_TURNS = (2 * np.pi, 360.0)


def wrapped(values: Any, periods: Any) -> Any:
    """Bring values into the turn around zero. A period of 0 leaves its coordinate as it is."""
    return values - periods * (values / (periods + (periods == 0))).round()


def wrapped_around(states: Array, centre: Array, periods: Array | None) -> Array:
    """Bring any angles of some states into the turn around a centre."""
    return states if periods is None else centre + wrapped(states - centre, periods)


def turn_of(before: Array, after: Array) -> float:
    """Return 2 pi or 360 if a position is an angle wrapped to one turn, and otherwise 0.

    Such an angle stays within one turn, and moves either a little or by nearly the whole of it.
    """
    for period in _TURNS:
        moves = abs(after - before) / period
        jumps, within = moves > 0.7, np.ptp([before, after]) < 1.05 * period
        if within and 0 < jumps.mean() < 0.5 and not (moves[~jumps] > 0.3).any():
            return period
    return 0.0


def counted_turn_of(q: Array, forces: Array) -> float:
    """Return 2 pi or 360 if a position is an angle that is not wrapped, and otherwise 0.

    Such an angle spans more than a turn, and a sinusoid of it explains the force far better than
    a cubic polynomial does.
    """
    for period in (x for x in _TURNS if np.ptp(q) > x):
        phases = 2 * np.pi * q / period
        periodic = unexplained(np.column_stack([phases**0, np.sin(phases), np.cos(phases)]), forces)
        cubic = unexplained(np.vander((q - q.mean()) / q.std(), 4), forces)
        if periodic.var() < cubic.var() / 2:
            return period
    return 0.0


def unwrapped(x: Array, period: float) -> Array:
    """Undo the jumps of a wrapped angle. Neither a NaN nor an outlier adds a turn to the rest."""
    if not period:
        return x
    known, result = ~np.isnan(x), x.copy()
    steps = wrapped(np.diff(x[known]), period)
    # The steps to an outlier and back may add up to a whole turn, unlike those around them.
    sudden = abs(steps - median_filter(steps, 7)) > period / 4
    rows = np.flatnonzero(known)[~(np.append(sudden, False) & np.append(False, sudden))]
    guide = np.interp(np.arange(len(x)), rows, np.unwrap(x[rows], period=period))
    result[known] += period * np.round((guide - x)[known] / period)
    return result

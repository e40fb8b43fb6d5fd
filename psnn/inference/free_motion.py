"""Find the part of a recording in which the system moves freely.

Many recordings begin while the system is at rest, or while a hand draws it aside, and end after it
has come to rest again. The *lead-in* is a slow beginning that precedes a much faster motion.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from psnn.arrays import Array, halves, rms
from psnn.data.checks import BREAKDOWNS
from psnn.data.smoothing import FEWEST, UNLIKELY
from psnn.data.spline_fit import SplineFit
from psnn.dynamics.flow import Flow
from psnn.inference import forecasting
from psnn.inference.fitted import Fitted
from psnn.inference.forecasting import PERIOD, History

#: A lead-in has less than this fraction of the greatest root-mean-square speed over any period.
_SLOW = 0.5
#: The factor by which including a lead-in may raise the noise of a fit.
_NOISIER = 1.5


def _release(speeds: Array, period: int) -> int:
    """Return the first row of the fast motion if there is a lead-in, and otherwise 0."""
    typical = np.sqrt(uniform_filter1d(speeds**2, period).clip(min=0))
    first = int(np.argmax(speeds >= typical.max()))
    if not period < first < len(speeds) - max(period, 2 * FEWEST):
        return 0
    return first if typical[: first - period // 2].max() < _SLOW * typical.max() else 0


def lead_in(spline_fit: SplineFit, time: float) -> Array:
    """Mark the rows of any lead-in, given the motion's time scale. A driven system has none."""
    samples, marked = spline_fit.samples, np.zeros(len(spline_fit.samples), bool)
    if samples.drive or samples.are_pairs:
        return marked
    rates = halves(spline_fit.rates)[1]
    speeds = np.linalg.norm(rates / rms(rates, 0).clip(min=np.finfo(float).tiny), axis=1)
    for rows in samples.stretches(2 * FEWEST):
        count = rows.stop - rows.start
        period = np.clip(PERIOD * time * count / samples.dt[rows].sum(), 2, count)
        marked[rows.start : rows.start + _release(speeds[rows], round(period))] = True
    return marked


def fits_as_well(everything: Fitted, later: Fitted, time: float) -> bool:
    """Say whether a fit that includes a lead-in needs no more noise or impulses than one without.

    We compare the errors that their noise causes in a position, over the motion's ``time`` scale.
    """

    def error(model: Fitted) -> Array:
        assert model.training
        noise, scale = model.training.noise, halves(model.training.frame.scale)[1]
        drift = noise.process * np.sqrt(time)
        return scale * np.hypot(halves(noise.measurement)[1], drift)

    def impulses(model: Fitted) -> int:
        assert model.training
        return int(model.training.set_aside.impulses.sum())

    is_quiet = (error(everything) <= _NOISIER * error(later)).all()
    return bool(is_quiet and impulses(everything) <= impulses(later))


def is_free(flow: Flow, history: History) -> bool:
    """Say whether a flow explains a whole history, with no force beyond its process noise."""
    try:
        history, path = forecasting.iterate_smoother(flow, history)
        kalman = history.set_aside.filter(history.samples, path, history.noise)
        return bool(abs(kalman.innovations(kalman.path.arrivals)).max() < UNLIKELY)
    except BREAKDOWNS:
        return False


def moving_rows(positions: Array, noise: Array, period: float) -> int:
    """Count the smoothed positions before any quiet tail of more than a ``period`` of rows."""
    moving = np.flatnonzero((abs(positions - positions[-1]) > UNLIKELY * noise).any(1))
    has_tail = len(moving) and 2 * FEWEST < moving[-1] < len(positions) - period
    return int(moving[-1]) + 1 if has_tail else len(positions)

"""Forecasts from arrays, on the kernels: which steps they take, and a band of many of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psnn.compiled import adaptive
from psnn.compiled.forecast import forecast
from psnn.compiled.table import Table
from psnn.data.checks import Array
from psnn.data.drive import Drive
from psnn.dynamics.flow import Flow
from psnn.inference.trust import Region
from psnn.method.integrators import Tableau, diverged, substeps

#: Steps of order 8 pay if there would be so many others: in all, and in the flow's time.
_MANY_STEPS, _DENSE_STEPS = 1000, 25
#: The states of the data at which the flow's time is measured for that.
_PACE_POINTS = 64
#: The most numbers that a band holds of its forecasts at once.
_BAND_CHUNK = 2**19


class Motion(NamedTuple):
    """A model as the kernels see it. Without the ``region`` of its data, its steps are fixed."""

    table: Table
    centre: Array
    tableau: Tableau
    max_step: float
    region: Region | None

    def _accuracy(self, steps: int, span: float) -> adaptive.Accuracy | None:
        """Say how to take longer steps of a higher order, if those are cheaper than these."""
        if self.region is None or steps < _MANY_STEPS:
            return None
        scale = self.region.scale
        points = (self.region.points[:_PACE_POINTS] - self.centre) / scale
        rates = Flow(self.table, scale, self.max_step, self.max_step).rates(points)
        dense = steps > _DENSE_STEPS * span * np.sqrt(np.mean(rates**2))
        return adaptive.Accuracy(scale, span / steps) if dense else None

    def states(self, y0: Array, times: Array, step: float | None = None) -> Array:
        """Return the states at the times, in steps of at most ``step`` if that is given."""
        spans, starts = np.diff(times), y0.reshape(-1, len(self.centre)) - self.centre
        steps = substeps(spans, step or self.max_step)
        if step is None and (accuracy := self._accuracy(steps.sum(), abs(spans.sum()))):
            states = np.ascontiguousarray(adaptive.forecast(self.table, accuracy, starts, times))
        else:
            states = forecast(self.table, self.tableau, starts, spans, steps)
        return _finished(states, self.centre, y0, times)


def _finished(states: Array, centre: Array, y0: Array, times: Array) -> Array:
    """Move a kernel's states back from the centre. If they stop short, it has diverged."""
    states = states.reshape(len(states), *y0.shape)
    if centre.any():
        states += centre
        states[0] = y0
    if len(states) < len(times):
        raise diverged(times, states)
    return states


def driven(flow: Flow, centre: Array, y0: Array, times: Array, drive: Drive) -> Array:
    """Return the states at the times under a drive. The flow must be in the data's units."""
    return _finished(flow.trajectory(y0 - centre, times, drive), centre, y0, times)


def band(motions: Sequence[Motion], y0: Array, times: Array, level: float) -> Array:
    """Return the two edges that one more of the motions falls within, with chance ``level``."""
    edges, ends = np.tile(y0, (2, len(times), *[1] * y0.ndim)), [y0] * len(motions)
    shares, stride = [(1 - level) / 2, (1 + level) / 2], 1 + _BAND_CHUNK // (len(ends) * y0.size)
    for row in range(0, len(times) - 1, stride):
        rows = slice(row, row + stride + 1)
        forecasts = [motion.states(y, times[rows]) for motion, y in zip(motions, ends, strict=True)]
        edges[:, rows] = np.quantile(forecasts, shares, 0, method="weibull")
        ends = [states[-1] for states in forecasts]
    return edges

"""A first look at samples, with no model: their angles, their wild values, their smooth course."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline
from scipy.ndimage import median_filter

from psnn.data import smoothing
from psnn.data.checks import Array
from psnn.data.observations import Samples
from psnn.data.trajectories import turn_of, unwrapped, wrapped

#: A lone pair is wild if a coordinate changes this many times as fast as in four pairs of five.
_WILD_RATE = 20


@dataclass(frozen=True)
class Sketch:
    """Samples with their angles unwrapped, and estimates for each row.

    Attributes
    ----------
    states : array of shape (T, 2d)
        The smoothed states. Where only positions were measured, the first half is their slope.
    middles, rates : arrays of shape (T, 2d)
        The state and its rate of change, half-way through the interval that the row ends.
    wild : array of shape (T, 2d)
        Marks the values that lie far from their neighbours.
    """

    samples: Samples
    states: Array
    middles: Array
    rates: Array
    wild: Array

    @property
    def sound(self) -> Array:
        """The intervals with no wild value at either end."""
        ends, wild = self.samples.intervals, np.asarray(self.wild.any(1))
        clean = ends[~wild[ends] & ~wild[ends - 1]]
        return clean if len(clean) else ends

    def standardised(self, centre: Array, scale: Array) -> "Sketch":
        """Change to the units (y - centre) / scale."""
        values, states, middles = (
            (y - centre) / scale for y in (self.samples.values, self.states, self.middles)
        )
        samples = replace(self.samples, values=values)
        return Sketch(samples, states, middles, self.rates / scale, self.wild)


def periods_of(samples: Samples) -> Array:
    """Return the period of each coordinate that is a wrapped angle, and 0 for the others."""
    periods, ends = np.zeros(samples.dim), samples.intervals
    for i in range(samples.dim // 2, samples.dim):
        column = samples.values[:, i]
        # A running median keeps the jumps of a wrapped angle, and loses those of wild values.
        for x in (column, median_filter(column, 5))[: 1 if samples.are_pairs else 2]:
            known = ends[~np.isnan(x[ends] + x[ends - 1])]
            periods[i] = periods[i] or (len(known) and turn_of(x[known - 1], x[known]))
    return periods


def _of_pairs(samples: Samples, periods: Array) -> Sketch:
    """Sketch every interval by its secant."""
    values, ends = samples.values.copy(), samples.intervals
    if periods.any():
        lone = ends[samples.lengths[ends] == 2]
        values[lone] = values[lone - 1] + wrapped(values[lone] - values[lone - 1], periods)
    middles, rates, wild = values.copy(), np.zeros_like(values), np.zeros(values.shape, bool)
    middles[ends] = (values[ends] + values[ends - 1]) / 2
    rates[ends] = (values[ends] - values[ends - 1]) / samples.dt[ends, None]
    if samples.are_pairs and len(ends) >= smoothing.FEWEST:
        # Noise makes the shortest pairs look fast, so they count as being of the usual length.
        spans = np.maximum(samples.dt[ends], np.median(samples.dt[ends]))
        speeds = abs(values[ends] - values[ends - 1]) / spans[:, None]
        usual = np.quantile(speeds, 0.8, axis=0)
        wild[ends] = (speeds > _WILD_RATE * usual) & (usual > 0)
    return Sketch(replace(samples, values=values), values.copy(), middles, rates, wild)


def _smooth_stretch(sketch: Sketch, rows: slice, periods: Array, spreads: Array) -> None:
    """Fill in the rows of one stretch from a curve through each coordinate."""
    values, t, d = sketch.samples.values[rows], sketch.samples.clock(rows), len(periods) // 2
    halfway = np.append(0, (t[1:] + t[:-1]) / 2)
    splines: dict[int, BSpline] = {}
    for i in (*range(d, 2 * d), *range(d)):
        values[:, i] = unwrapped(values[:, i], periods[i])
        if i < d and np.isnan(values[:, i]).mean() > 0.5:
            spline, order = splines[d + i], 1
        else:
            (spline, sketch.wild[rows, i]), order = smoothing.curve(t, values[:, i], spreads[i]), 0
        splines[i] = spline
        sketch.states[rows, i], sketch.middles[rows, i] = spline(t, order), spline(halfway, order)
        sketch.rates[rows, i] = spline(halfway, order + 1)


def sketch_of(samples: Samples, periods: Array) -> Sketch:
    """Sketch samples in which every stretch has a value of each position."""
    sketch = _of_pairs(samples, periods)
    spreads = np.array(
        [0 if np.isnan(x).all() else smoothing.robust_spread(x) for x in samples.values.T]
    )
    for rows in samples.stretches(2 if np.isnan(samples.values).any() else 3):
        _smooth_stretch(sketch, rows, periods, spreads)
    return sketch


def thinned(sketch: Sketch, interval: float) -> tuple[Sketch, Array]:
    """Average dense samples in blocks that last about ``interval``, leaving wild values out.

    A block stands at its middle row, with the smooth value there plus its mean residual. So the
    noise is averaged, and the curvature of the motion is not. A short stretch stays as it is.
    The second result marks the old rows that went into an average.
    """
    samples, first_rows = sketch.samples, np.ones(len(sketch.samples), bool)
    for rows in samples.stretches(4 * smoothing.FEWEST):
        count = rows.stop - rows.start
        size = int(interval * count / samples.dt[rows].sum())
        first_rows[rows] = np.arange(count) % np.clip(size, 1, count // (2 * smoothing.FEWEST)) == 0
    if first_rows.all():
        return sketch, ~first_rows
    starts = np.flatnonzero(first_rows)
    sizes = np.diff(starts, append=len(samples))
    middle, alone = starts + sizes // 2, (sizes == 1)[:, None]
    used = (samples.counts > 0) & ~sketch.wild
    counts = np.add.reduceat(used.astype(float), starts)
    residuals = np.add.reduceat(np.where(used, samples.values - sketch.states, 0), starts)
    means = sketch.states[middle] + residuals / np.where(counts, counts, np.nan)
    dt = np.add.reduceat(samples.dt[: middle[-1] + 1], np.append(0, middle[:-1] + 1))
    blocks = replace(
        samples,
        values=np.where(alone, samples.values[middle], means),
        counts=np.where(alone, samples.counts[middle], counts),
        dt=dt * (samples.dt[starts] > 0),
        t=samples.t[middle],
        places=samples.places[middle],
        drive_t=samples.drive_t[middle] if samples.drive else samples.drive_t,
    )
    states, middles, rates = (x[middle] for x in (sketch.states, sketch.middles, sketch.rates))
    wild = sketch.wild[middle] & alone
    return Sketch(blocks, states, middles, rates, wild), np.repeat(sizes > 1, sizes)

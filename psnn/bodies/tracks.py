"""The measured positions of some bodies, and smooth curves through them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from psnn.arrays import Array
from psnn.data import smoothing
from psnn.data.bodies import nearest


@dataclass(frozen=True, eq=False)
class Track:
    """One stretch of times, and positions of shape (T, n, dim) with NaN where they are missing."""

    t: Array
    x: Array
    #: The number of the body to which the positions are relative, if there is one.
    origin: int | None = None

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, rows: slice) -> "Track":
        return Track(self.t[rows], self.x[rows], self.origin)

    def reversed(self) -> "Track":
        """Run the time backwards, which leaves the equations of motion as they are."""
        return Track(-self.t[::-1], self.x[::-1], self.origin)

    def seen(self, x: Array) -> Array:
        """Return what would be measured of positions, or of their derivatives: (T, n, ...)."""
        return x if self.origin is None else x - x[:, self.origin, None]

    @cached_property
    def _splines(self) -> list[BSpline]:
        clock = self.t - self.t[0]
        return [smoothing.curve(clock, x).spline for x in self.x.reshape(len(self), -1).T]

    def smoothed(self, t: Array, order: int = 0) -> Array:
        """Return the positions at some times according to splines, or else a derivative."""
        columns = [spline(t - self.t[0], order) for spline in self._splines]
        return np.column_stack(columns).reshape(len(t), *self.x.shape[1:])

    def states(self, rows: Array) -> Array:
        """Return the splines' velocities and positions in some rows, with shape (B, 2, n, dim)."""
        return np.stack([self.smoothed(self.t[rows], order) for order in (1, 0)], 1)

    @cached_property
    def room(self) -> Array:
        """Each body's typical distance from its nearest neighbour."""
        x = self.x[:: 1 + len(self) // 500]
        return np.ma.median(np.ma.masked_invalid(nearest(x)), 0).filled(np.nanmax(abs(self.x)))


def origin_of(x: Array) -> int | None:
    """Return the number of a body that never moves in positions (T, n, dim), if there is one."""
    still = np.flatnonzero((np.nanmax(x, 0) == np.nanmin(x, 0)).all(1))
    if len(still) > 1:
        raise ValueError(
            f"{len(still)} of the bodies never move, so they cannot be free. At most one may be "
            "fixed, and the other positions are then taken to be relative to it."
        )
    return int(still[0]) if len(still) else None

"""What a model knows about its own limits."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from psnn.data.checks import Array


class ExtrapolationWarning(UserWarning):
    """A forecast left the region of the data, or became too uncertain to trust."""


@dataclass(frozen=True)
class Region:
    """Where the data was: inside a box, and within ``reach`` of one of ``points``.

    Distances are measured in units of ``scale``.
    """

    box: Array
    points: Array
    scale: Array
    reach: float

    @classmethod
    def around(cls, states: Array, scale: Array, rng: np.random.Generator) -> "Region":
        """Describe a cloud of states, keeping at most 2000 of them."""
        points = rng.permutation(states)[:2000]
        # The two ends of a short pair are one place, so the second neighbour is the true one.
        gaps = KDTree(points / scale).query(points / scale, [min(3, len(points))])[0]
        margin = np.ptp(states, axis=0) * (0.05 + 2 / len(states)) + 0.01 * scale
        box = np.array([states.min(0) - margin, states.max(0) + margin])
        return cls(box, points, scale, max(0.5, 1.5 * float(np.quantile(gaps, 0.95))))

    def first_outside(self, states: Array, nearby: bool = True) -> int | None:
        """Return the first row of a forecast (T, B, n) with a state outside, if there is one.

        The box is checked on every row, and with ``nearby`` the distance, on about 2000 states.
        """
        outside = np.any((states < self.box[0]) | (states > self.box[1]), axis=(1, 2))
        if nearby:
            some = slice(None, None, max(1, states[..., 0].size // 2000))
            tree = KDTree(self.points / self.scale)
            distances, _ = tree.query(states[some] / self.scale, distance_upper_bound=self.reach)
            outside[some] |= np.isinf(distances).any(1)
        return int(outside.argmax()) if outside.any() else None


class HeldOutForecast(NamedTuple):
    """A forecast of positions that the fit had held out, with the half-width of its band."""

    t: Array
    measured: Array
    q: Array
    reach: Array


@dataclass(frozen=True)
class Trust:
    """The evidence that a fit by the recipe "auto" leaves with its model."""

    held_out_error: float
    #: The deviation of each coordinate's measurements, or 0 if there were none.
    noise: Array
    region: Region
    #: Amplitudes of the waves, of shape (draws, 2, R), drawn from their posterior.
    draws: Array
    #: The strengths of the friction in the same draws, of shape (draws, 3, k).
    friction_draws: Array
    #: Those waves' weights, with their shifts in a last column. None means the model's own.
    waves: Array | None = None
    #: The gains of any drive in the same draws, and the flow's time under that drive.
    drive_draws: Array | None = None
    time: float | None = None
    #: The deviation that unexplained forces add to each momentum or velocity in a unit of time.
    disturbance: Array | None = None
    #: The factor by which the test forecasts showed the model's own deviations to be too small.
    widening: float = 1.0
    horizon: float | None = None
    test: HeldOutForecast | None = None
    #: Sentences: what the evidence chose, each sample that was set aside, and why the fit fails.
    notes: tuple[str, ...] = ()
    set_aside: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()

"""The emission of the statistical model: what a sensor reads, and how noisy that reading is.

A reading is y = h(x) + e, where x is the state and e is normal measurement noise. Each sensor here
reads some coordinates of the state directly, so a row of readings has the same layout as a state.
"""

from enum import Enum

import numpy as np

from psnn.arrays import Array, halves

#: The end of the name of a velocity that was not measured.
DOT = "_dot"


class Sensor(Enum):
    """What was measured: the positions alone, or the positions with their velocities or momenta."""

    POSITIONS = "positions"
    VELOCITIES = "velocities"
    MOMENTA = "momenta"

    @classmethod
    def of(cls, readings: Array, momenta: bool) -> "Sensor":
        """Identify the sensor, given whether the first half of the readings is meant as momenta."""
        if momenta:
            return cls.MOMENTA
        return cls.POSITIONS if np.isnan(halves(readings)[0]).all() else cls.VELOCITIES

    @property
    def velocities(self) -> bool:
        """Whether the state that goes with this sensor is (v, q), rather than (p, q)."""
        return self is not Sensor.MOMENTA

    def read(self, states: Array) -> Array:
        """Return h(x), with NaN for the coordinates that the sensor does not measure."""
        if self is not Sensor.POSITIONS:
            return states
        return np.concatenate([np.nan * halves(states)[0], halves(states)[1]], -1)

    def weights(self, counts: Array, noise: Array) -> Array:
        """Return the reciprocal noise of readings that are each the mean of ``counts`` samples.

        The noise is independent from one sample to the next, and does not depend on the state.
        """
        return np.sqrt(counts) / noise

"""The coefficients of a default fit, in the units of the data."""

from dataclasses import dataclass

import numpy as np

from psnn.compiled import table
from psnn.data.checks import Array
from psnn.dynamics.dynamics import Dynamics
from psnn.terms.friction import Friction


@dataclass(frozen=True)
class Expansion:
    """An energy that is a sum of Fourier features, together with any friction and drive.

    The gradient of the energy is the sum over the features of w (a cos x + b sin x), with
    x = w . (y - centre) + shift.

    Attributes
    ----------
    weights, shifts, amplitudes : arrays of shapes (R, n), (R,) and (2, R)
        The w, the shift, and the a and b of each feature.
    centre : array of shape (n,)
    periods : array of shape (n,), or None
        The period of each wrapped angle, and 0 for the other coordinates.
    velocities : bool
        Whether the energy is a Lagrangian of the state (v, q), rather than a Hamiltonian.
    friction : Friction, or None
    gains : array of shape (2k, d), or None
        The gains of the signals of a drive.
    """

    weights: Array
    shifts: Array
    amplitudes: Array
    centre: Array
    periods: Array | None
    velocities: bool
    friction: Friction | None = None
    gains: Array | None = None

    def dynamics(self, step: float) -> Dynamics:
        """Hand the coefficients to the kernels, for an integrator with this longest step."""
        rows = np.column_stack([self.weights, self.amplitudes.T * table.FEATURE_GAINS, self.shifts])
        bias = self.amplitudes[0] @ self.weights
        packed = table.assemble(
            table.FEATURES, rows, bias, self.periods, self.friction, self.velocities
        )
        return Dynamics(packed, self.centre, self.periods, step, gains=self.gains)

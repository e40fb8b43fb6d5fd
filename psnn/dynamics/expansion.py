"""A default fit as a sum of terms with their coefficients, in the units of the data."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from psnn.arrays import Array, States, halves, like
from psnn.compiled.table import Builder, Table
from psnn.data.trajectories import wrapped
from psnn.terms.base import Summand
from psnn.terms.drive import Gains


@dataclass(frozen=True)
class Expansion:
    """An energy with its forces. If the coefficients are posterior draws, an index selects one.

    Attributes
    ----------
    summands : tuple of Summand
    centre : array of shape (n,)
        The state from which the basis functions measure their arguments.
    periods : array of shape (n,), or None
        The period of each wrapped angle, and 0 for the other coordinates.
    velocities : bool
        Whether the terms add up to a Lagrangian of the state (v, q), rather than a Hamiltonian.
    """

    summands: tuple[Summand, ...]
    centre: Array
    periods: Array | None
    velocities: bool

    def __len__(self) -> int:
        return len(self.summands[0].coefficients)

    def __getitem__(self, draw: int) -> "Expansion":
        return replace(self, summands=tuple(Summand(basis, c[draw]) for basis, c in self.summands))

    def without_forces(self) -> "Expansion":
        """Keep only the terms of the energy."""
        return replace(self, summands=tuple(x for x in self.summands if not x.basis.is_force))

    def without_unused(self) -> "Expansion":
        """Leave out the features that have been pruned."""
        summands = (basis.without_unused(c) for basis, c in self.summands)
        return replace(self, summands=tuple(x for x in summands if len(x.basis)))

    @property
    def gains(self) -> Array | None:
        """The force that each of the 2k signals of any drive exerts, with shape (..., 2k, d)."""
        parts = [basis.matrix(c) for basis, c in self.summands if isinstance(basis, Gains)]
        return cast(Array, np.sum(parts, 0)) if parts else None

    def table(self) -> Table:
        """Hand the coefficients to the kernels."""
        builder = Builder(len(self.centre), self.velocities)
        for basis, coefficients in self.summands:
            basis.add_to(builder, coefficients)
        return builder.table(self.periods)

    def centred(self, y: States) -> States:
        """Measure states from the centre, and bring any angles into the turn around it."""
        x = y - like(y, self.centre)
        return x if self.periods is None else wrapped(x, like(y, self.periods))

    def gradient(self, y: States) -> States:
        """Return the gradient of the Hamiltonian, or of the Lagrangian."""
        x = self.centred(y)
        return sum(basis.evaluate(x, c) for basis, c in self.without_forces().summands)

    def energy(self, y: States) -> States:
        """Return H, which is zero at the centre. For a Lagrangian L, it equals v . dL/dv - L."""
        x, summands = self.centred(y), self.without_forces().summands
        origin = like(y, 0 * self.centre)
        total = sum(basis.energy(x, c) - basis.energy(origin, c) for basis, c in summands)
        if not self.velocities:
            return total
        return (halves(y)[0] * halves(self.gradient(y))[0]).sum(-1) - total

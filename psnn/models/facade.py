"""The public ``Model`` for a default fit, whose coefficients are torch parameters."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from psnn.arrays import Array, States, halves, joined
from psnn.data.checks import as_array
from psnn.dynamics.dynamics import Dynamics
from psnn.dynamics.expansion import Expansion
from psnn.inference.fitted import Fitted
from psnn.method.activations import parameter
from psnn.method.integrators import hamiltonian_field
from psnn.models import fitted_files
from psnn.models.archive import Arrays, Header
from psnn.models.model import Model
from psnn.terms.base import Summand
from psnn.terms.closed_form import ClosedForce


class Terms(nn.Module):
    """An expansion as a module, whose output is the gradient of its Hamiltonian or Lagrangian."""

    def __init__(self, expansion: Expansion) -> None:
        super().__init__()
        self._initial, self.dim = expansion, len(expansion.centre)
        self.coefficients = nn.ParameterList(parameter(c) for _, c in expansion.summands)

    def expansion(self, convert: Callable[[Tensor], States] = lambda c: c) -> Expansion:
        """Return the expansion with the present values of the parameters."""
        pairs = zip(self._initial.summands, self.coefficients, strict=True)
        return replace(
            self._initial, summands=tuple(Summand(x.basis, convert(c)) for x, c in pairs)
        )

    def forward(self, y: Tensor) -> Tensor:
        """Return the gradient at states of shape (..., n)."""
        return self.expansion().gradient(y)

    def energy(self, y: Tensor) -> Tensor:
        """Return the energy at those states."""
        return self.expansion().energy(y)


def _in_numpy(coefficients: Tensor) -> Array:
    return as_array(coefficients, "A coefficient")


class Coupling(NamedTuple):
    """The inputs of a drive, and the forces of its 2k signals. The first k are the smooth ones."""

    names: tuple[str, ...]
    gains: Array | None


class TermModel(Model):
    """What :func:`psnn.fit` returns for the recipe "auto"."""

    network: Terms

    def __init__(self, fitted: Fitted) -> None:
        super().__init__(Terms(fitted.expansion), fitted.step)
        self.trust, self.velocities = fitted.trust, fitted.expansion.velocities
        self.names, self.time_name, self.columns = fitted.names, fitted.time_name, fitted.columns
        self._inputs, self._original = fitted.inputs, fitted

    def fitted(self, purpose: str = "") -> Fitted:
        """Return the model in NumPy, with the present values of its parameters."""
        original, expansion = self._original, self.network.expansion(_in_numpy)
        pairs = zip(expansion.summands, original.expansion.summands, strict=True)
        unchanged = all(np.array_equal(a.coefficients, b.coefficients) for a, b in pairs)
        return replace(
            original,
            expansion=expansion,
            training=original.training if unchanged else None,
            step=self.max_step,
            names=self.names,
            time_name=self.time_name,
            columns=self.columns,
            tableau=self.tableau.floats,
        )

    @property
    def friction(self) -> list[Summand] | None:
        """The forces that depend on the velocities and the positions, if there are any."""
        summands = self.network.expansion().summands
        return [x for x in summands if isinstance(x.basis, ClosedForce)] or None

    @property
    def drive(self) -> Coupling | None:
        """The inputs of any drive, with their gains."""
        return Coupling(self._inputs, self.fitted().expansion.gains) if self._inputs else None

    def _force(self, velocity: Tensor, y: Tensor) -> Tensor | int:
        motion = joined(velocity, halves(self._original.expansion.centred(y))[1])
        return sum(basis.evaluate(motion, c) for basis, c in self.friction or ())

    def _field(self, y: Tensor) -> Tensor:
        if not self.velocities:
            force, velocity = halves(hamiltonian_field(self.network(y)))
            return joined(force + self._force(velocity, y), velocity)
        # We solve the Euler-Lagrange equations, d/dt L_v = L_q + forces, for dv/dt.
        v, (gradient, second) = halves(y)[0], self._derivatives(y)
        mass, mixed = halves(second)
        force = halves(gradient)[1] - (mixed @ v[..., None])[..., 0] + self._force(v, y)
        return joined(torch.linalg.solve(mass, force[..., None])[..., 0], v)

    def _dynamics(self) -> Dynamics:
        return self.fitted().dynamics

    def _described(self) -> tuple[Header, Arrays]:
        return fitted_files.describe(self.fitted())

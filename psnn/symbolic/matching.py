"""Turn a model into the target of a regression, and terms into its columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr, Symbol

from psnn.arrays import Array
from psnn.dynamics.dynamics import Dynamics
from psnn.inference.fitted import Fitted
from psnn.symbolic.selection import Target
from psnn.symbolic.terms import Evaluator

#: The states that are matched.
_POINTS = 400


class _Sample(NamedTuple):
    """A model's motion at some states of its data, without friction or drive."""

    states: Array
    rates: Array
    #: What a unit of force adds to the first half of those rates: (K, d, d).
    mobility: Array

    @classmethod
    def of(cls, dynamics: Dynamics, states: Array) -> "_Sample":
        """Sample some dynamics."""
        flow, d = dynamics.flow(np.ones(len(dynamics.centre)), 1.0), len(dynamics.centre) // 2
        rates, masses = flow.rates_and_masses(states - dynamics.centre)
        mobility = (
            np.linalg.inv(masses) if dynamics.velocities else np.tile(np.eye(d), (len(rates), 1, 1))
        )
        return cls(states, rates, mobility)

    @property
    def mass(self) -> Array:
        """The mean mass matrix."""
        return np.linalg.inv(self.mobility).mean(0)


class Matching:
    """The regression, in units in which the model's whole field has the norm 1."""

    def __init__(self, model: Fitted) -> None:
        self.model, self.d, region, time = (
            model,
            model.dim // 2,
            model.trust.region,
            model.flow.time,
        )
        states, free = region.points[:_POINTS], model.without_forces()
        self.own, *self.drawn = (_Sample.of(x, states) for x in (free.dynamics, *free.draws()))
        self.weights = time / region.scale / np.sqrt(states.size)
        self.symbols = sympy.symbols(f"y:{model.dim}")
        self.at = Evaluator(self.symbols, states)

    def _gradient(self, term: Expr, symbols: Sequence[Symbol]) -> Array:
        return np.column_stack(
            [self.at(term.diff(x) if term.has(x) else sympy.S.Zero) for x in symbols]
        )

    def of_force(self, force: Array) -> Array:
        """Return the column of a force at each state."""
        return (np.matvec(self.own.mobility, force) * self.weights[: self.d]).ravel()

    def _of_mass(self, mass: Array) -> Array:
        units = np.sqrt(self.own.mass.diagonal())
        return (mass / np.outer(units, units)).ravel() / self.d

    def of_term(self, term: Expr) -> Array:
        """Return the column of a term of H, or of the Lagrangian."""
        d, first = self.d, self.symbols[: self.d]
        if not self.model.expansion.velocities:
            gradient = self._gradient(term, self.symbols)
            return (np.hstack([-gradient[:, d:], gradient[:, :d]]) * self.weights).ravel()
        # The terms must cancel in Lagrange's equations along the model's motion, and have its mass.
        bends = np.stack([self._gradient(term.diff(v), self.symbols) for v in first], 1)
        force = self._gradient(term, self.symbols[d:]) - np.matvec(bends, self.own.rates)
        return np.append(self.of_force(force), self._of_mass(bends[..., :d].mean(0)))

    def _values(self, sample: _Sample) -> Array:
        if not self.model.expansion.velocities:
            return (sample.rates * self.weights).ravel()
        mass = sample.mass * np.trace(self.own.mass) / np.trace(sample.mass)
        change = (sample.rates - self.own.rates) * self.weights
        return np.append(change[:, : self.d], self._of_mass(mass))

    def energy(self) -> Target:
        """Return what the terms of the energy should add up to."""
        values = self._values(self.own)
        return Target(values, np.array([self._values(x) for x in self.drawn]) - values)

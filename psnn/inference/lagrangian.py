"""The equations for velocities or positions alone: the function is a Lagrangian L(v, q).

Its second derivative by v is the mass matrix.
"""

from functools import cached_property

import numpy as np

from psnn.data.checks import Array
from psnn.dynamics.flow import Flow
from psnn.inference.equations import PENALTY, Equations, Sensitivities, plain_design_matrix
from psnn.terms import polynomials
from psnn.terms.base import Term
from psnn.terms.polynomials import QUARTIC


class Lagrangian(Equations):
    """d/dt dL/dv = dL/dq + friction + drive, and dq/dt = v.

    Every multiple of L gives the same motion. To remove that freedom, we write L as a fixed kinetic
    energy plus the terms, and subtract from each basis function the multiple of the fixed kinetic
    energy that leaves the mean kinetic energy unchanged.
    """

    STRUCTURES = (
        ("springs", "potential"),
        ("springs", "potential", "masses"),
        ("springs", "potential", "masses", "couplings"),
        ("springs", "potential", "masses", "couplings", "inertia"),
        ("springs", "potential", "masses", "magnetic"),
    )
    KINDS = ("springs", QUARTIC, "potential", "masses", "couplings", "inertia", "magnetic")
    #: The kinds of term that need at least two positions.
    PLURAL = ("masses", "couplings", "magnetic")
    #: The kinds of term that change the mass matrix. The acceleration is nonlinear in them.
    MASSES = ("masses", "couplings", "inertia")
    VELOCITIES = True
    #: The step of the central difference that computes d/dt, in units of the frame's time.
    _MOMENT = 3e-5
    #: The smallest fraction of the fixed mass that a fitted mass may have, in any direction.
    _LIGHTEST = 1e-4
    #: The fraction by which one step may change a mass that the data leave free, and the number of
    #: states over which that mass is averaged.
    _STRIDE, _ANCHORS = 0.05, 16
    #: The penalty on a mass matrix that is not diagonal, and its increase for each equation.
    _COUPLING_PENALTY, _PENALTY_PER_EQUATION = 8.0, 0.02

    @cached_property
    def _masses(self) -> Array:
        """The fixed masses, in standardised units."""
        speeds = np.split(self.frame.scale, 2)[0]
        return speeds**2 / np.mean(speeds**2) if self.equal_masses else np.ones_like(speeds)

    @cached_property
    def _fixed(self) -> tuple[Term, Array]:
        term = polynomials.quadratic("masses", len(self.frame.scale), 1.0)
        return term, term.unit_stds * np.tile(self._masses, 2)

    @cached_property
    def energy(self) -> float:
        """The unit in which the first fixed mass is ``factor``."""
        return self.factor * self.frame.scale[0] ** 2 / self._masses[0]

    def _kinetic_shares(self, terms: list[Term]) -> Array:
        """Return the mean of v' M v for each basis function, relative to the fixed term's."""
        n = len(self.frame.scale)
        nodes = np.vstack([self.points, self.points * np.repeat([-1, 1], n // 2)])
        maps = (nodes * np.repeat([1, 0], n // 2))[:, None]
        mean = self._sensitivities(nodes[None], maps[None])
        return -plain_design_matrix(terms, mean)[0, 0] / mean.explained[0, 0]

    @property
    def axes(self) -> Array:
        """Marks the positions: only the potential has learned directions."""
        return np.repeat([False, True], len(self._masses))

    @property
    def _unfitted(self) -> list[Term]:
        return [self._fixed[0]]

    def _whole(self, terms: list[Term], coefficients: Array) -> Array:
        left = 1 - coefficients @ self._kinetic_shares(terms)
        return np.concatenate([coefficients, left[..., None] * self._fixed[1]], -1)

    def design_matrix(self, terms: list[Term], sensitivities: Sensitivities) -> Array:
        """Return the sensitivity to each coefficient, at a constant mean kinetic energy."""
        shares = self._kinetic_shares(terms)
        return (
            plain_design_matrix(terms, sensitivities) + sensitivities.explained[..., None] * shares
        )

    def _mobility(self, z: Array, rates: Array, flow: Flow | None) -> Array:
        """Return what a unit of force adds to the rates of the standardised velocities."""
        speeds = np.split(self.frame.scale, 2)[0]
        if flow is None:
            return np.tile(np.diag(speeds / self._masses / self.energy), (len(z), 1, 1))
        return flow.mobility(z, rates, self.energy / (speeds * self.frame.time))

    def penalty(self, kind: str, count: int) -> float:
        """Require a mass matrix that is not diagonal to fit the data visibly better.

        Otherwise it could gain some evidence merely by making one mode light.
        """
        costly = kind in ("couplings", "inertia") and len(self._masses) > 1
        return self._COUPLING_PENALTY + self._PENALTY_PER_EQUATION * count if costly else PENALTY

    def _inverse_masses(self, z: Array, flow: Flow | None) -> Array:
        """Return the inverse mass matrices, in standardised units."""
        speeds = np.split(self.frame.scale, 2)[0]
        return self._mobility(z, flow.rates(z) if flow else z, flow) * self.energy / speeds

    def central_mass(self, flow: Flow) -> float:
        """Return the first entry of a flow's mass matrix, at the centre of the data."""
        speeds, z = np.split(self.frame.scale, 2)[0], np.zeros((1, len(self.frame.scale)))
        inverse = speeds[:, None] * self._mobility(z, flow.rates(z), flow)[0]
        return float(np.linalg.inv(inverse)[0, 0])

    def anchor(self, flow: Flow | None) -> tuple[Sensitivities, Array] | None:
        """Hold the mean mass matrix near the flow's.

        The data overrule this where they fix the masses. Where they do not, as in a linear system,
        a step would otherwise make one mode weightless, to save the prior the cost of its forces.
        """
        z, n = self.points[: self._ANCHORS], len(self.frame.scale)
        rows, columns = np.tril_indices(n // 2)
        if len(rows) == 1:
            return None
        mass = np.linalg.inv(self._inverse_masses(z, flow)).mean(0)
        weights = 1 / (self._STRIDE * np.sqrt(mass[rows, rows] * mass[columns, columns]))
        # Entry (i, j) is half the difference of dL/dv_i between the velocities e_j and -e_j.
        signs, axes = np.array([1.0, -1.0])[:, None, None], np.eye(n)
        nodes = z * np.repeat([0, 1], n // 2) + (signs * axes[columns, None, None])
        maps = np.zeros((*nodes.shape[:-1], 1, n))
        maps[..., 0, :] = signs * (weights[:, None] * axes[rows])[:, None, None] / (2 * len(z))
        sensitivities = self._sensitivities(
            nodes.reshape(len(rows), -1, n), maps.reshape(len(rows), -1, 1, n)
        )
        return sensitivities, (weights * mass[rows, columns])[:, None] + sensitivities.explained

    def _sensitivities(
        self, nodes: Array, maps: Array, forces: Array | None = None
    ) -> Sensitivities:
        """Complete some sensitivities. The fitted terms explain the opposite of the fixed one."""
        (term, fixed), shape = self._fixed, (len(maps), maps.shape[2])
        forces = np.zeros((*shape, self._force_count)) if forces is None else forces
        explained = (
            -plain_design_matrix([term], Sensitivities(nodes, maps, forces, np.zeros(shape)))
            @ fixed
        )
        return Sensitivities(nodes, maps, forces, explained)

    def admits(self, flow: Flow, z: Array) -> bool:
        """Say whether the mass matrix is positive definite at all these states."""
        units = np.sqrt(np.outer(self._masses, self._masses))
        lightness = np.linalg.eigvalsh(self._inverse_masses(z, flow) * units)
        return bool(lightness.min() > 0 and lightness.max() < 1 / self._LIGHTEST)

    def sensitivities(
        self, z: Array, rates: Array, flow: Flow | None, signals: Array | None
    ) -> Sensitivities:
        """Return the sensitivities of dz/dt: M^-1 times the change in dL/dq - d/dt dL/dv."""
        scale, n, moment = self.frame.scale, z.shape[1], self._MOMENT * self.frame.time
        mobility = self._mobility(z, rates if flow is None else flow.rates(z), flow)
        mobility = np.pad(mobility, ((0, 0), (0, n // 2), (0, 0)))
        nodes = self.frame.in_turn(z)[:, None] + moment * np.array([[-1], [1]]) * rates[:, None]
        weights = np.repeat([[1 / moment, 1], [-1 / moment, 1]], n // 2, 1) / (2 * scale)
        maps = self.energy * np.tile(mobility, 2)[:, None] * weights[:, None]
        # The whole of L satisfies the equations, so the fitted terms cancel the fixed term.
        return self._sensitivities(nodes, maps, mobility @ self._forces(rates, signals))

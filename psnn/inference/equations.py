"""Equations of motion, and their sensitivity to the coefficients of the terms.

The terms add up to one scalar function. It is the Hamiltonian H(p, q) in this module, and the
Lagrangian L(v, q) in ``lagrangian``. Both share one regression, because both report their
sensitivities in the same form.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from psnn.compiled import design
from psnn.compiled.compiler import compiled
from psnn.data.checks import Array
from psnn.dynamics.expansion import Expansion
from psnn.dynamics.flow import Flow
from psnn.inference import prior
from psnn.inference.frame import Frame, rms
from psnn.inference.prior import DRIVE, FRICTION, HOLD, MIXTURES
from psnn.method.integrators import hamiltonian_field
from psnn.terms import polynomials
from psnn.terms.base import Term, column_slices
from psnn.terms.friction import LAWS, Friction, laws
from psnn.terms.polynomials import QUARTIC
from psnn.terms.random_features import SMOOTH

#: The gain in log evidence that an ordinary term must bring.
PENALTY = 2.0
#: The function is made periodic in a wrapped angle by equations at ``_SEAM_POINTS`` states, which
#: lie within this fraction of a turn from the point where the angle wraps.
_SEAM_POINTS, _SEAM_WIDTH = 24, 0.05


@dataclass(frozen=True)
class Sensitivities:
    """The first-order change in K vectors of n numbers when the function or the forces change.

    A change f in the function adds the sum over j of ``maps[k, j] @ gradient(f)(nodes[k, j])``. A
    change s in the strengths of friction, followed by the gains of a drive, adds ``forces[k] @ s``.
    """

    nodes: Array
    maps: Array
    forces: Array
    #: The value of this linear form at the coefficients of the model that was linearised.
    explained: Array

    def __getitem__(self, rows: Any) -> "Sensitivities":
        return Sensitivities(*(x[rows] for x in vars(self).values()))

    def summed(self, weights: Array) -> "Sensitivities":
        """Multiply by matrices of shape (K, J, m, n), and sum each J consecutive vectors."""
        count, group, m, n = weights.shape
        maps = weights[:, :, None] @ self.maps.reshape(count, group, -1, n, n)
        forces = (weights @ self.forces.reshape(count, group, n, -1)).sum(1)
        explained = np.matvec(weights, self.explained.reshape(count, group, n)).sum(1)
        nodes = self.nodes.reshape(count, -1, n)
        return Sensitivities(nodes, maps.reshape(count, -1, m, n), forces, explained)


def plain_design_matrix(terms: list[Term], sensitivities: Sensitivities) -> Array:
    """Return the sensitivity to each coefficient of the terms, with shape (K, m, P)."""
    places, kernel = column_slices(terms), compiled(design.add_columns)
    nodes, maps = (
        np.ascontiguousarray(sensitivities.nodes),
        np.ascontiguousarray(sensitivities.maps),
    )
    columns = np.zeros((len(maps), maps.shape[2], places[-1].stop))
    for term, place in zip(terms, places, strict=True):
        if term.kind in prior.FORCES:
            size, total = len(term.unit_stds), sensitivities.forces.shape[-1]
            first = {FRICTION: 0, DRIVE: total - 2 * size, HOLD: total - size}[term.kind]
            columns[..., place] = sensitivities.forces[..., first : first + size]
        for ridges in term.ridges():
            kernel(
                nodes, maps, ridges, columns, place.start, np.empty((3, len(term.unit_stds) // 2))
            )
    return columns


@dataclass(frozen=True)
class Equations(ABC):
    """Rules that turn terms and coefficients into a flow. ``points`` are standardised states."""

    frame: Frame
    points: Array
    #: The kinds of term that are allowed, including friction and a drive.
    kinds: Collection[str]
    #: A factor on a Lagrangian and on its friction, which does not change the motion.
    factor: float = 1.0
    #: Whether a Lagrangian's fixed masses are equal. Otherwise their mean kinetic energies are.
    equal_masses: bool = False
    #: The model structures from which a search begins. The evidence has a local maximum for each.
    STRUCTURES: ClassVar[tuple[tuple[str, ...], ...]]
    KINDS: ClassVar[tuple[str, ...]]
    MASSES: ClassVar[tuple[str, ...]] = ()
    #: Whether the state has velocities, rather than momenta.
    VELOCITIES: ClassVar[bool]

    @property
    @abstractmethod
    def energy(self) -> float:
        """The unit in which the function is measured."""

    @property
    def axes(self) -> Array:
        """Marks the coordinates that a learned direction may mix."""
        return np.ones(len(self.frame.scale), bool)

    @abstractmethod
    def sensitivities(
        self, z: Array, rates: Array, flow: Flow | None, signals: Array | None
    ) -> Sensitivities:
        """Return the sensitivities of dz/dt, at states that move at these rates under that flow.

        The ``signals`` are those of any drive, with one row for each state.
        """

    def fresh(self, kind: str, size: float, rng: np.random.Generator) -> Term:
        """Make a term with the hyperprior's medians."""
        if kind in (DRIVE, HOLD):
            return Term(kind, np.log([size]), np.ones(self._gain_units.size))
        return prior.fresh(kind, size, self.points, rng)

    def beside_quadratic(self, terms: Iterable[Term]) -> list[Term]:
        """Put a new quadratic term before these terms, in place of any that they contain."""
        whole = polynomials.quadratic(self.STRUCTURES[0][0], len(self.axes), 1.0)
        return [whole, *(term for term in terms if term.kind != whole.kind)]

    def lifted(self, directions: Array) -> Array:
        """Turn rows in the coordinates of ``axes`` into directions in the whole state."""
        return directions @ np.eye(len(self.axes))[self.axes]

    @cached_property
    def _gain_units(self) -> Array:
        """The gain of each input on each position, for a coefficient of 1."""
        return self.energy / np.outer(self.frame.inputs, np.split(self.frame.scale, 2)[1])

    @cached_property
    def _force_count(self) -> int:
        return LAWS * len(self.frame.joints) + 2 * self._gain_units.size

    def design_matrix(self, terms: list[Term], sensitivities: Sensitivities) -> Array:
        """Return the sensitivity to each coefficient of the terms, with shape (K, m, P)."""
        return plain_design_matrix(terms, sensitivities)

    def admits(self, flow: Flow, z: Array) -> bool:
        """Say whether a flow is one of a mechanical system, at these states."""
        return True

    def penalty(self, kind: str, count: int) -> float:
        """Return the gain in log evidence that a term must bring, given ``count`` equations."""
        return PENALTY

    def anchor(self, flow: Flow | None) -> tuple[Sensitivities, Array] | None:
        """Return any equations that damp a step from this flow, with targets, at unit noise."""
        return None

    @cached_property
    def seams(self) -> Sensitivities | None:
        """The change in the gradient over one turn of each wrapped angle, which should be zero."""
        turns, n = self.frame.periods / self.frame.scale, len(self.frame.scale)
        if not turns.any():
            return None
        ends = []
        for i in np.flatnonzero(turns):
            z = np.resize(self.points, (_SEAM_POINTS, n))
            z[:, i] = turns[i] * (0.5 + np.linspace(-_SEAM_WIDTH, _SEAM_WIDTH, len(z)))
            ends.append(np.stack([z, z - turns[i] * np.eye(n)[i]], 1))
        nodes = np.vstack(ends)
        maps = np.tile([np.eye(n), -np.eye(n)], (len(nodes), 1, 1, 1))
        forces = np.zeros((len(nodes), n, self._force_count))
        return Sensitivities(nodes, maps, forces, np.zeros((len(nodes), n)))

    def _forces(self, rates: Array, signals: Array | None) -> Array:
        """Return the force of a unit of each strength of friction and each gain: (K, d, count)."""
        joints, d = self.frame.joints, rates.shape[1] // 2
        sizes = MIXTURES @ np.stack(laws(rates[:, d:] * self.frame.scale[d:] @ joints.T), 1)
        unit = -self.energy / self.frame.time
        friction = unit * np.tile(joints.T, LAWS) * sizes.reshape(len(rates), 1, -1)
        if signals is None:
            return friction
        pushes = np.einsum("ks,si,ij->kisj", signals, np.tile(self._gain_units, (2, 1)), np.eye(d))
        return np.concatenate([friction, pushes.reshape(len(rates), d, -1)], -1)

    @property
    def _unfitted(self) -> list[Term]:
        """Any terms whose coefficients are determined by those of the fitted terms."""
        return []

    def _whole(self, terms: list[Term], coefficients: Array) -> Array:
        """Append the coefficients of the terms that are not fitted."""
        return coefficients

    def amplitudes(self, terms: list[Term], coefficients: Array) -> Array:
        """Convert coefficients (..., P) into the amplitudes (..., 2, R) of all the features."""
        terms, coefficients = terms + self._unfitted, self._whole(terms, coefficients)
        blocks = [
            np.array(factors)[:, None]
            * coefficients[..., place].reshape(*coefficients.shape[:-1], 2, -1)
            for term, place in zip(terms, column_slices(terms), strict=True)
            for _, _, factors in term.ridges()
        ]
        return self.energy * np.concatenate(blocks, -1)

    def strengths(self, terms: list[Term], coefficients: Array) -> Array:
        """Pick the strengths of friction, of shape (..., 3, k). Without friction, k is 0."""
        places = dict(zip((term.kind for term in terms), column_slices(terms), strict=True))
        picked = coefficients[..., places.get(FRICTION, slice(0))]
        shape = (*picked.shape[:-1], LAWS, picked.shape[-1] // LAWS)
        return self.energy / self.frame.time * MIXTURES.T @ picked.reshape(shape)

    def gains(self, terms: list[Term], coefficients: Array) -> Array | None:
        """Pick the gains of any drive, of shape (..., 2k, d)."""
        if not len(self.frame.inputs):
            return None
        gains = np.zeros((*coefficients.shape[:-1], 2, self._gain_units.size))
        for term, place in zip(terms, column_slices(terms), strict=True):
            if term.kind in (DRIVE, HOLD):
                gains[..., int(term.kind == HOLD), :] = coefficients[..., place]
        units = np.tile(self._gain_units, (2, 1))
        return units * gains.reshape(*coefficients.shape[:-1], *units.shape)

    def features(self, terms: list[Term]) -> tuple[Array, Array]:
        """Return the weights (R, n) and the shifts (R,) of all features, in the data's units."""
        ridges = [x for term in (*terms, *self._unfitted) for x in term.ridges()]
        weights = np.vstack([frequencies.T for frequencies, _, _ in ridges]) / self.frame.scale
        return weights, np.concatenate([shifts for _, shifts, _ in ridges])

    def expansion(self, terms: list[Term], coefficients: Array) -> Expansion:
        """Convert coefficients into the data's units, leaving out any unused features."""
        frame, amplitudes = self.frame, self.amplitudes(terms, coefficients)
        (weights, shifts), used = self.features(terms), amplitudes.any(0) | ~amplitudes.any()
        strengths = self.strengths(terms, coefficients)
        return Expansion(
            weights[used],
            shifts[used],
            amplitudes[:, used],
            frame.centre,
            periods=frame.periods if frame.periods.any() else None,
            velocities=self.VELOCITIES,
            friction=Friction(frame.joints, strengths) if strengths.size else None,
            gains=self.gains(terms, coefficients),
        )

    def flow(self, terms: list[Term], coefficients: Array, step: float) -> Flow:
        """Return the motion that these coefficients give, in standardised states."""
        dynamics = self.expansion(terms, coefficients).dynamics(step)
        return dynamics.flow(self.frame.scale, self.frame.time)


class Hamiltonian(Equations):
    """dp/dt = -dH/dq + friction + drive, and dq/dt = dH/dp."""

    STRUCTURES = (
        ("quadratic", QUARTIC),
        ("quadratic", "potential"),
        ("quadratic", "potential", "kinetic"),
        ("quadratic", "potential", "magnetic"),
        ("quadratic", "potential", "inertia"),
        ("quadratic", "general"),
        ("general",),
    )
    KINDS = ("quadratic", QUARTIC, *SMOOTH)
    VELOCITIES = False

    @cached_property
    def energy(self) -> float:
        """The typical change of H across the data."""
        rates = self.frame.rates
        return rms(np.roll(rates, len(rates) // 2) * self.frame.scale)

    def sensitivities(
        self, z: Array, rates: Array, flow: Flow | None, signals: Array | None
    ) -> Sensitivities:
        """Return the sensitivities of dz/dt, which is linear in H."""
        scale, (count, n) = self.frame.scale, z.shape
        structure = self.energy * hamiltonian_field(np.diag(1 / scale)).T / scale[:, None]
        forces = (
            np.pad(self._forces(rates, signals), ((0, 0), (0, n // 2), (0, 0))) / scale[:, None]
        )
        maps = np.broadcast_to(structure, (count, 1, n, n))
        return Sensitivities(self.frame.in_turn(z)[:, None], maps, forces, rates)

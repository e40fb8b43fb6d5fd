"""Equations of motion, and how they respond to a change of their function. Here it is H(p, q)."""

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
from psnn.inference.prior import DRIVE, FRICTION, HOLD, MIXTURES, QUARTIC, Part
from psnn.method.integrators import hamiltonian_field
from psnn.terms.friction import LAWS, Friction, laws

#: The price of an ordinary part.
PRICE = 2.0
#: The states at which the two ends of a turn are joined, and the share of a turn to each side.
_SEAM_POINTS, _SEAM_WIDTH = 24, 0.05


@dataclass(frozen=True)
class Response:
    """How K vectors of n numbers change with the function and with the forces, to first order.

    A change f of the function adds the sum over j of ``maps[k, j] @ gradient(f)(nodes[k, j])``.
    A change s of the strengths of friction, and then of a drive's gains, adds ``drags[k] @ s``.
    """

    nodes: Array
    maps: Array
    drags: Array
    #: The same linear form, at the coefficients of the model that was linearised.
    explained: Array

    def __getitem__(self, rows: Any) -> "Response":
        return Response(*(x[rows] for x in vars(self).values()))

    def summed(self, weights: Array) -> "Response":
        """Sum each J responses in a row, after multiplying them by matrices (K, J, m, n)."""
        count, group, m, n = weights.shape
        maps = weights[:, :, None] @ self.maps.reshape(count, group, -1, n, n)
        drags = (weights @ self.drags.reshape(count, group, n, -1)).sum(1)
        explained = np.matvec(weights, self.explained.reshape(count, group, n)).sum(1)
        nodes = self.nodes.reshape(count, -1, n)
        return Response(nodes, maps.reshape(count, -1, m, n), drags, explained)


def plain_columns(parts: list[Part], response: Response) -> Array:
    """Return the response to each coefficient of the parts: shape (K, m, P)."""
    places, kernel = prior.places(parts), compiled(design.add_columns)
    nodes, maps = np.ascontiguousarray(response.nodes), np.ascontiguousarray(response.maps)
    columns = np.zeros((len(maps), maps.shape[2], places[-1].stop))
    for part, place in zip(parts, places, strict=True):
        if part.kind in prior.FORCES:
            size, total = len(part.gains), response.drags.shape[-1]
            first = {FRICTION: 0, DRIVE: total - 2 * size, HOLD: total - size}[part.kind]
            columns[..., place] = response.drags[..., first : first + size]
        for ridges in part.ridges():
            kernel(nodes, maps, ridges, columns, place.start, np.empty((3, len(part.gains) // 2)))
    return columns


@dataclass(frozen=True)
class Equations(ABC):
    """Turns parts and their coefficients into models. ``points`` are some standardised states."""

    frame: Frame
    points: Array
    #: The kinds of part that the function may have, and friction if there may be any.
    kinds: Collection[str]
    #: Multiplies a Lagrangian and its friction.
    factor: float = 1.0
    #: A Lagrangian's fixed masses are equal, in place of having equal kinetic energies.
    equal_masses: bool = False
    #: The sets of kinds from which a search begins. The evidence has a peak for each.
    FORMS: ClassVar[tuple[tuple[str, ...], ...]]
    KINDS: ClassVar[tuple[str, ...]]
    MASSES: ClassVar[tuple[str, ...]] = ()
    #: Whether the state has velocities, rather than momenta.
    VELOCITIES: ClassVar[bool]

    @property
    @abstractmethod
    def energy(self) -> float:
        """The unit of the function."""

    @property
    def axes(self) -> Array:
        """Marks the coordinates that a learned direction may mix."""
        return np.ones(len(self.frame.scale), bool)

    @abstractmethod
    def response(
        self, z: Array, rates: Array, flow: Flow | None, signals: Array | None
    ) -> Response:
        """Return the response of dz/dt, at states that move at these rates under that flow.

        ``signals`` are those of any drive, a row for each state.
        """

    def fresh(self, kind: str, size: float, rng: np.random.Generator) -> Part:
        """Make a part with the settings that the prior expects."""
        if kind in (DRIVE, HOLD):
            return Part(kind, np.log([size]), np.ones(self._gain_units.size))
        return prior.fresh(kind, size, self.points, rng)

    def beside_quadratic(self, parts: Iterable[Part]) -> list[Part]:
        """Begin a form with a fresh quadratic, which replaces any among these parts."""
        whole = prior.quadratic(self.FORMS[0][0], len(self.axes), 1.0)
        return [whole, *(part for part in parts if part.kind != whole.kind)]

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

    def columns(self, parts: list[Part], response: Response) -> Array:
        """Return the response to each coefficient of the parts: shape (K, m, P)."""
        return plain_columns(parts, response)

    def admits(self, flow: Flow, z: Array) -> bool:
        """Say whether a flow is one of a mechanical system, at these states."""
        return True

    def price(self, kind: str, count: int) -> float:
        """Return what a part must add to the log evidence of so many equations."""
        return PRICE

    def anchor(self, flow: Flow | None) -> tuple[Response, Array] | None:
        """Return any equations that limit a step from this flow, with targets, at unit noise."""
        return None

    @cached_property
    def seams(self) -> Response | None:
        """The change of the gradient over a turn of each wrapped angle, near its ends."""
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
        drags = np.zeros((len(nodes), n, self._force_count))
        return Response(nodes, maps, drags, np.zeros((len(nodes), n)))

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
    def _unfitted(self) -> list[Part]:
        """Any parts whose coefficients follow from the others'."""
        return []

    def _whole(self, parts: list[Part], coefficients: Array) -> Array:
        """Append their coefficients."""
        return coefficients

    def amplitudes(self, parts: list[Part], coefficients: Array) -> Array:
        """Spread coefficients (..., P) over the model's ridges, as amplitudes (..., 2, R)."""
        parts, coefficients = parts + self._unfitted, self._whole(parts, coefficients)
        blocks = [
            np.array(factors)[:, None]
            * coefficients[..., place].reshape(*coefficients.shape[:-1], 2, -1)
            for part, place in zip(parts, prior.places(parts), strict=True)
            for _, _, factors in part.ridges()
        ]
        return self.energy * np.concatenate(blocks, -1)

    def strengths(self, parts: list[Part], coefficients: Array) -> Array:
        """Pick the strengths of friction, of shape (..., 3, k). Without friction, k is 0."""
        places = dict(zip((part.kind for part in parts), prior.places(parts), strict=True))
        picked = coefficients[..., places.get(FRICTION, slice(0))]
        shape = (*picked.shape[:-1], LAWS, picked.shape[-1] // LAWS)
        return self.energy / self.frame.time * MIXTURES.T @ picked.reshape(shape)

    def gains(self, parts: list[Part], coefficients: Array) -> Array | None:
        """Pick the gains of any drive, of shape (..., 2k, d)."""
        if not len(self.frame.inputs):
            return None
        gains = np.zeros((*coefficients.shape[:-1], 2, self._gain_units.size))
        for part, place in zip(parts, prior.places(parts), strict=True):
            if part.kind in (DRIVE, HOLD):
                gains[..., int(part.kind == HOLD), :] = coefficients[..., place]
        units = np.tile(self._gain_units, (2, 1))
        return units * gains.reshape(*coefficients.shape[:-1], *units.shape)

    def waves(self, parts: list[Part]) -> tuple[Array, Array]:
        """Return the weights (R, n) and the shifts (R,) of all the ridges, in the data's units."""
        ridges = [x for part in (*parts, *self._unfitted) for x in part.ridges()]
        weights = np.vstack([frequencies.T for frequencies, _, _ in ridges]) / self.frame.scale
        return weights, np.concatenate([shifts for _, shifts, _ in ridges])

    def expansion(self, parts: list[Part], coefficients: Array) -> Expansion:
        """Convert coefficients into the data's units, leaving out any unused features."""
        frame, amplitudes = self.frame, self.amplitudes(parts, coefficients)
        (weights, shifts), used = self.waves(parts), amplitudes.any(0) | ~amplitudes.any()
        strengths = self.strengths(parts, coefficients)
        return Expansion(
            weights[used],
            shifts[used],
            amplitudes[:, used],
            frame.centre,
            periods=frame.periods if frame.periods.any() else None,
            velocities=self.VELOCITIES,
            friction=Friction(frame.joints, strengths) if strengths.size else None,
            gains=self.gains(parts, coefficients),
        )

    def flow(self, parts: list[Part], coefficients: Array, step: float) -> Flow:
        """Return the motion that these coefficients give, in standardised states."""
        dynamics = self.expansion(parts, coefficients).dynamics(step)
        return dynamics.flow(self.frame.scale, self.frame.time)


class Hamiltonian(Equations):
    """dp/dt = -dH/dq + friction + drive, and dq/dt = dH/dp."""

    FORMS = (
        ("quadratic", QUARTIC),
        ("quadratic", "potential"),
        ("quadratic", "potential", "kinetic"),
        ("quadratic", "potential", "magnetic"),
        ("quadratic", "potential", "inertia"),
        ("quadratic", "general"),
        ("general",),
    )
    KINDS = ("quadratic", QUARTIC, *prior.SMOOTH)
    VELOCITIES = False

    @cached_property
    def energy(self) -> float:
        """The typical change of H across the data."""
        rates = self.frame.rates
        return rms(np.roll(rates, len(rates) // 2) * self.frame.scale)

    def response(
        self, z: Array, rates: Array, flow: Flow | None, signals: Array | None
    ) -> Response:
        """Return the response of dz/dt, which is linear in H."""
        scale, (count, n) = self.frame.scale, z.shape
        structure = self.energy * hamiltonian_field(np.diag(1 / scale)).T / scale[:, None]
        drags = np.pad(self._forces(rates, signals), ((0, 0), (0, n // 2), (0, 0))) / scale[:, None]
        maps = np.broadcast_to(structure, (count, 1, n, n))
        return Response(self.frame.in_turn(z)[:, None], maps, drags, rates)

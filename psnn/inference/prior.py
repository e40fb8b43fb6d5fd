"""The prior: the energy is a sum of independent random parts, each made of Padé waves.

A part is some columns of a regression. Their coefficients are independent and normal, with
*widths* that depend on a few *settings*, which the evidence chooses. All is in standardised units.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations, product
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.linalg import helmert
from scipy.special import gammaincinv, ndtri

from psnn.data.checks import Array
from psnn.inference.frame import SHARPNESS
from psnn.terms.friction import LAWS

#: Waves for the design kernel: their frequencies (n, R), their shifts (R,), and a factor on all
#: the cosines and one on all the sines.
Ridges = tuple[Array, Array, tuple[float, float]]
#: For each smooth kind of part, the halves of the state that it is smooth in, and its degree in p.
SMOOTH = {
    "potential": ("q", 0),
    "magnetic": ("q", 1),
    "inertia": ("q", 2),
    "kinetic": ("p", 0),
    "general": ("pq", 0),
}
#: A part along a learned direction has this word in its kind, and a number.
LEARNED = "direction"
#: One kind of part is no part of the energy: its coefficients are the strengths of friction.
FRICTION = "friction"
#: Nor are the gains of a drive's smooth signals, and of its held ones.
DRIVE, HOLD = "drive", "hold"
FORCES = (FRICTION, DRIVE, HOLD)
#: Friction's strengths are those of these mixtures of its laws, one a row. Each law takes energy
#: out, so their sum is likely to be larger than their differences: by this much, if all shares
#: are equally likely.
MIXTURES = helmert(LAWS, full=True) / SHARPNESS ** np.array([2, 1, 3])
_MIXTURE_GAINS = (1.0, 0.5, 0.5)
_SIZES = (1e-10, 300.0)


@dataclass(frozen=True)
class Part:
    """Columns with one setting: the logarithm of their common size."""

    kind: str
    settings: Array
    #: The width of each coefficient when the size is 1.
    gains: Array
    #: What the data have already been asked about this part, in log evidence.
    surcharge: float = field(default=0.0, kw_only=True)

    def same_columns(self, other: "Part") -> bool:
        """Say whether another part is this one, but for its settings."""
        return other.gains is self.gains

    def widths(self, settings: Array) -> tuple[Array, Array]:
        """Return the widths, and the derivatives of their logarithms by each of the settings."""
        return np.exp(settings[0]) * self.gains, np.ones((1, len(self.gains)))

    @cached_property
    def medians(self) -> Array:
        """The centre of the settings' own prior, which is normal."""
        return np.log([1, _DECAY[0], *[LENGTH[0]] * (len(self.settings) - 2)])[: len(self.settings)]

    @cached_property
    def precisions(self) -> Array:
        """Its precisions. It says nothing about the size."""
        deviations = [np.inf, _DECAY[1], *[LENGTH[1]] * (len(self.settings) - 2)]
        return np.array(deviations[: len(self.settings)]) ** -2

    def bounds(self) -> Array:
        """Return the least and the greatest value of each setting."""
        return np.log([_SIZES])

    def ridges(self) -> Iterator[Ridges]:
        """Yield the sets of R waves whose sum gives the 2R columns. Friction has none."""
        yield from ()


@dataclass(frozen=True)
class Quadratic(Part):
    """Linear and quadratic functions along some directions, of shape (n, R)."""

    directions: Array
    #: Waves of this frequency are such functions, to within its square.
    SLOW: ClassVar[float] = 3e-4

    def ridges(self) -> Iterator[Ridges]:
        """Yield the slow waves."""
        yield self.SLOW * self.directions, np.zeros(self.directions.shape[1]), (1.0, 1.0)


def quadratic(kind: str, dim: int, size: float) -> Quadratic:
    """Make the "quadratic" in the whole state, or the "springs", "masses" or "couplings"."""
    d = dim // 2
    axes = np.eye(dim)[{"quadratic": slice(None), "springs": slice(d, None)}.get(kind, slice(d))]
    mixed = [(a + sign * b) / 2 for a, b in combinations(axes, 2) for sign in (1, -1)]
    directions = np.array({"masses": axes, "couplings": mixed}.get(kind, [*axes, *mixed])).T
    linear = kind in ("quadratic", "springs")
    gains = np.repeat([linear / Quadratic.SLOW, 1 / Quadratic.SLOW**2], directions.shape[1])
    return Quadratic(kind, np.log([size]), gains, np.ascontiguousarray(directions))


@dataclass(frozen=True)
class Quartic(Part):
    """Cubic and quartic functions along some directions. Unlike waves, they extrapolate."""

    directions: Array
    #: Each is a sum of waves with these frequencies, whose other low powers cancel.
    FREQUENCIES: ClassVar[Array] = 0.04 * np.arange(1.0, 5)

    def ridges(self) -> Iterator[Ridges]:
        """Yield the waves of each frequency."""
        w, terms = self.FREQUENCIES, np.arange(len(self.FREQUENCIES))[:, None]
        # The slopes w cos(w s) and w sin(w s) have the powers 2j and 2j + 1, of which j = 1 stays.
        cosines = np.linalg.solve(w ** (2 * terms + 1), -2.0 * (terms[:, 0] == 1))
        sines = np.linalg.solve(w ** (2 * terms + 2), -6.0 * (terms[:, 0] == 1))
        for frequency, cosine, sine in zip(w, cosines, sines, strict=True):
            yield frequency * self.directions, np.zeros(self.directions.shape[1]), (cosine, sine)


#: The kind of a polynomial potential, and the most positions that it may have.
QUARTIC, QUARTIC_POSITIONS = "quartic", 3


def quartic(dim: int, size: float) -> Quartic:
    """Make a part that holds every cubic and quartic in the positions."""
    d = dim // 2
    lattice = (x for x in product((0, 1, -1, 2), repeat=d) if next(filter(None, x), 0) == 1)
    directions = np.array([[0] * d + list(x) for x in lattice], float).T
    directions /= np.linalg.norm(directions, axis=0)
    gains = np.full(2 * directions.shape[1], (directions.shape[1] / d) ** -0.5)
    return Quartic(QUARTIC, np.log([size]), gains, np.ascontiguousarray(directions))


#: The log-normal priors of a length scale and of the decay: median, and deviation of the logarithm.
LENGTH, _DECAY = (2.0, 1.0), (1.0, 0.25)
#: The bounds of the decay, of a length scale, and of one in a part that has several.
_DECAYS, _LENGTHS, _JOINT_LENGTHS = (0.3, 1.3), (0.1, 100.0), (0.35, 100.0)
#: The frequency, times the length scale, at which the spectrum is the same for every decay.
_PIVOT = 3.0
#: The fewest and the most waves in a part, by its dimension.
_WAVES = ((20, 48), (96, 400), (112, 800), (240, 1200))
#: Nearly all of the waves lie within this many times the radius that holds nearly all their use.
_BEYOND, _NEARLY_ALL = 1.6, 0.9
#: A Padé wave oscillates out to about this phase.
_REACH = 7.0
# A power of p times a wave in q is not a ridge. It is a derivative of one by its frequency in
# p, so a central difference of a few ridges gives it: here of fourth order, as (node, weight).
_NUDGE = 0.03
_STENCILS = (
    [(0, 1.0)],
    [(-2, 1 / 12), (-1, -8 / 12), (1, 8 / 12), (2, -1 / 12)],
    [(-2, -1 / 12), (-1, 16 / 12), (0, -30 / 12), (1, 16 / 12), (2, -1 / 12)],
)


def smooth_in(kind: str, dim: int) -> Array:
    """Mark the coordinates in which a kind of part is a general smooth function."""
    return np.repeat([kind in SMOOTH and half in SMOOTH[kind][0] for half in "pq"], dim // 2)


class Domain(NamedTuple):
    """What a part depends on: smoothly on the variables ``z @ basis``, and on a power of p."""

    basis: Array
    degree: int = 0

    @classmethod
    def of(cls, kind: str, dim: int) -> "Domain":
        """Return the domain of a kind in ``SMOOTH``."""
        return cls(np.eye(dim)[:, smooth_in(kind, dim)], SMOOTH[kind][1])

    @property
    def wave_counts(self) -> tuple[int, int]:
        """The fewest and the most waves. A power of several momenta counts as a variable."""
        variables = self.basis.shape[1] + (self.degree > 0 and len(self.basis) > 2)
        return _WAVES[min(variables, len(_WAVES)) - 1]


@dataclass(frozen=True)
class Waves(Part):
    """A Gaussian process in random features: R cosines and R sines.

    The settings are the logarithms of the size, of the decay g and of a length scale for each
    coordinate that the part is smooth in. The spectrum falls as exp(-|frequency * lengths|^2g).
    So g = 1 is the squared-exponential kernel, and g = 1/2 suits a function with poles nearby.
    The frequencies stay fixed while the settings are tuned, and ``redrawn`` then follows them.
    """

    domain: Domain
    #: One row for each variable of the domain.
    frequencies: Array
    shifts: Array
    #: The direction of p, for a part that has a power of it.
    tilts: Array
    #: The settings that the frequencies were drawn for, and what was random in that draw.
    drawn_for: Array
    offsets: Array

    @property
    def learned(self) -> bool:
        """Whether the part lies along a learned direction."""
        return self.kind.startswith(LEARNED)

    def widths(self, settings: Array) -> tuple[Array, Array]:
        """Weigh each wave by the spectrum, over the density that it was drawn from."""
        decay, shares = np.exp(settings[1]), np.exp(2 * settings[2:, None]) * self.frequencies**2
        radii = shares.sum(0)
        logs = np.log(radii / _PIVOT**2)
        fall = _PIVOT**2 / 4 * np.exp(decay * logs)
        weights = self.gains[: len(fall)] * np.exp(fall.min() - fall)
        weights /= np.sqrt(weights @ weights)
        slopes = -decay * fall * np.vstack([0 * logs, logs, 2 * shares / radii])
        slopes -= (slopes @ weights**2)[:, None]
        slopes[0] = 1
        widths = np.exp(settings[0]) * weights
        return np.concatenate([widths, widths]), np.hstack([slopes, slopes])

    def bounds(self) -> Array:
        """In several dimensions, the waves cannot resolve fine detail."""
        lengths = _LENGTHS if len(self.frequencies) == 1 else _JOINT_LENGTHS
        return np.log([_SIZES, _DECAYS] + [lengths] * len(self.frequencies))

    def ridges(self) -> Iterator[Ridges]:
        """Yield the waves at each node of the stencil."""
        frequencies, degree = self.domain.basis @ self.frequencies, self.domain.degree
        for node, weight in _STENCILS[degree]:
            yield (
                frequencies + node * _NUDGE * self.tilts,
                self.shifts,
                (weight / _NUDGE**degree,) * 2,
            )

    @property
    def radii(self) -> Array:
        """The size of each frequency, times the length scales."""
        return np.sqrt(np.exp(2 * self.settings[2:]) @ self.frequencies**2)

    def frontier(self, leverages: Array) -> float:
        """Return the radius within which lies nearly all that the data determine."""
        order = np.argsort(self.radii)
        so_far = np.cumsum(leverages.reshape(2, -1).sum(0)[order])
        return float(self.radii[order][np.argmax(so_far >= _NEARLY_ALL * so_far[-1])])

    def redrawn(self, count: int, frontier: float, points: Array) -> "Waves":
        """Draw so many frequencies for the present settings, out to well beyond the frontier."""
        dim, decay = points.shape[1], min(1, np.exp(self.settings[1]))
        variables, tilted = len(self.settings) - 2, dim // 2 if self.domain.degree else 1
        # The spectrum drawn from is wider than the prior's: exact data depend on its far tail.
        widening = (1 + variables**-0.75) ** 2
        falls = gammaincinv(variables / (2 * decay), (np.arange(count) + 0.5) / count)
        radii = _PIVOT * (2 * widening * falls / _PIVOT**2) ** (1 / (2 * decay))
        radii *= max(1, _BEYOND * frontier / np.quantile(radii, _NEARLY_ALL))
        tilts = np.zeros((dim, count))
        directions, tilts[:tilted] = _directions(count, (variables, tilted), self.offsets)
        frequencies = radii * directions / np.exp(self.settings[2:, None])
        # A fast wave oscillates only near its centre, so each is moved towards one of the points.
        phases = (points @ self.domain.basis @ frequencies).T
        spare = 1 - _REACH / np.maximum(abs(phases).max(1), _REACH)
        return replace(
            self,
            gains=np.tile(np.exp(falls / 2), 2),
            frequencies=frequencies,
            shifts=-spare * phases[np.arange(count), np.arange(count) % len(points)],
            tilts=tilts,
            drawn_for=self.settings,
        )

    def turned(self, direction: Array, points: Array) -> "Waves":
        """Lay the same waves along another direction."""
        return replace(self, gains=self.gains.copy(), domain=_line(direction, points))


def _line(direction: Array, points: Array) -> Domain:
    """Make a domain of one variable, in which the points have a spread of 1."""
    return Domain(direction[:, None] / ((points @ direction).std() or 1))


def _directions(count: int, dims: tuple[int, ...], offsets: Array) -> list[Array]:
    """Spread unit vectors evenly in spaces of these dimensions, by Roberts's golden sequence."""
    needs = [dim if dim > 2 else dim - 1 for dim in dims]
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (max(sum(needs), 1) + 1))
    steps = ratio ** -np.arange(1.0, sum(needs) + 1)
    uniform = (offsets[: len(steps), None] + steps[:, None] * np.arange(count)) % 1
    vectors = []
    for dim, rows in zip(dims, np.split(uniform, np.cumsum(needs)[:-1]), strict=True):
        if dim == 2:  # Opposite directions give the same waves, so half a turn will do.
            vectors.append(np.vstack([np.cos(np.pi * rows), np.sin(np.pi * rows)]))
        else:
            normal = ndtri(rows.clip(1e-9, 1 - 1e-9)) if dim > 2 else np.ones((1, count))
            vectors.append(normal / np.linalg.norm(normal, axis=0))
    return vectors


def _first_waves(
    kind: str, domain: Domain, size: float, points: Array, rng: np.random.Generator
) -> Waves:
    settings, none = np.log([size, _DECAY[0], *[LENGTH[0]] * domain.basis.shape[1]]), np.empty(0)
    offsets = rng.random(2 * points.shape[1])
    undrawn = Waves(kind, settings, none, domain, none, none, none, settings, offsets)
    return undrawn.redrawn(domain.wave_counts[0], 0, points)


def along(
    directions: Array, surcharge: float, points: Array, rng: np.random.Generator
) -> list[Part]:
    """Make a part along each of some learned directions, which are rows."""
    lines = {f"{LEARNED} {k}": _line(w, points) for k, w in enumerate(directions, start=1)}
    parts = (_first_waves(kind, line, 1.0, points, rng) for kind, line in lines.items())
    return [replace(part, surcharge=surcharge) for part in parts]


def fresh(kind: str, size: float, points: Array, rng: np.random.Generator) -> Part:
    """Make a part with the settings that the prior expects. ``points`` are some of the states."""
    dim = points.shape[1]
    if kind == FRICTION:
        joints = dim // 2 * (dim // 2 + 1) // 2
        return Part(kind, np.log([size]), np.repeat(_MIXTURE_GAINS, joints))
    if kind == QUARTIC:
        return quartic(dim, size)
    if kind not in SMOOTH:
        return quadratic(kind, dim, size)
    return _first_waves(kind, Domain.of(kind, dim), size, points, rng)


def places(parts: list[Part]) -> list[slice]:
    """Say where each part's coefficients stand."""
    ends = np.cumsum([0, *(len(part.gains) for part in parts)]).tolist()
    return [slice(a, b) for a, b in zip(ends, ends[1:])]

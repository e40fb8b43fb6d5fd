"""Polynomial terms of the energy, which are represented by features of low frequency."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product
from typing import ClassVar

import numpy as np

from psnn.data.checks import Array
from psnn.terms.base import Ridges, Term


@dataclass(frozen=True)
class Quadratic(Term):
    """Linear and quadratic functions along some directions, of shape (n, R)."""

    directions: Array
    #: A feature of this frequency is linear or quadratic, with an error of the frequency squared.
    SLOW: ClassVar[float] = 3e-4

    def ridges(self) -> Iterator[Ridges]:
        """Yield the features of low frequency."""
        yield self.SLOW * self.directions, np.zeros(self.directions.shape[1]), (1.0, 1.0)


def quadratic(kind: str, dim: int, size: float) -> Quadratic:
    """Make the "quadratic" in the whole state, or the "springs", "masses" or "couplings"."""
    d = dim // 2
    axes = np.eye(dim)[{"quadratic": slice(None), "springs": slice(d, None)}.get(kind, slice(d))]
    mixed = [(a + sign * b) / 2 for a, b in combinations(axes, 2) for sign in (1, -1)]
    directions = np.array({"masses": axes, "couplings": mixed}.get(kind, [*axes, *mixed])).T
    linear = kind in ("quadratic", "springs")
    unit_stds = np.repeat([linear / Quadratic.SLOW, 1 / Quadratic.SLOW**2], directions.shape[1])
    return Quadratic(kind, np.log([size]), unit_stds, np.ascontiguousarray(directions))


@dataclass(frozen=True)
class Quartic(Term):
    """Cubic and quartic functions along some directions, which unlike features can extrapolate."""

    directions: Array
    #: Each is a sum of features with these frequencies, in which the other low powers cancel.
    FREQUENCIES: ClassVar[Array] = 0.04 * np.arange(1.0, 5)

    def ridges(self) -> Iterator[Ridges]:
        """Yield the features of each frequency."""
        w, j = self.FREQUENCIES, np.arange(len(self.FREQUENCIES))[:, None]
        # The slopes w cos(w s) and w sin(w s) have the powers 2j and 2j + 1, of which j = 1 stays.
        cosines = np.linalg.solve(w ** (2 * j + 1), -2.0 * (j[:, 0] == 1))
        sines = np.linalg.solve(w ** (2 * j + 2), -6.0 * (j[:, 0] == 1))
        for frequency, cosine, sine in zip(w, cosines, sines, strict=True):
            yield frequency * self.directions, np.zeros(self.directions.shape[1]), (cosine, sine)


#: The kind of a polynomial potential, and the largest number of positions that it may have.
QUARTIC, QUARTIC_POSITIONS = "quartic", 3


def quartic(dim: int, size: float) -> Quartic:
    """Make a term that spans every cubic and quartic polynomial in the positions."""
    d = dim // 2
    lattice = (x for x in product((0, 1, -1, 2), repeat=d) if next(filter(None, x), 0) == 1)
    directions = np.array([[0] * d + list(x) for x in lattice], float).T
    directions /= np.linalg.norm(directions, axis=0)
    unit_stds = np.full(2 * directions.shape[1], (directions.shape[1] / d) ** -0.5)
    return Quartic(QUARTIC, np.log([size]), unit_stds, np.ascontiguousarray(directions))

"""The kinds of term that the default fit may use, and those of them that have a closed form.

The polynomial terms of the energy can extrapolate, unlike random features. Viscous friction, dry
friction and quadratic drag act against the motion of each *joint*, which is a single position or
the difference of two.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import combinations, combinations_with_replacement
from math import factorial, prod

import numpy as np
import sympy
from scipy.linalg import helmert

from psnn.arrays import Array
from psnn.lab.model import features, terms
from psnn.lab.model.closed_form import ClosedEnergy
from psnn.lab.model.terms import Term
from psnn.lab.model.translation import Force, energy_basis, force_basis, symbols
from psnn.lab.recordings.spline_fit import Frame

#: The kind of a polynomial potential, and the largest number of positions that it may have.
QUARTIC, QUARTIC_POSITIONS = "quartic", 3
#: The kind of a mass that is a quartic in a single position. Only ``averaging`` uses it.
CURVED_MASS = "curved mass"
KINDS = ("quadratic", "springs", "masses", "couplings", QUARTIC, CURVED_MASS)


def _of_degrees(coordinates: range, *degrees: int) -> list[tuple[int, ...]]:
    return [x for k in degrees for x in combinations_with_replacement(coordinates, k)]


def _monomials(kind: str, dim: int) -> list[tuple[int, ...]]:
    """List the monomials of a kind, each as the numbers of the coordinates that it multiplies."""
    first, positions = range(dim // 2), range(dim // 2, dim)
    match kind:
        case "quadratic":
            return _of_degrees(range(dim), 1, 2)
        case "springs":
            return _of_degrees(positions, 1, 2)
        case "masses":
            return [(i, i) for i in first]
        case "couplings":
            return list(combinations(first, 2))
    if kind == CURVED_MASS:
        return [(0, 0, *power) for power in _of_degrees(positions, 1, 2, 3, 4)]
    return _of_degrees(positions, 3, 4)


@cache
def _basis(kind: str, dim: int) -> ClosedEnergy:
    x = sympy.flatten(symbols(dim))
    functions = [sympy.Mul(*(x[i] for i in monomial)) for monomial in _monomials(kind, dim)]
    return energy_basis(functions, np.zeros(dim))


def polynomial(kind: str, frame: Frame) -> Term:
    """Make a term of one of the ``KINDS``, in which a monomial of degree k is divided by k.

    The prior variances are multinomial coefficients, because that makes the prior the same in every
    direction (Kostlan, 1993).
    """
    monomials = _monomials(kind, len(frame.scale))
    units = np.array([1 / (len(m) * prod(frame.scale[i] for i in m)) for m in monomials])
    variances = [factorial(len(m)) / prod(map(factorial, Counter(m).values())) for m in monomials]
    return Term(kind, replace(_basis(kind, len(frame.scale)), units=units), np.sqrt(variances))


FRICTION = "friction"
#: Dry friction is rounded off below this fraction of a joint's typical speed.
_ROUNDING = 0.01
#: The power of the speed in each law.
POWERS = np.array([1, 0, 2])
#: The prior standard deviations of the sum of the laws, and of two differences between them. Every
#: law dissipates energy, so the sum is likely to be the largest. This ratio follows if all
#: proportions of the laws are equally likely.
_MIXTURE_STDS = (1.0, 0.5, 0.5)


def smooth_sign(velocity: sympy.Expr, speed: float) -> sympy.Expr:
    """Return the sign of a velocity, rounded off near zero, given its typical size."""
    return velocity / sympy.sqrt(velocity**2 + (_ROUNDING * speed) ** 2)


def joints_and_speeds(frame: Frame) -> tuple[Array, Array]:
    """Return the factor of each joint on each position, and the joints' typical speeds."""
    axes = np.eye(len(frame.speeds))
    joints = np.array([*axes, *(a - b for a, b in combinations(axes, 2))])
    return joints, np.sqrt(joints**2 @ frame.speeds**2)


def laws(joints: Array, speeds: Array) -> list[Force]:
    """List the first law for every joint, then the second and the third, given typical speeds."""
    v, each = symbols(2 * joints.shape[1])[0], []
    for joint, speed in zip(joints.astype(int).tolist(), speeds.tolist(), strict=True):
        s = sympy.Add(*(a * x for a, x in zip(joint, v, strict=True) if a))
        sign = smooth_sign(s, speed)
        forms = (s, s), (sign, sympy.sign(s)), (s**2 * sign, s * sympy.Abs(s, evaluate=False))
        each.append([Force(joint, *form) for form in forms])
    return [force for law in zip(*each) for force in law]


def friction(frame: Frame) -> Term:
    """Make the term, in which a positive coefficient of a law dissipates energy."""
    joints, speeds = joints_and_speeds(frame)
    units = -1 / (frame.time * speeds ** (1 + POWERS[:, None]))
    return Term(
        FRICTION,
        force_basis(laws(joints, speeds), frame.centre, units.ravel()),
        np.repeat(_MIXTURE_STDS, len(joints)),
        mixing=np.kron(helmert(len(POWERS), full=True), np.eye(len(joints))),
    )


#: The forces that depend on the velocities and the positions. The evidence decides on each one.
FORCE_LAWS: dict[str, Callable[[Frame], Term]] = {
    FRICTION: friction,
}


def is_force(kind: str) -> bool:
    """Say whether a kind of term is a force, rather than a part of the energy."""
    return kind in (*FORCE_LAWS, terms.DRIVE, terms.HOLD)


class Catalogue:
    """Makes terms that are scaled to one frame. A term that is not random is made only once."""

    def __init__(self, frame: Frame) -> None:
        others = {*KINDS, *features.SMOOTH, terms.DRIVE, terms.HOLD}
        if taken := others & FORCE_LAWS.keys():
            raise ValueError(f"A force law cannot have the name {taken.pop()!r}, which is taken.")
        self.frame = frame
        self._made: dict[str, Term] = {}

    def _force_law(self, name: str) -> Term:
        try:
            return replace(FORCE_LAWS[name](self.frame), kind=name)
        except ValueError as error:
            raise ValueError(f"The force law {name!r} cannot be used: {error}") from error

    def fixed(self, kind: str) -> Term:
        """Return a term that is not random, with an amplitude of 1."""
        if kind not in self._made:
            if kind in FORCE_LAWS:
                self._made[kind] = self._force_law(kind)
            elif kind in KINDS:
                self._made[kind] = polynomial(kind, self.frame)
            else:
                self._made[kind] = terms.gains(kind, self.frame)
        return self._made[kind]

    def fresh(self, kind: str, amplitude: float, rng: np.random.Generator) -> Term:
        """Make a term of any kind, whose other hyperparameters are the hyperprior's medians."""
        if kind not in features.SMOOTH:
            return self.fixed(kind).with_amplitude(amplitude)
        domain = features.Domain.of(kind, len(self.frame.scale))
        return features.initial_features(kind, domain, amplitude, self.frame, rng)

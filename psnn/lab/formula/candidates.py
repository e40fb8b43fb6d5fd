"""The candidate terms of a formula, and the design matrix of several candidates.

``built_in`` lists our own candidates, none of which involves more than two degrees of freedom.
``parsed`` turns a user's term into candidates, and never runs any text as code.
"""

import ast
import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations, combinations_with_replacement, product
from typing import Any, cast

import numpy as np
import sympy
from sympy import Dummy, Expr, Integer, Max, Min, Symbol, cos, exp, sin

from psnn.arrays import Array, halves
from psnn.lab.fit.equations import Equations
from psnn.lab.fit.fitted import Fitted, TrainingData
from psnn.lab.model import catalogue
from psnn.lab.model.catalogue import FRICTION
from psnn.lab.model.closed_form import ClosedForce, Program
from psnn.lab.model.terms import DRIVE, HOLD, Basis, FixedPrior, Gains, Term, column_slices
from psnn.lab.model.translation import Force, derivative, energy_basis, force_basis, symbols
from psnn.lab.read.table import find_name, short_names
from psnn.lab.recordings.spline_fit import Frame
from psnn.method.pairs import default_names

#: The kinds of candidate that add to the Hamiltonian or the Lagrangian. A ``KINETIC`` candidate
#: changes a Lagrangian's mass matrix.
ENERGY, KINETIC = "energy", "kinetic energy"
#: The most candidates in one basis, whose table must fit into the interpreter's registers.
_MOST = 60


@dataclass(frozen=True)
class Candidate:
    """A function that a formula may multiply by a fitted coefficient.

    Attributes
    ----------
    kind : str
        ``ENERGY``, ``KINETIC``, ``FRICTION`` or ``DRIVE``.
    law : SymPy expression
        A function of the state's ``symbols``. For a drive, it is the number of the input.
    direction : tuple
        For a force, its factor on each position.
    ideal : SymPy expression, or None
        What is printed, if the law is a smoothed version of it.
    constants, values : tuples
        The symbols in the law that stand for constants, and their present values.
    penalty : float
        Twice the log of the prior odds against the candidate, relative to a monomial.
    """

    kind: str
    law: Expr
    direction: tuple[float, ...] = ()
    ideal: Expr | None = None
    constants: tuple[Symbol, ...] = ()
    values: tuple[float, ...] = ()
    penalty: float = 0.0

    @property
    def shown(self) -> Expr:
        """The expression that is printed."""
        return self.law if self.ideal is None else self.ideal

    @property
    def family(self) -> tuple[Expr, tuple[float, ...]]:
        """What the candidate shares with those that differ only in the values of the constants."""
        return self.law, self.direction

    @property
    def width(self) -> int:
        """The number of basis functions: the law, and its derivative by each constant.

        With these, a linear regression takes a Gauss-Newton step in the constants. The step is the
        coefficient of the derivative over that of the law.
        """
        return 1 + len(self.constants)


@lru_cache(2**12)
def _functions(
    law: Expr, shown: Expr, constants: tuple[Symbol, ...], place: int
) -> tuple[list[Symbol], list[Expr], Expr | None]:
    """Give a candidate's constants the symbols of its place in a basis, and differentiate it."""
    own = [Symbol(f"constant {k} of {place}", real=True) for k in range(len(constants))]
    law, shown = (x.xreplace(dict(zip(constants, own))) for x in (law, shown))
    # A table has no operation for Max or Min.
    return own, [law, *(derivative(law, x) for x in own)], None if shown.has(Max, Min) else shown


@lru_cache(64)
def _basis(some: tuple[Candidate, ...], centre: tuple[float, ...], runs: bool) -> Basis:
    forces: list[Force] = []
    constants: dict[Symbol, float] = {}
    for place, x in enumerate(some):
        own, (law, *slopes), shown = _functions(x.law, x.shown, x.constants, place)
        constants |= dict(zip(own, x.values, strict=True))
        forces += [Force(x.direction, law, shown), *(Force(x.direction, slope) for slope in slopes)]
    if some[0].kind != FRICTION:
        return energy_basis([force.law for force in forces], np.array(centre), runs, constants)
    return force_basis(forces, np.array(centre), np.ones(len(forces)), constants)


def _mass_kind(kinetic: Sequence[Candidate], dim: int) -> str:
    """Name the structure of the mass matrix as the default fit does."""
    varies = any(x.law.has(*symbols(dim)[1]) for x in kinetic)
    return "inertia" if varies else "couplings"


class Design:
    """The terms that represent some candidates, after those which every formula contains.

    The latter are the correction for a held drive, and the diagonal masses of a Lagrangian unless
    those are simply equal. ``columns[i]`` lists the columns of the functions of candidate i. A
    design that never ``runs`` serves only for a regression.
    """

    def __init__(
        self, equations: Equations, candidates: Sequence[Candidate], runs: bool = True
    ) -> None:
        self.candidates, self.columns = list(candidates), [np.empty(0, int)] * len(candidates)
        frame, catalogue = equations.frame, equations.catalogue
        unequal = not equations.equal_masses or any(x.kind == KINETIC for x in candidates)
        masses = equations.VELOCITIES and unequal and len(frame.scale) > 2
        always = ["masses"] if masses else []
        if HOLD in equations.kinds:
            always.append(HOLD)
        self.terms: list[Term] = [self._fixed(x, catalogue.fixed(x).basis) for x in always]
        #: The number of columns that belong to no candidate.
        self.common = self.size
        for kind in (ENERGY, KINETIC, FRICTION):
            numbers = [i for i, x in enumerate(candidates) if x.kind == kind]
            for first in range(0, len(numbers), _MOST):
                some = tuple(candidates[i] for i in numbers[first : first + _MOST])
                ends = self.size + np.cumsum([x.width for x in some])
                for i, candidate, end in zip(numbers[first:], some, ends):
                    self.columns[i] = np.arange(end - candidate.width, end)
                name = _mass_kind(some, len(frame.scale)) if kind == KINETIC else kind
                self.terms.append(self._fixed(name, _basis(some, tuple(frame.centre), runs)))
        units = np.zeros((len(frame.inputs), len(frame.scale) // 2))
        for i, candidate in enumerate(candidates):
            if candidate.kind == DRIVE:
                place = int(candidate.law) * units.shape[1] + candidate.direction.index(1)
                units.flat[place], self.columns[i] = 1, np.array([self.size + place])
        if units.size:
            self.terms.append(self._fixed(DRIVE, Gains(units, held=False)))

    @staticmethod
    def _fixed(kind: str, basis: Basis) -> Term:
        return FixedPrior(kind, basis, np.ones(len(basis)))

    @property
    def size(self) -> int:
        """The number of columns."""
        return sum(len(term.basis) for term in self.terms)

    def with_prior(self, stds: Sequence[Array]) -> list[Term]:
        """Return the terms, given the prior standard deviations of each candidate's columns."""
        everything = np.ones(self.size)
        for columns, some in zip(self.columns, stds, strict=True):
            everything[columns] = some
        places = zip(self.terms, column_slices(self.terms), strict=True)
        return [replace(term, relative_stds=everything[place]) for term, place in places]

    def powers(self, motion: Array) -> Array:
        """Return the power of each friction law, at some velocities and centred positions."""
        powers = np.zeros((len(motion), 1, self.size))
        velocities = np.ascontiguousarray(motion[:, None, None, : motion.shape[1] // 2])
        for term, place in zip(self.terms, column_slices(self.terms), strict=True):
            if term.kind == FRICTION:
                term.add_columns(motion[:, None].copy(), velocities, powers, place)
        return powers[:, 0, [columns[0] for columns in self.columns]]


#: The highest degree of a monomial, and that of the momenta beside a position.
_DEGREE, _MIXED_DEGREE = 4, 2
#: A misfit that needs no excuse, as a fraction of the motion.
NEAR = 0.005
#: The rarer candidates are left out of a system with more positions than this.
FEW_POSITIONS = 3
#: A coordinate is measured from near its mean if zero is more than so many standard deviations off.
_IN_SIGHT = 5
#: An angle in radians has at most the first standard deviation, and one in degrees at least the
#: second. Smaller angles than that are indistinguishable from a spring.
_WIDEST_RADIANS, _NARROWEST_DEGREES = 10.0, 3.0
#: The penalties: one that breaks a tie, and those of a term that textbooks often use, that they
#: sometimes use, and that is rare. A constant inside a term costs as much as a further term does.
SLIGHT, COMMON, OCCASIONAL, RARE, CONSTANT = 2.0, 4.0, 8.0, 12.0, 18.0
#: The first values of a rate times the standard deviation of its position, and of a Stribeck speed
#: over the typical speed.
_RATES, _STRIBECK_SPEEDS = (0.4, 0.8, 1.2, 1.7, 2.4, 3.4), (0.05, 0.12, 0.3, 0.7)
#: The first exponents of a position, the further ones if it is never zero, and those of a speed.
_EXPONENTS, _SINGULAR_EXPONENTS, _SPEED_EXPONENTS = (1.5, 3.0, 6.0), (-2.0, -1.0, 0.5), (0.5, 1.5)
#: The absolute value of a position is rounded off below this fraction of its standard deviation.
_ROUNDING = 1e-6
#: The constants inside terms. The name of a phase is completed by that of its position.
_RATE, _PHASE, _EXPONENT, _SPEED = (Dummy(x, real=True) for x in ("k", "{}_0", "n", "v_s"))


def _shifted(frame: Frame) -> list[Expr]:
    """Return each coordinate, measured from a round origin near its data if zero is far off."""
    coordinates = sympy.flatten(symbols(len(frame.scale)))
    return [
        x - round(mean, 2 - int(np.floor(np.log10(std)))) if abs(mean) > _IN_SIGHT * std else x
        for x, mean, std in zip(coordinates, frame.centre.tolist(), frame.scale.tolist())
    ]


def _angular_units(frame: Frame, i: int) -> list[Expr]:
    """List the factors that could turn position i into radians."""
    std, period = halves(frame.scale)[1][i], halves(frame.periods)[1][i]
    radians = period != 360 if period else std < _WIDEST_RADIANS
    degrees = period == 360 if period else _NARROWEST_DEGREES < std < 360
    return [unit for unit, suits in ((Integer(1), radians), (sympy.pi / 180, degrees)) if suits]


def _monomials(variables: Sequence[Expr], degree: int) -> list[Expr]:
    return [sympy.Mul(*x) for x in combinations_with_replacement(variables, degree)]


def _sinusoids(frame: Frame, some: Sequence[int]) -> Iterator[tuple[Expr, float]]:
    """Yield the sines and cosines of one or two positions, each with its penalty."""
    q = symbols(len(frame.scale))[1]
    arguments = [
        (unit * multiple * q[i], penalty)
        for i in some
        for unit in _angular_units(frame, i)
        for multiple, penalty in [(1, COMMON), (2, OCCASIONAL), (3, RARE)][: 2 + (len(q) == 1)]
    ]
    for i, j in combinations(some, 2):
        for unit in (x for x in _angular_units(frame, i) if x in _angular_units(frame, j)):
            arguments += [(unit * (q[i] - q[j]), COMMON), (unit * (q[i] + q[j]), COMMON + SLIGHT)]
    for argument, penalty in arguments:
        penalty += SLIGHT * argument.has(sympy.pi)
        yield from ((cos(argument), penalty), (sin(argument), penalty + SLIGHT))


def _factors(frame: Frame, some: Sequence[int], degree: int) -> Iterator[tuple[Expr, float]]:
    """Yield functions of one or two positions, each with its penalty, up to a ``degree``."""
    q, periods = _shifted(frame)[len(frame.scale) // 2 :], halves(frame.periods)[1]
    # A power of an angle that wraps gives no periodic force, unless it is linear.
    unwrapped = [q[i] for i in some if not periods[i]]
    for k in range(degree + 1):
        variables = [q[i] for i in some] if k == 1 and degree == _DEGREE else unwrapped
        yield from ((x, SLIGHT * (k > 2)) for x in _monomials(variables, k))
    for a, b in combinations(unwrapped, 2) if degree == _DEGREE else ():
        yield from (((a - b) ** k, COMMON + SLIGHT * (k > 2)) for k in range(2, degree + 1))
    yield from _sinusoids(frame, some) if degree else ()


def _hamiltonian(frame: Frame, some: Sequence[int], mixed: bool) -> Iterator[Candidate]:
    """Yield the terms in one or two degrees of freedom, with any that are ``mixed`` in p and q."""
    p = [_shifted(frame)[i] for i in some]
    for degree in range(_DEGREE + 1):
        most = _DEGREE - degree if degree == 0 or (mixed and degree <= _MIXED_DEGREE) else 0
        for monomial, (factor, penalty) in product(
            _monomials(p, degree), _factors(frame, some, most)
        ):
            if monomial * factor != 1:
                yield Candidate(ENERGY, monomial * factor, penalty=penalty)


def _lagrangian(frame: Frame, some: Sequence[int], mixed: bool) -> Iterator[Candidate]:
    """Do the same for a Lagrangian, whose diagonal masses are in every formula anyway.

    A varying mass is common in a linkage. With one position it is rare, and a slightly nonlinear
    sensor has exactly the same effect.
    """
    d, shifted = len(frame.scale) // 2, _shifted(frame)
    v, q = [shifted[i] for i in some], [shifted[d + i] for i in some]
    for factor, penalty in _factors(frame, some, _DEGREE):
        if factor != 1:
            yield Candidate(ENERGY, factor, penalty=penalty)
    for monomial, (factor, penalty) in product(
        _monomials(v, 2), _factors(frame, some, _MIXED_DEGREE * mixed)
    ):
        if factor != 1 or monomial.is_Mul:
            usual = d > 1 and (factor == 1 or factor.has(cos))
            penalty += COMMON if usual else RARE
            yield Candidate(KINETIC, monomial * factor, penalty=penalty)
    if mixed and len(q) == 2:  # This gives a gyroscopic force.
        yield Candidate(ENERGY, q[0] * v[1] - q[1] * v[0], penalty=OCCASIONAL)


def _potentials_with_constants(frame: Frame, i: int, states: Array) -> Iterator[Candidate]:
    """Yield the potentials in position i that have a phase, a rate or an exponent."""
    d = len(frame.scale) // 2
    q, mean, std = symbols(2 * d)[1][i], float(frame.centre[d + i]), float(frame.scale[d + i])

    def candidate(law: Expr, cost: float, ideal: Expr | None = None, **values: float) -> Candidate:
        named = {"rate": _RATE, "phase": _PHASE, "exponent": _EXPONENT}
        constants = tuple(named[name] for name in values)
        return Candidate(ENERGY, law, (), ideal, constants, tuple(values.values()), cost)

    for unit in _angular_units(frame, i):
        yield candidate(cos(unit * (q - _PHASE)), OCCASIONAL + SLIGHT * (unit != 1), phase=mean)
    if frame.periods[d + i]:
        return
    yield candidate((q - _PHASE) ** 2, OCCASIONAL - SLIGHT, phase=mean)
    for rate in (x / std for x in _RATES):
        yield candidate(cos(_RATE * q), CONSTANT, rate=rate)
        yield candidate(cos(_RATE * (q - _PHASE)), CONSTANT + OCCASIONAL, rate=rate, phase=mean)
        for sign in (-1, 1):
            law = exp(_RATE * _shifted(frame)[d + i])
            yield candidate(law, CONSTANT, rate=sign * rate)
    power = (q**2 + (_ROUNDING * std) ** 2) ** (_EXPONENT / 2)
    never_zero = np.ptp(np.sign(states[:, d + i])) == 0
    for exponent in _EXPONENTS + _SINGULAR_EXPONENTS * bool(never_zero):
        yield candidate(power, CONSTANT, abs(q) ** _EXPONENT, exponent=exponent)


def _rarer_friction(frame: Frame, i: int) -> Iterator[Candidate]:
    """Yield more laws for position i. Each has the sign of the velocity, so it can dissipate."""
    d, speed = len(frame.speeds), float(frame.speeds[i])
    (v, q), direction = (x[i] for x in symbols(2 * d)), tuple(np.eye(d)[i].tolist())
    sign = catalogue.smooth_sign(v, speed)

    def candidate(law: Expr, ideal: Expr | None = None, penalty: float = RARE) -> Candidate:
        return Candidate(FRICTION, law, direction, ideal, penalty=penalty)

    yield candidate(v**3, penalty=OCCASIONAL)
    yield candidate(v * (1 + sign) / 2, sympy.Max(v, 0, evaluate=False), CONSTANT)
    yield candidate(v * (1 - sign) / 2, sympy.Min(v, 0, evaluate=False), CONSTANT)
    if not frame.periods[d + i]:
        yield candidate(v * _shifted(frame)[d + i] ** 2, penalty=OCCASIONAL)
    for unit in _angular_units(frame, i):
        yield from (candidate(v * (1 + x * cos(unit * q))) for x in (1, -1))
    cost, dip = CONSTANT, exp(-((v / _SPEED) ** 2))
    for share in _STRIBECK_SPEEDS:
        ideal = sympy.sign(v) * dip
        yield Candidate(FRICTION, sign * dip, direction, ideal, (_SPEED,), (share * speed,), cost)
    power, ideal = v * (v / sign) ** (_EXPONENT - 1), sympy.sign(v) * abs(v) ** _EXPONENT
    for exponent in _SPEED_EXPONENTS:
        yield Candidate(FRICTION, power, direction, ideal, (_EXPONENT,), (exponent,), cost)


def _registered_laws(training: TrainingData, usual: ClosedForce) -> Iterator[Candidate]:
    """Recover from their tables any other force laws that the flexible model contains."""
    centre = training.frame.centre
    v, q = symbols(len(centre))
    centred = [*v, *(x - c for x, c in zip(q, halves(centre)[1].tolist(), strict=True))]
    for basis, _ in training.expansion.summands:
        if isinstance(basis, ClosedForce) and not np.array_equal(basis.shown, usual.shown):
            entries = Program(basis.vectors).entries(centred, sympy)
            exact = {(function, i): k * law for function, i, k, law in entries}
            for function, forms in enumerate(basis.printed([*v, *q], sympy)):
                direction = tuple(float(forms.get(i, (0,))[0]) for i in range(len(q)))
                for i, (factor, ideal) in [*forms.items()][:1]:
                    yield Candidate(FRICTION, exact[function, i] / factor, direction, ideal)


def _friction(training: TrainingData) -> Iterator[Candidate]:
    frame = training.frame
    for direction, law, ideal in catalogue.laws(*catalogue.joints_and_speeds(frame)):
        # A real system is more likely to have viscous friction than any given monomial.
        penalty = SLIGHT * ((law != ideal) + np.count_nonzero(direction) - 2)
        yield Candidate(FRICTION, law, tuple(map(float, direction)), ideal, penalty=penalty)
    if len(frame.speeds) <= FEW_POSITIONS:
        for i in range(len(frame.speeds)):
            yield from _rarer_friction(frame, i)
    if any(isinstance(basis, ClosedForce) for basis, _ in training.expansion.summands):
        yield from _registered_laws(training, cast(ClosedForce, catalogue.friction(frame).basis))


def _is_separable(training: TrainingData) -> bool:
    """Say whether the flexible model's kinetic energy is the same at all positions."""
    points, d = training.frame.points, len(training.frame.scale) // 2
    moved = np.hstack([points[:, :d], np.roll(points[:, d:], 1, 0)])
    states = np.array([points, moved]) * training.frame.scale + training.frame.centre
    here, there = training.expansion.gradient(states)[..., :d]
    return bool(np.allclose(here, there, 0, NEAR * abs(here).max()))


def built_in(training: TrainingData) -> list[Candidate]:
    """List the built-in candidates that suit some data."""
    frame, d = training.frame, len(training.frame.scale) // 2
    mixed = d < FEW_POSITIONS or not _is_separable(training)
    energies = _lagrangian if training.expansion.velocities else _hamiltonian
    found = [
        candidate
        for some in combinations(range(d), min(2, d))
        for candidate in energies(frame, some, mixed)
    ]
    if d <= FEW_POSITIONS:
        states = training.states * frame.scale + frame.centre
        found += [x for i in range(d) for x in _potentials_with_constants(frame, i, states)]
    if training.samples.sensor.is_inertial:  # The origin is free, so no term needs to shift it.
        q = symbols(2 * d)[1]
        found = [x for x in found if _PHASE not in x.constants and x.law not in q]
    if training.damping is not False:
        found += _friction(training)
    axes = [tuple(axis) for axis in np.eye(d).tolist()]
    found += [Candidate(DRIVE, Integer(k), x) for k in range(len(frame.inputs)) for x in axes]
    return list(dict.fromkeys(found))


def linear_oscillator(candidates: Sequence[Candidate], dim: int) -> list[Candidate]:
    """Keep the candidates of a linear system: a quadratic energy, viscous friction and a drive."""
    state = sympy.flatten(symbols(dim))

    def is_linear(x: Candidate) -> bool:
        most = 1 if x.direction else 2
        return bool(x.law.is_polynomial(*state)) and sympy.total_degree(x.law, *state) <= most

    return [x for x in candidates if is_linear(x)]


def linkage(dim: int) -> set[Expr]:
    """Return the laws that a chain of pendulums has, besides its diagonal masses."""
    v, q = symbols(dim)
    couplings = {a * b * cos(x - y) for (a, x), (b, y) in combinations(zip(v, q), 2)}
    return couplings | {cos(x) for x in q}


#: The functions that a term may have.
_FUNCTIONS = ("sin", "cos", "tan", "exp", "log", "sinh", "cosh", "tanh", "atan", "sqrt")
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
#: The limits on an exponent, on the digits of a number, and on the length of a term's text.
_LARGEST_POWER, _MOST_DIGITS, _LONGEST = 100, 300, 1000
#: A numerical factor is kept in the printed term if it is within this factor of 1.
_LARGEST_FACTOR = 1e6
#: The most constants in a term, and the most sets of first values that are tried for them.
_MOST_CONSTANTS, _MOST_STARTS = 3, 40
#: The first values of a constant, as multiples of the scales that the term's variables suggest.
_MULTIPLES = (0.25, 0.5, 1.0, 2.0, 4.0)


class _Symbols(dict[str, Symbol]):
    """Looks up the coordinate that a name refers to, and makes a constant of any other name."""

    def __init__(self, model: Fitted) -> None:
        self._model, self._state = model, sympy.flatten(symbols(model.dim))

    def __missing__(self, name: str) -> Symbol:
        model = self._model
        place = find_name(model.coordinates, name)
        if place is None and name in (
            letters := default_names(model.dim, model.expansion.velocities)
        ):
            place = letters.index(name)
        if place is None and find_name([model.time_name, *model.inputs], name, True) is not None:
            raise ValueError(f"{name!r}, which is not a coordinate of the state")
        self[name] = Dummy(name, real=True) if place is None else self._state[place]
        return self[name]


def _checked(expression: Expr, node: ast.AST) -> Expr:
    """Refuse an undefined or enormous number at once, before SymPy tries to compute with it."""
    for x in {expression, *expression.args, *expression.atoms(sympy.Number)}:
        if x.is_number:
            value = x.evalf(5)
            digits = math.log10(max(abs(x.p), x.q)) if x.is_Rational else 0
            if not (value.is_real and abs(value) < 10**_MOST_DIGITS and digits < _MOST_DIGITS):
                raise ValueError(f"{ast.unparse(node)!r}, which is undefined or too large")
    return expression


def _built(node: ast.AST, names: _Symbols) -> Expr:
    match node:
        case ast.Constant(value=int() | float() as value):
            return _checked(sympy.Number(value), node)
        case ast.Name(id=name) if name not in _FUNCTIONS:
            return sympy.pi if name == "pi" else names[name]
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_built(operand, names)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _built(operand, names)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            a, b = _built(left, names), _built(right, names)
            if not (isinstance(op, ast.Pow) and b.is_number and abs(b) > _LARGEST_POWER):
                return _checked(_OPERATORS[type(op)](a, b), node)
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return _checked(getattr(sympy, name)(_built(argument, names)), node)
    raise ValueError(f"{ast.unparse(node)!r}, which is not allowed")


def _parsed(term: str | Expr, model: Fitted) -> Expr:
    """Write a text or a SymPy expression in the state's symbols."""
    if not isinstance(term, str | Expr):
        raise TypeError(f"A term must be a text or a SymPy expression, not {term!r}.")
    if isinstance(term, str) and len(term) > _LONGEST:
        raise ValueError(f"A term has {len(term)} characters, and the limit is {_LONGEST}.")
    names = _Symbols(model)
    try:
        if isinstance(term, str):
            return _built(ast.parse(term.strip().replace("^", "**"), mode="eval").body, names)
        if others := {type(f).__name__ for f in term.atoms(sympy.Function)} - {*_FUNCTIONS}:
            raise ValueError(repr(others.pop()))
        if term.has(sympy.I, sympy.oo, -sympy.oo, sympy.zoo, sympy.nan):
            raise ValueError("a number that is not real and finite")
        return term.xreplace({x: names[x.name] for x in term.atoms(Symbol)})
    except (SyntaxError, RecursionError, ZeroDivisionError, ValueError) as error:
        cause = f"has {error}" if isinstance(error, ValueError) else "is no formula"
        raise ValueError(
            f"The term {str(term)!r} {cause}. A term may have numbers, + - * / **, "
            f"{', '.join(_FUNCTIONS)}, names for constants, and {_listed(model)}."
        ) from None


def _listed(model: Fitted) -> str:
    return ", ".join(map(repr, short_names(model.coordinates)))


def _first_values(law: Expr, count: int, model: Fitted) -> list[tuple[float, ...]]:
    """List values of the constants, which may be pure numbers, lengths, origins or rates."""
    region, state = model.trust.region, sympy.flatten(symbols(model.dim))
    used = [i for i, x in enumerate(state) if law.has(x)]
    scales = [1.0, *region.scale[used], *1 / region.scale[used]]
    sizes = np.unique(np.round(2 * np.log2(np.outer(scales, _MULTIPLES)))) / 2
    values = [*2**sizes, *-(2**sizes), *region.points.mean(0)[used]]
    grid = np.array(list(product(values, repeat=count)))
    return list(map(tuple, np.random.default_rng(0).permutation(grid)[: 5 * _MOST_STARTS].tolist()))


def _is_defined(law: Expr, constants: tuple[Symbol, ...], starts: list, model: Fitted) -> Array:
    """Say for which first values a law and its derivatives are finite, at all the stored states."""
    state, n = sympy.flatten(symbols(model.dim)), model.dim + 2 * len(constants)
    # The constants join the state as further coordinates, so that one table serves all the values.
    wider = sympy.flatten(symbols(n))
    law = law.xreplace(dict(zip([*state, *constants], wider)))
    functions = [law, *(derivative(law, x) for x in wider)]
    table = force_basis([Force([1], f) for f in functions], np.zeros(n), np.ones(n + 1)).vectors
    values = [*model.trust.region.points.T[..., None], *np.transpose(starts)[:, None]]
    with np.errstate(all="ignore"):
        entries = Program(table).entries([*values, *[values[0]] * len(constants)], np)
    defined = np.ones(len(starts), bool)
    for *_, result in entries:
        defined &= (abs(result) < 1e30).all(0)
    return defined


def _role(law: Expr, model: Fitted) -> tuple[str, tuple[float, ...]]:
    """Return a law's kind, and its direction if it is a force.

    In a Lagrangian, a term such as q**2 * v would have no effect, so it must be meant as friction.
    """
    v, q = symbols(model.dim)
    if not (model.expansion.velocities and law.has(*v)):
        return ENERGY, ()
    involved = [float(law.has(a, b)) for a, b in zip(v, q, strict=True)]
    if law.xreplace({x: -x for x in v}) == -law:
        return (FRICTION, tuple(involved)) if sum(involved) == 1 else (ENERGY, ())
    return KINETIC, ()


def parsed(term: str | Expr, model: Fitted) -> list[Candidate]:
    """Return a candidate for a term, or one for each first value of any constants inside it."""
    state, law = sympy.flatten(symbols(model.dim)), _parsed(term, model)
    if not law.has(*state):
        raise ValueError(
            f"The term {str(term)!r} is a constant, which has no effect. "
            f"The coordinates are {_listed(model)}."
        )
    # A constant factor or summand is redundant, since each term gets a coefficient anyway.
    law = law.as_independent(*state, as_Add=True)[1]
    factor, rest = law.as_independent(*state, as_Add=False)
    law = law if factor.is_number and 1 / _LARGEST_FACTOR < abs(factor) < _LARGEST_FACTOR else rest
    constants = tuple(sorted(law.free_symbols - {*state}, key=lambda x: x.name))
    if len(constants) > _MOST_CONSTANTS:
        raise ValueError(
            f"The term {str(term)!r} has the constants {', '.join(x.name for x in constants)}, and "
            f"the limit is {_MOST_CONSTANTS}. The coordinates are {_listed(model)}."
        )
    starts = _first_values(law, len(constants), model) if constants else [()]
    defined = np.flatnonzero(_is_defined(law, constants, starts, model))[:_MOST_STARTS]
    if not len(defined):
        raise ValueError(f"The term {str(term)!r} has no slope at some of the data.")
    kind, direction = _role(law, model)
    if kind == KINETIC and rest in [x**2 for x in state]:
        return []  # Every formula has a mass for each position.
    # Of two equivalent signs for a constant, a slight penalty favours the positive one.
    penalties = [SLIGHT * (len(constants) + sum(x < 0 for x in start) / 2) for start in starts]
    return [
        Candidate(kind, law, direction, None, constants, starts[i], penalties[i]) for i in defined
    ]


def constant_names(term: str | Expr, model: Fitted) -> list[str]:
    """List the names in a term that are not coordinates."""
    others = _parsed(term, model).free_symbols - {*sympy.flatten(symbols(model.dim))}
    return sorted(x.name for x in others)

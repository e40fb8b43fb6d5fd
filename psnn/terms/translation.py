"""Turn SymPy expressions into the bases of ``closed_form``, by writing out their operations."""

from collections.abc import Iterable, Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr, Symbol

from psnn.arrays import Array, rms
from psnn.compiled import interpreter
from psnn.compiled.interpreter import FUNCTIONS, POWER, PRODUCT, QUOTIENT, SQRT, SUM
from psnn.data.frame import Frame
from psnn.terms.base import Term
from psnn.terms.closed_form import ClosedEnergy, ClosedForce, Program

#: The number of a function, the number of an output, and a factor and an expression to add to it.
Entry = tuple[int, int, float, Expr]


@cache
def symbols(dim: int) -> tuple[tuple[Symbol, ...], tuple[Symbol, ...]]:
    """Return the symbols for the momenta or velocities, and those for the positions."""
    return sympy.symbols(f"v:{dim // 2}", real=True), sympy.symbols(f"q:{dim // 2}", real=True)


class _Writer:
    """Writes the rows of a table, and computes each subexpression only once."""

    def __init__(self, dim: int) -> None:
        self.rows: list[tuple[float, ...]] = []
        self._known = {x: i for i, x in enumerate([sympy.S.One, *sympy.flatten(symbols(dim))])}
        self._free = interpreter.first_temporary(dim)

    def _row(self, code: int, a: int, b: int = 0, k: float = 1.0) -> int:
        if self._free == interpreter.REGISTERS:
            raise ValueError(f"The term needs more than {interpreter.REGISTERS} operations.")
        self.rows.append((code, self._free, a, b, float(k), -1))
        self._free += 1
        return self._free - 1

    def _product(self, factors: Iterable[Expr]) -> int:
        registers = [self.register(factor) for factor in factors] or [0]
        return reduce(lambda a, b: self._row(PRODUCT, a, b), registers)

    def _power(self, base: Expr, exponent: Expr) -> int:
        if not exponent.is_number:
            return self.register(sympy.exp(exponent * sympy.log(base), evaluate=False))
        if exponent.is_negative:
            return self._row(QUOTIENT, 0, self.register(base**-exponent))
        if exponent == sympy.S.Half:
            return self._row(SQRT, self.register(base))
        if exponent.is_Rational and exponent.q <= 2:
            whole = (exponent + 1) // 2
            return self._product([base**whole, base ** (exponent - whole)])
        return self._row(POWER, self.register(base), k=exponent)

    def _written(self, x: Expr) -> int:
        factor, rest = x.as_independent(*x.free_symbols, as_Add=False)
        if factor != 1:
            return self._row(PRODUCT, self.register(rest), k=factor)
        if x.is_Add:
            first, *others = sorted(x.args, key=lambda term: term.as_coeff_Mul()[0] != 1)
            total = self.register(first)
            for factor, rest in (term.as_coeff_Mul() for term in others):
                total = self._row(SUM, total, self.register(rest), factor)
            return total
        if x.is_Mul:
            below = [y for y in x.args if y.is_Pow and y.exp.is_negative]
            above = self._product(y for y in x.args if y not in below)
            return (
                self._row(QUOTIENT, above, self._product(1 / y for y in below)) if below else above
            )
        if x.is_Pow:
            return self._power(*x.args)
        if (name := type(x).__name__.lower()) not in FUNCTIONS:
            raise ValueError(f"A term cannot use {x}. The functions are {', '.join(FUNCTIONS)}.")
        return self._row(SQRT + FUNCTIONS.index(name), self.register(x.args[0]))

    def register(self, x: Expr) -> int:
        """Return the register that holds an expression, writing any rows that it needs."""
        if x not in self._known:
            self._known[x] = self._written(x)
        return self._known[x]


def _table(dim: int, entries: Iterable[Entry]) -> Array:
    writer = _Writer(dim)
    for function, output, factor, expression in entries:
        if factor and expression != 0:
            (k, rest), target = expression.as_coeff_Mul(), 1 + dim + output
            source = writer.register(rest)
            writer.rows.append((SUM, target, target, source, factor * float(k), function))
    return np.reshape(writer.rows, (-1, 6)).astype(float)


def _derivative(expression: Expr, x: Symbol) -> Expr:
    return expression.diff(x) if x in expression.free_symbols else sympy.S.Zero


def energy_basis(functions: Sequence[Expr], dim: int) -> ClosedEnergy:
    """Make a basis from functions of the ``symbols``, which are measured from the centre."""
    (v, q), d = symbols(dim), dim // 2
    values, gradients, lagrange = [], [], []
    for number, function in enumerate(functions):
        gradient = [_derivative(function, x) for x in (*v, *q)]
        values.append((number, 0, 1.0, function))
        gradients += [(number, i, 1.0, x) for i, x in enumerate(gradient)]
        for i, momentum in enumerate(gradient[:d]):
            lagrange.append((number, i, 1.0, gradient[d + i]))
            for j in range(d if momentum != 0 else 0):
                lagrange.append((number, i, -1.0, _derivative(momentum, q[j]) * v[j]))
                mass = d + i * (i + 1) // 2 + j
                lagrange += [(number, mass, 1.0, _derivative(momentum, v[j]))] * (j <= i)
    tables = (_table(dim, entries) for entries in (gradients, values, lagrange))
    return ClosedEnergy(np.ones(len(functions)), *tables)


class Force(NamedTuple):
    """The generalised force ``direction * law``, where the law is an expression in the ``symbols``.

    If the law is a smoothed version of a simpler one, a formula shows that ``ideal`` one instead.
    """

    direction: Sequence[float] | Array
    law: Expr
    ideal: Expr | None = None


def force_basis(forces: Sequence[Force], centre: Array, units: Array) -> ClosedForce:
    """Make a basis from forces, whose laws take the positions as they were measured."""
    dim, exact, shown = len(centre), [], []
    uncentred = {x: x + c for x, c in zip(symbols(dim)[1], centre[dim // 2 :].tolist()) if c}
    for number, (direction, law, ideal) in enumerate(forces):
        for i in np.flatnonzero(direction).tolist():
            exact.append((number, i, direction[i], law.xreplace(uncentred)))
            shown.append((number, i, direction[i], law if ideal is None else ideal))
    return ClosedForce(units, _table(dim, exact), _table(dim, shown))


def force_term(forces: Sequence[Force], frame: Frame) -> Term:
    """Make a term from forces, each of which is scaled to the size of a typical force."""
    d, units = len(frame.scale) // 2, np.ones(len(forces))
    basis = force_basis(forces, frame.centre, units)
    typical = frame.points * np.append(frame.speeds, frame.scale[d:])
    squares = np.zeros(len(forces))
    with np.errstate(all="ignore"):
        entries = Program(basis.vectors).entries(list(typical.T), np)
    for function, i, k, values in entries:
        squares[function] += (k * rms(values) * frame.speeds[i] * frame.time) ** 2
    if not np.isfinite(squares).all():
        raise ValueError("it is not defined at all the positions, for velocities of either sign.")
    squares[squares == 0] = 1  # The data say nothing about a force on a position that never moves.
    return Term("force", ClosedForce(squares**-0.5, basis.vectors, basis.shown), units)

"""The terms that a formula may have: our own, and a user's. No text is ever run as code."""

import ast
import operator
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Symbol

from psnn.arrays import Array

#: The highest degree of a monomial, and that of the momenta beside a position.
_DEGREE, _MIXED_DEGREE = 4, 2
#: The functions that a term may have.
_FUNCTIONS: dict[str, Any] = {
    name: getattr(np, name) for name in ("sin", "cos", "tan", "exp", "log", "sinh", "cosh", "tanh")
} | {"atan": np.arctan, "sqrt": np.sqrt}
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_LARGEST_POWER = 100


def _monomials(variables: Sequence[Expr], degree: int) -> Iterator[Expr]:
    return (sympy.Mul(*x) for x in combinations_with_replacement(variables, degree))


def _among(
    first: Sequence[Expr], q: Sequence[Expr], angles: Sequence[Expr], velocities: bool
) -> Iterator[Expr]:
    """Yield the terms in one or two degrees of freedom."""
    arguments = [*angles, *(a - b for a, b in combinations(angles, 2))]
    waves = [f(x) for x in arguments for f in (sympy.cos, sympy.sin)]
    for degree in (0, 2) if velocities else range(_DEGREE + 1):
        most = _DEGREE - degree if degree <= _MIXED_DEGREE else 0
        factors = [x for k in range(most + 1) for x in _monomials(q, k)] + waves * bool(most)
        yield from (a * b for a in _monomials(first, degree) for b in factors)
    yield from ((a - b) ** k for a, b in combinations(q, 2) for k in range(2, _DEGREE + 1))
    if velocities and len(q) == 2:  # Gyroscopic forces. Other such terms have no effect.
        yield q[0] * first[1] - q[1] * first[0]


def usual(
    first: Sequence[Expr], q: Sequence[Expr], angles: Sequence[Expr | None], velocities: bool
) -> list[Expr]:
    """List monomials, and sines and cosines times monomials in the ``first`` half of the state.

    No term involves more than two degrees of freedom. A position that is no angle has None.
    """
    found: dict[Expr, None] = {}
    for some in combinations(range(len(q)), min(2, len(q))):
        picked = [[x[i] for i in some if x[i] is not None] for x in (first, q, angles)]
        found |= dict.fromkeys(_among(picked[0], picked[1], picked[2], velocities))
    return [term for term in found if term != 1]


def _built(node: ast.AST, symbols: Mapping[str, Symbol]) -> Expr:
    match node:
        case ast.Constant(value=int() | float() as value):
            return sympy.Number(value)
        case ast.Name(id=name) if name in symbols:
            return symbols[name]
        case ast.Name(id="pi"):
            return sympy.pi
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_built(operand, symbols)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            a, b = _built(left, symbols), _built(right, symbols)
            if not (isinstance(op, ast.Pow) and b.is_number and abs(b) > _LARGEST_POWER):
                return _OPERATORS[type(op)](a, b)
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return getattr(sympy, name)(_built(argument, symbols))
    raise ValueError(repr(ast.unparse(node)))


def offered(term: str | Expr, symbols: Mapping[str, Symbol]) -> Expr:
    """Write a user's term, a text or a SymPy expression, in the symbols that these names have."""
    allowed = f"numbers, + - * / **, {', '.join(_FUNCTIONS)}, and {', '.join(map(repr, symbols))}"
    try:
        if isinstance(term, str):
            term = _built(ast.parse(term.strip().replace("^", "**"), mode="eval").body, symbols)
        elif isinstance(term, Expr):
            term = term.xreplace({x: symbols[x.name] for x in term.atoms(Symbol)})
        else:
            raise TypeError(f"A term must be a text or a SymPy expression, not {term!r}.")
        if others := {type(f).__name__ for f in term.atoms(sympy.Function)} - _FUNCTIONS.keys():
            raise KeyError(others.pop())
    except (SyntaxError, ValueError, KeyError) as error:
        cause = "is no formula" if isinstance(error, SyntaxError) else f"has {error}"
        raise ValueError(f"The term {str(term)!r} {cause}. A term may have {allowed}.") from None
    if not term.free_symbols:
        raise ValueError(f"The term {str(term)!r} is a constant, which has no effect.")
    return term


class Evaluator:
    """Evaluates expressions at some states, and remembers the parts that they share."""

    def __init__(self, symbols: Sequence[Symbol], states: Array) -> None:
        self._known: dict[Expr, Array] = dict(zip(symbols, states.T, strict=True))
        self._count = len(states)

    def __call__(self, expression: Expr) -> Array:
        """Return the value at each state, which is NaN where there is none."""
        if expression not in self._known:
            with np.errstate(all="ignore"):
                self._known[expression] = self._computed(expression)
        return self._known[expression]

    def _computed(self, expression: Expr) -> Array:
        if not expression.free_symbols:
            return np.full(self._count, float(expression) if expression.is_real else np.nan)
        name, arguments = type(expression).__name__, [self(x) for x in expression.args]
        if name in _FUNCTIONS:
            return _FUNCTIONS[name](*arguments)
        return reduce({"Add": np.add, "Mul": np.multiply, "Pow": np.power}[name], arguments)

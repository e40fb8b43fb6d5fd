"""A formula, and how it prints."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr, Symbol

#: Digits of a deviation that are shown.
_DIGITS = 2


class Term(NamedTuple):
    """A constant, its standard deviation, and the expression that it multiplies."""

    constant: float
    deviation: float
    expression: Expr


def total(terms: Sequence[Term]) -> Expr:
    """Add terms up."""
    return sympy.Add(*(term.constant * term.expression for term in terms))


def _numbers(term: Term, latex: bool) -> str:
    """Write the size of a constant to the digits that its deviation leaves."""
    power = int(np.floor(np.log10(max(abs(term.constant), term.deviation))))
    power *= not -3 <= power <= 3
    value, deviation = abs(term.constant) / 10.0**power, term.deviation / 10.0**power
    places = max(0, _DIGITS - 1 - int(np.floor(np.log10(deviation))))
    sign, scaled = (r"\pm", rf" \times 10^{{{power}}}") if latex else ("±", f"e{power}")
    return f"({value:.{places}f} {sign} {deviation:.{places}f})" + scaled * bool(power)


def _latex_name(name: str) -> str:
    """Write a name for LaTeX. Only plain ones are left to SymPy, which escapes nothing."""
    if re.fullmatch(r"[A-Za-z]\d*|(theta|phi|psi|alpha|beta|omega)\d*", name):
        return str(sympy.latex(Symbol(name)))
    if name.endswith("_dot"):
        return rf"\dot{{{_latex_name(name.removesuffix('_dot'))}}}"
    return rf"\text{{{re.sub(r'[^A-Za-z0-9 ().,/+-]', ' ', name)}}}"


def _written(expression: Expr, latex: bool) -> str:
    if latex:
        names = {symbol: _latex_name(symbol.name) for symbol in expression.atoms(Symbol)}
        text = sympy.latex(expression, symbol_names=names)
        return rf"\left({text}\right)" if expression.is_Add else text
    return f"({expression})" if expression.is_Add else str(expression)


def _summands(terms: Sequence[Term], latex: bool) -> Iterator[str]:
    for k, term in enumerate(terms):
        sign = "- " if term.constant < 0 else "+ " * bool(k)
        factor = "" if term.expression == 1 else f" {_written(term.expression, latex)}"
        yield f"{sign}{_numbers(term, latex)}{factor}"
    yield from () if terms else ["0"]


@dataclass(frozen=True)
class Formula:
    """The result of :func:`psnn.formula`. It prints as text, and displays as LaTeX in Jupyter.

    If no short formula fits, the object is false, has no expression, and prints a sentence that
    says so.

    Attributes
    ----------
    expression : SymPy expression, or None
        The energy, up to a constant. For a model with velocities, this is the sum of the kinetic
        and the potential energy.
    symbols : tuple of SymPy symbols
        The coordinates of the state, named after the columns, with momenta or velocities first.
    terms : tuple
        The terms of the energy. Each has a ``constant``, its standard ``deviation``, and an
        ``expression``.
    forces : tuple of tuples
        For each position, the terms of the forces due to friction and to the drive.
    distance : float
        The relative root-mean-square difference between the vector fields of the formula and the
        model at the states of the data, with each coordinate in units of its standard deviation.
    plausible : bool
        Whether the model's own uncertainty could account for that distance.
    """

    expression: Expr | None
    symbols: tuple[Symbol, ...]
    terms: tuple[Term, ...]
    forces: tuple[tuple[Term, ...], ...]
    distance: float
    plausible: bool
    _velocities: bool

    def __bool__(self) -> bool:
        return self.expression is not None

    def _equations(self, latex: bool) -> Iterator[tuple[str, Sequence[Term]]]:
        """Yield each left-hand side with its terms."""
        d = len(self.symbols) // 2
        first, q = self.symbols[:d], self.symbols[d:]
        names = [_written(x, latex) for x in q]
        if not self._velocities:
            yield "H", self.terms
        else:
            for i, j in zip(*np.triu_indices(d), strict=True):
                entries = (
                    x._replace(expression=x.expression.diff(first[i], first[j])) for x in self.terms
                )
                label = f"_{{{names[i]}, {names[j]}}}" if latex else f"[{names[i]}, {names[j]}]"
                if mass := [entry for entry in entries if entry.expression != 0]:
                    yield "M" + label * (d > 1), mass
            yield "V", [term for term in self.terms if not term.expression.has(*first)]
        for name, force in zip(names, self.forces, strict=True):
            if force:
                yield f"F_{{{name}}}" if latex else f"force on {name}", force

    @property
    def verdict(self) -> str:
        """A sentence on how near the formula is to the model."""
        if not self:
            return (
                "Nothing short fits: the best formula differs from the model by "
                f"{self.distance:.1%} on the region of the data. You may offer terms of your own."
            )
        how = "within" if self.plausible else "more than"
        return (
            "On the region of the data, the formula differs from the model by "
            f"{100 * self.distance:.2g}%, which is {how} the model's own uncertainty."
        )

    @property
    def equations(self) -> str:
        """The equations as plain text, which is empty if there are none."""
        lines = [
            f"{left} = " + f"\n{' ' * len(left)} ".join(_summands(terms, latex=False))
            for left, terms in (self._equations(latex=False) if self else ())
        ]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"{self.equations}\n{self.verdict}".lstrip()

    @property
    def latex(self) -> str:
        """The equations in LaTeX, or a sentence that says that no short formula fits."""
        if not self:
            return self.verdict.replace("%", r"\%")
        lines = (
            f"{left} ={{}}& " + " \\\\\n& ".join(_summands(terms, latex=True))
            for left, terms in self._equations(latex=True)
        )
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def _repr_markdown_(self) -> str:
        return f"$$\n{self.latex}\n$$\n\n{self.verdict}" if self else self.verdict

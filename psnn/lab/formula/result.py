"""A formula, its equations of motion, and how both are written as plain text or as LaTeX."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy
from sympy import Expr, Symbol
from sympy.printing.latex import greek_letters_set, tex_greek_dictionary

from psnn.arrays import Array, rms
from psnn.lab.fit.fitted import Fitted
from psnn.lab.recordings.samples import DOT
from psnn.present.text import literal

#: The digits of a standard deviation that are shown, and those of a number that has none.
_DIGITS, _EXACT_DIGITS = 2, 4
_GREEK = greek_letters_set | {name for name, tex in tex_greek_dictionary.items() if tex[0] == "\\"}


def number(value: float, deviation: float, latex: bool = False) -> str:
    """Write a value to the digits that its standard deviation leaves, if it has one."""
    largest = max(abs(value), deviation)
    power = int(np.floor(np.log10(largest))) if largest else 0
    power *= not -3 <= power <= 3
    value, deviation = value / 10.0**power, deviation / 10.0**power
    sign, scaled = (r"\pm", rf" \times 10^{{{power}}}") if latex else ("±", f"e{power}")
    if not deviation:
        return f"{value:.{_EXACT_DIGITS}g}" + scaled * bool(power)
    places = max(0, _DIGITS - 1 - int(np.floor(np.log10(deviation))))
    return f"({value:z.{places}f} {sign} {deviation:.{places}f})" + scaled * bool(power)


def _spelled(letter: str) -> str:
    """Return the English name of a Greek letter, and any other letter as it is."""
    words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] != ["GREEK"]:
        return letter
    return words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()


def _latex_name(name: str) -> str:
    """Write a name for LaTeX. Only plain ones are left to SymPy, which escapes nothing."""
    name = unicodedata.normalize("NFKC", name)
    for suffix in ("_dot", "_ddot"):
        if name.endswith(suffix) and name != suffix:
            letter, mark, index = _latex_name(name.removesuffix(suffix)).partition("_")
            return rf"\{suffix[1:]}{{{letter}}}{mark}{index}"
    if parts := re.fullmatch(r"([^\W\d_]+)(?:_?(\d+)|_([A-Za-z\d]+))?", name):
        word = _spelled(parts[1]) if len(parts[1]) == 1 else parts[1]
        if word in _GREEK or re.fullmatch("[A-Za-z]", word):
            index = parts[2] or parts[3]
            return sympy.latex(Symbol(word)) + f"_{{{index}}}" * bool(index)
    text = re.sub(r"[^\w ().,/+-]|_", " ", name)
    return rf"\text{{{text}}}"


def _factored(argument: Expr) -> Expr:
    with sympy.evaluate(True):
        return sympy.factor_terms(argument)


def written(expression: Expr, latex: bool = False) -> str:
    """Write an expression so that it can stand as a factor."""
    in_degrees = (x for x in expression.atoms(sympy.sin, sympy.cos) if x.has(sympy.pi))
    with sympy.evaluate(False):
        expression = expression.xreplace({x: x.func(_factored(x.args[0])) for x in in_degrees})
    if latex:
        names = {symbol: _latex_name(symbol.name) for symbol in expression.atoms(Symbol)}
        text = sympy.latex(expression, symbol_names=names)
        return rf"\left({text}\right)" if expression.is_Add else text
    return f"({expression})" if expression.is_Add else str(expression)


def summands(terms: Iterable[tuple[float, float, Expr]], latex: bool) -> Iterator[str]:
    """Write each constant, with its standard deviation and its sign, before its expression."""
    count, space = 0, r"\, " if latex else " "
    for count, (constant, deviation, expression) in enumerate(terms, start=1):
        sign = "- " if constant < 0 else "+ " * (count > 1)
        size, factor = number(abs(constant), deviation, latex), written(expression, latex)
        product = size if expression == 1 else factor if size == "1" else size + space + factor
        yield sign + product
    yield from () if count else ["0"]


if TYPE_CHECKING:
    from psnn.method.model import Model


class Constant(NamedTuple):
    """A value and its standard deviation."""

    value: float
    deviation: float


def summarised(values: Array) -> Constant:
    """Summarise an estimate, which is followed by posterior draws."""
    return Constant(float(values[0]), float(rms(values[1:] - values[0])))


class FormulaTerm(NamedTuple):
    """A constant, its standard deviation, and the expression that it multiplies."""

    constant: float
    deviation: float
    expression: Expr

    def times(self, factor: float) -> "FormulaTerm":
        """Multiply the constant by an exact factor."""
        return FormulaTerm(factor * self.constant, abs(factor) * self.deviation, self.expression)


class Replacement(NamedTuple):
    """The data are fitted about as well if the ``old`` terms are replaced by the ``new`` ones."""

    old: Sequence[Expr]
    new: Sequence[Expr]

    def sentence(self, write: Callable[[Expr], str] = written) -> list[str]:
        """Say so, in pieces of which each term is one."""
        old, new = ([x for term in terms for x in (" and ", write(term))][1:] for terms in self)
        change = ["with ", *new, " in place of ", *old]
        if not (old and new):
            change = ["without ", *old] if old else ["with ", *new, " added"]
        return ["The data are fitted about as well ", *change, "."]


class Display(NamedTuple):
    """A formula as it is printed: in short symbols, with names for the constants inside terms."""

    symbols: tuple[Symbol, ...]
    velocities: bool
    energy: Sequence[FormulaTerm]
    forces: Sequence[Sequence[FormulaTerm]]
    #: Sentences that compare the formula with the flexible model.
    assessment: Sequence[str]
    alternatives: Sequence[Replacement]

    def equations(self, latex: bool) -> Iterator[tuple[str, Sequence[FormulaTerm]]]:
        """Yield each left-hand side with its terms."""
        d = len(self.symbols) // 2
        first, names = self.symbols[:d], [written(x, latex) for x in self.symbols[d:]]
        if not self.velocities:
            yield "H", self.energy
        else:
            for i, j in zip(*np.triu_indices(d), strict=True):
                entries = (
                    x._replace(expression=x.expression.diff(first[i], first[j]))
                    for x in self.energy
                    if x.expression.has(first[i]) and x.expression.has(first[j])
                )
                label = f"_{{{names[i]}, {names[j]}}}" if latex else f"[{names[i]}, {names[j]}]"
                if mass := [entry for entry in entries if entry.expression != 0]:
                    yield "M" + label * (d > 1), mass
            yield "V", [term for term in self.energy if not term.expression.has(*first)]
        for name, force in zip(names, self.forces, strict=True):
            if force:
                yield f"F_{{{name}}}" if latex else f"force on {name}", force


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
        ``expression``. A constant that only fixes the unit of mass has a deviation of 0.
    forces : tuple of tuples
        For each position, the terms of the forces due to friction and to the drive.
    distance : float
        The relative root-mean-square difference between the vector fields of the formula and the
        flexible model at the states of the data, with each coordinate in units of its standard
        deviation.
    plausible : bool
        Whether the formula fits the measurements as well as the flexible model does, to within the
        noise, and has also passed its test on held-out data.
    constants : dict
        The ``value`` and the standard ``deviation`` of each constant inside a term, by its name.
        The expressions contain these values. For bodies, it also has each mass, as "m[NAME]".
    caveats : tuple of str
        Sentences on any way in which the formula fails, and on any laws that fit about as well.
    verdict : str
        The printed sentences, which compare the formula with the flexible model and give the
        caveats.
    """

    expression: Expr | None
    symbols: tuple[Symbol, ...]
    terms: tuple[FormulaTerm, ...]
    forces: tuple[tuple[FormulaTerm, ...], ...]
    distance: float
    plausible: bool
    constants: Mapping[str, Constant] = field(default_factory=dict, kw_only=True)
    caveats: tuple[str, ...] = field(default=(), kw_only=True)
    verdict: str = field(kw_only=True)
    _display: Display | None = field(default=None, kw_only=True)
    _fitted: Fitted | None = field(default=None, kw_only=True, compare=False)

    def __bool__(self) -> bool:
        return self.expression is not None

    @cached_property
    def model(self) -> "Model | None":
        """The formula as a :class:`Model` that can simulate, forecast and be saved, if it fits."""
        from psnn.lab.facade import TermModel

        return None if self._fitted is None else TermModel(self._fitted)

    def _lines(self, latex: bool) -> Iterator[tuple[str, list[str]]]:
        for left, terms in self._display.equations(latex) if self._display else ():
            yield left, list(summands(terms, latex))
        for name, constant in self.constants.items():
            yield written(Symbol(name), latex), [number(*constant, latex)]

    @property
    def equations(self) -> str:
        """The equations as plain text, which is empty if there are none."""
        lines = self._lines(latex=False)
        return "\n".join(f"{left} = " + f"\n{' ' * len(left)} ".join(x) for left, x in lines)

    def __repr__(self) -> str:
        return f"{self.equations}\n{self.verdict}".lstrip()

    @property
    def latex(self) -> str:
        """The equations in LaTeX, or a sentence that says that no short formula fits."""
        if not self.equations:
            return self.verdict.replace("%", r"\%").replace("_", r"\_")
        lines = (f"{left} ={{}}& " + " \\\\\n& ".join(x) for left, x in self._lines(latex=True))
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def _repr_markdown_(self) -> str:
        verdict = literal(self.verdict)
        return f"$$\n{self.latex}\n$$\n\n{verdict}" if self.equations else verdict


def display_of(formula: Formula) -> Display | None:
    """Return a formula as it is printed, if one fits."""
    return formula._display


def latex_lines(formula: Formula) -> list[list[str]]:
    """Return each of a formula's equations, as pieces of LaTeX between which a line may break."""
    return [[left, "=", *right] for left, right in formula._lines(latex=True)]


def _slope(expression: Expr, x: Symbol) -> Expr:
    """Differentiate as if every symbol were real, which matters for an absolute value."""
    real = {symbol: sympy.Dummy(real=True) for symbol in expression.free_symbols | {x}}
    back = {dummy: symbol for symbol, dummy in real.items()}
    return expression.xreplace(real).diff(real[x]).xreplace(back)


def _side(terms: Iterable[FormulaTerm]) -> list[str]:
    """Write each summand of some terms in LaTeX, with its coefficient's standard deviation."""
    parts = []
    for term in terms:
        for summand in sympy.Add.make_args(term.expression) if term.expression != 0 else ():
            factor, rest = summand.as_independent(*summand.free_symbols, as_Add=False)
            parts.append(term.times(float(factor))._replace(expression=rest))
    return list(summands(parts, latex=True))


def _lagrange(display: Display, term: FormulaTerm, i: int) -> Expr:
    """Return what a term of the energy adds to the left side of Lagrange's equation i."""
    d, form = len(display.symbols) // 2, term.expression
    v, q = display.symbols[:d], display.symbols[d:]
    if not form.has(*v):
        return _slope(form, q[i])
    momentum = _slope(form, v[i])
    changes = (
        _slope(momentum, speed) * Symbol(f"{x.name}_ddot") + _slope(momentum, x) * speed
        for speed, x in zip(v, q, strict=True)
    )
    return sympy.Add(*changes) - _slope(form, q[i])


def equations_of_motion(display: Display) -> Iterator[list[str]]:
    """Yield each equation, as pieces of LaTeX between which a line may break."""
    d, energy = len(display.symbols) // 2, display.energy
    first, q = display.symbols[:d], display.symbols[d:]
    dotted = {x: Symbol(y.name + DOT) for x, y in zip(first, q) if display.velocities}
    for i, forces in enumerate(display.forces):
        pushes = [x._replace(expression=x.expression.xreplace(dotted)) for x in forces]
        if display.velocities:
            left = (
                x._replace(expression=_lagrange(display, x, i).xreplace(dotted)) for x in energy
            )
            yield [*_side(left), "=", *_side(pushes)]
            continue
        velocity = [x._replace(expression=_slope(x.expression, first[i])) for x in energy]
        force = [x._replace(expression=-_slope(x.expression, q[i])) for x in energy] + pushes
        for x, parts in ((q[i], velocity), (first[i], force)):
            yield [rf"\frac{{d{written(x, True)}}}{{dt}}", "=", *_side(parts)]

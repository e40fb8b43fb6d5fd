"""The function ``psnn.formula``: give a fitted formula the user's names, and judge it.

A model of bodies has chosen its law already, so its formula is that law and each mass with its
uncertainty.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, combinations, count
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Symbol

from psnn.arrays import Array
from psnn.lab.bodies.model import FittedBodies
from psnn.lab.findings import Code, among
from psnn.lab.fit.fitted import Fitted
from psnn.lab.formula import candidates, comparison
from psnn.lab.formula.candidates import NEAR, Candidate
from psnn.lab.formula.comparison import Comparison, as_model, find
from psnn.lab.formula.result import (
    Constant,
    Display,
    Formula,
    FormulaTerm,
    Replacement,
    number,
    summands,
    summarised,
    written,
)
from psnn.lab.model.terms import DRIVE
from psnn.lab.model.translation import symbols
from psnn.lab.read.table import short_names
from psnn.lab.recordings.samples import DOT

#: A mass is measured if it is so many standard deviations above zero. Otherwise the data give an
#: upper limit, which is the second number of standard deviations above the estimate.
_DETECTED, _UPPER = 3.0, 2.0
#: Distances whose range spans less than this factor cannot tell one form of law from another.
_NARROW = 1.2
_UNDETERMINED = "The distances hardly vary, so the data give the size of F there, but not its form."
_R = Symbol("r", positive=True)
#: The square of a constant that is further from 1 than so many powers of ten is no float. The law
#: is then written in r / r_0, for a typical distance r_0.
_DECADES = 150


def _mass_name(body: str) -> str:
    return f"m[{body}]"


@dataclass(frozen=True, repr=False)
class PairFormula(Formula):
    """A formula whose ``constants`` hold the masses, and the constants of the law F(r)."""

    law: Sequence[FormulaTerm] = ()
    bodies: Sequence[str] = ()

    def _lines(self, latex: bool) -> Iterator[tuple[str, list[str]]]:
        if self.law:
            yield "F(r)", list(summands(self.law, latex))
        masses = {_mass_name(body): body for body in self.bodies}
        for name, (value, deviation) in self.constants.items():
            label = written(Symbol(masses.get(name, name)), latex)
            left = label if name not in masses else f"m_{{{label}}}" if latex else name
            if name in masses and value < _DETECTED * deviation:
                words = r"\text{at most } " if latex else "at most "
                yield left, [words + number(float(f"{value + _UPPER * deviation:.2g}"), 0, latex)]
            else:
                yield left, [number(value, deviation, latex)]


def _law(model: FittedBodies, coefficients: Array) -> tuple[list[FormulaTerm], dict[str, Constant]]:
    """Write the law in the units of the data, and name the constants that were fitted."""
    (_, amplitudes, exponents, rates), unit = model.basis.split(coefficients), model.basis.unit
    constants: dict[str, Constant] = {}

    def named(letter: str, columns: Array) -> list[Expr]:
        distinct = [*dict.fromkeys(x[0] for x in columns.T if np.ptp(x))]
        names = [letter + str(k + 1) * (len(distinct) > 1) for k in range(len(distinct))]
        constants.update(
            {names[distinct.index(x[0])]: summarised(x) for x in columns.T if np.ptp(x)}
        )
        return [
            Symbol(names[distinct.index(x[0])]) if np.ptp(x) else sympy.Integer(x[0])
            for x in columns.T
        ]

    shapes = zip(named("n", exponents), named("k", rates / unit), strict=True)
    r, length = _R, 1.0
    if abs(np.log10(abs(amplitudes[0])) + exponents[0] * np.log10(unit)).max() > _DECADES:
        r, length = _R / Symbol("r_0"), 10.0 ** round(np.log10(unit))
        constants["r_0"] = Constant(length, 0.0)
    sizes = (amplitudes * (unit / length) ** exponents).T
    terms = [
        FormulaTerm(*summarised(c), r**-n * sympy.exp(-k * _R)) for c, (n, k) in zip(sizes, shapes)
    ]
    return terms, constants


def _energy(model: FittedBodies, law: Expr, masses: Array) -> list[FormulaTerm]:
    """Return the kinetic energy of each body, and the potential energy of each pair."""
    v, q = np.reshape(list(map(Symbol, model.coordinates)), (2, len(masses.T), -1))
    potential = sympy.integrate(law, _R) if not law.has(sympy.exp) else None
    terms = [FormulaTerm(*summarised(m), sum(speeds**2) / 2) for m, speeds in zip(masses.T, v)]
    for i, j in combinations(range(len(q)), 2):
        r = sympy.sqrt(sum((q[i] - q[j]) ** 2))
        form = (
            potential.xreplace({_R: r})
            if potential
            else sympy.Integral(law, (_R, model.basis.unit, r))
        )
        terms.append(FormulaTerm(*summarised(masses[:, i] * masses[:, j]), form))
    return terms


def _sentences(model: FittedBodies, is_short: bool, masses: Sequence[Constant]) -> Iterator[str]:
    names, (closest, furthest) = model.bodies.names, model.basis.distances
    unit = next(name for name, mass in zip(names, masses) if mass == (1, 0))
    yield (
        "Two bodies at the distance r attract each other with the force m_i m_j F(r), which was "
        f"learned for r from {closest:.3g} to {furthest:.3g}. The unit of mass is that of {unit!r}."
    )
    if is_short:
        yield "The standard deviations assume that F has this form."
    else:
        yield "Nothing short fits F, so the model holds it as a series."
    if light := [repr(x) for x, m in zip(names, masses) if m.value < _DETECTED * m.deviation]:
        yield (
            f"The data give only an upper limit for the mass of {', '.join(light)}. It is the "
            "estimate plus two standard deviations."
        )


def pair_formula(model: FittedBodies) -> Formula:
    """Do the work of :func:`psnn.formula` for bodies, whose fit has chosen the law already."""
    coefficients, is_short = np.vstack(model.coefficients), not model.basis.degrees.any()
    masses = model.basis.split(coefficients)[0]
    law, constants = _law(model, coefficients) if is_short else ([], {})
    weighed = [summarised(mass) for mass in masses.T]
    values = {Symbol(name): constant.value for name, constant in constants.items()}
    force = sympy.Add(*(term.constant * term.expression.xreplace(values) for term in law))
    terms = tuple(_energy(model, force, masses)) if is_short else ()
    is_narrow = model.basis.distances[1] < _NARROW * model.basis.distances[0]
    failures = tuple(map(str, (*model.trust.problems, *model.trust.caveats)))
    if is_narrow:
        failures += (_UNDETERMINED,)
    doubts = [x for x in model.trust.notes if x.code in (Code.SYSTEMATIC, Code.UNWEIGHED)]
    caveats = (*failures, *map(str, doubts))
    named = dict(zip(map(_mass_name, model.bodies.names), weighed, strict=True))
    return PairFormula(
        sympy.Add(*(term.constant * term.expression for term in terms)) if is_short else None,
        tuple(map(Symbol, model.coordinates)),
        terms,
        ((),) * (model.dim // 2),
        distance=0.0 if is_short else 1.0,
        plausible=is_short and not failures,
        law=law,
        bodies=model.bodies.names,
        constants=constants if among(doubts, Code.UNWEIGHED) else constants | named,
        caveats=caveats,
        verdict=" ".join([*_sentences(model, is_short, weighed), *caveats]),
        _fitted=model if is_short else None,
    )


#: A formula for a recording is worth printing up to this distance from the flexible model, which
#: also follows the faults of the sensor.
_FAR = 0.1


class _Names:
    """Replaces the internal symbols by the names of the columns, in full or else shortened."""

    def __init__(self, model: Fitted, short: bool) -> None:
        names, d = [*model.coordinates, *model.inputs], model.dim // 2
        names = short_names(names) if short else names
        self._inputs, self._first = (
            comparison.input_symbols(len(model.inputs)),
            symbols(model.dim)[0],
        )
        own = [*sympy.flatten(symbols(model.dim)), *self._inputs]
        self.state = tuple(map(Symbol, names[: 2 * d]))
        self._of_energy = dict(zip(own, map(Symbol, names), strict=True))
        # Friction depends on the velocities, even if the state has momenta.
        speeds = (Symbol(name + DOT) for name in names[d : 2 * d])
        self._of_forces = self._of_energy | (
            {} if model.expansion.velocities else dict(zip(self._first, speeds))
        )

    def terms(
        self, terms: Iterable[FormulaTerm], inner: Mapping[Symbol, Expr], forces: bool = False
    ) -> tuple[FormulaTerm, ...]:
        """Rename some terms, and replace the constants inside them."""
        renaming = {**(self._of_forces if forces else self._of_energy), **inner}
        return tuple(x._replace(expression=x.expression.xreplace(renaming)) for x in terms)

    def candidate(self, candidate: Candidate) -> Expr:
        """Rename a candidate, without its coefficient."""
        form = self._inputs[int(candidate.law)] if candidate.kind == DRIVE else candidate.shown
        inner = self.for_constants([form], candidate.constants)
        (term,) = self.terms([FormulaTerm(1, 0, form)], inner, bool(candidate.direction))
        return term.expression

    def for_constants(self, forms: Sequence[Expr], inner: Iterable[Symbol]) -> dict[Symbol, Symbol]:
        """Name the constants inside some expressions, and number any whose name is taken."""
        named, used = {}, {"M", "V", "H", *(x.name for x in self._of_forces.values())}
        for constant in inner:
            form = next(x for x in forms if x.has(constant))
            variable = next(name for x, name in self._of_energy.items() if form.has(x))
            stem = constant.name.replace("{}", variable.name)
            options = (stem + str(k) * (k > 1) for k in count(1))
            named[constant] = Symbol(next(option for option in options if option not in used))
            used.add(named[constant].name)
        return named


def _held_out_scores(comparison: Comparison) -> str:
    own, flexible = comparison.scores
    if math.isnan(own):
        return (
            "The model has no measurements with it, so the formula was fitted to its motion, from "
            f"which it differs by {100 * comparison.distance:.2g}%."
        )
    a, b = (
        f"has a relative error of {x:.2g}" if x < math.inf else "diverges" for x in (own, flexible)
    )
    return f"On held-out data, the formula's forecast {a}, and the flexible model's {b}."


def _plausibility(model: Fitted) -> str:
    if model.training is None:
        return "The formula is plausible: it agrees with the model to within its uncertainty."
    return "The formula is plausible: it fits the data as well as the flexible model does."


def _failures(comparison: Comparison, model: Fitted) -> Iterator[str]:
    if not (comparison.fits or comparison.forecasts_much_worse):
        reason = (
            "it differs from the model by more than the model's uncertainty"
            if model.training is None
            else "the flexible model fits the data better than noise can explain"
        )
        yield (
            f"The formula is only an approximation: {reason}, so the standard deviations may be "
            "too small."
        )


def _named(comparison: Comparison, model: Fitted, remarks: Sequence[str]) -> Formula:
    (energy, forces, inner), full, short = (
        comparison.reading,
        _Names(model, False),
        _Names(model, True),
    )
    values = {x: sympy.Float(constant.value) for x, constant in inner.items()}
    letters = short.for_constants([term.expression for term in chain(energy, *forces)], inner)
    terms, failures = full.terms(energy, values), list(_failures(comparison, model))
    own_problems = comparison.model.trust.problems
    problems = [*map(str, (*own_problems, *model.trust.caveats))]
    alternatives = [
        Replacement(*([short.candidate(x) for x in some] for some in alternative))
        for alternative in comparison.alternatives()
    ]
    doubts = ["".join(alternative.sentence()) for alternative in alternatives]
    assessment = [_held_out_scores(comparison), *failures]
    # To fit as well as a model that has failed is no merit.
    is_tainted = model.trust.has_failed and not (own_problems or comparison.log_odds > 0)
    inherited = [*map(str, model.trust.problems)] if is_tainted else []
    if is_plausible := not (failures or problems or inherited):
        assessment.append(_plausibility(model))
    if comparison.self_sustained:
        assessment.append(str(Code.SELF_SUSTAINED()))
    # A report begins with the model's own problems, and need not repeat them.
    further = [str(x) for x in own_problems if not among(model.trust.problems, x.code)]
    return Formula(
        sympy.Add(*(term.constant * term.expression for term in terms)),
        full.state,
        terms,
        tuple(full.terms(some, values, forces=True) for some in forces),
        comparison.distance,
        is_plausible,
        constants={letters[x].name: constant for x, constant in inner.items()},
        caveats=(*failures, *problems, *doubts, *inherited),
        verdict=" ".join([*assessment, *problems, *doubts, *inherited, *remarks]),
        _display=Display(
            short.state,
            model.expansion.velocities,
            short.terms(energy, letters),
            [short.terms(some, letters, forces=True) for some in forces],
            [*assessment, *further],
            alternatives,
        ),
        _fitted=as_model(comparison, model),
    )


def _is_useful(comparison: Comparison, model: Fitted) -> bool:
    """Say whether a formula is near the flexible model, in its field or in its forecasts."""
    comparable = model.training is not None and not comparison.forecasts_much_worse
    is_recording = model.trust.horizon is not None
    near = comparison.distance < (_FAR if is_recording or comparison.fits else NEAR)
    return bool(comparison.reading.energy) and (near or comparable)


def _nothing(model: Fitted, distance: float, sentences: Sequence[str]) -> Formula:
    state = tuple(map(Symbol, model.coordinates))
    return Formula(None, state, (), (), distance, False, verdict=" ".join(sentences))


def formula(model: Any, terms: Iterable[str | Expr] = ()) -> Formula:
    """Find a short expression for a model's energy, with its friction and its drive.

    The terms are selected, and their constants are fitted, on the measurements that the model was
    fitted to. The formula is then tested on held-out data, just as the model was. The search has no
    threshold to tune.

    Parameters
    ----------
    model : Model
        A fit by the recipe "auto".
    terms : list of str, or of SymPy expressions
        More terms to try, such as ``"log(1 + q1**2 + q2**2)"``. They may use the names of the
        columns, or else p, v and q, with numbers if there are several positions. Any other name is
        a constant to be fitted, as in ``"exp(-a*q)"``.

    Returns
    -------
    Formula

    Examples
    --------
    >>> import psnn
    >>> found = psnn.formula(psnn.fit(psnn.systems.get("pendulum").sample(15)))
    >>> found.expression.n(4)
    0.5*p**2 - 1.0*cos(q)
    """
    if not hasattr(model, "fitted"):  # The class Model would bring torch with it.
        raise TypeError(f"model must be what psnn.fit returns, not {type(model).__name__}.")
    given = [terms] if isinstance(terms, str | Expr) else list(terms)
    return model.fitted("A formula").formula(given)


def searched_formula(model: Fitted, given: Sequence[str | Expr]) -> Formula:
    """Search for the formula of a sum of terms, among the built-in terms and the given ones."""
    offered = [candidate for term in given for candidate in candidates.parsed(term, model)]
    taken = dict.fromkeys(name for term in given for name in candidates.constant_names(term, model))
    remarks = [f"These names were taken for constants: {', '.join(taken)}."] if taken else []
    if not model.trust.is_identified:
        return _nothing(model, 1.0, ["No formula can be given.", *map(str, model.trust.problems)])
    comparison = find(model, offered)
    if comparison and _is_useful(comparison, model):
        return _named(comparison, model, remarks)
    distance = comparison.distance if comparison else 1.0
    reason = (
        f"the best formula differs from the model by {distance:.1%} on the region of the data"
        if comparison
        else "no formula that was tried could be run"
    )
    verdict = f"Nothing short fits: {reason}. You may offer terms of your own."
    return _nothing(model, distance, [verdict, *remarks])

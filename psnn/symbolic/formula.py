"""Write a model as a short formula: least squares on its field, at the states of its data.

The energy, the friction and the drive are each matched on their own, and so are the models that
the fit drew from its posterior. Those say which terms are real, and how well each is known.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import chain, combinations
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Symbol

from psnn.arrays import Array
from psnn.data.recording import default_names
from psnn.dynamics.expansion import Expansion
from psnn.inference.fitted import Fitted
from psnn.symbolic import terms as library
from psnn.symbolic.matching import Matching
from psnn.symbolic.result import Formula, Term, total
from psnn.symbolic.selection import NEAR, Selection, Target, selected
from psnn.terms.closed_form import ClosedForce

#: A short energy has at most so many terms, and so many more for each position.
_SHORT = (4, 4)
#: A formula fits if it is ``NEAR``; or if it is plausible, and no further off than this.
_FAR = 0.1
#: A position is measured from near its mean if zero is more than so many spreads from that.
_IN_SIGHT = 5
#: One with a greater spread than this is no angle, unless it wraps.
_WIDEST_ANGLE = 10.0
#: What a compound term costs more than a monomial, in chi-squared, so that a tie goes to that.
_COMPOUND = 2.0
#: A gain of the drive counts if it is so many deviations from 0.
_CLEAR = 3


def _variables(model: Fitted, symbols: Sequence[Symbol]) -> tuple[list[Expr], list[Expr | None]]:
    """Return each coordinate from a round origin near its data, and each position as an angle."""
    region, shifted, angles = model.trust.region, [], []
    periods = np.zeros(model.dim) if model.expansion.periods is None else model.expansion.periods
    for x, mean, spread, period in zip(symbols, region.points.mean(0), region.scale, periods):
        origin = round(float(mean), 2 - int(np.floor(np.log10(spread))))
        shifted.append(x - origin if abs(mean) > _IN_SIGHT * spread else x)
        degrees = period == 360
        angles.append(x * sympy.pi / 180 if degrees else x if spread < _WIDEST_ANGLE else None)
    return shifted, angles[model.dim // 2 :]


def _is_compound(term: Expr) -> bool:
    """Say whether a term has a sine, a cosine or a difference of two positions."""
    differences = any(len(x.free_symbols) > 1 for x in term.atoms(sympy.Add))
    return differences or term.has(sympy.sin, sympy.cos)


def _energy(matching: Matching, offered: list[Expr]) -> tuple[Selection, list[Term]]:
    d, model = matching.d, matching.model
    shifted, angles = _variables(model, matching.symbols)
    terms = [
        *dict.fromkeys(
            [*offered, *library.usual(shifted[:d], shifted[d:], angles, model.expansion.velocities)]
        )
    ]
    columns = np.column_stack([matching.of_term(term) for term in terms])
    if not (finite := np.isfinite(columns).all(0)).all():
        raise ValueError(
            f"Your term number {finite.argmin() + 1} has no slope at some of the data."
        )
    surcharges = _COMPOUND * np.array([_is_compound(x) and x not in offered for x in terms])
    squares = {x**2 for x in shifted} | {a * b for a, b in combinations(shifted[d:], 2)}
    core = tuple(k for k, term in enumerate(terms) if term in squares)
    found = selected(columns, matching.energy(), _SHORT[0] + _SHORT[1] * d, surcharges, core)
    chosen = zip(
        found.constants.tolist(), found.deviations.tolist(), (terms[k] for k in found.chosen)
    )
    return found, [Term(*term) for term in chosen]


def _friction(matching: Matching, symbols: Sequence[Expr]) -> tuple[Selection, list[list[Term]]]:
    """Select among the model's own force laws, and return the terms that act on each position."""
    model, d = matching.model, matching.d
    motion = np.hstack(
        [matching.own.rates[:, d:], model.expansion.centred(matching.own.states)[:, d:]]
    )
    columns, forms, constants, draws = [], [], [], []
    for (basis, own), (_, drawn) in zip(
        _laws(model.expansion), _laws(model.trust.draws), strict=True
    ):
        columns += [matching.of_force(basis.evaluate(motion, c)) for c in np.diag(1 / basis.units)]
        forms += basis.printed(symbols, sympy)
        constants.append(own * basis.units)
        draws.append(drawn * basis.units)
    matrix, mean = np.column_stack(columns), np.hstack(constants)
    target = Target(matrix @ mean, (np.hstack(draws) - mean) @ matrix.T)
    found, each = selected(matrix, target, len(columns)), [list[Term]() for _ in range(d)]
    for c, deviation, k in zip(found.constants.tolist(), found.deviations.tolist(), found.chosen):
        for position, (factor, form) in forms[k].items():
            each[position].append(Term(factor * c, abs(factor) * deviation, form))
    return found, each


def _laws(expansion: Expansion) -> list[tuple[ClosedForce, Array]]:
    return [(basis, c) for basis, c in expansion.summands if isinstance(basis, ClosedForce)]


def _drive(model: Fitted) -> list[list[Term]]:
    """Keep the gains that stand out from their uncertainty."""
    gains, draws, count = model.expansion.gains, model.trust.draws.gains, len(model.inputs)
    if gains is None or draws is None:
        return [[]] * (model.dim // 2)
    inputs = [Symbol(name) for name in model.inputs]
    return [
        [Term(float(c), float(s), u) for c, s, u in zip(*each, inputs) if abs(c) > _CLEAR * s]
        for each in zip(gains[:count].T, draws[:, :count].std(0).T, strict=True)
    ]


def _doubt_of_unit(model: Fitted) -> float:
    """Return the relative deviation of the unit of mass, where a gain of the drive sets that."""
    gains, draws = model.expansion.gains, model.trust.draws.gains
    if gains is None or draws is None or not model.expansion.velocities:
        return 0.0
    first = abs(gains[0])
    return float(draws[:, 0, first.argmax()].std()) if np.isclose(first.max(), 1) else 0.0


def _as_energy(
    lagrangian: list[Term], symbols: Sequence[Symbol]
) -> tuple[list[Term], list[list[Term]]]:
    """Split a Lagrangian into its energy, and the gyroscopic forces that this does not show."""
    v, q = symbols[: len(symbols) // 2], symbols[len(symbols) // 2 :]
    energy: list[Term] = []
    forces: list[list[Term]] = [[] for _ in q]
    for term in lagrangian:
        form = term.expression
        if not form.has(*v):
            energy.append(term._replace(constant=-term.constant))
        elif (moving := sympy.expand_mul(sum(x * form.diff(x) for x in v) - form, deep=False)) != 0:
            doubled = 1 + any(form.diff(x, 2) != 0 for x in v)
            energy.append(Term(doubled * term.constant, doubled * term.deviation, moving / doubled))
        else:
            for force, speed, position in zip(forces, v, q, strict=True):
                pull = form.diff(position) - sum(form.diff(speed, x) * u for x, u in zip(q, v))
                force += [term._replace(expression=pull)] * (pull != 0)
    return energy, forces


def formula(model: Any, terms: Iterable[str | Expr] = ()) -> Formula:
    """Find a short expression for a model's energy, with its friction and its drive.

    The search is over monomials up to degree 4, powers of the differences of positions, and sines
    and cosines of the positions and their differences times monomials in the momenta. It has no
    threshold to tune.

    Parameters
    ----------
    model : Model
        A fit by the recipe "auto".
    terms : list of str, or of SymPy expressions
        More terms to try, such as ``"log(1 + q1**2 + q2**2)"``. They may use the names of the
        columns, or else p, v and q, with numbers if there are several positions.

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
    return formula_of(model.fitted("A formula"), terms)


def formula_of(model: Fitted, terms: Iterable[str | Expr] = ()) -> Formula:
    """Do the work of :func:`formula`."""
    matching, d, velocities = Matching(model), model.dim // 2, model.expansion.velocities
    own, names = matching.symbols, model.coordinates
    known = dict(zip(default_names(model.dim, velocities), own)) | dict(zip(names, own))
    given = [terms] if isinstance(terms, str | Expr) else terms
    found, energy = _energy(matching, [library.offered(term, known) for term in given])
    selections = [found]
    forces: list[list[list[Term]]] = [[[] for _ in range(d)]]
    if velocities:
        energy, forces[0] = _as_energy(energy, own)
    if _laws(model.expansion):
        speeds = own[:d] if velocities else [Symbol(f"{name}_dot") for name in names[d:]]
        found, friction = _friction(matching, [*speeds, *own[d:]])
        selections, forces = [*selections, found], [*forces, friction]
    distance = float(np.linalg.norm(np.concatenate([x.residuals for x in selections])))
    plausible, symbols = all(x.plausible for x in selections), tuple(map(Symbol, names))
    if distance > (_FAR if plausible else NEAR) or not energy:
        return Formula(None, symbols, (), (), distance, plausible, velocities)

    renaming, doubt = dict(zip(own, symbols, strict=True)), _doubt_of_unit(model)

    def named(some: Iterable[Term]) -> tuple[Term, ...]:
        return tuple(
            Term(c, math.hypot(deviation, c * doubt), form.xreplace(renaming))
            for c, deviation, form in some
        )

    drive = _drive(model)
    each = tuple(named(chain(*parts)) + tuple(pushes) for *parts, pushes in zip(*forces, drive))
    summands = named(sorted(energy, key=lambda term: not term.expression.has(*own[:d])))
    return Formula(total(summands), symbols, summands, each, distance, plausible, velocities)

"""Write a model as a short formula: least squares on its field, at the states of its data.

The energy, the friction and the drive are each matched on their own, and so are the models that
the fit drew from its posterior. Those say which terms are real, and how well each is known.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import chain, combinations, product
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Symbol

from psnn.data.checks import Array, as_array
from psnn.data.recording import default_names
from psnn.models.model import Model
from psnn.symbolic import terms as library
from psnn.symbolic.matching import Matching
from psnn.symbolic.result import Formula, Term, total
from psnn.symbolic.selection import NEAR, Selection, Target, selected
from psnn.terms.friction import laws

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


def _variables(model: Model, symbols: Sequence[Symbol]) -> tuple[list[Expr], list[Expr | None]]:
    """Return each coordinate from a round origin near its data, and each position as an angle."""
    region, shifted, angles = model.trusted("A formula").region, [], []
    periods = (
        np.zeros(model.dim) if model.network.periods is None else model.network.periods.numpy()
    )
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
            [*offered, *library.usual(shifted[:d], shifted[d:], angles, model.velocities)]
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


def _forces(
    columns: list[Array], constants: Array, draws: Array, forms: list[list[tuple[int, Expr]]]
) -> tuple[Selection, list[list[Term]]]:
    """Select among the model's own forces. Each has a sign and a form for every position."""
    matrix = np.column_stack(columns)
    target = Target(matrix @ constants, (draws - constants) @ matrix.T)
    found = selected(matrix, target, len(columns))
    chosen = [*zip(found.constants.tolist(), found.deviations.tolist(), found.chosen)]
    each = (
        [Term(form[k][0] * c, deviation, form[k][1]) for c, deviation, k in chosen if form[k][0]]
        for form in zip(*forms)
    )
    return found, list(each)


def _friction(matching: Matching, speeds: Sequence[Expr]) -> tuple[Selection, list[list[Term]]]:
    friction: Any = matching.model.friction
    directions = as_array(friction.directions, "directions")
    sizes = abs(directions).max(1)
    joints = np.rint(directions / sizes[:, None]).astype(int)
    # For the plain speed of a joint, a law's constant is its strength times a power of the size.
    units = sizes ** np.array([[2], [1], [3]])
    values = (
        np.stack(laws(matching.own.rates[:, matching.d :] @ directions.T)) * sizes / units[:, None]
    )
    columns, forms = [], []
    for law, (k, joint) in product(range(len(units)), enumerate(joints)):
        s = sympy.Add(*(int(a) * v for a, v in zip(joint, speeds, strict=True)))
        columns.append(matching.of_force(np.outer(values[law, :, k], joint)))
        forms.append([(int(a), (s, sympy.sign(s), s * abs(s))[law]) for a in joint])
    strengths, draws = as_array(friction.strengths, "strengths"), matching.trust.friction_draws
    return _forces(
        columns, -(units * strengths).ravel(), -(units * draws).reshape(len(draws), -1), forms
    )


def _drive(matching: Matching) -> list[list[Term]]:
    """Keep the gains that stand out from their uncertainty."""
    drive: Any = matching.model.drive
    count, draws = len(drive.names), np.asarray(matching.trust.drive_draws)
    gains, deviations = as_array(drive.gains, "gains")[:count], draws[:, :count].std(0)
    inputs = [Symbol(name) for name in drive.names]
    return [
        [Term(float(c), float(s), u) for c, s, u in zip(*each, inputs) if abs(c) > _CLEAR * s]
        for each in zip(gains.T, deviations.T, strict=True)
    ]


def _doubt_of_unit(model: Model) -> float:
    """Return the relative deviation of the unit of mass, where a gain of the drive sets that."""
    draws = model.trusted("A formula").drive_draws
    if draws is None or not model.velocities or model.drive is None:
        return 0.0
    first = as_array(model.drive.gains, "gains")[0]
    return float(draws[:, 0, abs(first).argmax()].std()) if np.isclose(abs(first).max(), 1) else 0.0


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


def formula(model: Model, terms: Iterable[str | Expr] = ()) -> Formula:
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
    if not isinstance(model, Model):
        raise TypeError(f"model must be what psnn.fit returns, not {type(model).__name__}.")
    matching, d = Matching(model), model.dim // 2
    own, names = matching.symbols, model.coordinates
    known = dict(zip(default_names(model.dim, model.velocities), own)) | dict(zip(names, own))
    given = [terms] if isinstance(terms, str | Expr) else terms
    found, energy = _energy(matching, [library.offered(term, known) for term in given])
    selections = [found]
    forces: list[list[list[Term]]] = [[[] for _ in range(d)]]
    if model.velocities:
        energy, forces[0] = _as_energy(energy, own)
    if model.friction:
        speeds = own[:d] if model.velocities else [Symbol(f"{name}_dot") for name in names[d:]]
        found, friction = _friction(matching, speeds)
        selections, forces = [*selections, found], [*forces, friction]
    distance = float(np.linalg.norm(np.concatenate([x.residuals for x in selections])))
    plausible, symbols = all(x.plausible for x in selections), tuple(map(Symbol, names))
    if distance > (_FAR if plausible else NEAR) or not energy:
        return Formula(None, symbols, (), (), distance, plausible, model.velocities)

    renaming, doubt = dict(zip(own, symbols, strict=True)), _doubt_of_unit(model)

    def named(some: Iterable[Term]) -> tuple[Term, ...]:
        return tuple(
            Term(c, math.hypot(deviation, c * doubt), form.xreplace(renaming))
            for c, deviation, form in some
        )

    drive = _drive(matching) if model.drive else [[]] * d
    each = tuple(named(chain(*parts)) + tuple(pushes) for *parts, pushes in zip(*forces, drive))
    summands = named(sorted(energy, key=lambda term: not term.expression.has(*own[:d])))
    return Formula(total(summands), symbols, summands, each, distance, plausible, model.velocities)

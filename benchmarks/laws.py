"""Are the formulas for recordings right, or else honest? It fails if they are neither.

laws.py    100 simulated recordings of positions; about three minutes on two cores
"""

import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
import sympy
from joblib import Parallel, delayed
from record import record
from scipy.integrate import solve_ivp
from sympy import cos

import psnn

#: The formula was developed on seeds from 1000 on.
SEEDS = range(100)
#: The most formulas with a wrong term and no caveat, and the share of the true constants that
#: should lie within two standard deviations.
MOST_SILENT, COVERAGE = 3, (0.9, 0.99)
v, q, v1, v2, q1, q2 = sympy.symbols("v q v1 v2 q1 q2", real=True)
#: Each law of friction, as its shares of viscous, dry and quadratic friction.
FRICTION = {
    "none": (0, 0, 0),
    "viscous": (1, 0, 0),
    "dry": (0, 1, 0),
    "quadratic": (0, 0, 1),
    "viscous and quadratic": (0.5, 0, 0.5),
    "viscous and dry": (0.5, 0.5, 0),
}


def systems(rng: np.random.Generator) -> dict[str, tuple[sympy.Expr, sympy.Expr, list[float]]]:
    """Draw each system's kinetic energy, its potential energy and its first positions."""
    a, b = rng.uniform(0.5, 1.5, 2)
    return {
        "spring": (v**2 / 2, a * q**2 / 2, [1]),
        "pendulum": (v**2 / 2, -a * cos(q), [rng.uniform(0.6, 2.4)]),
        "Duffing": (v**2 / 2, a * q**2 / 2 + b * q**4 / 4, [1]),
        "lopsided spring": (v**2 / 2, a * q**2 / 2 + a * b * q**3 / 8, [0.7]),
        "pendulum with a torque": (v**2 / 2, -a * cos(q) - a * b * q / 4, [1.6]),
        "carts": (
            v1**2 / 2 + (1 + b) * v2**2 / 2,
            a * (q1**2 + 1.3 * q2**2 - 0.9 * q1 * q2),
            [1, -0.2],
        ),
        "double pendulum": (
            v1**2 / 2 + v2**2 / 4 + v1 * v2 * cos(q1 - q2) / 2,
            -a * cos(q1) - a * cos(q2) / 2,
            [rng.uniform(0.5, 0.8), -0.2],
        ),
    }


class Case(NamedTuple):
    """A recording, with its true energy and its true force on each position."""

    description: str
    recording: psnn.Recording
    truth: list[sympy.Expr]


def motion(
    kinetic: sympy.Expr, potential: sympy.Expr, forces: list, start: list[float], t: np.ndarray
) -> np.ndarray:
    """Solve Lagrange's equations from rest, and return the positions."""
    speeds, places = ([v], [q]) if len(start) == 1 else ([v1, v2], [q1, q2])
    momenta = sympy.Matrix([kinetic]).jacobian(speeds).T
    force = sympy.Matrix([kinetic - potential]).jacobian(places).T + sympy.Matrix(forces)
    force -= momenta.jacobian(places) * sympy.Matrix(speeds)
    force = force.replace(sympy.sign, lambda x: sympy.tanh(1000 * x))
    field = sympy.lambdify([*speeds, *places], [*momenta.jacobian(speeds).solve(force), *speeds])
    first = [0] * len(start) + start
    solution = solve_ivp(
        lambda _, y: field(*y), t[[0, -1]], first, "LSODA", t, rtol=1e-9, atol=1e-11
    )
    return solution.y[len(start) :].T


def case(seed: int) -> Case:
    """Draw 4 to 40 periods, at 10 to 100 samples in each, over which the amplitude may halve."""
    rng = np.random.default_rng(seed)
    drawn = systems(rng)
    name, law = list(drawn)[seed % len(drawn)], list(FRICTION)[seed % len(FRICTION)]
    (kinetic, potential, start), (viscous, dry, drag) = drawn[name], FRICTION[law]
    periods, rate, noise = np.exp(rng.uniform(np.log([4, 10, 3e-4]), np.log([40, 100, 0.03])))
    t = np.arange(int(periods * rate)) * 2 * np.pi / rate
    size = rng.uniform(0.4, 1.2) / t[-1] / len(start)
    forces = [
        -size * (viscous * x + 0.3 * dry * sympy.sign(x) + 1.5 * drag * x * abs(x))
        for x in ([v] if len(start) == 1 else [v1, v2])
    ]
    positions = motion(kinetic, potential, forces, start, t)
    positions += noise * positions.std(0) * rng.standard_normal(positions.shape)
    description = f"{name}, {law}, {periods:.0f} periods, {len(t)} rows, noise {noise:.2%}"
    return Case(description, psnn.Recording.of(t, positions), [kinetic + potential, *forces])


def parts(expression: sympy.Expr) -> dict[sympy.Expr, float]:
    """Expand an expression, and return the coefficient of each of its terms."""
    real = {x: sympy.Symbol(x.name, real=True) for x in expression.free_symbols}
    expanded = sympy.expand(expression.xreplace(real)).as_coefficients_dict()
    return {term: float(value) for term, value in expanded.items() if value}


class Outcome(NamedTuple):
    """How a formula compares with the truth."""

    wrong: bool
    incomplete: bool
    caveats: tuple[str, ...]
    #: For each true constant, its error in units of its standard deviation.
    errors: list[float]
    adopted: bool
    seconds: tuple[float, float]
    text: str


def outcome(seed: int) -> Outcome:
    """Fit a recording, and check each term of its formula."""
    _, recording, truth = case(seed)
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        model = psnn.fit(recording, progress=False)
    fitted = time.perf_counter()
    model.fitted("A benchmark").training.memo.clear()  # The fit has found the formula already.
    found = psnn.formula(model)
    seconds = fitted - began, time.perf_counter() - fitted
    wrong, incomplete, errors = False, not found, []
    for terms, true in zip((found.terms, *found.forces), map(parts, truth)):
        right = [term for term in terms if parts(term.expression).keys() <= true.keys()]
        table = [[parts(term.expression).get(part, 0) for term in right] for part in true]
        wrong |= len(right) < len(terms)
        incomplete |= not all(map(any, table))
        for term, value in zip(right, np.linalg.lstsq(table, [*true.values()])[0] if right else ()):
            errors += [(term.constant - value) / term.deviation] if term.deviation else []
    adopted = any("short formula" in note for note in model.notes)
    return Outcome(wrong, incomplete, found.caveats, errors, adopted, seconds, str(found))


def main(seeds: range) -> bool:
    """Run all the recordings, and say whether the targets are met."""
    found = Parallel(-1, batch_size=1)(map(delayed(outcome), seeds))
    for seed, one in zip(seeds, found, strict=True):
        if one.wrong or one.incomplete or max(map(abs, one.errors)) > 3:
            print(f"{seed}: {case(seed).description}", np.round(one.errors, 1), one.text, sep="\n")
    silent = sum(one.wrong and not one.caveats for one in found)
    covered = np.mean(abs(np.concatenate([one.errors for one in found])) < 2)
    exact = [one for one in found if not (one.wrong or one.incomplete)]
    covered_if_exact = np.mean(abs(np.concatenate([one.errors for one in exact])) < 2)
    results = {
        "Recordings": len(found),
        "Formulas with exactly the true terms": len(exact),
        "Formulas that only lack a true term": sum(x.incomplete and not x.wrong for x in found),
        "Formulas with a wrong term": sum(x.wrong for x in found),
        "Formulas with a wrong term and no caveat": silent,
        "Formulas with any caveat": sum(bool(x.caveats) for x in found),
        "True constants within two standard deviations": f"{covered:.1%}",
        "The same, in formulas with exactly the true terms": f"{covered_if_exact:.1%}",
        "Fits that adopted their formula": sum(x.adopted for x in found),
        "Searches that took over 2 s and longer than the fit": sum(
            x.seconds[1] > max(2, x.seconds[0]) for x in found
        ),
    }
    record("laws", [{"Measurement": name, "Result": value} for name, value in results.items()])
    return silent <= MOST_SILENT and COVERAGE[0] <= covered <= COVERAGE[1]


if __name__ == "__main__":
    sys.exit(None if main(SEEDS) else "A target was missed.")

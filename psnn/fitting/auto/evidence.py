"""Choose the parts of the prior, their sizes and lengths, and the noise, by marginal likelihood.

This works with a matrix of one row and column for each observation, so it is for few pairs.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import lapack, qr
from scipy.optimize import minimize

from psnn.fitting.auto import prior
from psnn.fitting.auto.linearise import Observations, rms
from psnn.fitting.auto.prior import Part
from psnn.maths.checks import Array

#: The least noise, as a fraction of the observations. Rounding takes over below it.
FLOOR = 1e-7
#: What a part must add to the logarithm of the evidence, to earn its place.
PRICE = 2.0
#: The log-normal prior of a length: its median, and the deviation of its logarithm.
LENGTH, LENGTH_SPREAD = 2.0, 1.0
#: Waves in a part, by its dimension.
_WAVES = (20, 96, 192, 320)
#: Where the search begins. The evidence has a peak for each, and no gradient leads between them.
FORMS = (
    ("quadratic", "potential"),
    ("quadratic", "potential", "kinetic"),
    ("quadratic", "potential", "magnetic"),
    ("quadratic", "potential", "inertia"),
    ("quadratic", "general"),
    ("general",),
)


@dataclass(frozen=True)
class Choice:
    """A prior and a noise, with what they make of the observations."""

    parts: list[Part]
    noise: float
    cost: float = np.inf
    coefficients: Array = field(default_factory=lambda: np.empty(0))
    #: For each part, how many of its coefficients the data determine.
    determined: Array = field(default_factory=lambda: np.empty(0))


def _evaluate(choice: Choice, data: Observations) -> tuple[Choice, Array]:
    """Return the choice with its negative log evidence, and the gradient for ``_packed``.

    The covariance is factored by QR without being formed, which keeps the digits that exact
    data depend on.
    """
    parts, noise, targets = choice.parts, choice.noise, data.targets.ravel()
    features, rows = prior.matrix(parts, data), len(targets)
    stacked = np.hstack([features, noise * np.eye(rows)]).T
    r = qr(stacked, mode="raw", overwrite_a=True, check_finite=False)[1]
    inverse = lapack.dtrtri(r)[0]
    white, basis = targets @ inverse, inverse.T @ features
    alpha, coefficients = inverse @ white, white @ basis
    leverage = np.einsum("ij,ij->j", basis, basis)
    cost = white @ white / 2 + np.log(abs(np.diag(r))).sum()
    bar = inverse @ basis - np.outer(alpha, coefficients)
    gradient = [noise**2 * ((inverse**2).sum() - alpha @ alpha)]
    places = prior.columns(parts)
    pulls = prior.length_gradients(parts, data, bar)
    for part, place, pull in zip(parts, places, pulls, strict=True):
        away = np.log(part.lengths[part.smooth] / LENGTH) / LENGTH_SPREAD
        cost += away @ away / 2 + PRICE
        gradient += [(leverage - coefficients**2)[place].sum(), *(pull + away / LENGTH_SPREAD)]
    determined = np.array([leverage[place].sum() for place in places])
    return Choice(parts, noise, cost, coefficients, determined), np.array(gradient)


def _packed(choice: Choice) -> Array:
    values = [[part.size, *part.lengths[part.smooth]] for part in choice.parts]
    return np.log(np.concatenate([[choice.noise], *values]))


def _unpacked(logs: Array, like: Choice) -> Choice:
    values, parts = iter(np.exp(logs).tolist()), []
    noise = next(values)
    for part in like.parts:
        size = next(values)
        lengths = np.array([next(values) if smooth else 1.0 for smooth in part.smooth])
        parts.append(replace(part, size=size, lengths=lengths))
    return Choice(parts, noise)


def tune(choice: Choice, data: Observations, effort: int, floor: float = FLOOR) -> Choice:
    """Improve the noise, sizes and lengths with about ``effort`` evaluations of the evidence."""
    best, signal = replace(choice, cost=np.inf), rms(data.targets)

    def objective(logs: Array) -> tuple[float, Array]:
        nonlocal best
        trial, gradient = _evaluate(_unpacked(logs, choice), data)
        best = trial if trial.cost < best.cost else best
        return trial.cost, gradient

    bounds = [(floor * signal, 2 * signal)]
    for part in choice.parts:
        variables = int(part.smooth.sum())  # In several, the waves cannot resolve fine detail.
        bounds += [(1e-10, 300.0)] + [(0.1 if variables == 1 else 0.35, 100.0)] * variables
    limits = np.log(bounds)
    start = _packed(choice).clip(limits[:, 0], limits[:, 1])
    options = {"maxfun": effort, "maxls": 8, "ftol": 1e-6, "gtol": 0.02, "maxcor": 20}
    minimize(objective, start, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return best


def fresh(kind: str, dim: int, size: float, rng: np.random.Generator) -> Part:
    """Draw a part with the lengths that the prior expects."""
    part = prior.draw(kind, dim, prior.waves_for(kind, dim, _WAVES), rng)
    return replace(part, size=size, lengths=np.where(part.smooth, LENGTH, 1.0))


def candidates(
    data: Observations, kinds: Collection[str], damping: bool, rng: np.random.Generator
) -> list[Choice]:
    """Tune each form of H in ``FORMS`` from a neutral start. The likeliest comes first."""
    dim, noise = data.targets.shape[1], 0.01 * rms(data.targets)
    # The fewer the observations, the more peaks the evidence has, and the cheaper a second look.
    looks = 2 if data.targets.size <= 80 else 1
    forms = [form for form in FORMS if set(form) <= set(kinds)] * looks
    starts = [
        Choice(
            [fresh(kind, dim, 1.0, rng) for kind in form] + [prior.friction(data)] * damping, noise
        )
        for form in forms
    ]
    return sorted((tune(start, data, 30) for start in starts), key=lambda choice: choice.cost)


def widen(
    choice: Choice,
    data: Observations,
    kinds: Collection[str],
    effort: int,
    floor: float,
    rng: np.random.Generator,
) -> Choice:
    """Offer all the absent parts at once, and keep those that the data make use of."""
    dim, size = data.targets.shape[1], 3 * choice.noise / rms(data.targets)
    present = {part.kind: part for part in choice.parts}
    parts = [present.get(kind) or fresh(kind, dim, size, rng) for kind in kinds]
    parts += [part for part in choice.parts if part.kind == prior.FRICTION]
    wide = tune(Choice(parts, choice.noise), data, effort, floor)
    least = min(0.3, wide.determined[: len(kinds)].max() / 2)
    used = [
        p for p, n in zip(wide.parts, wide.determined) if n >= least or p.kind == prior.FRICTION
    ]
    return tune(Choice(used, wide.noise), data, effort // 4, floor)

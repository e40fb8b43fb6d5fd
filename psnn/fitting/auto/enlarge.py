"""Give the chosen parts as many waves as all the pairs can use, and fit those."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from psnn.fitting.auto import evidence, posterior, prior
from psnn.fitting.auto.choose import FEW, SOME
from psnn.fitting.auto.evidence import Choice
from psnn.fitting.auto.linearise import Observations, rms
from psnn.fitting.auto.posterior import Observe, Posterior
from psnn.fitting.auto.problem import Problem
from psnn.maths.checks import Array
from psnn.maths.pairs import Pairs
from psnn.models.model import Model

#: The most observations (pairs times coordinates) that Gauss-Newton iterates on. Any more than
#: that are read once.
_MANY = 8000
#: The most waves in a part, by its dimension, and in all parts together.
_MOST_WAVES, _ALL_WAVES = (48, 400, 800, 1200), 1600
_FOLDS = 5


class Fold(NamedTuple):
    """Pairs that were kept, pairs that were held out, and the posterior mean without the latter."""

    kept: Pairs
    held: Pairs
    mean: Array


@dataclass(frozen=True)
class Solution:
    """The parts of the prior, their posterior, and its cross-validation."""

    parts: list[prior.Part]
    posterior: Posterior
    folds: list[Fold]


def _enlarged(problem: Problem, choice: Choice, data: Observations) -> list[prior.Part]:
    """Redraw each part with waves in proportion to its use. An absent one gets a few, and small."""
    dim, rng = problem.pairs.dim, problem.rng
    growth = np.sqrt(np.clip(len(problem.pairs) * dim / SOME, 1, 16))
    if choice.noise > 1e-3 * rms(data.targets):  # More noisy pairs reveal little more detail.
        growth = np.sqrt(growth) / 1.5
    known = {part.kind: (part, used) for part, used in zip(choice.parts, choice.determined)}
    size, plans = 3 * choice.noise / rms(data.targets), []
    for kind in problem.kinds:
        part, used = known.get(kind) or (evidence.fresh(kind, dim, size, rng), 0)
        least = len(part.shifts) // (1 if used > 3 else 3)
        plans.append(
            (part, np.clip(3 * used * growth, least, prior.waves_for(kind, dim, _MOST_WAVES)))
        )
    shrink, parts = min(1, _ALL_WAVES / sum(count for _, count in plans)), []
    for part, count in plans:
        new = prior.draw(
            part.kind, dim, max(4, int(count * shrink)), rng, reach=max(growth, 1) ** 0.3
        )
        new = replace(new, size=part.size, lengths=part.lengths)
        parts.append(prior.centred_on(new, data.nodes[:500, 0], rng))
    return parts + [part for part in choice.parts if part.kind == prior.FRICTION]


def _solve(
    parts: list[prior.Part], pairs: Pairs, observe: Observe,
    noise: float, widths: Array, floor: float = 0.0, rounds: int = 0,
) -> Solution:  # fmt: skip
    """Fit once. Folds are runs of neighbouring pairs, since neighbours in a recording are alike."""
    rows, size = np.arange(len(pairs)), len(pairs) * pairs.dim
    fold = rows * min(len(pairs), 50) // len(pairs) % _FOLDS
    held = np.unique(fold) if size <= FEW else [_FOLDS // 2]
    summaries = [posterior.summarise(parts, observe, rows[fold != k]) for k in held]
    summary = posterior.summarise(parts, observe, rows[fold == held[0]], summaries[0])
    noise, widths = posterior.adapt(
        summary, size, prior.shells(parts), noise, widths, floor, rounds
    )
    folds = []
    for k, without in zip(held, summaries, strict=True):
        kept = pairs[fold != k] if len(pairs) > 1 else pairs
        folds.append(Fold(kept, pairs[fold == k], Posterior.of(without, noise, widths).mean))
    return Solution(parts, Posterior.of(summary, noise, widths), folds)


def _usable(problem: Problem, model: Model) -> Pairs:
    """Return all the pairs, or only the short ones if the model cannot follow the long ones."""
    rows = problem.rng.permutation(np.flatnonzero(problem.long))[:50]
    if len(rows) and rms(problem.misses(problem.everything[rows], model)) > 0.3:
        return problem.pairs
    return problem.everything


def use_all(problem: Problem, choice: Choice, model: Model) -> Solution:
    """Go on by Gauss-Newton from a model that fits some of the pairs."""
    everything = _usable(problem, model)
    pairs = everything[np.sort(problem.rng.permutation(len(everything))[: _MANY // everything.dim])]
    data, noise = problem.observe(pairs, model), choice.noise
    if data.targets.size <= FEW:
        return _solve(
            choice.parts, pairs, data.__getitem__, noise, np.ones_like(choice.coefficients)
        )
    parts, floor, best = _enlarged(problem, choice, data), evidence.FLOOR * rms(data.targets), None
    widths = np.ones(prior.columns(parts)[-1].stop)
    for rounds in (4, 2, 2, 1, 1):
        solution = _solve(parts, pairs, data.__getitem__, noise, widths, floor, rounds)
        found = solution.posterior
        trial = problem.model(parts, found.mean)
        if not problem.improves(pairs, trial, model, found.noise):
            floor = max(10 * found.noise, rms(data.misses) / 10)
            continue
        best, noise, widths, model = solution, found.noise, found.widths, trial
        before, data = rms(data.misses), problem.observe(pairs, model)
        if rounds == 4 and problem.reshape_noise(data, noise) | problem.reweigh(pairs, data):
            data = problem.observe(pairs, model)
            noise = rms(data.misses)
        elif rms(data.misses) < 1.05 * noise or abs(rms(data.misses) / before - 1) < 0.1:
            break
    if len(pairs) < len(everything):

        def observe(rows: Array) -> Observations:
            return problem.observe(everything[rows], model)

        solution = _solve(parts, everything, observe, noise, widths, floor, rounds=2)
        found = solution.posterior
        if problem.improves(pairs, problem.model(parts, found.mean), model, found.noise):
            best = solution
    return best or solution

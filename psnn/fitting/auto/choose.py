"""Find the form of H on some of the pairs, by turns with Gauss-Newton on the flow loss."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from psnn.fitting.auto import evidence
from psnn.fitting.auto.evidence import FLOOR, Choice
from psnn.fitting.auto.linearise import Observations, rms
from psnn.fitting.auto.problem import Problem
from psnn.maths.pairs import Pairs
from psnn.models.model import Model

#: The observations (pairs times coordinates) that rank the forms of H, and that tune the best.
FEW, SOME = 160, 480
_SOME_PAIRS = 120
#: Pairs are long if the state moves by more than this share of its spread.
_LONG = 0.05


def _best_form(problem: Problem, pairs: Pairs, observe: Callable[[Pairs], Observations]) -> Choice:
    few = problem.subset(FEW)
    ranked = evidence.candidates(observe(few), problem.kinds, problem.damping, problem.rng)
    if len(pairs) > len(few):
        data = observe(pairs)
        slack = 1e-3 * rms(data.targets)  # A form that was fitted exactly may not stay so.
        ranked = [evidence.tune(replace(c, noise=c.noise + slack), data, 8) for c in ranked[:4]]
    return min(ranked, key=lambda choice: choice.cost)


def _rough_model(problem: Problem, pairs: Pairs) -> Model:
    """Get near the flow of long pairs, whose secants are the field of a more complicated H."""
    data = problem.secants(pairs)
    signal, general = rms(data.targets), evidence.fresh("general", pairs.dim, 1.0, problem.rng)
    choice = evidence.tune(Choice([general], 0.03 * signal), data, 15, floor=0.01)
    # A secant overstates the speed along an arc, so slow the first model down if that helps.
    starts = [problem.model(choice.parts, k * choice.coefficients) for k in 0.85 ** np.arange(8)]
    model = min(starts, key=lambda start: rms(problem.misses(pairs, start)))
    for _ in range(4):
        data = problem.observe(pairs, model)
        if rms(data.misses) < 1.5 * choice.noise:
            break
        choice = evidence.tune(choice, data, 4, floor=0.003)
        trial = problem.model(choice.parts, choice.coefficients)
        if not problem.improves(pairs, trial, model, choice.noise):
            break
        model = trial
    return model


def choose(problem: Problem) -> tuple[Choice, Model]:
    """Return the chosen prior, and a model that fits some of the pairs under it."""
    pairs = problem.subset(SOME, _SOME_PAIRS)
    if problem.travel > _LONG:
        rough = _rough_model(problem, pairs)
        choice = _best_form(problem, pairs, lambda some: problem.observe(some, rough))
    else:
        choice = _best_form(problem, pairs, problem.secants)
    model = problem.model(choice.parts, choice.coefficients)
    data, floor, widened = problem.observe(pairs, model), FLOOR, False
    if problem.reshape_noise(data, choice.noise):
        data = problem.observe(pairs, model)
    enough = 1e-4 if data.targets.size > FEW else 0.0  # Then a last step goes on from here.
    for _ in range(8):
        signal, miss = rms(data.targets), rms(data.misses)
        found = evidence.tune(replace(choice, noise=max(choice.noise, miss / 10)), data, 15, floor)
        if wider := not widened and miss < max(0.02 * signal, 1.5 * found.noise):
            found = evidence.widen(found, data, problem.kinds, 24, floor, problem.rng)
        problem.shorten_step(model, np.clip(0.03 * found.noise / signal, 1e-8, 3e-4))
        trial = problem.model(found.parts, found.coefficients)
        if not problem.improves(pairs, trial, model, found.noise):
            floor = min(1.0, max(10 * found.noise, miss / 10) / signal)
            continue
        choice, model, widened = found, trial, widened or wider
        data = problem.observe(pairs, model)
        stalled = not wider and rms(data.misses) > 0.8 * miss
        if widened and (stalled or rms(data.misses) < max(1.2 * choice.noise, enough * signal)):
            break
    return choice, model

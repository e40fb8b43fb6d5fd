"""The steps of the recipe "auto", in order.

1. Unwrap angles, and join the pairs of a recording into longer ones.
2. Choose the form of H and its lengths by evidence, on some of the pairs.
3. Give the chosen parts as many waves as all the pairs can use, and fit those.
4. Measure how far to trust the result, and test the assumptions.
"""

from collections.abc import Collection

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from psnn.fitting.auto import assumptions, prior
from psnn.fitting.auto.choose import choose
from psnn.fitting.auto.enlarge import Fold, Solution, use_all
from psnn.fitting.auto.linearise import rms
from psnn.fitting.auto.problem import Problem
from psnn.maths.pairs import Pairs
from psnn.models.model import Model
from psnn.models.trust import Region, Trust

LARGEST_DIM, _DRAWS = 24, 64


def _held_out_error(problem: Problem, parts: list[prior.Part], folds: list[Fold]) -> float:
    tests = [(problem.without_long(held), problem.model(parts, mean)) for _, held, mean in folds]
    misses = np.vstack([problem.misses(held, model) for held, model in tests])
    moves = np.vstack([held.y1 - held.y0 for held, _ in tests]) / problem.frame.scale
    return float(rms(misses) / (rms(moves) or 1.0))


def _trust(problem: Problem, solution: Solution) -> Trust:
    parts = solution.parts
    pairs, scale, rng = problem.pairs, problem.frame.scale, problem.rng
    draws = solution.posterior.draws(_DRAWS, rng)
    return Trust(
        held_out_error=_held_out_error(problem, parts, solution.folds),
        noise=solution.posterior.noise * problem.noise * scale,
        region=Region.around(np.vstack([pairs.y0, pairs.y1]), scale, rng),
        draws=problem.amplitudes(parts, draws),
        friction_draws=problem.strengths(parts, draws),
    )


def fit(
    pairs: Pairs,
    rng: np.random.Generator,
    damping: bool,
    progress: bool,
    kinds: Collection[str] = prior.KINDS,
) -> Model:
    """Fit a PSNN with no settings. H may have parts of the given ``kinds``."""
    if pairs.dim > LARGEST_DIM:
        raise ValueError(
            f"The states have {pairs.dim} coordinates, and the limit is {LARGEST_DIM}. "
            "Check that each row, not each column, is one state."
        )
    problem = Problem(pairs, rng, damping, kinds)
    bar = tqdm(desc="Choosing the form of H", bar_format="{desc} ({elapsed})", disable=not progress)
    # A threaded QR waits at every column, which on a busy machine makes it many times slower.
    with bar, threadpool_limits(1, "blas"):
        choice, model = choose(problem)
        bar.set_description_str(f"Fitting all {len(pairs)} pairs")
        solution = use_all(problem, choice, model)
        model = problem.model(solution.parts, solution.posterior.mean, wrap=True)
        model.trust = _trust(problem, solution)
        bar.set_description_str(
            f"Fitted {len(pairs)} pairs; held-out error {model.held_out_error:.2g}"
        )
        bar.close()
        error = _held_out_error(problem, solution.parts, solution.folds[:1])
        assumptions.check(problem, choice, error, *solution.folds[0][:2])
    return model

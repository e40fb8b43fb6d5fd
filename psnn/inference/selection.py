"""Model selection: refine the first estimates on growing subsets, and choose their terms."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np

from psnn.arrays import Array
from psnn.data.observations import Samples
from psnn.inference import directions, gauss_newton, initialisation, smoother
from psnn.inference.equations import Equations
from psnn.inference.evidence import EXACT, Choice, Search
from psnn.inference.gauss_newton import EFFORT, Chooser, Estimate, Problem
from psnn.inference.progress import Progress
from psnn.inference.smoother import Noise
from psnn.terms import random_features
from psnn.terms.base import Term
from psnn.terms.polynomials import QUARTIC
from psnn.terms.random_features import LEARNED

#: The numbers of measured values in the successive subsets. After the last of these, the whole of
#: the data is used, but the model structure no longer changes.
_FOR_PAIRS, _FOR_TRAJECTORIES = (480, 8000), (12_000,)
#: A subset of a long trajectory is made of at least this many windows.
_WINDOWS = 12
#: No subset is taken if the whole is less than this many times as large.
_NEARLY_ALL = 1.5
#: The largest number of Gauss-Newton steps on the first subset, and on each later one.
_STEPS, _LATER_STEPS = 8, 2
#: Random features in more variables than these are too coarse to improve on an exact fit.
_RESOLVED, _RESOLVED_BESIDE_DIRECTIONS = 3, 2
#: The factor by which annealing lowers the process noise, and the gain in log likelihood that
#: justifies doing so.
_LONGER, _GAIN = 3, 0.5
#: A candidate is refined for at most this many steps, while each adds ``_CLIMB`` to its evidence.
_CANDIDATE_STEPS, _CLIMB, _PATIENCE = 20, 1.0, 4


def _subsets(samples: Samples, budgets: list[int], rng: np.random.Generator) -> list[Array]:
    """Return growing sets of intervals, of which the last is all of them."""
    ends = samples.intervals
    each = np.count_nonzero(samples.counts[ends]) / len(ends)
    longest = max(1, int(budgets[0] / each / _WINDOWS))
    windows = np.cumsum((samples.dt[ends - 1] == 0) | (np.arange(len(ends)) % longest == 0)) - 1
    order = ends[np.argsort(rng.permutation(windows[-1] + 1)[windows], kind="stable")]
    sizes = [int(budget / each) for budget in budgets if _NEARLY_ALL * budget < each * len(ends)]
    return [*(np.sort(order[:size]) for size in sizes), ends]


def _other_structures(
    search: Search, present: Choice, rng: np.random.Generator
) -> Iterator[Choice]:
    """Fit each of the standard model structures from the beginning."""
    rows = search.regression
    structures = (
        [] if present.is_conclusive(rows.count) else initialisation.structures(rows.equations, rng)
    )
    if not present.learned and directions.allowed(rows):
        structures += filter(None, [directions.structure(rows, present.terms, rng)])
    return (
        search.tune_and_redraw(structure, initialisation.NOISE * rows.signal, 2 * EFFORT)
        for structure in structures
    )


def _kinds(equations: Equations, present: Choice) -> list[str]:
    """List the kinds of term that may be added.

    A linkage gets no polynomial, because its varying masses could compensate for a wrong one.
    """
    linkage = "inertia" in present.kinds and len(equations.axes) > 2
    barred = (LEARNED, QUARTIC) if linkage else (LEARNED,)
    return [kind for kind in equations.kinds if kind not in barred]


def _swapped_potentials(
    search: Search, present: Choice, rng: np.random.Generator
) -> Iterator[Choice]:
    """Try a polynomial in place of a smooth potential, or the reverse.

    Merely adding the absent one would not work, because the present one already explains the data.
    """
    equations, both = search.regression.equations, {"potential", QUARTIC}
    absent = both - set(present.kinds)
    if (
        len(absent) == 1
        and absent <= set(_kinds(equations, present))
        and not search.regression.is_expensive(present.terms)
    ):
        rest = [term for term in present.terms if term.kind not in both]
        terms = equations.beside_quadratic(
            [equations.catalogue.fresh(absent.pop(), 1.0, rng), *rest]
        )
        yield search.tune_and_redraw(terms, present.noise, 2 * EFFORT, rounds=1)


def _structure_chooser(
    kinds: Collection[str],
    candidates: Callable[[Search, Choice, np.random.Generator], Iterator[Choice]] | None,
    kept: Collection[str],
    last: bool,
    rng: np.random.Generator,
) -> Chooser:
    """Return a chooser that picks the best structure, adds the absent terms, and prunes them.

    The features of the added terms are redrawn only if this is the ``last`` chance to do so.
    """

    def choose(search: Search, terms: list[Term], noise: float) -> Choice:
        present = search.tune(terms, noise, EFFORT)
        if candidates:
            present = min(
                [present, *candidates(search, present, rng)], key=lambda structure: structure.cost
            )
        enlarged = search.with_candidates(present, kinds, rng)
        wide = search.tune_and_redraw(enlarged, present.noise, 2 * EFFORT, rounds=int(last))
        narrow = search.prune(wide, EFFORT // 2, kept)
        return narrow if narrow.cost < present.cost else search.prune(present, EFFORT // 2, kept)

    return choose


def _pruning_chooser(kept: Collection[str]) -> Chooser:
    def choose(search: Search, terms: list[Term], noise: float) -> Choice:
        return search.prune(search.tune(terms, noise, EFFORT), EFFORT // 2, kept)

    return choose


def _candidate_kinds(problem: Problem, estimate: Estimate) -> list[str]:
    """List the kinds of term that could improve on an estimate."""
    kinds = _kinds(problem.equations, estimate.choice)
    if estimate.choice.misfit > EXACT:
        # On a large problem we skip two rare kinds, because the general term can represent them.
        expensive = "general" in kinds and estimate.expensive
        return [kind for kind in kinds if not (expensive and kind in ("kinetic", "magnetic"))]
    most = _RESOLVED_BESIDE_DIRECTIONS if estimate.choice.learned else _RESOLVED
    return [x for x in kinds if random_features.smooth_in(x, problem.samples.dim).sum() <= most]


def _reselect_terms(
    problem: Problem, estimate: Estimate, kept: Collection[str], rng: np.random.Generator
) -> Estimate:
    """Choose the terms again, now that the flow is known.

    The first choice was based on difference quotients. Over a long interval those follow a more
    complicated, modified Hamiltonian, so that choice may have been wrong.
    """
    samples, few = problem.samples, estimate.regression.count <= _NEARLY_ALL * _FOR_PAIRS[0]
    short = initialisation.are_short(samples, estimate.flow.time)
    candidates = (
        None if short else _other_structures if samples.are_pairs and few else _swapped_potentials
    )
    kinds, masses = _candidate_kinds(problem, estimate), problem.equations.MASSES
    last = len(problem.intervals) == len(samples.intervals) or estimate.choice.misfit > EXACT
    linear = [kind for kind in kinds if kind not in masses]
    for allowed in [kinds, linear][: 1 + bool(masses)]:
        choose = _structure_chooser(allowed, candidates, kept, last, rng)
        if (trial := gauss_newton.take_step(problem, estimate, choose=choose, bold=True)) is None:
            continue
        if trial.settled and set(trial.choice.kinds) <= set(estimate.choice.kinds):
            return trial
        expensive = trial.expensive and not masses
        if last and not (trial.settled and (expensive or trial.choice.misfit < EXACT)):
            trial = gauss_newton.refine(
                problem, trial, 0 if expensive else _STEPS if few else _LATER_STEPS
            )
            trial = gauss_newton.take_step(problem, trial, choose=_pruning_chooser(kept)) or trial
        same_rows = trial.regression.count == estimate.regression.count
        if trial.cost < estimate.cost or not same_rows:
            return trial
    return estimate


def _long_range_noise(problem: Problem, estimate: Estimate) -> tuple[Noise, float] | None:
    """Return the noise and the cost of samples that lie far apart, if there are enough of them."""
    if problem.samples.are_pairs:
        return None
    path, _ = estimate.linearised(problem)
    kalman = estimate.set_aside.filter(problem.samples, path, estimate.noise)
    return smoother.long_range_noise(kalman, estimate.flow.time)


def _anneal_process_noise(problem: Problem, estimate: Estimate) -> tuple[Problem, Estimate]:
    """Lower the limit on the process noise for as long as distant samples are predicted better.

    With much process noise, the filter soon forgets the past. The model can then adapt to the
    faults of a sensor and miss the effects that build up slowly, such as friction and the
    dependence of the period on the amplitude.
    """
    long_range = _long_range_noise(problem, estimate)
    while long_range is not None:
        longer = problem._replace(max_process_noise=estimate.noise.process / _LONGER)
        trial = gauss_newton.refine(longer, estimate, 2, screen=False)
        found = _long_range_noise(longer, trial)
        if found is None or not found[1] < long_range[1] - _GAIN:
            break
        problem, estimate, long_range = longer, trial, found
    return problem, estimate


def _with_long_range_noise(problem: Problem, estimate: Estimate) -> Estimate:
    """Restore, for forecasts, the process noise that annealing made the fit ignore."""
    if np.isinf(problem.max_process_noise).all() or not (
        long_range := _long_range_noise(problem, estimate)
    ):
        return estimate
    process_noise = np.maximum(estimate.noise.process, long_range[0].process)
    return replace(estimate, noise=estimate.noise._replace(process=process_noise))


def _score(estimate: Estimate) -> float:
    return estimate.cost + initialisation.handicap(estimate.regression.equations)


def _challenge(problem: Problem, leader: Estimate, candidate: Estimate) -> Estimate:
    """Refine a candidate for as long as it could catch up with the leader, and return the better.

    We watch the evidence, because the masses keep moving after the innovations have settled.
    """
    problem = problem._replace(equations=candidate.regression.equations)
    candidate, before = replace(candidate, set_aside=leader.set_aside), np.inf
    for _ in range(_CANDIDATE_STEPS):
        candidate = gauss_newton.take_step(problem, candidate, screen=False) or candidate
        gain, before = before - _score(candidate), _score(candidate)
        if gain < max(_CLIMB, (before - _score(leader)) / _PATIENCE):
            break
    comparable = candidate.regression.count == leader.regression.count
    return min(leader, candidate, key=_score) if comparable else leader


def _best_start(problem: Problem, starts: list[Estimate]) -> Estimate:
    """Refine the first start, and then any other candidates on the samples that it has kept."""
    # The first model is too rough to identify outliers.
    first = gauss_newton.refine(problem, starts[0], 1, screen=False)
    leader = gauss_newton.refine(problem, first, 1 if first.choice.misfit < EXACT else _STEPS)
    for candidate in starts[1:]:
        leader = _challenge(problem, leader, candidate)
    return leader


def best_estimate(
    samples: Samples,
    starts: list[Estimate],
    kept: Collection[str],
    rng: np.random.Generator,
    progress: Progress,
) -> Estimate:
    """Refine the first estimates. Terms of the ``kept`` kinds stay, whatever the evidence says."""
    usual = _FOR_PAIRS if samples.are_pairs else _FOR_TRAJECTORIES
    budgets = sorted({max(budget, starts[0].regression.count) for budget in usual})
    first, *later = _subsets(samples, budgets, rng)

    def begin(intervals: Array, left: int) -> None:
        progress.stage(f"Fitting {len(intervals)} of {len(samples.intervals)} intervals", left + 2)

    begin(first, len(later) + 1)
    problem = Problem(samples, first, starts[0].regression.equations, report=progress.step)
    estimate = _best_start(problem, starts)
    problem = problem._replace(equations=estimate.regression.equations)
    progress.stage("Trying other terms", len(later) + 2)
    if problem.equations.MASSES and samples.dim > 2:
        # A change of the masses is a long step, which succeeds only with ample process noise.
        estimate = _reselect_terms(problem, estimate, kept, rng)
    problem, estimate = _anneal_process_noise(problem, estimate)
    estimate = _reselect_terms(problem, estimate, kept, rng)
    for stage, intervals in enumerate(later, start=1):
        begin(intervals, len(later) - stage)
        problem = problem._replace(intervals=intervals)
        exact = estimate.choice.misfit < EXACT
        estimate = gauss_newton.refine(problem, estimate, 1 if exact else _LATER_STEPS)
        if stage < len(budgets) and not exact:
            estimate = _reselect_terms(problem, estimate, kept, rng)
    return _with_long_range_noise(problem, estimate)

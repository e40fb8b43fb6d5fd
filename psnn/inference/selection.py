"""Model selection: refine the first estimates on growing subsets, and choose their terms."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np

from psnn.arrays import Array
from psnn.data.observations import Samples
from psnn.inference import budget, directions, initialisation, smoother
from psnn.inference.budget import EFFORT, FIRST_STEPS, LATER_STEPS
from psnn.inference.equations import PENALTY
from psnn.inference.evidence import EXACT, Choice, Search
from psnn.inference.gauss_newton import (
    Chooser,
    Estimate,
    Problem,
    refine,
    smooth_and_screen,
    take_step,
)
from psnn.inference.progress import Progress
from psnn.inference.smoother import Noise
from psnn.terms import random_features
from psnn.terms.base import Term
from psnn.terms.polynomials import QUARTIC
from psnn.terms.random_features import LEARNED

#: A subset of a long trajectory is made of at least this many windows.
_WINDOWS = 12
#: No subset is taken if the whole is less than this many times as large.
_NEARLY_ALL = 1.5
#: Random features in more variables than these are too coarse to improve on an exact fit.
_RESOLVED, _RESOLVED_BESIDE_DIRECTIONS = 3, 2
#: The factor by which annealing lowers the process noise, and the gain in log likelihood that
#: justifies doing so.
_LONGER, _GAIN = 3, 0.5
#: A rival is given up when a step gains less than ``_CLIMB`` in log evidence, or when it would need
#: more than ``_PATIENCE`` such steps to catch up.
_CLIMB, _PATIENCE = 1.0, 4


def _subsets(samples: Samples, sizes: list[int], rng: np.random.Generator) -> list[Array]:
    """Return growing sets of intervals, of which the last is all of them."""
    ends = samples.intervals
    each = np.count_nonzero(samples.counts[ends]) / len(ends)
    longest = max(1, int(sizes[0] / each / _WINDOWS))
    windows = np.cumsum((samples.dt[ends - 1] == 0) | (np.arange(len(ends)) % longest == 0)) - 1
    order = ends[np.argsort(rng.permutation(windows[-1] + 1)[windows], kind="stable")]
    sizes = [int(size / each) for size in sizes if _NEARLY_ALL * size < each * len(ends)]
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


def _other_potentials(
    search: Search, present: Choice, rng: np.random.Generator
) -> Iterator[Choice]:
    """Try the forms of potential that would have to replace the present one.

    Merely adding them would not work, because the present potential already explains the data.
    They are ridges along directions that were too faint to be found from the splines, and either a
    polynomial in place of a smooth potential or the reverse.
    """
    rows = search.regression
    many = present.learned or len(rows.equations.axes) >= 2 * directions.MANY
    if (
        many
        and directions.allowed(rows)
        and (terms := directions.structure(rows, present.terms, rng))
    ):
        yield search.tune_and_redraw(terms, present.noise, 2 * EFFORT, rounds=1)
    equations, both = search.regression.equations, {"potential", QUARTIC}
    absent = both - set(present.kinds)
    if (
        len(absent) == 1
        and absent <= set(equations.kinds)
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
    kinds = [kind for kind in problem.equations.kinds if kind != LEARNED]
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
    complicated, modified Hamiltonian, so that choice may have been wrong. The outliers stay as they
    are during the trial, because the evidence can compare two models only on the same data.
    """
    samples = problem.samples
    few = estimate.regression.count <= _NEARLY_ALL * budget.FOR_PAIRS.subsets[0]
    candidates = _other_structures if samples.are_pairs and few else _other_potentials
    short = initialisation.are_short(samples, estimate.flow.time)
    kinds, masses = _candidate_kinds(problem, estimate), problem.equations.MASSES
    last = len(problem.intervals) == len(samples.intervals) or estimate.choice.misfit > EXACT
    choose = _structure_chooser(kinds, None if short else candidates, kept, last, rng)
    if (trial := take_step(problem, estimate, False, choose, bold=True)) is None:
        return estimate
    if trial.settled and set(trial.choice.kinds) <= set(estimate.choice.kinds):
        return trial
    expensive = trial.expensive and not masses
    if last and not (trial.settled and (expensive or trial.choice.misfit < EXACT)):
        steps = 0 if expensive else FIRST_STEPS if few else LATER_STEPS
        trial = refine(problem, trial, steps, screen=False)
        trial = take_step(problem, trial, False, _pruning_chooser(kept)) or trial
    return _rescreened(problem, trial) if trial.cost < estimate.cost else estimate


def _rescreened(problem: Problem, estimate: Estimate) -> Estimate:
    """Look for outliers again, since a better model may explain some of them and reveal others."""
    screened = smooth_and_screen(problem, estimate)
    if screened.set_aside.same_as(estimate.set_aside):
        return estimate
    return refine(problem, screened, LATER_STEPS, screen=False)


def _extended(problem: Problem, estimate: Estimate, steps: int) -> Estimate:
    """Refine an estimate on more intervals than it has seen.

    New data may visit states where the model is still wrong, which looks just like an impulse. We
    therefore accept a new impulse only if the model cannot learn to explain it.
    """
    if problem.samples.are_pairs:
        return refine(problem, estimate, steps)
    screened, known = smooth_and_screen(problem, estimate), estimate.set_aside.impulses
    if (screened.set_aside.impulses & ~known).any():
        doubted = replace(screened, set_aside=screened.set_aside._replace(impulses=known))
        trial = refine(
            problem, smooth_and_screen(problem, doubted, screen=False), steps, screen=False
        )
        if not (smooth_and_screen(problem, trial).set_aside.impulses & ~known).any():
            return trial
    return refine(problem, screened, steps, screen=False)


def _long_range_noise(problem: Problem, estimate: Estimate) -> tuple[Noise, float] | None:
    """Return the noise and the cost of samples that lie far apart, if there are enough of them."""
    if problem.samples.are_pairs:
        return None
    path, _ = estimate.linearised(problem)
    kalman = estimate.set_aside.filter(problem.samples, path, estimate.noise)
    return smoother.long_range_noise(kalman, estimate.flow.time)


def _anneal_process_noise(problem: Problem, estimate: Estimate) -> tuple[Problem, Estimate, float]:
    """Lower the limit on the process noise for as long as distant samples are predicted better.

    With much process noise, the filter soon forgets the past. The model can then adapt to the
    faults of a sensor and miss the effects that build up slowly, such as friction and the
    dependence of the period on the amplitude. The last result is the gain in log likelihood.
    """
    long_range, gain = _long_range_noise(problem, estimate), 0.0
    while long_range is not None:
        longer = problem._replace(max_process_noise=estimate.noise.process / _LONGER)
        trial = refine(longer, estimate, LATER_STEPS, screen=False)
        found = _long_range_noise(longer, trial)
        if found is None or not found[1] < long_range[1] - _GAIN:
            break
        gain += long_range[1] - found[1]
        problem, estimate, long_range = longer, trial, found
    return problem, estimate, gain


def _with_long_range_noise(problem: Problem, estimate: Estimate) -> Estimate:
    """Restore, for forecasts, the process noise that annealing made the fit ignore."""
    if np.isinf(problem.max_process_noise).all() or not (
        long_range := _long_range_noise(problem, estimate)
    ):
        return estimate
    process_noise = np.maximum(estimate.noise.process, long_range[0].process)
    return replace(estimate, noise=estimate.noise._replace(process=process_noise))


def _challenge(problem: Problem, leader: Estimate, rival: Estimate, hope: float) -> Estimate:
    """Refine a rival for as long as it could catch up with the leader, and return the better one.

    We watch the evidence, because the masses keep moving after the innovations have settled. The
    ``hope`` stands in for the gain of the rival's first step, which cannot be measured.
    """
    problem = problem._replace(equations=rival.regression.equations)
    rival = replace(rival, set_aside=leader.set_aside)
    for step in range(budget.RIVAL_STEPS):
        before, rival = rival, take_step(problem, rival, screen=False) or rival
        gain = before.cost - rival.cost if step else hope
        if gain < max(_CLIMB, (rival.cost - leader.cost) / _PATIENCE):
            break
    comparable = rival.regression.count == leader.regression.count
    return rival if comparable and rival.cost < leader.cost else leader


def _best_start(problem: Problem, starts: list[Estimate]) -> Estimate:
    """Refine the first start, and then any rivals on the samples that it has kept."""
    first = refine(problem, starts[0], 1, screen=False)  # It is too rough to identify outliers.
    leader = refine(problem, first, 1 if first.choice.misfit < EXACT else FIRST_STEPS)
    hope = abs(first.cost - leader.cost) if leader.expensive else np.inf
    for rival in starts[1:]:
        leader = _challenge(problem, leader, rival, hope)
    return leader


def best_estimate(
    samples: Samples,
    starts: list[Estimate],
    kept: Collection[str],
    rng: np.random.Generator,
    progress: Progress,
) -> Estimate:
    """Run the search, which refines an estimate and reconsiders its terms on each subset in turn.

    Terms of the ``kept`` kinds stay in the model, whatever the evidence says.
    """
    rows = budget.FOR_PAIRS if samples.are_pairs else budget.FOR_TRAJECTORIES
    sizes = sorted({max(size, starts[0].regression.count) for size in rows.subsets})
    subsets, estimate = _subsets(samples, sizes, rng), starts[0]
    problem = Problem(samples, subsets[0], estimate.regression.equations, report=progress.step)
    for stage, intervals in enumerate(subsets):
        problem, later = problem._replace(intervals=intervals), len(subsets) - stage + 1
        progress.stage(
            f"Fitting {len(intervals)} of {len(samples.intervals)} intervals", later + (not stage)
        )
        if stage:
            exact = estimate.choice.misfit < EXACT
            estimate = _extended(problem, estimate, 1 if exact else LATER_STEPS)
            reselect = stage < len(sizes) and not exact
        else:
            estimate = _best_start(problem, starts)
            problem = problem._replace(equations=estimate.regression.equations)
            progress.stage("Trying other terms", later)
            before, several_masses = (
                set(estimate.choice.kinds),
                problem.equations.MASSES and samples.dim > 2,
            )
            if several_masses:  # Changing them is a long step, which needs ample process noise.
                estimate = _reselect_terms(problem, estimate, kept, rng)
            problem, estimate, gain = _anneal_process_noise(problem, estimate)
            reselect = (
                not several_masses or gain > PENALTY or not set(estimate.choice.kinds) <= before
            )
        if reselect:
            estimate = _reselect_terms(problem, estimate, kept, rng)
    return _with_long_range_noise(problem, estimate)

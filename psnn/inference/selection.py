"""From the first estimate to the last: on more and more of the intervals, and among the forms."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np

from psnn.data.checks import Array
from psnn.data.observations import Samples
from psnn.inference import directions, gauss_newton, initialisation, prior, smoother
from psnn.inference.equations import Equations
from psnn.inference.evidence import EXACT, Choice, Search
from psnn.inference.gauss_newton import EFFORT, Chooser, Estimate, Problem
from psnn.inference.prior import Part
from psnn.inference.progress import Progress
from psnn.inference.smoother import Noise

#: The numbers of values on which the fit iterates, in turn. Beyond them, the form stays.
_FOR_PAIRS, _FOR_TRAJECTORIES = (480, 8000), (12_000,)
#: A subset of a long trajectory is made of at least this many windows.
_WINDOWS = 12
#: No subset is taken if the whole is less than this many times as large.
_NEARLY_ALL = 1.5
#: The most steps in the first stage, and after that.
_STEPS, _LATER_STEPS = 8, 2
#: Waves in more variables than these are too coarse to improve on an exact fit.
_RESOLVED, _RESOLVED_BESIDE_DIRECTIONS = 3, 2
#: The factor by which the memory is lengthened, and the gain in log likelihood that justifies it.
_LONGER, _GAIN = 3, 0.5
#: A rival takes at most so many steps, while each adds this much to its log evidence.
_RIVAL_STEPS, _CLIMB = 20, 1.0


def _subsets(samples: Samples, budgets: list[int], rng: np.random.Generator) -> list[Array]:
    """Return growing sets of intervals, of which the last is all of them."""
    ends = samples.intervals
    each = np.count_nonzero(samples.counts[ends]) / len(ends)
    longest = max(1, int(budgets[0] / each / _WINDOWS))
    windows = np.cumsum((samples.dt[ends - 1] == 0) | (np.arange(len(ends)) % longest == 0)) - 1
    order = ends[np.argsort(rng.permutation(windows[-1] + 1)[windows], kind="stable")]
    sizes = [int(budget / each) for budget in budgets if _NEARLY_ALL * budget < each * len(ends)]
    return [*(np.sort(order[:size]) for size in sizes), ends]


def _rivals(search: Search, present: Choice, rng: np.random.Generator) -> Iterator[Choice]:
    """Fit the other forms afresh."""
    rows = search.regression
    forms = [] if present.is_conclusive(rows.count) else initialisation.forms(rows.equations, rng)
    if not present.learned and directions.allowed(rows):
        forms += filter(None, [directions.form(rows, present.parts, rng)])
    return (search.adapted(form, initialisation.NOISE * rows.signal, 2 * EFFORT) for form in forms)


def _kinds(equations: Equations, present: Choice) -> list[str]:
    """List the kinds that may be added. A linkage's masses can make up for a false polynomial."""
    linkage = "inertia" in present.kinds and len(equations.axes) > 2
    barred = (prior.LEARNED, prior.QUARTIC) if linkage else (prior.LEARNED,)
    return [kind for kind in equations.kinds if kind not in barred]


def _swapped(search: Search, present: Choice, rng: np.random.Generator) -> Iterator[Choice]:
    """Try a polynomial in place of a smooth potential, or the reverse. An offer would not do it."""
    equations, both = search.regression.equations, {"potential", prior.QUARTIC}
    absent = both - set(present.kinds)
    if (
        len(absent) == 1
        and absent <= set(_kinds(equations, present))
        and not search.regression.is_dear(present.parts)
    ):
        rest = [part for part in present.parts if part.kind not in both]
        parts = equations.beside_quadratic([equations.fresh(absent.pop(), 1.0, rng), *rest])
        yield search.adapted(parts, present.noise, 2 * EFFORT, rounds=1)


def _widened(
    kinds: Collection[str],
    rivals: Callable[[Search, Choice, np.random.Generator], Iterator[Choice]] | None,
    kept: Collection[str],
    last: bool,
    rng: np.random.Generator,
) -> Chooser:
    """Take the best of the present form and any rivals, and offer it the absent parts.

    Their waves are drawn a second time only if this is the ``last`` chance to do so.
    """

    def choose(search: Search, parts: list[Part], noise: float) -> Choice:
        present = search.tuned(parts, noise, EFFORT)
        if rivals:
            present = min([present, *rivals(search, present, rng)], key=lambda form: form.cost)
        offered = search.offered(present, kinds, rng)
        wide = search.adapted(offered, present.noise, 2 * EFFORT, rounds=int(last))
        narrow = search.pruned(wide, EFFORT // 2, kept)
        return narrow if narrow.cost < present.cost else search.pruned(present, EFFORT // 2, kept)

    return choose


def _pruned(kept: Collection[str]) -> Chooser:
    def choose(search: Search, parts: list[Part], noise: float) -> Choice:
        return search.pruned(search.tuned(parts, noise, EFFORT), EFFORT // 2, kept)

    return choose


def _offers(problem: Problem, estimate: Estimate) -> list[str]:
    """List the kinds of part that could improve on an estimate."""
    kinds = _kinds(problem.equations, estimate.choice)
    if estimate.choice.misfit > EXACT:
        # Where columns are dear, the general part stands for the rarer ones, which it holds.
        dear = "general" in kinds and estimate.dear
        return [kind for kind in kinds if not (dear and kind in ("kinetic", "magnetic"))]
    most = _RESOLVED_BESIDE_DIRECTIONS if estimate.choice.learned else _RESOLVED
    return [x for x in kinds if prior.smooth_in(x, problem.samples.dim).sum() <= most]


def _reconsidered(
    problem: Problem, estimate: Estimate, kept: Collection[str], rng: np.random.Generator
) -> Estimate:
    """Choose the parts again, now that the flow is known.

    The secants of long pairs are the field of a more complicated H, so their form is in doubt.
    """
    samples, few = problem.samples, estimate.regression.count <= _NEARLY_ALL * _FOR_PAIRS[0]
    short = initialisation.are_short(samples, estimate.flow.time)
    rivals = None if short else _rivals if samples.are_pairs and few else _swapped
    kinds, masses = _offers(problem, estimate), problem.equations.MASSES
    last = len(problem.intervals) == len(samples.intervals) or estimate.choice.misfit > EXACT
    linear = [kind for kind in kinds if kind not in masses]
    for offered in [kinds, linear][: 1 + bool(masses)]:
        choose = _widened(offered, rivals, kept, last, rng)
        if (trial := gauss_newton.improved(problem, estimate, choose=choose, bold=True)) is None:
            continue
        if trial.settled and set(trial.choice.kinds) <= set(estimate.choice.kinds):
            return trial
        dear = trial.dear and not masses
        if last and not (trial.settled and (dear or trial.choice.misfit < EXACT)):
            trial = gauss_newton.refined(
                problem, trial, 0 if dear else _STEPS if few else _LATER_STEPS
            )
            trial = gauss_newton.improved(problem, trial, choose=_pruned(kept)) or trial
        same_rows = trial.regression.count == estimate.regression.count
        if trial.cost < estimate.cost or not same_rows:
            return trial
    return estimate


def _lasting(problem: Problem, estimate: Estimate) -> tuple[Noise, float] | None:
    """Return the noise and the cost of samples that lie far apart, if there are enough of them."""
    if problem.samples.are_pairs:
        return None
    path, _ = estimate.linearised(problem)
    tracked = estimate.set_aside.filter(problem.samples, path, estimate.noise)
    return smoother.lasting_noise(tracked, estimate.flow.time)


def _lengthened(problem: Problem, estimate: Estimate) -> tuple[Problem, Estimate]:
    """Make the filter remember for longer, for as long as samples far apart gain from that.

    A fit with a short memory can bend its model to a sensor's faults, and miss what builds up
    slowly: the friction, and how the period depends on the amplitude.
    """
    lasting = _lasting(problem, estimate)
    while lasting is not None:
        longer = problem._replace(most_disturbance=estimate.noise.disturbance / _LONGER)
        trial = gauss_newton.refined(longer, estimate, 2, screen=False)
        found = _lasting(longer, trial)
        if found is None or not found[1] < lasting[1] - _GAIN:
            break
        problem, estimate, lasting = longer, trial, found
    return problem, estimate


def _with_lasting_disturbance(problem: Problem, estimate: Estimate) -> Estimate:
    """Give forecasts the disturbances that the fit was told to overlook."""
    if np.isinf(problem.most_disturbance).all() or not (lasting := _lasting(problem, estimate)):
        return estimate
    disturbance = np.maximum(estimate.noise.disturbance, lasting[0].disturbance)
    return replace(estimate, noise=estimate.noise._replace(disturbance=disturbance))


def _climbed(problem: Problem, estimate: Estimate) -> Estimate:
    """Refine for as long as the evidence rises. Masses move slowly, and by the noise seem still."""
    cost = np.inf
    for _ in range(_RIVAL_STEPS):
        estimate = gauss_newton.improved(problem, estimate, screen=False) or estimate
        if estimate.cost > cost - _CLIMB:
            break
        cost = estimate.cost
    return estimate


def _likeliest(problem: Problem, starts: list[Estimate]) -> Estimate:
    """Refine the first start, and then any rivals on the samples that it has not set aside."""
    # The first model is too rough to say what is wild.
    first = gauss_newton.refined(problem, starts[0], 1, screen=False)
    found = [gauss_newton.refined(problem, first, 1 if first.choice.misfit < EXACT else _STEPS)]
    for rival in starts[1:]:
        problem = problem._replace(equations=rival.regression.equations)
        rival = _climbed(problem, replace(rival, set_aside=found[0].set_aside))
        if rival.regression.count == found[0].regression.count:
            found.append(rival)
    return min(found, key=lambda x: x.cost + initialisation.handicap(x.regression.equations))


def best_estimate(
    samples: Samples,
    starts: list[Estimate],
    kept: Collection[str],
    rng: np.random.Generator,
    progress: Progress,
) -> Estimate:
    """Refine some first estimates. Parts of the ``kept`` kinds stay, whatever the evidence says."""
    usual = _FOR_PAIRS if samples.are_pairs else _FOR_TRAJECTORIES
    budgets = sorted({max(budget, starts[0].regression.count) for budget in usual})
    first, *later = _subsets(samples, budgets, rng)

    def begin(intervals: Array, left: int) -> None:
        progress.stage(f"Fitting {len(intervals)} of {len(samples.intervals)} intervals", left + 2)

    begin(first, len(later) + 1)
    problem = Problem(samples, first, starts[0].regression.equations, report=progress.step)
    estimate = _likeliest(problem, starts)
    problem = problem._replace(equations=estimate.regression.equations)
    progress.stage("Trying other parts", len(later) + 2)
    if problem.equations.MASSES and samples.dim > 2:
        # A change of the masses is a long step, which only a short memory forgives.
        estimate = _reconsidered(problem, estimate, kept, rng)
    problem, estimate = _lengthened(problem, estimate)
    estimate = _reconsidered(problem, estimate, kept, rng)
    for stage, intervals in enumerate(later, start=1):
        begin(intervals, len(later) - stage)
        problem = problem._replace(intervals=intervals)
        exact = estimate.choice.misfit < EXACT
        estimate = gauss_newton.refined(problem, estimate, 1 if exact else _LATER_STEPS)
        if stage < len(budgets) and not exact:
            estimate = _reconsidered(problem, estimate, kept, rng)
    return _with_lasting_disturbance(problem, estimate)

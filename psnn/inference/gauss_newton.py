"""Gauss-Newton on the likelihood of the samples. A step takes an estimate, and returns a better."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from psnn.data.checks import Array, DivergenceError
from psnn.data.drive import Spans
from psnn.data.observations import Samples
from psnn.dynamics.flow import Flow, Path
from psnn.inference import directions, evidence, linearisation, outlier_detection, smoother
from psnn.inference.equations import Equations, Response
from psnn.inference.evidence import Choice, Search
from psnn.inference.frame import rms
from psnn.inference.outlier_detection import SetAside
from psnn.inference.prior import Part
from psnn.inference.regression import Regression
from psnn.inference.smoother import Filter, Noise

#: Each coordinate gets its own noise when there are this many equations, and this many for each
#: coefficient that they determine. Otherwise the residuals say too little about it.
_MANY_EQUATIONS, _SPARE = 100, 3
#: A step may stand if its innovations are at most so many times what it expected, or the last's.
_OVER_EXPECTED, _OVER_LAST = 2.0, 1.3
#: The integrator's error, as a share of the noise; and the bounds of that, as shares of the motion.
_STEP_ERROR, _TOLERANCES = 0.03, (1e-8, 1e-4)
#: The bounds of the integrator's step, in the frame's time.
_STEPS = (1 / 200, 1 / 6)
#: Evaluations of the evidence in one step.
EFFORT = 15
#: An estimate has settled when a step changes the innovations by less than this share; and
#: the same where steps are dear.
_SETTLED, _ROUGHLY = 0.03, 0.1
#: Innovations of less than this share of the motion are not worth another step.
_NEGLIGIBLE = 1e-6
#: The power of the number of rows with which the waves grow, and a growth that counts.
_GROWTH, _GROWN = 0.3, 1.1
#: How often a step is tried, and the factor on its noise each time that it fails.
_TRIES, _DAMPING = 3, 10


class Problem(NamedTuple):
    """Standardised samples, the intervals to fit, and the equations that they should obey."""

    samples: Samples
    intervals: Array
    equations: Equations
    #: A limit makes the filter remember for longer.
    most_disturbance: Array | float = np.inf
    #: Is told of each step, and of the share of the motion that it leaves unexplained.
    report: Callable[[float], None] = lambda misfit: None


@dataclass(frozen=True)
class Estimate:
    """All that the fit believes after some steps."""

    choice: Choice
    flow: Flow
    states: Array
    noise: Noise
    set_aside: SetAside
    #: The regression that the choice solves.
    regression: Regression
    #: How much the step to this estimate changed the innovations, as a share of them.
    #: Once they are negligible, so is any change.
    change: float = np.inf
    #: The latest linearisation, after its intervals and equations.
    _latest: list[tuple[Array, Equations, Path, Response]] = field(default_factory=list, init=False)

    def linearised(self, problem: Problem) -> tuple[Path, Response]:
        """Linearise the flow about the states, unless that has just been done."""
        intervals, equations = problem.intervals, problem.equations
        if not any(a is intervals and b is equations for a, b, _, _ in self._latest):
            spans = problem.samples.spans(intervals)
            found = linearisation.linearised(equations, self.flow, self.states, intervals, spans)
            self._latest[:] = [(intervals, equations, *found)]
        return self._latest[0][2:]

    @property
    def cost(self) -> float:
        """The negative log evidence of the samples. It compares across steps."""
        return self.choice.cost + (self.regression.filter.volume if self.regression.filter else 0)

    @property
    def dear(self) -> bool:
        """Whether a step is so costly that the search should make do with fewer."""
        return self.regression.is_dear(self.choice.parts)

    @property
    def settled(self) -> bool:
        """Whether another step is likely to change little."""
        return self.change < (_ROUGHLY if self.dear else _SETTLED)


#: Finds a prior for a regression, beginning with some parts and a noise.
Chooser = Callable[[Search, list[Part], float], Choice]


def _tuned(search: Search, parts: list[Part], noise: float) -> Choice:
    return search.tuned(parts, noise, EFFORT)


def _retuned(search: Search, parts: list[Part], noise: float) -> Choice:
    return search.adapted(parts, noise, EFFORT, rounds=1)


def with_suitable_step(flow: Flow, points: Array, noise_share: float) -> Flow:
    """Choose the integrator's step, so that its error is well below the noise."""
    spans, trial = Spans(np.full(len(points), flow.time / 4)), flow.time / 4
    coarse, fine = (replace(flow, step=h).ends(points, spans) for h in (trial, trial / 2))
    error = 4 * np.quantile(rms(coarse - fine, 1), 0.95) + np.finfo(float).tiny
    step = trial * (np.clip(_STEP_ERROR * noise_share, *_TOLERANCES) / error) ** 0.25
    return replace(flow, step=float(np.clip(step / flow.time, *_STEPS) * flow.time))


def observed(problem: Problem, estimate: Estimate, screen: bool) -> tuple[Regression, SetAside]:
    """Linearise about an estimate, update its noise and what is set aside, and whiten."""
    samples, equations, set_aside = problem.samples, problem.equations, estimate.set_aside
    path, response = estimate.linearised(problem)

    def filtered(noise: Noise) -> Filter:
        tracked = set_aside.filter(samples, path, noise)
        many = tracked.count > max(_MANY_EQUATIONS, _SPARE * estimate.choice.determined.sum())
        if many or not samples.are_pairs:
            views, most = [set_aside.wild], problem.most_disturbance
            noise, _ = smoother.likeliest_noise(samples, tracked.path, noise, views, most)
        else:
            noise = noise.times(max(1, rms(tracked.innovations(tracked.path.arrivals))))
        return set_aside.filter(samples, path, noise)

    tracked = filtered(estimate.noise)
    if screen:
        set_aside = outlier_detection.screened(samples, path, tracked.noise, set_aside)
        if not set_aside.same_as(estimate.set_aside):
            tracked = filtered(tracked.noise)
    response = response[~set_aside.skipped(samples)[problem.intervals]]
    return linearisation.of_flow(equations, estimate.flow, response, tracked), set_aside


def _stepped(
    problem: Problem, rows: Regression, choice: Choice, expected: float, before: Estimate
) -> Estimate | None:
    """Return the estimate of a choice, unless it fits much worse than the regression expects.

    Data on a single orbit leave the field beside it free, and a step can make that unstable.
    """
    equations, tracked = problem.equations, rows.filter
    assert tracked is not None
    path, flow = tracked.path, equations.flow(choice.parts, choice.coefficients, before.flow.step)
    starts = path.states[path.intervals - 1]
    try:
        if not equations.admits(flow, starts):
            return None
        flow = with_suitable_step(flow, equations.points, choice.misfit)
        arrivals = flow.ends(starts, problem.samples.spans(path.intervals))
    except DivergenceError:
        return None
    old, new = (tracked.innovations(x)[rows.used] for x in (path.arrivals, arrivals))
    if not rms(new) <= max(_OVER_EXPECTED * expected, _OVER_LAST * rms(old)):
        return None
    level = min(choice.noise, expected) / np.sqrt(rows.redundancy)
    change = abs(max(rms(old), level) / max(rms(new), level) - 1)
    return replace(
        before,
        choice=choice,
        flow=flow,
        states=tracked.states(arrivals),
        noise=tracked.noise.times(level),
        regression=rows,
        change=change if rms(new) > _NEGLIGIBLE * rows.signal else 0.0,
    )


def improved(
    problem: Problem,
    estimate: Estimate,
    screen: bool = True,
    choose: Chooser | None = None,
    bold: bool = False,
) -> Estimate | None:
    """Take one step. If none can stand, even with a greater noise to damp it, return None.

    The parts stay, unless there is a way to ``choose`` others.
    A ``bold`` step is never damped, and may make the fit worse: later ones can mend that.
    """
    try:
        rows, set_aside = observed(problem, estimate, screen)
    except (DivergenceError, np.linalg.LinAlgError):
        return None
    growth = max(1, rows.count / estimate.regression.count) ** _GROWTH
    parts = estimate.choice.parts
    # The old waves are not worth trying if they are too few for these rows, or if that is dear.
    if growth > _GROWN or (choose is None and rows.is_dear(parts)):
        parts, choose = evidence.redrawn(estimate.choice, problem.equations.points, growth), _tuned
    parts, choose = directions.aimed(rows, parts), choose or _retuned
    floor = max(evidence.FLOOR, (rows.redundancy > 1) * np.sqrt(rows.redundancy) / rows.signal)
    unchanged = set_aside.same_as(estimate.set_aside)
    expected = np.inf
    for _ in range(1 if bold else _TRIES):
        choice = choose(Search(rows, floor), parts, 1.0)
        expected = np.inf if bold else min(expected, choice.noise)
        if better := _stepped(
            problem, rows, choice, expected, replace(estimate, set_aside=set_aside)
        ):
            problem.report(choice.misfit)
            return better if unchanged else replace(better, change=np.inf)
        floor = min(1.0, max(_DAMPING * choice.noise, 1 / _DAMPING) / rows.signal)
    return None


def refined(problem: Problem, estimate: Estimate, steps: int, screen: bool = True) -> Estimate:
    """Take steps until the estimate settles, or so many at most."""
    for _ in range(steps):
        if (better := improved(problem, estimate, screen)) is None:
            break
        estimate = better
        if estimate.settled:
            break
    return estimate

"""Test a fit by leaving out some of the data and predicting them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from psnn.arrays import Array, rms
from psnn.checks import DivergenceError
from psnn.compiled.ridges import Table
from psnn.lab.fit import averaging, free_motion, prediction
from psnn.lab.fit.evidence import Choice
from psnn.lab.fit.gauss_newton import Estimate, Problem
from psnn.lab.fit.prediction import PERIOD, REACH, History
from psnn.lab.fit.regression import TESTED, Regression, folds_of
from psnn.lab.model.dynamics import Flow
from psnn.lab.model.terms import Term
from psnn.lab.recordings.drive import Spans
from psnn.lab.recordings.samples import Sensor

#: With at most this many values, every fold of the pairs is held out in turn. Otherwise one is.
_FEW = 160
#: The fraction at the end of each trajectory that is held out, and the number of test forecasts.
_TAIL, _TESTS = 1 / 3, 4
#: The most pairs that are scored.
_MOST_PAIRS = 2000
#: The number of posterior draws in a test forecast.
_DRAWS = 24
#: A motion that has decayed is scored as if it had this fraction of the data's standard deviation.
_FAINT = 0.2
#: The bands are widened by the smallest of these factors for which they contain the fraction
#: ``_HELD`` of the held-out measurements.
_WIDENINGS, _HELD = 1.25 ** np.arange(20), 0.75
#: A forecast that passes its test is trusted for this many times as long.
BEYOND_TEST = 3
#: Some standardised initial and final states, and the spans of time between them.
Displacements = tuple[Array, Array, Spans]


class Test(NamedTuple):
    """A forecast of held-out rows, and what was measured there, in standardised readings."""

    rows: slice
    ahead: Array
    readings: Array
    stds: Array
    measured: Array
    #: The standard deviation of each measurement.
    noise: Array
    #: The readings of the smoothed states, which have seen these rows.
    smoothed: Array
    #: The size of a standardised reading.
    scale: Array


def error_of(forecast: Array, readings: Array) -> float:
    """Return the error of a standardised forecast, over the standard deviation of the readings."""
    measured = np.ma.masked_invalid(readings)
    if not (len(forecast) and np.isfinite(forecast).all()):
        return np.inf
    errors = np.sum(((forecast.clip(-1e9, 1e9) - measured) ** 2).mean(0))
    return float(np.sqrt(errors / max(measured.var(0).sum(), np.finfo(float).eps)))


def _score(tests: list[Test]) -> float:
    return error_of(np.vstack([x.readings for x in tests]), np.vstack([x.measured for x in tests]))


class Score(NamedTuple):
    """The score of some test forecasts, with the number and the correlation of their errors."""

    value: float
    size: int
    #: The correlation between successive errors, which is near 0 if they are only the noise.
    correlation: float
    #: The error over short spans of the same rows, which remains informative in a chaotic motion.
    held_out_error: float = np.inf

    @classmethod
    def of(cls, value: float, errors: Array, held_out_error: float) -> "Score":
        """Describe errors of shape (T, d), of which those that are not finite are ignored."""
        known = np.where(np.isfinite(errors), errors, 0).clip(-1e9, 1e9)
        correlation = np.sum(known[1:] * known[:-1]) / (np.sum(known**2) or 1)
        return cls(value, int(np.count_nonzero(known)), float(correlation), held_out_error)


#: The log of the prior odds in favour of the simpler of two models, and log odds beyond which the
#: loser would not get a single posterior draw.
_SIMPLER, DECISIVE = 1.0, 5.0
#: The greatest correlation of errors that is assumed, and the one below which they count as white.
_MOST_CORRELATED, _WHITE = 0.9, 0.3


def log_odds(evidence: float, richer: Score, simpler: Score) -> float:
    """Return the log odds in favour of the richer of two models, given its gain in log evidence.

    The evidence assumes that one of the models is right, but a faulty sensor lends evidence to any
    term that can imitate it. Evidence against the richer model therefore counts, whereas that model
    must earn its place in the test, whose correlated errors amount to fewer independent
    observations. If the result contradicts the evidence, neither model is certain.

    The evidence decides alone only if the forecasts tie and it is credible. They tie if their mean
    squares differ by less than the white part of the errors, as chance alone may cause. The
    evidence is credible if it favours the simpler model, if it is strong and the errors are white,
    or if it exceeds the number of errors, which no slight fault could cause.

    If both forecasts fail, as in a chaotic motion, the richer model needs the evidence, and it must
    also predict better over short spans.
    """
    best, worst = sorted([richer, simpler])
    correlation = np.clip(best.correlation, 0, _MOST_CORRELATED)
    independent = best.size * (1 - correlation) / (1 + correlation)

    def by_test(of_richer: float, of_simpler: float) -> float:
        return float(independent * np.log(np.clip(of_simpler / of_richer, 1e-9, 1e9)) - _SIMPLER)

    if not 0 < best.value < prediction.FAILED:
        errors = richer.held_out_error, simpler.held_out_error
        return min(evidence, by_test(*errors)) if errors[0] > errors[1] else evidence
    convincing = min(best.size, 2 * DECISIVE) if correlation < _WHITE else best.size
    is_tie = worst.value < best.value * np.sqrt(2 - correlation)
    if is_tie and (evidence <= 0 or evidence >= convincing):
        return evidence
    odds = by_test(richer.value, simpler.value) + min(evidence, 0)
    return odds if odds * evidence >= 0 else float(np.clip(odds, -_SIMPLER, _SIMPLER))


class Validation(NamedTuple):
    """The results of the test. Pairs allow no test forecasts, and therefore have no horizon."""

    held_out_error: float
    kept: Displacements
    held: Displacements
    tests: list[Test]
    widening: float = 1.0
    #: The earliest time at which a test forecast failed or is expected to. It may be infinite.
    failure: float = np.inf
    horizon: float | None = None
    #: False if there were too few data to leave any out, so that the error is a training error.
    is_held_out: bool = True

    @property
    def score(self) -> float:
        """The error of the test forecasts, over their standard deviation.

        Pairs allow no such forecasts, so their score is the held-out error.
        """
        return _score(self.tests) if self.tests else self.held_out_error


def _runs(intervals: Array) -> list[slice]:
    """Return the rows of each unbroken run of intervals."""
    runs = np.split(intervals, 1 + np.flatnonzero(np.diff(intervals) > 1))
    return [slice(int(run[0]) - 1, int(run[-1]) + 1) for run in runs]


def _used(problem: Problem, estimate: Estimate) -> Array:
    kalman = estimate.regression.filter
    return problem.intervals if kalman is None else kalman.path.intervals


def _measured(problem: Problem, estimate: Estimate) -> Array:
    return np.where(estimate.set_aside.outliers, np.nan, problem.samples.values)


def _integrated_bias(problem: Problem, estimate: Estimate) -> Array:
    """Return the steady growth that an accelerometer's bias adds to each value, or else zeros."""
    samples, errors = problem.samples, _measured(problem, estimate) - estimate.states
    growth = np.zeros_like(errors)
    for rows in samples.stretches(3) if samples.sensor is Sensor.ACCELERATIONS else ():
        t = samples.clock(rows)
        for i in range(samples.dim // 2):
            if (known := ~np.isnan(errors[rows, i])).sum() > 2:
                growth[rows, i] = (
                    t * np.polyfit(t[known] / t[-1], errors[rows, i][known], 1)[0] / t[-1]
                )
    return growth


def _displacements(problem: Problem, estimate: Estimate, intervals: Array) -> Displacements:
    """Pair each sample with the one about a sixth of a period later, or the last of its run."""
    samples, measured = problem.samples, _measured(problem, estimate)
    stride = max(1, round(estimate.flow.time / np.median(samples.dt[intervals])))
    last = intervals[np.append(np.diff(intervals) > 1, True)]
    starts = intervals[:: 1 + len(intervals) // _MOST_PAIRS] - 1
    ends = np.minimum(starts + stride, last[np.searchsorted(last, starts + 1)])
    clock = np.cumsum(samples.dt)
    dt = np.where(ends == starts + 1, samples.dt[ends], clock[ends] - clock[starts])
    spans = Spans(
        dt, samples.drive.over(*samples.drive_t[[starts, ends]]) if samples.drive else None
    )
    if samples.sensor.is_inertial:  # The slow error of the values cancels in their difference.
        first, measured = estimate.states[starts], measured - _integrated_bias(problem, estimate)
        return first, first + measured[ends] - measured[starts], spans
    return np.where(np.isnan(measured), estimate.states, measured)[starts], measured[ends], spans


def _rows_without(estimate: Estimate, held: Array) -> Regression:
    """Return the last regression without the marked intervals, unless that would leave nothing."""
    rows = estimate.regression
    return rows if rows.filter is None or held.all() else rows.without(held)


def _solved(problem: Problem, estimate: Estimate, rows: Regression) -> tuple[Choice, Flow]:
    """Solve the last step again, with the same prior, on other rows."""
    choice = estimate.choice
    if rows is not estimate.regression:
        choice = choice.on(rows.summary(choice.terms))
    return choice, problem.equations.flow(choice.terms, choice.coefficients, estimate.flow.step)


def _error(flows: list[Flow], displacements: list[Displacements]) -> float:
    """Return the root-mean-square error of the final states, relative to the displacements."""
    try:
        residuals = np.vstack(
            [flow.ends(z0, dt) - z1 for flow, (z0, z1, dt) in zip(flows, displacements)]
        )
    except DivergenceError:
        return np.inf
    changes, known = np.vstack([z1 - z0 for z0, z1, _ in displacements]), ~np.isnan(residuals)
    return float(rms(residuals[known]) / (rms(changes[known]) or 1.0))


def _of_pairs(problem: Problem, estimate: Estimate) -> Validation:
    intervals = _used(problem, estimate)
    count = len(intervals)
    fold = folds_of(count)
    turns = np.unique(fold) if count * problem.samples.dim <= _FEW else [TESTED]
    flows = [_solved(problem, estimate, _rows_without(estimate, fold == k))[1] for k in turns]
    held = [_displacements(problem, estimate, intervals[fold == k]) for k in turns]
    kept = _displacements(problem, estimate, intervals[(fold != turns[0]) | (count == 1)])
    return Validation(_error(flows, held), kept, held[0], [], is_held_out=count > 1)


def _history(problem: Problem, estimate: Estimate, rows: slice) -> History:
    return History(problem.samples, estimate.states, estimate.noise, estimate.set_aside).recent(
        rows
    )


def _test(
    problem: Problem,
    estimate: Estimate,
    flow: Flow,
    plausible: list[Table],
    past: slice,
    future: slice,
) -> Test:
    """Forecast the ``future`` rows from the ``past`` ones. A band needs ``plausible`` models."""
    samples, history = problem.samples[future], _history(problem, estimate, past)
    ahead, smoothed = np.cumsum(problem.samples.dt[future]), estimate.states[future]
    emission, clock = history.emission(estimate.flow), history.clock(ahead)
    readings, stds = np.full((2, len(ahead), samples.dim // 2), np.inf)
    with suppress(DivergenceError):
        history = prediction.estimate_states(flow, history)
        states = prediction.simulate_ahead(flow, history, np.append(0, ahead))[1:]
        if len(states):
            readings[: len(states)] = history.emission(flow).readings(states, clock[: len(states)])
        if plausible:
            stds = prediction.predict(flow, plausible, history, ahead[-1]).stds_at(ahead)
    outliers = samples.sensor.half(estimate.set_aside.outliers[future])
    return Test(
        future,
        ahead,
        readings,
        stds,
        measured=np.where(outliers, np.nan, emission.measured(samples)),
        noise=emission.stds(smoothed, clock, samples.counts.clip(1)),
        smoothed=emission.readings(smoothed, clock),
        scale=emission.scale,
    )


def _widening(tests: list[Test]) -> float:
    """Return the factor on the standard deviations that the test forecasts call for."""
    each = ((abs(test.readings - test.measured), test.stds, test.noise) for test in tests)
    residuals, stds, noise = map(np.vstack, zip(*each))
    for factor in _WIDENINGS:
        inside = residuals <= REACH * np.hypot(noise, factor * stds)
        if inside[~np.isnan(residuals)].mean() >= _HELD:
            break
    return float(factor)


def _failure(test: Test, estimate: Estimate) -> float:
    errors = np.nan_to_num(test.readings - test.measured, posinf=1e3, neginf=1e3).clip(-1e3, 1e3)
    period = PERIOD * estimate.flow.time
    return prediction.failure_time(test.ahead, test.smoothed, errors, period, _FAINT)


def _until_rest(problem: Problem, estimate: Estimate, run: slice) -> slice:
    """Cut off the rows in which a free motion has died away, since they would test nothing."""
    if problem.samples.drive:
        return run
    period = PERIOD * estimate.flow.time / problem.samples.dt[run][1:].mean()
    half = problem.samples.sensor.half
    motion, noise = half(estimate.states[run]), half(estimate.noise.of_sensor(estimate.flow.time))
    return slice(run.start, run.start + free_motion.moving_rows(motion, noise, period))


class _Split(NamedTuple):
    """The runs of rows in order of length, their held-out tails, and two masks of the intervals."""

    runs: list[slice]
    tails: list[slice]
    held: Array
    #: The held-out intervals, and any that follow after the motion has died away.
    unseen: Array

    @classmethod
    def of(cls, problem: Problem, estimate: Estimate) -> "_Split":
        intervals, dt = _used(problem, estimate), problem.samples.dt
        whole = _runs(intervals)
        runs = [_until_rest(problem, estimate, run) for run in whole]
        quiet = [slice(run.stop, all_of_it.stop) for run, all_of_it in zip(runs, whole)]
        runs.sort(key=lambda run: -dt[run.start + 1 : run.stop].sum())
        tails = [slice(x.stop - max(1, int(_TAIL * (x.stop - x.start))), x.stop) for x in runs]
        held = np.isin(intervals, np.r_[tuple(tails)])
        return cls(runs, tails, held, held | np.isin(intervals, np.r_[tuple(quiet)]))

    @property
    def tested(self) -> list[tuple[slice, slice]]:
        """The past and the future rows of each test forecast."""
        return [
            (slice(run.start, tail.start), tail)
            for run, tail in zip(self.runs[:_TESTS], self.tails)
            if 2 * (tail.stop - tail.start) >= self.tails[0].stop - self.tails[0].start
        ]


def scores(problem: Problem, estimates: Sequence[Estimate]) -> Iterator[Score]:
    """Score the test forecasts of some estimates on the same rows, without the cost of bands."""
    split = _Split.of(problem, estimates[0])
    left_out = _displacements(problem, estimates[0], _used(problem, estimates[0])[split.held])
    for estimate in estimates:
        flow = _solved(problem, estimate, _rows_without(estimate, split.unseen))[1]
        tests = [_test(problem, estimate, flow, [], *rows) for rows in split.tested]
        errors = np.vstack([x.readings - x.measured for x in tests])
        yield Score.of(_score(tests), errors, _error([flow], [left_out]))


def _of_trajectories(
    problem: Problem, estimate: Estimate, added: list[Term], draws: Array, rng: np.random.Generator
) -> Validation:
    intervals, split = _used(problem, estimate), _Split.of(problem, estimate)
    (runs, tails, held, unseen), terms = split, estimate.choice.terms + added
    rows = _rows_without(estimate, unseen)
    rows.summary(terms)  # The summary of the chosen terms is then taken from this one.
    choice, flow = _solved(problem, estimate, rows)
    tables, plausible = (
        problem.equations.expansion(terms, x).tables()
        for x in (averaging.averaged_draws(rows, choice, added, _DRAWS, rng), draws[:_DRAWS])
    )
    tests = [_test(problem, estimate, flow, tables, *rows) for rows in split.tested]
    widening, longest = _widening(tests), BEYOND_TEST * tests[0].ahead[-1]
    failure = min(_failure(test, estimate) for test in tests)
    try:
        # A drive is unknown after the end, so a driven forecast starts near the beginning.
        early = slice(runs[0].start, runs[0].start + 2 + (tails[0].stop - tails[0].start) // 4)
        history = _history(problem, estimate, early if problem.samples.drive else runs[0])
        view = prediction.predict(
            estimate.flow, plausible, history, max(longest, 2 * PERIOD * flow.time)
        )
        expected = prediction.expected_failure(view, widening, flow.time, _FAINT)
    except DivergenceError:
        expected = 0.0
    kept, left_out = (
        _displacements(problem, estimate, intervals[x | held.all()]) for x in (~held, held)
    )
    failure = min(failure, expected)
    error = _error([flow], [left_out])
    return Validation(error, kept, left_out, tests, widening, failure, min(failure, longest))


def validate(
    problem: Problem, estimate: Estimate, added: list[Term], draws: Array, rng: np.random.Generator
) -> Validation:
    """Hold out some pairs, or the end of each trajectory.

    The ``draws`` are from the posterior of the estimate's terms and of the ``added`` ones.
    """
    if problem.samples.are_pairs:
        return _of_pairs(problem, estimate)
    return _of_trajectories(problem, estimate, added, draws, rng)

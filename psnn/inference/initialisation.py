"""The first estimate: the form that best explains the sketch's rates of change."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psnn.compiled.threads import THREADS_PAY, side_by_side
from psnn.data.checks import Array, DivergenceError
from psnn.data.observations import Samples
from psnn.data.spline_fit import Sketch
from psnn.dynamics.flow import Flow
from psnn.inference import directions, linearisation, prior
from psnn.inference.equations import Equations
from psnn.inference.evidence import FLOOR, Choice, Search
from psnn.inference.frame import rms
from psnn.inference.gauss_newton import Estimate, with_suitable_step
from psnn.inference.linearisation import Slopes
from psnn.inference.outlier_detection import SetAside
from psnn.inference.prior import FRICTION, Part
from psnn.inference.progress import Progress
from psnn.inference.regression import Regression
from psnn.inference.smoother import Noise

#: The equations that rank the forms. With half as many, each form gets a second draw of its waves,
#: since the evidence then has more peaks and is cheap.
_RANKING = {True: 160, False: 320}
#: Evaluations of the evidence for each form.
_EFFORT = 25
#: The gain in log evidence at which the tuning of a mere sketch ends, unless it has masses.
_ROUGHLY = 0.25
#: The most turns in finding a mass, and the change in the noise that ends them.
_TURNS, _SETTLED = 4, 0.05
#: The factors on the anchor with which a turn is tried.
_CAUTIONS = (1, 6, 36)
#: The first guesses of the noise and of the lesser parts, as shares of the motion.
NOISE, _SIZES = 0.01, {FRICTION: 0.03, prior.HOLD: 0.1, prior.QUARTIC: 0.1}
#: The least noise that a sketch's rates are believed to have, unless they are short secants.
_SKETCHY = 0.003
#: A pair is short if the state moves by less than this across it.
_SHORT = 0.05
#: The first step of the integrator, in the frame's time.
_STEP = 1 / 12
#: The log evidence that equal masses are granted, for being the simplest.
_EQUAL = 10
#: A form that loses is still followed up if it leaves less than this share of the winner's noise.
_CLOSER = 0.95
#: So many of the forms, the first, are much commoner than the others.
_COMMONEST = 2
#: A bound on the error of a secant, over the square of its length.
_SECANT = 0.2
#: A smooth part in so many variables may fit exactly, and still be much worse than directions.
_MANY = 3
#: Directions are sought on this many equations for each coordinate, and on at least so many.
_PURSUED = (200, 800)
#: So many equations tell how well a form predicts.
_UNSEEN = 100
#: Directions need no rival if they leave less than this share of the noise that the best one does.
_DECISIVE = 0.3


def are_short(samples: Samples, time: float) -> bool:
    """Say whether these are pairs whose secants are the field itself, to a good approximation."""
    return samples.are_pairs and np.quantile(samples.dt[samples.intervals], 0.9) < _SHORT * time


def forms(equations: Equations, rng: np.random.Generator, looks: int = 1) -> list[list[Part]]:
    """Draw the parts of each form that the equations allow, with any friction and drive."""
    allowed = (tuple(k for k in form if k in equations.kinds) for form in equations.FORMS)
    forces = [kind for kind in equations.kinds if kind in prior.FORCES]
    return [
        [equations.fresh(kind, _SIZES.get(kind, 1.0), rng) for kind in (*form, *forces)]
        for form in [*filter(None, dict.fromkeys(allowed))] * looks
    ]


class Fit(NamedTuple):
    """A form, solved on the sketch's rates."""

    choice: Choice
    flow: Flow
    rows: Regression


def handicap(equations: Equations) -> float:
    """Return what is added to a cost when it is compared with that of other equations."""
    return -_EQUAL * equations.equal_masses


def _turn(
    equations: Equations, slopes: Slopes, before: Fit | list[Part], floor: float, own_rates: bool
) -> Fit | None:
    """Solve for some parts, or again about the mass of a fit, in shorter steps until one stands."""
    if isinstance(before, Fit):
        parts, noise, about = before.choice.parts, before.choice.noise, before.flow
    else:
        parts, noise, about = before, NOISE * rms(slopes.rates * slopes.weights[:, None]), None
    for caution in _CAUTIONS:
        rows = linearisation.of_slopes(equations, slopes, about, own_rates, caution * noise)
        search = (
            Search(rows, floor)
            if floor == FLOOR or equations.MASSES
            else Search(rows, floor, _ROUGHLY)
        )
        if about is None:
            choice = search.adapted(parts, noise, _EFFORT)
        else:
            choice = search.tuned(parts, noise, _EFFORT // 2)
        with suppress(DivergenceError):  # A mass that is singular at one of the states.
            flow = equations.flow(choice.parts, choice.coefficients, _STEP * equations.frame.time)
            if equations.admits(flow, slopes.states):
                return Fit(choice, flow, rows)
    return None


def _fitted(equations: Equations, slopes: Slopes, parts: list[Part], floor: float) -> Fit | None:
    """Fit one form. A Lagrangian's mass is not known at first, so it is found by turns.

    Observed accelerations make the equations linear, but their noise favours light masses. So the
    last turn, whose evidence counts, uses the model's own.
    """
    fit = _turn(equations, slopes, parts, floor, own_rates=False)
    if fit is None or not set(equations.MASSES) & {part.kind for part in parts}:
        return fit
    for _ in range(_TURNS):
        before, fit = fit, _turn(equations, slopes, fit, floor, own_rates=False) or fit
        if fit.choice.noise > (1 - _SETTLED) * before.choice.noise:
            fit = min(before, fit, key=lambda x: x.choice.noise)
            break
    return _turn(equations, slopes, fit, floor, own_rates=True)


def _first_noise(sketch: Sketch, equations: Equations, choice: Choice) -> Noise:
    samples, share = sketch.samples, choice.misfit
    d = samples.dim // 2
    if samples.are_pairs:
        return Noise(np.full(2 * d, choice.noise), np.zeros(d))
    scatter = np.nan_to_num(
        (samples.values - sketch.states) * np.sqrt(samples.counts) * ~sketch.wild
    )
    disturbance = np.full(d, share / np.sqrt(equations.frame.time))
    return Noise(np.maximum(rms(scatter, 0), _SKETCHY * share), disturbance)


def _estimate(sketch: Sketch, fit: Fit) -> Estimate:
    (choice, flow, rows), lone = fit, sketch.samples.lengths == 2
    flow = with_suitable_step(flow, rows.equations.points, choice.misfit)
    set_aside = SetAside(sketch.wild & ~lone[:, None], sketch.wild.any(1) & lone)
    noise = _first_noise(sketch, rows.equations, choice)
    return Estimate(choice, flow, sketch.states, noise, set_aside, rows)


def _cost(fit: Fit) -> float:
    return fit.choice.cost + handicap(fit.rows.equations)


def _exactness(samples: Samples, time: float) -> float:
    """Return the misfit that exact data leave. A secant is the field only to the second order."""
    if not are_short(samples, time):
        return 0.0
    return max(2 * FLOOR, _SECANT * (np.median(samples.dt[samples.intervals]) / time) ** 2)


def _slopes(sketch: Sketch, order: Array, count: int, time: float) -> Slopes:
    """Take the first intervals in the order, for about so many equations."""
    samples = sketch.samples
    order = order[: max(1, count // (samples.dim // 2 if samples.velocities else samples.dim))]
    weights = samples.dt[order] if samples.are_pairs else np.full(len(order), time)
    drive = samples.spans(order).drive
    means = None if drive is None else drive[:, 0]
    return Slopes(sketch.middles[order], sketch.rates[order], weights, means)


def _usual(
    equations: Equations, slopes: Slopes, short: bool, rng: np.random.Generator
) -> Iterator[Fit]:
    """Fit the usual forms as they are asked for, the simplest first."""
    count, jobs = len(slopes.states) * int(equations.axes.sum()), []
    for parts in forms(equations, rng, 2 if 2 * count <= _RANKING[True] else 1):
        # A rough sketch would favour a rigid polynomial, which the later steps could not bend.
        if not short and any(part.kind == prior.QUARTIC for part in parts):
            continue
        if (
            equations.MASSES
            and slopes.states.shape[1] > 2
            and "masses" not in (x.kind for x in parts)
        ):
            jobs.append((replace(equations, equal_masses=True), parts))
        jobs.append((equations, parts))

    def fitted(job: tuple[Equations, list[Part]]) -> Fit | None:
        return _fitted(job[0], slopes, job[1], FLOOR if short else _SKETCHY)

    work = _EFFORT * 3 * count**3
    # Among short pairs one form may be conclusive, so the commonest are tried alone.
    alone = _COMMONEST if work > THREADS_PAY else len(jobs)
    turns = [
        *([job] for job in jobs[:alone]),
        *(jobs[i : i + 2] for i in range(alone, len(jobs), 2)),
    ]
    for some in turns if short else [jobs]:
        yield from filter(None, side_by_side(fitted, some, work))


def _learned(
    usual: Fit, slopes: Slopes, floor: float, rng: np.random.Generator
) -> tuple[Fit, bool] | None:
    """Return a form with learned directions if it beats the usual one, and whether by far."""
    equations, choice = usual.rows.equations, usual.choice
    rows = linearisation.of_slopes(equations, slopes, usual.flow, False, choice.noise)
    # Directions should do as well as the usual form does on equations that it has not seen.
    unseen = rows.table(choice.parts)[usual.rows.count :] @ np.append(choice.coefficients, -1)
    parts = directions.form(
        rows, choice.parts, rng, rms(unseen) if len(unseen) > _UNSEEN else np.inf
    )
    if parts is None or (learned := _fitted(equations, slopes, parts, floor)) is None:
        return None
    if rows.count > usual.rows.count:
        usual = _turn(equations, slopes, usual, floor, own_rates=True) or usual
    by_far = learned.choice.noise < _DECISIVE * usual.choice.noise
    return (
        (learned, by_far)
        if usual.rows.count < rows.count or _cost(learned) < _cost(usual)
        else None
    )


def first_estimates(
    sketch: Sketch, equations: Equations, order: Array, rng: np.random.Generator, progress: Progress
) -> list[Estimate]:
    """Fit the rates in a standardised sketch, taking its intervals in this ``order``.

    Returns the likeliest form, and perhaps rivals. A sketch is too rough to settle the masses or
    the use of directions, and later steps seldom get from one such choice to another.
    """
    samples, time = sketch.samples, equations.frame.time
    short = are_short(samples, time)
    few = _slopes(sketch, order, _RANKING[samples.are_pairs], time)
    fits, conclusive = [], False
    for fit in _usual(equations, few, short, rng):
        fits.append(fit)
        progress.step(min(x.choice.misfit for x in fits))
        if conclusive := fit.choice.is_conclusive(fit.rows.count, _exactness(samples, time)):
            break
    best, closest = min(fits, key=_cost), min(fits, key=lambda fit: fit.choice.noise)
    in_doubt = equations.MASSES and closest.choice.noise < _CLOSER * best.choice.noise
    chosen = [best, closest] if in_doubt else [best]
    if (not conclusive or samples.dim >= 2 * _MANY) and directions.allowed(best.rows):
        more = _slopes(sketch, order, max(_PURSUED[0] * samples.dim, _PURSUED[1]), time)
        if found := _learned(best, more, FLOOR if short else _SKETCHY, rng):
            learned, by_far = found
            chosen = [learned] if by_far or samples.are_pairs else [*chosen, learned]
    return [_estimate(sketch, fit) for fit in chosen]

"""The steps of the recipe "auto", in order.

1. ``sketch``: smooth the samples with no model, to find their scales, rates and wild values.
2. ``start``: choose the form of the energy whose field best explains those rates. It may be a
   usual one, or have learned ``directions``.
3. ``search``: fit what was measured, by steps of Gauss-Newton (``refine``). Each step linearises
   the flow (``linearisation``), and tunes the ``prior`` by the ``evidence``.
4. ``validation`` and ``diagnosis``: predict what was held out, and say what is wrong.
5. ``thinning``: drop the waves that the data's accuracy does not need.
"""

from collections.abc import Collection, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psnn.compiled.threads import one_blas_thread
from psnn.data import smoothing
from psnn.data.checks import Array
from psnn.data.observations import Samples
from psnn.data.spline_fit import Sketch, periods_of, sketch_of, thinned
from psnn.dynamics.expansion import Expansion
from psnn.dynamics.region import Region
from psnn.inference import diagnosis, initialisation, outlier_detection, pruning, selection
from psnn.inference.equations import Equations, Hamiltonian
from psnn.inference.forecasting import REACH, SPACING
from psnn.inference.frame import Frame
from psnn.inference.gauss_newton import Estimate, Problem
from psnn.inference.lagrangian import Lagrangian
from psnn.inference.prior import DRIVE, FRICTION, HOLD, LEARNED, QUARTIC, QUARTIC_POSITIONS
from psnn.inference.progress import Progress
from psnn.inference.trust import HeldOutForecast, Trust
from psnn.inference.validation import Validation, validated

LARGEST_DIM = 24
#: The models that are drawn from the posterior, and the states that stand for the data's region.
_DRAWS, _POINTS = 64, 200


class Fit(NamedTuple):
    """The posterior mean, the longest step that suits it, and what else the fit found out."""

    expansion: Expansion
    step: float
    trust: Trust


def _check(samples: Samples) -> None:
    if samples.dim > LARGEST_DIM:
        raise ValueError(
            f"The states have {samples.dim} coordinates, and the limit is {LARGEST_DIM}. "
            "Check that each row, not each column, is one state."
        )
    if not len(samples.intervals):
        raise ValueError("No trajectory has two samples, so there is no motion to learn from.")
    if samples.drive and not np.ptp(samples.drive.values, axis=0).all():
        raise ValueError("An input of the drive never changes, so its effect cannot be learned.")
    if np.isnan(samples.values).all(0).any() and samples.lengths.max() < smoothing.FEWEST:
        raise ValueError(f"Positions alone need at least {smoothing.FEWEST} samples without a gap.")


def _equations(
    sketch: Sketch, frame: Frame, points: Array, damping: bool | None, kinds: Collection[str] | None
) -> Equations:
    family = Lagrangian if sketch.samples.velocities else Hamiltonian
    d = sketch.samples.dim // 2
    senseless = [
        *Lagrangian.PLURAL * (d == 1 and family is Lagrangian),
        *[QUARTIC] * int(d > QUARTIC_POSITIONS or frame.periods.any()),
    ]
    allowed = [kind for kind in kinds or (*family.KINDS, LEARNED) if kind not in senseless]
    allowed += [FRICTION] * (damping is not False) + [DRIVE, HOLD] * bool(sketch.samples.drive)
    return family(frame, frame.in_turn(points), tuple(allowed))


def _test_forecast(problem: Problem, validation: Validation) -> HeldOutForecast | None:
    """Put the longest test into the data's units."""
    if not validation.tests:
        return None
    test, frame, d = validation.tests[0], problem.equations.frame, problem.samples.dim // 2
    t = problem.samples.t[test.rows]
    measured, q = ((z * frame.scale + frame.centre)[:, d:] for z in (test.measured, test.states))
    reach = (REACH * np.hypot(test.noise, test.deviations) * frame.scale)[:, d:]
    return HeldOutForecast(test.ahead if np.isnan(t).any() else t, measured, q, reach)


def _with_unit_of_mass(equations: Equations, estimate: Estimate, coefficients: Array) -> Equations:
    """Fix the factor on a Lagrangian, which the motion does not determine. See ``Model.mass``."""
    if not isinstance(equations, Lagrangian):
        return equations
    parts = estimate.choice.parts
    gains = equations.gains(parts, coefficients)
    if gains is not None and diagnosis.drive_acts(estimate):
        return replace(equations, factor=1 / float(abs(gains[0]).max()))
    flow = equations.flow(parts, coefficients, estimate.flow.step)
    return replace(equations, factor=1 / equations.central_mass(flow))


def _trust(
    problem: Problem,
    estimate: Estimate,
    draws: Array,
    validation: Validation,
    rng: np.random.Generator,
) -> Trust:
    equations, choice, frame = problem.equations, estimate.choice, problem.equations.frame
    used = problem.intervals[~estimate.set_aside.broken[problem.intervals]]
    states = frame.in_turn(estimate.states[np.union1d(used - 1, used)]) * frame.scale + frame.centre
    return Trust(
        held_out_error=validation.held_out_error,
        noise=estimate.noise.measurement * frame.scale * problem.samples.counts.any(0),
        region=Region.around(states, frame.scale, rng),
        draws=equations.amplitudes(choice.parts, draws),
        waves=np.column_stack(equations.waves(choice.parts)),
        friction_draws=equations.strengths(choice.parts, draws),
        drive_draws=equations.gains(choice.parts, draws),
        time=frame.time if problem.samples.drive else None,
        disturbance=estimate.noise.disturbance * np.split(frame.scale, 2)[0],
        widening=validation.widening,
        horizon=validation.horizon,
        test=_test_forecast(problem, validation),
    )


def fit(
    samples: Samples,
    names: Sequence[str],
    rng: np.random.Generator,
    damping: bool | None,
    progress: bool,
    kinds: Collection[str] | None = None,
) -> Fit:
    """Fit with no settings, and with parts of the given ``kinds`` only.

    If ``damping`` is None, the evidence decides on friction. Nothing here warns: what the user
    should know is left in the result's ``trust``.
    """
    _check(samples)
    # A threaded QR waits at every column, which on a busy machine makes it many times slower.
    with closing(Progress(progress, "Smoothing", 5)) as bar, one_blas_thread:
        periods = periods_of(samples)
        whole = sketch_of(samples, periods)
        frame = Frame.of(whole, periods)
        sketch, averaged = thinned(whole, SPACING * frame.time)
        sketch = sketch.standardised(frame.centre, frame.scale)
        order = rng.permutation(sketch.sound)
        equations = _equations(sketch, frame, sketch.middles[order[:_POINTS]], damping, kinds)

        bar.stage("Choosing the form of the energy", 4)
        starts = initialisation.first_estimates(sketch, equations, order, rng, bar)
        kept = ["springs", DRIVE, FRICTION] if damping else ["springs", DRIVE]
        estimate = selection.best_estimate(sketch.samples, starts, kept, rng, bar)
        problem = Problem(sketch.samples, sketch.samples.intervals, estimate.regression.equations)

        bar.stage("Testing the model", 1)
        draws = estimate.choice.draws(_DRAWS, rng)
        validation = validated(problem, estimate, draws, rng)
        bar.stage("Dropping needless ridges", 0)
        parts = estimate.choice.parts
        coefficients = pruning.thinned(estimate.choice, estimate.regression.summary(parts))
        scaled = _with_unit_of_mass(problem.equations, estimate, coefficients)
        trust = _trust(problem._replace(equations=scaled), estimate, draws, validation, rng)
        set_aside = outlier_detection.wild_places(samples, whole.wild & averaged[:, None], names)
        trust = replace(
            trust,
            set_aside=(*set_aside, *estimate.set_aside.places(problem.samples, names)),
            problems=tuple(diagnosis.problems(problem, estimate, validation, rng)),
            notes=tuple(diagnosis.notes(problem, estimate)),
        )
        bar.stage(f"Fitted; held-out error {validation.held_out_error:.2g}", -1)
    return Fit(scaled.expansion(parts, coefficients), estimate.flow.step, trust)

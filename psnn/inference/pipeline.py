"""The steps of the default fit, in order. The package's ``__init__`` states the model.

1. ``data.spline_fit`` smooths the samples without a model, to find their scales, their rates of
   change and their gross outliers.
2. ``initialisation`` chooses the model structure whose vector field best explains those rates.
3. ``search`` fits the measurements themselves by steps of ``gauss_newton``, and reconsiders the
   terms.
4. ``validation`` predicts held-out data, and ``diagnosis`` explains any failure.
5. ``pruning`` drops the features that the accuracy of the data does not require.
"""

from collections.abc import Collection, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from psnn.arrays import Array
from psnn.compiled.threads import one_blas_thread
from psnn.data import smoothing
from psnn.data.frame import Frame
from psnn.data.observations import Samples
from psnn.data.spline_fit import SplineFit, fit_splines, periods_of, thinned
from psnn.dynamics.region import Region
from psnn.inference import diagnosis, initialisation, outlier_detection, pruning, search
from psnn.inference.equations import Equations, Hamiltonian
from psnn.inference.fitted import Fitted
from psnn.inference.forecasting import REACH, SPACING
from psnn.inference.gauss_newton import Estimate, Problem
from psnn.inference.lagrangian import Lagrangian
from psnn.inference.progress import Progress
from psnn.inference.trust import HeldOutForecast, Trust
from psnn.inference.validation import Validation, validate
from psnn.terms.catalogue import FORCE_LAWS, Catalogue
from psnn.terms.drive import DRIVE, HOLD
from psnn.terms.friction import FRICTION
from psnn.terms.polynomials import QUARTIC, QUARTIC_POSITIONS
from psnn.terms.random_features import LEARNED

LARGEST_DIM = 24
#: The number of posterior draws, and the number of states that represent the data.
_DRAWS, _POINTS = 64, 200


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
    spline_fit: SplineFit,
    frame: Frame,
    points: Array,
    damping: bool | None,
    kinds: Collection[str] | None,
) -> Equations:
    family = Lagrangian if spline_fit.samples.velocities else Hamiltonian
    d = spline_fit.samples.dim // 2
    senseless = [
        *Lagrangian.PLURAL * (d == 1 and family is Lagrangian),
        *[QUARTIC] * int(d > QUARTIC_POSITIONS or frame.periods.any()),
    ]
    allowed = [kind for kind in kinds or (*family.KINDS, LEARNED) if kind not in senseless]
    allowed += [*FORCE_LAWS] * (damping is not False) + [DRIVE, HOLD] * bool(
        spline_fit.samples.drive
    )
    return family(Catalogue(replace(frame, points=frame.in_turn(points))), tuple(allowed))


def _test_forecast(problem: Problem, validation: Validation) -> HeldOutForecast | None:
    """Put the longest test into the data's units."""
    if not validation.tests:
        return None
    test, frame, d = validation.tests[0], problem.equations.frame, problem.samples.dim // 2
    t = problem.samples.t[test.rows]
    measured, q = ((z * frame.scale + frame.centre)[:, d:] for z in (test.measured, test.states))
    reach = (REACH * np.hypot(test.noise, test.stds) * frame.scale)[:, d:]
    return HeldOutForecast(test.ahead if np.isnan(t).any() else t, measured, q, reach)


def _with_unit_of_mass(equations: Equations, estimate: Estimate, coefficients: Array) -> Equations:
    """Fix the factor on a Lagrangian, which the motion does not determine. See ``Model.mass``."""
    if not isinstance(equations, Lagrangian):
        return equations
    expansion = equations.expansion(estimate.choice.terms, coefficients)
    if expansion.gains is not None and diagnosis.drive_acts(estimate):
        return replace(equations, factor=1 / float(abs(expansion.gains[0]).max()))
    flow = replace(estimate.flow, table=expansion.table())
    masses = flow.rates_and_masses(np.zeros((1, len(flow.scale))))[1]
    return replace(equations, factor=1 / float(masses[0, 0, 0]))


def _trust(
    problem: Problem,
    estimate: Estimate,
    draws: Array,
    validation: Validation,
    rng: np.random.Generator,
) -> Trust:
    equations, choice, frame = problem.equations, estimate.choice, problem.equations.frame
    used = problem.intervals[~estimate.set_aside.impulses[problem.intervals]]
    states = frame.in_turn(estimate.states[np.union1d(used - 1, used)]) * frame.scale + frame.centre
    return Trust(
        held_out_error=validation.held_out_error,
        noise=estimate.noise.measurement * frame.scale * problem.samples.counts.any(0),
        region=Region.around(states, frame.scale, rng),
        draws=equations.expansion(choice.terms, draws),
        time=frame.time if problem.samples.drive else None,
        process_noise=estimate.noise.process * np.split(frame.scale, 2)[0],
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
) -> Fitted:
    """Run the default fit, with terms of the given ``kinds`` only.

    If ``damping`` is None, the evidence decides on friction. This function gives no warnings, and
    leaves everything that the user should know in the result's ``trust``.
    """
    _check(samples)
    # A threaded QR waits at every column, which on a busy machine makes it many times slower.
    with closing(Progress(progress, "Smoothing", 5)) as bar, one_blas_thread:
        periods = periods_of(samples)
        whole = fit_splines(samples, periods)
        frame = Frame.of(whole, periods)
        spline_fit, averaged = thinned(whole, SPACING * frame.time)
        spline_fit = spline_fit.standardised(frame.centre, frame.scale)
        order = rng.permutation(spline_fit.sound)
        equations = _equations(
            spline_fit, frame, spline_fit.middles[order[:_POINTS]], damping, kinds
        )

        bar.stage("Choosing the model structure", 4)
        starts = initialisation.first_estimates(spline_fit, equations, order, rng, bar)
        kept = ["springs", DRIVE, FRICTION] if damping else ["springs", DRIVE]
        estimate = search.best_estimate(spline_fit.samples, starts, kept, rng, bar)
        problem = Problem(
            spline_fit.samples, spline_fit.samples.intervals, estimate.regression.equations
        )

        bar.stage("Testing the model", 1)
        draws = estimate.choice.draws(_DRAWS, rng)
        validation = validate(problem, estimate, draws, rng)
        bar.stage("Dropping needless features", 0)
        terms = estimate.choice.terms
        coefficients = pruning.thinned(estimate.choice, estimate.regression.summary(terms))
        scaled = _with_unit_of_mass(problem.equations, estimate, coefficients)
        trust = _trust(problem._replace(equations=scaled), estimate, draws, validation, rng)
        set_aside = outlier_detection.outlier_places(
            samples, whole.outliers & averaged[:, None], names
        )
        trust = replace(
            trust,
            set_aside=(*set_aside, *estimate.set_aside.places(problem.samples, names)),
            problems=tuple(diagnosis.problems(problem, estimate, validation, rng)),
            notes=tuple(diagnosis.notes(problem, estimate)),
        )
        bar.stage(f"Fitted; held-out error {validation.held_out_error:.2g}", -1)
    return Fitted(scaled.expansion(terms, coefficients).without_unused(), estimate.flow.step, trust)

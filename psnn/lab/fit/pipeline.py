"""The steps of the default fit, which ``fit`` runs at the end of this file.

The package's ``__init__`` states the statistical model. The samples must first pass
``check_samples``, which refuses data that the fit cannot use, and names the cause.

1. ``recordings.spline_fit`` smooths the samples without a model, to find their scales, their rates
   of change and their gross outliers.
2. ``initialisation`` chooses the model structure whose vector field best explains those rates.
3. ``search`` fits the measurements themselves by steps of ``gauss_newton``, and reconsiders the
   terms.
4. ``concluded`` takes posterior draws from ``averaging``, and has ``validation`` predict held-out
   data and ``diagnosis`` explain any failure.
5. It then prunes the random features, describes the model, and fixes its unit of mass.

The result is the *flexible model*. For a recording, ``lab.default`` fits again without any rows
that a hand disturbed, and then replaces the result by a short formula if that is the better model.

Pruning keeps only the random features that the accuracy of the data requires.
When a feature is dropped, the others compensate for it as well as they can. The change is measured
in posterior standard deviations, so it is small where the data are exact, and may be large where
they say nothing. This is the "optimal brain surgeon" of Hassibi and Stork (1993), applied to many
features at a time.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from psnn.arrays import Array, halves, rms
from psnn.compiled.threads import one_blas_thread
from psnn.lab.errors import BREAKDOWNS, UnfitError
from psnn.lab.findings import Code, Finding
from psnn.lab.fit import averaging, combination, diagnosis, initialisation, outliers, search
from psnn.lab.fit.budget import Progress
from psnn.lab.fit.equations import Equations, Hamiltonian, Lagrangian
from psnn.lab.fit.evidence import Choice
from psnn.lab.fit.fitted import Fitted, FittedTerms, HeldOutForecast, TrainingData, Trust
from psnn.lab.fit.gauss_newton import Estimate, Problem
from psnn.lab.fit.posterior import Summary, posterior
from psnn.lab.fit.prediction import PERIOD, REACH, SPACING
from psnn.lab.fit.smoother import Noise
from psnn.lab.fit.validation import Validation, validate
from psnn.lab.model.catalogue import FORCE_LAWS, FRICTION, QUARTIC, QUARTIC_POSITIONS, Catalogue
from psnn.lab.model.dynamics import Region
from psnn.lab.model.features import LEARNED, RandomFeatures
from psnn.lab.model.terms import DRIVE, HOLD, Expansion, Term, column_slices
from psnn.lab.recordings import smoothing
from psnn.lab.recordings.markers import swings_on_a_circle
from psnn.lab.recordings.samples import Samples
from psnn.lab.recordings.spline_fit import Frame, SplineFit, fit_splines, periods_of, thinned

#: A constant mass is fixed if the data remove this share of a standard normal prior's variance.
_FIXED = 0.99


def _mass_variation(problem: Problem, estimate: Estimate) -> float:
    """Return the largest range of an entry of the mass matrix, relative to the mean masses."""
    masses = estimate.flow.rates_and_masses(problem.equations.frame.points)[1]
    units = np.sqrt(masses.mean(0).diagonal())
    return float((np.ptp(masses, axis=0) / np.outer(units, units)).max())


def _friction_share(problem: Problem, estimate: Estimate) -> float:
    """Return the root mean square of the friction, relative to that of the net force."""
    frame, choice = problem.equations.frame, estimate.choice
    free = problem.equations.expansion(choice.terms, choice.coefficients).without_forces()
    without = replace(estimate.flow, table=free.table()).rates(frame.points)
    friction = halves(estimate.flow.rates(frame.points) - without)[0]
    return float(rms(friction) / rms(halves(frame.rates / frame.scale)[0]).clip(min=1e-300))


def _mass_note(problem: Problem, estimate: Estimate) -> Finding:
    """Say which structure the mass matrix has, and whether the data determine it."""
    choice, dim = estimate.choice, problem.samples.dim
    if "inertia" in choice.kinds:
        return Code.VARYING_MASS(share=_mass_variation(problem, estimate))
    if dim == 2:
        return Code.CONSTANT_MASS()
    if "couplings" in choice.kinds:
        structure = Code.COUPLED_MASSES()
    elif "masses" in choice.kinds:
        structure = Code.CONSTANT_MASSES()
    else:
        structure = Code.EQUAL_MASSES()
    probes = [problem.equations.catalogue.fixed(kind) for kind in ("masses", "couplings")]
    probes = [replace(term, basis=replace(term.basis)) for term in probes]
    summary = estimate.regression.summary(choice.terms + probes)
    prior_stds = np.concatenate([choice.prior_stds, *(term.relative_stds for term in probes)])
    fixed = posterior(summary, choice.noise, prior_stds).leverages[len(choice.prior_stds) :].sum()
    free = dim // 2 * (dim // 2 + 1) // 2 - 1
    if fixed < free - 1 + _FIXED:
        return Code.UNDETERMINED_MASSES(structure=structure)
    return structure


def drive_acts(estimate: Estimate) -> bool:
    """Say whether the data determine a gain of the drive."""
    determined = dict(zip(estimate.choice.kinds, estimate.choice.determined, strict=True))
    return bool(determined.get(DRIVE, 0) > _FIXED)


def _sensor_notes(problem: Problem, estimate: Estimate) -> Iterator[Finding]:
    noise, sensor = estimate.noise, problem.samples.sensor
    if sensor.is_inertial:
        yield Code.INTEGRATED()
    if noise.timing:
        yield Code.TIMING_ERRORS(std=noise.timing)
    if noise.period:
        yield Code.PERIODIC_ERRORS(period=noise.period)
    if noise.correlation_time:
        yield Code.CORRELATED_ERRORS(time=noise.correlation_time)


def notes(problem: Problem, estimate: Estimate) -> Iterator[Finding]:
    """Say what the evidence chose."""
    if problem.samples.velocities:
        yield _mass_note(problem, estimate)
    if QUARTIC in estimate.choice.kinds and "potential" not in estimate.choice.kinds:
        yield Code.POLYNOMIAL()
    if count := len(estimate.choice.learned):
        yield Code.DIRECTIONS(count=count)
    if problem.samples.drive and not drive_acts(estimate):
        yield Code.IDLE_DRIVE()
    if estimate.choice.determines(FRICTION):
        yield Code.FRICTION(share=_friction_share(problem, estimate))
    elif FRICTION in problem.equations.kinds:
        yield Code.NO_FRICTION()
    for kind in FORCE_LAWS:
        if kind != FRICTION and kind in estimate.choice.kinds:
            yield Code.FORCE_LAW(name=kind)
    if averaging.is_one_orbit(problem, estimate) and (
        share := averaging.unexplained_nonlinearity(problem, estimate)
    ):
        yield Code.ONE_ORBIT(share=share)
    yield from _sensor_notes(problem, estimate)


#: The squared distance that is allowed, for each coefficient that the data determine. The truth is
#: expected at a squared distance of 1 for each coefficient, determined or not.
_ALLOWED = 0.1
#: The most rounds, and the share of the features that one should drop to be worth its while.
_ROUNDS, _WORTHWHILE = 6, 0.1
#: Features can substitute for each other, so the losses of a batch do not simply add. After a round
#: that lost too much, the next one plans for only this fraction of the allowance.
_CAUTION = 0.2


def _feature_columns(terms: list[Term]) -> Array:
    """Return the columns of each feature's cosine and sine, with shape (2, R)."""
    columns = [np.empty((2, 0), int)]
    for term, place in zip(terms, column_slices(terms), strict=True):
        if isinstance(term, RandomFeatures):
            columns.append(np.arange(place.start, place.stop).reshape(2, -1))
    return np.hstack(columns)


def _nearest(choice: Choice, summary: Summary, kept: Array) -> tuple[float, Array, Array]:
    """Find the nearest coefficients that use only these columns.

    The results are the squared distance to them, their mean and their variances, in units of the
    prior standard deviations.
    """
    mean, variances = choice.posterior.mean * kept, np.ones(len(kept))
    rows = summary.rows.copy(order="K")
    rows[:, -1] = rows[:, :-1] @ (choice.coefficients * ~kept)
    change = posterior(
        Summary(rows, summary.count).only(kept), choice.noise, choice.prior_stds[kept]
    )
    mean[kept] += change.mean
    variances[kept] = 1 - change.leverages
    return change.misfit + np.sum(choice.posterior.mean[~kept] ** 2), mean, variances


def pruned_coefficients(choice: Choice, summary: Summary) -> Array:
    """Return coefficients near the choice's, of which many are 0."""
    columns, allowed = _feature_columns(choice.terms), _ALLOWED * choice.determined.sum()
    kept, caution = np.ones(len(choice.prior_stds), bool), 1.0
    spent, mean, variances = 0.0, choice.posterior.mean, 1 - choice.posterior.leverages
    for _ in range(_ROUNDS):
        alive = np.flatnonzero(kept[columns[0]])
        losses = (mean**2 / variances.clip(np.finfo(float).eps))[columns].sum(0)
        order = alive[np.argsort(losses[alive])]
        batch = order[np.cumsum(losses[order]) < caution * (allowed - spent)]
        if len(batch) <= _WORTHWHILE * len(alive):
            break
        fewer = kept.copy()
        fewer[columns[:, batch]] = False
        # If every feature is redundant on its own, the batch can be the whole model.
        if fewer.any() and (trial := _nearest(choice, summary, fewer))[0] < allowed:
            kept, (spent, mean, variances) = fewer, trial
        else:
            caution *= _CAUTION
    return mean * choice.prior_stds


#: The number of posterior draws that a model keeps.
_DRAWS = 64


def _test_forecast(problem: Problem, validation: Validation) -> HeldOutForecast | None:
    """Put the longest test into the data's units."""
    if not validation.tests:
        return None
    test, centre = validation.tests[0], problem.samples.sensor.half(problem.equations.frame.centre)
    t = problem.samples.t[test.rows]
    measured, q = (z * test.scale + centre for z in (test.measured, test.readings))
    reach = REACH * np.hypot(test.noise, test.stds) * test.scale
    return HeldOutForecast(test.ahead if np.isnan(t).any() else t, measured, q, reach)


def with_unit_of_mass(equations: Equations, estimate: Estimate, coefficients: Array) -> Equations:
    """Fix the factor on a Lagrangian, which the motion does not determine. See ``Model.mass``."""
    if not isinstance(equations, Lagrangian):
        return equations
    expansion = equations.expansion(estimate.choice.terms, coefficients)
    if expansion.gains is not None and expansion.gains[0].any() and drive_acts(estimate):
        return replace(equations, factor=equations.factor / float(abs(expansion.gains[0]).max()))
    flow = replace(estimate.flow, table=expansion.table())
    masses = flow.rates_and_masses(np.zeros((1, len(flow.scale))))[1]
    return replace(equations, factor=equations.factor / float(masses[0, 0, 0]))


def _trust(
    problem: Problem,
    estimate: Estimate,
    draws: Expansion,
    validation: Validation,
    rng: np.random.Generator,
) -> Trust:
    frame = problem.equations.frame
    used = problem.intervals[~estimate.set_aside.impulses[problem.intervals]]
    states = frame.in_turn(estimate.states[np.union1d(used - 1, used)]) * frame.scale + frame.centre
    noise, first = estimate.noise, halves(frame.scale)[0]
    return Trust(
        held_out_error=validation.held_out_error,
        noise=Noise(
            noise.measurement * frame.scale * problem.samples.counts.any(0),
            noise.process * first,
            noise.timing,
            noise.correlated * frame.scale if noise.correlation_time else 0.0,
            noise.correlation_time,
            noise.walk * first,
            noise.periodic * frame.scale if noise.period else 0.0,
            noise.period,
        ),
        region=Region.around(states, frame.scale, rng),
        draws=draws,
        widening=validation.widening,
        horizon=validation.horizon,
        test=_test_forecast(problem, validation),
    )


def posterior_draws(
    problem: Problem, estimate: Estimate, rng: np.random.Generator
) -> tuple[list[Term], Array]:
    """Return any discrepancy terms, and draws of the estimate's coefficients followed by theirs."""
    added = averaging.discrepancy_terms(problem, estimate)
    return added, averaging.averaged_draws(estimate.regression, estimate.choice, added, _DRAWS, rng)


def concluded(
    problem: Problem, estimate: Estimate, rng: np.random.Generator
) -> tuple[Fitted, float]:
    """Return the model of an estimate, and its score on held-out data."""
    terms, (added, drawn) = estimate.choice.terms, posterior_draws(problem, estimate, rng)
    validation = validate(problem, estimate, added, drawn, rng)
    coefficients = pruned_coefficients(estimate.choice, estimate.regression.summary(terms))
    scaled = with_unit_of_mass(problem.equations, estimate, coefficients)
    trust = _trust(problem, estimate, scaled.expansion(terms + added, drawn), validation, rng)
    problems = tuple(diagnosis.problems(problem, estimate, validation, rng))
    memory = combination.PERIODS * PERIOD * estimate.flow.time
    trust = replace(
        trust,
        time=problem.equations.frame.time if problem.samples.drive or problems else None,
        problems=problems,
        notes=tuple(notes(problem, estimate)),
        memory=memory if added and not problem.samples.drive else None,
    )
    expansion = scaled.expansion(terms, coefficients).without_unused()
    model = FittedTerms(expansion, estimate.flow.step, trust, sensor=problem.samples.sensor)
    return model, validation.score


LARGEST_DIM = 24
#: Beyond this size, or below its reciprocal, a sum of squares cannot be held in a float.
_LARGEST = 1e150


def _spread(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(np.ptp(known / 2)) if len(known) else 0.0


def check_sizes(samples: Samples, names: Sequence[str]) -> None:
    """Refuse values whose squares would overflow or vanish."""
    columns = {repr(name): x for name, x in zip(names, samples.values.T, strict=True)}
    columns["the time step"] = samples.dt
    if samples.drive:
        columns |= {f"input {k + 1} of the drive": x for k, x in enumerate(samples.drive.values.T)}
    for name, values in columns.items():
        if (size := np.nanmax(abs(values), initial=0)) and not 1 / _LARGEST < size < _LARGEST:
            raise ValueError(
                f"The largest value of {name} is {size:.3g}, and it must lie between "
                f"{1 / _LARGEST:g} and {_LARGEST:g}. Change its units, or remove any value that "
                "marks a missing sample."
            )


def _check_columns(samples: Samples, names: Sequence[str]) -> None:
    columns, d = samples.values.T, samples.dim // 2
    for i in range(d) if samples.velocities else ():
        known = columns[i][~np.isnan(columns[i])]
        if len(known) and not known.any() and _spread(columns[d + i]):
            raise ValueError(
                f"The velocity {names[i]!r} is always zero, although {names[d + i]!r} changes. "
                "Leave the velocities out if they were not measured."
            )
    for i, j in combinations(range(d, 2 * d), 2) if not samples.are_pairs else ():
        if _spread(columns[i]) and np.array_equal(columns[i], columns[j], equal_nan=True):
            raise ValueError(
                f"The positions {names[i]!r} and {names[j]!r} have exactly the same values, so "
                "they are one degree of freedom. Leave one of them out."
            )


def check_samples(samples: Samples, names: Sequence[str]) -> None:
    """Raise a ValueError if the samples, whose coordinates have these names, are unusable."""
    if samples.dim > LARGEST_DIM:
        raise ValueError(
            f"There are {samples.dim // 2} positions, and the limit is {LARGEST_DIM // 2}. "
            "Check that each row, not each column, is one state."
        )
    if not len(samples.intervals):
        raise ValueError("No trajectory has two samples, so there is no motion to learn from.")
    if samples.drive and not np.ptp(samples.drive.values, axis=0).all():
        raise ValueError("An input of the drive never changes, so its effect cannot be learned.")
    if np.isnan(samples.values).all(0).any() and samples.lengths.max() < smoothing.FEWEST:
        what = samples.sensor.description.capitalize()
        raise ValueError(f"{what} alone need at least {smoothing.FEWEST} samples without a gap.")
    check_sizes(samples, names)
    _check_columns(samples, names)


def marker_hint(samples: Samples, names: Sequence[str]) -> str | None:
    """Return a warning if two neighbouring positions look like the pixels of a single marker."""
    for i, j in pairwise(range(samples.dim // 2, samples.dim)) if not samples.are_pairs else ():
        if swings_on_a_circle(samples.values[:, i], samples.values[:, j]):
            return (
                f"The positions {names[i]!r} and {names[j]!r} lie on a circle, so they are only "
                "one degree of freedom. If they are the coordinates of a marker on a pendulum, "
                "give them as points=, or --points, and the fit will use its angle."
            )
    return None


#: The number of states that represent the data.
_POINTS = 200
#: The flexible model is equally good about any origin, so a free one is held almost still.
_ORIGIN_STRIDE = 1e-3


def _equations(
    spline_fit: SplineFit,
    frame: Frame,
    points: Array,
    damping: bool | None,
    kinds: Collection[str] | None,
) -> Equations:
    family = Lagrangian if spline_fit.samples.velocities else Hamiltonian
    d = spline_fit.samples.dim // 2
    senseless: list[str] = []
    if d == 1 and family is Lagrangian:
        senseless += Lagrangian.PLURAL
    if d > QUARTIC_POSITIONS or frame.periods.any():
        senseless.append(QUARTIC)
    allowed = [kind for kind in kinds or (*family.KINDS, LEARNED) if kind not in senseless]
    if damping is not False:
        allowed += FORCE_LAWS
    if spline_fit.samples.drive:
        allowed += [DRIVE, HOLD]
    catalogue = Catalogue(replace(frame, points=frame.in_turn(points)))
    stride = _ORIGIN_STRIDE * spline_fit.samples.sensor.is_inertial
    return family(catalogue, tuple(allowed), origin_stride=stride)


def _training(
    problem: Problem, estimate: Estimate, damping: bool | None, fitted: Fitted, score: float
) -> TrainingData:
    return TrainingData(
        samples=problem.samples,
        frame=problem.equations.frame,
        states=estimate.states,
        noise=estimate.noise,
        set_aside=estimate.set_aside,
        max_process_noise=problem.max_process_noise + np.zeros(problem.samples.dim // 2),
        damping=damping,
        expansion=fitted.expansion,
        step=fitted.step,
        cost=estimate.cost,
        parameters=float(estimate.choice.determined.sum()),
        score=score,
    )


def _fit(
    samples: Samples,
    names: Sequence[str],
    rng: np.random.Generator,
    damping: bool | None,
    bar: Progress,
    kinds: Collection[str] | None,
) -> Fitted:
    periods = periods_of(samples)
    whole = fit_splines(samples, periods)
    frame = Frame.of(whole, whole.with_counted_turns(periods))
    spline_fit, averaged = thinned(whole, SPACING * frame.time)
    spline_fit = spline_fit.standardised(frame.centre, frame.scale)
    order = rng.permutation(spline_fit.sound)
    equations = _equations(spline_fit, frame, spline_fit.middles[order[:_POINTS]], damping, kinds)

    bar.stage("Choosing the model structure", 3)
    starts = initialisation.first_estimates(spline_fit, equations, order, rng, bar)
    kept = ["springs", DRIVE, FRICTION] if damping else ["springs", DRIVE]
    problem, estimate = search.best_estimate(spline_fit.samples, starts, kept, rng, bar)

    bar.stage("Testing the model", 0)
    fitted, score = concluded(problem, estimate, rng)
    bar.stage(f"Fitted; held-out error {fitted.trust.held_out_error:.2g}", -1)
    set_aside = (
        *outliers.outlier_places(samples, whole.lost_outliers(averaged), names),
        *estimate.set_aside.places(problem.samples, names),
    )
    training = _training(problem, estimate, damping, fitted, score)
    return replace(fitted, trust=replace(fitted.trust, set_aside=set_aside), training=training)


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
    leaves everything that the user should know in the result's ``trust``. The samples must have
    passed ``check_samples``.
    """
    # A threaded QR waits at every column, which on a busy machine makes it many times slower.
    with closing(Progress(progress, "Smoothing", 4)) as bar, one_blas_thread:
        try:
            return _fit(samples, names, rng, damping, bar, kinds)
        except BREAKDOWNS as error:
            raise UnfitError(
                "No smooth model could follow these data: even the best one diverges between two "
                "samples. Check for jumps, and for fewer than six samples in a period."
            ) from error

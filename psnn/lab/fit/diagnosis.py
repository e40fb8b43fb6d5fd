"""Explain why a fit fails.

``problems``, at the end of this file, runs the tests. Each test for a cause returns a finding if it
finds that cause, and None otherwise. A drive is tested for whether it is delayed, and for whether
it identifies the system. The posterior cannot answer the latter, because a model can explain a
drift or a bump in the noise as its own transient, and so become confident of a wrong frequency.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import BSpline, CubicSpline
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist

from psnn.arrays import Array, halves, rms, unexplained
from psnn.checks import DivergenceError
from psnn.lab.findings import Code, Finding
from psnn.lab.fit.budget import EFFORT
from psnn.lab.fit.evidence import Tuner
from psnn.lab.fit.gauss_newton import Estimate, Problem
from psnn.lab.fit.prediction import FAILED, PERIOD
from psnn.lab.fit.smoother import Filter, estimate_noise, periodogram
from psnn.lab.fit.validation import Validation
from psnn.lab.model.catalogue import FRICTION
from psnn.lab.model.terms import Term
from psnn.lab.recordings.drive import Spans
from psnn.lab.recordings.samples import Samples, Sensor
from psnn.lab.recordings.smoothing import FEWEST, robust_std
from psnn.lab.recordings.spline_fit import SplineFit, fit_splines

#: The most rows in which modes are sought, the most delays, and the most complex exponentials.
_MODE_ROWS, _MODE_DELAYS, _EXPONENTIALS = 2000, 200, 40
#: A mode counts if it has this fraction of the variance, and if the modes together have the second.
_AUDIBLE, _EXPLAINED = 0.005, 0.95
#: A frequency is a harmonic of another if their ratio is within this of a whole number.
_HARMONIC = 0.1
#: With fewer samples in a period than this, an oscillation can be aliased to a slower one.
_SPARSE = 5
#: The test holds out a third of the data, so a recording needs about this many periods to pass it.
_FEWEST_PERIODS = 4.5
#: A state is unstable if errors near it grow by this factor within the flow's time scale, and a
#: system is unstable if this fraction of its states are.
_GROWTH, _MOSTLY = 1.1, 0.9
#: Regular motion amplifies an error about in proportion to the time. Chaos exceeds that so much.
_CHAOTIC = 1e3
#: The process noise, accumulated over a period, that counts as strong.
STRONG = 0.1


def process_noise_per_period(estimate: Estimate) -> float:
    """Return the largest standard deviation that the process noise builds up in one period."""
    return float(estimate.noise.process.max() * np.sqrt(PERIOD * estimate.flow.time))


def _periods(problem: Problem, estimate: Estimate) -> float:
    return float(problem.samples.dt.sum() / (PERIOD * estimate.flow.time))


def _exponentials(values: Array) -> tuple[Array, Array]:
    """Fit even samples by a sum of exponentials, with ESPRIT (Roy and Kailath, 1989).

    The results are the phase that each advances in a step, and its share of the variance. They are
    empty if such a sum does not explain the samples.
    """
    delays, values = min(len(values) // 3, _MODE_DELAYS), values - values.mean(0)
    windows = sliding_window_view(values, delays, axis=0).reshape(-1, delays)
    _, sizes, vectors = np.linalg.svd(windows, full_matrices=False)
    count = min(int(np.sum(sizes**2 > _AUDIBLE / 10 * sizes[0] ** 2)), _EXPONENTIALS, delays // 2)
    signal = vectors[:count].T
    poles = np.linalg.eigvals(np.linalg.lstsq(signal[:-1], signal[1:])[0]).astype(complex)
    poles /= np.maximum(abs(poles), 1)
    waves = np.vander(poles, len(values), increasing=True).T
    amplitudes, total = np.linalg.lstsq(waves, values)[0], np.sum(values**2)
    if np.sum(abs(waves @ amplitudes - values) ** 2) > (1 - _EXPLAINED) * total:
        return np.empty(0), np.empty(0)
    return np.angle(poles), np.sum(abs(waves) ** 2, 0) * np.sum(abs(amplitudes) ** 2, 1) / total


def _mode_frequencies(samples: Samples) -> list[float]:
    """List the frequencies in the longest stretch, other than harmonics and slow drifts."""
    rows = max(samples.stretches(), key=lambda rows: rows.stop - rows.start)
    t, q = samples.clock(rows)[:_MODE_ROWS], samples.readings[rows][:_MODE_ROWS]
    known = ~np.isnan(q).any(1)  # The outliers stay, since a wrong model has identified them.
    if known.sum() < _EXPONENTIALS:
        return []
    even, step = np.linspace(t[known][0], t[known][-1], len(t), retstep=True)
    phases, shares = _exponentials(CubicSpline(t[known], q[known])(even))
    found: list[float] = []
    for phase in np.sort(phases[(2 * shares > _AUDIBLE) & (phases * len(t) > 4 * np.pi)]):
        ratios = phase / np.array(found)
        if not (abs(ratios - ratios.round()) < _HARMONIC).any():
            found.append(phase)
    return [phase / (2 * np.pi * step) for phase in found]


def several_modes(problem: Problem, estimate: Estimate) -> Finding | None:
    """Test whether free motion has several modes in a single position."""
    samples = problem.samples
    # The modes of several positions also have sums and differences of their frequencies.
    if samples.dim > 2 or samples.drive or len(found := _mode_frequencies(samples)) < 2:
        return None
    return Code.SEVERAL_MODES(count=len(found), frequencies=found)


def _instability(problem: Problem, estimate: Estimate) -> Finding | None:
    # Errors may grow at every state of a chaotic motion too, but no drive is needed to sustain it.
    if not problem.samples.drive and _chaos(problem, estimate):
        return None
    flow, points = estimate.flow, problem.equations.frame.points
    brief = flow.time / 20
    try:
        jacobians = flow.with_jacobians(points, Spans(np.full(len(points), brief)))[1][:, -1]
    except DivergenceError:
        return None
    rates = np.log(abs(np.linalg.eigvals(jacobians)).max(1)) / brief
    if np.mean(rates * flow.time > np.log(_GROWTH)) < _MOSTLY:
        return None
    found = Code.UNSTABLE(time=np.log(2) / np.median(rates))
    return Code.UNSTABLE_WHEN_DRIVEN(instability=found) if problem.samples.drive else found


def _noise(problem: Problem, estimate: Estimate) -> Finding | None:
    errors = estimate.noise.of_sensor(estimate.flow.time)
    if (noise := problem.samples.sensor.half(errors).max()) < FAILED / 2:
        return None
    return Code.NOISY(noise=noise)


def _sparse_samples(problem: Problem, estimate: Estimate) -> Finding | None:
    count = len(problem.samples.intervals) / _periods(problem, estimate)
    return Code.SPARSE(count=count) if count < _SPARSE else None


def _unexplained_force(problem: Problem, estimate: Estimate) -> Finding | None:
    if process_noise_per_period(estimate) < STRONG:
        return None
    return Code.UNEXPLAINED_FORCE()


def _chaos(problem: Problem, estimate: Estimate) -> Finding | None:
    if (kalman := estimate.regression.filter) is None:
        return None
    longest = kalman.path.longest_run
    error, growth = np.ones(problem.samples.dim), 0.0
    for jacobian in kalman.path.jacobians[longest]:
        size = np.linalg.norm(error := jacobian @ error)
        error, growth = error / size, growth + np.log(size)
    length = problem.samples.dt[kalman.path.intervals[longest]].sum()
    if growth < np.log(_CHAOTIC * (1 + length / estimate.flow.time)):
        return None
    return Code.CHAOTIC(time=np.log(2) * length / growth)


def _short_recording(problem: Problem, estimate: Estimate) -> Finding | None:
    if (periods := _periods(problem, estimate)) > _FEWEST_PERIODS:
        return None
    return Code.BRIEF(periods=periods)


#: The tests, with the most specific first.
_TESTS: tuple[Callable[[Problem, Estimate], Finding | None], ...] = (
    several_modes,
    _instability,
    _noise,
    _sparse_samples,
    _unexplained_force,
    _chaos,
    _short_recording,
)


def cause(problem: Problem, estimate: Estimate) -> Finding:
    """Name the first cause that a test finds, or say that none was found."""
    return next(filter(None, (test(problem, estimate) for test in _TESTS)), Code.UNKNOWN_CAUSE())


#: The most rows in which a delay is sought.
_DELAY_ROWS = 2000
#: An input is a sinusoid if the rest of it is below this fraction of its standard deviation, and
#: if it completes this many cycles.
_PURE, _CYCLES = 0.05, 2
#: A response is steady if these harmonics explain it, up to this multiple of the noise.
_HARMONICS, _NOISY = 5, 2.0
#: A drift is a spline whose pieces each span this many cycles of the drive.
_DRIFTING = 3
#: The periodogram's grid is this many times finer than the resolution of the data.
_DRIVE_OVERSAMPLING = 8
#: The longest delay that is tried, in the flow's time scale, and the number of delays.
_LONGEST_DELAY, _DELAYS = 2.0, 40
#: A delay is real if it reduces the residual force by this factor.
_CLEAR_DELAY = 0.5
#: The model's blend of two interpolations can represent a delay of up to this many samples.
_REPRESENTED = 1.0


def _inputs(samples: Samples, rows: Array | slice) -> Array:
    """Interpolate the drive at the times of some rows."""
    assert samples.drive
    t, drive = samples.drive_t[rows], samples.drive
    return np.column_stack([np.interp(t, drive.t, u) for u in drive.values.T])


def _harmonics(t: Array, frequency: float, count: int) -> Array:
    phases = 2 * np.pi * frequency * np.outer(t, np.arange(count + 1))
    return np.hstack([np.cos(phases), np.sin(phases[:, 1:])])


def _single_frequency(t: Array, inputs: Array) -> float | None:
    """Return the frequency of the inputs, if they are all sinusoids of the same one."""
    inputs = (inputs - inputs.mean(0)) / inputs.std(0).clip(min=np.finfo(float).tiny)
    even, step = np.linspace(t[0], t[-1], len(t), retstep=True)
    spectrum = abs(np.fft.rfft(np.interp(even, t, inputs[:, 0]), _DRIVE_OVERSAMPLING * len(t)))
    peak, spacing = spectrum.argmax(), 1 / (_DRIVE_OVERSAMPLING * len(t) * step)

    def rest(place: float) -> float:
        return float(rms(unexplained(_harmonics(t, place * spacing, 1), inputs)))

    best = minimize_scalar(rest, bounds=(peak - 1, peak + 1))
    is_sinusoid = inputs.any() and best.fun < _PURE and best.x / _DRIVE_OVERSAMPLING >= _CYCLES
    return float(best.x * spacing) if is_sinusoid else None


def _steady_frequency(samples: Samples, noise: float) -> float | None:
    """Return the frequency of a sinusoidal drive, if the response has no transient either.

    A small, slow change could be a drift of the sensor, so it does not count as a transient.
    """
    frequencies = []
    for rows in samples.stretches(FEWEST):
        t, q = samples.drive_t[rows], samples.sensor.half(samples.values[rows])
        if (frequency := _single_frequency(t - t[0], _inputs(samples, rows))) is None:
            return None
        known = ~np.isnan(q).any(1)
        if known.sum() < FEWEST:
            return None
        t, q = t[known] - t[0], q[known]
        pieces = max(1, int(t[-1] * frequency / _DRIFTING))
        knots = np.pad(np.linspace(0, t[-1], pieces + 1), 3, "edge")
        slow = BSpline.design_matrix(t, knots, 3).toarray()
        harmonics = _harmonics(t, frequency, _HARMONICS)
        rest, fast = (unexplained(x, q) for x in (harmonics, np.hstack([harmonics, slow])))
        if rms(fast) > max(_NOISY * noise, _PURE**2) or rms(rest - fast) > _PURE:
            return None
        frequencies.append(frequency)
    return frequencies[0] if np.ptp(frequencies) < _PURE * frequencies[0] else None


def _delay(spline_fit: SplineFit, time: float) -> float | None:
    """Return the delay at which the drive best explains the accelerations, if that is clear."""
    samples, longest = spline_fit.samples, _LONGEST_DELAY * time
    assert samples.drive
    rows = spline_fit.sound[samples.drive_t[spline_fit.sound - 1] >= samples.drive_t[0] + longest]
    rows = rows[:-FEWEST]  # The curvature of a spline is unreliable near its end.
    state, forces = spline_fit.middles[rows], halves(spline_fit.rates[rows])[0]
    others = np.column_stack([np.ones(len(rows)), state, state**2, state**3, np.sign(state)])
    if len(rows) < 2 * others.shape[1]:
        return None
    drive, count = samples.drive, samples.drive.values.shape[1]
    spans = np.array([samples.drive_t[rows - 1], samples.drive_t[rows]])

    def misfit(delay: float) -> float:
        inputs = drive.over(*(spans - delay))[:, 0, :count]
        return float(rms(unexplained(np.hstack([others, inputs]), forces)))

    delays = np.linspace(0, longest, _DELAYS + 1)
    misfits = np.array([misfit(delay) for delay in delays])
    represented = delays <= _REPRESENTED * np.median(np.diff(drive.t))
    is_clear = misfits.min() < _CLEAR_DELAY * misfits[represented].min()
    return float(delays[misfits.argmin()]) if is_clear else None


def drive_problems(samples: Samples, time: float) -> Iterator[Finding]:
    """Describe any fault of the drive in standardised samples, whose time scale is given."""
    stretches = samples.stretches(4 * FEWEST) if samples.drive else []
    if not stretches:
        return
    longest = max(stretches, key=lambda rows: rows.stop - rows.start)
    spline_fit = fit_splines(samples[longest][:_DELAY_ROWS], np.zeros(samples.dim))
    scatter = samples.sensor.half(spline_fit.samples.residuals(spline_fit.states))
    if frequency := _steady_frequency(samples, robust_std(scatter[~np.isnan(scatter)])):
        yield Code.SINGLE_FREQUENCY(frequency=frequency)
    elif delay := _delay(spline_fit, time):
        yield Code.DELAYED_DRIVE(delay=delay)


#: A held-out error below which no assumption is in doubt, one that is poor, and one that fails.
_EXACT, _POOR, _USELESS = 1e-4, 0.02, 0.5
#: The gain in log evidence that shows friction, and the number of equations that can test it.
_CLEAR, _ENOUGH = 8, 20_000
#: The fewest held-out pairs that can test whether the coordinates are canonical, and the most pairs
#: to which the unconstrained regression of that test is fitted.
_FEWEST, _MOST = 10, 800
#: The length scales and the ridge penalties that are tried for that regression.
_LENGTHS, _PENALTIES = (1.5, 4.0), (1e-9, 1e-7, 1e-5, 1e-3, 1e-1)
#: A model fails if it cannot forecast for this many periods.
_PERIODS = 1.5
#: The level of process noise, accumulated over a period, that counts as notable.
_NOTABLE = 0.05
#: Measurement noise of a notable size counts too, if it is correlated over this many samples.
_PATTERNED = 3
#: A sinusoid that explains this fraction of the process noise suggests a drive.
_COHERENT = 0.4
#: Friction that adds this fraction of the kinetic energy in a period suggests a drive.
_GAINING = 0.05
#: The least share of an input that must be independent of the state.
_INDEPENDENT = 0.02


def _power(
    problem: Problem, estimate: Estimate, terms: list[Term], coefficients: np.ndarray
) -> float:
    """Return the mean power that friction dissipates, in units of energy per period."""
    equations, points = problem.equations, problem.equations.frame.points
    motion = equations.force_nodes(points, estimate.flow.rates(points))
    summands = equations.expansion(terms, coefficients).summands
    forces = sum(basis.evaluate(motion, c) for basis, c in summands if basis.is_force)
    power = -np.mean(np.sum(forces * halves(motion)[0], 1))
    return float(power * PERIOD * equations.frame.time / equations.energy)


def _loses_energy(problem: Problem, estimate: Estimate, rng: np.random.Generator) -> bool:
    """Say whether friction would raise the evidence a good deal, and would take energy out."""
    rows, choice = estimate.regression, estimate.choice
    if (stride := rows.count // _ENOUGH) > 1:
        rows = rows.without(np.arange(len(rows.used)) % stride > 0)
        choice = Tuner(rows).tune(choice.terms, choice.noise, EFFORT)
    tuner = Tuner(rows)
    terms = tuner.with_candidates(choice, [FRICTION], rng)
    summary = rows.summary(terms)
    damped = tuner.tune(terms, choice.noise, EFFORT, summary)
    if damped.cost > choice.cost - _CLEAR:
        return False
    # The gain could also have come from better hyperparameters of the other terms.
    again = tuner.tune(damped.terms[:-1], damped.noise, EFFORT)
    power = _power(problem, estimate, damped.terms, damped.coefficients)
    return damped.cost < again.cost - _CLEAR and power > 0


def _free_error(validation: Validation, time: float, rng: np.random.Generator) -> float:
    """Return the held-out error of a kernel regression, which assumes no Hamiltonian structure."""
    (z0, z1, dt), (new0, new1, new_dt) = (
        [x[~np.isnan(ends).any(1)] for x in (starts, ends, spans.dt)]
        for starts, ends, spans in (validation.kept, validation.held)
    )
    if min(len(dt), len(new_dt)) < _FEWEST:
        return np.inf
    some, span = rng.permutation(len(dt))[:_MOST], np.median(dt)
    x, new = (
        np.column_stack([z, np.log(spans / span) * min(1, span / time)])
        for z, spans in ((z0[some], dt[some]), (new0, new_dt))
    )
    rates, errors = ((z1 - z0) / dt[:, None])[some], []
    for length in _LENGTHS:
        near, far = (np.exp(-cdist(z, x, "sqeuclidean") / (2 * length**2)) for z in (x, new))
        values, vectors = np.linalg.eigh(near)
        for ridge in _PENALTIES:
            weights = vectors @ (vectors.T @ rates / (values + ridge)[:, None])
            errors.append(rms(far @ weights * new_dt[:, None] - (new1 - new0)))
    return min(errors) / rms(new1 - new0)


def _periodic_component(problem: Problem, estimate: Estimate) -> float | None:
    """Return the period of a sinusoid that explains much of the process noise, if there is one."""
    if (kalman := estimate.regression.filter) is None:
        return None
    # Ample process noise lets the filter follow a force that the fit may have taken for noise.
    ignored, quick = estimate.set_aside.outliers, np.full_like(kalman.noise.process, STRONG)
    process = quick / np.sqrt(estimate.flow.time)
    start = kalman.noise._replace(process=process, correlated=0.0, periodic=0.0)
    noise, _ = estimate_noise(problem.samples, kalman.path, start, [ignored])
    kalman = Filter(problem.samples, kalman.path, noise, ignored)
    longest = kalman.path.longest_run[: 4 * _MOST]
    dt = problem.samples.dt[kalman.path.intervals[longest]]
    forces = kalman.residuals().process_noise.values[longest] / np.sqrt(dt)[:, None]
    force, t = forces[:, noise.process.argmax()], np.cumsum(dt)
    if len(t) < 2 * _FEWEST or not force.any():
        return None
    frequencies, shares = periodogram(t, force)
    return float(1 / frequencies[shares.argmax()]) if shares.max() > _COHERENT else None


def _forcing_period(problem: Problem, estimate: Estimate) -> float | None:
    """Return the period of any periodic component that cannot count as noise.

    Even a small one is suspect beside an oscillation that never decays, because that oscillation
    may be driven, and the small component may be the system's own.
    """
    noise, half = estimate.noise, problem.samples.sensor.half
    if noise.period:
        size = np.max(noise.periodic)
        if problem.samples.sensor is Sensor.ACCELERATIONS:  # The readings are its derivative.
            size *= PERIOD * estimate.flow.time / noise.period
        if size > FAILED / 2 or not estimate.choice.determines(FRICTION):
            return noise.period
    is_patterned = estimate.regression.redundancy > _PATTERNED
    patterned = half(np.hypot(is_patterned * noise.measurement, noise.correlated)).max()
    is_notable = max(process_noise_per_period(estimate), patterned) > _NOTABLE
    return _periodic_component(problem, estimate) if is_notable else None


def _of_trajectories(
    problem: Problem, estimate: Estimate, validation: Validation
) -> Iterator[Finding]:
    choice, period = estimate.choice, PERIOD * estimate.flow.time
    if forcing_period := _forcing_period(problem, estimate):
        modes = several_modes(problem, estimate)
        yield Code.PERIODIC_COMPONENT(
            period=forcing_period, horizon=validation.horizon, modes=modes
        )
    elif validation.failure < _PERIODS * period:
        yield Code.SHORT_HORIZON(horizon=validation.horizon, cause=cause(problem, estimate))
    elif (
        FRICTION in choice.kinds
        and _power(problem, estimate, choice.terms, choice.coefficients) < -_GAINING
    ):
        yield Code.GAINS_ENERGY()


def _weak_drive(problem: Problem, estimate: Estimate) -> Iterator[Finding]:
    """Test whether an input is nearly a linear function of the state, as under pure feedback.

    A change in its gain could then be cancelled by one in the stiffness and the friction.
    """
    samples, rows = problem.samples, problem.intervals
    inputs, columns = _inputs(samples, rows), np.insert(estimate.states[rows], 0, 1, 1)
    shares = rms(unexplained(columns, inputs), 0) / inputs.std(0).clip(min=np.finfo(float).tiny)
    if len(rows) > FEWEST * samples.dim and shares.min() < _INDEPENDENT:
        yield Code.WEAK_DRIVE(share=shares.min())


def problems(
    problem: Problem, estimate: Estimate, validation: Validation, rng: np.random.Generator
) -> list[Finding]:
    """Describe each assumption that the data clearly break, or else why the fit fails."""
    error, samples = validation.held_out_error, problem.samples
    if not validation.is_held_out:
        return [Code.UNTESTED(error=error)]
    values = np.where(estimate.set_aside.outliers, np.nan, samples.values)
    found = list(drive_problems(replace(samples, values=values), estimate.flow.time))
    if samples.drive and not found:
        found += _weak_drive(problem, estimate)
    undamped = FRICTION not in problem.equations.kinds
    if undamped and error > _EXACT and _loses_energy(problem, estimate, rng):
        found.append(Code.LOSES_ENERGY())
    length = np.median(samples.dt[samples.intervals]) / estimate.flow.time
    if samples.are_pairs and length > 1 and (error > _POOR or estimate.set_aside.impulses.any()):
        found.append(Code.LONG_INTERVALS(share=length / PERIOD))
    elif not samples.velocities and error > _POOR:
        free = _free_error(validation, estimate.flow.time, rng)
        if error > 2 * free:
            code = Code.PERHAPS_NOT_CANONICAL if found else Code.NOT_CANONICAL
            found.append(code(evidence=Code.BETTER_UNCONSTRAINED(error=error, free=free)))
    if (samples.drive or not found) and not samples.are_pairs:
        found += _of_trajectories(problem, estimate, validation)
    if not found and error > _USELESS:
        found.append(Code.LARGE_ERROR(error=error))
    return found

"""Forecast with the fit of one seed, and score that against the truth."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from psnn import diagnostics
from psnn.arrays import Array
from psnn.checks import ConvergenceError, DivergenceError
from psnn.method import systems
from psnn.paper import fits, others
from psnn.paper.cache import cached
from psnn.paper.methods import Experiment

#: Trajectories are kept at this spacing of time; they are scored at every step.
KEPT = 0.1
#: The end of the early error: one or two periods, before most forecasts lose their phase.
EARLY = 10.0
#: The end of the paper's figures of the energy.
ENERGY_WINDOW = 60.0


@dataclass(frozen=True)
class ForecastTask:
    """Where a forecast starts and ends, its rows' spacing, and which truth it is held against."""

    start: tuple[float, ...]
    horizon: float
    step: float
    #: The exact flow, in place of the paper's reference, the midpoint rule.
    exact: bool = False

    @property
    def t(self) -> Array:
        """The times of the rows that are scored."""
        return np.arange(round(self.horizon / self.step) + 1) * self.step

    @property
    def kept(self) -> slice:
        """The rows that a run keeps."""
        return slice(None, None, max(1, round(KEPT / self.step)))

    def until(self, time: float) -> slice:
        """Select the rows up to a time."""
        return slice(round(time / self.step) + 1)


@dataclass(frozen=True)
class Run:
    """The scores of one seed. A fit or forecast that diverged has infinite errors."""

    seed: int
    error: float = np.inf
    early_error: float = np.inf
    field_error: float = np.inf
    phase_time: float = 0.0
    energy_drift: float = np.inf
    #: The same up to ``ENERGY_WINDOW``.
    early_drift: float = np.inf
    parameters: int = 0
    seconds: float = np.nan
    elapsed: float = np.nan
    stored: bool = False
    #: The error that ended the run, if it raised one.
    failure: str | None = None
    #: The forecast, one row each ``KEPT``; rows after a divergence are NaN.
    states: Array = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Result:
    """The runs of one experiment, beside the true trajectory."""

    experiment: Experiment
    runs: list[Run]
    t: Array
    truth: Array
    zero_error: float

    def __getitem__(self, score: str) -> Array:
        return np.array([getattr(run, score) for run in self.runs])

    def median(self, score: str = "error") -> float:
        """Return the median of a score over the seeds."""
        return float(np.median(self[score]))

    @property
    def drawn(self) -> Run:
        """The run that figures draw: the median by early error, or the better middle one."""
        return self.runs[np.argsort(self["early_error"], kind="stable")[(len(self.runs) - 1) // 2]]


def truth(system: systems.System, forecast: ForecastTask) -> Array:
    """Return the true trajectory."""
    step = None if forecast.exact else min(forecast.step, systems.STEP)
    try:
        return system.simulate(forecast.start, forecast.t, step=step)
    except (ConvergenceError, DivergenceError) as error:
        raise ValueError(
            f"The true motion from {forecast.start} escapes, or leaves the domain of H, before "
            f"t = {forecast.horizon:g}. Choose another start."
        ) from error


def _states(model: Any, forecast: ForecastTask) -> Array:
    """Return the rows of a forecast that stay finite."""
    # A Gaussian process learns the field that the midpoint rule was applied to. To be scored
    # against that rule on equal terms, it must be stepped by it.
    simulate = model.simulate
    if not forecast.exact:
        simulate = getattr(model, "simulate_by_midpoint_rule", simulate)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return simulate(forecast.start, forecast.t)
    except DivergenceError as error:
        return error.states
    except ConvergenceError:
        return np.array([forecast.start])


def box_points(system: systems.System) -> Array:
    """Return the random states of the box at which fields are compared."""
    low, high = system.box
    return np.random.default_rng(fits.TEST_SEED).uniform(low, high, (1000, system.dim))


def scored(experiment: Experiment, seed: int, forecast: ForecastTask, true: Any = None) -> Run:
    """Return the scores of one seed. The ``true`` trajectory is given if it cannot be cached."""
    system, fit = others.named(experiment.system), cached(fits.obtain, experiment, seed)
    # NumPy reduces tall, narrow arrays several times faster if each column is contiguous.
    true = np.asfortranarray(cached(truth, system, forecast) if true is None else true)
    states = np.full_like(true, np.nan)
    if fit.model is None:
        return Run(seed, stored=fit.stored, states=states[forecast.kept])
    reached = _states(fit.model, forecast)
    states[: len(reached)] = reached
    far = np.nan_to_num(states, nan=1e100).clip(-1e100, 1e100)
    drift = abs(diagnostics.energy_drift(system, far))

    def error(rows: slice) -> float:
        finite = np.isfinite(states[rows]).all()
        return diagnostics.prediction_error(far[rows], true[rows]) if finite else np.inf

    def largest_drift(rows: slice) -> float:
        return float(drift[rows].max()) if np.isfinite(states[rows]).all() else np.inf

    try:
        field_error = diagnostics.field_error(fit.model, system, box_points(system))
    except DivergenceError:
        field_error = np.inf
    return Run(
        seed,
        error=error(slice(None)),
        early_error=error(forecast.until(EARLY)),
        field_error=np.inf if np.isnan(field_error) else field_error,
        phase_time=diagnostics.phase_time(far, true, forecast.t),
        energy_drift=largest_drift(slice(None)),
        early_drift=largest_drift(forecast.until(ENERGY_WINDOW)),
        parameters=sum(p.numel() for p in fit.model.parameters()),
        seconds=fit.seconds,
        elapsed=fit.elapsed or fit.seconds,
        stored=fit.stored,
        states=states[forecast.kept].copy(),
    )

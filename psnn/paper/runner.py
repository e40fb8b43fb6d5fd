"""The one runner: it samples, fits, forecasts and scores an experiment, seed by seed."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from psnn.fitting.recipes import fit
from psnn.fitting.settings import PAPER, RELEASED
from psnn.maths import systems
from psnn.maths.checks import (
    Array,
    ConvergenceError,
    DataWarning,
    DivergenceError,
    as_states,
    choose,
    count,
)
from psnn.maths.pairs import Pairs
from psnn.models import diagnostics
from psnn.models.trust import ExtrapolationWarning
from psnn.paper import others
from psnn.paper.baselines import taylor_net
from psnn.paper.baselines.base import Budget
from psnn.paper.baselines.fields import HNN, ODENet
from psnn.paper.baselines.gaussian_process import GaussianProcess
from psnn.paper.baselines.symplectic import GFNN, NSSNN, SHNN, SRNN, SympNet
from psnn.paper.cache import cached, gather

#: For each method, the function that fits it and its default settings.
METHODS: dict[str, tuple[Callable[..., Any], Any]] = {
    "auto": (partial(fit, progress=False), None),
    "gaussian-process": (GaussianProcess.fit, None),
    "paper": (partial(fit, recipe="paper", progress=False), PAPER),
    "released": (partial(fit, recipe="released", progress=False), RELEASED),
    "taylor-net": (taylor_net.fit, taylor_net.SETTINGS),
    "hnn": (HNN.fit, Budget()),
    "ode-net": (ODENet.fit, Budget()),
    **{kind.__name__.lower(): (kind.fit, Budget()) for kind in (SympNet, NSSNN, GFNN, SHNN, SRNN)},
}
#: The learning rates that every tuned model tries.
RATES = (1e-3, 5e-3, 2.5e-2, 1e-1)
#: The most pairs and epochs of such a trial.
TRIAL_PAIRS, TRIAL_EPOCHS = 1000, 3000
#: Trajectories are kept at this spacing of time; they are scored at every step.
KEPT = 0.1
#: Test pairs are sampled with seeds from here on, which no training set uses.
_TEST_SEED = 10**9


@dataclass(frozen=True)
class Experiment:
    """What to fit, to what data, and how often.

    Attributes
    ----------
    system, method : str
        A name that ``others.named`` knows, and a key of ``METHODS``.
    pairs : int
        The size of the training set.
    settings, sampling : dict
        Keywords for the method and for ``System.sample``; the latter may also ask for
        ``float32``, which rounds the data.
    tuned : bool
        Choose the learning rate from ``RATES``, by the test loss of a trial on the first seed.
    seeds : int
        How many seeds to run. Each varies both the data and the weights.
    """

    system: str
    method: str
    pairs: int = 15
    settings: Mapping[str, Any] = field(default_factory=dict)
    sampling: Mapping[str, Any] = field(default_factory=dict)
    tuned: bool = True
    seeds: int = field(default=10, repr=False)

    def __post_init__(self) -> None:
        others.named(self.system)
        choose(METHODS, self.method, "method")
        count(self.pairs, "pairs")
        count(self.seeds, "seeds")
        for name in ("settings", "sampling"):
            object.__setattr__(self, name, dict(sorted(getattr(self, name).items())))

    def having(self, **settings: Any) -> "Experiment":
        """Return a copy with these settings of the method."""
        return replace(self, settings={**self.settings, **settings})

    def setting(self, name: str) -> Any:
        """Return the value in force, or None if the method has no such setting."""
        return self.settings.get(name, getattr(METHODS[self.method][1], name, None))

    def sample(self, seed: int, pairs: int | None = None) -> Pairs:
        """Draw the training pairs of a seed."""
        options = dict(self.sampling)
        stored = np.float32 if options.pop("float32", False) else np.float64
        data = others.named(self.system).sample(pairs or self.pairs, seed, **options)
        return Pairs(data.y0.astype(stored), data.y1.astype(stored), data.dt)


@dataclass(frozen=True)
class Run:
    """The scores of one seed. A fit or forecast that diverged has infinite errors."""

    seed: int
    error: float = np.inf
    field_error: float = np.inf
    phase_time: float = 0.0
    energy_drift: float = np.inf
    parameters: int = 0
    seconds: float = np.nan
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
        """The run that figures draw: the median by error, and the better of two middle ones."""
        return self.runs[np.argsort(self["error"], kind="stable")[(len(self.runs) - 1) // 2]]


def _fitted(experiment: Experiment, seed: int) -> tuple[Any, float]:
    """Return the model, or None if its training diverged, and its processor seconds."""
    pairs, began = experiment.sample(seed), time.process_time()
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            model = METHODS[experiment.method][0](pairs, seed=seed, **experiment.settings)
    except DivergenceError:
        model = None
    return model, time.process_time() - began


def fitted(experiment: Experiment, seed: int) -> Any:
    """Return the model of one seed, or None if its training diverged."""
    return cached(_fitted, experiment, seed)[0]


def _test_loss(experiment: Experiment, seed: int) -> float:
    model = fitted(experiment, seed)
    if model is None:
        return np.inf
    test = experiment.sample(_TEST_SEED + seed, 100 if model.dim == 2 else 2000)
    try:
        end = model.simulate(test.y0, [0, test.dt[0]])[1]
    except (DivergenceError, ConvergenceError):
        return np.inf
    return float(diagnostics.squared_error(end, test.y1).mean())


def _truth(system: str, start: tuple[float, ...], horizon: float, step: float) -> Array:
    t = np.arange(round(horizon / step) + 1) * step
    return others.named(system).simulate(start, t, step=min(step, systems.STEP))


def _scored(
    experiment: Experiment, seed: int, start: tuple[float, ...], horizon: float, step: float
) -> Run:
    system, (model, seconds) = others.named(experiment.system), cached(_fitted, experiment, seed)
    truth = cached(_truth, experiment.system, start, horizon, step)
    t, states = np.arange(len(truth)) * step, np.full_like(truth, np.nan)
    kept = slice(None, None, max(1, round(KEPT / step)))
    if model is None:
        return Run(seed, states=states[kept])
    try:
        with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
            reached = model.simulate(start, t)
    except DivergenceError as error:
        reached = error.states
    except ConvergenceError:
        reached = truth[:1]
    states[: len(reached)] = reached
    finished = len(reached) == len(t)
    far = np.nan_to_num(states, nan=1e100).clip(-1e100, 1e100)
    points = np.random.default_rng(_TEST_SEED).uniform(
        system.box[0], system.box[1], (1000, system.dim)
    )
    return Run(
        seed,
        diagnostics.prediction_error(far, truth) if finished else np.inf,
        diagnostics.field_error(model, system, points),
        diagnostics.phase_time(far, truth, t),
        float(abs(diagnostics.energy_drift(system, far)).max()) if finished else np.inf,
        sum(p.numel() for p in model.parameters()),
        seconds,
        states[kept],
    )


def _trial(experiment: Experiment, rate: float) -> Experiment:
    trial = replace(experiment, pairs=min(experiment.pairs, TRIAL_PAIRS), tuned=False)
    if trial.setting("epochs") > TRIAL_EPOCHS:
        trial = trial.having(epochs=TRIAL_EPOCHS)
    return trial.having(learning_rate=rate)


def run(
    experiments: Mapping[Any, Experiment],
    start: Sequence[float] | None = None,
    seed: int = 0,
    horizon: float = 600.0,
    progress: bool = False,
) -> dict[Any, Result]:
    """Run experiments on the seeds from ``seed`` on, and forecast from ``start`` to ``horizon``.

    The default start is at rest with every position 1. A forecast is scored each 0.01, as in
    the paper, or each dt if the pairs are further apart than that.
    """

    def forecast(experiment: Experiment) -> tuple[Any, ...]:
        dim = others.named(experiment.system).dim
        y0 = as_states(np.repeat([0, 1], dim // 2) if start is None else start, dim, "start")
        return tuple(y0.tolist()), float(horizon), experiment.sampling.get("dt", systems.STEP)

    seed, chosen = count(seed, "seed", least=0), dict(experiments)
    tuned = [label for label, e in chosen.items() if e.tuned]
    trials = [(_test_loss, _trial(chosen[label], r), seed) for label in tuned for r in RATES]
    first = gather(
        [*((_truth, e.system, *forecast(e)) for e in chosen.values()), *trials], progress
    )
    truths, losses = first[: len(chosen)], np.reshape(first[len(chosen) :], (-1, len(RATES)))
    for label, best in zip(tuned, losses.argmin(1), strict=True):
        chosen[label] = replace(chosen[label], tuned=False).having(learning_rate=RATES[best])
    calls = [(_scored, e, seed + i, *forecast(e)) for e in chosen.values() for i in range(e.seeds)]
    runs, results = iter(gather(calls, progress)), {}
    for (label, experiment), truth in zip(chosen.items(), truths, strict=True):
        step = forecast(experiment)[2]
        rows = np.arange(0, len(truth), max(1, round(KEPT / step)))
        zero = diagnostics.prediction_error(0 * truth, truth)
        mine = [next(runs) for _ in range(experiment.seeds)]
        results[label] = Result(experiment, mine, rows * step, truth[rows], zero)
    return results

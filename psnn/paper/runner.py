"""The one runner: it tunes, fits, forecasts and scores experiments, seed by seed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from psnn.data.checks import as_states, count
from psnn.method import systems
from psnn.models import diagnostics
from psnn.paper import fits, others, scores, tuning
from psnn.paper.cache import cached, gather
from psnn.paper.methods import METHODS, Experiment
from psnn.paper.scores import Forecast, Result, Run
from psnn.paper.store import Mark

__all__ = ["METHODS", "Experiment", "Result", "Run", "fitted", "run"]


def fitted(experiment: Experiment, seed: int) -> Any:
    """Return the model of one seed, or None if its training diverged."""
    return cached(fits.obtain, experiment, seed).model


def _marks(trial: Experiment, seeds: range) -> list[Mark]:
    return [fits.final_mark(trial, seed) for seed in seeds]


def run(
    experiments: Mapping[Any, Experiment],
    start: Sequence[float] | None = None,
    seed: int = 0,
    horizon: float = 600.0,
    progress: bool = False,
    exact: bool = False,
) -> dict[Any, Result]:
    """Run experiments on the seeds from ``seed`` on, and forecast from ``start`` to ``horizon``.

    The default start is at rest with every position 1. A forecast is scored each 0.01, as in
    the paper, or each dt if the pairs are further apart than that. The truth is the midpoint
    rule, as in the paper, or with ``exact`` the exact flow.
    """

    def forecast_for(experiment: Experiment) -> Forecast:
        dim = others.named(experiment.system).dim
        y0 = as_states(np.repeat([0, 1], dim // 2) if start is None else start, dim, "start")
        step = experiment.sampling.get("dt", systems.STEP)
        return Forecast(tuple(y0.tolist()), float(horizon), step, exact)

    seed = count(seed, "seed", least=0)
    forecasts = {label: forecast_for(e) for label, e in experiments.items()}
    truths = gather([(scores.truth, e.system, forecasts[k]) for k, e in experiments.items()])
    chosen = tuning.with_rates(
        experiments, seed, lambda trials: gather([(_marks, *trial) for trial in trials], progress)
    )
    calls = [
        (scores.scored, e, seed + i, forecasts[label])
        for label, e in chosen.items()
        for i in range(e.seeds)
    ]
    runs, results = iter(gather(calls, progress)), {}
    for (label, experiment), truth in zip(chosen.items(), truths, strict=True):
        t, kept = forecasts[label].t, forecasts[label].kept
        zero = diagnostics.prediction_error(0 * truth, truth)
        mine = [next(runs) for _ in range(experiment.seeds)]
        results[label] = Result(experiment, mine, t[kept], truth[kept], zero)
    return results

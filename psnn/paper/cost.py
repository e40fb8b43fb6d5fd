"""What one step of a model costs, in a measure that does not depend on its implementation."""

from collections.abc import Mapping
from typing import Any
from unittest.mock import patch

import numpy as np
import torch

from psnn.arrays import Array
from psnn.compiled.networks import pack
from psnn.method.systems import STEP
from psnn.models.model import Model
from psnn.paper.baselines.layers import MLP
from psnn.paper.baselines.symplectic import SympNet
from psnn.paper.comparison import LEVEL, Decision
from psnn.paper.runner import Result, fitted

#: What we charge for a tanh or an exponential; ``baselines.dense`` spends that much on one.
TRANSCENDENTAL = 17
_RESAMPLES = 2000
#: Results by (model, number of parameters).
Sizes = Mapping[tuple[str, int], Result]


def _start(model: Any) -> np.ndarray:
    return np.repeat([0.0, 1.0], model.dim // 2)


def operations(model: Any) -> int:
    """Count the multiplications and divisions in the networks during one step of 0.01.

    Evaluations of a perceptron's gradient are counted as they happen, iterations included.
    """
    size = sum(p.numel() for p in model.parameters())
    if isinstance(model, Model):
        layout, values, _ = pack(model.network)
        ridges = (len(values) - layout.header) // layout.rows
        return model.tableau.stages * ridges * (2 * layout.dim + layout.c + layout.e + layout.fixed)
    if isinstance(model, SympNet):
        # Of its six shears, one is applied twice.
        return size // (model.dim // 2 + 2) * 7 // 6 * (model.dim + TRANSCENDENTAL)
    with patch.object(MLP, "gradient", autospec=True, side_effect=MLP.gradient) as gradient:
        model.step(torch.tensor(_start(model)), STEP)
    weights = [call.args[0].blocks[::2] for call in gradient.call_args_list]
    return sum(
        2 * (w1.numel() + w2.numel()) + 2 * len(w2) * (TRANSCENDENTAL + 2) for w1, w2, _ in weights
    )


def of(result: Result) -> int:
    """Count the operations in a step of the run that figures draw."""
    return operations(fitted(result.experiment, result.drawn.seed))


def to_match(sweep: Sizes, label: str, target: Result, draws: Array) -> Array:
    """Return the least cost at which a model's median early error is no greater than the target's.

    Each row of ``draws`` picks the seeds for one answer. It is infinite if no size is that good.
    """

    def medians(result: Result) -> Array:
        return np.median(result["early_error"][draws], axis=1)

    sizes = [result for (model, _), result in sweep.items() if model == label]
    return np.min([np.where(medians(r) <= medians(target), of(r), np.inf) for r in sizes], axis=0)


def cheaper(sweep: Sizes, ours: str, rival: str) -> Decision:
    """Say whether a recipe needs less arithmetic than a rival to be as accurate as at full size.

    Both may shrink. The answer stands if nearly all resamplings of the seeds give it.
    """
    target = sweep[ours, max(size for _, size in sweep)]
    seeds = len(target.runs)
    draws = np.random.default_rng(0).integers(seeds, size=(_RESAMPLES, seeds))
    share = np.mean(to_match(sweep, ours, target, draws) < to_match(sweep, rival, target, draws))
    return bool(share > 0.5) if seeds > 1 and abs(share - 0.5) >= LEVEL / 2 else None

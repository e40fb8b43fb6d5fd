"""What one step of a model costs, in a measure that does not depend on its implementation."""

import time
from typing import Any
from unittest.mock import patch

import numpy as np
import torch

from psnn.kernels import table
from psnn.maths.systems import STEP
from psnn.models.model import Model
from psnn.paper.baselines.gaussian_process import GaussianProcess
from psnn.paper.baselines.layers import MLP
from psnn.paper.baselines.symplectic import SympNet

#: What we charge for a tanh or an exponential; it is what ``kernels.dense`` spends on one.
TRANSCENDENTAL = 17


def _start(model: Any) -> np.ndarray:
    return np.repeat([0.0, 1.0], model.dim // 2)


def operations(model: Any) -> int:
    """Count the multiplications and divisions in the networks during one step of 0.01.

    Evaluations of a perceptron's gradient are counted as they happen, iterations included.
    """
    size = sum(p.numel() for p in model.parameters())
    if isinstance(model, Model):
        layout, values = table.pack(model.network)
        ridges = (len(values) - layout.header) // layout.rows
        return model.tableau.stages * ridges * (2 * layout.dim + layout.c + layout.e + layout.fixed)
    if isinstance(model, GaussianProcess):
        return 4 * len(model.points) * (6 * model.dim + TRANSCENDENTAL)
    if isinstance(model, SympNet):
        return size // (model.dim // 2 + 2) * (model.dim + TRANSCENDENTAL)
    with patch.object(MLP, "gradient", autospec=True, side_effect=MLP.gradient) as gradient:
        model.step(torch.tensor(_start(model)), STEP)
    weights = [call.args[0].blocks[::2] for call in gradient.call_args_list]
    return sum(
        2 * (w1.numel() + w2.numel()) + 2 * len(w2) * (TRANSCENDENTAL + 2) for w1, w2, _ in weights
    )


def step_seconds(model: Any) -> float:
    """Time a step of a forecast, as this package implements it."""
    t = np.arange(2001) * STEP
    model.simulate(_start(model), t[:2])
    began = time.process_time()
    model.simulate(_start(model), t)
    return (time.process_time() - began) / 2000

"""Train the paper's network, in compiled code if the kernels support it."""

import numpy as np
import torch
from torch.nn.utils import vector_to_parameters

from psnn.compiled.networks import supported
from psnn.compiled.training import Trainer
from psnn.data.pairs import Pairs
from psnn.method import integrators
from psnn.method.networks import Network
from psnn.method.settings import Settings
from psnn.method.training import TorchTrainer, flow_loss, run_epochs
from psnn.models.model import Model


def train(
    network: Network,
    pairs: Pairs,
    test: Pairs | None,
    settings: Settings,
    rng: np.random.Generator,
    progress: bool,
) -> Model:
    """Train a network in place, and return it as a model."""
    tableau = integrators.get(settings.integrator)
    model = Model(network, float(np.median(pairs.dt)) / settings.steps, tableau)
    model.to(settings.device, settings.dtype)
    if settings.compiled and supported(network):
        fast = Trainer(network, tableau, settings.steps, settings.loss == "l1", len(pairs))
        with fast.threads:
            model.history = run_epochs(fast, pairs, test, settings, rng, progress)
        vector_to_parameters(torch.from_numpy(fast.theta), network.parameters())
    else:
        plain = TorchTrainer(network, lambda y0, y1, dt: flow_loss(network, y0, y1, dt, settings))
        model.history = run_epochs(plain, pairs, test, settings, rng, progress)
    return model

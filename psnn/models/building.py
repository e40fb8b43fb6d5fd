"""Build the torch model of a default fit."""

import torch

from psnn.data.recording import input_names
from psnn.dynamics.expansion import Expansion
from psnn.method.activations import Pade
from psnn.method.networks import GradientNetwork
from psnn.models.forces import Coupling, FrictionModule
from psnn.models.lagrangian import LagrangianModel
from psnn.models.model import Model
from psnn.terms.pade import DENOMINATOR, NUMERATORS


def model_of(expansion: Expansion, step: float) -> Model:
    """Write an expansion as a network with Padé activations, and with a hidden bias."""
    weights, amplitudes, gains = expansion.weights, expansion.amplitudes, expansion.gains
    activation = Pade(len(weights), NUMERATORS.shape[1] - 1, DENOMINATOR)
    activation.numerators.data = torch.tensor(amplitudes.T @ NUMERATORS)
    network = GradientNetwork(
        weights[:, None],
        amplitudes[0] @ weights,
        activation,
        expansion.shifts[:, None],
        expansion.centre,
        expansion.periods,
    )
    friction = expansion.friction and FrictionModule(expansion.friction)
    drive = None if gains is None else Coupling(gains, input_names(len(gains) // 2))
    kind = LagrangianModel if expansion.velocities else Model
    return kind(network, step, friction=friction, drive=drive)

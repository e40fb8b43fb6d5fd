"""The torch modules that hold a model's friction and the gains of its drive."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from psnn.data.checks import Array
from psnn.method.activations import parameter
from psnn.terms.friction import Friction, laws


class FrictionModule(nn.Module):
    """A ``Friction`` whose strengths are parameters."""

    directions: Tensor

    def __init__(self, friction: Friction) -> None:
        super().__init__()
        self.register_buffer("directions", parameter(friction.directions).data)
        self.strengths = parameter(friction.strengths)

    def arrays(self) -> Friction:
        """Return the present values."""
        return Friction(self.directions.numpy(), self.strengths.detach().numpy())

    def forward(self, velocity: Tensor) -> Tensor:
        """Return the force, which adds to dp/dt."""
        terms = torch.stack(laws(velocity @ self.directions.T), -2)
        return -(self.strengths * terms).sum(-2) @ self.directions


class Coupling(nn.Module):
    """The force of a drive, which is its 2k signals times ``gains``, of shape (2k, d).

    The first k rows are the transpose of B in the force B u.
    """

    def __init__(self, gains: Array, names: Sequence[str]) -> None:
        super().__init__()
        self.gains, self.names = parameter(gains), tuple(names)

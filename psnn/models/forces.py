"""Friction: forces on the momenta that depend on the velocities dq/dt."""

from typing import Any

import torch
from torch import Tensor, nn

from psnn.data.checks import Array
from psnn.method.activations import parameter

#: The square of the speed below which dry friction is rounded off, relative to a typical speed.
ROUNDING = 0.01
#: How many laws there are.
LAWS = 3


def laws(s: Any) -> tuple[Any, Any, Any]:
    """Return viscous friction, smoothed dry friction and air drag at the speed s."""
    smooth_sign = s / (s * s + ROUNDING) ** 0.5
    return s, smooth_sign, s * s * smooth_sign


class Friction(nn.Module):
    """The force -u (a, b, c) . laws(u . v), summed over some directions u.

    Parameters
    ----------
    directions : array of shape (k, d)
        Each is one coordinate, or the joint between two, divided by its typical speed.
    strengths : array of shape (3, k)
        The a, b and c of each, in units of power.
    """

    directions: Tensor

    def __init__(self, directions: Array, strengths: Array) -> None:
        super().__init__()
        self.register_buffer("directions", parameter(directions).data)
        self.strengths = parameter(strengths)

    def forward(self, velocity: Tensor) -> Tensor:
        """Return the force, which adds to dp/dt."""
        terms = torch.stack(laws(velocity @ self.directions.T), -2)
        return -(self.strengths * terms).sum(-2) @ self.directions

"""Friction: generalised forces that depend on the velocities dq/dt."""

from typing import Any, NamedTuple

from psnn.data.checks import Array

#: The square of the speed below which dry friction is rounded off, relative to a typical speed.
ROUNDING = 0.01
#: The number of friction laws.
LAWS = 3


def laws(s: Any) -> tuple[Any, Any, Any]:
    """Return viscous friction, smoothed dry friction and quadratic drag at the speed s."""
    smooth_sign = s / (s * s + ROUNDING) ** 0.5
    return s, smooth_sign, s * s * smooth_sign


class Friction(NamedTuple):
    """The force -u (a, b, c) . laws(u . v), summed over some directions u.

    Attributes
    ----------
    directions : array of shape (k, d)
        Each is one coordinate, or the difference of two, divided by its typical speed.
    strengths : array of shape (3, k)
        The coefficients a, b and c for each direction, in units of power.
    """

    directions: Array
    strengths: Array

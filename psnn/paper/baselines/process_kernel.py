"""The covariance of a Gaussian process on H, and compiled forecasts with its posterior mean.

The covariance is a sum of parts, each of the form

    k(x, y) = variance * (1 + x . y or p_x . p_y)^degree * exp(-sum of rates (x - y)^2 / 2),

which covers every kind of part in the prior of the recipe "auto".
"""

import math
from typing import NamedTuple

import numpy as np
from torch import Tensor

from psnn.kernels.compiler import inner
from psnn.maths.checks import Array

#: Evaluations of the field in a midpoint step. Each gains two digits at the paper's step. They
#: are counted because the field's own rounding noise can stall a test of convergence.
_MIDPOINT_ITERATIONS = 5


class Polynomials(NamedTuple):
    """For each part, the factor (offset + sum of mask x y)^degree."""

    offsets: Array
    masks: Array
    degrees: Array


def gradient_covariance(
    x: Tensor, variances: Tensor, rates: Tensor, factors: Polynomials
) -> Tensor:
    """Return the covariance of the gradients at the rows of x, with a row for each entry of x."""
    count, dim = x.shape
    gaps, total = x[:, None] - x, x.new_zeros(count, count, dim, dim)
    for variance, rate, offset, mask, degree in zip(variances, rates, *factors, strict=True):
        slopes, decay = gaps * rate, variance * (gaps**2 @ rate / -2).exp()
        blocks = rate.diag() - _outer(slopes, slopes)
        if degree:
            masked = x * x.new_tensor(mask)
            left, right, u = masked[:, None], masked[None], offset + masked @ masked.T
            cross = x.new_tensor(mask).diag() + _outer(right, slopes) - _outer(slopes, left)
            u = u[..., None, None]
            blocks = u * blocks + cross if degree == 1 else u * (u * blocks + 2 * cross)
            blocks = blocks + 2 * _outer(right, left) if degree == 2 else blocks
        total = total + decay[..., None, None] * blocks
    return total.transpose(1, 2).reshape(x.numel(), -1)


def _outer(a: Tensor, b: Tensor) -> Tensor:
    return a[..., :, None] * b[..., None, :]


class Mean(NamedTuple):
    """The posterior mean of H: the gradients of k at the points, times weights."""

    points: Array
    weights: Array
    variances: Array
    rates: Array
    factors: Polynomials
    #: The state is standardised as (y - centre) / scale.
    centre: Array
    scale: Array


@inner
def _field(mean: Mean, y: Array, x: Array, out: Array) -> None:
    """Write dy/dt into ``out``; ``x`` is room for the standardised state."""
    n, (offsets, masks, degrees) = len(y), mean.factors
    for i in range(n):
        x[i], out[i] = (y[i] - mean.centre[i]) / mean.scale[i], 0.0
    for k in range(len(degrees)):
        for j in range(len(mean.points)):
            square = along = overlap = 0.0
            u = offsets[k]
            for i in range(n):
                gap = x[i] - mean.points[j, i]
                square += mean.rates[k, i] * gap * gap
                along += mean.rates[k, i] * gap * mean.weights[j, i]
                overlap += masks[k, i] * x[i] * mean.weights[j, i]
                u += masks[k, i] * x[i] * mean.points[j, i]
            # The polynomial factor, and its first two derivatives by u.
            value, slope, bend = ((1.0, 0.0, 0.0), (u, 1.0, 0.0), (u * u, 2 * u, 2.0))[degrees[k]]
            decay = mean.variances[k] * math.exp(-square / 2)
            for i in range(n):
                gap, weight = x[i] - mean.points[j, i], mean.weights[j, i]
                smooth = value * weight - gap * (value * along + slope * overlap)
                power = slope * weight + mean.points[j, i] * (slope * along + bend * overlap)
                out[i] += decay * (mean.rates[k, i] * smooth + masks[k, i] * power)
    for i in range(n // 2):
        by_p, by_q = out[i] / mean.scale[i], out[n // 2 + i] / mean.scale[n // 2 + i]
        out[i], out[n // 2 + i] = -by_q, by_p


def fields(mean: Mean, states: Array, out: Array, work: Array) -> None:
    """Write dy/dt at each row of ``states`` into ``out``."""
    for row in range(len(states)):
        _field(mean, states[row], work[0], out[row])


def forecast(mean: Mean, out: Array, h: float, midpoint: bool, work: Array) -> None:
    """Fill the rows of ``out`` after the first, by steps of RK4 or of the midpoint rule."""
    x, stage, slope, total = work[0], work[1], work[2], work[3]
    for row in range(1, len(out)):
        y = out[row - 1]
        for i in range(len(y)):
            total[i] = 0.0
        for k in range(_MIDPOINT_ITERATIONS if midpoint else 4):
            reach = 0.5 if midpoint else (0.0, 0.5, 0.5, 1.0)[k]
            for i in range(len(y)):
                stage[i] = y[i] + reach * h * slope[i]
            _field(mean, stage, x, slope)
            for i in range(len(y)):
                total[i] = slope[i] if midpoint else total[i] + (1, 2, 2, 1)[k] * slope[i] / 6
        for i in range(len(y)):
            out[row, i] = y[i] + h * total[i]


def workspace(dim: int) -> Array:
    """Allocate the room that ``fields`` and ``forecast`` work in."""
    return np.zeros((4, dim))

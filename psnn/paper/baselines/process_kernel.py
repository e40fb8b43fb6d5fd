"""The covariance of a Gaussian process on H, and compiled forecasts with its posterior mean.

The covariance is a sum of parts, each of the form

    k(x, y) = variance * (1 + x . y or p_x . p_y)^degree * exp(-sum of rates (x - y)^2 / 2),

which covers every kind of part in the prior of the recipe "auto".
"""

import math
from typing import Any, NamedTuple

import numpy as np

from psnn.arrays import Array
from psnn.compiled.compiler import compiled, inner

#: Evaluations of the field in a midpoint step: from rest, and from a prediction. Each gains two
#: digits at the paper's step. They are counted, as rounding noise can stall a test of convergence.
_ITERATIONS = (5, 2)
#: The weights of the last slopes, the latest first: in their polynomial's next value, and in its
#: mean over the next step, which is the method of Adams and Bashforth of order 6.
_NEXT = (5.0, -10.0, 10.0, -5.0, 1.0)
_MEAN = (4277 / 1440, -7923 / 1440, 9982 / 1440, -7298 / 1440, 2877 / 1440, -475 / 1440)


class Polynomials(NamedTuple):
    """For each part, the factor (offset + sum of mask x y)^degree."""

    offsets: Array
    masks: Array
    degrees: Array


@inner
def _pair(x: Array, y: Array, rates: Array, mask: Array, work: Array) -> tuple[float, float]:
    """Fill ``work`` with x - y, that times the rates, and the masked x and y.

    Returns the exponential factor, and the masked product of x and y.
    """
    square = product = 0.0
    for i in range(len(x)):
        gap = x[i] - y[i]
        work[0, i], work[1, i] = gap, rates[i] * gap
        work[2, i], work[3, i] = mask[i] * x[i], mask[i] * y[i]
        square += rates[i] * gap * gap
        product += mask[i] * x[i] * y[i]
    return math.exp(-square / 2), product


@inner
def _powers(u: float, degree: int) -> tuple[float, float, float]:
    """Return the polynomial factor, and its first two derivatives by u."""
    if degree == 0:
        return 1.0, 0.0, 0.0
    return (u, 1.0, 0.0) if degree == 1 else (u * u, 2 * u, 2.0)


@inner
def _entry(i: int, j: int, powers: Any, rate: float, mask: float, work: Array) -> float:
    """Return one part's covariance of dH/dx_i and dH/dy_j, without its exponential factor."""
    (value, slope, bend), pull, left, right = powers, work[1], work[2], work[3]
    entry = (value * rate + slope * mask) * (i == j)
    entry += slope * (right[i] * pull[j] - pull[i] * left[j])
    return entry + (bend * right[i] * left[j] - value * pull[i] * pull[j])


def _covariance(x: Array, parts: Any, matrix: Array, work: Array) -> None:
    (variances, rates, (offsets, masks, degrees)), n = parts, x.shape[1]
    for a in range(len(x)):
        for b in range(a + 1):
            for k in range(len(degrees)):
                decay, product = _pair(x[a], x[b], rates[k], masks[k], work)
                powers, size = _powers(offsets[k] + product, degrees[k]), variances[k] * decay
                for i in range(n):
                    for j in range(n):
                        entry = _entry(i, j, powers, rates[k, i], masks[k, i], work)
                        matrix[a * n + i, b * n + j] += size * entry


def _slopes(x: Array, parts: Any, weights: Array, slopes: Array, work: Array) -> None:
    (variances, rates, (offsets, masks, degrees)), n = parts, x.shape[1]
    gap, pull, left, right = work[0], work[1], work[2], work[3]
    for a in range(len(x)):
        for b in range(a + 1):
            for k in range(len(degrees)):
                decay, product = _pair(x[a], x[b], rates[k], masks[k], work)
                powers, size = _powers(offsets[k] + product, degrees[k]), variances[k] * decay
                value, slope, total = powers[0], powers[1], 0.0
                for i in range(n):
                    for j in range(n):
                        weight = size * weights[a * n + i, b * n + j] * (2 - (a == b))
                        total += weight * _entry(i, j, powers, rates[k, i], masks[k, i], work)
                        by_first = value * ((i == j) - gap[i] * pull[j]) - slope * gap[i] * left[j]
                        slopes[k, i] += weight * by_first
                        slopes[k, j] += weight * gap[j] * (slope * right[i] - value * pull[i])
                for i in range(n):
                    slopes[k, i] -= total * gap[i] * gap[i] / 2
                slopes[k, n] += total


def gradient_covariance(x: Array, variances: Array, rates: Array, factors: Polynomials) -> Array:
    """Return the covariance of the gradients at the rows of x: on and below its diagonal only."""
    matrix, parts = np.zeros((x.size, x.size)), (variances, rates, factors)
    compiled(_covariance)(x, parts, matrix, workspace(x.shape[1]))
    return matrix


def covariance_slopes(
    x: Array, variances: Array, rates: Array, factors: Polynomials, weights: Array
) -> Array:
    """Differentiate the covariance's sum with symmetric weights.

    Each part has a row: by its rates, and last by the logarithm of its variance.
    """
    slopes, parts = np.zeros((len(rates), x.shape[1] + 1)), (variances, rates, factors)
    compiled(_slopes)(x, parts, weights, slopes, workspace(x.shape[1]))
    return slopes


class Mean(NamedTuple):
    """The posterior mean of H: the gradients of k at the points, times weights."""

    points: Array
    weights: Array
    variances: Array
    rates: Array
    factors: Polynomials
    #: The state is standardised as (y - centre) / scale.
    #: The centre is a tuple, so that the compiler knows the dimension and can unroll its loops.
    centre: tuple[float, ...]
    scale: Array


@inner
def _add_part(mean: Mean, k: int, x: Array, out: Array) -> None:
    """Add the gradient of part k at the standardised state x to ``out``."""
    n, rates, masks = len(mean.centre), mean.rates[k], mean.factors.masks[k]
    for j in range(len(mean.points)):
        square = along = overlap = 0.0
        u = mean.factors.offsets[k]
        for i in range(n):
            gap = x[i] - mean.points[j, i]
            square += rates[i] * gap * gap
            along += rates[i] * gap * mean.weights[j, i]
            overlap += masks[i] * x[i] * mean.weights[j, i]
            u += masks[i] * x[i] * mean.points[j, i]
        value, slope, bend = _powers(u, mean.factors.degrees[k])
        decay = mean.variances[k] * math.exp(-square / 2)
        for i in range(n):
            gap, weight = x[i] - mean.points[j, i], mean.weights[j, i]
            smooth = value * weight - gap * (value * along + slope * overlap)
            power = slope * weight + mean.points[j, i] * (slope * along + bend * overlap)
            out[i] += decay * (rates[i] * smooth + masks[i] * power)


@inner
def _field(mean: Mean, y: Array, x: Array, out: Array) -> None:
    """Write dy/dt into ``out``; ``x`` is room for the standardised state."""
    n = len(y)
    for i in range(n):
        x[i], out[i] = (y[i] - mean.centre[i]) / mean.scale[i], 0.0
    for k in range(len(mean.variances)):
        _add_part(mean, k, x, out)
    for i in range(n // 2):
        by_p, by_q = out[i] / mean.scale[i], out[n // 2 + i] / mean.scale[n // 2 + i]
        out[i], out[n // 2 + i] = -by_q, by_p


def fields(mean: Mean, states: Array, out: Array, work: Array) -> None:
    """Write dy/dt at each row of ``states`` into ``out``."""
    for row in range(len(states)):
        _field(mean, states[row], work[0], out[row])


@inner
def _rk4_slope(mean: Mean, y: Array, h: float, work: Array) -> None:
    """Write the mean slope of a step of RK4 into the last row of ``work``."""
    x, stage, slope, total = work[0], work[1], work[2], work[3]
    for k in range(4):
        for i in range(len(y)):
            stage[i] = y[i] + (0.0, 0.5, 0.5, 1.0)[k] * h * slope[i]
        _field(mean, stage, x, slope)
        for i in range(len(y)):
            total[i] = (total[i] if k else 0.0) + (1, 2, 2, 1)[k] * slope[i] / 6


def by_midpoints(mean: Mean, out: Array, h: float, slopes: Array, work: Array) -> None:
    """Fill the rows of ``out`` after the first. ``slopes`` is zeros, with a row for each step."""
    x, stage, n = work[0], work[1], out.shape[1]
    for row in range(len(slopes)):
        y, slope, begun = out[row], slopes[row], row >= len(_NEXT)
        for k in range(len(_NEXT) * begun):
            for i in range(n):
                slope[i] += _NEXT[k] * slopes[row - 1 - k, i]
        for _ in range(_ITERATIONS[int(begun)]):
            for i in range(n):
                stage[i] = y[i] + h * slope[i] / 2
            _field(mean, stage, x, slope)
        for i in range(n):
            out[row + 1, i] = y[i] + h * slope[i]


def accurately(mean: Mean, out: Array, h: float, slopes: Array, work: Array) -> None:
    """Do the same by Adams and Bashforth's method, after a start by RK4."""
    x, total, n = work[0], work[3], out.shape[1]
    for row in range(len(slopes)):
        _field(mean, out[row], x, slopes[row])
        if row < len(_MEAN):
            _rk4_slope(mean, out[row], h, work)
        else:
            for i in range(n):
                total[i] = 0.0
                for k in range(len(_MEAN)):
                    total[i] += _MEAN[k] * slopes[row - k, i]
        for i in range(n):
            out[row + 1, i] = out[row, i] + h * total[i]


def workspace(dim: int) -> Array:
    """Allocate the room that the kernels work in."""
    return np.zeros((4, dim))

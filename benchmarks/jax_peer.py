"""The paper's network and the 7-stage method in JAX: jitted, float64, with lax.scan."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import psnn
from psnn.method.integrators import PSEUDO_SYMPLECTIC

jax.config.update("jax_enable_x64", True)
ROWS = PSEUDO_SYMPLECTIC.floats[..., 0].tolist()
Parameters = tuple[Any, Any, Any]
#: The seconds of each phase of compilation, as JAX reports them.
COMPILING: list[float] = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, seconds, **_: COMPILING.append(seconds) if "/core/compile/" in event else None
)


def parameters(model: psnn.Model) -> Parameters:
    """Copy a model's weights, bias and numerators."""
    weights, bias, numerators = (jnp.array(p.detach().numpy()) for p in model.parameters())
    return weights, bias, numerators


def _step(theta: Parameters, y: Any, h: float) -> Any:
    weights, bias, numerators = theta
    terms, rows, n = weights.shape
    signs = np.tile(np.repeat([1.0, -1.0], rows // 2), terms)
    w, c = weights.reshape(-1, n), jnp.repeat(numerators, rows, 0).T * signs
    rotated, shift = (jnp.concatenate([-a[..., n // 2 :], a[..., : n // 2]], -1) for a in (w, bias))

    def field(y: Any) -> Any:
        x = y @ w.T
        return ((((c[3] * x + c[2]) * x + c[1]) * x + c[0]) / ((x + 2) * x + 2)) @ rotated + shift

    stage, slopes = y, []
    for row in ROWS:
        slopes.append(field(stage))
        stage = y + h * sum(a * slope for a, slope in zip(row, slopes) if a)
    return stage


@partial(jax.jit, static_argnames="steps")
def forecast(theta: Parameters, y0: Any, h: float, steps: int) -> Any:
    """Return the state after each step."""
    return jax.lax.scan(lambda y, _: (_step(theta, y, h),) * 2, y0, length=steps)[1]


@partial(jax.jit, static_argnames="epochs")
def train(theta: Parameters, y0: Any, y1: Any, h: float, rate: float, epochs: int) -> Any:
    """Return the loss in each epoch of Adam."""
    loss_and_gradient = jax.value_and_grad(lambda t: ((_step(t, y0, h) - y1) ** 2).sum() / len(y0))

    def epoch(state: Any, k: Any) -> Any:
        theta, mean, square = state
        loss, gradient = loss_and_gradient(theta)
        mean = jax.tree.map(lambda m, g: 0.9 * m + 0.1 * g, mean, gradient)
        square = jax.tree.map(lambda s, g: 0.999 * s + 0.001 * g * g, square, gradient)
        theta = jax.tree.map(
            lambda t, m, s: t - rate * m / (1 - 0.9**k) / (jnp.sqrt(s / (1 - 0.999**k)) + 1e-8),
            theta, mean, square,
        )  # fmt: skip
        return (theta, mean, square), loss

    zeros = jax.tree.map(jnp.zeros_like, theta)
    return jax.lax.scan(epoch, (theta, zeros, zeros), jnp.arange(1.0, epochs + 1))[1]

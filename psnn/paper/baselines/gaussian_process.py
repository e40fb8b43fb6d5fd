"""A Gaussian process on H, observed through its gradient at the midpoint of each pair."""

from typing import Any, cast

import numpy as np
import torch
from scipy.interpolate import CubicHermiteSpline
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.optimize import minimize
from torch import Tensor, nn

from psnn.maths.activations import parameter
from psnn.maths.checks import Array, States, as_states, as_times
from psnn.maths.integrators import RK4, hamiltonian_field, march, runge_kutta, stepper, substeps
from psnn.maths.pairs import Pairs

#: The most observations (pairs times coordinates) that the evidence is evaluated on.
_EVIDENCE_ROWS = 1200


def _covariance(x: Tensor, logs: Tensor) -> Tensor:
    """Return the covariance of the gradients at x, for log (noise, length 1, ..., length n)."""
    rates = (-2 * logs[1:]).exp()
    gaps = x[:, None] - x
    slopes, kernel = gaps * rates, (-(gaps**2 @ rates) / 2).exp()
    blocks = kernel[..., None, None] * (rates.diag() - slopes[..., None] * slopes[..., None, :])
    noise = (2 * logs[0]).exp() * rates.mean() * torch.eye(x.numel(), dtype=x.dtype)
    return blocks.transpose(1, 2).reshape(x.numel(), -1) + noise


def _cost(values: Array, x: Tensor, targets: Array) -> tuple[float, Array]:
    """Return the negative log evidence at the best overall size, and its gradient."""
    logs = torch.tensor(values, requires_grad=True)
    covariance = _covariance(x, logs)
    try:
        factor = cho_factor(covariance.detach().numpy(), check_finite=False)
    except LinAlgError:
        return 1e10, 0 * values
    alpha, inverse = cho_solve(factor, targets), cho_solve(factor, np.eye(len(targets)))
    variance = targets @ alpha / len(targets)
    covariance.backward(torch.from_numpy(inverse - np.outer(alpha, alpha) / variance) / 2)
    cost = len(targets) * np.log(variance) / 2 + np.log(np.diag(factor[0])).sum()
    return cost, np.asarray(logs.grad)


class GaussianProcess(nn.Module):
    """The posterior mean under a squared-exponential kernel with a length for each coordinate.

    The lengths and the noise maximise the evidence, from three starts. Its parameters are the
    points and their weights.
    """

    def __init__(self, points: Array, weights: Array, lengths: Array, step: float) -> None:
        super().__init__()
        self.max_step = step
        self.points, self.weights = parameter(points), parameter(weights)
        self.rates, self.dim = lengths**-2.0, points.shape[1]

    @classmethod
    def fit(cls, pairs: Pairs, *, seed: int = 0) -> "GaussianProcess":
        """Fit to the pairs. Nothing is random, so ``seed`` has no effect."""
        points, n = (pairs.y0 + pairs.y1) / 2, pairs.dim
        gradients = -hamiltonian_field((pairs.y1 - pairs.y0) / pairs.dt[:, None])
        scale = points.std(0)
        x, targets = torch.tensor(points / scale), gradients * scale
        bounds = np.log([(1e-7, 10.0)] + [(0.1, 100.0)] * n)

        def search(start: Array, rows: int, effort: int) -> Any:
            data = (x[: rows // n], targets[: rows // n].ravel())
            options = {"maxfun": effort, "ftol": 1e-6}
            return minimize(_cost, start, data, "L-BFGS-B", True, bounds=bounds, options=options)

        starts = [
            np.log([noise] + [length] * n) for noise, length in ((0.1, 1), (1e-3, 2), (1e-5, 3))
        ]
        best = min((search(start, 300, 60) for start in starts), key=lambda result: result.fun)
        logs = torch.tensor(search(best.x, _EVIDENCE_ROWS, 20).x)
        while True:
            try:
                factor = cho_factor(_covariance(x, logs).numpy(), overwrite_a=True)
                break
            except LinAlgError:  # More points need more noise to outweigh the rounding.
                logs[0] += 0.5
        weights = cho_solve(factor, targets.ravel()).reshape(-1, n) * scale
        speed = np.sqrt(np.mean(((pairs.y1 - pairs.y0) / pairs.dt[:, None] / scale) ** 2))
        return cls(points, weights, logs[1:].exp().numpy() * scale, 0.04 / speed)

    def _field(self, y: States) -> States:
        xp: Any
        points, weights, rates = cast(Any, (self.points, self.weights, self.rates))
        if isinstance(y, Tensor):
            xp, rates = torch, torch.from_numpy(rates)
        else:
            xp, points, weights = np, points.detach().numpy(), weights.detach().numpy()
        gaps = y[..., None, :] - points
        kernel = xp.exp(-(gaps**2 @ rates) / 2)
        terms = weights - gaps * ((gaps * weights) @ rates)[..., None]
        return hamiltonian_field((kernel[..., None, :] @ terms)[..., 0, :] * rates)

    def vector_field(self, y: States) -> States:
        """Return dy/dt."""
        return self._field(as_states(y, self.dim))

    def step(self, y: States, h: float) -> States:
        """Take one step of RK4."""
        return runge_kutta(self._field, as_states(y, self.dim), h, RK4.floats)

    def simulate(self, y0: States, t: Any) -> Array:
        """Forecast forwards by RK4, with cubic interpolation between its steps.

        The steps are fixed because the field's rounding noise can stall an adaptive solver.
        """
        y0, times, step = (
            as_states(y0, self.dim, "y0"),
            as_times(t),
            stepper(self._field, RK4.floats),
        )
        grid = np.linspace(times[0], times[-1], int(substeps(np.ptp(times), self.max_step)) + 1)
        states = march(lambda y, h, _: step(y, h), y0, grid, np.inf)
        slopes = np.concatenate([self._field(rows) for rows in np.array_split(states, 100)])
        return CubicHermiteSpline(grid, states, slopes)(times)

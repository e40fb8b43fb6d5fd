"""Bayesian linear regression: the posterior of the coefficients, and the evidence.

No covariance is ever formed. QR factors keep the digits that exact data depend on.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, qr

from psnn.maths.checks import Array


@dataclass(frozen=True)
class Summary:
    """Rows of [columns, target], which stand for ``count`` equations. Many make a triangle."""

    rows: Array
    count: int

    def only(self, columns: Array) -> "Summary":
        """Keep the columns that are marked."""
        rows = self.rows[:, np.append(columns, True)]
        if len(rows) >= rows.shape[1]:
            rows = np.asfortranarray(qr(rows, mode="raw", check_finite=False)[1])
        return Summary(rows, self.count)


class Posterior(NamedTuple):
    """Coefficients here are in units of their prior widths, so their prior is standard normal."""

    #: The negative logarithm of the evidence, and its derivative by the logarithm of the noise.
    cost: float
    noise_slope: float
    mean: Array
    #: The share of each coefficient's prior variance that the data remove.
    leverages: Array
    #: Draws so many deviations from the mean, one a row.
    deviations: Callable[[int, np.random.Generator], Array]

    @property
    def width_slopes(self) -> Array:
        """The derivatives of the cost by the logarithm of each prior width."""
        return self.leverages - self.mean**2


def _of_few_rows(summary: Summary, noise: float, widths: Array) -> Posterior:
    """Factor the covariance of the targets."""
    columns, targets = summary.rows[:, :-1] * widths, summary.rows[:, -1]
    rows, unseen = len(targets), summary.count - len(targets)
    factor = lapack.dtpqrt(0, min(32, rows), noise * np.eye(rows).T, columns.T)[0]
    inverse = lapack.dtrtri(factor)[0]
    white, basis = targets @ inverse, inverse.T @ columns
    residuals = noise * inverse @ white

    def deviations(count: int, rng: np.random.Generator) -> Array:
        drawn, errors = (rng.standard_normal((count, size)) for size in (len(widths), rows))
        return drawn - (drawn @ basis.T + noise * errors @ inverse) @ basis

    return Posterior(
        cost=white @ white / 2 + np.log(abs(factor.diagonal())).sum() + unseen * np.log(noise),
        noise_slope=noise**2 * np.vdot(inverse.T, inverse.T) + unseen - residuals @ residuals,
        mean=white @ basis,
        leverages=np.einsum("ij,ij->j", basis, basis),
        deviations=deviations,
    )


def _of_a_triangle(summary: Summary, noise: float, widths: Array) -> Posterior:
    """Factor the precision of the coefficients."""
    size = len(widths) + 1
    prior = np.diag(np.append(np.ones_like(widths), 0)).T
    scaled = summary.rows * (np.append(widths, 1) / noise)
    factor = lapack.dtpqrt(size, min(32, size), scaled, prior, True, True)[0]
    inverse, squares = lapack.dtrtri(factor[:-1, :-1])[0], factor[-1, -1] ** 2
    mean, leverages = inverse @ factor[:-1, -1], 1 - np.einsum("ij,ij->i", inverse, inverse)
    return Posterior(
        cost=squares / 2
        + np.log(abs(factor.diagonal()[:-1])).sum()
        + summary.count * np.log(noise),
        noise_slope=summary.count - leverages.sum() - (squares - mean @ mean),
        mean=mean,
        leverages=leverages,
        deviations=lambda count, rng: rng.standard_normal((count, size - 1)) @ inverse.T,
    )


def posterior(summary: Summary, noise: float, widths: Array) -> Posterior:
    """Combine the rows with a prior of these standard deviations."""
    few = len(summary.rows) < summary.rows.shape[1]
    return (_of_few_rows if few else _of_a_triangle)(summary, noise, widths)

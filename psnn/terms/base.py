"""What every term of a model provides: some basis functions, and a prior on their coefficients.

A term supplies some columns of the design matrix. Their coefficients are independent and normal,
with standard deviations that depend on a few hyperparameters, which are chosen by the evidence.
The basis functions of the energy are built from the Fourier features of ``pade``. Terms work in
standardised units.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from psnn.data.checks import Array

#: A set of R Fourier features: their frequencies (n, R), their shifts (R,), and two factors, one
#: for all the cosines and one for all the sines.
Ridges = tuple[Array, Array, tuple[float, float]]
#: The bounds on the amplitude of a term.
AMPLITUDES = (1e-10, 300.0)


@dataclass(frozen=True)
class Term:
    """Some columns of the design matrix, with one hyperparameter: the log of their amplitude."""

    kind: str
    hyperparameters: Array
    #: The prior standard deviation of each coefficient when the amplitude is 1.
    unit_stds: Array
    #: A further penalty on the log evidence, for anything about the term that was itself fitted.
    extra_penalty: float = field(default=0.0, kw_only=True)

    def same_columns(self, other: "Term") -> bool:
        """Say whether another term has the same basis functions, whatever its hyperparameters."""
        return other.unit_stds is self.unit_stds

    def prior_stds(self, hyperparameters: Array) -> tuple[Array, Array]:
        """Return the prior standard deviations, and the Jacobian of their logarithms."""
        return np.exp(hyperparameters[0]) * self.unit_stds, np.ones((1, len(self.unit_stds)))

    @cached_property
    def medians(self) -> Array:
        """The mean of the hyperprior, which is a normal distribution of the hyperparameters."""
        return np.zeros(1)

    @cached_property
    def precisions(self) -> Array:
        """The precisions of the hyperprior. The amplitude has a flat prior."""
        return np.zeros(1)

    def bounds(self) -> Array:
        """Return the lower and the upper bound of each hyperparameter."""
        return np.log([AMPLITUDES])

    def ridges(self) -> Iterator[Ridges]:
        """Yield the sets of R features whose sum gives the 2R columns. A force has none."""
        yield from ()


def column_slices(terms: list[Term]) -> list[slice]:
    """Return the columns of the design matrix that belong to each term."""
    ends = np.cumsum([0, *(len(term.unit_stds) for term in terms)]).tolist()
    return [slice(a, b) for a, b in zip(ends, ends[1:])]

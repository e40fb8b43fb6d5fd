"""The kinds of term from which the prior is built, and how to make a term of each kind."""

import numpy as np
from scipy.linalg import helmert

from psnn.data.checks import Array
from psnn.inference.frame import SHARPNESS
from psnn.terms.base import Term
from psnn.terms.friction import LAWS
from psnn.terms.polynomials import QUARTIC, quadratic, quartic
from psnn.terms.random_features import SMOOTH, Domain, initial_features

#: This term is a force rather than an energy. Its coefficients are the strengths of friction.
FRICTION = "friction"
#: These are forces too. They hold the gains of a drive's smooth signals, and of its held signals.
DRIVE, HOLD = "drive", "hold"
FORCES = (FRICTION, DRIVE, HOLD)
#: The coefficients of friction belong to these mixtures of its laws, one in each row. Every law
#: dissipates energy, so the sum of the laws is likely to be larger than their differences.
#: ``_MIXTURE_GAINS`` gives the ratio that follows if all proportions are equally likely.
MIXTURES = helmert(LAWS, full=True) / SHARPNESS ** np.array([2, 1, 3])
_MIXTURE_GAINS = (1.0, 0.5, 0.5)


def fresh(kind: str, size: float, points: Array, rng: np.random.Generator) -> Term:
    """Make a term with the hyperprior's medians. The ``points`` are a sample of the states."""
    dim = points.shape[1]
    if kind == FRICTION:
        joints = dim // 2 * (dim // 2 + 1) // 2
        return Term(kind, np.log([size]), np.repeat(_MIXTURE_GAINS, joints))
    if kind == QUARTIC:
        return quartic(dim, size)
    if kind not in SMOOTH:
        return quadratic(kind, dim, size)
    return initial_features(kind, Domain.of(kind, dim), size, points, rng)

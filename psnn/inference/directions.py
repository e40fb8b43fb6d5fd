"""The model structure in which the energy is a few ridge functions along learned directions."""

import numpy as np

from psnn.inference.pursuit import Pursuit
from psnn.inference.regression import Regression
from psnn.terms import random_features
from psnn.terms.base import Term
from psnn.terms.polynomials import QUARTIC
from psnn.terms.random_features import LEARNED, RandomFeatures

#: The most equations on which directions are improved. All their rows are in memory.
_MOST = 20_000


def allowed(regression: Regression) -> bool:
    """Say whether directions can be learned. Ridges across wrapped angles are not periodic."""
    equations = regression.equations
    possible = equations.axes.sum() > 1 and not equations.frame.periods.any()
    return bool(possible) and LEARNED in equations.kinds


def structure(
    regression: Regression, like: list[Term], rng: np.random.Generator
) -> list[Term] | None:
    """Look for directions, beside the quadratic and the forces of a structure ``like`` this one."""
    equations, count = regression.equations, regression.count
    plain = equations.beside_quadratic(
        term for term in like if not isinstance(term, RandomFeatures) and term.kind != QUARTIC
    )
    pursuit = Pursuit(regression, plain)
    found = pursuit.search(rng)
    if found is None:
        return None
    # Occam's factor: each angle of a direction is now known to about this share of its range.
    precision = max(found.misfit / pursuit.signal, np.finfo(float).eps) / np.sqrt(count)
    extra_penalty = (1 - equations.axes.sum()) * np.log(precision)
    return plain + random_features.along(
        equations.lifted(found.directions), extra_penalty, equations.frame, rng
    )


def optimise(regression: Regression, terms: list[Term]) -> list[Term]:
    """Improve any learned directions, unless the model has other random features as well."""
    equations, smooth = regression.equations, [x for x in terms if isinstance(x, RandomFeatures)]
    if not smooth or not all(x.learned for x in smooth) or regression.count > _MOST:
        return terms
    plain = [term for term in terms if not isinstance(term, RandomFeatures)]
    pursuit = Pursuit(regression, equations.beside_quadratic(plain))
    before = np.hstack([term.domain.axes for term in smooth]).T[:, equations.axes]
    found = pursuit.polish(before / np.linalg.norm(before, axis=1, keepdims=True))
    after = equations.lifted(found.directions)
    return plain + [x.turned(w, equations.frame) for x, w in zip(smooth, after, strict=True)]

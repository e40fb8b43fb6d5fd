"""The form of the energy that is a few ridge functions along learned directions."""

import numpy as np

from psnn.inference import prior
from psnn.inference.prior import Part, Waves
from psnn.inference.pursuit import Pursuit
from psnn.inference.regression import Regression

#: The most equations on which directions are improved. All their rows are in memory.
_MOST = 20_000


def allowed(regression: Regression) -> bool:
    """Say whether directions can be learned. Ridges across wrapped angles are not periodic."""
    equations = regression.equations
    possible = equations.axes.sum() > 1 and not equations.frame.periods.any()
    return bool(possible) and prior.LEARNED in equations.kinds


def form(
    regression: Regression, like: list[Part], rng: np.random.Generator, most_misfit: float = np.inf
) -> list[Part] | None:
    """Look for directions, beside the quadratics and forces of the form that is ``like`` this.

    Returns None if they leave more than ``most_misfit`` in a typical equation.
    """
    equations, count = regression.equations, regression.count
    plain = equations.beside_quadratic(
        part for part in like if not isinstance(part, Waves) and part.kind != prior.QUARTIC
    )
    pursuit = Pursuit(regression, plain)
    found = pursuit.pursued(rng)
    if found is None or found.misfit > most_misfit * np.sqrt(count):
        return None
    # Occam's factor: each angle of a direction is now known to about this share of its range.
    precision = max(found.misfit / pursuit.signal, np.finfo(float).eps) / np.sqrt(count)
    surcharge = (1 - equations.axes.sum()) * np.log(precision)
    return plain + prior.along(equations.lifted(found.directions), surcharge, equations.points, rng)


def aimed(regression: Regression, parts: list[Part]) -> list[Part]:
    """Improve any learned directions, unless other smooth parts share their work."""
    equations, smooth = regression.equations, [x for x in parts if isinstance(x, Waves)]
    if not smooth or not all(x.learned for x in smooth) or regression.count > _MOST:
        return parts
    plain = [part for part in parts if not isinstance(part, Waves)]
    pursuit = Pursuit(regression, equations.beside_quadratic(plain))
    before = np.hstack([part.domain.basis for part in smooth]).T[:, equations.axes]
    found = pursuit.polished(before / np.linalg.norm(before, axis=1, keepdims=True))
    after = equations.lifted(found.directions)
    return plain + [x.turned(w, equations.points) for x, w in zip(smooth, after, strict=True)]

"""Keep only the waves that the data's accuracy needs.

A wave is dropped, and the others make up for it as well as they can. The change is measured in
deviations of the posterior, so it is small where the data are exact, and may be large where they
say nothing. This is Hassibi and Stork's "optimal brain surgeon" (1993), many waves at a time.
"""

import numpy as np

from psnn.data.checks import Array
from psnn.inference import prior
from psnn.inference.evidence import Choice
from psnn.inference.posterior import posterior
from psnn.inference.summary import Summary

#: The squared distance that is allowed, for each coefficient that the data determine. The truth is
#: expected at a squared distance of 1 for each coefficient, determined or not.
_ALLOWED = 0.3
#: The most rounds, and the share of the ridges that one should drop to be worth its while.
_ROUNDS, _WORTHWHILE = 6, 0.1
#: Waves can stand in for each other. So after a round that spent too much, the next plans to spend
#: only this share.
_CAUTION = 0.2


def _waves(parts: list[prior.Part]) -> tuple[Array, Array]:
    """Return the columns of each wave's cosine and sine, as (2, W), and its count of ridges."""
    columns, ridges = [np.empty((2, 0), int)], [np.empty(0)]
    for part, place in zip(parts, prior.places(parts), strict=True):
        if isinstance(part, prior.Waves):
            count = len(list(part.ridges()))
            columns.append(np.arange(place.start, place.stop).reshape(2, -1))
            ridges.append(np.full(columns[-1].shape[1], count))
    return np.hstack(columns), np.concatenate(ridges)


def _nearest(choice: Choice, summary: Summary, kept: Array) -> tuple[float, Array, Array]:
    """Return the squared distance to the nearest mean with only these columns, it and its variance.

    Both are in units of the prior's widths.
    """
    mean, variances = choice.posterior.mean * kept, np.ones(len(kept))
    rows = summary.rows.copy(order="K")
    rows[:, -1] = rows[:, :-1] @ (choice.coefficients * ~kept)
    change = posterior(Summary(rows, summary.count).only(kept), choice.noise, choice.widths[kept])
    mean[kept] += change.mean
    variances[kept] = 1 - change.leverages
    return change.misfit + np.sum(choice.posterior.mean[~kept] ** 2), mean, variances


def thinned(choice: Choice, summary: Summary) -> Array:
    """Return coefficients near the choice's, of which many are 0."""
    (columns, ridges), allowed = _waves(choice.parts), _ALLOWED * choice.determined.sum()
    kept, caution = np.ones(len(choice.widths), bool), 1.0
    spent, mean, variances = 0.0, choice.posterior.mean, 1 - choice.posterior.leverages
    for _ in range(_ROUNDS):
        alive = np.flatnonzero(kept[columns[0]])
        losses = (mean**2 / variances.clip(np.finfo(float).eps))[columns].sum(0)
        order = alive[np.argsort((losses / ridges)[alive])]
        batch = order[np.cumsum(losses[order]) < caution * (allowed - spent)]
        if ridges[batch].sum() <= _WORTHWHILE * ridges[alive].sum():
            break
        fewer = kept.copy()
        fewer[columns[:, batch]] = False
        if (trial := _nearest(choice, summary, fewer))[0] < allowed:
            kept, (spent, mean, variances) = fewer, trial
        else:
            caution *= _CAUTION
    return mean * choice.widths

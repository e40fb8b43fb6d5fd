"""Choose the few columns that explain a target, as far as its own uncertainty can tell."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from psnn.arrays import Array

#: A misfit that needs no excuse, as a share of the motion.
NEAR = 0.005
#: The least uncertainty, as a share of the motion. Below it lie the errors of integrators.
_RESOLUTION = 5e-5
#: The sets of each size that are followed up, and those whose columns are also exchanged.
_BEAM, _EXCHANGED = 12, 2
#: A column adds nothing if this share of its square is all that the others leave of it.
_DEPENDENT = 1e-10
#: What a term costs in chi-squared, beside twice the logarithm of the number on offer.
_PRICE = 4.0
#: Deviations of chi-squared that are plausible, and what is allowed on top for the model's form.
_DEVIATIONS, _ALLOWANCE = 4, 20
#: The numbers of some columns, in order.
Set = tuple[int, ...]


class Selection(NamedTuple):
    """The chosen columns, their constants with deviations, and what they leave of the target."""

    chosen: list[int]
    constants: Array
    deviations: Array
    residuals: Array
    #: Whether the model's uncertainty could account for those residuals.
    plausible: bool


@dataclass(frozen=True)
class Target:
    """Values whose norm is measured against 1, and the errors of plausible models, one a row."""

    values: Array
    errors: Array

    def variance(self) -> tuple[float, float]:
        """Return the variance in a typical one of the directions of error, and their number."""
        gram = self.errors @ self.errors.T / len(self.errors)
        total = max(gram.trace(), np.finfo(float).tiny)
        typical = np.sum(gram**2) / total + _RESOLUTION**2
        return float(typical), float(total / typical)


class _Search:
    """Looks for good sets of unit columns, whose prices are in units of the squared misfit."""

    def __init__(self, columns: Array, target: Array, prices: Array) -> None:
        self.pulls, self.products, self.prices = target @ columns, columns.T @ columns, prices

    def _grown(self, some: Set, count: int) -> dict[Set, float]:
        """Return the best sets with one more column, and what they explain beyond their price."""
        rows = self.products[list(some)]
        root = np.linalg.cholesky(rows[:, some] + _DEPENDENT**1.5 * np.eye(len(some)))
        shared, explained = (np.linalg.solve(root, x) for x in (rows, self.pulls[list(some)]))
        left = self.products.diagonal() - np.sum(shared**2, 0)
        gains = (self.pulls - explained @ shared) ** 2 / left.clip(_DEPENDENT) - self.prices
        gains += explained @ explained - self.prices[list(some)].sum()
        free = np.flatnonzero(left > _DEPENDENT)
        return {
            tuple(sorted((*some, int(k)))): gains[k] for k in free[np.argsort(-gains[free])[:count]]
        }

    def _exchanged(self, some: Set, gain: float) -> tuple[Set, float]:
        """Exchange one column at a time, for as long as that helps."""
        while True:
            others = {some: gain}
            for fewer in combinations(some, len(some) - 1):
                others = self._grown(fewer, 1) | others
            if (best := max(others, key=others.__getitem__)) == some or others[best] <= gain:
                return some, gain
            some, gain = best, others[best]

    def sets(self, start: Set, most: int) -> Iterator[Set]:
        """Yield good sets of each size from the ``start``'s on, by a beam search with exchanges."""
        beam = [start]
        for _ in range(most - len(start)):
            yield from beam
            larger = {x: gain for some in beam for x, gain in self._grown(some, _BEAM).items()}
            leaders = sorted(larger, key=larger.__getitem__, reverse=True)[:_EXCHANGED]
            larger |= dict(self._exchanged(some, larger[some]) for some in leaders)
            beam = sorted(larger, key=larger.__getitem__, reverse=True)[:_BEAM]
        yield from beam


def selected(
    columns: Array, target: Target, most: int, surcharges: Array | float = 0.0, core: Set = ()
) -> Selection:
    """Pick at ``most`` so many columns, by an extended Schwarz criterion (Chen and Chen, 2008).

    Where no set fits to within the uncertainty, the misfit takes its place. A term then has to
    remove a good share of that. The search begins from nothing, and again from the ``core``:
    columns that may be of use only together.
    """
    norms, (variance, count) = np.linalg.norm(columns, axis=0), target.variance()
    units = np.asfortranarray(columns / np.where(norms, norms, 1))
    prices = 2 * np.log(max(len(norms), 1)) + _PRICE + surcharges + np.zeros(len(norms))
    bound = count + _DEVIATIONS * np.sqrt(2 * count) + _ALLOWANCE

    def residuals(some: Set) -> Array:
        chosen = units[:, some]
        return (
            target.values - chosen @ np.linalg.lstsq(chosen.T @ chosen, target.values @ chosen)[0]
        )

    @cache
    def misfit(some: Set) -> float:
        return float(np.sum(residuals(some) ** 2))

    def cost(some: Set) -> float:
        squares = misfit(some) / variance
        tempered = squares if squares < bound else bound * (1 + np.log(squares / bound))
        return float(tempered + prices[list(some)].sum())

    def pruned(some: Set) -> Set:
        while some and cost(fewer := min(combinations(some, len(some) - 1), key=cost)) < cost(some):
            some = fewer
        return some

    search = _Search(units, target.values, variance * prices)
    sets = {some for start in ((), core) for some in search.sets(start, most + len(start) // 2)}
    short = sorted((some for some in sorted(sets) if len(some) <= most), key=cost)
    leaders = [*short[:_EXCHANGED], *sorted(sorted(sets), key=cost)[:_EXCHANGED]]
    best = min((some for some in map(pruned, leaders) if len(some) <= most), key=cost)
    fitting = [some for some in short if misfit(some) < min(bound * variance, NEAR**2)]
    if fitting and misfit(best) > max(bound * variance, NEAR**2):
        best = pruned(fitting[0])  # Among many terms, as in a chain, none removes a good share.
    solver, left = np.linalg.pinv(units[:, best]) / norms[list(best), None], residuals(best)
    unexplained = max(_RESOLUTION**2, left @ left / bound - variance)
    variances = np.mean((target.errors @ solver.T) ** 2, 0) + unexplained * np.sum(solver**2, 1)
    plausible = bool(left @ left < bound * variance)
    return Selection(list(best), solver @ target.values, np.sqrt(variances), left, plausible)

"""Choose the subset of some candidates that has the most evidence in a linear regression.

A *cost* here is minus twice the log of a subset's posterior probability. It has three parts:
chi-squared; the Occam factor of a normal prior that is as wide as each coefficient (Tipping, 2001);
and the prior odds against picking each candidate from so many (Chen and Chen, 2008).
"""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import softmax

from psnn.arrays import Array

#: The number of subsets of each size that the beam search follows up.
_BEAM = 6
#: The search ends when so many larger sizes have brought no improvement on a subset that fits.
_PATIENCE = 2
#: Up to this size, the best subset of each size is also improved by exchanging its members.
_EXCHANGED = 8
#: A column adds nothing if this fraction of its square is all that the others leave of it.
#: The second value keeps a Gram matrix definite in spite of its rounding errors.
_DEPENDENT, _JITTER = 1e-10, 1e-14
#: Chi-squared is plausible within so many of its standard deviations, plus an allowance.
_DEVIATIONS, _ALLOWANCE = 4, 20
#: The data cannot exclude a subset whose chi-squared is within this of the best one's.
_UNDECIDED = 9.0
#: The misfit, as a fraction of the targets, that a poor value of a constant could explain.
_NEARLY = 0.01
#: The numbers of some candidates, in order.
Subset = tuple[int, ...]


def plausible_excess(parameters: float) -> float:
    """Return the most that so many needless parameters would plausibly lower chi-squared."""
    return parameters + _DEVIATIONS * float(np.sqrt(2 * parameters)) + _ALLOWANCE


class Menu(NamedTuple):
    """For each candidate: its columns, its penalty, its family, and any sign that it must have.

    Only one member of a family may be chosen.
    """

    columns: Sequence[Array]
    penalties: Array
    families: Array
    signs: Array

    @property
    def prices(self) -> Array:
        """Twice the log of the prior odds against each candidate."""
        return 2 * np.log(len(np.unique(self.families))) + self.penalties


@dataclass(frozen=True)
class Solution:
    """The least-squares fit of a subset."""

    #: The coefficients of the columns of each member.
    coefficients: list[Array]
    #: The amount by which chi-squared exceeds that of all the candidates together.
    excess: float
    cost: float


class Selector:
    """Searches the subsets of a menu, given rows of [design matrix, target] with unit noise."""

    def __init__(self, rows: Array, menu: Menu) -> None:
        self.menu, self._prices = menu, menu.prices
        self.norms = np.linalg.norm(rows[:, :-1], axis=0).clip(min=np.finfo(float).tiny)
        # A last column of zeros pads every candidate to the same number of columns.
        columns = np.pad(rows[:, :-1] / self.norms, ((0, 0), (0, 1)))
        self._gram, self._products = columns.T @ columns, rows[:, -1] @ columns
        self._padded = np.full((len(menu.columns), max(map(len, menu.columns))), len(self.norms))
        for row, some in zip(self._padded, menu.columns, strict=True):
            row[: len(some)] = some
        self._wide = np.flatnonzero([len(some) > 1 for some in menu.columns])
        self._blocks = self._gram[self._padded[:, :, None], self._padded[:, None]]
        values, vectors = np.linalg.eigh(self._gram)
        real = values > _DEPENDENT
        self._explicable = np.sum((self._products @ vectors[:, real]) ** 2 / values[real])
        #: The excess that noise alone would typically cause.
        self.rank = int(real.sum())
        #: The largest excess that noise can account for.
        self.bound = plausible_excess(self.rank)
        self._solved: dict[Subset, Solution] = {}
        self._rankings: dict[Subset, Array] = {}

    def with_menu(self, menu: Menu) -> "Selector":
        """Return a selector for the same columns, with other signs or penalties."""
        other = copy(self)
        other.menu, other._prices, other._solved, other._rankings = menu, menu.prices, {}, {}
        return other

    def _factor(self, subset: Subset) -> tuple[Array, Array]:
        """Return a subset's columns, and the inverse of the Cholesky factor of their products."""
        columns = self._padded[list(subset)].ravel()
        columns = columns[columns < len(self.norms)]
        if not subset:
            return columns, np.empty((0, 0))
        gram = self._gram[columns[:, None], columns] + _JITTER * np.eye(len(columns))
        root, failed = lapack.dpotrf(gram, lower=True)
        return columns, 0 * root if failed else lapack.dtrtri(root, lower=True)[0]

    def _inflation(self, excess: float) -> float:
        """Return the factor on the noise's variance that would make an excess plausible."""
        return max(1.0, excess / self.bound)

    def solve(self, subset: Subset) -> Solution:
        """Fit a subset. If it does not fit, its own misfit takes the place of the noise."""
        if subset in self._solved:
            return self._solved[subset]
        (columns, inverse), members = self._factor(subset), list(subset)
        explained = inverse @ self._products[columns]
        scaled, excess = explained @ inverse, float(self._explicable - explained @ explained)
        widths = np.array([len(self.menu.columns[i]) for i in subset], int)
        firsts, inflation = np.cumsum(widths) - widths, self._inflation(excess)
        amplitudes = np.repeat(scaled[firsts], widths)
        signal = (
            self._gram[columns[:, None], columns] * np.outer(amplitudes, amplitudes) / inflation
        )
        occam = np.linalg.slogdet(np.eye(len(columns)) + signal)[1]
        occam += np.sum((scaled / np.where(amplitudes, amplitudes, 1)) ** 2)
        cost = excess / inflation + self.bound * np.log(inflation) + occam
        cost += self._prices[members].sum()
        if (scaled[firsts] * self.menu.signs[members] < 0).any():
            cost = np.inf
        raw = scaled / self.norms[columns]
        coefficients = [raw[first : first + width] for first, width in zip(firsts, widths)]
        self._solved[subset] = Solution(coefficients, excess, float(cost))
        return self._solved[subset]

    def cost(self, subset: Subset) -> float:
        """Return the cost of a subset, which is infinite if a coefficient has the wrong sign."""
        return self.solve(subset).cost

    def _ranked(self, subset: Subset) -> Array:
        """Return the candidates that could join a subset, with the most promising first."""
        columns, inverse = self._factor(subset)
        shared, explained = inverse @ self._gram[columns], inverse @ self._products[columns]
        left = (self._products - explained @ shared)[self._padded]
        overlaps = shared.T[self._padded]
        blocks = self._blocks - overlaps @ overlaps.mT
        # Most candidates have a single column, for which a division is much faster than a solver.
        steps, wide = left / (blocks[:, :1, 0] + _DEPENDENT), self._wide
        regular = blocks[wide] + _DEPENDENT * np.eye(left.shape[1])
        steps[wide] = np.linalg.solve(regular, left[wide, :, None])[..., 0]
        excess = self._explicable - explained @ explained - np.vecdot(steps, left)
        inflation = np.maximum(1, excess / self.bound)
        costs = excess / inflation + self.bound * np.log(inflation) + self._prices
        families, taken = self.menu.families, np.zeros(len(costs), bool)
        taken[families[list(subset)]] = True
        allowed = ~taken[families] & np.isfinite(costs) & (steps[:, 0] * self.menu.signs >= 0)
        free = np.flatnonzero(allowed & (blocks[:, 0, 0] > _DEPENDENT))
        return free[np.argsort(costs[free])]

    def _larger(self, subset: Subset, count: int, without: int | None = None) -> list[Subset]:
        """Return the best subsets with one more member, ``without`` the family of a candidate."""
        if subset not in self._rankings:
            self._rankings[subset] = self._ranked(subset)
        ranked, families = self._rankings[subset], self.menu.families
        if without is not None:
            ranked = ranked[families[ranked] != families[without]]
        return [tuple(sorted((*subset, i))) for i in ranked[:count].tolist()]

    def _exchanges(self, subset: Subset, count: int) -> Iterator[Subset]:
        for fewer in combinations(subset, len(subset) - 1) if subset else ():
            yield from self._larger(fewer, count)

    def _exchanged(self, subset: Subset) -> Subset:
        """Exchange one member at a time, for as long as that lowers the cost."""
        while (best := min([subset, *self._exchanges(subset, 1)], key=self.cost)) != subset:
            subset = best
        return subset

    def descend(self, subset: Subset, most: int, must_fit: bool = False) -> Subset:
        """Drop, add or exchange one member at a time, for as long as that lowers the cost."""

        def cost(some: Subset) -> float:
            fails = must_fit and self.solve(some).excess > self.bound
            return np.inf if fails else self.cost(some)

        while True:
            fewer = combinations(subset, len(subset) - 1) if subset else ()
            best = min([subset, *fewer], key=cost)
            if best == subset:
                larger = self._larger(subset, 3) if len(subset) < most else []
                best = min([subset, *larger, *self._exchanges(subset, 2)], key=cost)
            if best == subset:
                return subset
            subset = best

    def _leaders(self, start: Subset, most: int) -> Iterator[Subset]:
        """Yield the best subset of each size that a beam search finds."""
        beam, least, waited = [start], np.inf, 0
        while beam and len(beam[0]) <= most and waited <= _PATIENCE:
            yield beam[0]
            leader = self.solve(beam[0])
            waited = waited + 1 if leader.cost > least and leader.excess < self.bound else 0
            least = min(least, leader.cost)
            larger = {x for subset in beam for x in self._larger(subset, _BEAM // 2)}
            # Subsets that differ only in the values of their constants get a single place.
            ranked = sorted(sorted(larger), key=self.cost)
            distinct = {frozenset(self.menu.families[list(x)]): x for x in reversed(ranked)}
            beam = sorted(distinct.values(), key=self.cost)[:_BEAM]
            if beam and len(beam[0]) <= len(start) + _EXCHANGED:
                beam = [*dict.fromkeys([self._exchanged(beam[0]), *beam])]

    def _overfitted(self, subset: Subset) -> Subset:
        """Add the single columns that fit best, at any price, since some help only together."""
        barred = [np.inf if len(columns) > 1 else 0.0 for columns in self.menu.columns]
        unpriced = self.with_menu(self.menu._replace(penalties=np.array(barred)))
        for _ in range(_BEAM):
            subset = next(iter(unpriced._larger(subset, 1)), subset)
        return subset

    def best(self, starts: Iterable[Subset], most: int, tolerance: float) -> Subset:
        """Find the subset with the lowest cost that has at ``most`` so many members.

        Among very many terms, as in a chain, no single one removes a large share of the misfit. If
        the cheapest subset has an excess above a ``tolerance``, we therefore
        prefer any subset that fits.
        """
        found: list[Subset] = []
        fitting: list[Subset] = []
        for start in starts:
            leaders = sorted(self._leaders(start, most + most // 4), key=self.cost)
            fits = [x for x in leaders if self.solve(x).excess < self.bound][:1]
            short = [x for x in leaders if len(x) <= most][:2]
            found += [self.descend(x, most) for x in dict.fromkeys(short + fits)]
            fitting = sorted(fitting + fits, key=self.cost)
        best = min((x for x in found if len(x) <= most), key=self.cost)
        if self.solve(best).excess > self.bound:
            other = self.descend(self._overfitted(best), most)
            best = min(best, other, key=self.cost) if len(other) <= most else best
        if fitting and self.solve(best).excess > max(self.bound, tolerance):
            longer = self.descend(fitting[0], most, must_fit=True)
            return longer if len(longer) <= most and np.isfinite(self.cost(longer)) else best
        return best

    def moments(self, subset: Subset, member: int) -> tuple[float, float]:
        """Return the mean and the variance of the coefficient of a subset's member."""
        (columns, inverse), own = self._factor(subset), self.menu.columns[member][0]
        variance = np.sum(inverse[:, columns == own] ** 2) / self.norms[own] ** 2
        return self.solve(subset).coefficients[subset.index(member)][0], variance

    def relative_std(self, best: Subset, member: int, others: Iterable[int]) -> float:
        """Return the relative uncertainty that a coefficient gains if another term may be present.

        This is Bayesian model averaging, over the best subset and those with one of the ``others``.
        """
        families = self.menu.families
        own = families[list(best)]
        subsets = [best, *(tuple(sorted((*best, i))) for i in others if families[i] not in own)]
        weights = softmax([-self.cost(subset) / 2 for subset in subsets])
        means, variances = np.transpose([self.moments(subset, member) for subset in subsets])
        # The prior keeps a coefficient within about its own size.
        extra = weights @ np.minimum(
            (means - means[0]) ** 2 + variances - variances[0], means[0] ** 2
        )
        return float(np.sqrt(max(extra, 0)) / abs(means[0]))

    def shorter_with_constants(self, best: Subset) -> list[Subset]:
        """Return any subset with fewer columns that might win once its constants have been refined.

        A constant that is far from its first value is fitted poorly by a linear regression.
        """
        widths = np.array(list(map(len, self.menu.columns)))
        found = [
            subset
            for subset, solution in self._solved.items()
            if len(subset) < widths[list(subset)].sum() < widths[list(best)].sum()
            and solution.excess < _NEARLY**2 * self._explicable
            and np.isfinite(solution.cost)
        ]
        return sorted(found, key=self.cost)[:1]

    def alternatives(self, best: Subset) -> list[Subset]:
        """List other subsets that fit about as well, the most probable first.

        An alternative replaces some members of the best subset, and is at most one member longer.
        """
        for member in best:
            others = tuple(i for i in best if i != member)
            for swapped in self._larger(others, 2 * _BEAM, member):
                for subset in (swapped, *self._larger(swapped, 2, member)):
                    self.solve(subset)
        own, families = self.solve(best), self.menu.families
        limit = own.excess + _UNDECIDED * self._inflation(own.excess)
        found = [
            subset
            for subset, solution in self._solved.items()
            if len(subset) <= len(best) + 1
            and solution.excess < limit
            and np.isfinite(solution.cost)
            and not set(families[list(best)]) <= set(families[list(subset)])
        ]
        return sorted(found, key=self.cost)

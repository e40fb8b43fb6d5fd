"""Butcher's order conditions, so that a tableau's order is computed rather than asserted."""

from functools import cache
from math import prod
from typing import Any, TypeAlias

import mpmath
import numpy as np

from psnn.arrays import Array
from psnn.method.integrators import Tableau

#: A rooted tree is the sorted tuple of its subtrees.
Tree: TypeAlias = tuple[Any, ...]


def _grow(tree: Tree) -> set[Tree]:
    """Return every tree made by adding one leaf."""
    grown = {tuple(sorted((*tree, ())))}
    for i, child in enumerate(tree):
        grown |= {tuple(sorted((*tree[:i], new, *tree[i + 1 :]))) for new in _grow(child)}
    return grown


@cache
def trees(nodes: int) -> list[Tree]:
    """List the rooted trees with that many nodes."""
    return [()] if nodes == 1 else sorted(set().union(*map(_grow, trees(nodes - 1))))


def _size(tree: Tree) -> int:
    return 1 + sum(map(_size, tree))


def _density(tree: Tree) -> int:
    return _size(tree) * prod(map(_density, tree))


def precise(tableau: Tableau) -> Array:
    """Return the tableau's coefficients at mpmath's working precision."""
    return tableau.numbers(lambda x: mpmath.mpf(str(x.evalf(mpmath.mp.dps + 5))))


def residuals(tableau: Tableau, nodes: int) -> list[float]:
    """Evaluate the conditions of order ``nodes`` at 60 digits; each is zero where it is met."""
    if tableau.position_rows is not None:
        raise ValueError(f"{tableau.name} is partitioned; these conditions do not apply to it.")
    with mpmath.workdps(60):
        table = precise(tableau)[..., 0]
        a, b = np.vstack([0 * table[:1], table[:-1]]), table[-1]

        def weights(tree: Tree) -> Array:
            return prod((a @ weights(child) for child in tree), start=np.ones(len(b), object))

        return [float(b @ weights(t) - mpmath.mpf(1) / _density(t)) for t in trees(nodes)]


def order(tableau: Tableau) -> int:
    """Compute the order of convergence."""
    met = 0
    while max(map(abs, residuals(tableau, met + 1))) < 1e-14:
        met += 1
    return met

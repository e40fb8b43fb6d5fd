"""The flat table of coefficients that the kernels read. ``ridges`` describes its layout."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psnn.compiled.compiler import aligned
from psnn.compiled.families import FAMILIES, FOURIER, REDUCED
from psnn.compiled.lanes import WIDTH
from psnn.compiled.ridges import TEAM, Layout
from psnn.data.checks import Array
from psnn.terms.friction import Friction


class Activation(NamedTuple):
    """An activation function, as the kernels are compiled for it."""

    #: Its position in ``FAMILIES``.
    family: int
    #: The number of coefficients of a ridge that scale its activation, and the number of others.
    c: int
    e: int
    #: Coefficients that all ridges share, such as those of a fixed denominator.
    fixed: Sequence[float] = ()


#: The activation of Fourier features, and the factors on their two amplitudes that it expects.
FEATURES, FEATURE_GAINS = Activation(FOURIER, 2, 1), (-2, 2)


class Table(NamedTuple):
    """The coefficients of a model, with the sizes that its kernels are compiled for."""

    layout: Layout
    values: Array


def _blocks(rows: Array) -> Array:
    """Turn each eight rows on their side, padding with zeros."""
    rows = np.pad(rows, ((0, -len(rows) % WIDTH), (0, 0)))
    return rows.reshape(-1, WIDTH, rows.shape[1]).transpose(0, 2, 1).ravel()


def assemble(
    activation: Activation,
    ridges: Array,
    bias: Array,
    periods: Array | None = None,
    friction: Friction | None = None,
    lagrangian: bool = False,
) -> Table:
    """Lay out ridge functions, each given as a row of its weights and then its coefficients.

    Idle vector lanes get zero weights.
    """
    turns = [] if periods is None else [*periods.tolist(), *(p and 1 / p for p in periods.tolist())]
    laws = np.zeros((0, 1))
    if friction is not None:
        laws = np.hstack([friction.directions, friction.strengths.T])
    (family, c, e, fixed), groups = activation, -(-len(laws) // WIDTH)
    layout = Layout(len(bias), family, c, e, len(fixed), len(turns), groups, int(lagrangian))
    head = np.concatenate([bias, fixed, turns])
    body = np.concatenate([_blocks(laws), _blocks(ridges)])
    values = aligned(layout.constants + len(body))
    values[: len(head)], values[layout.constants :] = head, body
    return Table(layout, values)


def pushed(table: Table, force: Array) -> Table:
    """Add a constant force. That is a slope in q: down for a Hamiltonian, up for a Lagrangian."""
    values, n = aligned(len(table.values)), table.layout.dim
    values[:] = table.values
    values[n // 2 : n] += force if table.layout.lagrangian else -force
    return Table(table.layout, values)


def reduced(table: Table) -> Table:
    """Rewrite a table of the paper's activation so that a forecast takes fewer operations.

    A cubic over a quadratic is affine plus a remainder, and the affine parts of all the ridges add
    up to one matrix. With u = w / w[0] and x = u . y + o, the remainder adds
    u (k x + r) / (x^2 + c) to the gradient. A block holds o, u[1:], c, k and r. Any other table
    passes through.
    """
    (layout, values), n = table, table.layout.dim
    if layout[1:] != (list(FAMILIES).index("Pade"), 4, 0, 2, 0, 0, 0):
        return table
    rows = values[layout.header :].reshape(-1, layout.rows, WIDTH).transpose(0, 2, 1)
    w, (c0, c1, c2, c3) = rows[..., :n].reshape(-1, n), rows[..., n:].reshape(-1, 4).T
    d0, d1 = values[n : n + 2]
    level, first = c2 - d1 * c3, np.where(abs(w[:, 0]) < 1e-30, 1e-30, w[:, 0])
    k, rest = c1 - d1 * level - d0 * c3, c0 - d0 * level
    c, r = (d0 - d1 * d1 / 4) / first**2, (rest - k * d1 / 2) / first
    ridges = np.column_stack([d1 / 2 / first, w[:, 1:] / first[:, None], c, k, r])
    ridges = np.vstack([ridges, np.tile(np.eye(n + 3)[n], (-len(w) % (TEAM * WIDTH), 1))])
    # Summed row by row rather than by BLAS, to round alike on every processor.
    affine = (w[:, :, None] * np.column_stack([c3[:, None] * w, level])[:, None, :]).sum(0)
    affine[:, n] += values[:n]
    layout = Layout(n, REDUCED, 2, 1, 0)
    values = aligned(layout.header + ridges.size)
    values[layout.header :] = _blocks(ridges)
    values[layout.constants : layout.header : WIDTH] = affine.ravel()
    return Table(layout, values)

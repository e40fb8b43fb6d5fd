"""Pack a torch network into the flat table that the kernels read."""

import copy
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.nn.utils import vector_to_parameters

from psnn.compiled.compiler import aligned
from psnn.compiled.families import FAMILIES, REDUCED
from psnn.compiled.lanes import WIDTH
from psnn.compiled.ridges import TEAM, Layout
from psnn.data.checks import Array
from psnn.method.activations import PAU, LearnedPade, Pade, ReLU, Taylor
from psnn.method.networks import GradientNetwork, SeparableNetwork
from psnn.models.features import amplitudes_of
from psnn.models.forces import Friction


class Table(NamedTuple):
    """A network as the kernels see it."""

    layout: Layout
    values: Array


def _parts(network: Any) -> list[Any]:
    return [network.kinetic, network.potential] if type(network) is SeparableNetwork else [network]


def supported(network: torch.nn.Module) -> bool:
    """Say whether the kernels compute this network. A subclass may differ, so none counts."""
    parts = _parts(network)
    return (
        all(type(part) is GradientNetwork for part in parts)
        and all(type(part.activation) in (Pade, LearnedPade, PAU, Taylor, ReLU) for part in parts)
        and all(part.shifts is None or type(part.activation) is Pade for part in parts)
        and (len(parts) == 1 or len({repr(_pack_part(part)[0]) for part in parts}) == 1)
        and all(p.is_cpu and p.dtype == torch.float64 for p in network.parameters())
    )


def _pack_part(network: Any) -> tuple[tuple[Any, ...], Array, Array]:
    """Return (family, count of c, count of e, fixed denominator), the weights, and [c, e]."""
    activation, weights = network.activation, network.weights.detach().numpy()
    terms, rows, n = weights.shape
    c, e, fixed = np.ones((terms, 1)), np.zeros((terms, 0)), []
    name = type(activation).__name__
    if network.shifts is not None and (amplitudes := amplitudes_of(activation)) is not None:
        name, c = "Waves", amplitudes.T * [-2, 2]
    elif isinstance(activation, Pade):
        *lower, leading = activation.denominator
        c, fixed = activation.numerators.detach().numpy() / leading, [x / leading for x in lower]
    elif isinstance(activation, LearnedPade | PAU):
        c, e = activation.numerators.detach().numpy(), activation.q.detach().numpy()
    elif isinstance(activation, Taylor):
        c, powers = activation.gains.numpy(), activation.powers.numpy()
        e = np.hstack([powers, (powers - 1) >> np.arange((terms - 1).bit_length()) & 1])
    signed = c[:, None, :] * network.signs.numpy()[:, None]
    coefficients = np.hstack([signed.reshape(terms * rows, -1), np.repeat(e, rows, 0)])
    if network.shifts is not None:
        coefficients = np.column_stack([coefficients, network.shifts.detach().numpy().ravel()])
    family, others = list(FAMILIES).index(name), coefficients.shape[1] - c.shape[1]
    return (family, c.shape[1], others, fixed), weights.reshape(-1, n), coefficients


def _blocks(rows: Array) -> Array:
    """Turn each eight rows on their side, padding with zeros."""
    rows = np.pad(rows, ((0, -len(rows) % WIDTH), (0, 0)))
    return rows.reshape(-1, WIDTH, rows.shape[1]).transpose(0, 2, 1).ravel()


def pack(network: Any, friction: Friction | None = None) -> Table:
    """Lay out the network's current parameters. Idle lanes get zero weights.

    The table takes states from which the network's centre has been subtracted.
    """
    parts, ridges = _parts(network), []
    for i, part in enumerate(parts):
        (family, c, e, fixed), weights, coefficients = _pack_part(part)
        before, after = i * part.dim, (len(parts) - 1 - i) * part.dim
        ridges.append(np.hstack([np.pad(weights, ((0, 0), (before, after))), coefficients]))
    periods, drags = [], np.zeros((0, 1))
    if network.periods is not None:
        periods = [*network.periods.tolist(), *(p and 1 / p for p in network.periods.tolist())]
    if friction is not None:
        drags = np.hstack([friction.directions.numpy(), friction.strengths.detach().numpy().T])
    layout = Layout(network.dim, family, c, e, len(fixed), len(periods), -(-len(drags) // WIDTH))
    head = np.concatenate([*(part.bias.detach().numpy() for part in parts), fixed, periods])
    body = np.concatenate([_blocks(drags), _blocks(np.vstack(ridges))])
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


def wiring(network: torch.nn.Module) -> tuple[Array, Array, Array]:
    """Return (slot, source, gain), such that table[slot] = gain * parameters[source].

    Each entry of a table is a constant or a multiple of one parameter, so three probes of
    ``pack`` reveal which.
    """
    probe = copy.deepcopy(network)
    size = sum(p.numel() for p in probe.parameters())

    def packed(parameters: Array) -> Array:
        vector_to_parameters(torch.tensor(parameters), probe.parameters())
        return pack(probe).values

    gain = packed(np.ones(size)) - packed(np.zeros(size))
    slot = np.flatnonzero(gain)
    source = np.rint(packed(np.arange(float(size)))[slot] / gain[slot]).astype(np.int64)
    return slot, source, gain[slot]

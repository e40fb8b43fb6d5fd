"""A default fit under an external force: its vector field, and its Runge-Kutta steps."""

from typing import Any

import numpy as np

from psnn.arrays import Array
from psnn.compiled.compiler import aligned, compiled
from psnn.compiled.forecast import THREAD_WORK, coefficients
from psnn.compiled.mechanics import forced_field
from psnn.compiled.table import Table
from psnn.compiled.threads import Threads


def _rates(layout: Any, table: Array, y: Array, forces: Array, out: Array, masses: Array) -> None:
    for i in range(len(y)):
        forced_field(layout, table, y[i], forces[i], out[i], masses[i])


def rates_and_masses(table: Table, y: Array, forces: Array) -> tuple[Array, Array]:
    """Return dy/dt at states (B, n) under forces (B, d), and a Lagrangian's masses (B, d, d)."""
    y, forces = np.ascontiguousarray(y), np.ascontiguousarray(forces)
    rates, masses = np.empty_like(y), np.zeros((*forces.shape, forces.shape[1]))
    compiled(_rates, table.layout)(table.layout.as_type(), table.values, y, forces, rates, masses)
    return rates, masses


def _forecast(layout: Any, a: Array, plan: Any, out: Array, batch: Any, work: Any) -> int:
    """Fill the rows after the first, for a range of the batch, and count the finite ones.

    The last of ``work`` is the pulse: the count of steps so far, and a request to stop.
    """
    (table, spans, steps, forces), (force, mass, stage, slopes, pulse) = plan, work
    n, rows = len(stage), len(out)
    for b in range(batch[0], batch[1]):
        for row in range(1, rows):
            y, h = out[row, b], spans[row - 1, min(b, spans.shape[1] - 1)] / steps[row - 1]
            powers = forces[row - 1, min(b, forces.shape[1] - 1)]
            for i in range(n):
                stage[i] = out[row - 1, b, i]
            for step in range(steps[row - 1]):
                now = 0.0
                for i in range(n):
                    y[i] = stage[i]
                for k in range(len(a)):
                    for i in range(n // 2):
                        total = 0.0
                        for power in range(len(powers) - 1, -1, -1):
                            total = total * (step + now) / steps[row - 1] + powers[power, i]
                        force[i] = total
                    forced_field(layout, table, stage, force, slopes[k], mass)
                    now = 0.0
                    for i in range(n):
                        stage[i] = y[i]
                    for j in range(k + 1):
                        now += a[k, j, 0]
                        for i in range(n):
                            stage[i] += h * a[k, j, i] * slopes[j, i]
            finite = True
            for i in range(n):
                y[i] = stage[i]
                finite &= np.isfinite(y[i])
            pulse[0] += steps[row - 1]
            if pulse[1] or not finite:
                rows = row
                break
    return rows


def forecast(
    table: Table, tableau: Array, y0: Array, spans: Array, steps: Array, forces: Array
) -> Array:
    """Do as ``forecast.forecast`` does, under ``forces`` of shape (T, B or 1, powers, d).

    Those multiply the powers of the fraction of the span that has passed, the constant first.
    """
    (batch, n), (layout, values, _), a = y0.shape, table, coefficients(tableau, y0.shape[1])
    out, kernel = np.empty((len(spans) + 1, batch, n)), compiled(_forecast, layout)
    out[0], forces = y0, np.ascontiguousarray(forces)
    plan = values, np.ascontiguousarray(spans.reshape(len(spans), -1)), steps, forces
    work = batch * int(steps.sum()) * len(a) * len(values) // layout.rows
    with Threads(min(batch, work // THREAD_WORK)) as threads:

        def part(i: int, pulse: Array) -> int:
            room = aligned(n // 2), aligned(n // 2, n // 2), aligned(n), aligned(len(a), n), pulse
            mine = tuple(batch * j // threads.count for j in (i, i + 1))
            return kernel(layout.as_type(), a, plan, out, mine, room)

        return out[: min(threads.run(part, work, batch * int(steps.sum())))]

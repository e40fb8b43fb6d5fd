"""Runge-Kutta steps under a force that is a polynomial in time over each span."""

from typing import Any

import numpy as np

from psnn.compiled.compiler import aligned, compiled
from psnn.compiled.forecast import THREAD_WORK, coefficients
from psnn.compiled.ridges import field
from psnn.compiled.table import Table
from psnn.compiled.threads import Threads
from psnn.data.checks import Array
from psnn.method.integrators import Tableau


def _forecast(layout: Any, a: Array, plan: Any, out: Array, batch: Any, work: Any) -> int:
    """Fill the rows after the first, for a range of the batch, and count the finite ones.

    A force is a slope of the function, so each stage writes it into the bias of its own table. The
    last of ``work`` is the pulse: the count of steps so far, and a request to stop.
    """
    (spans, steps, slopes_in_q), (table, bias, stage, slopes, pulse) = plan, work
    n, rows = len(stage), len(out)
    for b in range(batch[0], batch[1]):
        for row in range(1, rows):
            y, h = out[row, b], spans[row - 1, min(b, spans.shape[1] - 1)] / steps[row - 1]
            force = slopes_in_q[row - 1, min(b, slopes_in_q.shape[1] - 1)]
            for i in range(n):
                stage[i] = out[row - 1, b, i]
            for step in range(steps[row - 1]):
                now = 0.0
                for i in range(n):
                    y[i] = stage[i]
                for k in range(len(a)):
                    for i in range(n // 2):
                        total = 0.0
                        for power in range(len(force) - 1, -1, -1):
                            total = total * (step + now) / steps[row - 1] + force[power, i]
                        table[n // 2 + i] = bias[i] + total
                    field(layout, table, stage, 0, slopes, k * n)
                    now = 0.0
                    for i in range(n):
                        stage[i] = y[i]
                    for j in range(k + 1):
                        now += a[k, j, 0]
                        for i in range(n):
                            stage[i] += h * a[k, j, i] * slopes[j * n + i]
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
    table: Table, tableau: Tableau, y0: Array, spans: Array, steps: Array, forces: Array
) -> Array:
    """Do as ``forecast.forecast`` does, under ``forces`` of shape (T, B or 1, powers, d).

    Those multiply the powers of the fraction of the span that has passed, the constant first.
    """
    (batch, n), (layout, values), a = y0.shape, table, coefficients(tableau, y0.shape[1])
    out, kernel = np.empty((len(spans) + 1, batch, n)), compiled(_forecast, layout)
    out[0], slopes_in_q = y0, np.ascontiguousarray(forces if layout.lagrangian else -forces)
    plan = np.ascontiguousarray(spans.reshape(len(spans), -1)), steps, slopes_in_q
    work = batch * int(steps.sum()) * len(a) * len(values) // layout.rows
    with Threads(min(batch, work // THREAD_WORK)) as threads:

        def part(i: int, pulse: Array) -> int:
            own = aligned(len(values))
            own[:] = values
            room = own, values[n // 2 : n], aligned(n), aligned(len(a) * n), pulse
            mine = tuple(batch * j // threads.count for j in (i, i + 1))
            return kernel(layout.as_type(), a, plan, out, mine, room)

        return out[: min(threads.run(part, work, batch * int(steps.sum())))]

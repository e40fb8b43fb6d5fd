"""Forecasts: Runge-Kutta steps on a table of ridges, with the state kept in registers."""

from typing import Any

import numpy as np
from numba import types

from psnn.arrays import Array
from psnn.compiled.compiler import aligned, compiled
from psnn.compiled.families import REDUCED
from psnn.compiled.lanes import WIDTH, Memory, intrinsic, loop
from psnn.compiled.mechanics import emitter
from psnn.compiled.table import Table, reduced
from psnn.compiled.threads import Threads

#: Ridge evaluations below which a second thread costs more than it saves.
THREAD_WORK = 300_000
#: The most steps between two looks at the request to stop.
_LEG = 256


def coefficients(tableau: Array, dim: int) -> Array:
    """Repeat a tableau's coefficients for p and q, to give one for each coordinate."""
    return np.repeat(tableau, dim // 2, axis=2)


@intrinsic
def _steps(
    typing: Any,
    layout: Any,
    table: Any,
    a: Any,
    y: Any,
    h: Any,
    slopes: Any,
    group: Any,
    sizes: Any,
) -> Any:
    """Advance ``len(group)`` states by ``sizes`` = (steps, stages), state b by steps ``h[b]``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        code = emitter(context, builder, signature, args)
        (_, a, y, h, slopes), n = code.arrays, code.layout.dim
        steps, stages = (builder.extract_value(args[7], i) for i in range(2))
        wide, hurry = len(signature.args[6]) * n, code.layout.family == REDUCED
        start, stage, known = (Memory.sums(builder, wide) for _ in range(3))
        for k in range(wide):
            stage[k] = y.spread(k)
        with loop(builder, steps):
            for k in range(wide):
                start[k] = stage[k]
            with loop(builder, stages) as i:
                # All that the earlier slopes add is summed first. Then only one product and one
                # sum lie between this stage's slope and the next stage, which must wait for it.
                row = a.skip(builder.mul(i, stages), n)
                for k in range(wide):
                    known[k] = start[k] * 0
                with loop(builder, i) as j:
                    for k in range(wide):
                        known[k] += row.skip(j, n).spread(k % n) * slopes.skip(j, wide * WIDTH)[k]
                fields = code.fields([[stage[k + c] for c in range(n)] for k in range(0, wide, n)])
                for k in range(wide):
                    size, slope = h.spread(k // n), fields[k // n][k % n]
                    slopes.skip(i, wide * WIDTH)[k] = slope
                    weight, rest = row.skip(i, n).spread(k % n) * size, start[k] + known[k] * size
                    stage[k] = slope.fused(weight, rest) if hurry else slope * weight + rest
        for k in range(wide):
            y.put(k, stage[k])

    return types.void(layout, table, a, y, h, slopes, group, sizes), emit


def _forecast(
    layout: Any, group: Any, table: Array, a: Array, sizes: Array, steps: Array, out: Array,
    start: int, stop: int, work: Any,
) -> int:  # fmt: skip
    """Fill ``out[1:, start:stop]`` from row 0, and return the number of finite rows.

    The last group is filled up with copies of its last state. The last of ``work`` is the pulse:
    the count of steps so far, and a request to stop.
    """
    n, count, rows = len(layout[0]), len(group), len(out)
    y, h, slopes, pulse = work
    for low in range(start, stop, count):
        for k in range(count * n):
            y[k] = out[0, min(low + k // n, stop - 1), k % n]
        for row in range(1, rows):
            for b in range(count):
                h[b] = sizes[row - 1, min(low + b, stop - 1, sizes.shape[1] - 1)]
            for done in range(0, steps[row - 1], _LEG):
                if pulse[1]:
                    return row
                leg = min(_LEG, steps[row - 1] - done)
                _steps(layout, table, a, y, h, slopes, group, (leg, len(a)))
                pulse[0] += leg * min(count, stop - low)
            finite = True
            for k in range(count * n):
                out[row, min(low + k // n, stop - 1), k % n] = y[k]
                finite &= np.isfinite(y[k])
            if not finite:
                rows = row
                break
    return rows


def forecast(table: Table, tableau: Array, y0: Array, spans: Array, steps: Array) -> Array:
    """Advance the states ``y0``, of shape (B, n), over consecutive spans of time.

    ``spans`` has shape (T,), or (T, B) to give each state its own; span i takes ``steps[i]``
    equal steps. Returns (T + 1, B, n), cut short before the first row that is not finite.
    """
    (batch, n), (layout, values, _) = y0.shape, reduced(table)
    out = np.empty((len(spans) + 1, batch, n))
    out[0] = y0
    sizes = np.ascontiguousarray((spans if spans.ndim == 2 else spans[:, None]) / steps[:, None])
    # States stepped together share their loads, and overlap their chains of dependent operations.
    group, a = (0,) * (1 if batch < 4 else max(1, 8 // n)), coefficients(tableau, n)
    kernel = compiled(_forecast, (layout, group))
    work = batch * int(steps.sum()) * len(a) * len(values) // layout.rows
    with Threads(min(batch // len(group), work // THREAD_WORK)) as threads:

        def part(i: int, pulse: Array) -> int:
            start, stop = (batch * j // threads.count for j in (i, i + 1))
            scratch = (
                aligned(len(group) * n),
                aligned(WIDTH),
                aligned(len(a) * len(group) * n * WIDTH),
                pulse,
            )
            return kernel(
                layout.as_type(), group, values, a, sizes, steps, out, start, stop, scratch
            )

        return out[: min(threads.run(part, work, batch * int(steps.sum())))]

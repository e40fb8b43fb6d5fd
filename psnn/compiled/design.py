"""The design matrix of Fourier features, whose sines and cosines are Padé approximants.

The sensitivity of interval i is the sum over k of ``maps[i, k] @ gradient(nodes[i, k])``. A feature
of frequency w has the gradients w cos(x) and w sin(x), with x = w . node + shift.
"""

from typing import Any

from psnn.compiled.compiler import inner
from psnn.data.checks import Array


@inner
def _fourier(node: Array, w: Array, shifts: Array, cos: Array, sin: Array) -> None:
    for r in range(len(shifts)):
        sin[r] = shifts[r]
    for c in range(len(node)):
        for r in range(len(shifts)):
            sin[r] += w[c, r] * node[c]
    for r in range(len(shifts)):
        x = sin[r]
        s = x * x
        even, odd = 665280 - s * (75600 - s * (840 - s)), x * (332640 - s * (10080 - s * 42))
        inverse = 2 * odd / (even * even + odd * odd)
        cos[r], sin[r] = 1 - odd * inverse, even * inverse


@inner
def _project(row: Array, w: Array, out: Array) -> None:
    for r in range(len(out)):
        out[r] = 0.0
    for c in range(len(row)):
        factor = row[c]
        if factor != 0:
            for r in range(len(out)):
                out[r] += factor * w[c, r]


def add_columns(nodes: Array, maps: Array, features: Any, out: Array, at: int, work: Array) -> None:
    """Add R features to 2R columns of ``out``, from ``at`` on: the cosines, and then the sines.

    ``features`` holds their frequencies (n, R), their shifts, and a factor for each half.
    """
    w, shifts, (on_cos, on_sin) = features
    n, count = w.shape
    cos, sin, seen = work[0], work[1], work[2]
    for i in range(len(nodes)):
        for k in range(nodes.shape[1]):
            _fourier(nodes[i, k], w, shifts, cos, sin)
            for a in range(maps.shape[2]):
                _project(maps[i, k, a], w, seen)
                left, right = out[i, a, at:], out[i, a, at + count :]
                for r in range(count):
                    left[r] += seen[r] * cos[r] * on_cos
                for r in range(count):
                    right[r] += seen[r] * sin[r] * on_sin

"""Fit and score the Silverbox benchmark by its official protocol, with no settings.

    silverbox.py FILE

FILE is not part of this project. book/drive.md names its source.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from measured import inside, timed_fit
from record import record

import psnn

RATE, TRAINING, HISTORY = 610.35, slice(40650, 105712), 50
#: The rows of each test, and its target in mV.
TESTS = {
    "Multisine": (slice(105712, 127400), 0.26),
    "Arrow": (slice(100, 40575), 0.33),
    "Inner arrow": (slice(100, 32100), 0.25),
}
MOST_SECONDS = 300


def rows(file: Path, seed: int = 0) -> Iterator[dict[str, Any]]:
    """Fit the training rows, and score each test."""
    u, q = np.loadtxt(file, delimiter=",", skiprows=1, usecols=(0, 1), unpack=True)
    t = np.arange(len(q)) / RATE
    model, seconds = timed_fit(psnn.Recording.of(t[TRAINING], q[TRAINING], drive=u[TRAINING]), seed)
    for name, (test, _) in TESTS.items():
        past = slice(test.start, test.start + HISTORY)
        later = slice(past.stop, test.stop)
        history = psnn.Recording.of(t[past], q[past], drive=u[past])
        forecast = model.forecast(history, t[later], u[later])
        yield {
            "Test": name,
            "Error, mV": 1e3 * np.sqrt(np.mean((forecast.q[:, 0] - q[later]) ** 2)),
            "In the 90% band": f"{inside(forecast, q[later, None]):.0%}",
            "Fit, s": seconds,
        }


def meets_targets(row: dict[str, Any]) -> bool:
    """Say whether a test's error and the fit's time are within their limits."""
    return row["Error, mV"] <= TESTS[row["Test"]][1] and row["Fit, s"] <= MOST_SECONDS


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    table = list(rows(Path(sys.argv[1])))
    record("silverbox", table)
    sys.exit(None if all(map(meets_targets, table)) else "A target was missed.")

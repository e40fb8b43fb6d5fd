"""Fit and score the EMPS benchmark, a carriage with strong dry friction, with no settings.

    emps.py FOLDER

The FOLDER holds emps-train.csv and emps-test.csv, whose columns are the time, the position and the
voltage. They are not part of this project. book/drive.md names their source.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measured import inside, timed_fit
from record import record

import psnn

HISTORY, SEEDS = 20, range(5)


def simulated(model: psnn.Model, t: np.ndarray, q: np.ndarray, u: np.ndarray) -> tuple[float, str]:
    """Continue a recording from its first rows. Return the error in mm, and the band's coverage."""
    history = psnn.Recording.of(t[:HISTORY], q[:HISTORY], drive=u[:HISTORY])
    forecast, later = model.forecast(history, t[HISTORY:], u[HISTORY:]), q[HISTORY:, None]
    return 1e3 * np.sqrt(np.mean((forecast.q - later) ** 2)), f"{inside(forecast, later):.0%}"


def friction(q: np.ndarray, u: np.ndarray) -> float:
    """Return the work of the drive for each unit of distance, which is the mean friction."""
    return float(u[:-1] @ np.diff(q) / abs(np.diff(q)).sum())


def rows(train: np.ndarray, test: np.ndarray) -> Iterator[dict[str, object]]:
    """Fit the training file with each seed, and simulate both files."""
    t, q, u = train
    for seed in SEEDS:
        model, seconds = timed_fit(psnn.Recording.of(t, q, drive=u), seed)
        error, coverage = simulated(model, *test)
        yield {
            "Seed": seed,
            "Training error, mm": simulated(model, *train)[0],
            "Test error, mm": error,
            "Test, in the 90% band": coverage,
            "Fit, s": seconds,
        }


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    train, test = (
        np.loadtxt(Path(sys.argv[1], f"emps-{name}.csv"), delimiter=",", skiprows=1, unpack=True)
        for name in ("train", "test")
    )
    record("emps", list(rows(train, test)))
    for name, (_, q, u) in {"training": train, "test": test}.items():
        print(f"The mean friction in the {name} file is {friction(q, u):.3f} V.")

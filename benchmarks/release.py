"""The default fit beside that of release 262863d: its time, its forecast's time, and its errors.

    release.py [FOLDER]

The release comes from `git archive`, and the two take turns on the same pairs. FOLDER has the
measured double pendulum of book/recordings.md. The exit status is 1 if a target is missed.
"""

import io
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from joblib.externals.loky import ProcessPoolExecutor
from record import record
from targets import finish, judged

import psnn
from psnn.diagnostics import prediction_error
from psnn.paper import experiments, others, scores
from psnn.present.text import plain_table

RELEASE, ROOT = "262863d", Path(__file__).resolve().parents[1]
#: The paper's forecast.
T = np.arange(60_001) * 0.01
Row = dict[str, object]
#: The columns that go into the manual. The comparison with the earlier release is only printed.
RECORDED = (
    "System, pairs",
    "Fit, s",
    "Forecast, ms",
    "Seeds",
    "Features",
    "Prediction error",
    "Field error",
)


class Case(NamedTuple):
    """A system and its pairs, with the least gains in speed and the largest errors allowed."""

    system: str
    pairs: int
    seeds: int
    fit: float = 0
    forecast: float = 0
    error: float = np.inf
    field_error: float = np.inf


CASES = [
    Case("bead", 15, 20, fit=1, error=1e-8),
    Case("modified_pendulum", 15, 20, fit=1, error=1e-8),
    Case("pendulum", 15, 20, fit=1, forecast=10, error=1e-8),
    Case("galactic", 100, 3, fit=4, forecast=10),
    Case("galactic", 1000, 3, fit=4, forecast=10, error=1e-6),
    Case("rotated pendulum", 15, 20, field_error=1e-4),
    Case("coupled rotors", 50, 5, field_error=1e-3),
    Case("FPUT chain", 200, 3, field_error=1e-3),
]


def use(root: str) -> None:
    """Make a worker import psnn from this folder."""
    sys.path.insert(0, root)
    warnings.simplefilter("ignore")


def work(arrays: tuple, seed: int, points: np.ndarray, t: np.ndarray, damping: bool) -> tuple:
    """Fit, in a worker. Return the two times, the ridges, a forecast and the field."""
    assert Path(psnn.__file__).is_relative_to(sys.path[0])
    began = time.perf_counter()
    model = psnn.fit(psnn.Pairs(*arrays), seed=seed, damping=damping, progress=False)
    fitted = time.perf_counter()
    states = model.simulate(np.repeat([0.0, 1.0], model.dim // 2), t)
    times = fitted - began, time.perf_counter() - fitted
    return *times, len(model.network.weights), states, model.vector_field(points)


def measured(case: Case, workers: list[ProcessPoolExecutor]) -> np.ndarray:
    """Return each worker's medians: of the two times, the ridges, the error and the field error."""
    system, in_paper = others.named(case.system), case.system not in others.OTHERS
    points, t = scores.box_points(system), T if in_paper else T[:2]
    field = system.vector_field(points)
    truth = system.simulate(np.repeat([0.0, 1.0], system.dim // 2), t, step=T[1])

    def run(worker: ProcessPoolExecutor, count: int, seed: int) -> list[float]:
        pairs = system.sample(count, seed)
        job = worker.submit(work, (pairs.y0, pairs.y1, pairs.dt), seed, points, t, False)
        *costs, states, found = job.result()
        miss = np.linalg.norm(found - field) / np.linalg.norm(field)
        return [*costs, prediction_error(states, truth), miss]

    for worker in workers:  # This compiles the kernels.
        run(worker, 15, 0)
    seeds = experiments.UNSEEN_SEED + np.arange(case.seeds)
    return np.median([[run(x, case.pairs, int(seed)) for x in workers] for seed in seeds], 0)


def rows_of(case: Case, workers: list[ProcessPoolExecutor]) -> tuple[Row, Row]:
    """Return a row on speed and one on accuracy."""
    name, in_paper = (
        f"{case.system.replace('_', ' ')}, {case.pairs}",
        case.system not in others.OTHERS,
    )
    # The release needs minutes for each fit in so many dimensions.
    both = others.named(case.system).dim <= 6
    new, old = measured(case, workers) if both else (*measured(case, workers[:1]), [np.nan] * 5)
    speed: Row = {
        "System, pairs": name,
        "Fit, s": new[0],
        "Faster by": judged(f"{name}, fit", old[0] / new[0], case.fit) if both else None,
        "Forecast, ms": 1e3 * new[1] if in_paper else None,
        "Faster by ": judged(f"{name}, forecast", old[1] / new[1], case.forecast)
        if in_paper
        else None,
    }
    judged(f"{name}, error", new[3], most=case.error)
    judged(f"{name}, field error", new[4], most=case.field_error)
    accuracy: Row = {"System, pairs": name, "Seeds": case.seeds}
    for title, k in (("Features", 2), ("Prediction error", 3), ("Field error", 4)):
        shown = in_paper or title != "Prediction error"
        accuracy[title] = new[k] if shown else None
        accuracy[f"{title}, release"] = old[k] if shown and both else None
    return speed, accuracy


def double_pendulum(folder: Path, workers: list[ProcessPoolExecutor]) -> Row:
    """Time the fit to the measured double pendulum, with momenta and friction."""
    columns = {"time": "t", "q": "theta1,theta2", "p": "p1,p2", "trajectory": "segment"}
    pairs = psnn.read(folder / "double-train.csv", **columns).pairs()

    def seconds(worker: ProcessPoolExecutor, some: psnn.Pairs) -> float:
        arrays = some.y0, some.y1, some.dt
        return worker.submit(work, arrays, 0, some.y0[:1], T[:2], True).result()[0]

    for worker in workers:
        seconds(worker, pairs[:40])
    new, old = (seconds(worker, pairs) for worker in workers)
    name = f"measured double pendulum, {len(pairs)}"
    row: Row = {"System, pairs": name, "Fit, s": new, "Faster by": judged(name, old / new, 4)}
    return row | {"Forecast, ms": None, "Faster by ": None}


if __name__ == "__main__":
    if len(sys.argv) > 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "psnn"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        workers = [
            ProcessPoolExecutor(1, initializer=use, initargs=(str(x),)) for x in (ROOT, folder)
        ]
        speeds, accuracies = map(list, zip(*(rows_of(case, workers) for case in CASES)))
        speeds += [double_pendulum(Path(data), workers) for data in sys.argv[1:]]
        for worker in workers:
            worker.shutdown()
    print(plain_table(speeds), plain_table(accuracies), sep="\n\n", end="\n\n")
    both = (speed | accuracy for speed, accuracy in zip(speeds, accuracies))
    record("auto-fits", [{title: row[title] for title in RECORDED} for row in both])
    finish()

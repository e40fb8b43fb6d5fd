"""The default fit beside that of the last release: its speed, its memory and its errors.

    release.py [pairs | commands | chains | recordings | drive] [FOLDER]

The release comes from `git archive`, and the two versions take turns on the same data. Without a
part's name, all the parts run. The FOLDER has the measured files of book/recordings.md and
book/drive.md, and whatever needs them is skipped if it is not given.
The exit status is 1 if a target is missed.
"""

import importlib
import io
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import measured
import numpy as np
import silverbox
from generators import simulated
from joblib.externals.loky import ProcessPoolExecutor
from record import record
from targets import finish, judged

import psnn
from psnn.diagnostics import normalised_error, prediction_error
from psnn.paper import others, scores
from psnn.paper.experiments import UNSEEN_SEED
from psnn.present.text import plain_table

RELEASE, ROOT = "e6bc537", Path(__file__).resolve().parents[1]
#: The paper's forecast.
T = np.arange(60_001) * 0.01
Row = dict[str, object]
#: Nothing may take more than this many times as long as in the release, or have that much error.
MOST_TIME, MOST_ERROR = 1.1, 2.0
#: The limit for the memory of a chain's fit, in GB.
MOST_MEMORY = 1.5
#: The factors by which the median score may grow, on a measured recording and on Silverbox.
MOST_SCORE, MOST_SILVERBOX = 1.15, 1.03
MEASURED_SEEDS = range(3)
#: Each system with its numbers of pairs and of seeds.
CASES = [
    ("bead", 15, 20),
    ("modified_pendulum", 15, 20),
    ("pendulum", 15, 20),
    ("galactic", 100, 3),
    ("galactic", 1000, 9),
    ("rotated pendulum", 15, 20),
    ("coupled rotors", 50, 5),
    ("FPUT chain", 200, 3),
]
#: The number of masses in each chain, and the noise of its positions.
CHAINS = [(6, 0.001), (6, 0.01), (12, 0.001), (12, 0.01)]
README_COMMANDS = (
    "fit swing.csv --time t --q theta --trajectory segment -o swing.psnn --report swing.html",
    "forecast swing.psnn swing.csv --for 10 -o next.csv",
)


def use(root: str) -> None:
    """Make a worker import psnn from this folder."""
    sys.path.insert(0, root)
    warnings.simplefilter("ignore")
    assert Path(importlib.import_module("psnn").__file__).is_relative_to(root)


def worker_for(root: Path) -> ProcessPoolExecutor:
    """Start a process that runs the version in a folder."""
    return ProcessPoolExecutor(1, initializer=use, initargs=(str(root),))


def timed(function: Callable, *arguments: object, **keywords: object) -> tuple[float, Any]:
    """Return the seconds that a call takes, and its result."""
    began = time.perf_counter()
    result = function(*arguments, **keywords)
    return time.perf_counter() - began, result


def fit_pairs(arrays: tuple, seed: int, points: np.ndarray, t: np.ndarray, damping: bool) -> tuple:
    """Fit and forecast, in a worker. Return the two times, the forecast and the field."""
    fit, model = timed(psnn.fit, psnn.Pairs(*arrays), seed=seed, damping=damping, progress=False)
    forecast, states = timed(model.simulate, np.repeat([0.0, 1.0], model.dim // 2), t)
    return fit, forecast, states, model.vector_field(points)


def on_pairs(name: str, count: int, seeds: int, workers: list[ProcessPoolExecutor]) -> Row:
    """Compare the medians of the two times and of the two errors."""
    system, in_paper = others.named(name), name not in others.OTHERS
    points, t = scores.box_points(system), T if in_paper else T[:2]
    field = system.vector_field(points)
    truth = system.simulate(np.repeat([0.0, 1.0], system.dim // 2), t, step=T[1])

    def run(worker: ProcessPoolExecutor, seed: int) -> list[float]:
        pairs = system.sample(count, seed)
        job = worker.submit(fit_pairs, (pairs.y0, pairs.y1, pairs.dt), seed, points, t, False)
        *costs, states, found = job.result()
        miss = np.linalg.norm(found - field) / np.linalg.norm(field)
        return [*costs, prediction_error(states, truth), miss]

    # The first run, with the seed 0, compiles the kernels.
    runs = [
        [run(x, seed) for x in workers] for seed in (0, *range(UNSEEN_SEED, UNSEEN_SEED + seeds))
    ]
    (new, old), label = np.median(runs[1:], 0), f"{name.replace('_', ' ')}, {count}"
    row: Row = {"System, pairs": label, "Seeds": seeds}
    for k, title in enumerate(("Fit, s", "Forecast, ms", "Prediction error", "Field error")):
        shown, most = in_paper or k in (0, 3), MOST_TIME if k < 2 else MOST_ERROR
        row[title] = new[k] * (1e3 if k == 1 else 1) if shown else None
        row[f"Ratio {k + 1}"] = (
            judged(f"{label}, {title}", new[k] / old[k], most=most) if shown else None
        )
    return row


def pairs(roots: list[Path], data: list[Path]) -> None:
    """Compare the fits to simulated pairs, and to those of the measured double pendulum."""
    workers = [worker_for(root) for root in roots]
    rows = [on_pairs(*case, workers) for case in CASES]
    print(plain_table(rows), end="\n\n")
    record("auto-fits", [{k: x for k, x in row.items() if "Ratio" not in k} for row in rows])
    for folder in data:
        columns = {"time": "t", "q": "theta1,theta2", "p": "p1,p2", "trajectory": "segment"}
        whole = psnn.read(folder / "double-train.csv", **columns).pairs()
        for some in (whole[:40], whole):
            arguments = (some.y0, some.y1, some.dt), 0, some.y0[:1], T[:2], True
            new, old = (x.submit(fit_pairs, *arguments).result()[0] for x in workers)
        print(plain_table([compared("Measured double pendulum", new, old, MOST_TIME)]), end="\n\n")


def compared(name: str, new: float, old: float, most: float) -> Row:
    """Describe two times."""
    return {
        "Job": name,
        "Seconds": new,
        "Release": old,
        "Ratio": judged(name, new / old, most=most),
    }


def first_forecast(folder: str) -> float:
    """Time the README's forecast with its band, on a model that has only just been loaded."""
    history = psnn.read(Path(folder, "swing.csv"), time="t", q="theta", trajectory="segment")
    model = psnn.load(Path(folder, "swing.psnn"))
    return timed(model.forecast, history, np.linspace(12, 21.98, 500))[0]


def commands(roots: list[Path], data: list[Path]) -> None:
    """Compare the README's two commands, and its forecast in a process that is already running."""
    with tempfile.TemporaryDirectory() as new, tempfile.TemporaryDirectory() as old:
        versions = list(zip(roots, (new, old), map(worker_for, roots)))

        def run(root: Path, folder: str) -> None:
            environment = os.environ | {"PYTHONPATH": str(root)}
            for command in README_COMMANDS:
                arguments = [sys.executable, "-m", "psnn", *command.split()]
                subprocess.run(
                    arguments, cwd=folder, env=environment, check=True, capture_output=True
                )

        for folder in (new, old):
            psnn.write_example(Path(folder, "swing.csv"))
        cold = [[timed(run, root, folder)[0] for root, folder, _ in versions] for _ in range(6)]
        warm = [[x.submit(first_forecast, at).result() for _, at, x in versions] for _ in range(21)]
    rows = [
        compared("The README's two commands", *np.median(cold[1:], 0), MOST_TIME),
        compared("A forecast with its band", *np.median(warm[1:], 0), MOST_TIME),
    ]
    print(plain_table(rows), end="\n\n")


def fit_chain(t: np.ndarray, q: np.ndarray) -> tuple[float, float, int, float]:
    """Fit the first half. Return the seconds, the peak GB, the impulses and a forecast's score."""
    half = len(t) // 2
    history, later = psnn.Recording.of(t[:half], q[:half]), slice(half, half + half // 5)
    seconds, model = timed(psnn.fit, history, progress=False)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )
    impulses = sum("impulse" in note or "knock" in note for note in model.notes)
    return seconds, peak, impulses, normalised_error(model.forecast(history, t[later]).q, q[later])


def chains(roots: list[Path], data: list[Path]) -> None:
    """Compare the fits to 2000 rows of the positions of a chain of springs."""
    rows = []
    for masses, noise in CHAINS:
        name, (t, q), results = (
            f"{masses} masses, noise {noise}",
            simulated.chain(masses, noise),
            [],
        )
        for root in roots:
            with worker_for(root) as worker:
                worker.submit(fit_chain, t[:120], q[:120]).result()  # This compiles the kernels.
                results.append(worker.submit(fit_chain, t, q).result())
        (seconds, peak, impulses, score), old = results
        judged(f"{name}, GB", peak, most=MOST_MEMORY)
        judged(f"{name}, impulses", impulses, most=0)
        row = compared(name, seconds, old[0], MOST_TIME)
        row |= {"GB": peak, "Impulses": impulses, "Score": score}
        rows.append(row | {"Release's GB, impulses and score": old[1:]})
    print(plain_table(rows), end="\n\n")


def listed(rows: Callable[..., Iterator[Row]], path: Path, seed: int) -> list[Row]:
    """Collect a benchmark's rows, in a worker."""
    return list(rows(path, seed))


def over_seeds(
    roots: list[Path], rows: Callable[..., Iterator[Row]], path: Path, most_score: float
) -> list[Row]:
    """Compare the medians of a benchmark's scores and times, and return this version's last table.

    Each row must begin with its name and its score. The seed 0, which is the default, runs last,
    so that the returned times do not include any compilation.
    """
    workers = [worker_for(root) for root in roots]
    tables = [
        [worker.submit(listed, rows, path, seed).result() for worker in workers]
        for seed in reversed(MEASURED_SEEDS)
    ]
    last = tables[-1][0]
    name_key, score_key, *_ = last[0]
    for key, most in ((score_key, most_score), ("Fit, s", MOST_TIME)):
        values = np.array([[[row[key] for row in table] for table in both] for both in tables])
        comparison = [
            {
                name_key: row[name_key],
                key: tuple(new),
                "Release": tuple(old),
                "Ratio of medians": judged(
                    f"{row[name_key]}, {key}", np.median(new) / np.median(old), most=most
                ),
            }
            for row, (new, old) in zip(last, values.T, strict=True)
        ]
        print(plain_table(comparison), end="\n\n")
    return last


def recordings(roots: list[Path], data: list[Path]) -> None:
    """Compare the fits to the measured recordings of free motion."""
    for folder in data:
        for rows in (measured.as_they_come, measured.rows):
            over_seeds(roots, rows, folder, MOST_SCORE)


def drive(roots: list[Path], data: list[Path]) -> None:
    """Compare the fits to the Silverbox circuit."""
    for folder in data:
        file = folder / "silverbox.csv"
        record("silverbox", over_seeds(roots, silverbox.rows, file, MOST_SILVERBOX))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (pairs, commands, chains, recordings, drive)}
    data = [Path(word) for word in sys.argv[1:] if word not in parts]
    if not all(map(Path.is_dir, data)):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "psnn"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        for name in [word for word in sys.argv[1:] if word in parts] or parts:
            parts[name]([ROOT, Path(folder)], data)
    finish()

"""Fit and score other people's recordings, with no settings.

    measured.py FOLDER

The files are not part of this project. book/recordings.md names them and their sources.
"""

import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from record import record
from scipy.optimize import least_squares

import psnn
from psnn import Recording
from psnn.diagnostics import normalised_error

Row = dict[str, object]
#: The rows of a test segment that a forecast from positions may see.
HISTORY = 10
#: A shorter timing than this can vary by a factor of two from one run to the next.
LEAST_SECONDS = 2.5


def timed_fit(
    data: Recording | psnn.Pairs, seed: int, damping: bool | None = None
) -> tuple[psnn.Model, float]:
    """Return a model, and the seconds that it took, which for a quick fit is a median."""
    seconds: list[float] = []
    while sum(seconds) < LEAST_SECONDS:
        began = time.perf_counter()
        model = psnn.fit(data, seed=seed, damping=damping, progress=False)
        seconds.append(time.perf_counter() - began)
    return model, float(np.median(seconds))


def inside(forecast: psnn.Forecast, q: np.ndarray) -> float:
    """Return the share of the positions that the band holds."""
    return float(np.mean((forecast.low <= q) & (q <= forecast.high)))


def damped_sinusoids(t: np.ndarray, q: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Continue the positions by a constant and one damped sinusoid for each of them."""
    even = np.linspace(t[0], t[-1], len(t))
    resampled = np.column_stack([np.interp(even, t, x - x.mean()) for x in q.T])
    frequencies = 2 * np.pi * np.fft.rfftfreq(16 * len(t), even[1] - even[0])

    def waves(times: np.ndarray, modes: np.ndarray) -> np.ndarray:
        z = np.exp(np.outer(times - t[0], -modes[::2] + 1j * modes[1::2]))
        return np.column_stack([np.ones(len(times)), z.real, z.imag])

    def left(modes: np.ndarray, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        return values - waves(times, modes) @ np.linalg.lstsq(waves(times, modes), values)[0]

    modes = np.zeros(0)
    for _ in q.T:
        power = (abs(np.fft.rfft(left(modes, even, resampled), 16 * len(t), axis=0)) ** 2).sum(1)
        start = np.append(modes, [0, frequencies[power.argmax()]])
        modes = least_squares(lambda x: left(x, t, q).ravel(), start).x
    return waves(later, modes) @ np.linalg.lstsq(waves(t, modes), q)[0]


def continued(
    name: str, t: np.ndarray, y: np.ndarray, seed: int, periods: int | None = None, role: str = "q"
) -> Row:
    """Fit the first half of some readings, and continue them to their end or for some periods."""
    half, later = len(t) // 2, np.arange(len(t)) >= len(t) // 2
    if periods:
        rises = t[later][1:][np.diff(np.sign(y[later, 0] - y[later, 0].mean())) > 0]
        later &= t <= t[half - 1] + periods * np.median(np.diff(rises))
    history = Recording.of(t[:half], **{role: y[:half]})
    model, seconds = timed_fit(history, seed)
    forecast = model.forecast(history, t[later])
    readings = forecast.q if role == "q" else forecast.readings
    recent = (slice(half - half // share, half) for share in (1, 2, 4, 8))
    baseline = min(
        normalised_error(damped_sinusoids(t[x], y[x], t[later]), y[later]) for x in recent
    )
    return {
        "Recording": name,
        "Our score": normalised_error(readings, y[later]),
        "Baseline's score": baseline,
        "Coverage of the 90% band": f"{inside(forecast, y[later]):.0%}",
        "Fit, s": seconds,
    }


def from_angles(train: Path, test: Path, seed: int) -> Row:
    """Continue each test segment of the double pendulum from its first rows."""
    columns = {"time": "t", "q": "theta1,theta2", "trajectory": "segment"}
    model, seconds = timed_fit(psnn.read(train, **columns), seed)
    unseen, scores, shares = psnn.read(test, v="omega1,omega2", **columns), [], []
    for t, states in zip(unseen.times, unseen.states, strict=True):
        past, later = np.split(states[:, 2:], [HISTORY])
        forecast = model.forecast(Recording.of(t[:HISTORY], past), t[HISTORY:])
        scores.append(normalised_error(forecast.q, later))
        shares.append(inside(forecast, later))
    return {
        "Recording": "Double pendulum, angles (median)",
        "Our score": np.median(scores),
        "Baseline's score": None,
        "Coverage of the 90% band": f"{np.mean(shares):.0%}",
        "Fit, s": seconds,
    }


def with_momenta(name: str, train: Path, test: Path, q: str, p: str, seed: int) -> Row:
    """Run each test segment from its first row, and score all its coordinates."""
    seen, unseen = (psnn.read(f, time="t", q=q, p=p, trajectory="segment") for f in (train, test))
    model, seconds = timed_fit(seen.pairs(), seed, damping=True)
    segments = zip(unseen.times, unseen.states, strict=True)
    return {
        "Recording": f"{name}, with momenta (mean)",
        "Our score": np.mean([normalised_error(model.simulate(y[0], t), y) for t, y in segments]),
        "Baseline's score": None,
        "Coverage of the 90% band": None,
        "Fit, s": seconds,
    }


def rows(folder: Path, seed: int = 0) -> Iterator[Row]:
    """Score each recording."""
    video = np.loadtxt(folder / "video-pendulum.txt")
    yield continued("Video pendulum", video[:, 0], video[:, 1:2], seed, periods=10)
    for name, file, d in (("Lipson's pendulum", "pendulum", 1), ("Two carts", "two-carts", 2)):
        table = np.loadtxt(folder / f"lipson-{file}.txt", skiprows=1)
        yield continued(name, table[:, 1], table[:, 2 : 2 + d], seed)
    single, double = (
        [folder / f"{rig}-{x}.csv" for x in ("train", "test")] for rig in ("single", "double")
    )
    yield from_angles(*double, seed)
    yield with_momenta("Single pendulum", *single, "theta", "omega", seed)
    yield with_momenta("Double pendulum", *double, "theta1,theta2", "p1,p2", seed)


def as_they_come(folder: Path, seed: int = 0) -> Iterator[Row]:
    """Score the recordings that are in degrees, that begin at rest, and that lack a position."""
    degrees = np.loadtxt(
        folder / "degrees-pendulum.txt", skiprows=1, usecols=(0, 1), encoding="utf8"
    )
    yield continued("Pendulum in degrees", degrees[:, 0], degrees[:, 1:], seed, periods=10)
    ship, wheel = (
        np.loadtxt(folder / name, delimiter=",", skiprows=1)
        for name in ("ship-roll.csv", "gyro-wheel.csv")
    )
    yield continued("Model ship", ship[:, 0], ship[:, 1:], seed, periods=10)
    yield continued("Gyroscope on a wheel", wheel[:, 0], wheel[:, 1:], seed, role="v")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    record("recordings", [*as_they_come(Path(sys.argv[1])), *rows(Path(sys.argv[1]))])

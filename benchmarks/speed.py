"""The tuned path beside jitted JAX, torchdiffeq and plain torch; its scaling; and its limit.

All run the paper's network of 274 parameters by the 7-stage method, in float64, on the same
cores, and their results are checked against each other. The exit status is 1 if a target is missed.
"""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import jax_peer
import numpy as np
import peak
import torch
import torchdiffeq
from record import record
from targets import finish, judged
from torchdiffeq._impl.odeint import SOLVERS
from torchdiffeq._impl.solvers import FixedGridODESolver

import psnn
from psnn.method.integrators import PSEUDO_SYMPLECTIC, runge_kutta

H, RATE = 0.01, 5e-3
Work = Callable[[], Any]
Rows = list[dict[str, object]]
PENDULUM = psnn.systems.get("pendulum")
fit = partial(psnn.fit, recipe="paper", learning_rate=RATE, progress=False)


class SevenStages(FixedGridODESolver):
    """The same method as one of torchdiffeq's fixed-step solvers."""

    order = 4

    def _step_func(self, func: Any, t0: Any, dt: Any, t1: Any, y0: Any) -> Any:
        return runge_kutta(lambda y: func(t0, y), y0, dt, PSEUDO_SYMPLECTIC.floats) - y0, None


SOLVERS["seven"] = SevenStages


def seconds(*works: Work, budget: float = 3.0) -> list[float]:
    """Run the works by turns for about ``budget`` seconds, and return the best time of each."""
    best, deadline = np.full(len(works), np.inf), time.perf_counter() + budget
    while True:
        for i, work in enumerate(works):
            began = time.perf_counter()
            work()
            best[i] = min(best[i], time.perf_counter() - began)
        if time.perf_counter() > deadline:
            return best.tolist()


def contest(
    name: str, ours: Work, jax: Work, targets: tuple[int, int], **slow: Work
) -> dict[str, object]:
    """Time one job. The ``slow`` works do a tenth of it, and their times are multiplied by ten."""
    jax_peer.COMPILING.clear()
    expected, found = ours(), np.asarray(jax())
    # Adam amplifies rounding, so losses are compared over the first epochs only.
    rows = slice(100) if expected.ndim == 1 else slice(None)
    np.testing.assert_allclose(
        found[rows], expected[rows], rtol=1e-6, atol=1e-8 * (expected.ndim > 1)
    )
    mine, theirs = seconds(ours, lambda: jax().block_until_ready(), budget=10)
    row: dict[str, object] = {"Job": name, "psnn, ms": 1e3 * mine}
    row["JAX"] = judged(f"{name}, JAX", theirs / mine, targets[0])
    row["JAX compiles in, s"] = sum(jax_peer.COMPILING)
    for peer in ("torch", "torchdiffeq"):
        began = time.perf_counter()
        tenth = slow[peer]() if peer in slow else None
        ratio = 10 * (time.perf_counter() - began) / mine
        if tenth is not None:
            np.testing.assert_allclose(
                tenth[:50], expected[:50], rtol=1e-6, atol=1e-8 * (tenth.ndim > 1)
            )
        row[peer] = (
            None
            if tenth is None
            else judged(f"{name}, {peer}", ratio, targets[1] * (peer == "torch"))
        )
    return row


def in_plain_torch(model: psnn.Model, y: torch.Tensor, steps: int) -> np.ndarray:
    """Step the model's torch field. Its own ``simulate`` would run the kernels, also on tensors."""
    states = []
    for _ in range(steps):
        y = runge_kutta(partial(model, None), y, H, PSEUDO_SYMPLECTIC.floats)
        states.append(y)
    return torch.stack(states).numpy()


def forecasts(name: str, y0: np.ndarray, steps: int, targets: tuple[int, int]) -> dict[str, object]:
    """Time forecasts that return every step."""
    model, t = fit(PENDULUM.sample(15)), np.arange(steps + 1) * H
    theta, start, short = (
        jax_peer.parameters(model),
        torch.tensor(y0),
        torch.tensor(t[: steps // 10 + 1]),
    )
    with torch.no_grad():
        return contest(
            name, lambda: model.simulate(y0, t)[1:], lambda: jax_peer.forecast(theta, y0, H, steps),
            targets,
            torch=lambda: in_plain_torch(model, start, len(short) - 1),
            torchdiffeq=lambda: torchdiffeq.odeint(model, start, short, method="seven")[1:].numpy(),
        )  # fmt: skip


def training(count: int, targets: tuple[int, int]) -> dict[str, object]:
    """Time 1500 epochs."""
    pairs = PENDULUM.sample(count)
    theta = jax_peer.parameters(fit(pairs, epochs=0))
    fit(pairs, epochs=1, compiled=False)  # Torch loads its optimiser on first use.
    return contest(
        f"1500 epochs on {count} pairs",
        lambda: fit(pairs).history["train"],
        lambda: jax_peer.train(theta, pairs.y0, pairs.y1, H, RATE, 1500),
        targets,
        torch=lambda: fit(pairs, epochs=150, compiled=False).history["train"],
    )


def scaling() -> Rows:
    """Compare each job with one of ten times the size."""
    few, start = PENDULUM.sample(15), np.array([0.0, 1.0])
    narrow, wide = (fit(few, width=width) for width in (16, 160))
    some, many = PENDULUM.sample(1000), PENDULUM.sample(10_000)
    jobs = {
        "steps of a forecast": [partial(narrow.simulate, start, [0, t]) for t in (600, 6000)],
        "width, in a forecast": [
            partial(model.simulate, start, [0, 600]) for model in (narrow, wide)
        ],
        "pairs, in training": [partial(fit, pairs, epochs=150) for pairs in (some, many)],
        "width, in training": [partial(fit, few, width=width) for width in (16, 160)],
    }
    rows: Rows = []
    for name, (little, big) in jobs.items():
        # The best of many short runs is luckier than that of a few long ones, so time ten as one.
        ten, large = seconds(lambda work=little: [work() for _ in range(10)], big, budget=5)
        small = ten / 10
        rows.append(
            {
                "Quantity multiplied by ten": name,
                "Growth in time or memory": judged(name, large / small, most=12),
            }
        )

    def memory(until: float, count: int) -> int:
        t = np.linspace(0, until, count)
        tracemalloc.start()
        narrow.simulate(start, t)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    base = memory(1000, 10_000)
    rows.append(
        {
            "Quantity multiplied by ten": "steps of a forecast (memory)",
            "Growth in time or memory": judged("memory", memory(10_000, 10_000) / base, most=1.1),
        }
    )
    rows.append(
        {
            "Quantity multiplied by ten": "rows of a forecast (memory)",
            "Growth in time or memory": judged("rows", memory(1000, 100_000) / base, most=12),
        }
    )
    return rows


def compile_seconds() -> list[float]:
    """Time the first fit and forecast of a new process: with no compiled code on disk, and with."""
    program = (
        "import os, sys, time; os.environ['NUMBA_CACHE_DIR'] = sys.argv[1]; import psnn;"
        "pairs = psnn.systems.get('pendulum').sample(15); began = time.perf_counter();"
        "psnn.fit(pairs, 'paper', epochs=1, progress=False).simulate([0, 1], [0, 1]);"
        "print(time.perf_counter() - began)"
    )
    with tempfile.TemporaryDirectory() as folder:
        return [
            float(subprocess.check_output([sys.executable, "-c", program, folder])) for _ in "ab"
        ]


def limits() -> Rows:
    """Set the vector operations of the kernels, on one core, beside what that core can do."""
    pairs, model, threads = PENDULUM.sample(1000), fit(PENDULUM.sample(15)), torch.get_num_threads()
    torch.set_num_threads(1)
    # For each job, evaluations of the network times the operations for each eight ridges. The
    # latter are counted in compiled/ridges.py and families.py; a fused multiply-add is two.
    jobs: dict[str, tuple[Work, float]] = {
        "one forecast": (lambda: model.simulate([0, 1], [0, 600]), 60_000 * 7 * 11.75),
        "a batch of forecasts": (lambda: model.simulate(pairs.y0 / 2, [0, 1]), 100_000 * 7 * 11.75),
        "training": (lambda: fit(pairs, epochs=100), 100_000 * 7 * 65),
    }
    peak.run(1)
    limit, *times = seconds(lambda: peak.run(10**7), *(work for work, _ in jobs.values()))
    torch.set_num_threads(threads)
    most = 8e7 * peak.OPERATIONS / limit
    rates = [8 * 16 * count / took for (_, count), took in zip(jobs.values(), times)]
    return [
        {"On one core": name, "GFLOP/s": rate / 1e9, "Share of the limit": f"{rate / most:.0%}"}
        for name, rate in zip([*jobs, "the limit"], [*rates, most])
    ]


if __name__ == "__main__":
    starts = PENDULUM.sample(1000).y0 / 2
    rows = [
        forecasts("A forecast of 60,000 steps", np.array([0.0, 1.0]), 60_000, (12, 1000)),
        forecasts("1000 forecasts of 1000 steps", starts, 1000, (4, 0)),
        training(15, (5, 100)),
        training(1000, (8, 0)),
    ]
    record("peers", rows)
    cold, warm = compile_seconds()
    record(
        "compiling",
        [{"First fit and forecast after installation, s": cold, "In a later process, s": warm}],
    )
    record("scaling", scaling())
    record("limits", limits())
    finish()

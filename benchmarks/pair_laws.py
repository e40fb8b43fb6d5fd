"""Can the fit to bodies learn laws other than gravity? The script fails if it is wrong in silence.

pair_laws.py   simulated bodies under several laws, both exact and noisy; about five minutes
"""

import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from record import record
from scipy.integrate import solve_ivp

import psnn

Law = Callable[[np.ndarray], np.ndarray]
#: The fit was developed on seeds from 1000 on.
SEEDS, NOISES = range(3), (0.0, 1e-3)
#: The rows that are fitted, and those that follow.
PAST, LATER = 300, 60
#: The relative error of a mass, or the error of a forecast, that must not pass without a warning.
WRONG = 0.3


class Scene(NamedTuple):
    """A law, a function that draws the masses and the start, and the time between two samples."""

    law: Law
    start: Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray, np.ndarray]]
    interval: float


def planets(count: int, law: Law, dim: int = 3) -> Callable[..., tuple[np.ndarray, ...]]:
    """Put light bodies on eccentric orbits around a heavy one."""

    def start(rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        r = np.geomspace(1, min(1.7**count, 12), count)
        phases = np.exp(2j * np.pi * rng.random(count))
        speeds = np.sqrt(r * law(r)) * rng.uniform(0.9, 1.05, count)
        q, v = (
            np.column_stack([z.real, z.imag, rng.normal(0, 0.05, count) * abs(z)])[:, :dim]
            for z in (r * phases, 1j * speeds * phases)
        )
        masses = np.append(1, rng.uniform(0.2, 1, count) * 0.03 / count)
        return masses, *(np.vstack([np.zeros(dim), x]) for x in (q, v))

    return start


def cluster(
    count: int, speed: float, spacing: float = 1.1
) -> Callable[..., tuple[np.ndarray, ...]]:
    """Put bodies of similar masses near the corners of a cube."""

    def start(rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        corners = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0]])[:count]
        q = spacing * (corners + rng.normal(0, 0.02, corners.shape))
        return rng.uniform(0.5, 2, count), q, rng.normal(0, speed, corners.shape)

    return start


def gravity(r: np.ndarray) -> np.ndarray:
    """Newton's law."""
    return r**-2.0


def screened(r: np.ndarray) -> np.ndarray:
    """Yukawa's law."""
    return (1 + r / 8) * np.exp(-r / 8) / r**2


def softened(r: np.ndarray) -> np.ndarray:
    """Plummer's law, which none of the fit's formulas can represent."""
    return r / (r**2 + 0.5) ** 1.5


SCENES = {
    "Inverse square, 30 bodies": Scene(gravity, planets(29, gravity), 0.3),
    "Inverse square, close approaches": Scene(gravity, cluster(3, 0.4, 2), 0.05),
    "Power 1.3, in a plane": Scene(lambda r: r**-1.3, planets(3, lambda r: r**-1.3, 2), 0.3),
    "Repulsion": Scene(lambda r: -(r**-2.0), cluster(4, 0.3), 0.02),
    "Springs with a rest length": Scene(lambda r: r - 1, cluster(4, 0.2), 0.1),
    "Lennard-Jones": Scene(lambda r: r**-7.0 - r**-13.0, cluster(4, 0.05), 0.05),
    "Morse": Scene(lambda r: np.exp(2 - 2 * r) - np.exp(4 - 4 * r), cluster(5, 0.1), 0.1),
    "Yukawa": Scene(screened, planets(3, screened), 0.3),
    "Plummer": Scene(softened, cluster(4, 0.3), 0.1),
}


def simulated(scene: Scene, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Return the masses, the times and the exact positions."""
    masses, q, v = scene.start(rng)
    v = v - masses @ v / masses.sum()

    def field(_: float, y: np.ndarray) -> np.ndarray:
        v, q = y.reshape(2, len(masses), -1)
        gaps = q[None] - q[:, None]
        r = np.linalg.norm(gaps, axis=-1) + np.eye(len(masses))
        return np.append((gaps * (masses * scene.law(r) / r)[..., None]).sum(1), v)

    t = scene.interval * np.arange(PAST + LATER)
    y = solve_ivp(field, t[[0, -1]], np.append(v, q), "DOP853", t, rtol=1e-12, atol=1e-13).y
    return masses, t, y[q.size :].T.reshape(len(t), *q.shape)


class Outcome(NamedTuple):
    """The worst relative error of a mass, and the errors of the forecast within its horizon."""

    mass_error: float
    score: float
    in_band: float
    is_formula: bool
    warned: list[str]


def outcome(name: str, noise: float, seed: int) -> Outcome:
    """Fit one simulation, and forecast it."""
    rng = np.random.default_rng(seed)
    masses, t, exact = simulated(SCENES[name], rng)
    x = exact + rng.normal(0, noise, exact.shape)
    history = psnn.Recording.of(t[:PAST], bodies=x[:PAST])
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = psnn.fit(history, progress=False)
    with warnings.catch_warnings(action="ignore"):
        forecast = model.forecast(history, t[PAST:])
    found = np.diag(model.mass(x[0].ravel()))[:: x.shape[-1]]
    trusted, later = t[PAST:] <= max(t[PAST - 1] + forecast.horizon, t[PAST]), x[PAST:]
    errors = (forecast.readings - exact[PAST:])[trusted]
    return Outcome(
        float(abs(found / found.sum() / masses * masses.sum() - 1).max()),
        float(np.sqrt(np.mean(errors**2) / x.var(0).mean())),
        float(np.mean((forecast.low <= later) & (later <= forecast.high))),
        bool(psnn.formula(model)),
        [str(warning.message) for warning in caught],
    )


def main() -> bool:
    """Tabulate the worst result over the seeds, and say whether no fit was wrong in silence."""
    jobs = [(name, noise, seed) for name in SCENES for noise in NOISES for seed in SEEDS]
    found = dict(zip(jobs, Parallel(-1, batch_size=1)(delayed(outcome)(*job) for job in jobs)))
    rows = []
    for name, noise in dict.fromkeys(job[:2] for job in jobs):
        some = [found[name, noise, seed] for seed in SEEDS]
        rows.append(
            {
                "Law": name,
                "Noise": noise,
                "Error of a mass": max(one.mass_error for one in some),
                "Error of the forecast": max(one.score for one in some),
                "In the 90% band": f"{np.mean([one.in_band for one in some]):.0%}",
                "Formulas": sum(one.is_formula for one in some),
                "Warnings": sum(bool(one.warned) for one in some),
            }
        )
    record("pair-laws", rows)
    return all(one.warned or max(one.mass_error, one.score) < WRONG for one in found.values())


if __name__ == "__main__":
    sys.exit(None if main() else "A fit was wrong, and gave no warning.")

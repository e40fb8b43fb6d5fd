"""Can a forecast's horizon, its band and the fit's warnings be believed? It fails if they cannot.

trust.py          100 made-up recordings of positions; about five minutes on two cores
trust.py faults   the same few recordings with and without wild cells and knocks
"""

import sys
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import simulated
from joblib import Parallel, delayed
from record import record

import psnn
from psnn.diagnostics import normalised_error

#: The fit was developed on seeds from 1000 on.
SEEDS = range(100)
#: The score above which a forecast has failed; the sound fits that may warn; what a band may hold.
FAILED, MOST_WARNINGS, COVERAGE = 0.3, 5, (0.8, 0.97)
#: The factor by which faults may raise a score.
MOST_HARM = 3


class Outcome(NamedTuple):
    """A fit's warnings, its score in all and inside its horizon, and two shares of its rows."""

    warned: list[str]
    score: float
    trusted_score: float
    trusted: float
    in_band: float


def outcome(case: simulated.Case) -> Outcome:
    """Fit the past of a recording, and forecast the rest."""
    history = psnn.Recording.of(case.t[: case.past], case.q[: case.past])
    t, later = case.t[case.past :], case.q[case.past :]
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = psnn.fit(history, progress=False)
    with warnings.catch_warnings(action="ignore"):
        forecast = model.forecast(history, t)
    trusted = t <= case.t[case.past - 1] + forecast.horizon
    return Outcome(
        [str(warning.message) for warning in caught],
        normalised_error(forecast.q, later),
        normalised_error(forecast.q[trusted], later[trusted]) if trusted.sum() > 1 else 0.0,
        float(trusted.mean()),
        float(np.mean((forecast.low <= later) & (later <= forecast.high))),
    )


def calibration() -> bool:
    """Run all the recordings, and say whether the targets are met."""
    cases = [simulated.case(seed) for seed in SEEDS]
    found = Parallel(-1, batch_size=1)(map(delayed(outcome), cases))
    for seed, case, one in zip(SEEDS, cases, found, strict=True):
        if one.warned or one.score > FAILED or one.in_band < 0.5:
            print(seed, case.description, one)
    silent = sum(one.trusted_score > FAILED and not one.warned for one in found)
    needless = sum(bool(one.warned) and one.score <= FAILED for one in found)
    shares = np.array([one.in_band for one in found])
    trusted = np.mean([one.trusted for one in found])
    results = {
        "Recordings": len(found),
        "Median score": np.median([one.score for one in found]),
        f"Worse than {FAILED} inside the horizon, with no warning": silent,
        "Warnings on forecasts that were accurate": needless,
        "Share of the forecast time that lies within the horizon": f"{trusted:.0%}",
        "Measurements inside the 90% band": f"{shares.mean():.1%}",
        "Recordings with under half of their measurements in the band": int(np.sum(shares < 0.5)),
    }
    record("trust", [{"Measurement": name, "Result": value} for name, value in results.items()])
    return not silent and needless <= MOST_WARNINGS and COVERAGE[0] <= shares.mean() <= COVERAGE[1]


def spoilt(case: simulated.Case, seed: int) -> Iterator[simulated.Case]:
    """Yield a recording with one outlier, with 5% of outliers, and with an impulse half-way."""
    rng, past = np.random.default_rng(seed), case.q[: case.past]
    for count in (1, past.size // 20):
        cells, q = rng.choice(past.size, count, replace=False), case.q.copy()
        wild = past.mean(0) + past.std(0) * rng.uniform(-10, 10, past.shape)
        q.flat[cells] = wild.flat[cells]
        yield case._replace(q=q)
    yield simulated.case(seed, knock=0.3)


def faults() -> bool:
    """Compare the scores of the first recordings of each rig with and without faults."""
    seeds = SEEDS[: 2 * len(simulated.RIGS)]
    cases = [
        x for seed in seeds for x in (simulated.case(seed), *spoilt(simulated.case(seed), seed))
    ]
    found = Parallel(-1, batch_size=1)(map(delayed(outcome), cases))
    scores = np.reshape([one.score for one in found], (len(seeds), -1))
    warned = np.reshape(
        [any("Set aside" in text for text in one.warned) for one in found], scores.shape
    )
    harms = scores[:, 1:] / scores[:, :1]
    for seed in np.flatnonzero(harms.max(1) > MOST_HARM):
        print(seed, simulated.case(seed).description, scores[seed])
    rows = [
        {
            "Fault": name,
            "Median error, relative to clean data": np.median(harm),
            "Worst ratio": harm.max(),
            "Fault detected": f"{told.sum()} of {len(told)}",
        }
        for name, harm, told in zip(
            ("One outlier", "5% of outliers", "An impulse"), harms.T, warned.T[1:]
        )
    ]
    record("faults", rows)
    return bool(harms.max() <= MOST_HARM)


if __name__ == "__main__":
    if sys.argv[1:] not in ([], ["faults"]):
        sys.exit(__doc__)
    sys.exit(None if (faults if sys.argv[1:] else calibration)() else "A target was missed.")

"""Does ``psnn.formula`` find exactly the true terms, with honest uncertainties? It fails if not."""

import sys

import numpy as np
import sympy
from joblib import Parallel, delayed
from record import record

import psnn
from psnn.paper import experiments, others

SEEDS = range(experiments.UNSEEN_SEED, experiments.UNSEEN_SEED + 20)
#: Each system, and the exact pairs that should be enough for it.
SYSTEMS = {"pendulum": 15, "modified_pendulum": 15, "Duffing": 15, "Hénon-Heiles": 50}
NOISY = {"dt": 0.1, "noise": 0.01}
#: The seeds that must succeed, with exact and with noisy pairs; and the error of an exact constant.
LEAST, PRECISION = (18, 15), 1e-3
#: The share of all the noisy constants that should lie within two deviations of the truth.
HONEST = 0.88


def misses(name: str, pairs: int, seed: int, **sampling: float) -> np.ndarray | None:
    """Return each constant's error over its size and over its deviation, or None if it fails."""
    system = others.named(name)
    found = psnn.formula(
        psnn.fit(system.sample(pairs, seed, **sampling), seed=seed, progress=False)
    )
    true = sympy.expand(system.expression(found.symbols)).as_coefficients_dict()
    if {term.expression for term in found.terms} != set(true):
        return None
    truths = np.array([float(true[term.expression]) for term in found.terms])
    constants, deviations = np.transpose([term[:2] for term in found.terms])
    return abs(constants - truths) / [abs(truths), deviations]


def row(name: str, pairs: int, **sampling: float) -> tuple[dict[str, object], bool, np.ndarray]:
    """Try all the seeds. Also say whether enough succeed, and which constants were covered."""
    tried = Parallel(-1)(delayed(misses)(name, pairs, seed, **sampling) for seed in SEEDS)
    right = [x for x in tried if x is not None and (sampling or x[0].max() < PRECISION)]
    errors, scores = np.hstack(right) if right else np.full((2, 1), np.nan)
    return (
        {
            "System": name.replace("_", " "),
            "Pairs": f"{pairs}, {'noisy' if sampling else 'exact'}",
            "Runs with exactly the true terms": f"{len(right)} of {len(SEEDS)}",
            "Largest error of a constant": f"{100 * errors.max():.2g}%",
            "Constants within two standard deviations": f"{np.mean(scores < 2):.0%}",
        },
        len(right) >= LEAST[bool(sampling)],
        scores < 2,
    )


if __name__ == "__main__":
    rows, met, covered = zip(
        *(row(name, pairs) for name, pairs in SYSTEMS.items()),
        *(row(name, 200, **NOISY) for name in SYSTEMS),
    )
    record("formulas", rows)
    honest = np.concatenate(covered[len(SYSTEMS) :]).mean() >= HONEST
    sys.exit(None if all(met) and honest else "A target was missed.")

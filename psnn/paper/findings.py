"""Our own headline results, on Example 2's system, for the front page and the scorecard."""

from typing import Any

from psnn.method.systems import STEP
from psnn.paper import comparison, experiments, runner, theory
from psnn.paper.experiments import ADDITIVE, AUTO, PADE, PROCESS, RELEASED
from psnn.paper.scores import EARLY, Result
from psnn.present.text import Interval

SYSTEM, START = "modified_pendulum", [0.0, 1.0]
#: About the paper's horizon, and a whole number of the steps of both integrators.
HORIZON = 560
#: The three kinds of data on which the default fit is compared with its baselines.
MIDPOINT, EXACT, NOISY = "15 midpoint pairs", "15 exact pairs", "200 noisy pairs"
#: How far each result may move with the processor. See "What validation compares" in the manual.
TOLERANCE = {"rk4": 0.05, "Default": 1.0, "ours": 1.0, "process": 9.0, "lead": 0.2}
#: The full names of the two versions of PSNN.
NAMES = {PADE: "PSNN as written", RELEASED: "PSNN, released"}
Comparison = dict[str, dict[str, Result]]


def rk4_advantage(seed: int) -> float:
    """Return the 7-stage method's error over RK4's, at the paper's step size and equal cost."""
    errors = theory.at_equal_cost(theory.learned(SYSTEM, seed), START, [STEP], HORIZON)
    return float(errors["7-stage"][0] / errors["RK4"][0])


def denominator_gain(seed: int, seeds: int) -> Interval:
    """Return the field error with the paper's fixed denominator, over that with a learned one."""
    variants = experiments.one_at_a_time(SYSTEM, seeds=seeds)
    both = experiments.only(variants, [PADE, "Padé, with learned denominator"])
    fixed, learned = runner.run(both, START, seed, EARLY).values()
    return comparison.ratio(fixed, learned, "field_error")


def on_three_kinds_of_data(seed: int, seeds: int) -> Comparison:
    """Run the default fit and its baselines, on seeds that were not used to develop it."""
    first, priors = seed + experiments.UNSEEN_SEED, [PROCESS, ADDITIVE, AUTO]
    midpoint = experiments.recipes(SYSTEM, 15, seeds)
    midpoint |= experiments.only(experiments.beyond(SYSTEM, 15, seeds), priors)
    exact = experiments.only(experiments.beyond(SYSTEM, 15, seeds, exact=True), priors)
    return {
        MIDPOINT: runner.run(midpoint, START, first, exact=True),
        EXACT: runner.run(exact, START, first, exact=True),
        NOISY: runner.run(experiments.long_noisy_pairs(seeds), START, first, EARLY),
    }


def rows(found: Comparison) -> list[dict[str, Any]]:
    """Tabulate the median prediction errors, and for noisy pairs the median field errors."""
    return [
        {
            "Method": NAMES.get(label, label),
            f"{MIDPOINT}: prediction error": found[MIDPOINT][label].median(),
            f"{EXACT}: prediction error": None if label in NAMES else found[EXACT][label].median(),
            f"{NOISY}: field error": found[NOISY][label].median("field_error"),
        }
        for label in found[MIDPOINT]
    ]

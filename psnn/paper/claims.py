"""The claims that the paper makes of its experiments, each with its checks."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

from psnn.paper import comparison, cost, experiments, reported, runner
from psnn.paper.comparison import Decision
from psnn.paper.experiments import ACTIVATIONS, NETWORKS, PADE, RELEASED, RIVALS
from psnn.paper.scores import EARLY, Result
from psnn.paper.verdicts import INCONCLUSIVE, Claim, Finding, Tally, by_typical_run
from psnn.present.text import Phrase

Results = Mapping[Any, Result]
#: A median within this factor of a reported error counts as reproducing it.
SLACK = 1.5
#: The examples that Tables 3 and 4 gather.
NON_SEPARABLE = ("bead", "modified_pendulum", "galactic")
#: The endings of the labels of those runs in an example that bear on no claim.
_ASIDES = ("untuned", "best epoch", "l = 32", "its own rate")


def _reaches(result: Result, reported_error: float) -> Finding:
    """Check whether the median run comes near a reported error, and whether any run reaches it."""
    median, seeds = comparison.median(result["error"]), len(result.runs)
    if reported_error > result.zero_error:
        text = (
            "Our median is {median}, but the reported value is too large to test anything, "
            "because predicting zero already scores {zero}."
        )
        return Finding(INCONCLUSIVE, Phrase(text, median=median, zero=result.zero_error))
    too_large = comparison.exceeds(median, SLACK * reported_error)
    reached = int((result["error"] <= reported_error).sum())
    text = "Our median is {median}, and the reported value is reached in {reached} of {seeds} runs."
    return Finding(
        by_typical_run(None if too_large is None else not too_large, reached > 0),
        Phrase(text, median=median, reached=reached, seeds=seeds),
    )


def on_error(results: Results) -> Claim:
    """Check the Padé network's reported error in one example."""
    name = results[PADE].experiment.system
    error, number = reported.ERRORS[name][PADE], reported.NUMBERS[name]
    return Claim(
        f"The error reported in Example {number}",
        f"In Example {number}, {reported.TITLES[name]}, the prediction error is {error:.4f}.",
        "Table 2" if name == "pendulum" else "Table 3",
        name,
        *(_reaches(results[label], error) for label in (PADE, RELEASED)),
    )


def counterpart(results: Results, baseline: str) -> str:
    """Name the run that faces the released recipe: one with its settings or pairs, if any."""
    like = [f"{baseline}, released", f"{baseline}, Sobol pairs"]
    return next((label for label in like if label in results), baseline)


def _contests(
    examples: Sequence[Results], baselines: Sequence[str], score: str
) -> list[list[list[Decision]]]:
    """Say whether PSNN wins: for each of its two versions, each example and each baseline."""
    return [
        [[comparison.beats(r[PADE], r[x], score) for x in baselines] for r in examples],
        [
            [comparison.beats(r[RELEASED], r[counterpart(r, x)], score) for x in baselines]
            for r in examples
        ],
    ]


def pairwise(examples: Sequence[Results], baselines: Sequence[str]) -> list[Tally]:
    """Count the single comparisons by early error, for PSNN as written and as released."""
    return [Tally.of([*chain(*x)]) for x in _contests(examples, baselines, "early_error")]


def _ranking(
    examples: Sequence[Results], baselines: Sequence[str], score: str = "early_error"
) -> Iterator[Finding]:
    """Compare PSNN with each baseline in each example, as written and then as released.

    Winning most comparisons does not make a model the best, so the summary also counts the examples
    in which some baseline beats it.
    """
    text = (
        "It wins {passed} and loses {failed} of {count} comparisons, with {undecided} undecided. "
        "Some baseline beats it in {beaten} of the {examples} examples."
    )
    for wins in _contests(examples, baselines, score):
        checks, beaten = [*chain(*wins)], sum(False in example for example in wins)
        counts = Tally.of(checks)._asdict() | {"count": len(checks), "examples": len(wins)}
        yield Finding.of(checks, Phrase(text, beaten=beaten, **counts))


def on_baselines(examples: Sequence[Results]) -> list[Claim]:
    """Check the comparisons that the paper makes in each of Examples 1 to 3."""
    return [
        Claim(
            "Padé beats the other activations",
            "From the same pairs, the Padé activation forecasts better than Taylor, PAU and ReLU.",
            "Figures 3, 5, 8 and Table 3",
            "tables",
            *_ranking(examples, ACTIVATIONS),
        ),
        Claim(
            "Padé beats them with less data",
            "The Padé activation forecasts better even when the other three get more pairs.",
            "Table 3",
            "tables",
            *_ranking(examples, [f"{name}, more pairs" for name in ACTIVATIONS]),
        ),
        Claim(
            "Padé beats them on energy error",
            "The Padé activation conserves the energy better than the other three.",
            "Figures 3, 5 and 8",
            "tables",
            *_ranking(examples, ACTIVATIONS, "early_drift"),
        ),
        Claim(
            "PSNN beats HNN and ODE-net",
            "PSNN forecasts better than the larger networks HNN and ODE-net.",
            "Figures 4, 6, 10 and Table 4",
            "tables",
            *_ranking(examples, NETWORKS),
        ),
    ]


def _duel(ours: Result, baseline: Result, name: str) -> Finding:
    text = f"The early error of {name} is {{ratio}} times as large."
    ratio = comparison.ratio(baseline, ours)
    return Finding.of([comparison.exceeds(ratio, 1)], Phrase(text, ratio=ratio))


def on_summands(results: Results) -> Claim:
    """Check the message of Figure 7."""
    return Claim(
        "Four summands beat one",
        "A network with four summands forecasts better than a network with one.",
        "Figure 7",
        "modified_pendulum",
        *(_duel(results[x], results[f"{x}, S = 1"], "one summand") for x in (PADE, RELEASED)),
    )


def on_taylor_net(results: Results) -> Claim:
    """Check the ranking of Table 2, against Taylor-net at a tuned rate."""
    return Claim(
        "PSNN beats Taylor-net",
        "On the pendulum, PSNN forecasts better than Taylor-net.",
        "Figure 12 and Table 2",
        "pendulum",
        _duel(results[PADE], results["Taylor-net"], "Taylor-net"),
        _duel(results[RELEASED], results[counterpart(results, "Taylor-net")], "Taylor-net"),
    )


def on_cost(sweeps: Mapping[str, Results]) -> Claim:
    """Check that each named baseline needs more arithmetic for a step, at equal accuracy."""
    contests = [(sweep, baseline) for name, sweep in sweeps.items() for baseline in RIVALS[name]]
    text = (
        "It is cheaper in {passed} and more expensive in {failed} of the comparisons, "
        "with {undecided} undecided."
    )
    versions = ([cost.cheaper(s, ours, x) for s, x in contests] for ours in (PADE, RELEASED))
    return Claim(
        "PSNN is cheaper than symplectic networks",
        "PSNN is cheaper to run than five exactly symplectic networks.",
        "abstract and section 1",
        "rivals",
        *(Finding.of(x, Phrase(text, **Tally.of(x)._asdict())) for x in versions),
    )


def scorecard(seed: int, seeds: int | None = None) -> list[Claim]:
    """Run the experiments behind all these claims, and check each."""
    examples = {}
    for name in experiments.EXAMPLES:
        table = experiments.example(name, seeds=seeds)
        needed = [label for label in table if not label.endswith(_ASIDES)]
        examples[name] = runner.run(experiments.only(table, needed), seed=seed)
    count = experiments.MANY if seeds is None else seeds
    sweeps = {
        name: runner.run(experiments.over_sizes(name, seeds=count), seed=seed, horizon=EARLY)
        for name in RIVALS
    }
    return [
        *map(on_error, examples.values()),
        *on_baselines([examples[name] for name in NON_SEPARABLE]),
        on_summands(examples["modified_pendulum"]),
        on_taylor_net(examples["pendulum"]),
        on_cost(sweeps),
    ]

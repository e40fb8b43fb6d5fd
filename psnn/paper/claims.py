"""The claims that the paper makes of its experiments, each with its checks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from psnn.paper import comparison, cost, experiments, reported, runner
from psnn.paper.comparison import Decision
from psnn.paper.experiments import ACTIVATIONS, NETWORKS, PADE, RELEASED, RIVALS
from psnn.paper.scores import EARLY, Result
from psnn.paper.verdicts import Claim, Finding
from psnn.present.text import Phrase

Results = Mapping[Any, Result]
#: A median within this factor of a reported error counts as reproducing it.
SLACK = 1.5
#: The examples that Tables 3 and 4 gather.
NON_SEPARABLE = ("bead", "modified_pendulum", "galactic")
#: The endings of the labels of those runs in an example that bear on no claim.
_ASIDES = ("untuned", "best epoch", "l = 32", "its own rate")


def _reaches(result: Result, reported_error: float) -> Finding:
    """Check a reported error twice: a typical seed comes near it, and some seed reaches it."""
    typical, seeds = comparison.median(result["error"]), len(result.runs)
    if reported_error > result.zero_error:
        text = "Median {typical}. The paper's figure is worse than predicting zero ({zero})."
        return Finding([None], Phrase(text, typical=typical, zero=result.zero_error))
    too_large = comparison.exceeds(typical, SLACK * reported_error)
    reached = int((result["error"] <= reported_error).sum())
    text = "Median {typical}; {reached} of {seeds} seeds reach the paper's figure."
    return Finding(
        [None if too_large is None else not too_large, reached > 0],
        Phrase(text, typical=typical, reached=reached, seeds=seeds),
    )


def on_error(results: Results) -> Claim:
    """Check the Padé network's reported error in one example."""
    name = results[PADE].experiment.system
    error, number = reported.ERRORS[name][PADE], reported.NUMBERS[name]
    return Claim(
        f"In Example {number}, {reported.TITLES[name]}, the forecast's error is {error:.4f}.",
        "Table 2" if name == "pendulum" else "Table 3",
        name,
        *(_reaches(results[label], error) for label in (PADE, RELEASED)),
    )


def _tally(checks: Sequence[Decision], good: str = "better", bad: str = "worse") -> Finding:
    counts = Finding(checks, Phrase(""))
    text = "Of {count} comparisons: {good} in {won}, {bad} in {lost}, unclear in {unclear}."
    values = {"won": counts.passed, "lost": counts.failed, "unclear": counts.undecided}
    return replace(counts, summary=Phrase(text, count=len(checks), good=good, bad=bad, **values))


def counterpart(results: Results, rival: str) -> str:
    """Name the rival that the released recipe faces: with its settings or pairs, if that ran."""
    like = [f"{rival}, released", f"{rival}, Sobol pairs"]
    return next((label for label in like if label in results), rival)


def _ranking(
    examples: Sequence[Results], rivals: Sequence[str], score: str = "early_error"
) -> tuple[Finding, Finding]:
    """Compare each recipe with each rival in each example."""
    contests = [(results, rival) for results in examples for rival in rivals]
    return (
        _tally([comparison.beats(r[PADE], r[rival], score) for r, rival in contests]),
        _tally([comparison.beats(r[RELEASED], r[counterpart(r, x)], score) for r, x in contests]),
    )


def on_rivals(examples: Sequence[Results]) -> list[Claim]:
    """Check the comparisons that the paper makes in each of Examples 1 to 3."""
    return [
        Claim(
            "From the same pairs, Padé forecasts better than the Taylor, PAU and ReLU activations.",
            "Figures 3, 5, 8 and Table 3",
            "tables",
            *_ranking(examples, ACTIVATIONS),
        ),
        Claim(
            "It does so even when they get more pairs.",
            "Table 3",
            "tables",
            *_ranking(examples, [f"{name}, more pairs" for name in ACTIVATIONS]),
        ),
        Claim(
            "Of those activations, Padé keeps the energy best.",
            "Figures 3, 5 and 8",
            "tables",
            *_ranking(examples, ACTIVATIONS, "early_drift"),
        ),
        Claim(
            "PSNN forecasts better than the larger networks HNN and ODE-net.",
            "Figures 4, 6, 10 and Table 4",
            "tables",
            *_ranking(examples, NETWORKS),
        ),
    ]


def _duel(ours: Result, rival: Result, name: str) -> Finding:
    text = f"{name} has {{ratio}} times the early error."
    ratio = comparison.ratio(rival, ours)
    return Finding([comparison.exceeds(ratio, 1)], Phrase(text, ratio=ratio))


def on_summands(results: Results) -> Claim:
    """Check the message of Figure 7."""
    return Claim(
        "Four summands forecast better than one.",
        "Figure 7",
        "modified_pendulum",
        *(_duel(results[x], results[f"{x}, S = 1"], "One summand") for x in (PADE, RELEASED)),
    )


def on_taylor_net(results: Results) -> Claim:
    """Check the ranking of Table 2, against Taylor-net at a tuned rate."""
    return Claim(
        "On the pendulum, PSNN forecasts better than Taylor-net.",
        "Figure 12 and Table 2",
        "pendulum",
        _duel(results[PADE], results["Taylor-net"], "Taylor-net"),
        _duel(results[RELEASED], results[counterpart(results, "Taylor-net")], "Taylor-net"),
    )


def on_sizes(examples: Mapping[str, Results]) -> Claim:
    """Check the Padé network's parameter counts."""
    ours = {name: int(results[PADE]["parameters"].max()) for name, results in examples.items()}
    paper = {name: reported.PARAMETERS[name][PADE] for name in examples}
    text = "With 16 rows to a matrix, not the stated 32, it has {small} and {large}."
    return Claim(
        f"The network has {paper['bead']} parameters, or {paper['galactic']} in Example 3.",
        "Tables 2 and 4",
        "tables",
        Finding(
            [ours[name] == paper[name] for name in examples],
            Phrase(text, small=ours["bead"], large=ours["galactic"]),
        ),
    )


def on_cost(sweeps: Mapping[str, Results]) -> Claim:
    """Check that each named rival needs more arithmetic for a step, at equal accuracy."""
    contests = [(sweep, rival) for name, sweep in sweeps.items() for rival in RIVALS[name]]
    return Claim(
        "Five exactly symplectic networks cost more to run than PSNN.",
        "abstract and section 1",
        "rivals",
        *(
            _tally([cost.cheaper(s, ours, rival) for s, rival in contests], "cheaper", "dearer")
            for ours in (PADE, RELEASED)
        ),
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
        *on_rivals([examples[name] for name in NON_SEPARABLE]),
        on_summands(examples["modified_pendulum"]),
        on_taylor_net(examples["pendulum"]),
        on_sizes(examples),
        on_cost(sweeps),
    ]

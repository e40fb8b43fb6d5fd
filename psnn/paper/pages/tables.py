"""The runner's results as rows of a table."""

from collections.abc import Iterable, Mapping
from typing import Any

from psnn.paper import reported
from psnn.paper.claims import Claim
from psnn.paper.runner import Experiment, Result, run
from psnn.present.text import Phrase, Spread

Rows = list[dict[str, Any]]


def scores(results: Mapping[str, Result], beside_paper: bool = True) -> Rows:
    """Tabulate the errors, with a last row for the forecast that is always zero."""
    rows: Rows = []
    for label, result in results.items():
        value = reported.ERRORS.get(result.experiment.system, {}).get(label)
        rows.append(
            {"Model": label}
            | ({"Paper's error": value and f"{value:.4f}"} if beside_paper else {})
            | {
                "Error": Spread(result["error"]),
                "Field error": Spread(result["field_error"]),
                "Phase lost at t": Spread(result["phase_time"]),
            }
        )
    return [*rows, dict.fromkeys(rows[0]) | {"Model": "Always zero", "Error": result.zero_error}]


def set_up(results: Mapping[str, Result]) -> Rows:
    """Tabulate what was run, and which seed the figures draw."""
    return [
        {
            "Model": label,
            "Pairs": result.experiment.pairs,
            "S": result.experiment.setting("terms"),
            "Epochs": result.experiment.setting("epochs"),
            "Parameters": int(result["parameters"].max()),
            "Learning rate": result.experiment.setting("learning_rate"),
            "Seeds": len(result.runs),
            "Seed drawn": result.drawn.seed,
        }
        for label, result in results.items()
    ]


def verdicts(claims: Iterable[Claim], linked: bool = False) -> Rows:
    """Tabulate claims. The scorecard's are ``linked``: numbered, and pointing at their chapters."""
    return [
        ({"No.": number} if linked else {})
        | {
            "Claim": f"[{claim.statement}]({claim.chapter}.ipynb)" if linked else claim.statement,
            "Verdict": f"**{claim.verdict}**",
            "Paper": claim.paper,
            "Here": Phrase(claim.ours, *claim.values),
        }
        for number, claim in enumerate(claims, start=1)
    ]


def starts(experiments: Mapping[str, Experiment], points: list[list[float]], seed: int) -> Rows:
    """Tabulate the error of the same fits from each of several starts."""
    rows: Rows = []
    for point in points:
        results = run(experiments, point, seed)
        errors = {label: Spread(result["error"]) for label, result in results.items()}
        zero = next(iter(results.values())).zero_error
        rows.append({"Start": point, **errors, "Always zero": zero})
    return rows

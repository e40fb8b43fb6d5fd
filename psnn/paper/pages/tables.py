"""The runner's results as rows of a table."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from psnn.paper import claims, comparison, reported
from psnn.paper.experiments import PADE, RELEASED
from psnn.paper.runner import Experiment, Result, run
from psnn.paper.verdicts import VERDICTS, Claim, Finding
from psnn.present.text import Phrase

Rows = list[dict[str, Any]]
Results = Mapping[str, Result]


def scores(results: Results) -> Rows:
    """Tabulate the errors beside the paper's, with a last row for predicting zero."""
    rows: Rows = []
    for label, result in results.items():
        value = reported.ERRORS.get(result.experiment.system, {}).get(label)
        rows.append(
            {
                "Model": label,
                "Pairs": result.experiment.pairs,
                "Paper's error": value and f"{value:.4f}",
                "Error": comparison.median(result["error"]),
                "Phase lost at t": result.median("phase_time"),
                "Field error": result.median("field_error"),
            }
        )
    zero = {"Model": "Predicting zero", "Error": result.zero_error}
    return [*rows, dict.fromkeys(rows[0]) | zero]


def set_up(results: Results) -> Rows:
    """Tabulate what was run, and whether it came from the store."""
    return [
        {
            "Model": label,
            "Pairs": result.experiment.pairs,
            "S": result.experiment.setting("terms"),
            "Epochs": result.experiment.setting("epochs"),
            "Parameters": int(result["parameters"].max()),
            "Rate": result.experiment.setting("learning_rate"),
            "Seeds": len(result.runs),
            "Stored": "yes" if result["stored"].any() else "no",
        }
        for label, result in results.items()
    ]


def _judged(ours: Result, rival: Result, score: str) -> Phrase:
    word = {True: "better", False: "worse", None: "unclear"}[comparison.beats(ours, rival, score)]
    return Phrase(f"{word}: {{ratio}}", ratio=comparison.ratio(rival, ours, score))


def contests(results: Results, rivals: Sequence[str], score: str = "early_error") -> Rows:
    """Tabulate each rival's score as a multiple of each recipe's, and what that says of ours."""
    return [
        {
            "Against": rival,
            "Pairs": results[rival].experiment.pairs,
            "As written is": _judged(results[PADE], results[rival], score),
            "Released is": _judged(
                results[RELEASED], results[claims.counterpart(results, rival)], score
            ),
        }
        for rival in rivals
    ]


def _cell(finding: Finding | None) -> Phrase | None:
    if finding is None:
        return None
    summary = finding.summary
    return Phrase(f"**{finding.verdict.capitalize()}.** {summary.template}", **summary.values)


def verdicts(found: Iterable[Claim], linked: bool = False) -> Rows:
    """Tabulate claims. In the scorecard, each is ``linked`` to the chapter that tests it."""
    found, rows = list(found), []
    both = any(claim.released for claim in found)
    for claim in found:
        link = f" [Evidence]({claim.chapter}.ipynb)" if linked else ""
        columns = {"As written": claim.written, "Released": claim.released}
        findings = columns if both else {"We find": claim.written}
        rows.append(
            {"The paper claims": f"{claim.statement} *({claim.source})*{link}"}
            | {title: _cell(finding) for title, finding in findings.items()}
        )
    return rows


def tally(found: Sequence[Finding]) -> str:
    """Count the verdicts, in words."""
    words = ("hold", "hold in part", "are inconclusive", "are not reproduced")
    singular = ("holds", "holds in part", "is inconclusive", "is not reproduced")
    counts = [sum(finding.verdict == verdict for finding in found) for verdict in VERDICTS]
    return ", ".join(
        f"{n} {one if n == 1 else many}" for n, one, many in zip(counts, singular, words)
    )


def starts(experiments: Mapping[str, Experiment], points: list[list[float]], seed: int) -> Rows:
    """Tabulate the error of the same fits from each of several starts."""
    rows: Rows = []
    for point in points:
        results = run(experiments, point, seed)
        errors = {label: comparison.median(result["error"]) for label, result in results.items()}
        zero = next(iter(results.values())).zero_error
        rows.append({"Start": point, **errors, "Predicting zero": zero})
    return rows

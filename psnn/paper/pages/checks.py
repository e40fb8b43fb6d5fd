"""The checks behind the book's statements. A check that fails can say which values it compared."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from psnn.paper import comparison
from psnn.paper.scores import Result
from psnn.paper.verdicts import HOLDS, Claim
from psnn.present.text import format_value

_SCORES = {"early_drift": "energy error"}


@dataclass(frozen=True)
class Check:
    """Whether a condition holds, and the words that describe its values if it does not."""

    passed: bool
    values: str


def _found(value: Any, what: str) -> str:
    return f"{what or 'the value'} is {format_value(value)}"


def below(value: Any, limit: Any, what: str = "") -> Check:
    """Check that a number, which ``what`` names, is less than a limit."""
    return Check(bool(value < limit), f"{_found(value, what)}, not below {format_value(limit)}")


def above(value: Any, limit: Any, what: str = "") -> Check:
    """Check that a number is greater than a limit."""
    return Check(bool(value > limit), f"{_found(value, what)}, not above {format_value(limit)}")


def between(low: Any, value: Any, high: Any, what: str = "") -> Check:
    """Check that a number lies strictly between two limits."""
    limits = f"{format_value(low)} and {format_value(high)}"
    return Check(bool(low < value < high), f"{_found(value, what)}, not between {limits}")


def near(value: Any, expected: Any, slack: float, what: str = "") -> Check:
    """Check that a number, or each of several, is within ``slack`` of the expected one."""
    passed = np.all(abs(np.subtract(value, expected)) <= slack)
    wanted = f"{format_value(slack)} of {format_value(expected)}"
    return Check(bool(passed), f"{_found(value, what)}, not within {wanted}")


def equal(value: Any, expected: Any, what: str = "") -> Check:
    """Check that a count, a label or a list of labels is the expected one."""
    return Check(bool(value == expected), f"{_found(value, what)}, not {format_value(expected)}")


def every(checks: Iterable[Check]) -> Check:
    """Combine checks, and describe those that fail."""
    checks = list(checks)
    if not checks:
        raise ValueError("An empty list of checks could never fail.")
    failed = [check.values for check in checks if not check.passed]
    return Check(not failed, "; ".join(failed))


def holds(*claims: Claim) -> Check:
    """Check that claims have the verdict "holds", for the method as written."""
    return every(
        Check(x.written.verdict == HOLDS, f'the verdict on "{x.title}" is {x.written.verdict.name}')
        for x in claims
    )


def _contest(
    results: Mapping[Any, Result], first: Any, second: Any, score: str, allowed: tuple[Any, ...]
) -> Check:
    ratio = comparison.ratio(results[second], results[first], score)
    name = _SCORES.get(score, score.replace("_", " "))
    values = (
        f'the {name} of "{format_value(second)}" is {format_value(ratio)} times that of '
        f'"{format_value(first)}"'
    )
    return Check(comparison.exceeds(ratio, 1) in allowed, values)


def better(
    results: Mapping[Any, Result], first: Any, second: Any, score: str = "early_error"
) -> Check:
    """Check that the first model's score is significantly lower than the second's."""
    return _contest(results, first, second, score, (True,))


def not_better(
    results: Mapping[Any, Result], first: Any, second: Any, score: str = "early_error"
) -> Check:
    """Check that the first model's score is not significantly lower than the second's."""
    return _contest(results, first, second, score, (False, None))


def undecided(
    results: Mapping[Any, Result], first: Any, second: Any, score: str = "early_error"
) -> Check:
    """Check that neither model's score is significantly the lower."""
    return _contest(results, first, second, score, (None,))

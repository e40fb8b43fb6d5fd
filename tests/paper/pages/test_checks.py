import numpy as np
import pytest

from psnn.paper import experiments
from psnn.paper.pages import checks, page
from psnn.paper.runner import Result, Run


def result(errors):
    runs = [Run(seed, error, error) for seed, error in enumerate(errors)]
    return Result(experiments.example("bead")["Padé"], runs, np.empty(0), np.empty(0), 1.0)


RESULTS = {"good": result([1, 2, 3]), "bad": result([10, 20, 30]), "mixed": result([3, 2, 1])}


@pytest.mark.parametrize(
    ("function", "passing", "failing", "values"),
    [
        (checks.below, (1, 2), (2, 2, "the error"), "the error is 2, not below 2"),
        (checks.above, (3, 2), (np.nan, 2), "the value is –, not above 2"),
        (checks.between, (0, 1, 2), (0, 2.5, 2), "the value is 2.5, not between 0 and 2"),
        (checks.near, ([1, 2], 1.5, 0.5), ([1, 3], 1.5, 0.5), "(1, 3), not within 0.5 of 1.5"),
        (checks.equal, (["a"], ["a"]), (["a", "b"], ["a"]), "(a, b), not (a)"),
        (checks.better, (RESULTS, "good", "bad"), (RESULTS, "good", "mixed"), '"mixed" is 1 ('),
        (checks.not_better, (RESULTS, "good", "mixed"), (RESULTS, "good", "bad"), '"bad" is 10'),
        (checks.undecided, (RESULTS, "good", "mixed"), (RESULTS, "bad", "good"), '"good" is 0.1'),
    ],
)
def test_a_check_can_fail_and_then_gives_its_values(function, passing, failing, values):
    assert function(*passing).passed
    assert not function(*failing).passed
    assert values in function(*failing).values


def test_combined_checks_describe_only_those_that_fail():
    combined = checks.every(checks.below(x, 2) for x in (1, 5))
    assert combined == checks.Check(False, "the value is 5, not below 2")
    with pytest.raises(ValueError, match="could never fail"):
        checks.every([])


def test_a_check_must_quote_its_statement():
    with pytest.raises(ValueError, match="'is large'"):
        page.say("The error is small.", {"is large": checks.above(1, 0)})

import numpy as np
import pytest
from scipy import stats

from psnn.paper import claims, comparison, cost, experiments, reported
from psnn.paper.runner import Result, Run
from psnn.paper.verdicts import Finding
from psnn.present.text import Phrase


def result(errors, zero=0.2, first=0):
    runs = [Run(seed, error, error) for seed, error in enumerate(errors, first)]
    return Result(experiments.example("bead")["Padé"], runs, np.empty(0), np.empty(0), zero)


@pytest.mark.parametrize(
    ("checks", "verdict"),
    [
        ([True, True], "holds"),
        ([True, True, None], "holds in part"),
        ([True, False], "holds in part"),
        ([True, None], "inconclusive"),
        ([None], "inconclusive"),
        ([False, None, None], "not reproduced"),
        ([True, False, False], "not reproduced"),
    ],
)
def test_the_rule(checks, verdict):
    assert Finding(checks, Phrase("")).verdict == verdict


@pytest.mark.parametrize(
    ("errors", "zero", "verdict"),
    [
        ([0.03, 0.04, 0.05], 0.2, "holds"),
        ([0.03, 0.2, 0.9], 0.2, "inconclusive"),
        ([0.03] + [0.2] * 19, 0.2, "holds in part"),
        ([0.2, 0.2, np.inf], 0.2, "not reproduced"),
        ([0.03, 0.04, 0.05], 0.03, "inconclusive"),
    ],
)
def test_the_verdict_on_the_beads_error_of_0_0345(errors, zero, verdict):
    claim = claims.on_error({"Padé": result(errors, zero), "Released": result([9, 9])})
    assert claim.written.verdict == verdict


def test_the_released_recipe_does_not_lift_the_verdict_as_written():
    claim = claims.on_error({"Padé": result([9, 9]), "Released": result([0.01, 0.01])})
    assert (claim.written.verdict, claim.released.verdict) == ("not reproduced", "holds")


def test_a_ratio_is_the_paired_t_test_on_the_shared_seeds():
    ours, theirs = np.random.default_rng(0).lognormal(size=(2, 20))
    expected = stats.ttest_rel(np.log(theirs[:5]), np.log(ours[:5])).confidence_interval()
    _, *interval = comparison.ratio(result(theirs[:5]), result(ours))
    np.testing.assert_allclose(interval, np.exp(expected))
    assert comparison.beats(result(ours), result(1.1 * ours + 1e-3 * theirs)) is True
    assert comparison.beats(result(ours), result(theirs)) is None
    assert comparison.beats(result([1]), result([1000])) is None
    with pytest.raises(ValueError, match="not paired"):
        comparison.ratio(result(ours), result(theirs, first=1))


def test_the_interval_of_a_median_has_its_confidence():
    assert comparison.median(np.arange(1, 21)) == (10.5, 6, 15)  # As tables of the sign test have.
    samples = np.random.default_rng(0).standard_cauchy((1000, 20))
    assert 0.94 < np.mean([x.low < 0 < x.high for x in map(comparison.median, samples)]) < 0.98


@pytest.mark.parametrize(("small_rival", "cheaper"), [(0.5, False), (2.0, True), (1.0, None)])
def test_costs_are_compared_at_equal_accuracy(monkeypatch, small_rival, cheaper):
    errors = np.linspace(0.9, 1.1, 20)
    sweep = {
        ("Padé", 34): result(5 * errors),
        ("Padé", 274): result(errors),
        ("SHNN", 34): result(small_rival * errors[::-1]),
        ("SHNN", 274): result(0.1 * errors),
    }
    costs = dict(zip(map(id, sweep.values()), [10, 100, 50, 500]))
    monkeypatch.setattr(cost, "of", lambda r: costs[id(r)])
    assert cost.cheaper(sweep, "Padé", "SHNN") is cheaper


def test_every_reported_cell_has_an_experiment():
    for name, cells in reported.ERRORS.items():
        assert cells.keys() <= experiments.example(name).keys()


def test_changing_the_sample_size_leaves_the_larger_cells_alone():
    table = experiments.example("bead", pairs=30, seeds=2)
    sizes = [table[k].pairs for k in ("Padé", "PAU", "PAU, more pairs", "HNN")]
    assert sizes == [30, 30, 100, 1000]
    assert {e.seeds for e in table.values()} == {2}

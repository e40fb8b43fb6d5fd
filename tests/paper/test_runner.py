import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import fit

import psnn
from psnn.paper import cache, runner, tuning
from psnn.paper.runner import Experiment

QUICK = Experiment("pendulum", "paper", settings={"epochs": 50}, seeds=3)


def test_scores_are_those_of_a_direct_fit(empty_cache, pendulum):
    result = runner.run({"a": QUICK}, [0.5, 1], seed=4, horizon=2)["a"]
    t, rate = np.arange(201) * 0.01, result.experiment.setting("learning_rate")
    forecast = fit(pendulum.sample(15, 5), seed=5, epochs=50, learning_rate=rate).simulate(
        [0.5, 1], t
    )
    truth = pendulum.simulate([0.5, 1], t, step=0.01)
    assert result["seed"].tolist() == [4, 5, 6]
    assert result["error"][1] == pytest.approx(((forecast - truth)[1:] ** 2).mean())
    assert result.drawn.early_error == result.median("early_error")


def test_the_early_error_and_the_exact_flow(empty_cache, pendulum):
    single = {"a": replace(QUICK, tuned=False, seeds=1)}
    t = np.arange(1501) * 0.01
    forecast = fit(pendulum.sample(15), epochs=50).simulate([0, 1], t)
    squares = (forecast - pendulum.simulate([0, 1], t))[1:] ** 2
    (run,) = runner.run(single, horizon=15, exact=True)["a"].runs
    assert run.error == pytest.approx(squares.mean(), rel=1e-9)
    assert run.early_error == pytest.approx(squares[:1000].mean(), rel=1e-9)
    assert run.error != pytest.approx(runner.run(single, horizon=15)["a"].median(), rel=1e-9)


def test_an_interrupted_sweep_resumes(empty_cache, monkeypatch):
    fits, (method, defaults) = [], runner.METHODS["paper"]

    def counting(pairs, seed, **settings):
        fits.append(seed)
        if sum(seed < tuning.TUNING_SEED for seed in fits) == 2:
            raise KeyboardInterrupt
        return method(pairs, seed=seed, **settings)

    monkeypatch.setitem(runner.METHODS, "paper", (counting, defaults))
    with pytest.raises(KeyboardInterrupt):
        runner.run({"a": QUICK}, horizon=1)
    runner.run({"a": QUICK}, horizon=1)
    runner.run({"a": QUICK}, start=[1, 0], horizon=1)
    *trials, finished, interrupted, resumed, last = fits
    assert min(trials) == tuning.TUNING_SEED
    assert {finished, interrupted, last} == {0, 1, 2}
    assert resumed == interrupted


def test_divergence_scores_as_infinite(empty_cache):
    wild = Experiment(
        "pendulum",
        "paper",
        settings={"activation": "taylor", "terms": 8, "epochs": 0},
        tuned=False,
        seeds=1,
    )
    assert runner.run({"a": wild}, [30, 1], horizon=1)["a"].median() == np.inf


@pytest.mark.parametrize(
    ("file", "changes"),
    [("method/systems.py", True), ("compiled/training.py", True), ("present/plots.py", False)],
)
def test_changed_numerics_change_the_cache_key(tmp_path, file, changes):
    copy = shutil.copytree(
        Path(psnn.__file__).parent, tmp_path / "psnn", ignore=shutil.ignore_patterns("__pycache__")
    )
    assert cache.code_hash(copy) == cache.code_hash()
    (copy / file).write_text((copy / file).read_text() + "\nEDITED = 1")
    assert (cache.code_hash(copy) != cache.code_hash()) == changes


def test_a_cut_cache_file_is_computed_again(empty_cache):
    cache.cached(sorted, [2, 1])
    (file,) = empty_cache.rglob("*.pickle")
    file.write_bytes(file.read_bytes()[:5])
    assert cache.cached(sorted, [2, 1]) == [1, 2]

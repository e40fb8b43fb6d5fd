import sys

import pytest

import psnn


@pytest.mark.parametrize("recipe", ["auto", "paper"])
def test_redirected_progress_is_written_as_plain_lines(pendulum, recipe, capsys):
    psnn.fit(pendulum.sample(15), recipe)
    log = capsys.readouterr().err
    assert log.endswith("\n")
    assert not set(log) & set("\r|#█")
    assert all(log.splitlines())


def test_a_terminal_gets_a_bar_that_replaces_itself(pendulum, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    psnn.fit(pendulum.sample(15), "paper", epochs=3)
    shown = capsys.readouterr().err
    assert shown.startswith("\rTraining")
    assert shown.count("\n") == 1

"""A recording's notes, its states, its pairs and its fit all describe the same data."""

import numpy as np
import pytest

from psnn import Recording
from psnn.data.recording import samples_of


@pytest.mark.parametrize("pauses", [0, 2])
def test_randomly_spaced_times_are_cut_at_the_same_gaps_everywhere(pauses):
    dt = np.random.default_rng(0).exponential(0.05, 500)
    dt[[150, 300][:pauses]] = 5
    t = np.cumsum(dt)
    recording = Recording.of(t, np.sin(t), v=np.cos(t))
    assert len(recording.states) == len(samples_of(recording).stretches()) == 1 + pauses
    assert len(recording.pairs()) == len(t) - 1 - pauses
    assert any("into 3 stretches" in note for note in recording.notes) == bool(pauses)

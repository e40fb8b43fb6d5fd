"""What the sections of a report are made of."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from psnn.arrays import Array, halves
from psnn.data.checks import DivergenceError
from psnn.data.recording import Recording, samples_of
from psnn.inference import continuation
from psnn.inference.fitted import Fitted

#: The most trajectories that are drawn.
_TRAJECTORIES = 6


class Section(NamedTuple):
    """A title, sentences and a list, all in plain text, and a figure with its description."""

    title: str
    text: str
    items: tuple[str, ...] = ()
    figure: Figure | None = None
    alt: str = ""
    #: Equations, each as pieces of LaTeX between which a line may break.
    equations: Sequence[Sequence[str]] = ()


class Track(NamedTuple):
    """One stretch: its times and measured positions, and the fitted states at their own times."""

    t: Array
    measured: Array
    fitted_t: Array
    states: Array
    outliers: Array

    def states_at(self, t: Array) -> Array:
        """Interpolate the fitted states."""
        return CubicSpline(self.fitted_t, self.states)(t)

    @property
    def residuals(self) -> Array:
        """The measured positions less the fitted ones, with NaN for the outliers."""
        return np.where(self.outliers, np.nan, self.measured - halves(self.states_at(self.t))[1])


def tracks_of(model: Fitted, recording: Recording) -> list[Track]:
    """Follow the longest stretches with the model, and lay them end to end in time."""
    samples, d, tracks, end = samples_of(recording), model.dim // 2, [], -np.inf
    longest = sorted(samples.stretches(3), key=lambda rows: rows.start - rows.stop)[:_TRAJECTORIES]
    for rows in sorted(longest, key=lambda rows: rows.start):
        try:
            past = continuation.smooth(model, samples[rows], whole=True)
        except DivergenceError:
            continue
        shift = max(0.0, end - past.t[0])
        t, fitted_t = past.t + shift, past.history.samples.t + shift
        tracks.append(Track(t, past.values[:, d:], fitted_t, past.states, past.outliers[:, d:]))
        end = t[-1] + 0.02 * np.ptp(t)
    return tracks

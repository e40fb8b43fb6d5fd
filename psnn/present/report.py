"""The figures of a report on a recording."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from psnn.files.recording import Recording
from psnn.maths.checks import Array
from psnn.models.model import Model
from psnn.present.plots import GREEN, GREY, legend, panels


def _label(axes: Axes, x: str, y: str) -> None:
    axes.set_xlabel(x, parse_math=False)  # A column's name is text, even with a $ in it.
    axes.set_ylabel(y, parse_math=False)


def phase_planes(recording: Recording) -> Figure:
    """Draw the recording in the plane of each position and its momentum."""
    d = len(recording.names) // 2
    figure, axes = panels(-(-d // 2), min(d, 2))
    for i, panel in zip(range(d), axes):
        for states in recording.states[:30]:
            panel.plot(*states[:: 1 + len(states) // 600, [d + i, i]].T, linewidth=0.7)
        _label(panel, recording.names[d + i], recording.names[i])
    return figure


def forecast(model: Model, t: Array, recorded: Array) -> Figure:
    """Draw a forecast from the first recorded state, and its band, over the recording."""
    rows = slice(None, None, 1 + len(t) // 1000)
    t, recorded = t[rows], recorded[rows]
    states, (low, high) = model.simulate(recorded[0], t), model.band(recorded[0], t)
    figure, axes = panels(model.dim, 1, height=1.8, sharex=True)
    for i, (panel, name) in enumerate(zip(axes, model.names or [""] * model.dim, strict=True)):
        panel.plot(t, recorded[:, i], ".", color=GREY, markersize=3, label="recorded")
        panel.plot(t, states[:, i], color=GREEN, linewidth=1.3, label="forecast")
        panel.fill_between(
            t, low[:, i], high[:, i], color=GREEN, alpha=0.25, linewidth=0, label="90% band"
        )
        _label(panel, model.time_name * (panel is axes[-1]), name)
    return legend(figure)


def energy(model: Model, recording: Recording) -> Figure:
    """Draw the learned H along each recorded trajectory."""
    figure, (axes,) = panels(height=2.4)
    for t, states in zip(recording.times[:30], recording.states):
        rows = np.arange(0, len(t), 1 + len(t) // 300)
        axes.plot(t[rows], model.energy(states[rows]), linewidth=0.9)
    _label(axes, recording.time_name, "learned H")
    return figure

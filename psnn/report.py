"""A report on a model and its recording: its sections, and one HTML page of them."""

import base64
import io
from collections.abc import Iterator
from html import escape
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from psnn.arrays import Array
from psnn.data.recording import Recording, samples_of
from psnn.inference import continuation
from psnn.inference.fitted import Fitted
from psnn.inference.trust import Trust
from psnn.models import diagnostics
from psnn.present import plots
from psnn.present.plots import GREEN, GREY, RED, label, legend, panels
from psnn.symbolic.formula import formula_of

#: The most trajectories, positions and rows of each that are drawn.
_TRAJECTORIES, _POSITIONS, _ROWS = 6, 6, 1500
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 50rem; margin: 2rem auto; padding: 0 1rem }
img { max-width: 100% }
pre { overflow-x: auto }
p, li { overflow-wrap: anywhere }
.warning { border-left: 4px solid #D55E00; background: #fdf3ec; padding: 0.5rem 1rem }
"""


class Section(NamedTuple):
    """Plain text throughout: a title, sentences, a list, and a figure with its description."""

    title: str
    text: str
    items: tuple[str, ...] = ()
    figure: Figure | None = None
    alt: str = ""
    #: Lines whose layout counts.
    verbatim: str = ""


class Track(NamedTuple):
    """One stretch: its times and measured positions, and the fitted states at their own times."""

    t: Array
    measured: Array
    fitted_t: Array
    states: Array
    outliers: Array


def _tracks(model: Fitted, recording: Recording) -> list[Track]:
    """Follow the longest stretches with the model, and lay them end to end in time."""
    samples, d, tracks, end = samples_of(recording), model.dim // 2, [], -np.inf
    longest = sorted(samples.stretches(3), key=lambda rows: rows.start - rows.stop)[:_TRAJECTORIES]
    for rows in sorted(longest, key=lambda rows: rows.start):
        stretch = samples[rows]
        past = continuation.smooth(model, stretch, whole=True)
        shift = max(0.0, end - stretch.t[0])
        t, fitted_t = stretch.t + shift, past.history.samples.t + shift
        tracks.append(Track(t, past.values[:, d:], fitted_t, past.states, past.outliers[:, d:]))
        end = t[-1] + 0.02 * np.ptp(t)
    return tracks


def _data(model: Fitted, tracks: list[Track]) -> Figure:
    d = model.dim // 2
    figure, axes = panels(min(d, _POSITIONS), 1, height=1.9, sharex=True)
    for i, panel in enumerate(axes):
        for track in tracks:
            some, outliers = slice(None, None, 1 + len(track.t) // _ROWS), track.outliers[:, i]
            panel.plot(
                track.t[some], track.measured[some, i], ".", color=GREY, ms=3, label="measured"
            )
            panel.plot(track.fitted_t, track.states[:, d + i], color=GREEN, lw=0.9, label="fit")
            if outliers.any():
                panel.plot(
                    track.t[outliers], track.measured[outliers, i], "x", color=RED, label="excluded"
                )
        label(panel, model.time_name * (panel is axes[-1]), model.coordinates[d + i])
    return legend(figure)


def _potential(model: Fitted, trust: Trust) -> Figure:
    d = model.dim // 2
    points = trust.region.points
    middle = np.append(np.zeros(d), np.median(points[:, d:], 0))
    figure, axes = panels(-(-min(d, _POSITIONS) // 2), min(d, 2), height=2.2)
    for i, panel in zip(range(d, 2 * d), axes):
        states = np.tile(middle, (100, 1))
        states[:, i] = np.linspace(points[:, i].min(), points[:, i].max(), len(states))
        energy = model.expansion.energy(states)
        panel.plot(states[:, i], energy - energy.min(), color=GREEN, label="_potential")
        label(panel, model.coordinates[i], "potential")
    return figure


def _energy(model: Fitted, tracks: list[Track]) -> Figure:
    figure, (axes,) = panels(height=2.2)
    rests = np.vstack([track.states for track in tracks]) * np.repeat([0, 1], model.dim // 2)
    lowest = model.expansion.energy(rests[:: 1 + len(rests) // _ROWS]).min()
    for track in tracks:
        some = slice(None, None, 1 + len(track.states) // 300)
        energy = model.expansion.energy(track.states[some]) - lowest
        axes.plot(track.fitted_t[some], energy, color=GREEN, linewidth=1.2, label="_energy")
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]), top=1.05 * axes.get_ylim()[1])
    label(axes, model.time_name, "energy")
    return figure


def _test(model: Fitted, trust: Trust) -> Section:
    if (test := trust.test) is None:
        text = "The trajectories are too short for a test forecast."
        return Section(
            "The test forecast", f"{text} The held-out error is {trust.held_out_error:.2g}."
        )
    names = (model.time_name, *model.coordinates[model.dim // 2 :])
    known = np.isfinite(test.measured + test.q).all(1)
    score = (
        diagnostics.normalised_error(test.q[known], test.measured[known])
        if known.sum() > 1
        else np.inf
    )
    inside = np.mean(abs(test.measured - test.q)[known] <= test.reach[known]) if known.any() else 0
    text = (
        "To test itself, the fit held out the last third of each trajectory and forecast it. On "
        f"the longest trajectory, the root-mean-square error is {score:.2g} times the standard "
        "deviation of the motion, where 0 is perfect and 1 is no better than predicting the mean. "
        f"The 90% band contains {inside:.0%} of the measurements. From this test, we "
        f"estimate that a forecast can be trusted for {trust.horizon:.3g} units of "
        f"{model.time_name}."
    )
    band = (test.q, test.q - test.reach, test.q + test.reach)
    figure = plots.forecast(names, (test.t, test.measured), test.t, band)
    return Section(
        "The test forecast",
        text,
        (),
        figure,
        "The held-out measurements, with their forecast and its band.",
    )


def sections(model: Fitted, recording: Recording) -> Iterator[Section]:
    """Yield the report on a model that the default recipe fitted to this recording."""
    trust, tracks = model.trust, _tracks(model, recording)
    text = "The fit made the following assumptions and choices:"
    yield Section("The model", text, (*recording.notes, *trust.notes))
    if tracks:
        text = (
            "The figure shows the measurements and the fitted motion. Trajectories that overlap "
            "in time are shifted, so that they are drawn one after another."
        )
        alt = "Each measured position against time, with the fitted motion through it."
        yield Section("The data and the fit", text, (), _data(model, tracks), alt)
    yield _test(model, trust)
    found = formula_of(model)
    yield Section("The formula", found.verdict, verbatim=found.equations)
    text = (
        "The figure shows the learned energy at zero velocity as each position varies, with any "
        "other positions held at their medians."
    )
    if model.expansion.velocities and not model.inputs:
        text += " The energy is given per unit of the first mass."
    alt = "The learned potential along each position."
    yield Section("The learned potential", text, (), _potential(model, trust), alt)
    if tracks:
        text = "The figure shows the learned energy along the fitted motion. " + (
            "The drive adds energy, and friction removes it."
            if model.inputs
            else "Without friction it should be constant. A jump within one trajectory indicates "
            "an impulse."
        )
        alt = "The learned energy along the fitted motion, against time."
        yield Section("The energy", text, (), _energy(model, tracks), alt)
    text = (
        "The following do not agree with the rest of the data, and were left out of the fit:"
        if trust.set_aside
        else "The fit found no outliers or impulses."
    )
    yield Section("Excluded data", text, trust.set_aside)


def _html(section: Section) -> Iterator[str]:
    yield f"<h2>{escape(section.title)}</h2>"
    if section.figure is not None:
        png = io.BytesIO()
        section.figure.savefig(png, format="png", dpi=130)
        data = base64.b64encode(png.getvalue()).decode()
        yield f'<img alt="{escape(section.alt)}" src="data:image/png;base64,{data}">'
    if section.verbatim:
        yield f"<pre>{escape(section.verbatim)}</pre>"
    yield f"<p>{escape(section.text)}</p>"
    if section.items:
        yield "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in section.items) + "</ul>"


def page(model: Fitted, recording: Recording, name: str) -> str:
    """Return the report as one page, which needs no other file and runs no script."""
    title, problems = escape(f"A model of {name}"), model.trust.problems
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n<h1>{title}</h1>",
        *(f'<p class="warning"><b>Warning.</b> {escape(text)}</p>' for text in problems),
        *([] if problems else ["<p>The model passed its test on held-out data.</p>"]),
        *(line for section in sections(model, recording) for line in _html(section)),
    ]
    return "\n".join([*lines, "</html>\n"])

"""The paper's figures, drawn from the runner's results."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from psnn.maths import systems
from psnn.maths.checks import Array
from psnn.paper.runner import Result
from psnn.present.plots import band, dots, legend, line, panels

Results = Mapping[str, Result]


def only(results: Results, labels: Sequence[str]) -> Results:
    """Pick the models that a figure compares."""
    return {label: results[label] for label in labels}


def coordinate(index: int, dim: int) -> str:
    """Name one coordinate of a state, in TeX."""
    letter, number = "pq"[index // (dim // 2)], index % (dim // 2) + 1
    return f"${letter}$" if dim == 2 else f"${letter}_{number}$"


def _curves(results: Results, until: float, since: float = 0) -> tuple[Array, dict[str, Array]]:
    """Return the times in a window, and there the truth and each model's drawn run."""
    first = next(iter(results.values()))
    rows = (first.t >= since - 1e-9) & (first.t <= until + 1e-9)
    drawn = {label: result.drawn.states[rows] for label, result in results.items()}
    return first.t[rows], {"Truth": first.truth[rows]} | drawn


def _limits(truth: Array, margin: float = 0.35) -> tuple[float, float]:
    """Frame the truth, so that a forecast that escapes does not flatten it."""
    room = margin * np.ptp(truth) or 1.0
    return truth.min() - room, truth.max() + room


def time_series(
    rows: Sequence[tuple[Results, int]], windows: Sequence[tuple[float, float]]
) -> Figure:
    """Draw a row of panels for each (results, coordinate), and a column for each window of time."""
    figure, axes = panels(len(rows), len(windows), height=2.0, sharey="row", sharex="col")
    cells = [(results, index, window) for results, index in rows for window in windows]
    for panel, (results, index, (since, until)) in zip(axes, cells, strict=True):
        t, curves = _curves(results, until, since)
        for label, states in curves.items():
            line(panel, label, t, states[:, index])
        truth = curves["Truth"]
        panel.set(xlabel="$t$", ylabel=coordinate(index, truth.shape[1]))
        panel.set_ylim(_limits(truth[:, index]))
        panel.label_outer()
    return legend(figure)


def orbits(views: Sequence[tuple[str, Results, int, int]], until: float) -> Figure:
    """Draw a phase plane for each (title, results, horizontal coordinate, vertical coordinate)."""
    figure, axes = panels(1, len(views), height=7 / max(len(views), 2))
    for panel, (title, results, across, up) in zip(axes, views, strict=True):
        _, curves = _curves(results, until)
        for label, states in curves.items():
            line(panel, label, states[:, across], states[:, up])
        truth = curves["Truth"]
        panel.set(xlabel=coordinate(across, truth.shape[1]), ylabel=coordinate(up, truth.shape[1]))
        panel.set(title=title, xlim=_limits(truth[:, across]), ylim=_limits(truth[:, up]))
    return legend(figure)


def energy_and_error(results: Results, until: float) -> Figure:
    """Draw the true H along each drawn forecast, and error(t) over all seeds."""
    figure, (left, right) = panels(1, 2)
    system = systems.get(next(iter(results.values())).experiment.system)
    t, curves = _curves(results, until)
    energies = {}
    for label, states in curves.items():
        near = abs(states).max(1) < 1e3
        energies[label] = np.where(near, system.energy(np.where(near[:, None], states, 0)), np.nan)
        line(left, label, t, energies[label])
    level = energies["Truth"][0]
    reach = min(np.nanmax(abs(np.array(list(energies.values())) - level)), 1.0) * 1.1
    left.set(
        xlabel="$t$", ylabel="true $H$ along the forecast", ylim=(level - reach, level + reach)
    )
    rows = slice(1, len(t), max(1, len(t) // 300))
    for label, result in results.items():
        misses = (result["states"][:, rows] - result.truth[rows]).clip(-1e10, 1e10)
        band(right, label, t[rows], (misses**2).sum(-1))
    right.set(xlabel="$t$", ylabel="squared error", yscale="log")
    right.set_ylim(min(np.min(curve.get_ydata()) for curve in right.lines) / 3, 1e2)
    return legend(figure)


def seeds(results: Results) -> Figure:
    """Draw every seed's error and field error. The dashed line is the error of predicting zero."""
    figure, (left, right) = panels(1, 2, height=0.27 * len(results) + 0.3, sharey=True)
    dots(left, {label: result["error"] for label, result in results.items()}, "prediction error")
    dots(right, {label: result["field_error"] for label, result in results.items()}, "field error")
    left.axvline(next(iter(results.values())).zero_error, color="0.4", linestyle="--", linewidth=1)
    return figure


def trend(results: Mapping[tuple[str, float], Result], variable: str) -> Figure:
    """Draw the error and the field error of results keyed by (model, value of the variable)."""
    figure, axes = panels(1, 2)
    for panel, score in zip(axes, ("error", "field_error"), strict=True):
        for model in dict.fromkeys(model for model, _ in results):
            x = [value for label, value in results if label == model]
            samples = np.minimum([results[model, value][score] for value in x], 1e3)
            band(panel, model, x, samples.T, marker="o", markersize=3)
        panel.set(xscale="log", yscale="log", xlabel=variable, ylabel=score.replace("_", " "))
        panel.set_xticks(x, [f"{value:g}" for value in x])
        panel.set_xticks([], minor=True)
    axes[0].set_ylabel("prediction error")
    return legend(figure)

"""The sections on what a laboratory measures: frequencies, damping, periods and mode shapes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from psnn.arrays import Array
from psnn.checks import DivergenceError
from psnn.lab.fit.fitted import Fitted
from psnn.lab.fit.modes import Linearisation, Mode, equilibrium, modes
from psnn.lab.formula.result import number
from psnn.lab.model.dynamics import Flow
from psnn.lab.read.table import short_name, unit
from psnn.lab.report.section import Section, time_unit
from psnn.lab.report.tracks import SmoothedRun
from psnn.present.plots import GREEN, GREY, label, legend, panels

#: The most modes that are drawn.
_DRAWN = 6
#: The number of amplitudes at which a period is computed, and the samples and the periods of each
#: simulation.
_AMPLITUDES, _SAMPLES, _PERIODS = 16, 100, 6
_SECONDS = ("s", "sec", "secs", "second", "seconds")
#: A period counts as constant if it changes by less than this fraction.
_CONSTANT = 1e-4


def _measured(value: float, deviation: float, in_unit: str = "") -> str:
    text = number(value, deviation) if np.isfinite(deviation) else f"{value:.2g} (very uncertain)"
    return f"{text.strip('()') if text.endswith(')') and not in_unit else text} {in_unit}".strip()


def _describe(model: Fitted, mode: Mode) -> str:
    time_name, in_unit = model.time_name, time_unit(model.time_name)
    per = "Hz" if in_unit in _SECONDS else f"cycles per {unit(time_name) or f'unit of {time_name}'}"
    f, error = mode.frequency, mode.frequency_deviation
    text = f"a frequency of {_measured(f, error, per)}, "
    text += f"a period of {_measured(1 / f, error / f**2, in_unit)}, and "
    if mode.quality_deviation > abs(mode.quality) or np.isinf(mode.quality):
        return text + "no measurable damping."
    name = model.coordinates[model.dim // 2 + abs(mode.shape).argmax()]
    text += f"a quality factor of {_measured(mode.quality, mode.quality_deviation)} "
    if np.isnan(mode._amplitude):
        text += "on average over the recording."
    else:
        amplitude = f"{float(f'{mode._amplitude:.2g}'):g} {unit(name)}".strip()
        text += f"when the amplitude of {short_name(name)} is {amplitude}."
    return text if mode.quality > 0 else f"{text} That is negative because the motion gains energy."


def _equilibrium(model: Fitted, mode: Mode) -> str:
    names = model.coordinates[model.dim // 2 :]
    values = (
        f"{short_name(name)} = {_measured(x, error, unit(name))}"
        for name, x, error in zip(names, mode.equilibrium, mode.equilibrium_deviation, strict=True)
    )
    return f"The equilibrium is at {', '.join(values)}."


def summary(model: Fitted) -> tuple[Section, list[Mode]]:
    """Give the frequencies, the quality factors and the equilibrium, and also return the modes."""
    title = "Frequencies and damping"
    try:
        found = modes(model)
    except (ValueError, DivergenceError) as error:
        return Section(title, str(error)), []
    names = [f"Mode {k + 1}" if len(found) > 1 else "The oscillation" for k in range(len(found))]
    items = [f"{name} has {_describe(model, x)}" for name, x in zip(names, found)]
    if not model.sensor.is_inertial:  # Otherwise the origin of the positions is arbitrary.
        items.append(_equilibrium(model, found[0]))
    text = (
        "The frequencies are those of small, undamped oscillations. The quality factor Q describes "
        "the damping: the amplitude falls by a factor of e in Q/π periods. Unless the friction is "
        "viscous, Q depends on the amplitude, so we give it at the recording's typical one. "
        "Each uncertainty is one standard deviation, and does not include any error in the "
        "calibration of the sensor or the clock. For up to three positions, it allows for other "
        "models that the data cannot exclude."
    )
    return Section(title, text, tuple(items), items_first=True), found


class _Cycles(NamedTuple):
    """The times at which successive cycles begin, and the amplitude of each."""

    starts: Array
    amplitudes: Array


def _cycles(t: Array, modal: Array, q: Array) -> _Cycles:
    """Cut a motion into cycles, in each of which a complex ``modal`` coordinate turns once."""
    turns = np.maximum.accumulate(np.unwrap(np.angle(modal)) / (2 * np.pi))
    starts = np.interp(np.arange(np.ceil(turns[0]), turns[-1]), turns, t)
    rows = np.searchsorted(t, starts)
    return _Cycles(starts, np.array([np.ptp(q[a : b + 1]) / 2 for a, b in zip(rows, rows[1:])]))


def _model_periods(model: Fitted, flow: Flow, about: Linearisation, k: int, i: int) -> Array:
    """Release mode k of a conservative flow. List amplitudes of position i, with their periods."""
    d = model.dim // 2
    region, right, left = model.trust.region, about.right[k], about.left[k]
    points = model.expansion.centred(region.points) / region.scale - about.state
    direction = (right * np.exp(-1j * np.angle(right[d + i]))).real
    period, widest = 2 * np.pi / about.frequencies[k], 2 * abs(points @ left).max()
    t, rows = np.linspace(0, _PERIODS * period, _PERIODS * _SAMPLES), [(0.0, period)]
    reach = abs(points[:, d + i]).max()
    for size in np.linspace(0, min(widest, reach / direction[d + i]), _AMPLITUDES + 1)[1:]:
        z = flow.trajectory(about.state + size * direction, t) - about.state
        if len(z) < len(t) or abs(z[:, d + i]).max() > 2 * reach:
            break
        starts, amplitudes = _cycles(t, z @ left, z[:, d + i] * region.scale[d + i])
        if not len(amplitudes) or amplitudes.mean() < rows[-1][0]:  # It is no longer one mode.
            break
        rows.append((amplitudes.mean(), np.diff(starts).mean()))
    return np.array(rows)


def _measured_periods(
    model: Fitted, about: Linearisation, tracks: Sequence[SmoothedRun]
) -> Iterator[tuple[float, float]]:
    """Yield the amplitude and the period of each cycle of a single position.

    The fitted motion locates the cycles. The measurements then correct the time of each, by the
    shift that best explains their residuals.
    """
    scale = model.trust.region.scale
    for track in tracks:
        states = track.states_at(track.t)
        z = model.expansion.centred(states) / scale - about.state
        starts, amplitudes = _cycles(track.t, z @ about.left[0], states[:, 1])
        speeds, residuals = track.curve(track.t, 1)[:, 0], track.residuals[:, 0]
        edges = np.searchsorted(track.t, (starts[1:] + starts[:-1]) / 2)
        shifts, weights = (
            np.array([np.nansum(x) for x in np.split(values, edges)])
            for values in (residuals * speeds, speeds**2)
        )
        if len(amplitudes) and weights.all():
            yield from zip(amplitudes, np.diff(starts - shifts / weights), strict=True)


def periods(model: Fitted, found: Sequence[Mode], tracks: Sequence[SmoothedRun]) -> Section:
    """Show how the period of each mode depends on its amplitude."""
    shown, names = found[:_DRAWN], model.coordinates[model.dim // 2 :]
    figure, axes = panels(len(shown), 1, height=2.4 if len(shown) == 1 else 1.9)
    about, free = equilibrium(model), model.without_forces().flow
    sentences = ["The curve shows the model's period without friction, against the amplitude."]
    for k, (mode, panel) in enumerate(zip(shown, axes)):
        i = int(abs(mode.shape).argmax())
        amplitudes, lengths = _model_periods(model, free, about, k, i).T
        panel.plot(amplitudes, lengths, color=GREEN, label="model")
        panel.ticklabel_format(useOffset=False)
        change, name = lengths[-1] / lengths[0] - 1, f" of mode {k + 1}" * (len(found) > 1)
        if len(lengths) == 1:
            sentences.append(f"The period{name} could not be computed at any larger amplitude.")
        elif abs(change) < _CONSTANT:
            panel.set_ylim(0.99 * lengths[0], 1.01 * lengths[0])
            sentences.append(f"In the model, the period{name} does not depend on the amplitude.")
        else:
            sentences.append(
                f"At the largest amplitude shown, the period{name} is {100 * abs(change):.2g}% "
                f"{'longer' if change > 0 else 'shorter'} than that of small oscillations."
            )
        in_unit = unit(model.time_name)
        label(panel, f"amplitude of {names[i]}", f"period{name}" + f" ({in_unit})" * bool(in_unit))
    has_cycles = len(found) == 1 and not model.inputs
    if has_cycles and (dots := list(_measured_periods(model, about, tracks))):
        axes[0].plot(*np.transpose(dots), ".", color=GREY, zorder=1, label="measured cycles")
        axes[0].autoscale(axis="y")
        sentences.append("Each dot is one cycle of the recording.")
    alt = "A curve of the period of each mode against its amplitude, with any measured cycles."
    return Section("Period and amplitude", " ".join(sentences), (), legend(figure), alt)


def _heights(mode: Mode) -> Array:
    return abs(mode.shape) if np.iscomplexobj(mode.shape) else mode.shape


def _amplitudes(mode: Mode, names: Sequence[str]) -> str:
    each = zip(names, _heights(mode), mode._shape_deviation, strict=True)
    return ", ".join(f"{name} = {_measured(x, error)}" for name, x, error in each)


def shapes(model: Fitted, found: Sequence[Mode]) -> Section:
    """Show the relative amplitudes of the positions in each mode."""
    shown, names = found[:_DRAWN], [short_name(x) for x in model.coordinates[model.dim // 2 :]]
    figure, axes = panels(-(-len(shown) // 2), 2, height=1.8, sharey=True)
    for k, (mode, panel) in enumerate(zip(shown, axes), start=1):
        panel.bar(range(len(names)), _heights(mode), width=0.5, color=GREEN, label="_shape")
        panel.axhline(0, color=GREY, linewidth=0.8)
        panel.set_xticks(range(len(names)), names, parse_math=False)
        panel.set(title=f"mode {k}", ylabel="relative amplitude" * (k % 2))
    for panel in axes[len(shown) :]:
        panel.remove()
    text = (
        "The bars give the amplitude of each position in a mode, relative to the largest. "
        "Positions whose bars point in opposite directions move in opposite phase."
    )
    if any(np.iscomplexobj(mode.shape) for mode in shown):
        text += " Where a gyroscopic force shifts the phases, only the magnitudes are shown."
    items = [f"Mode {k} has {_amplitudes(x, names)}." for k, x in enumerate(found, start=1)]
    alt = "For each mode, a bar chart of the relative amplitudes of the positions."
    return Section("Mode shapes", text, items, figure, alt)

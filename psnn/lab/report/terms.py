"""The report on a sum of terms, which is every default fit but that to bodies."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sympy import Expr

from psnn.arrays import Array
from psnn.lab.errors import BREAKDOWNS
from psnn.lab.findings import Code, among
from psnn.lab.fit import validation
from psnn.lab.fit.continuation import reading_names
from psnn.lab.fit.fitted import Fitted, Trust
from psnn.lab.fit.modes import Mode
from psnn.lab.fit.prediction import LEVEL
from psnn.lab.formula.result import Formula, display_of, equations_of_motion, latex_lines, written
from psnn.lab.model.closed_form import ClosedForce
from psnn.lab.read.table import short_name, unit
from psnn.lab.recordings.recording import Recording
from psnn.lab.report import judgement
from psnn.lab.report.oscillation import periods, shapes, summary
from psnn.lab.report.section import Math, Section, Sentence, excluded, time_unit
from psnn.lab.report.tracks import TRAJECTORIES, SmoothedRun, tracks_of
from psnn.present import plots
from psnn.present.plots import GREEN, GREY, RED, label, legend, panels

#: The most positions, and the most rows of each trajectory, that are drawn.
_POSITIONS, _ROWS = 6, 1500
#: A correlation between successive residuals that is worth pointing out.
_CORRELATED = 0.3
#: A shortfall in the coverage of the band that is worth explaining.
_SHORTFALL = 0.1
_ARBITRARY_MASSES = (
    "The masses are not measurements. Other masses give the same motion if the remaining constants "
    "change with them, and the uncertainties do not allow for that."
)


def _some_rows(count: int) -> Array:
    """Choose the rows to draw. Evenly spaced ones could show beats that are not in the data."""
    return np.sort(np.random.default_rng(0).permutation(count)[:_ROWS])


def _data(model: Fitted, names: Sequence[str], tracks: list[SmoothedRun]) -> Figure:
    figure, axes = panels(min(len(names), _POSITIONS), 1, height=1.9, sharex=True)
    for i, panel in enumerate(axes):
        for track in tracks:
            some, outliers = _some_rows(len(track.t)), track.outliers[:, i]
            panel.plot(
                track.t[some], track.measured[some, i], ".", color=GREY, ms=3, label="measured"
            )
            if len(track.fitted):
                panel.plot(track.fitted_t, track.fitted[:, i], color=GREEN, lw=0.9, label="fit")
            if outliers.any():
                panel.plot(
                    track.t[outliers], track.measured[outliers, i], "x", color=RED, label="excluded"
                )
        label(panel, model.time_name * (panel is axes[-1]), names[i])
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
    for panel in axes[d:]:
        panel.remove()
    return figure


def _energy(model: Fitted, tracks: list[SmoothedRun]) -> Figure:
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


def _follow(panel: Axes, values: Array) -> bool:
    """Keep a wide band from flattening the values in a panel. Say whether the band was cut."""
    known = values[np.isfinite(values)]
    margin = np.ptp(known) / 2 if len(known) else 0
    if not margin:
        return False
    low, high = limits = panel.get_ylim()
    return panel.set_ylim(max(low, known.min() - margin), min(high, known.max() + margin)) != limits


def _test(model: Fitted, names: Sequence[str], trust: Trust) -> Section:
    if (test := trust.test) is None:
        text = "The trajectories are too short for a test forecast."
        return Section(
            "The test forecast", f"{text} The held-out error is {trust.held_out_error:.2g}."
        )
    known = np.isfinite(test.measured + test.q).all(1)
    scale = model.sensor.half(trust.region.scale)
    score = validation.error_of(test.q[known] / scale, test.measured[known] / scale)
    inside = np.mean(abs(test.measured - test.q)[known] <= test.reach[known]) if known.any() else 0
    text = (
        "To test itself, the fit held out the last third of each trajectory and forecast it. On "
        f"the longest trajectory, the root-mean-square error is {score:.2g} times the standard "
        "deviation of the motion, where 0 is perfect and 1 is no better than predicting the mean. "
        f"The 90% band contains {inside:.0%} of the measurements. From this test, we "
        f"estimate that a forecast can be trusted for {trust.horizon:.3g} "
        f"{time_unit(model.time_name)}."
    )
    if inside < LEVEL - _SHORTFALL:
        text += " A band on a single forecast often holds fewer, because its errors are correlated."
    band = (test.q, test.q - test.reach, test.q + test.reach)
    figure = plots.forecast((model.time_name, *names), (test.t, test.measured), test.t, band)
    if any([_follow(panel, values) for panel, values in zip(figure.axes, test.measured.T)]):
        text += " The axes follow the measurements, so a part of the band is not shown."
    return Section(
        "The test forecast",
        text,
        (),
        figure,
        "The held-out measurements, with their forecast and its band.",
    )


def _formula(model: Fitted, found: Formula) -> Iterator[Section]:
    title = "The equation of motion"
    if (display := display_of(found)) is None:
        yield Section(title, found.verdict)
        return
    text = (
        "A dot denotes a derivative with respect to time, and the units are those of the data. "
        "Each uncertainty is one standard deviation. Unlike those of the frequencies and the "
        "quality factors, it assumes that these are the only terms, so it may be smaller."
    )
    caveats: list[Sentence] = [_ARBITRARY_MASSES] if _has_arbitrary_masses(model) else []
    equations = list(equations_of_motion(display))
    text = " ".join([text, *display.assessment])
    yield Section(title, text, caveats, equations=equations, items_first=True)
    if not model.expansion.velocities:
        text = "H is the Hamiltonian, and F is any further force."
    else:
        text = "M is the mass, V is the potential energy, and F is any further force."
        text += "" if model.inputs else " Free motion fixes them only up to a common factor."
    if any(display.forces) and not model.inputs:
        text += (
            " A constant of friction may be less certain than the quality factor, because its "
            "uncertainty includes the chance that another law causes a part of the same damping."
        )
    caveats = [*caveats, *(x.sentence(_typeset) for x in display.alternatives)]
    yield Section("The constants", text, caveats, equations=latex_lines(found), items_first=True)


def _has_arbitrary_masses(model: Fitted) -> bool:
    return among(model.trust.notes, Code.UNDETERMINED_MASSES)


def _typeset(expression: Expr) -> Math:
    return Math(written(expression, latex=True))


def _correlations(tracks: list[SmoothedRun]) -> list[float]:
    """Return the correlation between successive residuals, for each measured column."""
    columns = (x[~np.isnan(x)] for x in np.vstack([track.residuals for track in tracks]).T)
    return [float(x[1:] @ x[:-1] / (x @ x or 1)) for x in columns]


def _caveats(model: Fitted, found: Formula, tracks: list[SmoothedRun]) -> Iterator[str]:
    """Say what limits the results of a fit that has not failed, and what would improve them."""
    if tracks and max(_correlations(tracks)) > _CORRELATED:
        yield (
            "The residuals are systematic, so the sensor or the model has an error that does not "
            "average out. The uncertainties allow for that only roughly, and may be too small. To "
            "check them, repeat the recording and compare the two reports."
        )
    yield from (str(note) for note in model.trust.notes if note.code is Code.ONE_ORBIT)
    if _has_arbitrary_masses(model):
        yield "The data do not determine the masses, so do not quote those or the spring constants."
    if (display := display_of(found)) is None:
        return
    if not among(model.trust.notes, Code.IS_FORMULA):
        yield (
            "The equation of motion is only the best short formula. The flexible model, which is "
            "not restricted to such terms, gives all the other results. Quote its "
            "frequencies and quality factors, and not those that the equation implies."
        )
    if display.alternatives:
        yield (
            "The data do not settle every term of the equation, and the alternatives are named "
            "below the constants. To tell them apart, record a wider range of amplitudes."
        )


def _residuals(model: Fitted, names: Sequence[str], tracks: list[SmoothedRun]) -> Section:
    names, sentences = names[:_POSITIONS], []
    figure, axes = panels(len(names), 1, height=1.6, sharex=True)
    t = np.concatenate([track.t for track in tracks])
    residuals, some = np.vstack([x.residuals for x in tracks]), _some_rows(len(t))
    for name, values, correlation, panel in zip(names, residuals.T, _correlations(tracks), axes):
        panel.plot(t[some], values[some], ".", color=GREY, ms=2.5, label="_residuals")
        panel.axhline(0, color=GREEN, linewidth=0.9)
        label(panel, model.time_name * (panel is axes[-1]), name)
        size = f"{np.sqrt(np.nanmean(values**2)):.2g} {unit(name)}".strip()
        sentences.append(
            f"For {short_name(name)}, their root mean square is {size}, and the correlation "
            f"between successive residuals is {correlation:z.2f}."
        )
        if correlation > _CORRELATED:
            sentences.append("They are therefore systematic.")
    text = " ".join(["The residuals are the measurements less the fitted motion.", *sentences])
    alt = "The residual of each measured column against time, as dots around a line at zero."
    return Section("The residuals", text, (), figure, alt)


def _energy_text(model: Fitted) -> str:
    if model.inputs:
        return "The drive and any friction change it."
    damped = any(isinstance(basis, ClosedForce) for basis, _ in model.expansion.summands)
    return (
        "Friction changes it gradually" if damped else "The model has no friction, and conserves it"
    ) + ". Any other change within a trajectory is due to an impulse, or to process noise."


def _data_section(model: Fitted, names: Sequence[str], tracks: list[SmoothedRun]) -> Section:
    followed = [len(track.states) > 0 for track in tracks]
    if any(followed):
        title, text = "The data and the fit", "The figure shows the measurements and the fit."
        alt = "Each measured column against time, with the fitted motion through it."
    else:
        title, text = "The data", "The figure shows the measurements."
        alt = "Each measured column against time."
    if len(tracks) > 1:
        text += " Trajectories that overlap in time are drawn one after another."
    if len(tracks) >= TRAJECTORIES:
        text += f" At most the {TRAJECTORIES} longest stretches of a recording are shown."
    if any(len(track.t) > _ROWS for track in tracks):
        text += f" A long stretch is represented by {_ROWS} of its rows."
    if any(followed) and not all(followed):
        text += " Where the fitted motion is missing, the model diverged between two samples."
    return Section(title, text, (), _data(model, names, tracks), alt)


def _potential_section(model: Fitted) -> Section:
    text = (
        "The figure shows the learned energy at zero velocity as each position varies, with any "
        "other positions held at their medians."
    )
    if model.expansion.velocities and not model.inputs:
        text += " The energy is given per unit of the first mass."
    alt = "The learned potential along each position."
    return Section("The learned potential", text, (), _potential(model, model.trust), alt)


def _energy_section(model: Fitted, tracks: list[SmoothedRun]) -> Section:
    text = f"The figure shows the learned energy along the fitted motion. {_energy_text(model)}"
    alt = "The learned energy along the fitted motion, against time."
    return Section("The energy", text, (), _energy(model, tracks), alt)


def _periods(model: Fitted, modes: Sequence[Mode], tracks: list[SmoothedRun]) -> Section:
    """Show the periods, unless a poor model cannot be run at the amplitudes of the data."""
    try:
        return periods(model, modes, tracks)
    except BREAKDOWNS:
        return Section("Period and amplitude", "The model diverges, so its periods are unknown.")


def sections_on_terms(model: Fitted, recording: Recording) -> Iterator[Section]:
    """Yield the report on a model that the default recipe fitted to this recording."""
    trust, tracks, names = model.trust, tracks_of(model, recording), reading_names(model, recording)
    if trust.has_failed:
        yield judgement.of_failed_fit(model)
        if tracks:
            yield _data_section(model, names, tracks)
        yield _test(model, names, trust)
        if recording.notes:
            yield Section("The file", "The reader made the following notes:", recording.notes)
        yield excluded(trust)
        return
    formula, followed = model.formula(), [track for track in tracks if len(track.states) > 1]
    yield judgement.of_usable_fit(model, [*_caveats(model, formula, followed)])
    opening, found = summary(model)
    yield opening
    yield from _formula(model, formula)
    if found:
        yield _periods(model, found, followed)
    if len(found) > 1:
        yield shapes(model, found)
    if followed:
        yield _residuals(model, names, followed)
    if tracks:
        yield _data_section(model, names, tracks)
    yield _test(model, names, trust)
    text = "The fit made the following assumptions and choices:"
    yield Section("The model", text, (*recording.notes, *map(str, trust.notes)))
    yield _potential_section(model)
    if followed:
        yield _energy_section(model, followed)
    yield excluded(trust)

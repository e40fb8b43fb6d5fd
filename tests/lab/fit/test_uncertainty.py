"""What the data leave open must show in the modes, in the forecast and in its band."""

from dataclasses import replace

import numpy as np
import pytest
from generators import simulated
from scipy.integrate import solve_ivp

import psnn
from psnn import Recording
from psnn.diagnostics import normalised_error
from psnn.lab.findings import Code, among
from psnn.lab.fit import averaging, combination
from psnn.lab.fit.validation import DECISIVE, Score, log_odds
from psnn.lab.recordings.censoring import without_clipped
from psnn.lab.recordings.recording import samples_of

pytestmark = pytest.mark.filterwarnings("error::psnn.DataWarning")
T, OMEGA = np.arange(240) / 20, 4.0


def swing(amplitude, t=T, speed=0.0, acceleration=lambda v, q: -16 * np.sin(q) - 0.1 * v):
    def field(_, y):
        return [acceleration(*y), y[0]]

    return solve_ivp(field, t[[0, -1]], [speed, amplitude], "DOP853", t, rtol=1e-10).y[1]


def noisy(x, size, seed=0):
    return x + np.random.default_rng(seed).normal(0, size, x.shape)


def fit(t, **readings):
    return psnn.fit(Recording.of(t, **readings), progress=False)


def error_of_frequency(model, omega=OMEGA):
    (mode,) = model.modes()
    return abs(mode.frequency - omega / (2 * np.pi)) / mode.frequency_deviation


def pixels(q, length):
    return np.column_stack([300 + length * np.sin(q), 40 + length * np.cos(q)])


def test_a_nonlinearity_that_is_too_small_to_see_widens_the_frequency():
    errors = [error_of_frequency(fit(T, q=noisy(swing(0.15), 1e-3, seed))) for seed in range(4)]
    assert max(errors) < 3 and np.median(errors) > 0.3


def test_one_orbit_does_not_fix_the_frequency_of_small_oscillations():
    bead = swing(0.8, acceleration=lambda v, q: -(16 * q + q * v**2) / (1 + q**2))
    model = fit(T, q=noisy(bead, 0.01))
    assert among(model.trust.notes, Code.ONE_ORBIT) and error_of_frequency(model) < 3


def test_one_orbit_of_a_double_pendulum_does_not_fix_its_modes():
    rig = simulated.double_pendulum(np.random.default_rng(11))
    t, start = np.arange(500) / 5, [0, 0, *rig.start]
    states = simulated.motion(rig, t, np.array(start))
    true = simulated.true_modes(rig, states)
    assert np.isinf(true[:, 1]).all()
    model = fit(t, q=7 * noisy(states[:, 2:], 0.01))  # These units hide the textbook formula.
    assert among(model.trust.notes, Code.ONE_ORBIT)
    for mode, (frequency, _) in zip(model.modes(), true, strict=True):
        assert abs(mode.frequency - frequency) < 3 * mode.frequency_deviation


@pytest.mark.parametrize(
    ("evidence", "richer", "simpler", "wins"),
    [
        (50, Score(0.02, 100, 0.9), Score(0.02, 100, 0.9), False),  # It imitates the sensor.
        (50, Score(0.02, 100, 0.0), Score(0.02, 100, 0.0), True),
        (500, Score(0.04, 100, 0.9), Score(0.02, 100, 0.9), False),
        (-5, Score(0.02, 100, 0.5), Score(0.04, 100, 0.9), True),
        (50, Score(1.4, 100, 0.9), Score(1.0, 100, 0.9), True),  # The motion is chaotic.
        (50, Score(1.0, 100, 0.9, 0.02), Score(1.4, 100, 0.9, 0.01), False),
        (-5, Score(0.020, 100, 0.0), Score(0.026, 100, 0.0), False),  # Both are near the noise.
        (50, Score(np.inf, 0, 0.0), Score(0.02, 100, 0.0), False),
    ],
)
def test_a_richer_model_must_earn_its_place(evidence, richer, simpler, wins):
    assert (log_odds(evidence, richer, simpler) > 0) == wins


def test_no_model_is_certain_if_the_evidence_contradicts_the_test():
    richer, simpler = Score(0.04, 1000, 0.9), Score(0.02, 1000, 0.9)
    assert log_odds(-500, richer, simpler) < -DECISIVE < log_odds(500, richer, simpler) < 0


def test_pooled_draws_are_those_of_either_model_in_proportion():
    first = fit(T, q=noisy(swing(0.8), 1e-3)).trust.draws
    second = replace(first, summands=first.without_forces().summands)
    own, pooled = first.tables(), averaging.pooled(first, second, np.log(3)).tables()
    assert sum(np.array_equal(a.values, b.values) for a, b in zip(own, pooled)) == 48


def test_a_forecast_follows_the_drift_of_the_sensor_also_after_loading(tmp_path):
    t, past = np.arange(700) / 10, slice(650)
    y = noisy(np.exp(-0.02 * t) * np.cos(3 * t) + 0.06 * np.tanh(t / 15 - 2), 0.003)[:, None]
    history = Recording.of(t[past], y[past])
    psnn.fit(history, progress=False).save(tmp_path / "a.psnn")
    fitted = psnn.load(tmp_path / "a.psnn").fitted()
    alone = replace(fitted, trust=replace(fitted.trust, memory=None))
    adapted, plain = (
        normalised_error(x.forecast(history, t[650:], None).q, y[650:]) for x in (fitted, alone)
    )
    assert adapted < 0.05 < plain


@pytest.mark.parametrize(("std", "follows_model"), [(1e-4, True), (1.0, False)])
def test_the_sinusoid_takes_over_only_from_an_uncertain_model(std, follows_model):
    t, ahead = np.linspace(-30, 0, 600), np.linspace(0.1, 5, 50)
    y, later = (np.exp(-0.05 * x[:, None]) * np.cos(3 * x[:, None]) for x in (t, ahead))
    wrong = combination.ModelForecast(0 * later, 0 * later + std**2, 0 * later + 0.01, np.ones(1))
    readings, _ = combination.combined((t, noisy(y, 0.01)), ahead, wrong, memory=20)
    np.testing.assert_allclose(readings, 0 * later if follows_model else later, atol=0.01)


@pytest.mark.parametrize("role", "qva")
def test_a_sway_is_taken_for_noise_and_does_not_hide_the_friction(role, tmp_path):
    t = np.arange(260) / 40
    y = noisy(np.exp(-0.04 * t) * np.cos(12 * t) + 0.03 * np.sin(4.4 * t), 0.01)
    fit(t, **{role: y}).save(tmp_path / "a.psnn")
    model = psnn.load(tmp_path / "a.psnn")
    assert model.trust.noise.period == pytest.approx(2 * np.pi / 4.4, rel=0.1)
    assert model.modes()[0].quality == pytest.approx(150, rel=0.15)


def test_the_equilibrium_is_as_uncertain_as_the_pivot(tmp_path):
    fit(T, points=noisy(pixels(swing(0.15), 200), 0.5)).save(tmp_path / "a.psnn")
    (mode,) = psnn.load(tmp_path / "a.psnn").modes()
    # This is the standard error of the circle's centre across the link, as an angle.
    expected = 0.5 / 200 / np.sqrt(len(T)) / swing(0.15).std()
    assert mode.equilibrium_deviation[0] == pytest.approx(expected, rel=0.3)
    assert abs(mode.equilibrium[0]) < 3 * expected


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (pixels(swing(0.04), 300).round(), "too short to locate its pivot"),
        (noisy(pixels(swing(0.7), 200), 0.3) / [4, 3], "do not lie on a circle"),
    ],
)
def test_a_doubtful_circle_spoils_the_formula_but_not_the_frequency(points, message):
    with pytest.warns(psnn.DataWarning, match=message):
        model = fit(T, points=points)
    assert not psnn.formula(model).plausible
    assert model.modes()[0].frequency == pytest.approx(OMEGA / (2 * np.pi), rel=0.01)


def test_clipped_readings_are_named_and_left_out():
    y = noisy(np.exp(-0.1 * T) * np.cos(5 * T), 0.003).clip(-0.5, 0.7)
    with pytest.warns(psnn.DataWarning, match=r"saturates at -0\.5 and 0\.7"):
        model = fit(T, v=y)
    assert model.modes()[0].quality == pytest.approx(25, rel=0.03)


def test_neither_rounding_nor_a_rest_is_taken_for_clipping():
    fit(T, q=(20 * swing(0.5)).round())
    assert not without_clipped(samples_of(Recording.of(T, np.tanh(T - 3).round(2))), "vq")[1]


def test_an_angle_that_counts_its_turns_is_recognised():
    history = Recording.of(T, noisy(swing(0, speed=15), 0.003))
    model = psnn.fit(history, progress=False)
    assert model.forecast(history, [12.0]).q[0, 0] == pytest.approx(
        swing(0, np.array([0, 12.0]), 15)[1], abs=0.02
    )
    assert "cos(q)" in psnn.formula(model).equations and error_of_frequency(model) < 3


def test_each_of_two_releases_is_found():
    drawn = np.sin(np.pi / 2 * np.linspace(0, 1.6, 130).clip(max=1)) ** 2
    first = swing(0.5)
    q = np.concatenate([0.5 * drawn, first, first[-1] + (0.9 - first[-1]) * drawn, swing(0.9)])
    history = Recording.of(np.arange(len(q)) / 20, noisy(q, 0.002))
    with pytest.warns(psnn.DataWarning, match=r"before t = 6\..*after t = 1[5-8].*before t = 25"):
        model = psnn.fit(history, progress=False)
    assert not model.trust.problems and model.modes()[0].quality == pytest.approx(40, rel=0.02)
    later = np.arange(len(T), 300) / 20
    truth = swing(0.9, np.append(0, later))[1:, None]
    assert normalised_error(model.forecast(history, 25 + later).q, truth) < 0.02


def test_a_brief_ringing_after_a_long_rest_is_the_signal():
    t = np.arange(400) / 10
    since = (t - 33).clip(0)
    y = noisy(9.8 - 50 * (t > 33) * np.exp(-0.5 * since) * np.cos(3.5 * since), 0.1)
    with pytest.warns(psnn.DataWarning, match=r"before t = 33"):
        model = fit(t, a=y)
    assert model.modes()[0].quality == pytest.approx(3.54, rel=0.03)


def test_a_drift_does_not_make_a_steady_drive_informative():
    t = np.arange(1000) / 25
    q = noisy(0.5 * np.sin(6 * t - 1) + 0.01 * np.sin(0.3 * t), 0.002)
    with pytest.warns(psnn.DataWarning, match="single frequency"):
        fit(t, q=q, drive=np.sin(6 * t))


def test_a_drive_that_is_pure_feedback_does_not_identify_the_system():
    q = swing(1.0, acceleration=lambda v, q: -16 * q - 0.2 * v)
    with pytest.warns(psnn.DataWarning, match="independent of the state"):
        model = fit(T, q=noisy(q, 0.002), drive=-5 * q)
    with pytest.raises(ValueError, match="varied too little"):
        model.modes()


def test_long_intervals_are_named_if_the_fit_is_poor():
    pairs = psnn.systems.get("pendulum").sample(20, dt=2.0, noise=0.1)
    with pytest.warns(psnn.DataWarning) as caught:
        psnn.fit(pairs, progress=False)
    assert "intervals are long" in " ".join(str(x.message) for x in caught)

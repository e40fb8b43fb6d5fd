# %% [markdown]
# # A driven oscillator and its formula
#
# Many experiments are driven by an external force, and most physicists want an equation as well as a forecast. This chapter
# fits
# noisy positions together with a measured force, and then turns the model into a formula. We compare the result with `pysindy`,
# the standard package for the sparse identification of differential equations
# ([Brunton, Proctor and Kutz, 2016](../book/references.md)).

# %% tags=["parameters"]
seed = 100  # the first seed
seeds = 5
noise = 0.01  # the standard deviation of the noise in the positions
samples = 900  # taken at five per unit of time

# %% [markdown]
# ## The system
#
# We simulate a Duffing oscillator, which is a mass on a stiffening spring. It has a mass of 2, viscous friction, and an external
# force $u(t)$:
#
# $$ 2 \ddot q + 0.4\, \dot q + 2 q + q^3 = u(t). $$
#
# Its potential energy is therefore $q^2 + q^4 / 4$. The force is a sum of six sinusoids with random frequencies.

# %%
import numpy as np
from scipy.integrate import solve_ivp

t = np.arange(samples) / 5


def recorded(rng: np.random.Generator, strength: float) -> tuple[np.ndarray, ...]:
    """Return the force, the true positions, and the measured positions."""
    rates, phases = rng.uniform(0.2, 2.2, 6), rng.uniform(0, 2 * np.pi, 6)

    def force(now: np.ndarray) -> np.ndarray:
        return strength * np.sin(np.multiply.outer(now, rates) + phases).sum(-1)

    def field(now: float, y: np.ndarray) -> list[float]:
        v, q = y
        return [(force(now) - 0.4 * v - 2 * q - q**3) / 2, v]

    motion = solve_ivp(field, t[[0, -1]], [0, 0], "DOP853", t, rtol=1e-9, atol=1e-11)
    q = motion.y[1]
    return force(t), q, q + noise * rng.standard_normal(len(t))


# %% [markdown]
# ## From measurements to a formula
#
# The fit sees only the measured positions `q` and the force `u`, which we pass as the *drive*. The function `psnn.formula` then
# selects a few terms from a library of a few dozen, and fits their constants to the same measurements.

# %%
import psnn

u, _, q = recorded(np.random.default_rng(seed), strength=0.35)
model = psnn.fit(psnn.Recording.of(t, q, drive=u))
found = psnn.formula(model)

# %% tags=["remove-input"]
import warnings

from psnn.diagnostics import normalised_error
from psnn.paper import comparison
from psnn.paper.baselines import sindy
from psnn.paper.pages import drawing, page
from psnn.paper.pages.checks import above, below, equal, every, near
from psnn.present import plots

#: The true terms, as our formula and as pysindy name them.
TERMS = {"v**2/2": 2.0, "q**2": 1.0, "q**4": 0.25, "v": -0.4, "u": 1.0}
SINDY_TERMS = {"q", "q^3", "v", "u"}


def terms_of(formula: psnn.Formula) -> dict:
    return {str(term.expression): term for term in (*formula.terms, *formula.forces[0])}


rows = [
    {
        "Term": f"`{name}`",
        "Appears in": "the energy" if term in found.terms else "the force",
    }
    | {"Constant": term.constant, "Standard deviation": term.deviation}
    | {"True value": TERMS.get(name, 0.0)}
    for name, term in terms_of(found).items()
]
page.table("The constants", rows, {"Constant": 1e-3, "deviation": 0.3})
page.say(
    """Here `v` is the velocity. Each constant lies within three standard deviations of its true value. Free motion would
    determine the mass only up to a factor, but the fit treats the drive as a force, which fixes the scale, so the
    constant of `u` is 1 by convention. The call
    `print(found)` writes these terms as equations, `found.expression` is the energy as a SymPy expression, and `found.model`
    runs the formula like any other model.""",
    {
        "within three standard deviations": every(
            near(x["Constant"], x["True value"], 3 * x["Standard deviation"], x["Term"])
            for x in rows
            if x["Term"] != "u"
        )
    },
)

# %% [markdown]
# ## A comparison with pysindy
#
# Pysindy regresses the acceleration on all monomials in $v$, $q$ and $u$ up to degree 3, and drops the coefficients that fall
# below a threshold. We try three forms of it.
#
# - The *strong form* needs the accelerations, which we estimate with a Savitzky-Golay filter. We try seven thresholds, four window
#   lengths and two degrees of the filter.
# - The *weak form* integrates the equation against smooth test functions, so that it needs only the velocities
#   ([Messenger and Bortz, 2021](../book/references.md)). We try the same thresholds and window lengths, and three widths of the test
#   functions.
# - The *weak ensemble* takes the median of the weak form's coefficients over 20 bootstrap samples
#   ([Fasel et al., 2022](../book/references.md)). It uses the weak form's window and width, and we tune its threshold again.
#
# For each recording and each form, we keep the setting that best forecasts the last third of the recording from the rest.
#
# We then test all the methods on a new recording whose force is twice as strong, so that they have to extrapolate. Each is given
# the first 30 positions and the whole of the force. The error is the root-mean-square error of the forecast, divided by the
# standard deviation of the true motion.

# %% tags=["remove-input"]
HISTORY = 30
#: The error at which the manual counts a forecast as a failure.
FAILURE = 0.3


FORMS = {f"pysindy, {x}": x for x in ("strong form", "weak form", "weak ensemble")}


def contest(seed: int) -> dict:
    """Fit every method to one recording, and forecast another with twice the force."""
    rng = np.random.default_rng(seed)
    (u, _, q), (new_u, truth, new_q) = recorded(rng, 0.35), recorded(rng, 0.7)
    model = psnn.fit(psnn.Recording.of(t, q, drive=u))
    history = psnn.Recording.of(t[:HISTORY], new_q[:HISTORY], drive=new_u[:HISTORY])
    with warnings.catch_warnings(action="ignore", category=psnn.ExtrapolationWarning):
        forecast = model.forecast(history, t[HISTORY:], new_u[HISTORY:])
    run = {
        "Truth": truth[HISTORY:],
        "Default fit": forecast.q[:, 0],
        "is a formula": any("short formula" in note for note in model.notes),
        "right": {"Default fit": set(terms_of(psnn.formula(model))) == set(TERMS)},
    }
    baselines = sindy.fit(t, q, u)
    for label, form in FORMS.items():
        run[label] = baselines[form].forecast(t, new_q[:HISTORY], new_u)
        run["right"][label] = set(baselines[form].names) == SINDY_TERMS
    return run


runs = [contest(seed + i) for i in range(seeds)]
scores = {
    label: np.array(
        [normalised_error(run[label][:, None], run["Truth"][:, None]) for run in runs]
    )
    for label in ("Default fit", *FORMS)
}
right = {label: sum(run["right"][label] for run in runs) for label in scores}
rows = [
    {
        "Method": label,
        "Median error": comparison.median(scores[label]),
        "Failed forecasts": f"{(scores[label] > FAILURE).sum()} of {seeds}",
        "Exactly the true terms": f"{right[label]} of {seeds}",
    }
    for label in scores
]
page.table("Scores", rows, 0.2)
page.caption(
    """Brackets give a confidence interval, which for five seeds is their range. A forecast has failed if its error exceeds 0.3."""
)
best = np.min([scores[label] for label in FORMS], 0)
wins = int((scores["Default fit"] < best).sum())
worst = {label: errors.max() for label, errors in scores.items()}
page.say(
    """**The default fit usually finds exactly the true terms, and usually forecasts best.** On each seed the fit itself
    has adopted its formula, because that does about as well as the flexible model or better. Its error is smaller than that of
    the best form of pysindy on {wins} of the {seeds} seeds. The weak form is a stronger baseline than the strong form, since
    its worst error is less than half as large.""",
    {
        "usually finds exactly the true terms": above(
            right["Default fit"], seeds / 2, "the count"
        ),
        "usually forecasts best": above(wins, seeds / 2, "the number of wins"),
        "has adopted its formula": equal(
            sum(run["is a formula"] for run in runs), seeds, "the count"
        ),
        "less than half as large": below(
            worst["pysindy, weak form"] / worst["pysindy, strong form"],
            0.5,
            "the ratio",
        ),
    },
    wins=wins,
    seeds=seeds,
    tolerance=0.2,
)

# %% tags=["remove-input"]
run = runs[np.argsort(scores["Default fit"])[(seeds - 1) // 2]]
figure, (upper, lower) = plots.panels(2, 1, height=1.9, sharex=True)
drawing.line(upper, "Truth", t[HISTORY:], run["Truth"], linewidth=1.5)
for label, name in (("Default fit", "Default fit"), ("pysindy", "pysindy, weak form")):
    drawing.line(lower, label, t[HISTORY:], run[name] - run["Truth"], linewidth=1)
upper.set(ylabel="position $q$")
lower.set(xlabel="time $t$", ylabel="forecast error")
page.show(
    "Two forecasts",
    plots.legend(figure),
    "Above, the true position under the stronger force. Below, the errors of both forecasts, of which the default fit's is the smaller.",
    {"Default": 0.3, "pysindy": 0.01},
)
page.caption(
    "The true motion under the stronger force, and the errors of our forecast and of pysindy's weak form, for the seed with our median error."
)

# %% [markdown]
# This comparison is biased in our favour in three ways. The oscillator has exactly a form that our fit assumes, whereas
# pysindy is not told that the system is mechanical. Pysindy's forecasts start from a state that was smoothed without a model, whereas
# ours start from a Kalman filter's estimate. Finally, we tuned pysindy's threshold for forecasting, which may leave
# extra terms and lower its count of exact formulas.
#
# [Formulas and modes](../book/formulas.md) gives the success rates on other systems, and [Drives](../book/drive.md) has results
# on measured data. To experiment, set `noise = 0.05` or `samples = 200`.

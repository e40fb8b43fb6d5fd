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
# searches for a short formula that matches the fitted model.

# %%
import psnn

u, _, q = recorded(np.random.default_rng(seed), strength=0.35)
model = psnn.fit(psnn.Recording.of(t, q, drive=u), progress=False)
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
    `print(found)` writes these terms as equations, and `found.expression` is the energy as a SymPy expression.""",
    {
        "within three standard deviations": every(
            near(x["Constant"], x["True value"], 3 * x["Standard deviation"], x["Term"])
            for x in rows
        )
    },
)

# %% [markdown]
# ## A comparison with pysindy
#
# Pysindy regresses the acceleration on all monomials in $v$, $q$ and $u$ up to degree 3, and drops the coefficients that fall
# below a threshold. It needs derivatives of the positions, which we estimate with a Savitzky-Golay filter. For each recording we
# try seven thresholds, four window lengths and two degrees of the filter, and keep the combination that best forecasts the last
# third of the recording from the rest.
#
# We then test both methods on a new recording whose force is twice as strong, so that they have to extrapolate. Each is given
# the first 30 positions and the whole of the force. The error is the root-mean-square error of the forecast, divided by the
# standard deviation of the true motion.

# %% tags=["remove-input"]
HISTORY = 30
#: The error at which the manual counts a forecast as a failure.
FAILURE = 0.3


def contest(seed: int) -> dict:
    """Fit both methods to one recording, and forecast another with twice the force."""
    rng = np.random.default_rng(seed)
    (u, _, q), (new_u, truth, new_q) = recorded(rng, 0.35), recorded(rng, 0.7)
    model, baseline = (
        psnn.fit(psnn.Recording.of(t, q, drive=u), progress=False),
        sindy.fit(t, q, u),
    )
    history = psnn.Recording.of(t[:HISTORY], new_q[:HISTORY], drive=new_u[:HISTORY])
    with warnings.catch_warnings(record=True, action="always") as caught:
        forecast = model.forecast(history, t[HISTORY:], new_u[HISTORY:])
    return {
        "terms": terms_of(psnn.formula(model)),
        "pysindy's terms": set(baseline.names),
        "warned": any(x.category is psnn.ExtrapolationWarning for x in caught),
        "Truth": truth[HISTORY:],
        "Default fit": forecast.q[:, 0],
        "pysindy": baseline.forecast(t, new_q[:HISTORY], new_u),
    }


runs = [contest(seed + i) for i in range(seeds)]
scores = {
    label: np.array(
        [normalised_error(run[label][:, None], run["Truth"][:, None]) for run in runs]
    )
    for label in ("Default fit", "pysindy")
}
ours = sum(set(run["terms"]) == set(TERMS) for run in runs)
theirs = sum(run["pysindy's terms"] == SINDY_TERMS for run in runs)
rows = [
    {
        "Method": label,
        "Median error": comparison.median(scores[label]),
        "Failed forecasts": f"{(scores[label] > FAILURE).sum()} of {seeds}",
        "Exactly the true terms": f"{right} of {seeds}",
    }
    for label, right in zip(scores, (ours, theirs))
]
page.table("Scores", rows, 0.2)
page.caption(
    """Brackets give a confidence interval, which for five seeds is their range. A forecast has failed if its error exceeds 0.3."""
)
spurious = [
    abs(x.constant) for run in runs for k, x in run["terms"].items() if k not in TERMS
]
wins, worst = (
    int((scores["Default fit"] < scores["pysindy"]).sum()),
    scores["Default fit"].argmax(),
)
page.say(
    """**The default fit usually forecasts well and finds the true terms, but it is not reliable on every seed.** Its error is
    smaller than pysindy's on {wins} of the {seeds} seeds. Its formula always contains the true terms, and any extra term has a
    constant below 0.01. However, its worst forecast is a failure, with an error of {worst:.2f}. That forecast did come with a
    warning about extrapolation, and pysindy fails on the same seed.""",
    {
        "usually forecasts well": below(
            np.median(scores["Default fit"]), 0.05, "the median error"
        ),
        "smaller than pysindy's": above(wins, seeds / 2, "the number of wins"),
        "always contains the true terms": every(
            equal(
                sorted(TERMS.keys() - run["terms"].keys()),
                [],
                "the list of missing terms",
            )
            for run in runs
        ),
        "a constant below 0.01": below(max(spurious, default=0), 0.01, "the largest"),
        "its worst forecast is a failure": above(
            scores["Default fit"][worst], FAILURE, "the error"
        ),
        "did come with a warning": equal(
            runs[worst]["warned"], True, "whether it warned"
        ),
        "pysindy fails on the same seed": above(
            scores["pysindy"][worst], FAILURE, "its error"
        ),
    },
    wins=wins,
    seeds=seeds,
    worst=scores["Default fit"][worst],
    tolerance=0.2,
)

# %% tags=["remove-input"]
run = runs[np.argsort(scores["Default fit"])[(seeds - 1) // 2]]
figure, (upper, lower) = plots.panels(2, 1, height=1.9, sharex=True)
drawing.line(upper, "Truth", t[HISTORY:], run["Truth"], linewidth=1.5)
for label in scores:
    drawing.line(lower, label, t[HISTORY:], run[label] - run["Truth"], linewidth=1)
upper.set(ylabel="position $q$")
lower.set(xlabel="time $t$", ylabel="forecast error")
page.show(
    "Two forecasts",
    plots.legend(figure),
    "Above, the true position under the stronger force. Below, the errors of both forecasts, of which the default fit's is the smaller.",
    {"Default": 0.3, "pysindy": 0.01},
)
page.caption(
    "The true motion under the stronger force, and the errors of both forecasts, for the seed with our median error."
)

# %% [markdown]
# This comparison is biased in our favour in three ways. The oscillator has exactly a form that our fit assumes, whereas
# pysindy is not told that the system is mechanical. Pysindy has to differentiate noisy positions, although it also has a *weak
# formulation* that avoids this, which we did not try. Finally, we tuned its threshold to forecast well, and not to give a sparse
# formula.
#
# [Drives and formulas](../book/drive.md) gives more details, the success rates on other systems, and a result
# on measured data. To experiment, set `noise = 0.05` or `samples = 200`.

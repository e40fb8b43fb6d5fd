# %% [markdown]
# # Mercury: data that we did not generate
#
# All the data so far came from formulas that we wrote down ourselves. This chapter asks whether [the default fit](auto.ipynb)
# can forecast a real planet from one year of its motion, given in kilometres and days.

# %% tags=["parameters"]
year = 2000  # the year to fit; the data cover 1900 to 2050
years_ahead = 10
seed = 0

# %% [markdown]
# ## The data and the fit
#
# We use Mercury's distance $r$ from the Sun and its radial velocity $\dot r$, from the *ephemeris* DE421 of NASA's Jet
# Propulsion Laboratory. An ephemeris is not a raw measurement, but a numerical integration of the solar system that has been
# fitted to observations. It has almost no noise, but it does include the pull of the other planets. We read it with the
# packages `skyfield-data` and `jplephem`.
#
# The fit is not told the law of gravity, although our choice of coordinates helps it considerably. At a fixed angular momentum,
# the radial motion of a planet is a Hamiltonian system with one degree of freedom, and $\dot r$ is exactly the momentum
# conjugate to $r$, per unit mass.
#
# We fit one sample a day for a year, and forecast from the last sample. As a baseline that knows no mechanics, we also fit a
# Fourier series with an unknown period.

# %%
import numpy as np

import psnn
from psnn.paper import mercury

seen, ahead = slice(0, 366), slice(365, None)


def forecasts(
    t: np.ndarray, states: np.ndarray
) -> tuple[psnn.Model, dict[str, np.ndarray]]:
    pairs = psnn.Pairs.from_trajectories(states[seen], t[seen])
    model = psnn.fit(pairs, seed=seed, progress=False)
    return model, {
        "Default fit": model.simulate(states[365], t[ahead]),
        "Fourier series": mercury.fourier_forecast(t[seen], states[seen], t[ahead]),
    }


t = np.arange(365.0 + round(years_ahead * mercury.YEAR) + 1)
states = mercury.radial_motion(year, t)
model, both = forecasts(t, states)

# %% tags=["remove-input"]
import warnings

from psnn.diagnostics import normalised_error
from psnn.paper.pages import drawing, page
from psnn.paper.pages.checks import above, below, between, equal, every
from psnn.present import plots

# The search for the prior amplifies rounding errors. See "What validation compares" in the manual.
LOOSE = {"Default": 1.0, "ours": 1.0, "ratio": 1.0, "Fourier": 1e-2, "series": 1e-2}
ours, series = (normalised_error(forecast, states[ahead]) for forecast in both.values())
page.say(
    """**The fit forecasts Mercury accurately, but so does the Fourier series.** Over {years} years, the root-mean-square error
    of our forecast is {ours}, with each coordinate measured in units of its standard deviation. The error of the Fourier
    series is {series}. This shows that the fit copes with real units and a real orbit, but not that it is needed here.""",
    {
        "The fit forecasts Mercury accurately": below(ours, 0.005, "its error"),
        "so does the Fourier series": below(series, 3 * ours, "its error"),
    },
    years=years_ahead,
    ours=ours,
    series=series,
    tolerance=LOOSE,
)

# %% tags=["remove-input"]
figure, axes = plots.panels(3, 1, height=1.5)
end, forecast = slice(-365, None), both["Default fit"]
drawing.line(axes[0], "Truth", t[end], states[end, 1] / 1e6, alpha=0.6)
drawing.line(axes[0], "Default fit", t[end], forecast[end, 1] / 1e6, label="forecast")
axes[0].set(ylabel="$r$, million km")
axes[0].set_title("The last year of the forecast", loc="left", fontsize=10)
errors = {label: (rows - states[ahead])[:, 1] / 1e3 for label, rows in both.items()}
for panel, (label, error) in zip(axes[1:], errors.items()):
    drawing.line(panel, label, t[ahead], error, linewidth=0.8, linestyle="-")
    panel.set_title(f"{label}: the error of $r$", loc="left", fontsize=10)
    panel.set(ylabel="1000 km")
axes[2].sharey(axes[1])
axes[2].set_xlabel("day")
page.show(
    "The forecast",
    figure,
    "Above, the forecast distance lies on the true one in the last year. Below, the errors of the default fit and of the Fourier series, which are alike and grow with time.",
    LOOSE | {"forecast": 1e-3},
)
page.caption(
    """The top panel shows the default fit's forecast over the ephemeris, which is grey. The other two panels show the error of
    each method over the whole forecast."""
)
learned, true = (mercury.period(t[ahead], y) for y in (forecast, states[ahead]))
page.say(
    """In its last year the forecast still lies on the ephemeris. The forecast's orbital period is {learned:.3f} days,
    compared with
    {true:.3f} days in the ephemeris. The errors of both methods grow with time, as we expect from
    [a slightly wrong period](phase.ipynb).""",
    {
        "still lies on the ephemeris": below(
            abs(errors["Default fit"][end]).max(),
            0.01 * np.ptp(states[:, 1]) / 1e3,
            "the error",
        ),
        "grow with time": every(
            above(abs(x[end]).max(), 2 * abs(x[:365]).max(), "a late error")
            for x in errors.values()
        ),
    },
    learned=learned,
    true=true,
    tolerance=3e-5,
)

# %% [markdown]
# ## Other years
#
# The other planets lengthen and shorten each of Mercury's orbits a little, and neither method can anticipate that. One year
# could therefore be lucky, so we repeat the ten-year forecast from eight different years.

# %% tags=["remove-input"]
rows, decade = [], np.arange(366.0 + 3652)
for other in range(1960, 2040, 10):
    y = mercury.radial_motion(other, decade)
    scores = {
        label: normalised_error(x, y[ahead])
        for label, x in forecasts(decade, y)[1].items()
    }
    rows.append({"Year fitted": str(other)} | scores)
page.table("Other years", rows, LOOSE, floor=1e-9)
ratios = np.array([row["Default fit"] / row["Fourier series"] for row in rows])
ratio = np.exp(np.log(ratios).mean())
page.say(
    """Neither method is consistently better. Each wins in some years, and in the geometric mean the error of the default fit is
    {ratio} times that of the Fourier series. The error of either method varies by a factor of more than three from year to
    year, so a single year cannot rank them.""",
    {
        "Neither method is consistently better": between(0.5, ratio, 2, "the ratio"),
        "Each wins in some years": between(
            0, (ratios < 1).sum(), len(rows), "our number of wins"
        ),
        "a factor of more than three": every(
            above(max(row[x] for row in rows) / min(row[x] for row in rows), 3, x)
            for x in both
        ),
    },
    ratio=ratio,
    tolerance=LOOSE,
)

# %% [markdown]
# ## What one orbit can tell us
#
# A year contains four revolutions of the same orbit, which trace a single curve in the plane of $r$ and $\dot r$. The data fix
# the vector field on that curve, but nowhere else. Any Hamiltonian of the form $f(H)$ has the same orbit as the true $H$,
# and many such functions also
# give the same speed along it. Away from the curve, the model is only the prior's guess.

# %% tags=["remove-input"]
with warnings.catch_warnings(record=True, action="always") as caught:
    model.simulate(states[seen].mean(0), [0, 30])
page.say(
    "If we start a forecast at the centre of that curve, the model gives a warning:\n\n> {warning}",
    {
        "gives a warning": equal(
            [x.category.__name__ for x in caught], ["ExtrapolationWarning"]
        )
    },
    warning=str(caught[0].message) if caught else "(no warning)",
)

# %% [markdown]
# To experiment, choose another `year`, or set `years_ahead = 40`.

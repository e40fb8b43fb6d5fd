# %% [markdown]
# # Mercury: data that we did not make
#
# Every pair so far came from a formula that we wrote down. Can the default fit forecast a real
# planet, from one year of its motion, in kilometres and days?
#
# The data is Mercury's distance $r$ from the Sun and its radial velocity, from the ephemeris DE421
# of NASA's Jet Propulsion Laboratory, which the packages `skyfield-data` and `jplephem` carry. An
# *ephemeris* is not a raw measurement. It is a numerical integration of the solar system, fitted to
# observations. So it has no noise to speak of, but it does have the pull of the other planets.
#
# With its angular momentum fixed, a planet's radial motion is a Hamiltonian system with one degree
# of freedom, in which $\dot r$ is the momentum for unit mass. The fit is told none of this.

# %% tags=["parameters"]
year = 2000  # the year to fit; DE421 covers 1900 to 2050
years_ahead = 10
seed = 0

# %% tags=["hide-input"]
import warnings

import numpy as np

import psnn
from psnn.paper import mercury
from psnn.paper.pages import page
from psnn.present import plots
from psnn.present.text import Phrase

t = np.arange(365.0 + round(years_ahead * mercury.YEAR) + 1)
states = mercury.radial_motion(year, t)
seen, ahead = slice(0, 366), slice(365, None)

pairs = psnn.Pairs.from_trajectories(states[seen], t[seen])
model = psnn.fit(pairs, seed=seed, progress=False)
forecast = model.simulate(states[365], t[ahead])

# %% [markdown]
# ## The forecast
#
# We fit one sample a day for a year, and forecast from the last of them.

# %% tags=["hide-input"]
figure, (left, right) = plots.panels(1, 2, height=2.7)
end = slice(-180, None)
plots.line(left, "Truth", t[end], states[end, 1] / 1e6)
plots.line(left, "Auto", t[end], forecast[end, 1] / 1e6)
left.set(xlabel="day", ylabel="$r$, million km", title="the last half year")
plots.line(right, "Auto", t[ahead], (forecast - states[ahead])[:, 1], linewidth=0.8, label="_miss")
right.set(xlabel="day", ylabel="error of $r$, km", title="the whole forecast")
# The search for the prior amplifies rounding. See "What validation compares" in the manual.
page.show("The forecast", plots.legend(figure), tolerance={"Auto": 1e-3, "miss": 1.5})
page.quote(score=psnn.diagnostics.normalised_error(forecast, states[ahead]), tolerance=1.5)
ours, theirs = (mercury.period(t[ahead], y) for y in (forecast, states[ahead]))
page.quote(ours=Phrase(f"{ours:.3f}", ours), theirs=Phrase(f"{theirs:.3f}", theirs), tolerance=3e-5)
page.quote(years=years_ahead)

# %% [markdown]
# *The forecast against the ephemeris.* Over {glue:text}`years` years its root-mean-square error,
# with each coordinate in units of its spread, is {glue:text}`score`. The forecast passes perihelion
# every {glue:text}`ours` days, and the ephemeris every {glue:text}`theirs`.
#
# The other planets stretch and shorten each orbit a little, and no $H(p, q)$ can know how. So the
# score depends on how typical the fitted year was:

# %%
rows = []
for other in range(1960, 2040, 10):
    y = mercury.radial_motion(other, t[: 366 + 3652])
    fit = psnn.fit(psnn.Pairs.from_trajectories(y[seen], t[seen]), seed=seed, progress=False)
    score = psnn.diagnostics.normalised_error(fit.simulate(y[365], t[365 : len(y)]), y[ahead])
    rows.append({"Year fitted": str(other), "Score": score})
page.table("Other years", rows, tolerance=3.0, floor=2e-4)

# %% [markdown]
# ## What one orbit can tell
#
# Four turns of the same orbit are a single curve in the phase plane. They fix the field on that
# curve, and so fix $H$ only near it: any function of the true $H$ has the same orbit, and many of
# those run along it at the same speed. Anything further off comes from the prior. Start in the
# middle of the orbit, and the model says so:

# %%
with warnings.catch_warnings(record=True, action="always") as caught:
    model.simulate(states[seen].mean(0), [0, 30])
page.quote(warning=str(caught[0].message) if caught else "(none was raised)")

# %% [markdown]
# > {glue:text}`warning`
#
# **Try:** another `year`, or `years_ahead = 40`.

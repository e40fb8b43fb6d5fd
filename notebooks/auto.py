# %% [markdown]
# # A better fit from the same pairs
#
# Fifteen pairs are 30 numbers, and the paper's network has 274 parameters. Countless fields match
# those numbers exactly, and Adam returns whichever one it happens to reach. A better optimiser
# cannot help. What is missing is a *prior*: a reason to prefer one of them.
#
# `recipe="auto"`, the default of `psnn.fit`, supplies one, and lets the data choose it. How much
# does that gain, and where does it stop working?
#
# ## How it works
#
# **Padé waves.** The $(6, 6)$ Padé approximant of $e^{ix}$ has modulus 1 and no real pole, so its
# real and imaginary parts make Padé activations, of degrees $L = 11$ and $M = 12$. The model is a
# sum of such ridges with fixed random frequencies. It is still a PSNN, with a closed-form energy
# and the 7-stage method. But it is linear in its numerators, and with normal numerators it is close
# to a Gaussian process.
#
# **A choice of forms.** $H$ is a sum of up to six independent parts, each with its own size and its
# own length in each coordinate:
#
# $$ H = \text{quadratic} + V(q) + p \cdot A(q) + p^\top G(q)\, p + T(p) + W(p, q). $$
#
# The last part alone can be any smooth function. The others are the usual terms of mechanics, and
# far easier to learn. The *evidence*, the probability of the pairs under the prior, picks the parts,
# sizes, lengths and noise. It rewards the simplest explanation that fits. Nothing tells it which
# system it has before it.
#
# **The true flow.** The first fit equates each pair's secant with the field at its midpoint.
# Gauss-Newton steps then minimise the paper's own loss, with as many steps across a pair as it
# needs, and with noise allowed on both ends. Coordinates are standardised inside $H$, which keeps
# the field Hamiltonian in any units.
#
# ## On the paper's examples
#
# The baseline to beat is a Gaussian process on $\nabla H$, with a squared-exponential kernel and a
# length for each coordinate, chosen by evidence on up to 1200 observations. All three models see the same pairs. The seeds
# begin at 100, because lower ones were used in developing the recipe.

# %% tags=["parameters"]
seed = 100  # the first seed
seeds = 20  # the galaxy and the sweeps take fewer
pairs = 15  # for the planar examples
start = [0.0, 1.0]  # (p, q), for the planar examples

# %% tags=["hide-input"]
import warnings

import numpy as np

import psnn
from psnn.paper import coverage, experiments, others, reported, runner
from psnn.paper.pages import figures, page
from psnn.present import plots
from psnn.present.text import Spread

# The search for the prior amplifies rounding. See "What validation compares" in the manual.
LOOSE = {"Auto": 4.0, "Gaussian": 9.0}
BAYES, fewer = ["Auto", "Gaussian process"], max(1, seeds // 4)

examples = {
    name: runner.run(experiments.beyond(name, pairs, seeds), start, seed)
    for name in ("bead", "modified_pendulum", "pendulum")
}
galaxy = figures.only(experiments.beyond("galactic", 1000, fewer), BAYES)
examples["galactic"] = runner.run(galaxy, seed=seed)
rows = [
    {"System": name.replace("_", " "), "Paper reports": f"{reported.ERRORS[name]['Padé']:.4f}"}
    | {
        label: Spread(results[label]["error"]) if label in results else None
        for label in ["Padé", *BAYES]
    }
    for name, results in examples.items()
]
page.table("Prediction errors", rows, LOOSE, floor=1e-6)

# %% [markdown]
# *The paper's prediction error, as median and range over the seeds. "Padé" is the paper's recipe;
# for the galaxy, see [Example 3](galactic.ipynb).*
#
# The price is size. Only the numerators are fitted, but we count every number in the network.

# %%
rows = [
    {"System": name.replace("_", " "), "Auto: parameters": Spread(results["Auto"]["parameters"])}
    | {f"{label}: field error": results[label].median("field_error") for label in BAYES}
    for name, results in examples.items()
]
page.table("Sizes", rows, LOOSE)

# %% [markdown]
# The field errors have a floor. The pairs come from the midpoint rule, whose steps are the exact
# flow of a slightly different $H$, by a term in $h^2$. Our recipe learns that $H$, as it should if
# it is to forecast this data. The Gaussian process fits secants, so it learns the original $H$, and
# its floor shows in the prediction error instead.
#
# ## Against the number of pairs, and against noise

# %%
models = experiments.beyond("modified_pendulum", pairs, min(3, seeds))
by_pairs = runner.run(experiments.over_pairs(models, [5, 8, 15, 30, 60]), start, seed)
page.show("Number of pairs", figures.trend(by_pairs, "pairs"), LOOSE, floor=1e-6)

# %% [markdown]
# *The modified pendulum: median and range over the seeds.*

# %%
models = experiments.beyond("modified_pendulum", 60, min(3, seeds))
by_noise = runner.run(experiments.over_noise(models, [1e-6, 1e-5, 1e-4, 1e-3, 1e-2]), start, seed)
page.show("Noise", figures.trend(by_noise, "noise"), LOOSE, floor=1e-6)

# %% [markdown]
# *The same with 60 noisy pairs. No prior recovers what noise has erased, so the gain shrinks as the
# noise grows. Pairs only 0.01 apart in time are the worst case; longer ones carry more signal.*
#
# ## How far to trust it
#
# We take 200 pairs that are 0.3 apart, with noise of 1% of each coordinate's spread. The paper's
# recipe gets four steps across each pair.

# %% tags=["hide-input"]
noisy = experiments.beyond("modified_pendulum", 200, seeds, dt=0.3, noise=0.01)
noisy = {"Auto": noisy["Auto"], "Padé": noisy["Padé"].having(steps=4)}
results = runner.run(noisy, start, seed, horizon=20)
rows = [
    {"Model": label, "Error to t = 20": Spread(r["error"]), "Field error": Spread(r["field_error"])}
    for label, r in results.items()
]
page.table("Long noisy pairs", rows, {"Auto": 0.2})

model, t = runner.fitted(noisy["Auto"], seed), np.linspace(0, 20, 201)
truth = psnn.systems.get("modified_pendulum").simulate(start, t, step=0.01)
forecast, (low, high) = model.simulate(start, t), model.band(start, t)
figure, axes = plots.panels(1, 2, height=2.4, sharey=True)
for i, panel in enumerate(axes):
    edges = (low - forecast)[:, i], (high - forecast)[:, i]
    panel.fill_between(t, *edges, color=plots.GREEN, alpha=0.25, linewidth=0, label="90% band")
    plots.line(panel, "Truth", t, (truth - forecast)[:, i], linewidth=1.5, color="0.3")
    panel.set(xlabel="$t$", title=f"{figures.coordinate(i, 2)}, less its forecast")
page.show("A band", plots.legend(figure), tolerance=0.1)
inside = coverage.coverage(noisy["Auto"], seed)
page.quote(covered=100 * inside.mean(), held_out=model.held_out_error, tolerance=0.05)
page.quote(typical=100 * np.median(inside.mean(1)), tolerance=0.05)
page.quote(forecasts=inside.size)

# %% [markdown]
# *The first seed's band, and the truth, each measured from the forecast.* A fit says how far to
# trust it in three ways.
#
# - `model.band(y0, t)` comes from 64 models drawn from the posterior. Over
#   {glue:text}`forecasts` forecasts, from all the seeds, the 90% band held the truth
#   {glue:text}`covered`% of the time, and {glue:text}`typical`% for the median seed.
# - `model.held_out_error` is the miss on pairs left out of the fit, as a fraction of the change
#   across them: here {glue:text}`held_out`, noise included. The prior was chosen with all the
#   pairs, so it errs a little on the hopeful side.
# - A forecast that leaves the region of the data warns:

# %%
with warnings.catch_warnings(record=True, action="always") as caught:
    model.simulate([2.2, 0.0], t)
page.quote(warning=str(caught[0].message) if caught else "(none was raised)")

# %% [markdown]
# > {glue:text}`warning`
#
# ## Other systems, and where it fails
#
# With no setting changed, we fit 50 pairs from systems that the paper does not have. Hénon-Heiles
# and the double pendulum are chaotic. The relativistic charge, the cellular flow and the rotors are
# non-separable in ways that only the general part can express. `psnn/paper/others.py` has the
# formulas.

# %% tags=["hide-input"]
tests = {
    (name, label): experiment
    for name in others.OTHERS
    for label, experiment in figures.only(experiments.beyond(name, 50, 1), BAYES).items()
}
results = runner.run(tests, seed=seed, horizon=0.1)
rows = [
    {"System": name, "Dimension": system.dim}
    | {label: Spread(results[name, label]["field_error"]) for label in BAYES}
    for name, system in others.OTHERS.items()
]
page.table("Other systems", rows, 1.0)
ratios = {
    name: results[name, "Auto"].median("field_error")
    / results[name, BAYES[1]].median("field_error")
    for name in others.OTHERS
}
page.quote(worst_ratio=max(ratios.values()), tolerance=1.0)
page.quote(
    gain=min(r[BAYES[1]].median() / r["Auto"].median() for r in examples.values()), tolerance=9.0
)

# %% [markdown]
# *Field errors on the first seed; [the benchmarks](../book/speed.md#longer-acceptance-runs) have
# medians over 20. Where they near $10^{-5}$, the floor described
# above decides.* The table shows the limits too.
#
# - **The gain comes from form and smoothness.** Where $H$ has none of the usual forms, the recipe
#   is a Gaussian process and no better. In four or six dimensions, that needs hundreds of pairs.
# - **A kink defeats a smooth prior**, as in the V-shaped well. So would a collision or a
#   singularity inside the data.
# - **A pair must span less than half a swing.** Beyond that, its secant points the wrong way.
# - **The band covers the field only**, and assumes that the system is Hamiltonian in the given
#   coordinates. It knows nothing of noise in the start. It also takes the chosen prior as certain,
#   which makes it somewhat narrow.
#
# ## Verdict
#
# On the paper's four examples, the Gaussian process's median error, divided by ours, is at
# least {glue:text}`gain`. On the other systems, the field error is at worst
# {glue:text}`worst_ratio` times that of the Gaussian process.
#
# **Try:** `pairs = 8`, or a `start` outside the data, such as `[0.0, 2.5]`.

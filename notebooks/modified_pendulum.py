# %% [markdown]
# # Example 2: a modified pendulum
#
# The second non-separable system couples a pendulum's potential to its momentum:
#
# $$ H(p, q) = \frac{p^2}{2} - \Big(1 - \frac{p}{6}\Big) \cos q . $$
#
# It swings about twice as fast as [the bead](bead.ipynb), so the same error in the field costs
# more phase. How long does each model keep time, and how many summands does the network need?
# [The protocol](../book/protocol.md) defines the data, the tuning and the scores.

# %% tags=["parameters"]
seed = 0  # the first seed
seeds = None  # how many; None keeps the counts in the table below
pairs = 15
start = [0.0, 1.0]  # (p, q)

# %%
from psnn.paper import claims, experiments, runner
from psnn.paper.pages import figures, page, tables

results = runner.run(experiments.example("modified_pendulum", pairs, seeds), start, seed)
page.table("Set-up", tables.set_up(results))
page.quote(start=start, pairs=pairs, zero=results["Padé"].zero_error)

# %% [markdown]
# ## The errors
#
# Forecasts start from $(p, q)$ = {glue:text}`start` and run to $t = 600$. Predicting zero would
# score {glue:text}`zero`. Errors above that say only that the phase is lost; the field error and
# the time of the loss still rank such models.

# %%
page.table("Table 3, Example 2", tables.scores(results))

# %%
page.show("Every seed", figures.seeds(results))

# %% [markdown]
# *One dot for each seed, with a bar at the median. The dashed line is the error of predicting
# zero.*
#
# ## Figure 5: energy and error

# %%
activations = figures.only(results, experiments.ACTIVATIONS)
page.show("Figure 5", figures.energy_and_error(activations, until=60))

# %% [markdown]
# *The paper's Figure 5, with {glue:text}`pairs` pairs for each activation. Left: the true energy
# along each median forecast. Right: the squared error, as median and range over the seeds.*
#
# ## Figure 6: keeping time

# %%
networks = figures.only(results, [*experiments.NETWORKS, "Released"])
page.show("Figure 6", figures.time_series([(activations, 0), (networks, 0)], [(0, 60)]))

# %% [markdown]
# *The paper's Figure 6: the momentum for the four activations (above) and for the networks
# (below). Watch the peaks move against the grey truth. HNN and ODE-net had 1000 pairs.*
#
# ## Figure 7: one summand or four

# %%
views = [
    (f"$S = {s}$", figures.only(results, [k]), 1, 0) for s, k in [(1, "Padé, S = 1"), (4, "Padé")]
]
page.show("Figure 7", figures.orbits(views, until=60))

# %% [markdown]
# *The paper's Figure 7: the median forecast's orbit to $t = 60$, for each $S$.*
#
# ## Verdict

# %%
found = [claims.on_error(results), claims.on_summands(results), *claims.on_rivals([results])]
page.table("Verdicts", tables.verdicts(found))

# %% [markdown]
# The same fits, from other starts:

# %%
recipes = figures.only(experiments.example("modified_pendulum", pairs, seeds), ["Padé", "Released"])
page.table("Other starts", tables.starts(recipes, [[0.0, 0.5], [1.0, 0.0], [0.0, 1.5]], seed))

# %% [markdown]
# **Try:** `pairs = 100`, to see how many pairs it takes to keep the phase to the end.

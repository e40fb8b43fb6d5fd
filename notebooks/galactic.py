# %% [markdown]
# # Example 3: a star in a galaxy
#
# A star moves in the plane of a rotating galaxy with a logarithmic potential:
#
# $$ H = \frac{p_1^2 + p_2^2}{2} + \frac{p_1 q_2 - p_2 q_1}{2} + \log(1 + q_1^2 + q_2^2). $$
#
# With four dimensions the paper takes more pairs and more summands. Does the Padé network's lead
# carry over? [The protocol](../book/protocol.md) defines the data, the tuning and the scores.
# These are the book's longest fits, so they have fewer seeds: the table gives the counts, and
# HNN's and ODE-net's 50,000 epochs have the fewest.

# %% tags=["parameters"]
seed = 0  # the first seed
seeds = None  # how many; None keeps the counts in the table below
pairs = 1000
start = [0.0, 0.0, 1.0, 1.0]  # (p1, p2, q1, q2)

# %%
from psnn.paper import claims, experiments, runner
from psnn.paper.pages import figures, page, tables

results = runner.run(experiments.example("galactic", pairs, seeds), start, seed)
page.table("Set-up", tables.set_up(results))
page.quote(start=start, pairs=pairs, zero=results["Padé"].zero_error)

# %% [markdown]
# ## The errors
#
# Forecasts start from {glue:text}`start` and run to $t = 600$. Set the paper's errors beside that
# of predicting zero from this start, which is {glue:text}`zero`. A forecast that scores more has
# lost the phase well before the end, so the other two columns are the better guide.

# %%
page.table("Table 3, Example 3", tables.scores(results))

# %%
page.show("Every seed", figures.seeds(results))

# %% [markdown]
# *One dot for each seed, with a bar at the median. The dashed line is the error of predicting
# zero.*
#
# ## Figure 8: energy and error

# %%
activations = figures.only(results, experiments.ACTIVATIONS)
page.show("Figure 8", figures.energy_and_error(activations, until=60))

# %% [markdown]
# *The paper's Figure 8, with {glue:text}`pairs` pairs for each activation. Left: the true energy
# along each median forecast. Right: the squared error, as median and range over the seeds.*
#
# ## Figures 9 and 10: the momenta

# %%
page.show("Figure 9", figures.time_series([(activations, 0), (activations, 1)], [(0, 100)]))

# %% [markdown]
# *The paper's Figure 9: both momenta to $t = 100$, for the four activations.*

# %%
networks = figures.only(results, [*experiments.NETWORKS, "Released"])
page.show("Figure 10", figures.time_series([(networks, 0), (networks, 1)], [(0, 100)]))

# %% [markdown]
# *The paper's Figure 10: the same for the networks.*
#
# ## Figure 11: the orbit

# %%
pade = figures.only(results, ["Padé"])
views = [("(a)", pade, 0, 2), ("(b)", pade, 1, 3), ("(c)", pade, 2, 3)]
page.show("Figure 11", figures.orbits(views, until=100))

# %% [markdown]
# *The paper's Figure 11: three projections of the Padé network's median forecast to $t = 100$.*
#
# ## Verdict

# %%
page.table("Verdicts", tables.verdicts([claims.on_error(results), *claims.on_rivals([results])]))

# %% [markdown]
# The same fits, from other starts:

# %%
recipes = figures.only(experiments.example("galactic", pairs, seeds), ["Padé", "Released"])
page.table("Other starts", tables.starts(recipes, [[0.5, 0, 0, 1], [0, 0.5, 0.5, 0]], seed))

# %% [markdown]
# **Try:** another `start`, which needs no new training.

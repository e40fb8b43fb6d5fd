# %% [markdown]
# # Example 4: the pendulum, against Taylor-net
#
# The plain pendulum,
#
# $$ H(p, q) = \frac{p^2}{2} - \cos q, $$
#
# is separable, which is the home ground of Taylor-net {cite}`taylornet`. That model learns the
# two parts with a network each, inside Forest and Ruth's exactly symplectic method. The paper
# reports that PSNN, which is not told that $H$ separates, still forecasts better. Does it?
#
# "Padé" is the paper's recipe as written, and "Released" has the settings of the authors' public
# code. Taylor-net runs twice: with its learning rate chosen as the Padé network's is, and with the
# rate of its own code. [The protocol](../book/protocol.md) has the details.

# %% tags=["parameters"]
seed = 0  # the first seed
seeds = None  # how many; None keeps the counts in the table below
pairs = 15
start = [0.0, 1.0]  # (p, q)

# %%
from psnn.paper import claims, experiments, runner
from psnn.paper.pages import figures, page, tables

results = runner.run(experiments.example("pendulum", pairs, seeds), start, seed)
page.table("Set-up", tables.set_up(results))
page.quote(start=start, pairs=pairs, zero=results["Padé"].zero_error)

# %% [markdown]
# ## Table 2: the errors
#
# Each model sees {glue:text}`pairs` pairs, and forecasts 60,000 steps from
# $(p, q)$ = {glue:text}`start`. Predicting zero throughout would score {glue:text}`zero`, and a
# forecast on the right orbit with a drifting phase tends to twice that.

# %%
page.table("Table 2", tables.scores(results))

# %%
page.show("Every seed", figures.seeds(results))

# %% [markdown]
# *One dot for each seed, with a bar at the median. The dashed line is the error of predicting
# zero. The paper reports one run of each model, which would be one such dot.*
#
# ## Figure 12: the forecasts

# %%
drawn = figures.only(results, ["Padé", "Released", "Taylor-net"])
page.show("Figure 12", figures.time_series([(drawn, 0), (drawn, 1)], [(0, 40), (560, 600)]))

# %% [markdown]
# *The paper's Figure 12: each model's median forecast, at the beginning and at the end. Compare
# the amplitudes, which show the orbit, and the positions of the peaks, which show the phase.*
#
# ## Verdict

# %%
page.table("Verdicts", tables.verdicts([claims.on_error(results), claims.on_taylor_net(results)]))

# %% [markdown]
# The paper does not give its start. The same fits, from others:

# %%
chosen = figures.only(experiments.example("pendulum", pairs, seeds), list(drawn))
page.table("Other starts", tables.starts(chosen, [[0.0, 0.5], [1.0, 1.0]], seed))

# %% [markdown]
# **Try:** `pairs = 30`, or a `start` outside the data, such as `[0.0, 2.5]`.

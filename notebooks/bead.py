# %% [markdown]
# # Example 1: a bead on a wire
#
# A bead slides on a wire of height $U(q) = q (q - 1) / 10$. Its energy,
#
# $$ H(p, q) = \frac{p^2}{2 (1 + U'(q)^2)} + U(q), $$
#
# does not split into a part in $p$ and a part in $q$, so the explicit symplectic integrators do
# not apply. Can a Padé network learn it from a handful of pairs, and better than its rivals?
#
# "Padé" is the paper's recipe as written, and "Released" has the settings of the authors' public
# code. [The protocol](../book/protocol.md) defines the data, the tuning and the scores.

# %% tags=["parameters"]
seed = 0  # the first seed
seeds = None  # how many; None keeps the counts in the table below
pairs = 15
start = [0.0, 1.0]  # (p, q)

# %%
from psnn.paper import claims, experiments, runner
from psnn.paper.pages import figures, page, tables

results = runner.run(experiments.example("bead", pairs, seeds), start, seed)
page.table("Set-up", tables.set_up(results))
page.quote(start=start, pairs=pairs, zero=results["Padé"].zero_error)

# %% [markdown]
# ## The errors
#
# Every forecast starts from $(p, q)$ = {glue:text}`start` and runs to $t = 600$. Predicting zero
# throughout would score {glue:text}`zero`; a forecast on the right orbit with the wrong phase can
# score worse than that.

# %%
page.table("Table 3, Example 1", tables.scores(results))

# %%
page.show("Every seed", figures.seeds(results))
page.quote(narrow=results["Padé"].median(), wide=results["Padé, l = 32"].median())

# %% [markdown]
# *One dot for each seed, with a bar at the median. The dashed line is the error of predicting
# zero.*
#
# The paper states the width $l = 32$, but its parameter count needs $l = 16$. We use 16, for a
# median error of {glue:text}`narrow`; with 32 it is {glue:text}`wide`.
#
# ## Figure 3: the activations

# %%
activations = figures.only(results, experiments.ACTIVATIONS)
page.show("Figure 3", figures.energy_and_error(activations, until=60))

# %% [markdown]
# *The paper's Figure 3, with {glue:text}`pairs` pairs for each activation. Left: the true energy
# along each model's median forecast, which would be flat for a perfect model. Right: the squared
# error, as median and range over the seeds.*
#
# ## Figure 4: the orbits

# %%
networks = figures.only(results, [*experiments.NETWORKS, "Released"])
views = [("(a) activations", activations, 1, 0), ("(b) networks", networks, 1, 0)]
page.show("Figure 4", figures.orbits(views, until=60))

# %% [markdown]
# *The paper's Figure 4, to $t = 60$. A Hamiltonian model traces one closed curve, whereas ODE-net
# is free to spiral. An orbit says nothing about the phase along it.*
#
# ## Verdict

# %%
page.table("Verdicts", tables.verdicts([claims.on_error(results), *claims.on_rivals([results])]))

# %% [markdown]
# The paper does not give its start, so we take the one in the authors' code. The error depends on
# that choice, as the same fits show from other starts.

# %%
recipes = figures.only(experiments.example("bead", pairs, seeds), ["Padé", "Released"])
page.table("Other starts", tables.starts(recipes, [[0.3, 0.0], [0.0, -1.0], [0.5, 0.5]], seed))

# %% [markdown]
# **Try:** `pairs = 30`, or another `seed`.

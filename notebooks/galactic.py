# %% [markdown]
# # Example 3: a star in a galaxy
#
# A star moves in the plane of a rotating galaxy with a logarithmic potential:
#
# $$ H = \frac{p_1^2 + p_2^2}{2} + \frac{p_1 q_2 - p_2 q_1}{2} + \log(1 + q_1^2 + q_2^2). $$
#
# A state now has four numbers, and the paper takes 1000 pairs. It reports that the Padé network leads here
# too. Does it? [Example 2](modified_pendulum.ipynb#the-models) introduces the models and the scores. These are
# the book's longest fits, so they have only three or five seeds, and all are
# [stored](../book/running.md#stored-runs).

# %% tags=["parameters", "hide-input"]
seed = 0  # the first seed
seeds = None  # how many; None keeps the counts in the table of settings
pairs = 1000
start = [0.0, 0.0, 1.0, 1.0]  # (p1, p2, q1, q2)

# %% tags=["hide-input"]
from psnn.paper import claims, experiments, reported, runner
from psnn.paper.comparison import beats
from psnn.paper.experiments import ACTIVATIONS, NETWORKS, PADE, RELEASED, only
from psnn.paper.pages import figures, page, tables

models = experiments.example("galactic", pairs, seeds)
results = runner.run(models, start, seed)
ours, released, paper = results[PADE], results[RELEASED], reported.ERRORS["galactic"][PADE]
page.say(
    """**No: as written it beats ReLU, and loses to PAU and to HNN.** The paper's error, {paper:.4f}, cannot be
    checked usefully, since predicting zero throughout scores {zero}. With the released settings the network
    keeps its phase until time {kept:.0f} of 600, where as written it loses it by {lost:.0f}.""",
    beats(ours, results["ReLU"]),
    *(beats(results[label], ours) for label in ("PAU", "HNN")),
    paper > ours.zero_error,
    released.median("phase_time") > 2 * ours.median("phase_time"),
    paper=paper,
    zero=ours.zero_error,
    kept=released.median("phase_time"),
    lost=ours.median("phase_time"),
)

# %% [markdown]
# ## The errors

# %% tags=["hide-input"]
shown = only(results, [PADE, RELEASED, *reported.CELLS[1:], *NETWORKS])
page.table("Table 3, Example 3", tables.scores(shown))
hnn = results["HNN"]
page.say(
    """From our start, every error that the paper reports here is worse than predicting zero. HNN has the least
    error, though its field error is among the larger. It has {size} parameters for {numbers} numbers, so it is
    free between the pairs; the orbit from this start is not affected, but others may be.""",
    min(reported.ERRORS["galactic"].values()) > ours.zero_error,
    min(shown, key=lambda label: shown[label].median()) == "HNN",
    hnn.median("field_error") > ours.median("field_error"),
    hnn.drawn.parameters > 4 * hnn.experiment.pairs,
    size=hnn.drawn.parameters,
    numbers=4 * hnn.experiment.pairs,
)

# %% tags=["hide-input"]
page.show(
    "Every seed",
    figures.seeds(shown),
    "Three or five dots for each model, by error and by early error. HNN is lowest, and ReLU highest by far.",
)
page.say(
    """Each dot is a seed, each bar a median, and the dashed line predicts zero. With so few seeds, only large
    gaps are sure. ReLU's early error is over a hundred times Padé's.""",
    results["ReLU"].median("early_error") > 100 * ours.median("early_error"),
)

# %% [markdown]
# ## Figure 8: energy and error

# %% tags=["hide-input"]
activations = only(results, [PADE, *ACTIVATIONS])
page.show(
    "Figure 8",
    figures.energy_and_error(activations, until=60),
    "The change of energy and the error against time, for four activations. From the lowest up they are PAU, Padé, Taylor and ReLU.",
)
order = [results[label] for label in ("PAU", PADE, "Taylor", "ReLU")]
page.say(
    """Lines are medians, and shading is the range of the seeds. PAU keeps the energy best; then come Padé,
    Taylor and ReLU. The paper agrees that ReLU is last, but has Padé first.""",
    *(beats(a, b, "early_drift") for a, b in zip(order, order[1:])),
)

# %% [markdown]
# ## Figure 9: the activations

# %% tags=["hide-input"]
momenta = [(0, 0, 100), (1, 0, 100)]
page.show(
    "Figure 9",
    figures.forecasts(activations, momenta),
    "Both momenta up to time 100, for four activations, each over the truth. PAU stays on it, Padé and Taylor drift out of step, and ReLU is wrong from the start.",
)
page.say(
    """Each row is a middle run, over the grey truth. In the paper, Padé alone stays on the truth to $t = 100$.
    Here PAU does. Padé is close to losing the phase by then, Taylor has lost it, and ReLU never has it.""",
    results["PAU"].drawn.phase_time > 300,
    100 < ours.drawn.phase_time < 150,
    results["ReLU"].drawn.phase_time < 10 < results["Taylor"].drawn.phase_time < 100,
)

# %% [markdown]
# ## Figure 10: the networks

# %% tags=["hide-input"]
networks = only(results, [PADE, RELEASED, *NETWORKS])
page.show(
    "Figure 10",
    figures.forecasts(networks, momenta),
    "Both momenta up to time 100, for the two recipes, HNN and ODE-net, each over the truth. Padé drifts furthest.",
)
page.say(
    """The paper finds the PSNN well ahead of HNN and ODE-net. As written, ours is the first of these to lose its
    phase. HNN and the released recipe are still in step long after $t = 100$.""",
    min(networks, key=lambda label: networks[label].drawn.phase_time) == PADE,
    min(hnn.drawn.phase_time, released.drawn.phase_time) > 300,
)

# %% [markdown]
# ## Figure 11: the orbit

# %% tags=["hide-input"]
page.show(
    "Figure 11",
    figures.orbits([(PADE, ours, *plane) for plane in ((0, 2), (1, 3), (2, 3))], until=100),
    "Three projections of the Padé network's orbit, over the true one. They fill the same regions.",
)
page.say(
    """Up to $t = 100$ the Padé network's orbit fills the same region as the true one, since its energy stays
    within {drift}. In that it agrees with the paper, whose figure, like this one, hides the phase.""",
    ours.drawn.energy_drift < 0.1,
    drift=ours.drawn.energy_drift,
)

# %% [markdown]
# ## Verdict
#
# Each entry is a rival's early error as a multiple of ours, with its 95% interval. Here the released recipe
# faces the same rivals as the written one. It has more epochs and better spread pairs than they do, which
# flatters it.

# %% tags=["hide-input"]
page.table(
    "Contests",
    tables.contests(results, [*ACTIVATIONS, *(f"{x}, more pairs" for x in ACTIVATIONS), *NETWORKS]),
)
page.table("Verdicts", tables.verdicts([claims.on_error(results)]))

# %% [markdown]
# ## What was run

# %% tags=["hide-input"]
page.table("Set-up", tables.set_up(results))

# %% [markdown]
# These are the errors of the same fits from two other starts.

# %% tags=["hide-input"]
rows = tables.starts(only(models, [PADE, RELEASED]), [[0.5, 0, 0, 1], [0, 0.5, 0.5, 0]], seed)
page.table("Other starts", rows)
page.say(
    "From these too, the paper's figure is worse than predicting zero.",
    *(row["Predicting zero"] < paper for row in rows),
)

# %% [markdown]
# **Try:** another `start`, which needs no new training.

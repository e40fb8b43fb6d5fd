# %% [markdown]
# # Tables 3 and 4: the three examples together
#
# The paper closes with two summaries of its non-separable examples. One ranks the activations;
# the other says that PSNN needs fewer epochs and parameters than HNN and ODE-net. This chapter
# gathers the fits of [Example 1](bead.ipynb), [Example 2](modified_pendulum.ipynb) and
# [Example 3](galactic.ipynb) in the same form.

# %% tags=["parameters"]
seed = 0  # the first seed
seeds = None  # how many; None keeps each chapter's counts

# %%
from psnn.paper import claims, experiments, reported, runner
from psnn.paper.pages import page, tables
from psnn.present.text import Spread

names = ["bead", "modified_pendulum", "galactic"]
examples = {name: runner.run(experiments.example(name, seeds=seeds), seed=seed) for name in names}

# %% [markdown]
# ## Table 3: the activations
#
# Every cell has the paper's sample size, $S$ and epochs. Ours is the median over the seeds, with
# the range.

# %% tags=["hide-input"]
rows = [
    {
        "Example": str(reported.NUMBERS[name]),
        "Activation": label.split(",")[0],
        "Pairs": results[label].experiment.pairs,
        "S": results[label].experiment.setting("terms"),
        "Paper's error": f"{reported.ERRORS[name][label]:.4f}",
        "Error": Spread(results[label]["error"]),
        "Field error": results[label].median("field_error"),
    }
    for name, results in examples.items()
    for label in reported.CELLS
]
page.table("Table 3", rows)
wins = [
    results["Padé"].median("field_error") < results[label].median("field_error")
    for results in examples.values()
    for label in ("PAU", "Taylor", "ReLU")
]
page.quote(wins=sum(wins), contests=len(wins))

# %% [markdown]
# The prediction error saturates once the phase is lost, and then ranks models almost by chance.
# A steadier comparison is the field error at equal sample size. By that measure Padé wins
# {glue:text}`wins` of {glue:text}`contests` contests.
#
# ## Table 4: epochs and parameters

# %% tags=["hide-input"]
rows = [
    {
        "Example": str(reported.NUMBERS[name]),
        "Network": label,
        "Pairs": results[label].experiment.pairs,
        "Epochs": results[label].experiment.setting("epochs"),
        "Paper's size": reported.PARAMETERS[name][label],
        "Size": int(results[label]["parameters"].max()),
        "Error": Spread(results[label]["error"]),
    }
    for name, results in examples.items()
    for label in experiments.NETWORKS
]
page.table("Table 4", rows)

# %% [markdown]
# Epochs and sizes are settings rather than findings; the question is what they achieve. In
# Examples 1 and 2 the rivals also see many more pairs, as in the paper.
#
# ## Verdict

# %%
found = [*claims.on_rivals(list(examples.values())), claims.on_sizes(examples)]
page.table("Verdicts", tables.verdicts(found))

# %% [markdown]
# No width gives Example 3's reported size: see [our readings](../book/readings.md).
#
# **Try:** another `seed`, to see which rankings survive.

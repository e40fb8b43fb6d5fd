# %% [markdown]
# # Tables 3 and 4: the three examples together
#
# The paper closes with two summaries of [Example 1](bead.ipynb), [Example 2](modified_pendulum.ipynb) and
# [Example 3](galactic.ipynb). One ranks the Padé activation first. The other has PSNN ahead of HNN and ODE-net,
# with fewer parameters. Do they hold?

# %% tags=["parameters", "hide-input"]
seed = 0  # the first seed
seeds = None  # how many; None keeps each chapter's counts

# %% tags=["hide-input"]
from psnn.paper import claims, comparison, experiments, reported, runner
from psnn.paper.comparison import beats
from psnn.paper.experiments import ACTIVATIONS, NETWORKS, PADE
from psnn.paper.pages import page, tables

examples = {
    name: runner.run(experiments.example(name, seeds=seeds), seed=seed)
    for name in claims.NON_SEPARABLE
}
found = claims.on_rivals(list(examples.values()))
page.say(
    """**The first holds only with the released settings, and the second not at all.** As written, Padé always beats
    ReLU, but in each example Taylor or PAU beats it. With the released settings no activation does. HNN beats the
    recipe as written in every example, and neither recipe ever beats HNN or ODE-net, though in two of the examples
    those have far more pairs, as in the paper.""",
    *(beats(r[PADE], r["ReLU"]) and beats(r["HNN"], r[PADE]) for r in examples.values()),
    *(beats(r["Taylor"], r[PADE]) or beats(r["PAU"], r[PADE]) for r in examples.values()),
    found[0].released.failed == 0,
    found[3].written.passed == found[3].released.passed == 0,
)

# %% [markdown]
# ## Table 3: the activations
#
# Every cell has the paper's number of pairs, summands $S$ and epochs. Ours are medians over the seeds.

# %% tags=["hide-input"]
rows = [
    {
        "Example": str(reported.NUMBERS[name]),
        "Activation": label.split(",")[0],
        "Pairs": results[label].experiment.pairs,
        "S": results[label].experiment.setting("terms"),
        "Paper's error": f"{reported.ERRORS[name][label]:.4f}",
        "Error": comparison.median(results[label]["error"]),
        "Early error": results[label].median("early_error"),
    }
    for name, results in examples.items()
    for label in reported.CELLS
]
page.table("Table 3", rows)

# %% [markdown]
# ## Why our rivals do better

# %% tags=["hide-input"]
rows = [
    {
        "Example": str(reported.NUMBERS[name]),
        "Activation": label,
        "Paper's error": f"{reported.ERRORS[name][label]:.4f}",
        "Untuned": results[f"{label}, untuned"].median(),
        "Tuned": results[label].median(),
        "Early error, untuned over tuned": comparison.ratio(
            results[f"{label}, untuned"], results[label]
        ),
    }
    for name, results in examples.items()
    for label in ACTIVATIONS
]
page.table("Tuning", rows)
gains = [
    row["Early error, untuned over tuned"].value for row in rows if row["Activation"] == "Taylor"
]
large = [
    (name, x)
    for name, r in examples.items()
    for x in ACTIVATIONS
    if reported.ERRORS[name][x] > 4 * r[x].zero_error
]
page.say(
    """Tuning explains a part. The paper gives no learning rates. At the common default of 0.001, Taylor's early error
    is at least {gain} times as large as at a tuned rate, so an untuned comparison would flatter Padé.

    It does not explain all. A forecast that stays on an orbit of the true size cannot score above four times the error
    of predicting zero, and {count} of the paper's {cells} figures for these rivals do. Those runs must have left the
    orbit, or started elsewhere. Our untuned medians stay well below the largest of them, so we cannot say what happened
    in those runs.""",
    min(gains) > 100,
    len(large) >= 3,
    max(row["Untuned"] for row in rows) < 0.5 * max(reported.ERRORS[name][x] for name, x in large),
    gain=min(gains),
    count=len(large),
    cells=len(rows),
)

# %% [markdown]
# ## Table 4: epochs and parameters

# %% tags=["hide-input"]
rows = [
    {
        "Example": str(reported.NUMBERS[name]),
        "Network": label,
        "Pairs": results[label].experiment.pairs,
        "Epochs": results[label].experiment.setting("epochs"),
        "Paper's parameters": reported.PARAMETERS[name][label],
        "Ours": int(results[label]["parameters"].max()),
        "Early error": comparison.median(results[label]["early_error"]),
    }
    for name, results in examples.items()
    for label in (PADE, *NETWORKS)
]
page.table("Table 4", rows)
page.say(
    """The PSNN is the smallest network, as the paper says, and as written it also has the largest early error. No width
    gives the size that the paper reports in Example 3: see [our readings](../book/readings.md).""",
    *(
        r[PADE].drawn.parameters < r[x].drawn.parameters
        for r in examples.values()
        for x in NETWORKS
    ),
    *(
        r[PADE].median("early_error") > r[x].median("early_error")
        for r in examples.values()
        for x in NETWORKS
    ),
)

# %% [markdown]
# ## Verdict
#
# Each comparison is one rival in one example, by the early error or by the change of energy.

# %% tags=["hide-input"]
page.table("Verdicts", tables.verdicts([*found, claims.on_sizes(examples)]))

# %% [markdown]
# **Try:** another `seed`, to see which rankings survive. That trains everything anew, for about an hour.

# %% [markdown]
# # Tables 3 and 4: the three examples together
#
# The paper closes with two tables that summarise [Example 1](bead.ipynb), [Example 2](modified_pendulum.ipynb) and
# [Example 3](galactic.ipynb). Its Table 3 ranks the Padé activation above the Taylor, PAU and ReLU activations. Its Table 4
# supports the claim that PSNN outperforms two conventional networks, HNN and ODE-net, with far fewer parameters. This chapter
# reproduces both tables.

# %% tags=["parameters"]
seed = 0  # the first seed
seeds = None  # the number of seeds; None keeps each chapter's own number

# %%
from psnn.paper import experiments, runner

examples = {
    name: runner.run(experiments.example(name, seeds=seeds), seed=seed)
    for name in ("bead", "modified_pendulum", "galactic")
}

# %% tags=["remove-input"]
from psnn.paper import claims, comparison, reported
from psnn.paper.experiments import ACTIVATIONS, NETWORKS, PADE
from psnn.paper.pages import page, tables
from psnn.paper.pages.checks import above, below, better, equal, every

found = claims.on_baselines(list(examples.values()))
winners = dict(zip(examples, ("Taylor", "Taylor", "PAU")))
page.say(
    """**The Padé activation leads only with the released settings, and PSNN never significantly beats the conventional
    networks.** Judged by
    the early error, Padé as written always beats ReLU, but it loses to Taylor in Examples 1 and 2 and to PAU in Example 3. With the released
    settings, no other activation beats it. HNN beats the method as written in every example. In the first two examples,
    however, the conventional networks have 1000 pairs against PSNN's 15, as they do in the paper.""",
    {
        "PSNN never significantly beats": every(
            equal(x.passed, 0, "the number of wins")
            for x in claims.pairwise(list(examples.values()), NETWORKS)
        ),
        "always beats ReLU": every(better(r, PADE, "ReLU") for r in examples.values()),
        "it loses to Taylor in Examples 1 and 2 and to PAU in Example 3": every(
            better(examples[name], winner, PADE) for name, winner in winners.items()
        ),
        "no other activation beats it": equal(
            found[0].released.tally.failed, 0, "the count"
        ),
        "HNN beats the method as written": every(
            better(r, "HNN", PADE) for r in examples.values()
        ),
    },
)

# %% [markdown]
# ## Table 3: the activations
#
# Every row uses the paper's numbers of pairs, summands $S$ and epochs, with the method as written. Our errors are medians over
# the seeds. The *early error* is the mean squared error up to $t = 10$, and the other two columns run to $t = 600$.

# %% tags=["remove-input"]
rows = [
    {
        "Example": str(reported.NUMBERS[name]),
        "Activation": label.split(",")[0],
        "Pairs": results[label].experiment.pairs,
        "S": results[label].experiment.setting("terms"),
        "Paper's error": f"{reported.ERRORS[name][label]:.4f}",
        "Our error": comparison.median(results[label]["error"]),
        "Early error": results[label].median("early_error"),
    }
    for name, results in examples.items()
    for label in reported.CELLS
]
page.table("Table 3", rows)

# %% [markdown]
# ## Why our baselines do better
#
# The three other activations often have much smaller errors in our runs than in the paper. One possible reason is tuning,
# since the paper gives no learning rates. The next table compares our tuned rates with the common default of 0.001. Its last
# column is the untuned early error divided by the tuned one, with a 95% confidence interval.

# %% tags=["remove-input"]
rows = [
    {
        "Example": str(reported.NUMBERS[name]),
        "Activation": label,
        "Paper's error": f"{reported.ERRORS[name][label]:.4f}",
        "Error, untuned": results[f"{label}, untuned"].median(),
        "Error, tuned": results[label].median(),
        "Gain in early error": comparison.ratio(
            results[f"{label}, untuned"], results[label]
        ),
    }
    for name, results in examples.items()
    for label in ACTIVATIONS
]
page.table("Tuning", rows)
gains = [row["Gain in early error"] for row in rows if row["Activation"] == "Taylor"][
    :2
]
gain = min(gains).value
large = [
    reported.ERRORS[name][x]
    for name, r in examples.items()
    for x in ACTIVATIONS
    if reported.ERRORS[name][x] > 4 * r[x].zero_error
]
page.say(
    """Tuning explains part of the difference. In Examples 1 and 2 it significantly reduces the early error of the Taylor
    activation, by a factor of {gain} or more, so a comparison with an untuned baseline would be misleading.

    Tuning does not explain everything. A forecast that stays on an orbit of the true size cannot score more than four times
    the error of predicting zero, and yet {count} of the paper's {cells} values for these baselines do. Those runs must have
    left the orbit, or started from another state. Our untuned errors stay well below the largest of those values, so we
    cannot say what happened in them.

    There is also one difference in the other direction. With more pairs, ReLU does much better in the paper's Example 2 than in
    ours, which suggests that the paper's ReLU network may differ from our reading of it.""",
    {
        "Tuning explains part of the difference": above(
            gain, 100, "the smallest gain for Taylor"
        ),
        "significantly reduces": every(
            above(x.low, 1, "the interval's lower end") for x in gains
        ),
        "ReLU does much better in the paper's Example 2": below(
            5 * reported.ERRORS["modified_pendulum"]["ReLU, more pairs"],
            examples["modified_pendulum"]["ReLU, more pairs"].median(),
            "five times the paper's error",
        ),
        "Tuning does not explain everything": above(len(large), 2, "the count"),
        "stay well below the largest": below(
            max(row["Error, untuned"] for row in rows),
            max(large) / 2,
            "the largest untuned error",
        ),
    },
    gain=gain,
    count=len(large),
    cells=len(rows),
)

# %% [markdown]
# ## Table 4: epochs and parameters

# %% tags=["remove-input"]
rows = [
    {
        "Example": str(reported.NUMBERS[name]),
        "Network": label,
        "Pairs": results[label].experiment.pairs,
        "Epochs": results[label].experiment.setting("epochs"),
        "Paper's parameters": reported.PARAMETERS[name][label],
        "Our parameters": int(results[label]["parameters"].max()),
        "Early error": comparison.median(results[label]["early_error"]),
    }
    for name, results in examples.items()
    for label in (PADE, *NETWORKS)
]
page.table("Table 4", rows)
contests = [(r[PADE], r[x]) for r in examples.values() for x in NETWORKS]
page.say(
    """In each example PSNN is the smallest of the three networks, as the paper says. As written, it also has the largest
    early error.""",
    {
        "the smallest of the three networks": every(
            below(a.drawn.parameters, b.drawn.parameters, "its size")
            for a, b in contests
        ),
        "the largest early error": every(
            above(a.median("early_error"), b.median("early_error")) for a, b in contests
        ),
    },
)

# %% [markdown]
# **An erratum.** The paper's parameter counts do not agree with its stated width of $l = 32$. In Examples 1 and 2 the count is
# $16\, l + 18$, so 274 parameters require $l = 16$. We chose our width for that reason, and the agreement in the table is
# therefore no evidence for the paper. In Example 3 the count is $48\, l + 28$, which cannot equal the reported 216 for any
# whole number $l$. The released settings use $l = 32$ and so have about twice as many parameters as shown here.
#
# ## Verdict
#
# Each comparison sets PSNN against one baseline in one example. It uses the early error or, for the claim about energy, the
# energy error.
# [The scorecard](scorecard.ipynb#the-experiments-in-detail) lists the ways in which these comparisons favour either side.

# %% tags=["remove-input"]
page.table("Verdicts", tables.verdicts(found))

# %% [markdown]
# To see which rankings survive, choose another `seed`. That retrains every model, and takes about an hour.

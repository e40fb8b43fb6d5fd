# %% [markdown]
# # Example 4: the pendulum, against Taylor-net
#
# The plain pendulum,
#
# $$ H(p, q) = \frac{p^2}{2} - \cos q, $$
#
# is *separable*: a sum of a part in $p$ and a part in $q$. That is the home ground of Taylor-net
# ([Tong et al., 2021](https://arxiv.org/abs/2005.04986)), which learns each part with a network, inside an
# exactly symplectic integrator. The paper reports that PSNN, which is not told that $H$ separates, still
# forecasts better. Does it? [Example 2](modified_pendulum.ipynb#the-models) introduces the recipes and the scores.

# %% tags=["parameters", "hide-input"]
seed = 0  # the first seed
seeds = None  # how many; None keeps the counts in the table of settings
pairs = 15
start = [0.0, 1.0]  # (p, q)

# %% tags=["hide-input"]
from psnn.paper import claims, comparison, experiments, reported, runner
from psnn.paper.comparison import beats
from psnn.paper.experiments import PADE, RELEASED, only
from psnn.paper.pages import figures, page, tables

models = experiments.example("pendulum", pairs, seeds)
results = runner.run(models, start, seed)
ours, released, paper = results[PADE], results[RELEASED], reported.ERRORS["pendulum"][PADE]
rival, alike = results["Taylor-net"], results["Taylor-net, Sobol pairs"]
page.say(
    """**With the released settings, yes. As written, the two cannot be told apart.** The released recipe has a
    median error of {released}, below the paper's {paper:.4f}. On the same pairs, Taylor-net has {ratio} times its
    early error. As written, the median error is {ours}.""",
    beats(released, alike),
    beats(ours, rival) is None,
    released.median() < paper,
    released=released.median(),
    paper=paper,
    ratio=comparison.ratio(alike, released),
    ours=ours.median(),
)

# %% [markdown]
# ## Table 2: the errors
#
# Taylor-net runs three times: with a tuned learning rate, with the rate of its own code, and with a tuned rate
# on the released recipe's pairs, which are spread more evenly, by a Sobol sequence.

# %% tags=["hide-input"]
page.table("Table 2", tables.scores(results))
theirs = reported.ERRORS["pendulum"]["Taylor-net"]
page.say(
    """Our Taylor-net agrees with the paper's. But its error is about twice that of predicting zero, which is what
    any forecast scores on the right orbit once its phase is lost.""",
    *(
        abs(results[x].median() / theirs - 1) < 0.1
        for x in ("Taylor-net", "Taylor-net, its own rate")
    ),
    abs(theirs / (2 * ours.zero_error) - 1) < 0.1,
)

# %% tags=["hide-input"]
page.show(
    "Every seed",
    figures.seeds(results),
    "A dot for each seed of five models, by error and by early error. The released recipe lies lowest; Padé and Taylor-net overlap.",
)
page.say(
    """Each dot is a seed, each bar a median, and the dashed line predicts zero. The paper has one run of each
    model, which would be one such dot. As written, {reached} of {seeds} reach its figure.""",
    0 < (ours["error"] <= paper).mean() < 0.5,
    reached=int((ours["error"] <= paper).sum()),
    seeds=len(ours.runs),
)

# %% [markdown]
# ## Figure 12: the forecasts

# %% tags=["hide-input"]
drawn = only(results, [PADE, RELEASED, "Taylor-net"])
page.show(
    "Figure 12",
    figures.forecasts(drawn, [(1, 0, 40), (0, 570, 600), (1, 570, 600)]),
    "Three forecasts over the truth, at the beginning and at the end. All start in step and keep their amplitude; only the released recipe is still in step at the end.",
)
page.say(
    """Each row is a middle run, over the grey truth. All start in step, and all keep their amplitude. At the end
    only the released recipe has kept its phase. Padé's run may look near there, but it has slipped by
    a whole swing. That is the paper's picture of PSNN and Taylor-net, but not of
    the recipe as written.""",
    all(r.drawn.phase_time > 40 and r.drawn.energy_drift < 0.05 for r in drawn.values()),
    [label for label, r in drawn.items() if r.drawn.phase_time >= 600] == [RELEASED],
)

# %% [markdown]
# ## Verdict

# %% tags=["hide-input"]
page.table("Verdicts", tables.verdicts([claims.on_error(results), claims.on_taylor_net(results)]))

# %% [markdown]
# ## What was run

# %% tags=["hide-input"]
page.table("Set-up", tables.set_up(results))

# %% [markdown]
# The paper does not give its start. These are the errors of the same fits from two others.

# %% tags=["hide-input"]
rows = tables.starts(only(models, list(drawn)), [[0.0, 0.5], [1.0, 1.0]], seed)
page.table("Other starts", rows)
page.say(
    "From both, the released recipe has the least median error.",
    *(row[RELEASED].value < min(row[PADE].value, row["Taylor-net"].value) for row in rows),
)

# %% [markdown]
# **Try:** `pairs = 30`, or a `start` outside the data, such as `[0.0, 2.5]`.

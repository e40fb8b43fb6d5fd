# %% [markdown]
# # Example 4: the pendulum, against Taylor-net
#
# The energy of the ordinary pendulum,
#
# $$ H(p, q) = \frac{p^2}{2} - \cos q, $$
#
# is *separable*, which means that it is a function of $p$ plus a function of $q$. Taylor-net
# ([Tong et al., 2021](https://arxiv.org/abs/2005.04986)) is designed for such systems. It learns each of the two functions
# with its own network, inside an exactly symplectic integrator. The paper reports that PSNN forecasts better, even though it
# does not assume that $H$ is separable. [Example 2](modified_pendulum.ipynb#the-models) introduces the two versions of PSNN
# and the scores.

# %% tags=["parameters"]
seed = 0  # the first seed
seeds = None  # the number of seeds; None keeps those in the table of settings below
pairs = 15
start = [0.0, 1.0]  # the state (p, q) from which the forecasts start

# %%
from psnn.paper import experiments, runner

models = experiments.example("pendulum", pairs, seeds)
results = runner.run(models, start, seed)  # tune, train, forecast and score

# %% tags=["remove-input"]
from psnn.paper import claims, comparison, reported
from psnn.paper.experiments import PADE, RELEASED, only
from psnn.paper.pages import figures, page, tables
from psnn.paper.pages.checks import (
    above,
    below,
    better,
    between,
    equal,
    every,
    near,
    undecided,
)

ours, released, paper = (
    results[PADE],
    results[RELEASED],
    reported.ERRORS["pendulum"][PADE],
)
alike = "Taylor-net, Sobol pairs"
page.say(
    """**With the released settings PSNN beats Taylor-net, but as written the two cannot be told apart.** The released version
    has a median prediction error of {released}, which is below the published {paper:.4f}. On the same pairs, the early error
    of Taylor-net is {ratio} times as large. As written, PSNN has a median prediction error of {ours}.""",
    {
        "With the released settings PSNN beats Taylor-net": better(
            results, RELEASED, alike
        ),
        "the two cannot be told apart": undecided(results, PADE, "Taylor-net"),
        "below the published {paper:.4f}": below(
            released.median(), paper, "the median"
        ),
    },
    released=released.median(),
    paper=paper,
    ratio=comparison.ratio(results[alike], released),
    ours=ours.median(),
)

# %% [markdown]
# ## Table 2: the errors
#
# We run Taylor-net in three ways: with a tuned learning rate, with the rate in its authors' code, and with a tuned rate on
# the pairs of the released PSNN. Those pairs start from a *Sobol sequence*, which covers the region more evenly than random
# points do. Each entry is a median over the seeds, with a confidence interval in brackets.

# %% tags=["remove-input"]
page.table("Table 2", tables.scores(results))
theirs = reported.ERRORS["pendulum"]["Taylor-net"]
page.say(
    """Our error for Taylor-net agrees with the published one. That agreement says little, however, because the published
    value is about twice the error of predicting zero, and [any forecast that loses its phase early](phase.ipynb) scores
    that much.""",
    {
        "agrees with the published one": every(
            near(results[x].median(), theirs, 0.1 * theirs, f'the error of "{x}"')
            for x in ("Taylor-net", "Taylor-net, its own rate")
        ),
        "about twice the error of predicting zero": near(
            theirs / ours.zero_error, 2, 0.2, "the ratio"
        ),
    },
)

# %% tags=["remove-input"]
page.show(
    "Every seed",
    figures.seeds(results),
    "A dot for each run of five models, by prediction error and by early error. The released version lies lowest, while Padé and Taylor-net overlap.",
)
page.caption(figures.SEEDS_CAPTION)
reached = int((ours["error"] <= paper).sum())
page.say(
    """The paper's single run of each model corresponds to one such dot. As written, a minority of our runs ({reached} of
    {seeds}) reach the published error.""",
    {"a minority of our runs": between(0, reached, len(ours.runs) / 2, "the count")},
    reached=reached,
    seeds=len(ours.runs),
)

# %% [markdown]
# ## Figure 12: the forecasts

# %% tags=["remove-input"]
drawn = only(results, [PADE, RELEASED, "Taylor-net"])
page.show(
    "Figure 12",
    figures.forecasts(drawn, [(1, 0, 40), (0, 570, 600), (1, 570, 600)]),
    "Three forecasts over the truth, at the beginning and at the end. All start in phase and keep their amplitude, but only the released version stays in phase throughout.",
)
page.caption(
    """The beginning and the end of each model's median run, over the true motion in grey. A forecast that has slipped by a
    whole period can appear to be in phase again."""
)
page.say(
    """All three forecasts start in phase and keep their amplitude, but only the released version stays in phase throughout.
    The paper's description of this figure therefore matches the released settings, and not the method as written.""",
    {
        "start in phase": every(
            above(r.drawn.phase_time, 40, f"{x}'s time of phase loss")
            for x, r in drawn.items()
        ),
        "keep their amplitude": every(
            below(r.drawn.energy_drift, 0.05, f"{x}'s energy error")
            for x, r in drawn.items()
        ),
        "only the released version stays in phase": equal(
            [x for x, r in drawn.items() if r.drawn.phase_time >= 600],
            [RELEASED],
            "the list",
        ),
    },
)

# %% [markdown]
# ## Verdict

# %% tags=["remove-input"]
page.table(
    "Verdicts",
    tables.verdicts([claims.on_error(results), claims.on_taylor_net(results)]),
)

# %% [markdown]
# ## Settings and other starting states

# %% tags=["remove-input"]
page.table("Set-up", tables.set_up(results))

# %% [markdown]
# The paper does not say where its forecast starts. The next table gives the prediction errors of the same trained models from
# two other states.

# %%
other_starts = [[0.0, 0.5], [1.0, 1.0]]

# %% tags=["remove-input"]
rows = tables.starts(only(models, list(drawn)), other_starts, seed)
page.table("Other starts", rows)
page.say(
    "From both states, the released version has the smallest median error.",
    {
        "has the smallest median error": every(
            below(
                x[RELEASED].value,
                min(x[PADE].value, x["Taylor-net"].value),
                "its error",
            )
            for x in rows
        )
    },
)

# %% [markdown]
# To experiment, set `pairs = 30`, or choose a `start` outside the data, such as `[0.0, 2.5]`.

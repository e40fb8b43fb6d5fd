# %% [markdown]
# # Example 2: a modified pendulum
#
# A pendulum at the angle $q$, with the momentum $p$, has the energy $p^2 / 2 - \cos q$. The paper's
# second example couples the two:
#
# $$ H(p, q) = \frac{p^2}{2} - \Big(1 - \frac{p}{6}\Big) \cos q . $$
#
# This energy, the *Hamiltonian*, fixes the motion. The paper's *pseudo-symplectic neural network* (PSNN)
# is not told $H$. It sees 15 *pairs*, each a state $(p, q)$ and the state 0.01 later, and must then
# forecast about 90 swings. The paper claims that it does so closely, and better than five rivals. Does it?

# %% tags=["parameters", "hide-input"]
seed = 0  # the first seed
seeds = None  # how many; None keeps the counts in the table of settings
pairs = 15
start = [0.0, 1.0]  # (p, q)

# %% tags=["hide-input"]
from psnn.paper import claims, comparison, experiments, reported, runner
from psnn.paper.comparison import beats
from psnn.paper.experiments import ACTIVATIONS, NETWORKS, PADE, RELEASED, only
from psnn.paper.pages import figures, page, tables

models = experiments.example("modified_pendulum", pairs, seeds)
results = runner.run(models, start, seed)
ours, released, paper = results[PADE], results[RELEASED], reported.ERRORS["modified_pendulum"][PADE]
page.say(
    """**Not as the paper describes it, but nearly so with the settings of its authors' code.** We repeated
    the training {seeds} times. As described, the network typically swings as it should but is out of step by
    time {lost:.0f} of 600, and the paper's accuracy is reached by {reached} of our runs. Three of the five
    rivals forecast better. With the code's settings, a typical run keeps step until time {kept:.0f}.""",
    ours.median("phase_time") < 200,
    0 < (ours["error"] <= paper).mean() < 0.25,
    [x for x in (*ACTIVATIONS, *NETWORKS) if beats(results[x], ours)] == ["Taylor", *NETWORKS],
    released.median("phase_time") > 400,
    seeds=len(ours.runs),
    lost=ours.median("phase_time"),
    reached=int((ours["error"] <= paper).sum()),
    kept=released.median("phase_time"),
)

# %% [markdown]
# ## The models
#
# A PSNN is a sum of $S$ *summands*. Each passes the state through a learned matrix and a curve called the
# *activation*. The paper's own activation is a ratio of two polynomials, which it calls *Padé*.
#
# | Label | What it is |
# | --- | --- |
# | Padé | The PSNN *as written* in the paper. |
# | Released | The same with [the settings of the authors' public code](../book/readings.md#the-released-recipe), which differ. |
# | Taylor | The PSNN with powers for activations ([Tong et al., 2021](https://arxiv.org/abs/2005.04986)). |
# | PAU | With the Padé activation unit, another ratio of polynomials ([Molina et al., 2019](https://arxiv.org/abs/1907.06732)). |
# | ReLU | With the rectified linear unit, $\max(x, 0)$. |
# | HNN | A Hamiltonian neural network: an ordinary network for $H$ ([Greydanus et al., 2019](https://arxiv.org/abs/1906.01563)). |
# | ODE-net | An ordinary network for the motion, with no energy at all ([Chen et al., 2018](https://arxiv.org/abs/1806.07366)). |
#
# As in the paper, HNN and ODE-net get 1000 pairs, and each rival activation runs again with *more pairs*.
# A *seed* draws the pairs and the first weights, and so makes one run. The paper gives one run of each model
# and no *learning rate*, the size of a training step. We choose every model's rate by
# [one rule](../book/protocol.md#tuning), on seeds that are not scored.
#
# ## The errors
#
# The *error* is the paper's score: the mean squared difference between forecast and truth, up to $t = 600$.
# The *phase is lost* when a forecast is so far out of step that the orbit's centre would be as near. The
# *field error* is the relative error of the learned equations, over the whole region of the data. Each entry
# is a median over the seeds, and brackets hold [an interval](../book/protocol.md#intervals) of about 95%.

# %% tags=["hide-input"]
shown = only(results, [PADE, RELEASED, *reported.CELLS[1:], *NETWORKS])
page.table("Table 3, Example 2", tables.scores(shown))
page.say(
    """As written, the median error is {median}, where the paper reports {paper:.4f}. That is worse than
    predicting zero throughout, as any forecast is that has lost its phase.""",
    comparison.exceeds(comparison.median(ours["error"]), ours.zero_error),
    median=ours.median(),
    paper=paper,
)

# %% tags=["hide-input"]
page.show(
    "Every seed",
    figures.seeds(shown),
    "A dot for each seed of each model. By the error, most dots pile up near 1. By the early error they spread over many powers of ten, with HNN lowest and ReLU highest.",
)
page.say(
    """Each dot is a seed, each bar a median, and the dashed line predicts zero. On the left, forecasts that
    have lost their phase pile up near 1, however good they were at first. So we rank models by the *early
    error*, on the right, which stops at $t = 10$. The seeds of one model span more than a hundredfold there:
    a single run says little.""",
    all(0.8 < results[label].median() < 1.2 for label in (PADE, "PAU", "ReLU")),
    ours["early_error"].max() > 100 * ours["early_error"].min(),
)

# %% [markdown]
# ## Figure 5: energy and error

# %% tags=["hide-input"]
activations = only(results, [PADE, *ACTIVATIONS])
page.show(
    "Figure 5",
    figures.energy_and_error(activations, until=60),
    "The change of energy and the error against time, for four activations. Taylor is lowest in both, Padé and PAU lie together above it, and ReLU is highest.",
)
page.say(
    """The true motion keeps its energy, so the left curves should be low. Lines are medians, and shading is
    their interval. The paper finds Padé best on both counts. We find Taylor best on both, ReLU worst, and no
    clear difference between Padé and PAU.""",
    *(beats(results["Taylor"], ours, score) for score in ("early_error", "early_drift")),
    *(beats(ours, results["ReLU"], score) for score in ("early_error", "early_drift")),
    *(beats(ours, results["PAU"], score) is None for score in ("early_error", "early_drift")),
)

# %% [markdown]
# ## Figure 6: keeping time

# %% tags=["hide-input"]
drawn = only(results, [PADE, RELEASED, *ACTIVATIONS, *NETWORKS])
page.show(
    "Figure 6",
    figures.forecasts(drawn, [(0, 0, 60), (0, 570, 600)]),
    "The momentum of seven forecasts, each over the truth, early and at the end. Early, only ReLU is out of step. At the end, only HNN is still exactly in step.",
)
page.say(
    """Each row is a model's middle run, over the grey truth. Up to $t = 60$, on the left, only ReLU loses the
    phase. By the end, on the right, only HNN has kept it. The paper finds that Padé keeps time best, which
    we do not see.""",
    [label for label, r in drawn.items() if r.drawn.phase_time < 60] == ["ReLU"],
    [label for label, r in drawn.items() if r.drawn.phase_time >= 600] == ["HNN"],
)

# %% [markdown]
# ## Figure 7: one summand or four

# %% tags=["hide-input"]
labels = ["Padé, S = 1", PADE, "Released, S = 1", RELEASED]
page.show(
    "Figure 7",
    figures.orbits([(label, results[label], 1, 0) for label in labels], until=60),
    "Four closed orbits, each over the true one. Those with one summand are visibly misshapen, and those with four lie on the truth.",
)
summands = claims.on_summands(results)
page.say(
    """These are orbits up to $t = 60$. Four summands, the default, follow the grey truth more closely than
    one does, with either recipe. That agrees with the paper.""",
    summands.written.verdict == summands.released.verdict == "holds",
    *(
        results[a].drawn.early_drift > results[b].drawn.early_drift
        for a, b in (labels[:2], labels[2:])
    ),
)

# %% [markdown]
# ## How sure are we?
#
# Two models are compared on the same seeds. Each entry is the rival's early error as a multiple of the
# PSNN's, with its 95% interval. It is *unclear* if that interval holds 1. Against an activation, the released
# recipe faces that activation with the released settings.

# %% tags=["hide-input"]
page.table(
    "Contests",
    tables.contests(results, [*ACTIVATIONS, *(f"{x}, more pairs" for x in ACTIVATIONS), *NETWORKS]),
)
page.table("Verdicts", tables.verdicts([claims.on_error(results), summands]))

# %% [markdown]
# [The scorecard](scorecard.ipynb#the-rule) has the rule behind these verdicts, and pools the comparisons of
# all the examples.
#
# ## What was run

# %% tags=["hide-input"]
page.table("Set-up", tables.set_up(results))
best = results["Padé, best epoch"]
page.say(
    """A label's ending says what was changed: *untuned* has the common default rate, and *released* has the
    code's settings. An *epoch* is one step of training. Keeping the *best epoch*, in place of the last, does
    not rescue the recipe: its median error is {error}. *Stored* weights come from
    [the repository](../book/running.md#stored-runs).""",
    best.median() > best.zero_error,
    error=best.median(),
)

# %% [markdown]
# The paper does not say where its forecast starts, so we took the start of the authors' code. These are the
# errors of the same fits from two others.

# %% tags=["hide-input"]
rows = tables.starts(only(models, [PADE, RELEASED]), [[1.0, 0.0], [0.0, 1.5]], seed)
page.table("Other starts", rows)
page.say(
    "From both, the recipe as written stays far above the paper's figure, and the released one is lower.",
    *(row[PADE].low > 5 * paper and row[RELEASED].value < row[PADE].value for row in rows),
)

# %% [markdown]
# **Try:** `pairs = 100`, to see how many it takes to keep the phase to the end.

# %% [markdown]
# # Example 1: a bead on a wire
#
# A bead slides on a wire of height $U(q) = q (q - 1) / 10$. Its energy,
#
# $$ H(p, q) = \frac{p^2}{2 (1 + U'(q)^2)} + U(q), $$
#
# is not *separable*: it is no sum of a part in $p$ and a part in $q$. The paper reports that its network
# learns it from 15 pairs, and better than its rivals. Does it? [Example 2](modified_pendulum.ipynb#the-models)
# introduces the models and the scores.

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

models = experiments.example("bead", pairs, seeds)
results = runner.run(models, start, seed)
ours, released, paper = results[PADE], results[RELEASED], reported.ERRORS["bead"][PADE]
page.say(
    """**It learns the orbit, but a typical run misses the paper's error, and Padé is not the best.** As
    written, {reached} of {seeds} seeds reach the reported {paper:.4f}, and the median is {median}. The Padé
    activation beats PAU and ReLU, and loses to Taylor, HNN and ODE-net.""",
    ours.median("early_drift") < 0.01,
    0 < (ours["error"] <= paper).mean() < 1 / 3,
    *(beats(ours, results[label]) for label in ("PAU", "ReLU")),
    *(beats(results[label], ours) for label in ("Taylor", *NETWORKS)),
    reached=int((ours["error"] <= paper).sum()),
    seeds=len(ours.runs),
    paper=paper,
    median=ours.median(),
)

# %% [markdown]
# ## The errors

# %% tags=["hide-input"]
shown = only(results, [PADE, RELEASED, *reported.CELLS[1:], *NETWORKS])
page.table("Table 3, Example 1", tables.scores(shown))
page.say(
    """With the same pairs, each rival activation does far better here than in the paper, where all three are
    worse than predicting zero. [The summary](tables.ipynb#why-our-rivals-do-better) asks why.""",
    *(results[x].median() < ours.zero_error < reported.ERRORS["bead"][x] for x in ACTIVATIONS),
)

# %% tags=["hide-input"]
page.show(
    "Every seed",
    figures.seeds(shown),
    "A dot for each seed of each model, by error and by early error. The errors crowd just below that of predicting zero; the early errors spread over several powers of ten.",
)
page.say(
    """Each dot is a seed, each bar a median, and the dashed line predicts zero. The errors crowd below that
    line, where the phase is lost. The early errors still tell the models apart: the released settings divide
    Padé's by {gain}.""",
    0.5 * ours.zero_error < ours.median() < ours.zero_error,
    beats(released, ours),
    gain=comparison.ratio(ours, released),
)

# %% [markdown]
# ## Figure 3: the activations

# %% tags=["hide-input"]
activations = only(results, [PADE, *ACTIVATIONS])
page.show(
    "Figure 3",
    figures.energy_and_error(activations, until=60),
    "The change of energy and the error against time, for four activations. From the lowest up they are Taylor, Padé, PAU and ReLU.",
)
order = [results[label] for label in ("Taylor", PADE, "PAU", "ReLU")]
page.say(
    """Lines are medians, and shading is their interval. Taylor keeps the energy best and has the least early
    error; then come Padé, PAU and ReLU. The paper agrees that ReLU is last, but has Padé first.""",
    *(
        a.median(score) < b.median(score)
        for a, b in zip(order, order[1:])
        for score in ("early_drift", "early_error")
    ),
)

# %% [markdown]
# ## Figure 4: the orbits

# %% tags=["hide-input"]
drawn = only(results, [PADE, *ACTIVATIONS, RELEASED, *NETWORKS])
page.show(
    "Figure 4",
    figures.orbits([(label, r, 1, 0) for label, r in drawn.items()], until=60),
    "Seven orbits, each over the true one. Padé's is a little small, and ReLU's departs most.",
)
page.say(
    """Each panel has a model's middle run up to $t = 60$, over the grey truth. All keep their energy
    to within 0.05, and ReLU strays furthest. The paper finds Padé's the most accurate; ours is further off than HNN's. An orbit
    says nothing about the phase along it.""",
    max(drawn, key=lambda label: drawn[label].drawn.early_drift) == "ReLU",
    max(r.drawn.early_drift for r in drawn.values()) < 0.05,
    results["HNN"].drawn.early_drift < ours.drawn.early_drift,
)

# %% [markdown]
# ## Verdict
#
# Each entry is a rival's early error as a multiple of ours, on the same seeds, with its 95% interval.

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
wide, best = results["Padé, l = 32"], results["Padé, best epoch"]
page.say(
    """The paper states $l = 32$ rows to a matrix, but its count of parameters needs 16, which we use. With 32
    the median error is {wide}, and with the best epoch in place of the last it is {best}. Neither comes near
    the paper's figure.""",
    min(wide.median(), best.median()) > 2 * paper,
    wide=wide.median(),
    best=best.median(),
)

# %% [markdown]
# The paper does not give its start, so we take the one in the authors' code. These are the errors of the same
# fits from two others.

# %% tags=["hide-input"]
rows = tables.starts(only(models, [PADE, RELEASED]), [[0.3, 0.0], [0.0, -1.0]], seed)
page.table("Other starts", rows)
page.say(
    "The error grows with the size of the orbit, so a figure without its start is hard to check.",
    rows[0][PADE].value < rows[1][PADE].value,
    rows[0]["Predicting zero"] < rows[1]["Predicting zero"],
)

# %% [markdown]
# **Try:** `pairs = 30`, or another `seed`.

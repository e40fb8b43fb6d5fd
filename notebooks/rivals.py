# %% [markdown]
# # The rivals that the paper never runs
#
# The paper's case for an explicit, nearly symplectic network is that the exactly symplectic ones
# cost more. It names five and runs none. Do they cost more, and what do they deliver for it?
#
# | Model | What it learns | One step | Source |
# | --- | --- | --- | --- |
# | SympNet | The map itself, as shears of $p$ and $q$ by turns | Five layers of 30 | Jin et al., arXiv:2001.03750 |
# | NSSNN | $H$, on two copies of the state | Tao's explicit method | Xiong et al., arXiv:2010.12636 |
# | GFNN | A generating function | An iteration | Chen and Tao, arXiv:2103.05632 |
# | SHNN | $H$ | The implicit midpoint rule | David and Méhats, arXiv:2106.11753 |
# | SRNN | $T(p) + U(q)$, so separable systems only | Leapfrog | Chen et al., arXiv:1909.13334 |
#
# Ours are compact versions of the ideas, not their authors' code or tuned settings. All but SympNet
# use the paper's budget for HNN: two tanh layers with about 2000 parameters. Each trains for 2000
# epochs, against PSNN's 1500. Every model that Adam trains, the released recipe too, chooses its
# learning rate by [the same rule](../book/protocol.md), and all see the same uniform pairs.

# %% tags=["parameters"]
seed = 0  # the first seed
seeds = 3  # for the smaller sample; the larger has a third as many
pairs = 15
many_pairs = 1000
start = [0.0, 1.0]  # (p, q)

# %% tags=["hide-input"]
import warnings

import psnn
from psnn.paper import claims, cost, experiments, runner
from psnn.paper.pages import page, tables
from psnn.present import plots
from psnn.present.text import Spread, Unchecked, format_value

# The search for their priors amplifies rounding. See "What validation compares" in the manual.
LOOSE = {"Auto": 2.0, "Gaussian": 2.0}
sizes = {pairs: seeds, many_pairs: max(1, seeds // 3)}
contests = {
    (name, n): runner.run(experiments.contest(name, n, count), start, seed)
    for name in ("modified_pendulum", "pendulum")
    for n, count in sizes.items()
}


def accuracy(name: str) -> tables.Rows:
    return [
        {"Model": label, "Pairs": n, "Error": Spread(r["error"])}
        | {"Field error": r.median("field_error"), "Energy drift": r.median("energy_drift")}
        for n in sizes
        for label, r in contests[name, n].items()
    ]


# %% [markdown]
# ## Accuracy
#
# First the non-separable [modified pendulum](modified_pendulum.ipynb). The energy drift is the
# largest change of the true $H$ up to $t = 600$. A model that learns only a map has its field taken
# from a central difference of that map.

# %%
page.table("Modified pendulum", accuracy("modified_pendulum"), LOOSE, floor=1e-6)

# %% [markdown]
# Then [the pendulum](pendulum.ipynb), for the models that need a separable $H$. SympNet is here
# again, because shears that are all proportional to a short step add up to a separable flow.

# %%
page.table("Pendulum", accuracy("pendulum"), LOOSE, floor=1e-6)

# %% [markdown]
# ## Cost, and symplecticity
#
# Times depend on the implementation, and ours favours PSNN: its whole loop is compiled, while a
# rival's networks are compiled and its loop is Python. So the verdict rests on a count of the
# multiplications in one step. The defect is that of one step of 0.1, ten times the training step,
# since float64 shows nothing at 0.01; NSSNN's is that of its first copy of the state.

# %% tags=["hide-input"]
rows, points = [], {}
for label, result in (contests["pendulum", pairs] | contests["modified_pendulum", pairs]).items():
    model = runner.fitted(result.experiment, result.drawn.seed)
    large = (contests["pendulum", many_pairs] | contests["modified_pendulum", many_pairs])[label]
    with warnings.catch_warnings(action="ignore", category=psnn.ExtrapolationWarning):
        step = cost.step_seconds(model)
    defect = psnn.diagnostics.symplecticity_defect(lambda y, m=model: m.step(y, 0.1), start)
    training = [result.median("seconds"), large.median("seconds")]
    rows.append(
        {"Model": label, "Parameters": result.drawn.parameters, "Defect": defect}
        | {"Multiplications in a step": cost.operations(model)}
        | {"Step, µs": Unchecked(format_value(1e6 * step))}
        | {"Training, s": Unchecked(" / ".join(map(format_value, training)))}
    )
    if label in contests["modified_pendulum", pairs]:
        points[label] = cost.operations(model), result.median("field_error")
page.table("Costs", rows, LOOSE, floor=1e-10)
page.quote(pairs=pairs, many=many_pairs)

# %% [markdown]
# *The models fitted to {glue:text}`pairs` pairs. Training times are for that many and for
# {glue:text}`many`, on one core of the machine that built this page.*

# %%
figure, (axes,) = plots.panels(height=3.2)
for (label, point), marker in zip(points.items(), "osD^v<>P"):
    plots.line(axes, label, *point, marker=marker, markersize=8, linestyle="none")
axes.set(xscale="log", yscale="log", xlabel="multiplications in a step", ylabel="field error")
axes.tick_params(which="minor", labelbottom=False)
page.show("Error against cost", plots.legend(figure), LOOSE)

# %% [markdown]
# *The modified pendulum, from {glue:text}`pairs` pairs. Down and to the left is better.*
#
# ## Verdict

# %%
small = [contests[name, pairs] for name in ("modified_pendulum", "pendulum")]
page.table("Verdicts", tables.verdicts([claims.on_cost(small), claims.on_accuracy(small)]))
best = [min(results, key=lambda label: results[label].median()) for results in contests.values()]
page.quote(winners=", ".join(dict.fromkeys(best)), tally=f"{best.count('Auto')} of {len(best)}")

# %% [markdown]
# The least error in the contests above, one for each system and sample size, goes to:
# {glue:text}`winners`. The default recipe has it in {glue:text}`tally`. The table of
# costs shows what it pays for that.
#
# **Try:** `pairs = 60`.

# %% [markdown]
# # Ablations: what matters?
#
# The paper credits two things for its results, the pseudo-symplectic integrator and the Padé
# activation, and varies only the second. This chapter varies the rest: the integrator, the
# settings in which the released code differs from the text, the number of pairs, and noise.
# Scores follow [the protocol](../book/protocol.md).

# %% tags=["parameters"]
system_name = "modified_pendulum"  # or "bead", "pendulum"
start = [0.0, 1.0]  # (p, q)
seed = 0  # the first seed
seeds = 10  # the sweeps over a variable take half as many
pairs = 15

# %%
import numpy as np

from psnn.paper import experiments, runner, theory
from psnn.paper.pages import figures, page
from psnn.present import plots
from psnn.present.text import Phrase

fewer = max(1, seeds // 2)

# %% [markdown]
# ## Does the integrator matter?
#
# First, in a forecast. We fix one learned field and step it with the 7-stage method, and with RK4
# at $4/7$ of the step, so that both evaluate the network equally often. The error is that of the
# integrator alone, against the same field's exact flow.

# %% tags=["hide-input"]
model, sizes = theory.learned(system_name, seed), np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.4])
figure, axes = plots.panels(2, 3, height=2.0, sharex=True, sharey="row")
errors, drifts, rows = {}, {}, []
for above, below, until in zip(axes[:3], axes[3:], [28, 560, 5600]):
    t = np.linspace(0, until, 11)
    for method, h in (("7-stage", sizes), ("RK4", sizes * 4 / 7)):
        errors[method, until] = theory.end_errors(model, method, start, h, until)
        drifts[method, until] = np.array([theory.drift(model, method, start, t, x)[-1] for x in h])
        plots.line(above, method, sizes, errors[method, until], marker="o", markersize=3)
        plots.line(below, method, sizes, drifts[method, until], marker="o", markersize=3)
    above.set(xscale="log", yscale="log", title=f"to $t = {until}$")
    below.set(yscale="log", xlabel="7-stage step $h$")
    rows.append({"Horizon": until})
    for title, scores in (("error", errors), ("drift", drifts)):
        wins = sizes[scores["7-stage", until] < scores["RK4", until]]
        rows[-1][f"Steps at which the 7-stage method has less {title}"] = (
            wins if len(wins) else "none"
        )
axes[0].set_ylabel("error")
axes[3].set_ylabel("energy drift")
page.show("Integrators at equal cost", plots.legend(figure), floor=1e-10)
page.table("Where the 7-stage method wins", rows)
page.quote(seven=errors["7-stage", 560][0], rk4=errors["RK4", 560][0], floor=1e-10)

# %% [markdown]
# *Above, the distance from the exact flow; below, the change in the field's own energy. RK4's
# energy drifts, so its standing worsens with the step and the horizon.* At the paper's $h = 0.01$
# and about its horizon, the 7-stage method's error is {glue:text}`seven` and RK4's is
# {glue:text}`rk4`. Set those beside a learned field's own error in
# [Example 2](modified_pendulum.ipynb).
#
# Second, in training. We fit 100 pairs that lie further and further apart, crossing each in $K$
# steps. The first two models cost 7 and 8 evaluations for a pair, and the last two cost 28 each.

# %% tags=["hide-input"]
intervals = [0.01, 0.2, 0.5, 1.0]
steppers = runner.run(experiments.over_intervals(system_name, 100, fewer, intervals), start, seed)
page.show("Integrators in training", figures.trend(steppers, "time between the states of a pair"))
rows = [
    {"Integrator": label}
    | {
        f"dt = {dt}": Phrase("{} / {}", *map(steppers[label, dt].median, ["error", "energy_drift"]))
        for dt in intervals
    }
    for label in experiments.STEPPERS
]
page.table("Error and drift", rows)

# %% [markdown]
# *Median and range over the seeds. The table gives the median prediction error and, after the
# stroke, the median of the largest change in the true energy. Equal entries mean that the
# integrator made no difference.*
#
# ## Which of the released settings matter?
#
# The authors' code differs from their text in [several ways](../book/readings.md). We add each to
# the paper's recipe, and take each from the released one, on all three planar systems.

# %% tags=["hide-input"]
names = ["bead", "modified_pendulum", "pendulum"]
single = {n: runner.run(experiments.one_at_a_time(n, pairs, seeds), start, seed) for n in names}
figure, axes = plots.panels(1, 3, height=4.6, sharey=True)
for panel, (name, results) in zip(axes, single.items()):
    plots.dots(panel, {label: r["field_error"] for label, r in results.items()}, "field error")
    panel.set_title(name.replace("_", " "))
page.show("One setting at a time", figure)


def gain(better: str, worse: str) -> float:
    ratios = [
        r[worse].median("field_error") / r[better].median("field_error") for r in single.values()
    ]
    return np.exp(np.log(ratios).mean())


effects = {
    name: (gain(f"Padé, with {name}", "Padé"), gain("Released", f"Released, without {name}"))
    for name in experiments.DEPARTURES
}
rows = [
    {"Setting": name, "Gain from adding it": added, "Loss from removing it": removed}
    for name, (added, removed) in effects.items()
]
page.table("Effects", rows)
first, second = sorted(effects, key=lambda name: -np.prod(effects[name]))[:2]
page.quote(first=first, second=second, overall=gain("Released", "Padé"))

# %% [markdown]
# *One dot for each seed. The table gives factors in the median field error, as geometric means
# over the three systems; 1 is no effect.* Taken together, the released settings divide the field
# error by {glue:text}`overall`. The one with the largest effect is "{glue:text}`first`",
# followed by "{glue:text}`second`".
#
# ## How many pairs?

# %%
recipes = figures.only(experiments.example(system_name, pairs, fewer), ["Padé", "Released"])
by_pairs = runner.run(experiments.over_pairs(recipes, [8, 15, 30, 60, 120, 250]), start, seed)
page.show("Number of pairs", figures.trend(by_pairs, "pairs"))
page.quote(few=by_pairs["Padé", 15].median(), many=by_pairs["Padé", 250].median())

# %% [markdown]
# *Median and range, with the epochs fixed at 1500.* As written, the recipe's median error is
# {glue:text}`few` with 15 pairs and {glue:text}`many` with 250.
#
# ## How much noise?
#
# The paper's data are exact. We add noise to both states of each of 100 pairs, as a fraction of
# each coordinate's spread. The states are only 0.01 apart in time, so a noise of 1% is about as
# large as the whole signal.

# %%
recipes = figures.only(experiments.example(system_name, 100, fewer), ["Padé", "Released"])
by_noise = runner.run(experiments.over_noise(recipes, [1e-6, 1e-5, 1e-4, 1e-3, 1e-2]), start, seed)
page.show("Noise", figures.trend(by_noise, "noise"))
page.quote(
    quiet=by_noise["Padé", 1e-6].median("field_error"),
    loud=by_noise["Padé", 1e-2].median("field_error"),
)

# %% [markdown]
# *Median and range.* As written, the median field error goes from {glue:text}`quiet` at the least
# noise to {glue:text}`loud` at the most.
#
# **Try:** `system_name = "bead"`, or `pairs = 60` to see whether the same settings matter with
# more data.

# %% [markdown]
# # Ablations: what matters?
#
# The paper credits two things for its results, the 7-stage integrator and the Padé activation, and varies only the
# second. Here we vary the rest: the integrator, the settings in which the released code differs from the text, the
# number of pairs, and noise. Scores follow [the protocol](../book/protocol.md#scores).

# %% tags=["parameters", "hide-input"]
system_name = "modified_pendulum"  # or "bead", "pendulum"
start = [0.0, 1.0]  # (p, q)
seed = 0  # the first seed
seeds = 20
pairs = 15

# %% tags=["hide-input"]
import numpy as np

from psnn.paper import comparison, experiments, runner, theory
from psnn.paper.comparison import beats
from psnn.paper.experiments import DEPARTURES, PADE, RELEASED
from psnn.paper.pages import drawing, figures, page
from psnn.paper.scores import EARLY
from psnn.present import plots

model, sizes = theory.learned(system_name, seed), np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.4])
errors = {until: theory.at_equal_cost(model, start, sizes, until) for until in (28, 560, 5600)}
ratio = errors[560]["7-stage"][0] / errors[560]["RK4"][0]
single = runner.run(experiments.one_at_a_time(system_name, pairs, seeds), start, seed, EARLY)
gains = {
    name: comparison.ratio(single[PADE], single[f"Padé, with {name}"], "field_error")
    for name in DEPARTURES
}
page.say(
    """**The integrator does not matter at the paper's step, and the activation's denominator does.** At equal cost, the
    classical Runge-Kutta method RK4 is {ratio:.0f} times as accurate there as the 7-stage method, and it trains as well. Of
    the released code's settings, the one that helps most is to learn the denominator: it divides the field error by {gain}.""",
    ratio > 10,
    max(gains, key=gains.get) == "learned denominator",
    ratio=ratio,
    gain=gains["learned denominator"],
    tolerance={"ratio": 0.05},
)

# %% [markdown]
# ## Does the integrator matter?
#
# First, in a forecast. We fix one learned field and step it with the 7-stage method, and with RK4 at $4/7$ of the step,
# so that both evaluate the network equally often. The error is that of the integrator alone, against the same field's
# exact flow.

# %% tags=["hide-input"]
figure, axes = plots.panels(1, 3, height=2.4, sharey=True)
for panel, (until, both) in zip(axes, errors.items()):
    for method, error in both.items():
        drawing.line(panel, method, sizes, error, marker="o", markersize=3)
    panel.set(yscale="log", title=f"to $t = {until}$", xlabel="7-stage step $h$")
    drawing.ticks_at(panel, [0.01, 0.05, 0.2])
axes[0].set_ylabel("error")
page.show(
    "Integrators at equal cost",
    plots.legend(figure),
    "The error of two integrators against the step, for three horizons. RK4 is lower, until they meet at the longest step and horizon.",
    floor=1e-9,
)
page.say(
    """At the paper's step of 0.01, and about its horizon, the errors are {seven} for the 7-stage method and {rk4} for RK4.
    Both are far below the error of a learned field. The gap closes only at long steps and horizons, where both have lost
    the phase. What the 7-stage method does keep there is [the energy](symplecticity.ipynb). The paper has no such figure.""",
    errors[560]["7-stage"][0] < 1e-5,
    *(both["RK4"][both["7-stage"] < both["RK4"]].min(initial=1) > 0.5 for both in errors.values()),
    seven=errors[560]["7-stage"][0],
    rk4=errors[560]["RK4"][0],
    floor=1e-10,
)

# %% [markdown]
# Second, in training. We fit 100 pairs that lie further and further apart. The 7-stage method crosses a pair in one step,
# for 7 evaluations, and RK4 in two, for 8.

# %% tags=["hide-input"]
steppers = runner.run(experiments.over_intervals(system_name, seeds), start, seed, EARLY)
page.show(
    "Integrators in training",
    figures.trend(steppers, "time between the states of a pair"),
    "Early error and field error against the time between two states. The two integrators coincide at short times, and RK4 is lower at the longest.",
)
intervals = sorted({dt for _, dt in steppers})
page.say(
    """Lines are medians, and shading is their interval. At the paper's 0.01 the two cannot be told apart. The 7-stage method
    never gives the better field, and with the longest pairs RK4 does.""",
    beats(steppers["RK4", 0.01], steppers["7-stage", 0.01], "field_error") is None,
    not any(beats(steppers["7-stage", dt], steppers["RK4", dt], "field_error") for dt in intervals),
    beats(steppers["RK4", 1.0], steppers["7-stage", 1.0], "field_error"),
)

# %% [markdown]
# ## Which of the released settings matter?
#
# The authors' code differs from their text in [several ways](../book/readings.md#the-released-recipe). We add each to the
# paper's recipe, and take each from the released one. Every variant has its own tuned learning rate.

# %% tags=["hide-input"]
figure, (axes,) = plots.panels(height=4.4)
drawing.dots(
    axes, {label: result["field_error"] for label, result in single.items()}, "field error"
)
page.show(
    "One setting at a time",
    figure,
    "A dot for each seed's field error, for 17 variants. Adding the learned denominator moves Padé furthest to the left, and removing it moves the released recipe furthest to the right.",
)
tuned = single["Released, tuned rate"]
losses = {
    name: comparison.ratio(single[f"Released, without {name}"], tuned, "field_error")
    for name in DEPARTURES
}
page.say(
    """Each dot is a seed, and each bar a median. Learning the denominator matters most, whether added or removed. Next come
    the evenly spread Sobol samples, which improve the data and not the network.""",
    *(
        sorted(x, key=x.get)[-2:] == ["Sobol samples", "learned denominator"]
        for x in (gains, losses)
    ),
)
rows = [
    {"Setting": name, "Gain from adding it": gains[name], "Loss from removing it": losses[name]}
    for name in DEPARTURES
]
page.table("Effects", rows)

# %% [markdown]
# These are factors in the field error, on the same seeds, with 95% intervals. A factor of 1 is no effect.
#
# ## How many pairs?

# %% tags=["hide-input"]
by_pairs = runner.run(
    experiments.over_pairs(experiments.recipes(system_name, pairs, seeds)), start, seed, EARLY
)
page.show(
    "Number of pairs",
    figures.trend(by_pairs, "pairs"),
    "Early error and field error against the number of pairs. Both fall, and the released recipe is lower throughout.",
)
page.say(
    """Both recipes gain from more pairs. As written, it takes about 100 to learn the field as well as the released recipe
    does from 15.""",
    *(beats(by_pairs[x, 100], by_pairs[x, 15], "field_error") for x in (PADE, RELEASED)),
    beats(by_pairs[RELEASED, 15], by_pairs[PADE, 30], "field_error"),
    0.5 < comparison.ratio(by_pairs[PADE, 100], by_pairs[RELEASED, 15], "field_error").value < 2,
)

# %% [markdown]
# ## How much noise?
#
# The paper's data are exact. We add noise to both states of each of 100 pairs, as a fraction of each coordinate's spread.

# %% tags=["hide-input"]
by_noise = runner.run(
    experiments.over_noise(experiments.recipes(system_name, 100, seeds)), start, seed, EARLY
)
page.show(
    "Noise",
    figures.trend(by_noise, "noise"),
    "Early error and field error against the noise. Both recipes are level at first, and then rise steeply together.",
)
page.say(
    """Noise of 0.01% does little harm, and 1% ruins both recipes. The states are only 0.01 apart in time, so that is as large
    as the whole signal. [The default fit](auto.ipynb#with-noise-and-how-far-to-trust-it) is tried on longer pairs.""",
    *(by_noise[x, 1e-4].median("field_error") < 0.02 for x in (PADE, RELEASED)),
    *(by_noise[x, 1e-2].median("field_error") > 0.5 for x in (PADE, RELEASED)),
)

# %% [markdown]
# **Try:** `system_name = "bead"`, or `pairs = 60` to see whether the same settings matter with more data.

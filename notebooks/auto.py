# %% [markdown]
# # A better fit from the same pairs
#
# Fifteen pairs are 30 numbers, and the paper's network has 274 parameters. Countless fields match those
# numbers. The default of `psnn.fit` adds a *prior*: a reason to prefer one of them. How much does that
# gain, and how much of the gain is ours?

# %% tags=["parameters", "hide-input"]
seed = 100  # the first seed; lower ones were used in developing the fit
seeds = 20  # slower fits take fewer
pairs = 15  # for the planar examples
start = [0.0, 1.0]  # (p, q), for the planar examples

# %% tags=["hide-input"]
import warnings

import numpy as np

from psnn.paper import comparison, coverage, experiments, reported, runner
from psnn.paper.experiments import ADDITIVE, AUTO, FORMLESS, GAUSS_NEWTON, PADE, PROCESS, only
from psnn.paper.pages import drawing, figures, page
from psnn.paper.scores import EARLY
from psnn.present import plots

# These fits amplify rounding. See "What validation compares" in the manual.
LOOSE = {"Default": 1.0, "ours": 1.0, "Gauss": 9.0, "process": 9.0, "ratio": 9.0}
PRIORS = [AUTO, ADDITIVE, FORMLESS, PROCESS]
fewer, fewest = min(seeds, experiments.SOME), min(seeds, experiments.FEW)

tables = {name: experiments.beyond(name, pairs, seeds) for name in experiments.PLANAR}
midpoint = {name: runner.run(table, start, seed) for name, table in tables.items()}
exact = {
    name: runner.run(only(table, PRIORS), start, seed, exact=True) for name, table in tables.items()
}
ours, theirs, plain = (
    [r[label].median() for r in exact.values()] for label in (AUTO, ADDITIVE, PROCESS)
)
page.say(
    """**It gains a great deal, and little of that is new.** From {pairs} pairs, the default fit's median
    error on the paper's three planar examples is at most {ours}, against the exact motion. The paper
    reports 0.03 to 0.18. But a textbook *Gaussian process*, another fit with a prior, already reaches
    {process}. The rest of our lead comes from trying the usual forms of a mechanical energy. Given the
    same forms, the process is as good as ours or better.""",
    max(ours) < 1e-4,
    max(plain) < 1e-3,
    not any(comparison.beats(r[AUTO], r[ADDITIVE], "error") for r in exact.values()),
    pairs=pairs,
    ours=max(ours),
    process=max(plain),
    tolerance=LOOSE,
)

# %% [markdown]
# ## Using it

# %%
import psnn

system = psnn.systems.get("modified_pendulum")
model = psnn.fit(system.sample(pairs, seed=seed), seed=seed, progress=False)
model.vector_field([0.5, 1.0]).round(2), system.vector_field([0.5, 1.0]).round(2)

# %% [markdown]
# ## What it is
#
# It is a structured Gaussian process in random features, written as a ridge network with hidden biases.
# A Gaussian process ([Rasmussen and Williams, 2006](../book/references.md)) takes $H$ to be a random
# smooth function, and returns its mean given the data. Random features
# ([Rahimi and Recht, 2007](../book/references.md)) stand in for it with a finite sum of waves. Both have
# been used for Hamiltonians before: see [Bertalan et al. (2019)](https://arxiv.org/abs/1907.12715),
# [Rath et al. (2020)](https://arxiv.org/abs/2009.05569), [Tanaka et al. (2022)](../book/references.md)
# and [Smith and Egeland (2024)](https://arxiv.org/abs/2404.07703).
#
# **Padé waves.** The Padé approximant of $e^{ix}$ of degrees $(6, 6)$ has modulus 1 and no real pole. Its
# real and imaginary parts make [Padé activations](network.ipynb), of degree 11 over 12. The model is a
# sum of such waves, with fixed random frequencies and learned amplitudes. So it runs on the paper's
# integrator and has a closed-form energy, but it is neither the paper's network nor its training.
#
# **A choice of forms.** $H$ is a sum of up to six independent parts:
#
# $$ H = \text{quadratic} + V(q) + p \cdot A(q) + p^\top G(q)\, p + T(p) + W(p, q). $$
#
# The last part alone can be any smooth function. The others are the usual terms of mechanics, and far
# easier to learn. Each has a *size*, its typical height, and in each coordinate a *length*, the distance
# over which it changes. The *evidence*, which is the probability of the pairs under the prior, picks the
# parts, sizes, lengths and noise. Nothing tells it which system it has before it.
#
# For up to three positions, none of them wrapped, $V$ may also be a polynomial of degree 4, in place of waves or beside them. Waves fall back
# to zero outside the data, and a polynomial that is true goes on; so waves stay beside it only if they lower the noise by 0.2%. The Gaussian process below lacks this form, which
# none of the paper's examples has.
#
# **Learned directions.** One more form is a quadratic plus a few *ridge functions* $f_k(w_k \cdot y)$, as in the
# paper's network. It is tried unless a simpler form already fits exactly. The directions $w_k$ are found one at a time by
# projection pursuit ([Friedman and Stuetzle, 1981](../book/references.md)), and waves are then laid along each. The
# evidence compares this form with the others, after a charge for every angle that was learned. For positions or velocities,
# only the potential has such directions, and with wrapped angles there are none.
#
# **The flow.** A first fit equates each pair's secant, $(y_1 - y_0) / \Delta t$, with the field at its
# midpoint. Gauss-Newton steps then follow the flow itself, with as many steps across a pair as it
# needs, and with noise allowed on both ends. Coordinates are standardised inside $H$, which keeps the
# field Hamiltonian in any units.
#
# **A small model.** Last, waves are dropped while the others can make up for them
# ([Hassibi and Stork, 1993](../book/references.md)). The model moves by about half of its own uncertainty at most. Bands
# still come from all the waves.
#
# ## On the paper's examples
#
# Four fits with a prior see the same pairs: ours and a Gaussian process on the secants, each with the
# forms and with $W$ alone. All choose their settings by evidence. The score is
# [the paper's error](../book/protocol.md#scores), against two truths.
#
# - The paper's truth is the midpoint rule, which also made the pairs. Our fit learns that rule's own
#   motion, so this truth flatters it. To be scored alike, the process is stepped by that rule too.
# - Against the exact motion, the process is stepped accurately, by a method of order 6.

# %% tags=["hide-input"]
figure, axes = plots.panels(3, 2, height=1.45, sharex=True, sharey=True)
for row, name in zip(np.reshape(axes, (3, 2)), tables):
    for panel, (truth, results) in zip(
        row, {"midpoint rule": midpoint, "exact motion": exact}.items()
    ):
        drawing.dots(panel, {label: results[name][label]["error"] for label in PRIORS}, "")
        panel.set_title(f"{name.replace('_', ' ')}: {truth}", fontsize=9)
for panel in axes[-2:]:
    panel.set_xlabel("error")
page.show(
    "Four priors",
    figure,
    "For three systems and two truths, a dot for each seed's error under each of four fits. The two fits with forms lie together, far to the left of the two without.",
    {"Default": 1.0, "Gauss": 30.0},  # Single seeds. The table below holds their medians closer.
    floor=1e-9,
)
page.say(
    """Each dot is a seed, and each bar a median. The forms decide, and not whose fit it is: on each
    system, both fits with forms beat both without. Against the exact motion, our fit's dots pile up at a
    floor, which is the midpoint rule's own error.""",
    all(
        comparison.beats(r[a], r[b], "error")
        for r in midpoint.values()
        for a in PRIORS[:2]
        for b in PRIORS[2:]
    ),
    all(exact[name][AUTO].median() > 10 * midpoint[name][AUTO].median() for name in tables),
)

# %% tags=["hide-input"]
galaxy = only(experiments.beyond("galactic", 1000, fewest), [AUTO, ADDITIVE, PROCESS])
midpoint["galactic"], exact["galactic"] = (
    runner.run(galaxy, seed=seed, exact=x) for x in (False, True)
)
rows = [
    {"System": name.replace("_", " "), "Truth": truth}
    | {label: results[name][label].median() if label in results[name] else None for label in PRIORS}
    for name in midpoint
    for truth, results in (("midpoint", midpoint), ("exact", exact))
]
page.table("Median errors", rows, LOOSE, floor=1e-9)
sizes = [r[AUTO].median("parameters") for r in midpoint.values()]
page.say(
    """These are the medians, with the galaxy of Example 3 added: 1000 pairs, {seeds} seeds. Against the
    midpoint rule our planar errors are below $10^{-8}$, but a user's system does not move by that rule,
    and the exact rows are the ones to quote. In each of those, the process with forms is ahead of our fit.
    And our models are larger than the paper's, with {small} to {large} numbers: exact data need many waves.""",
    all(midpoint[name][AUTO].median() < 1e-8 for name in tables),
    all(r[ADDITIVE].median() < r[AUTO].median() for r in exact.values()),
    min(sizes) > 274,
    seeds=fewest,
    small=min(sizes),
    large=max(sizes),
    tolerance=1.0,
)

# %% [markdown]
# ## Would a better optimiser do?
#
# We train the paper's own network by Gauss-Newton with a trust region, in place of Adam.

# %% tags=["hide-input"]
rows = [
    {"System": name.replace("_", " "), "Paper reports": f"{reported.ERRORS[name][PADE]:.4f}"}
    | {label: comparison.median(midpoint[name][label]["error"]) for label in (PADE, GAUSS_NEWTON)}
    for name in tables
]
page.table("Optimisers", rows, LOOSE)
left = np.median(
    [runner.fitted(tables["bead"][GAUSS_NEWTON], seed + i).history["train"] for i in range(seeds)]
)
gains = [comparison.ratio(midpoint[name][PADE], midpoint[name][GAUSS_NEWTON]) for name in tables]
behind = min(
    comparison.ratio(midpoint[name][GAUSS_NEWTON], midpoint[name][PROCESS]).value for name in tables
)
page.say(
    """It helps. It matches the pairs to rounding, and divides the early error by {least_ratio} to
    {most_ratio}. But that error is still at least {ratio} times a plain Gaussian process's: what the
    network lacks most is a prior.""",
    left < 1e-16,
    all(gain.value > 1 for gain in gains),
    behind > 100,
    least_ratio=min(gains).value,
    most_ratio=max(gains).value,
    ratio=behind,
    tolerance=LOOSE,
)

# %% [markdown]
# ## Outside the usual forms
#
# All four of the paper's examples lie in our menu of forms. Turn the pendulum's $(p, q)$ plane by 0.6
# radians, and it is the same system, but with an $H$ that follows no axis. Three coupled rotors, whose
# $H$ is $\sum_i \sqrt{2 + p_i^2} - \cos(q_i - p_{i-1} / 2)$, are a sum of six ridges. The double pendulum is not.

# %% tags=["hide-input"]
rows, gains = [], {}
for name, count, runs in (
    ("rotated pendulum", pairs, seeds),
    ("coupled rotors", 50, fewest),
    ("double pendulum", 50, fewest),
):
    table = only(experiments.beyond(name, count, runs), [AUTO, PROCESS])
    results = runner.run(table, seed=seed, horizon=0.01)
    gains[name] = results[PROCESS].median("field_error") / results[AUTO].median("field_error")
    rows.append(
        {"System": name, "Pairs": count, "Seeds": runs}
        | {label: comparison.median(result["field_error"]) for label, result in results.items()}
    )
page.table("Field errors outside the forms", rows, LOOSE, floor=1e-9)
page.say(
    """These are field errors. Where $H$ is a few ridges, the fit finds their directions, and keeps a lead of {least_ratio} times
    or more over the plain process. That flatters us: we made up both systems, and the process was not given learned
    directions. On the double pendulum the lead is a factor of {ratio}, and 50 pairs are too few for either.
    [A benchmark](../book/speed.md#beside-a-gaussian-process) compares the two on more systems.""",
    min(gains["rotated pendulum"], gains["coupled rotors"]) > 30,
    gains["double pendulum"] < 5,
    rows[-1][AUTO].value > 0.1,
    least_ratio=min(gains["rotated pendulum"], gains["coupled rotors"]),
    ratio=gains["double pendulum"],
    tolerance=LOOSE,
)

# %% [markdown]
# ## With more pairs

# %% tags=["hide-input"]
models = only(tables["modified_pendulum"], [AUTO, PROCESS])
sweep = experiments.over_pairs(models, [8, 15, 30])
sweep |= experiments.over_pairs(
    only(experiments.beyond("modified_pendulum", 1000, fewer), [AUTO, PROCESS]), [1000]
)
by_pairs = runner.run(sweep, start, seed, horizon=EARLY, exact=True)
page.show(
    "Number of pairs",
    figures.trend(by_pairs, "pairs"),
    "Early error and field error against the number of pairs. The default fit leads with few pairs and then levels off; the Gaussian process keeps falling and passes it.",
    LOOSE,
    floor=1e-9,
)
page.say(
    """This is the modified pendulum, against its exact motion. Our fit leads while pairs are few, and then
    stops at its floor. The process has none on such data, since a midpoint step's secant is exactly the
    field at its midpoint. With 1000 pairs it wins, by {process} to {ours}.""",
    comparison.beats(by_pairs[AUTO, 8], by_pairs[PROCESS, 8]),
    comparison.beats(by_pairs[PROCESS, 1000], by_pairs[AUTO, 1000]),
    process=by_pairs[PROCESS, 1000].median("early_error"),
    ours=by_pairs[AUTO, 1000].median("early_error"),
    tolerance=LOOSE,
    floor=1e-12,
)

# %% [markdown]
# ## With noise, and how far to trust it
#
# We take 200 pairs of the modified pendulum that are 0.3 apart, with noise of 1% of each coordinate's
# spread. The paper's recipe gets four steps across each pair.

# %% tags=["hide-input"]
noisy = experiments.long_noisy_pairs(seeds)
results = runner.run(noisy, start, seed, horizon=EARLY)
rows = [
    {"Model": label}
    | {
        title: comparison.median(r[score])
        for score, title in (("early_error", "Early error"), ("field_error", "Field error"))
    }
    for label, r in results.items()
]
page.table("Long noisy pairs", rows, {"Default": 0.2})
gain = comparison.ratio(results[PADE], results[AUTO], "field_error")
page.say(
    """No prior recovers what noise has erased. The lead shrinks from orders of magnitude to a factor of
    {gain} in the field error.""",
    1 < gain.low < gain.high < 5,
    gain=gain,
    tolerance=0.2,
)

# %% tags=["hide-input"]
model, t = runner.fitted(noisy[AUTO], seed), np.linspace(0, 20, 201)
truth = system.simulate(start, t, step=0.01)
forecast, (low, high) = model.simulate(start, t), model.band(start, t)
figure, axes = plots.panels(1, 2, height=2.4, sharey=True)
for i, panel in enumerate(axes):
    edges = (low - forecast)[:, i], (high - forecast)[:, i]
    panel.fill_between(t, *edges, color=plots.GREEN, alpha=0.25, linewidth=0, label="90% band")
    drawing.line(panel, "Truth", t, (truth - forecast)[:, i], linewidth=1.5, color="0.3")
    panel.set(xlabel="$t$", title=f"{figures.coordinate(i, 2)}, less its forecast")
page.show(
    "A band",
    plots.legend(figure),
    "The truth and the 90% band, both measured from the forecast, for momentum and position. The band widens with time.",
    tolerance=0.1,
)
inside = coverage.coverage(noisy[AUTO], seed)
page.say(
    """`model.band(y0, t)` comes from 64 models that the data leave plausible, and widens with time, as here
    on the first seed. It is somewhat narrow: over {count} forecasts from all the seeds, the 90% band held
    the truth {share:.0%} of the time.""",
    (high - low)[-50:].mean() > 2 * (high - low)[:50].mean(),
    0.75 < inside.mean() < 0.9,
    count=inside.size,
    share=inside.mean(),
    tolerance=0.05,
)
with warnings.catch_warnings(record=True, action="always") as caught:
    model.simulate([2.2, 0.0], t)
page.say(
    """`model.held_out_error` is the miss on pairs left out of the fit, as a fraction of the change across
    them: here {error}, noise included. The prior was chosen with all the pairs, so it errs on the hopeful
    side. And a forecast that leaves the region of the data warns:

    > {warning}""",
    any(warning.category is psnn.ExtrapolationWarning for warning in caught),
    error=model.held_out_error,
    warning=str(caught[0].message) if caught else "(no warning)",
    tolerance=0.05,
)

# %% [markdown]
# ## Its limits
#
# - **Without one of the usual forms, or a few ridges,** it is a Gaussian process and no better. In four or six dimensions,
#   that needs hundreds of pairs.
# - **A kink defeats a smooth prior.** So would a collision or a singularity inside the data.
# - **A pair must span less than half a swing.** Beyond that, its secant points the wrong way.
# - **`band` covers the field only**, and assumes that the system is Hamiltonian in the given
#   coordinates. It takes the start, and the chosen prior, as certain. `model.forecast` also allows for noise.
#
# **Try:** `pairs = 8`, or a `start` outside the data, such as `[0.0, 2.5]`.

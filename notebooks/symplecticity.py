# %% [markdown]
# # How symplectic is it?
#
# The *defect* of a step says how far it is from [symplectic](integrator.ipynb). For a Jacobian $A$ it
# is $\|A^\top J A - J\|$, here in the Frobenius norm. A method has *pseudo-symplectic order* $s$ if
# the defect of a step of size $h$ falls as $h^{s+1}$. The paper states $s = 8$ in its section 2.1, and
# $s = 9$ in section 3.3. Which is it, and what does it buy?

# %% tags=["parameters", "hide-input"]
system_name = "modified_pendulum"  # or "bead", "pendulum"
start = [0.0, 1.0]  # (p, q)
seed = 0

# %% tags=["hide-input"]
import numpy as np

import psnn
from psnn.paper import theorems, theory
from psnn.paper.pages import drawing, page, tables
from psnn.present import plots

system = psnn.systems.get(system_name)
fields = {"true field": system, "learned field": theory.learned(system_name, seed)}
found = theorems.on_symplecticity(system_name, start, seed)
seven, rk4 = (theory.defects(system, name, start, [0.01])[0] for name in ("7-stage", "RK4"))
page.say(
    """**It is 9, and the paper's lemma and theorem on it hold.** At the paper's step of 0.01 the
    defect is {seven}. But that of plain RK4 is {rk4}, which is already near the rounding of a
    computer's numbers. The difference pays only with long steps and long forecasts.""",
    all(claim.written.verdict == "holds" for claim in found),
    rk4 < 1e-13,
    seven=seven,
    rk4=rk4,
)

# %% [markdown]
# ## One step
#
# Such defects are too small for float64, so this chapter computes with 80 digits. It uses a true
# field, and a Padé network trained on 100 of its pairs.

# %% tags=["hide-input"]
sizes = 0.4 * 0.5 ** np.arange(9)
figure, axes = plots.panels(1, 2, sharey=True)
rows, slopes = [], {}
for panel, (title, field) in zip(axes, fields.items()):
    for method in ("7-stage", "RK4", "Midpoint"):
        defects = theory.defects(field, method, start, sizes)
        drawing.line(panel, method, sizes, np.maximum(defects, 1e-45), marker="o", markersize=3)
        visible = defects.min() > 1e-45
        slopes.setdefault(method, []).append(theory.slope(sizes, defects) if visible else None)
        at_paper = theory.defects(field, method, start, [0.01])[0]
        rows.append(
            {"Field": title, "Method": method, "Slope": slopes[method][-1]}
            | {"Defect at h = 0.01": at_paper if visible else "below 10⁻⁴⁵"}
            | {"Error of that step": theory.local_error(field, method, start, 0.01)}
        )
    panel.axhline(2.2e-16, color="0.5", linewidth=0.8, label="float64 rounding")
    panel.set(xscale="log", yscale="log", xlabel="step $h$", title=title)
axes[0].set_ylabel("defect")
page.show(
    "Defect of one step",
    plots.legend(figure),
    "Defect against step on logarithmic axes, for a true and a learned field. The 7-stage method's line is twice as steep as RK4's; the midpoint rule's lies on the floor.",
)
page.say(
    """On both fields the 7-stage method's defect falls as $h^{10}$, which agrees with section 3.3.
    RK4's falls as $h^5$. The midpoint rule is exactly symplectic, and is drawn at $10^{-45}$, the
    limit of this measurement.""",
    np.allclose(slopes["7-stage"], 10, atol=0.2),
    np.allclose(slopes["RK4"], 5, atol=0.2),
    slopes["Midpoint"] == [None, None],
)
page.table("Slopes", rows)
page.say(
    "A small defect is not a small error: the midpoint rule has no defect, and the largest error.",
    max(rows, key=lambda row: row["Error of that step"])["Method"] == "Midpoint",
)

# %% [markdown]
# ## Many steps
#
# Theorem 3.2 says that $K$ steps in a row, written $\Phi^K$, keep the order, for any fixed $K$. To
# cross a fixed time $T = Kh$, though, a shorter step needs more steps.

# %% tags=["hide-input"]
steps = 2 ** np.arange(3, 9)
figure, axes = plots.panels(1, 2, sharey=True)
slopes = {}
for panel, (title, k) in zip(axes, {"fixed $K = 8$": 8, "fixed $T = 1$": steps}.items()):
    for method in ("7-stage", "RK4"):
        defects = theory.defects(system, method, start, 1 / steps, k)
        drawing.line(panel, method, 1 / steps, defects, marker="o", markersize=3)
        slopes.setdefault(method, []).append(theory.slope(1 / steps, defects))
    panel.set(xscale="log", yscale="log", xlabel="step $h$", title=title)
axes[0].set_ylabel(r"defect of $\Phi^K$")
page.show(
    "Defect of many steps",
    plots.legend(figure),
    "Defect of many steps against the step, at a fixed count and over a fixed time. The 7-stage method lies far below RK4 in both.",
)
page.say(
    """At fixed $K$ the slope is still 10, as the theorem says. Over a fixed time, which the paper does
    not discuss, one power is lost, and it is 9.""",
    np.allclose(slopes["7-stage"], [10, 9], atol=0.2),
)

# %% [markdown]
# ## The bound on the Jacobian
#
# The theorem rests on Lemma 3.1: at any state, the Jacobian of one step is bounded. That is true of
# every smooth map, and it is all that the theorem needs. One bound for all states would be another
# matter. The proof, which argues from the determinant, cannot give one: $\mathrm{diag}(a, 1/a)$ is
# symplectic for every $a$. It takes a bounded Hessian, $\nabla^2 H$.

# %% tags=["hide-input"]
momenta = np.geomspace(1, 100, 15)
figure, (axes,) = plots.panels(height=2.6)
growth = {}
for name, colour, dashes in (("pendulum", plots.BLUE, "-"), ("bead", plots.RED, "--")):
    norms = theory.jacobian_norms(psnn.systems.get(name), momenta, 0.01)
    drawing.line(axes, name, momenta, norms, color=colour, linestyle=dashes)
    growth[name] = norms[-1] / norms[0]
axes.set(xscale="log", xlabel="$p$", ylabel=r"$\|\partial\Phi / \partial y\|_2$")
page.show(
    "Norm of the Jacobian",
    plots.legend(figure),
    "The norm of one step's Jacobian against the momentum. It is flat for the pendulum, and rises for the bead.",
)
page.say(
    """For a step of 0.01 from $q = 1$, the norm is flat for the pendulum, whose Hessian is bounded.
    For the bead, whose Hessian grows as $p^2$, it rises {growth}-fold. It is finite at each state, as
    the lemma says; our check is that it stays below $\\exp(2h \\|\\nabla^2 H\\|)$ there.""",
    abs(growth["pendulum"] - 1) < 0.01,
    growth["bead"] > 2,
    found[2].written.verdict == "holds",
    growth=growth["bead"],
)

# %% [markdown]
# ## What it buys: energy over long times
#
# A symplectic method's energy error oscillates without growing. Others drift, at a rate that
# the defect sets. A long step, $h = 0.25$, makes that visible.

# %% tags=["hide-input"]
t = np.unique(np.concatenate([np.arange(0, 20, 0.5), np.geomspace(20, 1e4, 200).round()]))
figure, axes = plots.panels(1, 2, sharey=True)
drifts = {}
for panel, (title, field) in zip(axes, fields.items()):
    for method in ("7-stage", "RK4", "Midpoint")[: 3 if field is system else 2]:
        drifts[title, method] = theory.drift(field, method, start, t, 0.25)
        drawing.line(panel, method, t[1:], drifts[title, method])
    panel.set(xscale="log", yscale="log", xlabel="$t$", title=title)
axes[0].set_ylabel("largest $|H - H_0|$ so far")
page.show(
    "Energy drift",
    plots.legend(figure),
    "The largest change of energy so far, against time. RK4's grows steadily, while the 7-stage method's and the midpoint rule's stay level.",
)
seven, rk4 = drifts["true field", "7-stage"], drifts["true field", "RK4"]
page.say(
    """RK4's energy drifts steadily, and on the true field is off by {rk4} at the end. The 7-stage
    method's stays within {seven}. This is the benefit that the paper has in mind, at 25 times its
    step. [The ablations](ablations.ipynb) look for it at the paper's own.""",
    rk4[-1] > 100 * rk4[t[1:] <= 20][-1],
    seven[-1] < 2 * seven[t[1:] <= 20][-1],
    seven=seven[-1],
    rk4=rk4[-1],
)

# %% [markdown]
# ## Verdict

# %% tags=["hide-input"]
page.table("Verdicts", tables.verdicts(found))

# %% [markdown]
# **Try:** `system_name = "pendulum"`, or a start far out, such as `[2.0, 2.0]`.

# %% [markdown]
# # How symplectic is it?
#
# The *defect* of a map with Jacobian $A$ is $\|A^\top J A - J\|$, here in the Frobenius norm.
# A method has pseudo-symplectic order $s$ if the defect of one step is $O(h^{s+1})$. The paper
# states $s = 8$ in its section 2.1 and $s = 9$ in section 3.3. Which is it, does it survive
# many steps, and what does it buy?
#
# The defects are far below float64's rounding, so this chapter computes with 80 digits. It
# uses a true field, and a Padé network trained on 100 of its pairs.

# %% tags=["parameters"]
system_name = "modified_pendulum"  # or "bead", "pendulum"
start = [0.0, 1.0]  # (p, q)
seed = 0

# %%
import numpy as np

import psnn
from psnn.paper import claims, theory
from psnn.paper.pages import page, tables
from psnn.present import plots

system = psnn.systems.get(system_name)
fields = {"true field": system, "learned field": theory.learned(system_name, seed)}

# %% [markdown]
# ## One step

# %% tags=["hide-input"]
sizes = 0.4 * 0.5 ** np.arange(9)
figure, axes = plots.panels(1, 2, sharey=True)
rows = []
for panel, (title, field) in zip(axes, fields.items()):
    for method in ("7-stage", "RK4", "Midpoint"):
        defects = theory.defects(field, method, start, sizes)
        plots.line(panel, method, sizes, np.maximum(defects, 1e-45), marker="o", markersize=3)
        visible = defects.min() > 1e-45
        at_paper = theory.defects(field, method, start, [0.01])[0]
        rows.append(
            {"Field": title, "Method": method}
            | {"Slope": theory.slope(sizes, defects) if visible else None}
            | {"Defect at h = 0.01": at_paper if visible else "below 10⁻⁴⁵"}
            | {"Error of that step": theory.local_error(field, method, start, 0.01)}
        )
    panel.axhline(2.2e-16, color="0.5", linewidth=0.8, label="float64 rounding")
    panel.set(xscale="log", yscale="log", xlabel="step $h$", title=title)
axes[0].set_ylabel("defect")
page.show("Defect of one step", plots.legend(figure))
page.table("Slopes", rows)

# %% [markdown]
# *The defect of one step. The slope is $s + 1$. The midpoint rule is exactly symplectic: its
# curve is drawn at $10^{-45}$, the limit of this measurement. The table's last column is a
# reminder that a small defect is not a small error.*
#
# ## Many steps
#
# Theorem 3.2 says that $\Phi^K$ keeps the order, for any fixed $K$. The constant in that
# $O(h^{s+1})$ grows with $K$, though. To cross a fixed time $T = Kh$, a shorter step needs more
# steps, and one power of $h$ may be lost.

# %% tags=["hide-input"]
steps = 2 ** np.arange(3, 9)
figure, axes = plots.panels(1, 2, sharey=True)
slopes = {}
for panel, (title, k) in zip(axes, {"fixed $K = 8$": 8, "fixed $T = 1$": steps}.items()):
    for method in ("7-stage", "RK4"):
        defects = theory.defects(system, method, start, 1 / steps, k)
        plots.line(panel, method, 1 / steps, defects, marker="o", markersize=3)
        slopes.setdefault(method, []).append(theory.slope(1 / steps, defects))
    panel.set(xscale="log", yscale="log", xlabel="step $h$", title=title)
axes[0].set_ylabel(r"defect of $\Phi^K$")
page.show("Defect of many steps", plots.legend(figure))
page.quote(fixed_k=slopes["7-stage"][0], fixed_t=slopes["7-stage"][1])

# %% [markdown]
# *On the true field, the 7-stage method's slope is {glue:text}`fixed_k` at fixed $K$, and
# {glue:text}`fixed_t` at fixed $T$.*
#
# ## The bound on the Jacobian
#
# The theorem rests on Lemma 3.1: the Jacobian of one step is bounded. At each single state that
# is true of any smooth map. The proof argues from the determinant, and so cannot give a bound
# that is uniform in $y$: $\mathrm{diag}(a, 1/a)$ is symplectic for every $a$. A uniform bound
# follows if the Hessian of $H$ is bounded. The pendulum's is, and the bead's grows as $p^2$.

# %%
momenta = np.geomspace(1, 100, 15)
figure, (axes,) = plots.panels(height=2.6)
for name, colour, dashes in (("pendulum", plots.BLUE, "-"), ("bead", plots.RED, "--")):
    norms = theory.jacobian_norms(psnn.systems.get(name), momenta, 0.01)
    plots.line(axes, name, momenta, norms, color=colour, linestyle=dashes)
axes.set(xscale="log", xlabel="$p$", ylabel=r"$\|\partial\Phi / \partial y\|_2$")
page.show("Norm of the Jacobian", plots.legend(figure))

# %% [markdown]
# *The norm of one step's Jacobian at $q = 1$, $h = 0.01$. On a bounded region, which is where a
# fit lives, both are bounded, and the theorem stands.*
#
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
        plots.line(panel, method, t[1:], drifts[title, method])
    panel.set(xscale="log", yscale="log", xlabel="$t$", title=title)
axes[0].set_ylabel("largest $|H - H_0|$ so far")
page.show("Energy drift", plots.legend(figure))
page.quote(seven=drifts["true field", "7-stage"][-1], rk4=drifts["true field", "RK4"][-1])

# %% [markdown]
# *Each field's own energy along its forecast. At the end, on the true field, the 7-stage method
# has been off by at most {glue:text}`seven`, and RK4 by {glue:text}`rk4`.*
#
# ## Verdict

# %%
found = claims.on_theory(system_name, start, seed)
page.table("Verdicts", tables.verdicts(c for c in found if c.chapter == "symplecticity"))

# %% [markdown]
# Whether any of this matters at the paper's $h = 0.01$ is the first of
# [the ablations](ablations.ipynb).
#
# **Try:** `system_name = "pendulum"`, whose $H$ is separable, or a start far out, such as
# `[2.0, 2.0]`.

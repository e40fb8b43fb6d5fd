# %% [markdown]
# # Padé activations and the gradient network
#
# The paper learns $\nabla H$, the gradient of the energy, rather than $H$. That saves a derivative in
# every stage of the integrator. But an arbitrary network is not the gradient of anything. Is this one?

# %% tags=["parameters", "hide-input"]
system_name = "modified_pendulum"  # or "bead", "pendulum"
seed = 0

# %% tags=["hide-input"]
import numpy as np
import torch

import psnn
from psnn.paper import theorems, theory
from psnn.paper.pages import drawing, page, schematics, tables
from psnn.present import plots

claim, checks = theorems.on_gradient(system_name, seed), theory.gradient_checks(system_name, seed)
page.say(
    """**Yes, by construction, and whatever the activation.** With the Padé activation, the energy that
    it is the gradient of even has a closed form, which the paper does not use.""",
    claim.written.verdict == "holds",
    checks["pade"][1] < 1e-12,
)

# %% [markdown]
# ## The network
#
# $$ \nabla H(y) = \sum_{i=1}^{S} \Big( A_i^\top\, PT_i(A_i y) - B_i^\top\, PT_i(B_i y) \Big) + b, $$
#
# $$ PT_i(x) = \frac{c_{i0} + c_{i1} x + c_{i2} x^2 + c_{i3} x^3}{2 + 2x + x^2}. $$
#
# There are $S$ summands. Each matrix $A_i$ and $B_i$ has $l$ rows, and the *Padé activation* $PT_i$
# acts on each entry. Its numerator, of degree $L = 3$, is learned. Its denominator, of degree $M = 2$,
# is fixed and has no real root. [PSNN in fifty lines](fifty_lines.ipynb) has all this as code.

# %% tags=["hide-input"]
page.show(
    "Figure 1",
    schematics.gradient_network(),
    "A diagram. The state feeds several branches, each a matrix, an activation and the transposed matrix. Their sum, with a bias, is the gradient of H.",
)

# %% [markdown]
# This is the paper's Figure 1, drawn anew. The matrix that leads into an activation also leads out of
# it, transposed.

# %% tags=["hide-input"]
page.show(
    "Figure 2",
    schematics.flow_network(),
    "A diagram. A start passes through several steps to a predicted end, which is compared with the observed one. Each step evaluates the same network seven times.",
)

# %% [markdown]
# This is its Figure 2. The network sits inside $K$ steps of [the 7-stage method](integrator.ipynb),
# whose stages all share its weights. Training compares where they carry an observed start $y_0$ with
# the observed end $y_1$.
#
# ## The four activations
#
# The paper compares its activation with three others in the same network:
#
# - *Taylor*, $x^i / i!$ in summand $i$, from [Tong et al. (2021)](https://arxiv.org/abs/2005.04986);
# - *PAU*, the Padé activation unit $P(x) / (1 + |Q(x)|)$ with two learned polynomials, from
#   [Molina et al. (2019)](https://arxiv.org/abs/1907.06732);
# - *ReLU*, the rectifier $\max(x, 0)$.

# %% tags=["hide-input"]
names = {"pade": "Padé", "taylor": "Taylor", "pau": "PAU", "relu": "ReLU"}
x = torch.linspace(-3, 3, 121, dtype=torch.float64)
figure, axes = plots.panels(1, 4, height=1.9)
moved = {}
for panel, (name, label) in zip(axes, names.items()):
    before, after = (
        theory.learned(system_name, seed, activation=name, **epochs)
        .network.activation(x.expand(4, -1))
        .detach()
        for epochs in ({"epochs": 0}, {})
    )
    moved[label] = not torch.equal(before, after)
    for curve in after:
        drawing.line(panel, label, x, curve)
    panel.set(title=label, xlabel="$x$")
page.show(
    "Activations",
    figure,
    "Four panels, one for each activation, with a curve for each of the four summands.",
)
page.say(
    """These are the four summands' functions after training on 100 pairs; ReLU's four are one and the
    same. Training has shaped Padé's and PAU's, and cannot change the others. The paper does not draw
    them.""",
    [label for label in moved if moved[label]] == ["Padé", "PAU"],
)

# %% [markdown]
# ## A gradient, with a closed form
#
# A row $w$ of $A_i$ adds $w\, PT_i(w \cdot y)$ to the output, and $PT_i'(w \cdot y)\, w w^\top$
# to the Jacobian. So the Jacobian is symmetric, and the output is the gradient of a sum of
# *ridge functions* $G_i(w \cdot y)$ with $G_i' = PT_i$. Polynomial division gives
# $PT(x) = \alpha + \beta x + (\mu (x + 1) + \nu) / (2 + 2x + x^2)$, and hence
#
# $$ G(x) = \alpha x + \tfrac{\beta}{2} x^2 + \tfrac{\mu}{2} \log(2 + 2x + x^2)
#           + \nu \arctan(x + 1). $$
#
# That is what `model.energy` evaluates. PAU's energy alone needs quadrature, because of its kinks. We
# check both facts by automatic differentiation, at 50 random states.

# %% tags=["hide-input"]
rows = [
    {"Activation": names[name], "Asymmetry of the Jacobian": a, "Gradient of H, less network": g}
    for name, (a, g) in checks.items()
]
page.table("Gradient checks", rows, floor=1e-12)
page.say("Every entry is mere rounding.", np.max(list(checks.values())) < 1e-12)

# %% tags=["hide-input"]
system, model = psnn.systems.get(system_name), theory.learned(system_name, seed)
axis = np.linspace(-3, 3, 49)
grid = np.stack(np.meshgrid(axis, axis, indexing="ij"), -1)
true = system.energy(grid) - system.energy([0, 0])
miss = abs(model.energy(grid) - true)

figure, (left, right) = plots.panels(1, 2, height=2.7)
figure.colorbar(left.pcolormesh(axis, axis, model.energy(grid)), label="learned $H$")
mesh = right.pcolormesh(axis, axis, np.log10(miss + 1e-4), cmap="magma_r")
figure.colorbar(mesh, label=r"$\log_{10}$ of its error")
for panel in (left, right):
    panel.plot([-2, 2, 2, -2, -2], [-2, -2, 2, 2, -2], color="0.7", linestyle="--")
    panel.set(xlabel="$q$", ylabel="$p$")
page.show(
    "The learned energy",
    figure,
    "Two colour maps over position and momentum: the learned energy, and its error, which is small inside the box of the data and grows outside it.",
)
inside = miss[abs(grid).max(-1) <= 2].max()
page.say(
    """Inside the dashed box, where the pairs came from, the Padé network's energy is off by at most
    {inside}. Outside it is off by up to {outside}: being a gradient does not make a network right where
    it has no data. Both energies are set to zero at the origin.""",
    miss.max() > 3 * inside,
    inside=inside,
    outside=miss.max(),
)

# %% [markdown]
# ## Verdict

# %% tags=["hide-input"]
page.table("Verdict", tables.verdicts([claim]))

# %% [markdown]
# **Try:** `psnn.fit(pairs, recipe="paper", degree=5, denominator=(1, 0, 0, 0, 1))`. Any degrees
# $L \ne M$ and any denominator without a real root have a closed form.

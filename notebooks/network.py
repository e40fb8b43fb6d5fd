# %% [markdown]
# # Padé activations and the gradient network
#
# The paper learns $\nabla H$ rather than $H$, which saves a derivative in every stage of the
# integrator. But an arbitrary network is not the gradient of anything. How does this one manage
# to be, and which $H$ is it the gradient of?
#
# ## The network
#
# $$ \nabla H(y) = \sum_{i=1}^{S} \Big( A_i^\top\, PT_i(A_i y) - B_i^\top\, PT_i(B_i y) \Big) + b, $$
#
# $$ PT_i(x) = \frac{c_{i0} + c_{i1} x + c_{i2} x^2 + c_{i3} x^3}{2 + 2x + x^2}. $$
#
# Each $A_i$ and $B_i$ has $l$ rows, and $PT_i$ acts on each entry. The numerators are learned.
# The denominator is fixed and has no real root, so there is no pole to fall into.

# %% tags=["parameters"]
system_name = "modified_pendulum"  # or "bead", "pendulum"
seed = 0

# %%
import numpy as np
import torch

import psnn
from psnn.paper import theory
from psnn.paper.pages import page, schematics
from psnn.present import plots

page.show("Figure 1", schematics.gradient_network())

# %% [markdown]
# *Figure 1 of the paper, drawn anew. The matrix that leads into an activation also leads out of
# it, transposed.*
#
# The network sits inside $K$ steps of [the 7-stage method](integrator.ipynb). Training compares
# where they carry an observed start $y_0$ with the observed end $y_1$.

# %%
page.show("Figure 2", schematics.flow_network())

# %% [markdown]
# *Figure 2 of the paper, drawn anew. Every stage of every step shares the same weights.*
#
# ## The four activations
#
# The paper compares its activation with three others in the same network: Taylor-net's
# $x^i / i!$, the Padé activation unit (PAU) $P(x) / (1 + |Q(x)|)$, and ReLU. Here they are after
# training on 100 pairs.

# %% tags=["hide-input"]
names = {"pade": "Padé", "taylor": "Taylor", "pau": "PAU", "relu": "ReLU"}
x = torch.linspace(-3, 3, 121, dtype=torch.float64)
figure, axes = plots.panels(1, 4, height=1.9)
for panel, (name, label) in zip(axes, names.items()):
    activation = theory.learned(system_name, seed, activation=name).network.activation
    for curve in activation(x.expand(4, -1)).detach():
        plots.line(panel, label, x, curve)
    panel.set(title=label, xlabel="$x$")
page.show("Activations", figure)

# %% [markdown]
# *The $S = 4$ functions of each network. Far out, Padé and PAU grow linearly, and Taylor's grow
# as powers.*
#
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
# The paper does not use this, but it is what `model.energy` evaluates. PAU's energy alone needs
# quadrature, because of its kinks. We check both facts by automatic differentiation, at 50
# random states.

# %%
checks = theory.gradient_checks(system_name, seed)
rows = [
    {"Activation": names[name], "Asymmetry of the Jacobian": a, "Gradient of H, less network": g}
    for name, (a, g) in checks.items()
]
page.table("Gradient checks", rows, floor=1e-12)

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
page.show("The learned energy", figure)
page.quote(inside=miss[abs(grid).max(-1) <= 2].max(), outside=miss.max())
page.quote(asymmetry=max(a for a, _ in checks.values()), floor=1e-12)

# %% [markdown]
# *The Padé network's closed-form energy, and its distance from the true one; both are set to zero
# at the origin. The pairs came from inside the dashed box.*
#
# ## Verdict
#
# The largest asymmetry of any Jacobian is {glue:text}`asymmetry`, to be compared with float64's
# rounding of $10^{-16}$. The learned energy is off by at most {glue:text}`inside` inside the
# box, and by {glue:text}`outside` in the whole picture: being a gradient does not make a network
# right where it has no data.
#
# **Try:** `psnn.fit(pairs, recipe="paper", degree=5, denominator=(1, 0, 0, 0, 1))`. Any degrees
# $L \ne M$ and any denominator without a real root have a closed form.

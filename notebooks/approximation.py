# %% [markdown]
# # Can the network approximate anything?
#
# Theorem 3.1 says that networks with a Padé activation are universal approximators. It applies
# a result of Kidger and Lyons: networks of width $n + m + 1$ and any depth are dense in the
# continuous maps from a compact set in $\mathbb{R}^n$ to $\mathbb{R}^m$, provided that the
# activation
#
# 1. is continuous,
# 2. has a continuous, non-zero derivative somewhere, and
# 3. is not a polynomial.
#
# Two questions remain. Does every Padé activation qualify? And does the theorem say anything
# about [the gradient network](network.ipynb), which is neither deep nor narrow?
#
# In both checks below the inner weights are fixed and the outer ones solved by least squares.
# So no optimiser is involved, and each error is an upper bound on the best possible.

# %% tags=["parameters"]
system_name = "modified_pendulum"  # or "bead", "pendulum"
seed = 0  # the first seed
seeds = 3

# %% [markdown]
# ## The hypotheses, and an exception
#
# A denominator without real roots gives the first hypothesis, and $L \ne M$ gives the second
# unless the numerator is zero. The paper's proof stops there. The third fails whenever the
# denominator divides the numerator, which $L > M$ allows; the starting value $c = 0$ is such a
# case.

# %% tags=["hide-input"]
import numpy as np
import sympy

import psnn
from psnn.maths.integrators import hamiltonian_field
from psnn.maths.rational import horner
from psnn.paper import approximation
from psnn.paper.pages import page
from psnn.present import plots

x, rows = sympy.Symbol("x"), []
for name, c in (approximation.NUMERATORS | {"initial": (0, 0, 0, 0)}).items():
    rho = sympy.cancel(horner(list(map(sympy.Rational, c)), x) / horner((2, 2, 1), x))
    rows.append(
        {"Numerator": name, "Activation": f"${sympy.latex(rho)}$"}
        | {"Non-zero derivative": "yes" if rho.diff(x) != 0 else "no"}
        | {"Not a polynomial": "no" if rho.is_polynomial(x) else "yes"}
    )
page.table("Hypotheses", rows)

# %% [markdown]
# ## Deep and narrow: what the theorem covers
#
# For $n = m = 1$ the width is 3. We build such networks as the proof does: in each layer one
# neuron computes a new ridge, while two carry the input and the running sum. The target is
# $1 / (1 + 4x^2) + \sin(3x) / 2$ on $[-2, 2]$.

# %% tags=["hide-input"]
depths = [2, 4, 6, 8, 12, 16, 24, 32]
deep = {
    name: [approximation.deep_narrow_error(c, depth) for depth in depths]
    for name, c in approximation.NUMERATORS.items()
}
figure, (axes,) = plots.panels(height=2.8)
plots.line(axes, "Padé, generic numerator", depths, deep["generic"], marker="o")
plots.line(axes, "divisible numerator", depths, deep["divisible"], color=plots.RED, linestyle="--")
axes.set(yscale="log", xlabel="hidden layers", ylabel="uniform error")
page.show("Deep narrow networks", plots.legend(figure), floor=1e-8)
page.quote(generic=deep["generic"][-1], divisible=deep["divisible"][-1], floor=1e-8)

# %% [markdown]
# *At the greatest depth the generic activation reaches {glue:text}`generic`. The divisible one is
# affine, so its whole network is affine at any depth, and stays at {glue:text}`divisible`.*
#
# ## Shallow, with tied weights: what the paper uses
#
# The gradient network has one hidden layer, no hidden bias, and output weights tied to its input
# weights. None of that is covered by the theorem. We fit it to a true $\nabla H$ on $[-2, 2]^2$,
# with a numerator for each ridge, and then to the rotation $(-q, p)$, which is not a gradient.

# %% tags=["hide-input"]
system = psnn.systems.get(system_name)
targets = {
    "a gradient": lambda y: -hamiltonian_field(system.vector_field(y)),
    "a rotation": hamiltonian_field,
}
ridges, shallow = [4, 8, 16, 32, 64], {}
figure, axes = plots.panels(1, 2, sharey=True)
for panel, (title, target) in zip(axes, targets.items()):
    for name in approximation.SPANS:
        errors = [
            [approximation.shallow_error(name, target, count, seed + i) for count in ridges]
            for i in range(seeds)
        ]
        plots.band(panel, name, ridges, errors, marker="o", markersize=3)
        shallow[title, name] = np.median(errors, 0)[-1]
    panel.set(xscale="log", yscale="log", xlabel="ridges", title=title)
    panel.set_xticks(ridges, map(str, ridges))
    panel.set_xticks([], minor=True)
axes[0].set_ylabel("uniform error")
page.show("Shallow gradient networks", plots.legend(figure), floor=1e-8)
page.quote(
    pade=shallow["a gradient", "Padé"],
    taylor=shallow["a gradient", "Taylor"],
    relu=shallow["a gradient", "ReLU"],
    rotation=shallow["a rotation", "Padé"],
    floor=1e-8,
)

# %% [markdown]
# *Median and range over the random inner weights.*
#
# ## Verdict
#
# The theorem needs one more hypothesis, that the denominator does not divide the numerator.
# That excludes a set of measure zero, so it costs nothing in practice.
#
# The paper's own network cannot be universal in the theorem's sense, and is not meant to be: on
# the rotation its error is {glue:text}`rotation`. On the gradient, the largest Padé network
# reaches {glue:text}`pade`, against {glue:text}`taylor` for Taylor and {glue:text}`relu` for
# ReLU. The last two have limits that no width removes. Taylor with $S = 8$ is a polynomial of
# degree 8. ReLU without hidden biases is linear along every ray from the origin, which puts it at
# a disadvantage in the paper's comparisons.
#
# **Try:** `system_name = "bead"`, whose $H$ is nearly a polynomial.

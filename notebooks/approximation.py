# %% [markdown]
# # Can the network approximate anything?
#
# The paper's Theorem 3.1 says that deep, narrow networks with a [Padé activation](network.ipynb) can
# approximate any continuous function. Is that so, and does it cover the network that the paper trains?

# %% tags=["parameters", "hide-input"]
system_name = "modified_pendulum"  # or "bead", "pendulum"
seed = 0  # the first seed
seeds = 5

# %% tags=["hide-input"]
import numpy as np
import sympy

import psnn
from psnn.maths.integrators import hamiltonian_field
from psnn.maths.rational import horner
from psnn.paper import approximation, theorems, theory
from psnn.paper.pages import drawing, page, tables
from psnn.present import plots

claim, system = theorems.on_universality(), psnn.systems.get(system_name)
ridges = [4, 8, 16, 32, 64]


def gradient(y: np.ndarray) -> np.ndarray:
    return -hamiltonian_field(system.vector_field(y))


shallow = {
    name: np.array(
        [
            [approximation.shallow_error(name, gradient, n, seed + i) for n in ridges]
            for i in range(seeds)
        ]
    )
    for name in approximation.SPANS
}
widest = {name: np.median(errors[:, -1]) for name, errors in shallow.items()}
page.say(
    """**The theorem holds, though its proof skips a hypothesis.** It does not cover the paper's own
    network, which is shallow and can express only gradients. That is all it needs to, and in our test
    it approximates one to within {error}.""",
    claim.written.verdict == "holds",
    widest["Padé"] < 1e-4,
    error=widest["Padé"],
    floor=1e-8,
)

# %% [markdown]
# ## The hypotheses, and an exception
#
# The theorem applies a result of [Kidger and Lyons (2020)](https://arxiv.org/abs/1905.08539). Networks
# of width $n + m + 1$ and any depth are dense in the continuous maps from a compact set in
# $\mathbb{R}^n$ to $\mathbb{R}^m$, provided that the activation
#
# 1. is continuous,
# 2. has a continuous, non-zero derivative somewhere, and
# 3. is not a polynomial.
#
# A denominator without real roots gives the first. The paper asks that the degrees of numerator and
# denominator differ, which gives the second unless the numerator is zero. Its proof stops there. The
# third fails whenever the denominator divides the numerator.

# %% tags=["hide-input"]
x, rows = sympy.Symbol("x"), []
for name, c in (approximation.NUMERATORS | {"initial": (0, 0, 0, 0)}).items():
    rho = sympy.cancel(horner(list(map(sympy.Rational, c)), x) / horner((2, 2, 1), x))
    rows.append(
        {"Numerator": name, "Activation": f"${sympy.latex(rho)}$"}
        | {"Non-zero derivative": "yes" if rho.diff(x) != 0 else "no"}
        | {"Not a polynomial": "no" if rho.is_polynomial(x) else "yes"}
    )
page.table("Hypotheses", rows)
page.say(
    """A generic numerator qualifies. A divisible one does not, and nor does the zero that training
    starts from. Since numerators are learned, and such cases have measure zero, the theorem stands.""",
    [row["Not a polynomial"] for row in rows] == ["yes", "no", "no"],
    rows[0]["Non-zero derivative"] == "yes",
)

# %% [markdown]
# ## Deep and narrow: what the theorem covers
#
# For $n = m = 1$ the width is 3. We build such networks as the proof does: in each layer one neuron
# computes a new term, while two carry the input and the running sum. The target is
# $1 / (1 + 4x^2) + \sin(3x) / 2$ on $[-2, 2]$. Here and below, the inner weights are fixed and the
# outer ones solved by least squares. So each error is an upper bound on the best possible.

# %% tags=["hide-input"]
depths = [2, 4, 6, 8, 12, 16, 24, 32]
deep = {
    name: [approximation.deep_narrow_error(c, depth) for depth in depths]
    for name, c in approximation.NUMERATORS.items()
}
figure, (axes,) = plots.panels(height=2.8)
drawing.line(axes, "Padé, generic numerator", depths, deep["generic"], marker="o")
drawing.line(
    axes, "divisible numerator", depths, deep["divisible"], color=plots.RED, linestyle="--"
)
axes.set(yscale="log", xlabel="hidden layers", ylabel="largest error")
page.show(
    "Deep narrow networks",
    plots.legend(figure),
    "Error against depth. It falls steadily for a generic numerator, and stays level for a divisible one.",
    floor=1e-8,
)
page.say(
    """With a generic numerator the error falls to {generic}, as the theorem promises. The divisible one
    is linear, so its network is a straight line at any depth, and stays at {divisible}.""",
    deep["generic"][-1] < 1e-3 * deep["generic"][0],
    np.ptp(deep["divisible"]) < 1e-3,
    generic=deep["generic"][-1],
    divisible=deep["divisible"][-1],
    floor=1e-8,
)

# %% [markdown]
# ## Shallow, with tied weights: what the paper uses
#
# The gradient network has one hidden layer, no hidden bias, and output weights tied to its input
# weights. We fit it to a true $\nabla H$ on the square $[-2, 2]^2$. Each row of a matrix makes one
# *ridge*, a function of one direction. Here each ridge has a numerator of its own, which is more
# freedom than the paper gives it.

# %% tags=["hide-input"]
figure, (axes,) = plots.panels()
for name, errors in shallow.items():
    drawing.band(axes, name, ridges, np.transpose(errors), marker="o", markersize=3)
axes.set(yscale="log", xlabel="ridges", ylabel="largest error")
drawing.ticks_at(axes, ridges)
page.show(
    "Shallow gradient networks",
    plots.legend(figure),
    "Error against the number of ridges. Padé and Taylor fall by orders of magnitude; ReLU stays level.",
    floor=1e-8,
)
page.say(
    """Over random inner weights, the widest Padé network's median error is {pade}, and Taylor's is
    {taylor}. ReLU stalls at {relu}: without hidden biases it is linear along every ray from the origin.
    That handicaps it in the paper's comparisons, which do not mention it.""",
    max(widest["Padé"], widest["Taylor"]) < 1e-4,
    widest["ReLU"] > max(0.1, np.median(shallow["ReLU"][:, -2]) / 2),
    pade=widest["Padé"],
    taylor=widest["Taylor"],
    relu=widest["ReLU"],
    floor=1e-8,
)

# %% [markdown]
# To show that such a network *cannot* approximate something takes a lower bound. Integrate a field once
# around the edge of the square, along the edge: that is its *circulation*. A gradient has none, whatever
# the weights. The rotation $(p, q) \mapsto (-q, p)$ has twice the square's area.

# %% tags=["hide-input"]
model = theory.learned(system_name, seed)
ours = approximation.circulation(lambda y: -hamiltonian_field(model.vector_field(y)))
rotation = approximation.circulation(hamiltonian_field)
page.say(
    """A trained network's circulation is zero to rounding, and the rotation's is {rotation}. The edge is
    16 long, so somewhere on it every such network misses the rotation by at least {bound}.""",
    abs(ours) < 1e-10,
    abs(rotation - 32) < 1e-10,
    rotation=rotation,
    bound=rotation / 16,
)

# %% [markdown]
# ## Verdict

# %% tags=["hide-input"]
page.table("Verdict", tables.verdicts([claim]), floor=1e-8)

# %% [markdown]
# **Try:** `system_name = "bead"`, whose $H$ is nearly a polynomial.

# %% [markdown]
# # PSNN in fifty lines
#
# The paper's *pseudo-symplectic neural network* (PSNN) is five small pieces: an activation, a
# network, an integrator, a loss and a training loop. This chapter builds each in plain torch, beside
# its equation, and then shows that the library computes the same.

# %% tags=["parameters"]
system_name = "modified_pendulum"  # or "bead", "pendulum"
seed = 0
epochs = 300  # the paper trains for 1500
learning_rate = 0.005

# %%
import torch
from torch import Tensor

import psnn

pairs = psnn.systems.get(system_name).sample(15, seed=seed)

# %% [markdown]
# ## The activation
#
# A *Padé activation* is a ratio of two polynomials (the paper's Definition 3.1). The numerator is
# learned. The denominator is fixed, and has no real root to fall into:
#
# $$ PT(x) = \frac{c_0 + c_1 x + c_2 x^2 + c_3 x^3}{2 + 2x + x^2}. $$


# %% tags=["psnn"]
def pade(x: Tensor, c: Tensor) -> Tensor:
    return (c[0] + c[1] * x + c[2] * x**2 + c[3] * x**3) / (2 + 2 * x + x**2)


# %% [markdown]
# ## The network
#
# The network stands for the gradient of the energy $H$ at a state $y = (p, q)$. It has $S$
# *summands*, each with its own numerator and two matrices of $l$ rows (section 3.2):
#
# $$ \nabla H(y) = \sum_{i=1}^{S} \Big( A_i^\top\, PT_i(A_i y) - B_i^\top\, PT_i(B_i y) \Big) + b. $$
#
# Each matrix leads into the activation and, transposed, out of it. That is what makes the output
# [a gradient](network.ipynb). Hamilton's equations turn it into a velocity:
# $\dot y = (-\partial H / \partial q,\ \partial H / \partial p)$.


# %% tags=["psnn"]
def gradient(y: Tensor, theta: list[Tensor]) -> Tensor:
    *summands, total = theta
    for A, B, c in zip(*summands):
        total = total + pade(y @ A.T, c) @ A - pade(y @ B.T, c) @ B
    return total


def field(y: Tensor, theta: list[Tensor]) -> Tensor:
    by_p, by_q = gradient(y, theta).chunk(2, dim=-1)
    return torch.cat([-by_q, by_p], dim=-1)


# %% [markdown]
# ## The 7-stage step
#
# An explicit Runge-Kutta method carries a state over a time $h$. It evaluates the field at seven
# points, each found from the slopes $F_j$ before it (section 2.1 and Table 1):
#
# $$ F_i = \text{field}\Big(y + h \sum_{j<i} a_{ij} F_j\Big), \qquad
#    \Phi(y) = y + h \sum_{j=1}^{7} b_j F_j. $$
#
# These coefficients make it *pseudo-symplectic*: it keeps areas in the $(p, q)$ plane, as the true
# motion does, up to [a very small defect](symplecticity.ipynb).

# %% tags=["psnn"]
g = 1 / (4 * (2 - 2 ** (1 / 3)))
ROWS = [
    [2 * g],
    [0, 4 * g],
    [2 * g, 0, 1 / 2 - 2 * g],
    [0, 4 * g, 0, 1 - 8 * g],
    [2 * g, 0, 1 / 2 - 2 * g, 0, 1 / 2 - 2 * g],
    [0, 4 * g, 0, 1 - 8 * g, 0, 4 * g],
    [g, 2 * g, 1 / 4 - g, 1 / 2 - 4 * g, 1 / 4 - g, 2 * g, g],  # the weights b
]


def step(y: Tensor, h: float, theta: list[Tensor]) -> Tensor:
    stage, slopes = y, []
    for row in ROWS:
        slopes.append(field(stage, theta))
        stage = y + h * sum(a * slope for a, slope in zip(row, slopes))
    return stage


# %% [markdown]
# ## The loss
#
# Each of the $N$ pairs has a start $y_0$ and an end $y_1$, a time $h$ later. The loss is how far a
# step from the start lands from the end (section 3.1):
#
# $$ \text{Loss} = \frac{1}{N} \sum_{n=1}^{N} \big\| \Phi(y_0^n) - y_1^n \big\|^2. $$


# %% tags=["psnn"]
def loss(pairs: psnn.Pairs, theta: list[Tensor]) -> Tensor:
    y0, y1 = torch.tensor(pairs.y0), torch.tensor(pairs.y1)
    return ((step(y0, pairs.dt[0], theta) - y1) ** 2).sum(dim=-1).mean()


# %% [markdown]
# ## The training loop
#
# Algorithm 1 is the optimiser Adam ([Kingma and Ba, 2014](https://arxiv.org/abs/1412.6980)) on all
# the pairs at once. One such update is an *epoch*.


# %% tags=["psnn"]
def train(pairs: psnn.Pairs, theta: list[Tensor]) -> list[float]:
    adam, losses = torch.optim.Adam(theta, lr=learning_rate), []
    for _ in range(epochs):
        adam.zero_grad()
        value = loss(pairs, theta)
        value.backward()
        adam.step()
        losses.append(value.item())
    return losses


# %% [markdown]
# ## Against the library
#
# The paper starts from random $A_i$, $B_i$ and $b$, and from numerators of zero. We borrow the
# library's draw, by asking it for a fit of no epochs, and then train both ways.

# %%
settings = {"recipe": "paper", "seed": seed, "learning_rate": learning_rate, "progress": False}
network = psnn.fit(pairs, epochs=0, **settings).network
parts = [*network.weights.chunk(2, dim=1), network.activation.numerators, network.bias]
theta = [part.detach().clone().requires_grad_() for part in parts]

losses = train(pairs, theta)
model = psnn.fit(pairs, epochs=epochs, **settings)

# %% tags=["hide-input"]
import numpy as np

from psnn.paper.pages import drawing, page
from psnn.present import plots

figure, (axes,) = plots.panels(height=2.4)
drawing.line(axes, "Truth", range(epochs), model.history["train"], label="the library")
drawing.line(axes, "Padé", range(epochs), losses, label="this chapter")
axes.set(xlabel="epoch", ylabel="loss", yscale="log")
page.show(
    "Two trainings",
    plots.legend(figure),
    "The loss against the epoch, on a logarithmic axis. This chapter's curve lies on the library's, and both fall steeply.",
)
y = torch.tensor(np.random.default_rng(seed).uniform(-2, 2, (100, 2)))
gap = abs(np.array(losses) / model.history["train"] - 1).max()
apart = (step(y, 0.01, theta) - model.step(y, 0.01)).abs().max().item()
page.say(
    """The two curves lie on each other: in no epoch do the losses differ by more than one part in a
    million. After training, a step from 100 random states agrees to nine decimals. The loss has
    fallen {fall}-fold, and the network has {size} parameters, as the paper's Table 2 says.""",
    gap < 1e-6,
    apart < 1e-9,
    losses[-1] < losses[0] / 10,
    sum(part.numel() for part in theta) == 274,
    fall=losses[0] / losses[-1],
    size=sum(part.numel() for part in theta),
)

# %% [markdown]
# The library runs the same mathematics in [compiled code](../book/speed.md). Over thousands of
# epochs Adam magnifies the last bit of any difference, so longer runs part ways.
#
# **Try:** `x.relu()` in place of `pade`, or RK4's `ROWS`:
# `[[1/2], [0, 1/2], [0, 0, 1], [1/6, 1/3, 1/3, 1/6]]`.

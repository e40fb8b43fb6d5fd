# %% [markdown]
# # PSNN in fifty lines
#
# The paper's *pseudo-symplectic neural network* (PSNN) learns the equations of motion of a Hamiltonian system from *pairs*
# of states that lie one time step apart. This chapter builds the whole method in plain PyTorch, with each piece beside its
# equation. We then train it, confirm that the library computes the same thing, and make a forecast.

# %% tags=["parameters"]
system_name = "modified_pendulum"  # or "bead", "pendulum"
seed = 0
epochs = 300  # the paper trains for 1500
learning_rate = 0.005

# %% [markdown]
# We use the library only to generate the data, which are 15 pairs with a time step of 0.01.

# %%
import numpy as np
import torch
from torch import Tensor

import psnn

system = psnn.systems.get(system_name)
pairs = system.sample(15, seed=seed)

# %% [markdown]
# ## The activation function
#
# A *Padé activation* is a ratio of two polynomials (the paper's Definition 3.1). The coefficients $c$ of the numerator are
# learned. The denominator is fixed and has no real root, so the function has no pole:
#
# $$ PT(x) = \frac{c_0 + c_1 x + c_2 x^2 + c_3 x^3}{2 + 2x + x^2}. $$


# %% tags=["psnn"]
def pade(x: Tensor, c: Tensor) -> Tensor:
    return (c[0] + c[1] * x + c[2] * x**2 + c[3] * x**3) / (2 + 2 * x + x**2)


# %% [markdown]
# ## The network
#
# The network represents the gradient of the energy $H$ at a state $y = (p, q)$, where $p$ is the momentum and $q$ the
# position. It is a sum of $S$ blocks, called *summands*. Each has its own numerator and two matrices with $l$ rows
# (the paper's section 3.2):
#
# $$ \nabla H(y) = \sum_{i=1}^{S} \Big( A_i^\top\, PT_i(A_i y) - B_i^\top\, PT_i(B_i y) \Big) + b. $$
#
# Each matrix is applied before the activation and again, transposed, after it. This guarantees that the output is
# [the gradient of some function](network.ipynb). Hamilton's equations then give the *vector field*, which is the rate of
# change of the state: $\dot y = (-\partial H / \partial q,\ \partial H / \partial p)$. In the code, the list `theta` holds
# the weights $A$, $B$ and $c$ of all the summands, followed by the bias $b$, with which the sum starts.


# %% tags=["psnn"]
def field(y: Tensor, theta: list[Tensor]) -> Tensor:
    *summands, gradient = theta
    for A, B, c in zip(*summands):
        gradient = gradient + pade(y @ A.T, c) @ A - pade(y @ B.T, c) @ B
    by_p, by_q = gradient.chunk(2, dim=-1)
    return torch.cat([-by_q, by_p], dim=-1)


# %% [markdown]
# ## The initial weights
#
# The paper uses $S = 4$ summands, and its parameter count implies $l = 16$. The entries of the matrices are drawn from a
# normal distribution whose variance is $1 / l$ for a system with one position. The bias $b$ is standard normal, and the
# numerators start at zero.


# %% tags=["psnn"]
def initial_weights(rng: np.random.Generator) -> list[Tensor]:
    A, B = np.split(rng.standard_normal((4, 2 * 16, 2)) / np.sqrt(16), 2, axis=1)
    c, b = np.zeros((4, 4)), rng.standard_normal(2)
    return [torch.tensor(x, requires_grad=True) for x in (A, B, c, b)]


# %% [markdown]
# ## The integrator
#
# An explicit Runge-Kutta method advances a state by a time $h$. The paper's method evaluates the field at seven points,
# called *stages*, and computes each point from the slopes $F_j$ that precede it (the paper's section 2.1 and Table 1):
#
# $$ F_i = \text{field}\Big(y + h \sum_{j<i} a_{ij} F_j\Big), \qquad
#    \Phi(y) = y + h \sum_{j=1}^{7} b_j F_j. $$
#
# Here $a_{ij}$ and $b_j$ are fixed coefficients, and $b_j$ has nothing to do with the network's bias. The values below make
# the method *pseudo-symplectic*. Like the true motion, a step preserves area in the $(p, q)$
# plane, up to [a very small defect](symplecticity.ipynb).

# %% tags=["psnn"]
g = 1 / (4 * (2 - 2 ** (1 / 3)))
ROWS = [
    [2 * g],
    [0, 4 * g],
    [2 * g, 0, 1 / 2 - 2 * g],
    [0, 4 * g, 0, 1 - 8 * g],
    [2 * g, 0, 1 / 2 - 2 * g, 0, 1 / 2 - 2 * g],
    [0, 4 * g, 0, 1 - 8 * g, 0, 4 * g],
    [g, 2 * g, 1 / 4 - g, 1 / 2 - 4 * g, 1 / 4 - g, 2 * g, g],  # the b_j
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
# Each of the $N$ pairs has a first state $y_0$ and a second state $y_1$, observed a time $h$ later. The loss is the mean
# squared distance between the predicted second state and the observed one (the paper's section 3.1):
#
# $$ \text{Loss} = \frac{1}{N} \sum_{n=1}^{N} \big\| \Phi(y_0^n) - y_1^n \big\|^2. $$


# %% tags=["psnn"]
def loss(pairs: psnn.Pairs, theta: list[Tensor]) -> Tensor:
    y0, y1 = torch.tensor(pairs.y0), torch.tensor(pairs.y1)
    return ((step(y0, pairs.dt[0], theta) - y1) ** 2).sum(dim=-1).mean()


# %% [markdown]
# ## Training
#
# The paper's Algorithm 1 minimises this loss with the optimiser Adam
# ([Kingma and Ba, 2014](https://arxiv.org/abs/1412.6980)). Every update uses all the pairs, so one update is one *epoch*.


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
# We now draw the weights and train them. We seed the random generator as the library does, so that the library's own
# training starts from the same weights and can be compared with ours.

# %%
theta = initial_weights(np.random.default_rng([seed, 1]))
losses = train(pairs, theta)

settings = {
    "seed": seed,
    "epochs": epochs,
    "learning_rate": learning_rate,
    "progress": False,
}
model = psnn.fit(pairs, recipe="paper", **settings)

# %% tags=["remove-input"]
from psnn.paper.pages import drawing, page
from psnn.paper.pages.checks import above, below, equal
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
page.caption("The training loss of this chapter's code and of the library.")
y = torch.tensor(np.random.default_rng(seed).uniform(-2, 2, (100, 2)))
gap = abs(np.array(losses) / model.history["train"] - 1).max()
apart = (step(y, 0.01, theta) - model.step(y, 0.01)).abs().max().item()
size = sum(part.numel() for part in theta)
page.say(
    """In every epoch the two losses agree to one part in a million, and after training a step from each of 100 random
    states agrees to nine decimal places. The loss has fallen by a factor of {fall}. The network has {size} parameters, as
    the paper's Table 2 says.""",
    {
        "agree to one part in a million": below(gap, 1e-6, "the relative difference"),
        "agrees to nine decimal places": below(apart, 1e-9, "the difference"),
        "The loss has fallen": above(losses[0] / losses[-1], 10, "the factor"),
        "as the paper's Table 2 says": equal(size, 274, "the count"),
    },
    fall=losses[0] / losses[-1],
    size=size,
)

# %% [markdown]
# The library runs the same mathematics in [compiled code](../book/speed.md). Over thousands of epochs, Adam amplifies
# differences in rounding, so the two implementations would eventually diverge.
#
# ## A forecast
#
# To forecast, we apply the step repeatedly. The network represents a vector field, so the step size need not be the one
# used in training. We take a longer step here to save time.


# %% tags=["psnn"]
def forecast(y: Tensor, h: float, steps: int, theta: list[Tensor]) -> np.ndarray:
    states = [y]
    for _ in range(steps):
        states.append(step(states[-1], h, theta).detach())
    return torch.stack(states).numpy()


# %%
start, t = np.array([0.0, 1.0]), 0.2 * np.arange(301)
predicted = forecast(torch.tensor(start), 0.2, 300, theta)
truth = system.simulate(start, t)

# %% tags=["remove-input"]
figure, (left, right) = plots.panels(1, 2, height=2.2, width_ratios=(1, 2.6))
for label, name, states in (
    ("Truth", "true motion", truth),
    ("Padé", "forecast", predicted),
):
    drawing.line(left, label, *states.T[::-1], label=name)
    drawing.line(right, label, t, states[:, 1], label=name)
left.set(xlabel="position $q$", ylabel="momentum $p$")
right.set(xlabel="time $t$", ylabel="position $q$")
page.show(
    "The forecast",
    plots.legend(figure),
    "On the left, the forecast orbit is a closed curve near the true one. On the right, the forecast position oscillates like the true one and gradually drifts out of phase.",
)
page.caption(
    "The forecast from $(p, q) = (0, 1)$, as an orbit and as a function of time."
)
errors, energy = np.linalg.norm(predicted - truth, axis=1), system.energy(predicted)
page.say(
    """After this short training, the learned orbit has only roughly the right shape, and the true energy varies along it by
    {drift}. That variation does not grow, because the orbit is closed. The distance from the true state does grow with
    time, and reaches {error}, because the forecast travels around its orbit at a slightly wrong speed.
    [Why forecasts fail](phase.ipynb) explains this behaviour.""",
    {
        "does not grow": below(
            np.ptp(energy), 1.05 * np.ptp(energy[:100]), "the variation"
        ),
        "does grow with time": above(
            errors[-50:].mean(), 2 * errors[:50].mean(), "the late error"
        ),
    },
    drift=np.ptp(energy),
    error=errors.max(),
)

# %% [markdown]
# To experiment, set `epochs = 1500`, or replace `ROWS` by those of the classical Runge-Kutta method,
# `[[1/2], [0, 1/2], [0, 0, 1], [1/6, 1/3, 1/3, 1/6]]`, and see how little the forecast changes.

# %% [markdown]
# # Hamiltonian flows and the 7-stage method
#
# A PSNN is a learned vector field inside a fixed integrator. The paper says that this integrator has
# *order* 4: halve its step, and its error falls by $2^4$. Does it?

# %% tags=["parameters", "hide-input"]
system_name = "modified_pendulum"  # or "bead", "pendulum"
start = [0.0, 1.0]  # (p, q)

# %% tags=["hide-input"]
import numpy as np
import sympy

import psnn
from psnn.maths import integrators, order
from psnn.paper import theorems, theory
from psnn.paper.pages import drawing, page, tables
from psnn.present import plots

system, claim = psnn.systems.get(system_name), theorems.on_order(system_name, start)
sizes = 0.5 ** np.arange(1, 8)
errors = {name: theory.end_errors(system, name, start, sizes, 2) for name in theory.METHODS}
ratio = errors["7-stage"][-2] / errors["RK4"][-2]
page.say(
    """**Yes, both by its coefficients and by experiment.** But it is no more accurate than RK4, the
    classical Runge-Kutta method of four stages: at an equal step its error is {ratio} times RK4's.
    Its three extra stages buy something else, which [the next chapter](symplecticity.ipynb) measures.""",
    claim.written.verdict == "holds",
    ratio > 1,
    ratio=ratio,
    tolerance=1e-3,
)

# %% [markdown]
# ## The flow
#
# A state $y = (p, q)$ holds $d$ momenta and $d$ positions. A function $H(y)$, the energy,
# moves it by
#
# $$ \dot p = -H_q, \quad \dot q = H_p, \qquad\text{or}\qquad \dot y = J^{-1} \nabla H(y),
#    \quad J = \begin{pmatrix} 0 & I \\ -I & 0 \end{pmatrix}. $$
#
# Such a flow keeps $H$. It is also *symplectic*: its Jacobian $A$, the derivative of a later state by
# the first, satisfies $A^\top J A = J$. For $d = 1$ that says that it keeps areas.

# %% tags=["hide-input"]
angle = np.linspace(0, 2 * np.pi, 200)
disc = start + 0.3 * np.column_stack([np.cos(angle), np.sin(angle)])
times = [0, 5, 10, 15]
outlines = system.simulate(disc, times)
areas = [abs(np.trapezoid(*outline.T)) for outline in outlines]
lengths = np.linalg.norm(np.diff(outlines, axis=1), axis=2).sum(1)

figure, (axes,) = plots.panels(height=3.4)
for t, outline, colour in zip(times, outlines, [plots.GREY, plots.BLUE, plots.ORANGE, plots.GREEN]):
    axes.fill(*outline.T[::-1], color=colour, alpha=0.6, label=f"t = {t}")
axes.set(xlabel="$q$", ylabel="$p$", aspect="equal")
page.show(
    "A disc in the flow",
    plots.legend(figure),
    "A disc in the plane of position and momentum, and the longer, thinner shapes that it becomes at three later times.",
)
page.say(
    """The flow of the {system} stretches a disc of starts, and yet its area stays {area}. The paper
    has no such figure.""",
    lengths[-1] > 1.1 * lengths[0],
    np.ptp(areas) < 1e-3 * areas[0],
    system=system_name.replace("_", " "),
    area=areas[0],
)

# %% [markdown]
# ## Table 1: the method
#
# A Runge-Kutta method can be exactly symplectic for every $H$ only if it is *implicit*, which means
# that each step must solve an equation; the midpoint rule is one. The paper settles for an explicit
# method that is nearly symplectic, an idea of [Aubry and Chartier (1998)](../book/references.md).
# This one is due to [Stepanov (2023)](https://arxiv.org/abs/2301.09335). One step of size $h$ is
#
# $$ F_i = J^{-1}\nabla H\Big(y_n + h \sum_{j<i} a_{ij} F_j\Big), \qquad
#    y_{n+1} = y_n + h \sum_{j=1}^{7} b_j F_j, $$
#
# with the coefficients below, where $\gamma = 1 / (4 (2 - \sqrt[3]{2}))$. The table is printed
# from the exact coefficients that the library steps with.

# %% tags=["hide-input"]
method = integrators.PSEUDO_SYMPLECTIC
gamma = sympy.Symbol("gamma")


def tex(value: sympy.Expr) -> str:
    in_gamma = value.subs(sympy.cbrt(2), 2 - 1 / (4 * gamma))
    return f"${sympy.latex(sympy.expand(sympy.simplify(in_gamma)))}$"


names = [f"$a_{{{i}j}}$" for i in range(2, 8)] + ["$b_j$"]
rows = [
    {"j": name} | {str(j + 1): tex(row[j]) if j < len(row) else "" for j in range(7)}
    for name, row in zip(names, method.rows)
]
page.table("Table 1", rows)

# %% [markdown]
# ## Its order, from the coefficients
#
# A method has order $r$ when it meets one algebraic condition for each rooted tree of at most
# $r$ nodes ([Hairer, Lubich and Wanner, 2006](../book/references.md)). We evaluate them at 60 digits,
# and show the largest residual of each size.

# %% tags=["hide-input"]
tableaux = {"7-stage": method, "RK4": integrators.RK4, "Euler": integrators.EULER}
rows = [
    {"Nodes": nodes, "Conditions": len(order.trees(nodes))}
    | {name: round(max(map(abs, order.residuals(t, nodes))), 50) for name, t in tableaux.items()}
    for nodes in range(1, 6)
]
page.table("Order conditions", rows)
page.say(
    """The 7-stage method meets every condition up to four nodes. At five, which set its leading
    error, it misses by more than RK4 does.""",
    order.order(method) == 4,
    rows[4]["7-stage"] > rows[4]["RK4"],
)

# %% [markdown]
# ## Its order, observed
#
# We integrate to $t = 2$ with ever shorter steps, and compare with SciPy's eighth-order method
# DOP853.

# %% tags=["hide-input"]
figure, (axes,) = plots.panels()
for name, error in errors.items():
    drawing.line(axes, name, sizes, error, marker="o", markersize=3)
axes.set(xscale="log", yscale="log", xlabel="step $h$", ylabel="error at $t = 2$")
page.show(
    "Convergence",
    plots.legend(figure),
    "Error against step on logarithmic axes. The 7-stage method and RK4 are parallel and steepest; the midpoint rule and Euler's method are shallower.",
    floor=1e-12,
)
slopes = {name: theory.slope(sizes[:-1], error[:-1]) for name, error in errors.items()}
page.say(
    """Each slope is an order: 1 for Euler's method, 2 for the midpoint rule, and 4 for RK4 and for
    the 7-stage method, as the paper states.""",
    np.allclose(
        [slopes[k] for k in ("Euler", "Midpoint", "RK4", "7-stage")], [1, 2, 4, 4], atol=0.2
    ),
)

# %% [markdown]
# ## Verdict

# %% tags=["hide-input"]
page.table("Verdict", tables.verdicts([claim]), tolerance=1e-3)

# %% [markdown]
# **Try:** start near the pendulum's upright position, `start = [0.0, 3.0]`, and watch the disc
# stretch. Or pass a `psnn.Tableau` of your own to `order.order`.

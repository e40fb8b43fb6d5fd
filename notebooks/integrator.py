# %% [markdown]
# # Hamiltonian flows and the 7-stage method
#
# A PSNN is a learned vector field inside a fixed integrator. This chapter meets the
# integrator, and asks whether it has the order that the paper states.
#
# ## The flow
#
# A state $y = (p, q)$ holds $d$ momenta and $d$ positions. A function $H(y)$, the energy,
# moves it by
#
# $$ \dot p = -H_q, \quad \dot q = H_p, \qquad\text{or}\qquad \dot y = J^{-1} \nabla H(y),
#    \quad J = \begin{pmatrix} 0 & I \\ -I & 0 \end{pmatrix}. $$
#
# Such a flow keeps $H$. It is also *symplectic*: its Jacobian $A$ satisfies
# $A^\top J A = J$, which for $d = 1$ says that it keeps areas.

# %% tags=["parameters"]
system_name = "modified_pendulum"  # or "bead", "pendulum"
start = [0.0, 1.0]  # (p, q)

# %% tags=["hide-input"]
import numpy as np
import sympy

import psnn
from psnn.maths import integrators, order
from psnn.paper import theory
from psnn.paper.pages import page
from psnn.present import plots

system = psnn.systems.get(system_name)
angle = np.linspace(0, 2 * np.pi, 200)
disc = start + 0.3 * np.column_stack([np.cos(angle), np.sin(angle)])
times = [0, 5, 10, 15]
outlines = system.simulate(disc, times)
areas = [abs(np.trapezoid(*outline.T)) for outline in outlines]

figure, (axes,) = plots.panels(height=3.4)
for t, outline, colour in zip(times, outlines, [plots.GREY, plots.BLUE, plots.ORANGE, plots.GREEN]):
    axes.fill(*outline.T[::-1], color=colour, alpha=0.6, label=f"t = {t}")
axes.set(xlabel="$q$", ylabel="$p$", aspect="equal")
page.show("A disc in the flow", plots.legend(figure))
page.quote(system=system_name.replace("_", " "), areas=areas)

# %% [markdown]
# *A disc of starts, carried by the flow of the {glue:text}`system`. Its shape changes, and its
# areas are {glue:text}`areas`.*
#
# ## Table 1: the method
#
# A Runge-Kutta method can be exactly symplectic for every $H$ only if it is implicit. The
# paper settles for an explicit method that is nearly so, due to Stepanov
# {cite}`stepanov`. One step of size $h$ is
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
# $r$ nodes. We evaluate them at 60 digits, and show the largest residual of each size.

# %%
tableaux = {"7-stage": method, "RK4": integrators.RK4, "Euler": integrators.EULER}
rows = [
    {"Nodes": nodes, "Conditions": len(order.trees(nodes))}
    | {name: round(max(map(abs, order.residuals(t, nodes))), 50) for name, t in tableaux.items()}
    for nodes in range(1, 6)
]
page.table("Order conditions", rows)
page.quote(order=order.order(method))

# %% [markdown]
# ## Its order, observed
#
# We integrate to $t = 2$ with ever shorter steps, and compare with SciPy's DOP853.

# %% tags=["hide-input"]
sizes = 0.5 ** np.arange(1, 8)
errors = {name: theory.end_errors(system, name, start, sizes, 2) for name in theory.METHODS}

figure, (axes,) = plots.panels()
for name, error in errors.items():
    plots.line(axes, name, sizes, error, marker="o", markersize=3)
axes.set(xscale="log", yscale="log", xlabel="step $h$", ylabel="error at $t = 2$")
page.show("Convergence", plots.legend(figure), floor=1e-12)
page.quote(
    slope=theory.slope(sizes[:-1], errors["7-stage"][:-1]),
    ratio=errors["7-stage"][-2] / errors["RK4"][-2],
    tolerance=1e-3,
)

# %% [markdown]
# *The error against the step, on logarithmic axes, so that each method's order is its slope.*
#
# ## Verdict
#
# The conditions give order {glue:text}`order`, and the observed slope is {glue:text}`slope`;
# the paper states 4. At equal step, the 7-stage method's error is {glue:text}`ratio` times
# that of classical RK4, which needs four stages. The three extra stages are spent on
# symplecticity, which [the next chapter](symplecticity.ipynb) measures.
#
# **Try:** start near the pendulum's upright position, `start = [0.0, 3.0]`, and watch the disc
# stretch. Or pass a `psnn.Tableau` of your own to `order.order`.

# %% [markdown]
# # The masses of a double pendulum, from its angles
#
# So far, every fit has been given both positions and momenta. A camera, however, records only positions. The momenta are
# $p = M(q)\,\dot q$, and the *mass matrix* $M$ is seldom known. For a double pendulum with two unit point masses, on links
# of unit length at the angles $q_1$
# and $q_2$, it is
#
# $$ M(q) = \begin{pmatrix} 2 & \cos(q_1 - q_2) \\ \cos(q_1 - q_2) & 1 \end{pmatrix}. $$
#
# This chapter asks whether [the default fit](auto.ipynb) can recover this matrix from the two angles alone.

# %% tags=["parameters"]
noise = 0.002  # the standard deviation of the measurement noise, in radians
seed = 0

# %% [markdown]
# ## The fit
#
# We simulate three releases from rest, keep only the angles, and add noise. The fit sees the first two releases, and we save
# the third for a test.

# %%
import numpy as np

import psnn
from psnn.paper import others

system = others.named("double pendulum")
rng, t = np.random.default_rng(seed), np.arange(160) / 8
releases = [[0, 0, 0.9, -0.3], [0, 0, 0.2, 1.2], [0, 0, 0.7, 0.1]]  # (p1, p2, q1, q2)
*angles, unseen = (
    system.simulate(y0, t)[:, 2:] + noise * rng.standard_normal((len(t), 2))
    for y0 in releases
)
model = psnn.fit(psnn.Recording.of([t, t], angles), seed=seed)
print(*model.notes)

# %% [markdown]
# Without momenta, the fit learns a *Lagrangian*, $L = \frac12 \dot q^\top M(q)\, \dot q - V(q)$, which describes the same
# mechanics in terms of velocities. It tries equal masses, unequal masses, a constant matrix and a matrix that depends on $q$,
# and lets [the Bayesian evidence](thirty_lines.ipynb#the-posterior-and-the-evidence) choose among them. It then looks for
# [a short formula](../book/formulas.md), and uses that if it is [the better model](../book/recordings.md#how-the-model-is-chosen). The notes printed above report these choices.
#
# The true terms of a double pendulum are among the formula's candidates, which makes this an easy case.
#
# Multiplying $L$ by a constant does not change the motion, so no recording of free motion can reveal the overall scale of the
# masses. The model sets $M_{11} = 1$ at the centre of the data, and we multiply its matrix by 2 for the comparison.

# %% tags=["remove-input"]
from psnn.diagnostics import normalised_error
from psnn.paper.pages import drawing, page
from psnn.paper.pages.checks import below
from psnn.present import plots

q = np.vstack(angles)
bend, learned = q[:, 0] - q[:, 1], 2 * model.mass(q)
entries = {
    "$M_{11}$": (0, 0, 2 + 0 * bend),
    "$M_{12}$": (0, 1, np.cos(bend)),
    "$M_{22}$": (1, 1, 1 + 0 * bend),
}
figure, axes = plots.panels(1, 3, height=2.3, sharey=True)
order = np.argsort(bend)
for panel, (name, (i, j, true)) in zip(axes, entries.items()):
    drawing.line(panel, "Truth", bend[order], true[order], alpha=0.6, linewidth=5)
    panel.plot(
        bend,
        learned[:, i, j],
        ".",
        color=plots.GREEN,
        markersize=2,
        label="learned, times 2",
    )
    panel.set(title=name, xlabel="$q_1 - q_2$")
page.show(
    "The masses",
    plots.legend(figure),
    "The three entries of the learned mass matrix against the angle between the links. Two are level at 2 and 1, and the third follows a cosine. All lie on the truth.",
    tolerance=0.03,
)
page.caption(
    "The entries of the mass matrix. Each dot is the learned value at one sample."
)
worst = max(abs(learned[:, i, j] - true).max() for i, j, true in entries.values())
page.say(
    """**The fit recovers the mass matrix, up to that one factor.** From two releases of {rows} noisy samples each, the largest
    error of any entry along the data is {worst:.1g}. The fitted diagonal entries are nearly constant, although the model
    allows them to vary.""",
    {
        "The fit recovers the mass matrix": below(worst, 0.1, "the largest error"),
        "diagonal entries are nearly constant": below(
            max(np.ptp(learned[:, i, i]) for i in (0, 1)),
            0.2 * np.ptp(learned[:, 0, 1]),
        ),
    },
    rows=len(t),
    worst=worst,
    tolerance=1.0,
)

# %% [markdown]
# ## A forecast
#
# We give the model the first 16 samples of the third release, from which it estimates the current state, and ask it to forecast
# the rest.

# %%
forecast = model.forecast(psnn.Recording.of(t[:16], unseen[:16]), t[16:])

# %% tags=["remove-input"]
band = (forecast.q, forecast.low, forecast.high)
page.show(
    "The forecast",
    plots.forecast(["time", "q1", "q2"], (t, unseen), forecast.t, band),
    "Both measured angles of the third release, with the forecast running through them. Its band is too narrow to see.",
    tolerance=0.02,
)
page.caption(
    "The measured angles of the third release, and the forecast with its 90% band."
)
score = normalised_error(forecast.q, unseen[16:])
page.say(
    """The forecast follows the measurements to the end, with a root-mean-square error of {score:.1%} of their standard
    deviation. This test is optimistic, because the noise is independent from sample to sample and the third release lies
    between the other two. [Your own data](../book/recordings.md#how-well-it-works) gives the result for a real double
    pendulum.""",
    {"follows the measurements to the end": below(score, 0.05, "the error")},
    score=score,
    tolerance=1.0,
)

# %% [markdown]
# To experiment, set `noise = 0.02`. When the oscillations are small or noisy, many different mass matrices produce almost the
# same motion.

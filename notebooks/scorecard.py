# %% [markdown]
# # The scorecard
#
# A *Hamiltonian system* moves by one function, its energy $H$. The paper proposes a *pseudo-symplectic neural network*
# (PSNN) that learns such a motion from a few *pairs*: observed states, each with the state a moment later. Does the paper
# hold? Here is each of its claims, with what we measured.

# %% tags=["parameters", "hide-input"]
seed = 0  # the first seed
seeds = None  # how many; None keeps each chapter's counts

# %% tags=["hide-input"]
from psnn.paper import claims, findings, theorems
from psnn.paper.pages import page, tables
from psnn.paper.verdicts import HOLDS

theory, trials = theorems.scorecard(seed), claims.scorecard(seed, seeds)
written, released = [c.written for c in trials], [c.released or c.written for c in trials]
page.say(
    """**Its theory holds, and its experiments hold only in part.** All {theorems} claims of the theory pass our checks. Of
    its {count} experimental claims, with the method as the paper describes it: {written}. With the settings of its authors'
    code: {released}.""",
    all(claim.written.verdict == HOLDS for claim in theory),
    0 < sum(finding.verdict == HOLDS for finding in written) < len(written) / 2,
    theorems=len(theory),
    count=len(trials),
    written=tables.tally(written),
    released=tables.tally(released),
)

# %% [markdown]
# ## The theory
#
# A PSNN has two parts. Its *network* gives the slope of $H$ at a state, through curves called *activations*; the paper's are
# ratios of polynomials, named after Padé. Its *integrator* turns that slope into short steps in time. The true motion is
# *symplectic*, which for one moving part means that it keeps areas in the plane of position and momentum. The *defect* says
# how far a step is from that.

# %% tags=["hide-input"]
page.table(
    "The theory",
    tables.verdicts(theory, linked=True),
    tolerance={"seen": 1e-3, "shallow": 1e-2, "deep": 1e-2},
)

# %% [markdown]
# ## The experiments
#
# We ran the method in two ways: *as written* in the paper, and with the settings of the authors' *released* code, which
# [differ](../book/readings.md#the-released-recipe). The paper reports one run of each model. We repeat each with up to 20
# *seeds*, which draw the data and the first weights. Brackets hold an interval of about 95%.
#
# - The *error* is the paper's score: the mean squared miss of a forecast of 60,000 steps. Once a forecast is out of step
#   with the truth, this stops telling good from bad. So rankings use the *early error*, of the first 1000 steps.
# - *Taylor* (powers), *PAU* (another ratio of polynomials) and *ReLU* ($\max(x, 0)$) are rival activations in the same
#   network. A *summand* is one of the like blocks that the network adds up.
# - *HNN*, the Hamiltonian neural network, and *ODE-net* are ordinary networks for the energy and for the motion.
#   *Taylor-net* is an exactly symplectic forerunner of PSNN. [The references](../book/references.md) have them all.
# - A *comparison* is one rival on one system, on the same seeds.

# %% tags=["hide-input"]
page.table("The experiments", tables.verdicts(trials, linked=True))

# %% [markdown]
# ## The rule
#
# A claim is a list of checks. Each passes, fails, or is undecided because its interval allows both.
#
# | Verdict | When |
# | --- | --- |
# | Holds | Every check passes. |
# | Not reproduced | More checks fail than pass. |
# | Inconclusive | Otherwise, if at least half are undecided. |
# | Holds in part | In every other case. |
#
# | Kind of claim | Its checks |
# | --- | --- |
# | A reported error | Two: the median is at most 1.5 times it, and some seed reaches it. A figure that is worse than predicting zero is undecided. |
# | A ranking or a cost | One for each comparison. |
# | A count of parameters | One for each example: it is equal. |
# | A statement of the theory | The measurements in its row, on true and on learned systems. They test it, and do not prove it. |
#
# "Not reproduced" means that we did not get the result from the paper's description, under
# [our readings of its gaps](../book/readings.md). It does not mean that the authors did not.
# [The protocol](../book/protocol.md) has the tuning and the intervals.
#
# ## Our own findings
#
# The paper claims none of these, so they are not counted above.

# %% tags=["hide-input"]
own = findings.measured(seed, seeds)
page.say(
    """- **The special integrator does not pay at the paper's step.** At equal cost, the classical Runge-Kutta method RK4 is
      {rk4:.0f} times as accurate. [Evidence](ablations.ipynb#does-the-integrator-matter)
    - **Learning the activation's denominator**, as the released code does, divides the error of the learned equations by
      {denominator}. [Evidence](ablations.ipynb#which-of-the-released-settings-matter)
    - **A smoothness assumption helps far more than any activation.** On Example 2, against the exact motion, a textbook
      Gaussian process has a median error of {process}. This package's default fit, which also tries the usual forms of an
      energy, has {default}. [Evidence](auto.ipynb)""",
    own.rk4 > 10,
    own.denominator.low > 2,
    own.default < own.process < 1e-3,
    **own._asdict(),
    tolerance=findings.TOLERANCE,
)

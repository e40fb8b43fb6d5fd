# %% [markdown]
# # The scorecard
#
# Does the paper hold? Here is each of its claims, with what we measured. A claim links to the
# chapter that has the evidence, and this page is computed from the same runs.

# %% tags=["parameters", "hide-input"]
seed = 0  # the first seed
seeds = None  # how many; None keeps each chapter's counts

# %% tags=["hide-input"]
from collections import Counter

from psnn.paper import claims, experiments, runner
from psnn.paper.pages import page, tables

examples = {
    name: runner.run(experiments.example(name, seeds=seeds), seed=seed)
    for name in experiments.EXAMPLES
}
contests = [
    runner.run(experiments.contest(name, 15, seeds or 3), seed=seed)
    for name in ("modified_pendulum", "pendulum")
]
found = [
    *claims.on_theory("modified_pendulum", [0.0, 1.0], seed),
    *map(claims.on_error, examples.values()),
    *claims.on_rivals([examples[name] for name in ("bead", "modified_pendulum", "galactic")]),
    claims.on_taylor_net(examples["pendulum"]),
    claims.on_summands(examples["modified_pendulum"]),
    claims.on_sizes(examples),
    claims.on_cost(contests),
    claims.on_accuracy(contests),
]
page.table(
    "Scorecard", tables.verdicts(found, linked=True), tolerance={"order 4": 1e-3, "universal": 1e-2}
)
tally = Counter(claim.verdict for claim in found)
page.quote(total=len(found), hold=tally["holds"], partly=tally["holds in part"])
page.quote(missed=tally["not reproduced"], slack=claims.SLACK)

# %% [markdown]
# Of {glue:text}`total` claims, {glue:text}`hold` hold, {glue:text}`partly` hold in part, and
# {glue:text}`missed` are not reproduced.
#
# ## The rule
#
# Each claim is a list of checks, made on the method *as the paper describes it*.
#
# - It **holds** if every check passes.
# - It **holds in part** if at least half pass, or if all pass with the settings of the authors'
#   *released* code.
# - Otherwise it is **not reproduced**.
#
# | Kind of claim | Its checks |
# | --- | --- |
# | A reported error | The median over seeds is at most {glue:text}`slack` times it; the best seed reaches it. |
# | A ranking | For each rival and example, the Padé network's median is the lower. |
# | An order or a slope | Each measurement reaches the stated value to within 0.2. |
# | A negligible defect | It is below $10^{-15}$, on a true and on a learned field. |
# | A bounded Jacobian | Its norm grows less than twofold, on each of two systems. |
# | A symmetric Jacobian | The asymmetry is below $10^{-12}$, for each activation. |
# | Universality | From 4 to 32 layers the error falls a hundredfold, for each of two numerators. |
# | A parameter count | It is equal. |
# | A cost | For each rival, one step takes more multiplications than one of the Padé network. |
#
# The released recipe draws its pairs from a Sobol sequence and its rivals do not, so its wins flatter
# it somewhat; [the ablations](ablations.ipynb) measure by how much.
#
# "Not reproduced" means that we did not get the result from the paper's description, under
# [our readings of its gaps](../book/readings.md). It does not mean that the authors did not.

# %% [markdown]
# # A report on your recording
#
# This notebook reads a file, fits it, and shows how well the model forecasts a part that it has not
# seen. Run it on your own data from the root of the checkout, and open `report.ipynb`:
#
# ```sh
# papermill notebooks/recording.ipynb report.ipynb -k python3 -p file swing.csv \
#     -p time t -p q theta -p p omega -p trajectory segment -p damping True
# ```
#
# Without a file, it makes up a noisy recording of a damped pendulum, as it has in the book.
# [Your own data](../book/recordings.md) describes the files that it reads.

# %% tags=["parameters"]
file = ""  # CSV, TSV, text or xlsx
time = "t"
q = "theta"  # the positions, separated by commas
p = ""  # their momenta; empty to estimate velocities
trajectory = ""  # a column that tells trajectories apart
damping = False
seed = 0
output = ""  # where to save the model, fitted to all the data

# %% tags=["hide-input"]
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import psnn
from psnn.paper.pages import page
from psnn.present import report
from psnn.present.text import literal

with tempfile.TemporaryDirectory() as folder:
    if not file:
        file = psnn.write_example(Path(folder) / "swing.csv")
        time, q, p, trajectory, damping = "t", "theta", "omega", "segment", True
    recording = psnn.read(file, time=str(time), q=str(q), p=str(p), trajectory=str(trajectory))

facts = {
    "File": literal(Path(file).name),
    "Momenta, then positions": literal(", ".join(recording.names)),
    "Trajectories": len(recording.times),
    "Samples": sum(map(len, recording.times)),
    "Friction is learned": "yes" if damping else "no",
}
page.table("The data", [{"The data": name, "Value": value} for name, value in facts.items()])
page.table("Notes", [{"Assumed or skipped": literal(note)} for note in recording.notes])
page.show(
    "Phase planes",
    report.phase_planes(recording),
    "The recorded trajectories, each position against its momentum.",
)

# %% [markdown]
# *The recording, with a colour for each trajectory (the first 30, if there are more).*
#
# ## A test forecast
#
# We hide the last third of the longest trajectory, fit the rest, and forecast what was hidden from
# its first sample. The score is the root-mean-square error, with each coordinate in units of its
# spread: 0 is perfect, and 1 is no better than the mean.

# %% tags=["hide-input"]
k = max(range(len(recording.times)), key=lambda i: len(recording.times[i]))
cut = 2 * len(recording.times[k]) // 3
t, hidden = recording.times[k][cut:], recording.states[k][cut:]
times, states = (
    [*x[:k], x[k][: cut + 1], *x[k + 1 :]] for x in (recording.times, recording.states)
)

with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
    pairs = replace(recording, times=times, states=states).pairs()
    model = psnn.fit(pairs, seed=seed, damping=damping, progress=False)
    score = psnn.diagnostics.normalised_error(model.simulate(hidden[0], t), hidden)
    figure = report.forecast(model, t, hidden)

# The search for the prior amplifies rounding. See "What validation compares" in the manual.
page.show(
    "Test forecast",
    figure,
    "Each coordinate against time: the hidden samples as dots, and the forecast as a line in its band.",
    tolerance={"forecast": 0.02, "band": 0.02},
)
results = {"Score of the forecast": score, "Held-out error of single pairs": model.held_out_error}
page.table("Scores", [results], tolerance=0.2)
page.say(
    "The forecast follows the samples that it has not seen: its score is below 0.3.",
    score < 0.3,
)
messages = dict.fromkeys(str(warning.message) for warning in caught) or ["None."]
page.table("Warnings", [{"Warnings": literal(message)} for message in messages])

# %% [markdown]
# *The band covers the uncertainty of the field. Noise in the starting sample adds to it.*
#
# ## The learned energy

# %% tags=["hide-input"]
page.show(
    "Energy",
    report.energy(model, recording),
    "The learned energy against time, with a curve for each trajectory.",
    tolerance=0.02,
)

if output:
    psnn.fit(recording.pairs(), seed=seed, damping=damping, progress=False).save(output)

# %% [markdown]
# *The learned $H$ along each trajectory, up to a constant. It should be level without friction, and
# fall with it.*

"""Fit and score the Silverbox benchmark by its official protocol, with no settings.

    silverbox.py FILE

FILE is not part of this project. book/drive.md names its source.
"""

import sys
import time

import numpy as np
from record import record

import psnn
from psnn.data.recording import samples_of

RATE, TRAINING, HISTORY = 610.35, slice(40650, 105712), 50
#: The rows of each test, and its target in mV.
TESTS = {
    "Multisine": (slice(105712, 127400), 0.26),
    "Arrow": (slice(100, 40575), 0.33),
    "Inner arrow": (slice(100, 32100), 0.25),
}
MOST_SECONDS = 300

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    whole = samples_of(psnn.read(sys.argv[1], rate=RATE, q="V2", drive="V1"))
    t, q, u = whole.t, whole.values[:, 1], whole.drive.values[:, 0]
    began = time.perf_counter()
    model = psnn.fit(psnn.Recording.of(t[TRAINING], q[TRAINING], drive=u[TRAINING]), progress=False)
    seconds, rows = time.perf_counter() - began, []
    for name, (test, _) in TESTS.items():
        past, later = (
            slice(test.start, test.start + HISTORY),
            slice(test.start + HISTORY, test.stop),
        )
        found = model.forecast(
            psnn.Recording.of(t[past], q[past], drive=u[past]), t[later], u[later]
        )
        inside = (found.low[:, 0] <= q[later]) & (q[later] <= found.high[:, 0])
        error = 1e3 * np.sqrt(np.mean((found.q[:, 0] - q[later]) ** 2))
        rows.append(
            {
                "Test": name,
                "Error, mV": error,
                "In the 90% band": f"{inside.mean():.0%}",
                "Fit, s": seconds,
            }
        )
    print(psnn.formula(model), end="\n\n")
    record("silverbox", rows)
    met = seconds <= MOST_SECONDS and all(row["Error, mV"] <= TESTS[row["Test"]][1] for row in rows)
    sys.exit(None if met else "A target was missed.")

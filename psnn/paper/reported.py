"""The values that the paper reports (Cheng, Wang, Cao and Chen, arXiv:2502.20212)."""

#: The cells of a row of its Table 3.
CELLS = (
    "Padé",
    "PAU",
    "PAU, more pairs",
    "Taylor",
    "Taylor, more pairs",
    "ReLU",
    "ReLU, more pairs",
)
#: Prediction errors, from its Tables 2 and 3.
ERRORS = {
    "bead": dict(zip(CELLS, (0.0345, 3.624, 0.4270, 0.5762, 0.3284, 0.7273, 0.1980))),
    "modified_pendulum": dict(zip(CELLS, (0.0742, 0.3624, 0.0975, 0.6802, 0.1031, 5.1816, 0.1162))),
    "galactic": dict(zip(CELLS, (0.5605, 5.3687, 0.7182, 7.9136, 2.579, 1.9445, 0.9316))),
    "pendulum": {"Padé": 0.1799, "Taylor-net": 0.8839},
}
#: Parameter counts, from its Tables 2 and 4.
PARAMETERS = {
    "bead": {"Padé": 274, "HNN": 2000, "ODE-net": 2000},
    "modified_pendulum": {"Padé": 274, "HNN": 2000, "ODE-net": 2000},
    "galactic": {"Padé": 216, "HNN": 5000, "ODE-net": 5000},
    "pendulum": {"Padé": 274, "Taylor-net": 514},
}
#: The number of each example.
NUMBERS = {"bead": 1, "modified_pendulum": 2, "galactic": 3, "pendulum": 4}
#: What each example is.
TITLES = {
    "bead": "a bead on a wire",
    "modified_pendulum": "a modified pendulum",
    "galactic": "a star in a galaxy",
    "pendulum": "the pendulum",
}

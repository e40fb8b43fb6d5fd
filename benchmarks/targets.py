"""Hold a benchmark's ratios against their targets."""

import sys
from typing import NoReturn

import numpy as np

_missed: list[str] = []


def judged(name: str, ratio: float, least: float = 0, most: float = np.inf) -> str:
    """Format a ratio, and remember it if it misses its target."""
    if not least <= ratio <= most:
        _missed.append(f"{name} is {ratio:.3g} (target {least or most:g})")
    return f"{ratio:.{0 if ratio >= 100 else 1 if ratio >= 2 else 2}f}×"


def finish() -> NoReturn:
    """Exit, with the status 1 if a target was missed."""
    sys.exit(f"Missed: {'; '.join(_missed)}" if _missed else 0)

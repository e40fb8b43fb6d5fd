"""The processor's arithmetic limit: independent vector multiplications and additions, no loads."""

from typing import Any

import numba
import numpy as np
from numba import types

from psnn.compiled.lanes import Memory, intrinsic, loop

#: Vector operations in one round.
OPERATIONS = 24


@intrinsic
def _rounds(typing: Any, numbers: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        memory = Memory.of(context, builder, signature.args[0], args[0])
        chains, constant = Memory.sums(builder, OPERATIONS), memory[OPERATIONS]
        for i in range(OPERATIONS):
            chains[i] = memory[i]
        with loop(builder, args[1]):
            for i in range(OPERATIONS):
                chains[i] = chains[i] * constant if i % 2 else chains[i] + constant
        for i in range(OPERATIONS):
            memory[i] = chains[i]

    return types.void(numbers, count), emit


@numba.njit
def run(count: int) -> float:
    """Do that many rounds."""
    numbers = np.ones(8 * (OPERATIONS + 1))
    _rounds(numbers, count)
    return numbers.sum()

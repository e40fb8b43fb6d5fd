"""Functions that work alike on NumPy arrays and on tensors, and that never import torch."""

import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray
#: A NumPy array, a tensor, or anything that converts to an array.
States: TypeAlias = Any


def is_tensor(value: Any) -> bool:
    """Say whether this is a tensor. If it is one, torch has been imported already."""
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def namespace(x: States) -> Any:
    """Return the module whose functions apply to x, which is either torch or NumPy."""
    return sys.modules["torch"] if is_tensor(x) else np


def like(x: States, array: Array) -> States:
    """Convert an array so that it can be combined with x."""
    return x.new_tensor(array) if is_tensor(x) else array


def halves(y: States) -> tuple[States, States]:
    """Split the last axis in two, such as a state into p and q."""
    d = y.shape[-1] // 2
    return y[..., :d], y[..., d:]


def joined(*parts: States) -> States:
    """Join arrays, or tensors, along the last axis."""
    return namespace(parts[0]).concatenate(parts, -1)


def horner(coefficients: Sequence[Any], x: Any) -> Any:
    """Evaluate a polynomial, constant term first, on anything that adds and multiplies."""
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


def rms(values: Array, axis: Any = None) -> Any:
    """Return the root mean square."""
    return np.sqrt(np.mean(values**2, axis))


def unexplained(columns: Array, targets: Array) -> Array:
    """Return the residuals of the least-squares fit of some targets by some columns."""
    return targets - columns @ np.linalg.lstsq(columns, targets)[0]

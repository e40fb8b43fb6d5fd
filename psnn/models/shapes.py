"""Check the arrays of a saved model, so that a damaged file fails when it is opened."""

from collections.abc import Mapping

import numpy as np

from psnn.data.checks import Array
from psnn.terms.friction import LAWS
from psnn.terms.pade import NUMERATORS

#: The axes of each array. Two axes with the same name must have the same length.
Shapes = dict[str, tuple[str | int, ...]]
#: These results of the fit's test are only reported, and need not be finite.
_REPORTED = ("trust/held_out_error", "test/measured", "test/q", "test/reach")


def _network_shapes(prefix: str, n: int, features: bool) -> Shapes:
    terms, width = f"{prefix}terms", f"{prefix}width"
    coefficients = NUMERATORS.shape[1] if features else f"{prefix}coefficients"
    shapes: Shapes = {
        "weights": (terms, width, n),
        "bias": (n,),
        "shifts": (terms, width),
        "centre": (n,),
        "periods": (n,),
        "activation.numerators": (terms, coefficients),
    }
    return {prefix + name: shape for name, shape in shapes.items()}


def _shapes(n: int, features: bool) -> Shapes:
    d = n // 2
    return {
        **_network_shapes("state/network.", n, features),
        **_network_shapes("state/network.kinetic.", d, features),
        **_network_shapes("state/network.potential.", d, features),
        "state/friction.directions": ("joints", d),
        "state/friction.strengths": (LAWS, "joints"),
        "state/drive.gains": ("signals", d),
        **{f"trust/{x}": () for x in ("held_out_error", "reach", "time", "widening", "horizon")},
        "trust/noise": (n,),
        "trust/disturbance": (d,),
        "trust/box": (2, n),
        "trust/points": ("points", n),
        "trust/scale": (n,),
        "trust/waves": ("features", n + 1),
        "trust/draws": ("draws", 2, "features"),
        "trust/friction_draws": ("draws", LAWS, "joints"),
        "trust/drive_draws": ("draws", "signals", d),
        "test/t": ("rows",),
        **{f"test/{x}": ("rows", d) for x in ("measured", "q", "reach")},
    }


def check(arrays: Mapping[str, Array], n: int, features: bool) -> None:
    """Raise a ValueError unless the arrays of a model with n coordinates agree with each other.

    If the network consists of Fourier ``features``, the degree of its activation is known too.
    """
    lengths: dict[str, int] = {}
    for name, axes in _shapes(n, features).items():
        if (array := arrays.get(name)) is None:
            continue
        expected = tuple(
            lengths.setdefault(axis, length) if isinstance(axis, str) else axis
            for axis, length in zip(axes, array.shape, strict=False)
        )
        if array.ndim != len(axes) or array.shape != expected:
            raise ValueError(f"{name} has shape {array.shape}, which the other arrays contradict")
        if name not in _REPORTED and not np.isfinite(array).all():
            raise ValueError(f"{name} holds a value that is not finite")

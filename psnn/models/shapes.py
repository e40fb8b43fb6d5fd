"""Check the arrays of a saved model, so that a damaged file fails when it is opened."""

import numpy as np

from psnn.models.archive import Arrays, Header

#: The axes of each array. Two axes with the same name must have the same length.
Shapes = dict[str, tuple[str | int, ...]]
#: These results are only reported, and need not be finite.
_REPORTED = ("trust/held_out_error", "test/measured", "test/q", "test/reach", "history/")
#: These arrays of the training data may have missing or infinite values.
_UNBOUNDED = ("values", "inertial", "t", "max_process_noise", "cost", "score")


def check_all(arrays: Arrays, shapes: Shapes) -> None:
    """Raise a ValueError unless the arrays are finite, and those that are listed agree."""
    lengths: dict[str, int] = {}
    for name, array in arrays.items():
        axes = shapes.get(name, array.shape)
        expected = tuple(
            lengths.setdefault(axis, length) if isinstance(axis, str) else axis
            for axis, length in zip(axes, array.shape, strict=False)
        )
        if array.ndim != len(axes) or array.shape != expected:
            raise ValueError(f"{name} has shape {array.shape}, which the other arrays contradict")
        exempt = name.startswith(_REPORTED) or name.removeprefix("data/") in _UNBOUNDED
        if not exempt and not np.isfinite(array).all():
            raise ValueError(f"{name} holds a value that is not finite")


def check(arrays: Arrays, n: int, region: int) -> None:
    """Check a default fit with n coordinates, apart from its terms. Its region has so many axes."""
    shapes: Shapes = {
        **dict.fromkeys(("centre", "periods", "trust/noise"), (n,)),
        "trust/scale": (region,),
        **{f"trust/{x}": () for x in ("held_out_error", "reach", "time", "widening", "horizon")},
        **dict.fromkeys(("trust/process_noise", "trust/walk"), (n // 2,)),
        **{f"{x}/correlation_time": () for x in ("trust", "data")},
        **dict.fromkeys(("trust/timing_error", "data/timing"), ()),
        "trust/correlated_error": (n,),
        "data/inertial": ("samples", n // 2),
        "trust/box": (2, region),
        "trust/points": ("points", region),
        "test/t": ("rows",),
        **{f"data/{x}": ("samples", n) for x in ("values", "counts", "states", "outliers")},
        **{f"data/{x}": ("samples",) for x in ("dt", "t", "places", "impulses")},
        **{f"data/{x}": (n,) for x in ("scale", "rates", "measurement")},
        **{f"data/{x}": (n // 2,) for x in ("process", "max_process_noise")},
        **{f"data/{x}": () for x in ("step", "cost", "parameters", "score")},
        "data/points": ("typical states", n),
        "data/inputs": ("inputs",),
        "data/drive/t": ("drive samples",),
        "data/drive/values": ("drive samples", "inputs"),
        "data/drive/clock": ("samples",),
        **{f"test/{x}": ("rows", n // 2) for x in ("measured", "q", "reach")},
    }
    check_all(arrays, shapes)


def names(header: Header, n: int) -> tuple[str, ...] | None:
    """Return the names of the n coordinates, if they have any."""
    if n % 2 or len(header["names"] or range(n)) != n:
        raise ValueError("its names do not match its dimension")
    return header["names"] and tuple(map(str, header["names"]))

"""The numbers behind a figure, a table or a quoted value, and their comparison.

Each such output of a notebook carries a record in its metadata. Validation compares records,
because images and rounded text change with rounding noise while the results do not.
"""

import base64
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection, QuadMesh
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Patch
from matplotlib.quiver import Quiver
from matplotlib.text import Text

from psnn.arrays import Array

KEY = "psnn"
#: The default relative tolerance.
TIGHT = 1e-4
#: A series is its values and whether each is compared relatively, or else a text.
Series = tuple[Array, bool] | str


def _pack(values: Array) -> str:
    """Keep seven digits and the whole exponent, and group like bytes so that they compress."""
    bits = values.astype("<f8").view("<u8") & np.uint64(0xFFFF_FFFF_F000_0000)
    return base64.b64encode(zlib.compress(bits.view(np.uint8).reshape(-1, 8).T.tobytes())).decode()


def _unpack(text: str) -> Array:
    planes = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
    return planes.reshape(8, -1).T.copy().view("<f8").ravel()


def record(
    name: str, series: Mapping[str, Series], tolerance: float | Mapping[str, float], floor: float
) -> dict[str, Any]:
    """Make the record of one output.

    A relative series may differ by ``tolerance`` times the smaller value, so that 1 allows a
    factor of two; any other by that fraction of its largest value. ``floor`` is added to both.
    A mapping sets the tolerance of the series whose label contains its key; the rest stay tight.
    """
    by_label = tolerance if isinstance(tolerance, Mapping) else {"": tolerance}
    numbers = {label: s for label, s in series.items() if not isinstance(s, str)}
    return {
        "name": name,
        "floor": floor,
        "texts": {label: s for label, s in series.items() if isinstance(s, str)},
        "series": [
            [
                label,
                v.size,
                relative,
                max([t for k, t in by_label.items() if k in label] or [TIGHT]),
            ]
            for label, (v, relative) in numbers.items()
        ],
        "values": _pack(np.concatenate([[], *(v.ravel() for v, _ in numbers.values())])),
    }


def _points(artist: Any) -> Array:
    if isinstance(artist, Line2D):
        return np.asarray(artist.get_xydata())
    if isinstance(artist, PathCollection):
        return np.ma.filled(artist.get_offsets(), np.nan)
    if isinstance(artist, Quiver):
        return np.vstack([artist.get_offsets(), np.column_stack([artist.U, artist.V])])
    if isinstance(artist, QuadMesh):
        return np.reshape(artist.get_coordinates(), (-1, 2))
    if isinstance(artist, Collection):
        return np.vstack([np.empty((0, 2)), *(path.vertices for path in artist.get_paths())])
    if isinstance(artist, AxesImage):
        return np.reshape(artist.get_extent(), (2, 2)).T
    if isinstance(artist, Text):
        return np.array([artist.get_position(), getattr(artist, "xy", artist.get_position())])
    if isinstance(artist, Patch) and not isinstance(artist, FancyArrowPatch):
        return artist.get_patch_transform().transform(artist.get_path().vertices)
    raise TypeError(f"A {type(artist).__name__} cannot be validated; add it to evidence._points.")


def _drawn(axes: Axes) -> Iterator[tuple[str, Series]]:
    yield "titles", " | ".join([axes.get_title(), axes.get_xlabel(), axes.get_ylabel()])
    groups = (axes.lines, axes.collections, axes.patches, axes.images, axes.texts, axes.artists)
    artists: list[Any] = [artist for group in (*groups, axes.tables) for artist in group]
    for i, artist in enumerate(artists):
        label = str(artist.get_label())
        label = "" if label.startswith("_child") else label.lstrip("_")
        name = f"{label or type(artist).__name__} #{i}"
        x, y = np.asarray(_points(artist), float).T
        yield f"{name}, x", (x, axes.get_xscale() == "log")
        yield f"{name}, y", (y, axes.get_yscale() == "log")
        if isinstance(artist, Text):
            yield f"{name}, text", artist.get_text()
        elif hasattr(artist, "get_array") and artist.get_array() is not None:
            yield f"{name}, colour", (np.ma.filled(artist.get_array().astype(float), np.nan), False)


def plotted(figure: Figure) -> dict[str, Series]:
    """Collect everything that a figure draws."""
    return {
        f"panel {i + 1}, {label}": series
        for i, axes in enumerate(figure.axes)
        for label, series in _drawn(axes)
    }


def _series(entry: Mapping[str, Any]) -> dict[str, Array]:
    parts = np.split(
        _unpack(entry["values"]), np.cumsum([s[1] for s in entry["series"]], dtype=int)
    )
    return {s[0]: part for s, part in zip(entry["series"], parts, strict=False)}


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    """Say where a new record departs from the reference, by the reference's tolerances."""
    name, before, after = old["name"], _series(old), _series(new)
    for label in sorted(old["texts"].keys() | new["texts"].keys()):
        if (was := old["texts"].get(label)) != (now := new["texts"].get(label)):
            yield f"{name}: '{label}' was {was!r} and is now {now!r}"
    for label in sorted(before.keys() ^ after.keys()):
        yield f"{name}: series '{label}' is {'gone' if label in before else 'new'}"
    for label, _, relative, tolerance in old["series"]:
        a, b = before[label], after.get(label, before[label])
        if len(a) != len(b):
            yield f"{name}: series '{label}' had {len(a)} values and now has {len(b)}"
            continue
        size = np.minimum(abs(a), abs(b)) if relative else abs(a[np.isfinite(a)]).max(initial=0)
        with np.errstate(invalid="ignore"):
            close = abs(a - b) <= tolerance * size + old["floor"]
        wrong = np.flatnonzero(~(close | (a == b) | (np.isnan(a) & np.isnan(b))))
        if len(wrong):
            i = wrong[np.nan_to_num(abs(a - b)[wrong], nan=np.inf).argmax()]
            yield (
                f"{name}: series '{label}' differs in {len(wrong)} of {len(a)} values; "
                f"value {i} was {a[i]:.6g} and is now {b[i]:.6g} (tolerance {tolerance:g})"
            )

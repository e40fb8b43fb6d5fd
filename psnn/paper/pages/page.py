"""What a notebook puts on its page: figures, tables and quoted values, each with its evidence."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from IPython.display import display
from matplotlib.figure import Figure
from PIL import Image

from psnn.paper.pages import evidence
from psnn.paper.pages.evidence import TIGHT, Series
from psnn.present.text import Phrase, Spread, Unchecked, format_value, markdown_table

Tolerance = float | Mapping[str, float]
_GLUE = "application/papermill.record/"


def _series(label: str, value: Any) -> dict[str, Series]:
    if isinstance(value, Unchecked):
        return {}
    if isinstance(value, str) or value is None:
        return {label: format_value(value)}
    numbers = value.summary if isinstance(value, Spread | Phrase) else value
    return {label: (np.array(numbers, float, ndmin=1), True)}


def show(name: str, figure: Figure, tolerance: Tolerance = TIGHT, floor: float = 0.0) -> None:
    """Display a figure. See ``evidence.record`` for the tolerances."""
    raw, small = io.BytesIO(), io.BytesIO()
    figure.savefig(raw, format="png", dpi=120)
    Image.open(raw).convert("RGB").quantize(255, Image.Quantize.FASTOCTREE).save(small, "png")
    record = evidence.record(name, evidence.plotted(figure), tolerance, floor)
    data = {"image/png": small.getvalue(), "text/plain": name}
    display(data, raw=True, metadata={evidence.KEY: record})


def table(
    name: str,
    rows: Sequence[Mapping[str, Any]],
    tolerance: Tolerance = TIGHT,
    floor: float = 0.0,
) -> None:
    """Display rows, each a mapping from column to value, as a table. Texts are Markdown."""
    series: dict[str, Series] = {}
    for i, row in enumerate(rows, start=1):
        title = " ".join(v for v in list(row.values())[:2] if type(v) is str)
        for column, value in row.items():
            series |= _series(f"row {i} ({title}), {column}", value)
    text = markdown_table(rows)
    record = evidence.record(name, series, tolerance, floor)
    display({"text/markdown": text, "text/plain": name}, raw=True, metadata={evidence.KEY: record})


def quote(tolerance: Tolerance = TIGHT, floor: float = 0.0, **values: Any) -> None:
    """Glue values under their keywords, for the prose to cite with {glue:text}`keyword`."""
    for key, value in values.items():
        record = evidence.record(f"quoted value {key}", _series(key, value), tolerance, floor)
        metadata = {"scrapbook": {"name": key, "mime_prefix": _GLUE}, evidence.KEY: record}
        display({f"{_GLUE}text/plain": format_value(value)}, raw=True, metadata=metadata)

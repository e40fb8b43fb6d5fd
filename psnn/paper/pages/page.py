"""What a notebook puts on its page: figures, tables and statements, each with its evidence."""

import inspect
import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from IPython.display import display
from matplotlib.figure import Figure
from PIL import Image

from psnn.paper.pages import evidence
from psnn.paper.pages.evidence import TIGHT, Series
from psnn.present.text import Phrase, Unchecked, format_value, markdown_table

Tolerance = float | Mapping[str, float]
#: What a reader sees above a statement whose check failed.
REFUTED = "**⚠ Not so with these settings.** The book's statement, with this run's numbers:"


def _series(label: str, value: Any) -> dict[str, Series]:
    if isinstance(value, Unchecked):
        return {}
    if isinstance(value, str) or value is None:
        return {label: format_value(value)}
    if isinstance(value, Phrase):
        series: dict[str, Series] = {label: value.template}
        for name, part in value.values.items():
            series |= _series(f"{label}, {name}", part)
        return series
    return {label: (np.array(value, float, ndmin=1), True)}


def show(
    name: str, figure: Figure, alt: str, tolerance: Tolerance = TIGHT, floor: float = 0.0
) -> None:
    """Display a figure, with ``alt`` for those who cannot see it. See ``evidence.record``."""
    raw, small, alt = io.BytesIO(), io.BytesIO(), " ".join(alt.split())
    figure.savefig(raw, format="png", dpi=120)
    Image.open(raw).convert("RGB").quantize(255, Image.Quantize.FASTOCTREE).save(small, "png")
    record = evidence.record(name, evidence.plotted(figure), tolerance, floor)
    data = {"image/png": small.getvalue(), "text/plain": alt}
    display(data, raw=True, metadata={evidence.KEY: record, "image/png": {"alt": alt}})


def _markdown(text: str, record: Mapping[str, Any]) -> None:
    data = {"text/markdown": text, "text/plain": record["name"]}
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
    _markdown(markdown_table(rows), evidence.record(name, series, tolerance, floor))


def say(
    text: str, *checks: Any, tolerance: Tolerance = TIGHT, floor: float = 0.0, **values: Any
) -> None:
    """Display a statement in Markdown, with each ``{name}`` replaced by that keyword's value.

    It holds if all ``checks`` are true. If one is not, the page says so, and ``book/build.py``
    refuses the notebook. A text that only quotes values needs no check.
    """
    phrase = Phrase(inspect.cleandoc(text), **values)
    failed = [number for number, check in enumerate(checks, start=1) if not check]
    name, shown = " ".join(text.split()[:8]) + " …", format_value(phrase)
    series = _series("statement", phrase) | {"failed checks": str(failed)}
    if failed:
        shown = "\n".join(f"> {line}" for line in [REFUTED, "", *shown.splitlines()])
    _markdown(shown, evidence.record(name, series, tolerance, floor) | {"failed": failed})

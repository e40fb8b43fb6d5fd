"""One look for every figure, set without touching matplotlib's global settings."""

from typing import Any

from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
RED, BLACK, GREY = "#D55E00", "#000000", "#999999"


def panels(
    rows: int = 1, columns: int = 1, height: float = 3.0, **shared: Any
) -> tuple[Figure, Any]:
    """Make a figure of the page's width, and a flat list of its panels."""
    figure = Figure(figsize=(7.5, height * rows + 0.4), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="0.92")
        panel.set_axisbelow(True)
    return figure, axes


def legend(figure: Figure) -> Figure:
    """Put one legend for all panels below them."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    columns = len(entries) if len(entries) <= 5 and len("".join(entries)) < 55 else 4
    figure.legend(
        entries.values(), entries.keys(), loc="outside lower center", ncols=columns, frameon=False
    )
    return figure

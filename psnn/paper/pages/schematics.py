"""The paper's two diagrams, drawn anew."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from psnn.present.plots import BLUE, GREY, ORANGE, panels

Point = tuple[float, float]


def _canvas(width: float, height: float) -> tuple[Figure, Axes]:
    figure, (axes,) = panels(height=height * 7.5 / width - 0.4)
    axes.set(xlim=(0, width), ylim=(0, height))
    axes.set_axis_off()
    return figure, axes


def _node(axes: Axes, at: Point, text: str, colour: str = GREY) -> Any:
    box = {"boxstyle": "round,pad=0.45", "facecolor": (colour, 0.15), "edgecolor": colour}
    return axes.text(*at, text, ha="center", va="center", fontsize=11, bbox=box)


def _chain(axes: Axes, *nodes: Any, bend: float = 0.0) -> None:
    for a, b in zip(nodes, nodes[1:]):
        arrow = {"arrowstyle": "->", "connectionstyle": f"arc3,rad={bend}", "color": "0.3"}
        ends = {"patchA": a.get_bbox_patch(), "patchB": b.get_bbox_patch()}
        axes.annotate("", b.get_position(), a.get_position(), arrowprops=arrow | ends)


def gradient_network() -> Figure:
    """Draw Figure 1: the branches of H_y,net."""
    figure, axes = _canvas(12, 5.4)
    y, total = _node(axes, (0.6, 2.7), "$y$"), _node(axes, (9.2, 2.7), r"$\sum$")
    for height, matrix, i, sign in (
        (4.9, "A", "1", ""), (3.8, "B", "1", "-"), (1.6, "A", "S", ""), (0.5, "B", "S", "-"),
    ):  # fmt: skip
        into = _node(axes, (2.8, height), f"${matrix}_{i}$", BLUE)
        activation = _node(axes, (4.8, height), f"$PT_{i}$", ORANGE)
        back = _node(axes, (6.8, height), rf"${sign}{matrix}_{i}^\top$", BLUE)
        _chain(axes, y, into, activation, back, total)
    axes.text(4.8, 2.7, r"$\vdots$", ha="center", va="center", fontsize=16)
    bias, out = _node(axes, (9.2, 0.9), "$b$", BLUE), _node(axes, (11, 2.7), r"$\nabla H(y)$")
    _chain(axes, bias, total, out)
    return figure


def flow_network() -> Figure:
    """Draw Figure 2: K steps of the method, and the inside of one."""
    figure, axes = _canvas(12, 5)
    top = [("$y_0$", GREY), (r"$\Phi$", BLUE), (r"$\Phi$", BLUE), (r"$\cdots$", "white")]
    top += [(r"$\Phi$", BLUE), (r"$\hat y_1$", GREY), (r"$\|\hat y_1 - y_1\|^2$", GREY)]
    _chain(axes, *(_node(axes, (0.6 + 1.68 * i, 4.3), *node) for i, node in enumerate(top)))
    axes.text(0.2, 3.2, r"Inside each $\Phi$:", fontsize=11)
    start, total = (
        _node(axes, (0.6, 1.9), "$y_n$"),
        _node(axes, (10.5, 1.9), r"$y_n + h\,\Sigma\, b_j F_j$"),
    )
    stages = [
        (2.6, r"$F_1$", ORANGE),
        (4.4, "$F_2$", ORANGE),
        (6.1, r"$\cdots$", "white"),
        (7.8, "$F_7$", ORANGE),
    ]
    _chain(axes, start, *(_node(axes, (x, 1.9), *node) for x, *node in stages), total)
    _chain(axes, start, total, bend=0.22)
    formula = r"$F_i = J^{-1}\nabla H(y_n + h\,\Sigma_{j<i}\, a_{ij} F_j)$, all from one network"
    axes.text(5.6, 2.65, formula, ha="center", fontsize=10)
    axes.text(5.5, 0.35, "identity", ha="center", fontsize=10)
    return figure

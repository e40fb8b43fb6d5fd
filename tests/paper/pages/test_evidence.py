import numpy as np
import pytest

from psnn.paper.pages import evidence
from psnn.present import plots
from psnn.present.text import Interval, Phrase, format_value

X = np.linspace(1, 2, 4)
ARTISTS = {
    "line": lambda axes, y: axes.plot(X, y),
    "scatter": lambda axes, y: axes.scatter(X, y),
    "colours": lambda axes, y: axes.scatter(X, X, c=y),
    "band": lambda axes, y: axes.fill_between(X, 0, y),
    "bars": lambda axes, y: axes.bar(X, y),
    "image": lambda axes, y: axes.imshow(y.reshape(2, 2)),
    "mesh": lambda axes, y: axes.pcolormesh(y.reshape(2, 2)),
    "field": lambda axes, y: axes.quiver(X, X, y, -y),
    "rules": lambda axes, y: axes.hlines(y, 0, 1),
    "arrow": lambda axes, y: axes.annotate("", (0, y[0]), (1, 1), arrowprops={}),
}


def problems(draw, old, new, tolerance=evidence.TIGHT):
    records = []
    for y in (old, new):
        figure, (axes,) = plots.panels()
        draw(axes, np.array(y))
        records.append(evidence.record("Figure 0", evidence.plotted(figure), tolerance, 0))
    return list(evidence.differences(*records))


@pytest.mark.parametrize("kind", ARTISTS)
def test_one_percent_is_seen_and_rounding_is_not(kind):
    assert problems(ARTISTS[kind], X, X * 1.01)
    assert not problems(ARTISTS[kind], X, X * (1 + 1e-9))


def test_a_log_axis_compares_relatively():
    def draw(axes, y):
        axes.semilogy(X, y, label="RK4")

    (problem,) = problems(draw, [1, 1, 1, 1e-60], [1, 1, 1, 1.01e-60])
    assert "Figure 0: series 'panel 1, RK4 #0, y'" in problem
    assert problems(draw, X, [1, 1, 1, np.nan], tolerance=100)
    assert problems(draw, X, [1, 1, 1, np.inf], tolerance=100)
    assert not problems(draw, X, 1.5 * X, tolerance={"RK4": 1})
    assert problems(draw, X, 1.5 * X, tolerance={"Euler": 1})


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.034567, "0.0346"),
        (2.5e-7, "2.5×10⁻⁷"),
        (np.inf, "diverged"),
        (Interval(2.0, 1.0, 9.0), "2 (1 – 9)"),
    ],
)
def test_numbers_as_text(value, text):
    assert format_value(value) == text


def test_a_phrase_fills_its_fields_and_leaves_tex_alone():
    phrase = Phrase("{x} is {share:.0%} of $h^{x}$", x=0.034567, share=0.5)
    assert str(phrase) == "0.0346 is 50% of $h^{x}$"
    with pytest.raises(ValueError, match=r"names \['x', 'y'\]"):
        Phrase("{x} and {y}", x=1)

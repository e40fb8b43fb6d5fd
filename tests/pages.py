"""The built book in headless Chromium, with no network. `make pages` runs this file."""

import os
import shutil
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[1]
HTML = ROOT / "_build" / "html"
SOURCES = [*ROOT.glob("book/*.md"), *ROOT.glob("notebooks/*.py")]
PAGES = sorted(str(source.relative_to(ROOT).with_suffix(".html")) for source in SOURCES)
AUDIT = """async () => {
    if (window.MathJax?.startup) await MathJax.startup.promise;
    const all = selector => [...document.querySelectorAll(selector)];
    const prose = document.querySelector("article").cloneNode(true);
    prose.querySelectorAll("pre, code, .math, .sig, .field-list").forEach(node => node.remove());
    return {
        unrendered: all(".math:not(:has(mjx-container))").map(m => m.textContent),
        tex: all("mjx-merror, [data-mjx-error], [mathcolor=red]").map(m => m.textContent),
        markup: prose.textContent.match(/\\$|\\{\\w+[:}]|\\*\\*|\\]\\(|⚠/g) || [],
        images: all("img").filter(i => !i.naturalWidth).map(i => i.src),
        alts: all("article img").filter(i => i.alt.split(" ").length < 5).map(i => i.src),
        overflow: document.documentElement.scrollWidth > innerWidth ? [innerWidth] : [],
        links: all("a[href]").map(a => a.href),
    };
}"""


@pytest.fixture(scope="module")
def browser():
    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, names)), None)
    assert program, "Install Chromium, or name it in the variable CHROMIUM."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-quic"])


def broken(link):
    parts = urlsplit(link)
    target = Path(unquote(parts.path))
    if parts.scheme != "file":
        return False
    if not target.exists():
        return True
    return bool(parts.fragment) and f'id="{unquote(parts.fragment)}"' not in target.read_text(
        "utf-8"
    )


def problems(browser, path, width=390):
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    outside, failed = [], []

    def gate(route):
        if route.request.url.startswith("file:"):
            route.continue_()
        else:
            outside.append(route.request.url)
            route.abort()

    page.route("**/*", gate)
    page.on("requestfailed", lambda request: failed.append(request.url))
    page.goto(path.as_uri())
    found = page.evaluate(AUDIT)
    page.close()
    found |= {"links": list(filter(broken, found["links"])), "outside": outside, "failed": failed}
    return {kind: items for kind, items in found.items() if items}


@pytest.mark.parametrize("name", PAGES)
def test_page(browser, name):
    assert problems(browser, HTML / name) == {}


@pytest.fixture(params=[390, 1280], ids=["phone", "desktop"])
def tab(browser, request):
    size = {"width": request.param, "height": 800}
    page = browser.new_page(viewport=size, offline=True, has_touch=True)
    yield page
    page.close()


def picture(figure):
    """Return the pixels of the one frame that is visible."""
    return figure.locator("img:visible").screenshot()


@pytest.mark.parametrize("name", ["integrator", "phase", "auto"])
def test_a_slider_changes_its_picture_by_keyboard_and_by_touch(tab, name):
    tab.goto((HTML / "notebooks" / f"{name}.html").as_uri())
    figure = tab.locator("div.slider")
    slider, seen = figure.get_by_role("slider"), {}
    for key in ("Home", "ArrowRight", "End"):
        slider.press(key)
        seen[figure.locator("output").inner_text()] = picture(figure)
    assert len(set(seen.values())) == 3
    slider.tap(position={"x": 2, "y": 22})
    assert figure.locator("output").inner_text() == next(iter(seen))
    assert picture(figure) != list(seen.values())[-1]


def test_the_animation_plays_and_pauses(tab):
    tab.clock.install()
    tab.goto((HTML / "notebooks" / "phase.html").as_uri())
    figure = tab.locator("div.slider")
    slider, before = figure.get_by_role("slider"), picture(figure)
    figure.get_by_role("button", name="Play").press("Enter")
    tab.clock.run_for(600)
    figure.get_by_role("button", name="Pause").press("Enter")
    paused = slider.input_value()
    tab.clock.run_for(2000)
    assert picture(figure) != before
    assert slider.input_value() == paused


def test_a_solution_is_folded_until_it_is_opened(tab):
    tab.goto((HTML / "notebooks" / "integrator.html").as_uri())
    solution = tab.locator("details.solution").first
    result = solution.get_by_text("The coefficients give order 2")
    assert not result.is_visible()
    solution.locator("summary").press("Enter")
    assert result.is_visible()


def test_the_audit_finds_each_fault(browser, tmp_path):
    copy = shutil.copytree(HTML, tmp_path / "html") / "notebooks" / "integrator.html"
    faults = r"""<span class="math">\(\nosuchmacro\)</span> $x$ <a href="gone.html">a</a>
        <img src="gone.png"> <img src="http://127.0.0.1:9/logo.png"></article>"""
    copy.write_text(copy.read_text("utf-8").replace("</article>", faults), "utf-8")
    assert problems(browser, copy).keys() >= {"tex", "markup", "links", "images", "alts", "outside"}

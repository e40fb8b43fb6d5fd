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
        markup: prose.textContent.match(/\\$|\\{\\w+[:}]|\\*\\*|with this run.s numbers/g) || [],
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


def test_the_audit_finds_each_fault(browser, tmp_path):
    copy = shutil.copytree(HTML, tmp_path / "html") / "notebooks" / "integrator.html"
    faults = r"""<span class="math">\(\nosuchmacro\)</span> $x$ <a href="gone.html">a</a>
        <img src="gone.png"> <img src="http://127.0.0.1:9/logo.png"></article>"""
    copy.write_text(copy.read_text("utf-8").replace("</article>", faults), "utf-8")
    assert problems(browser, copy).keys() >= {"tex", "markup", "links", "images", "alts", "outside"}

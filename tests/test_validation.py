"""Validation must be able to fail. These tests run nbval itself on a small notebook."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

import jupytext
import nbformat
import pytest
from nbcheck import pairing_problems

ROOT = Path(__file__).parents[1]
SCRIPT = """# %%
import os
from psnn.paper.pages import page
from psnn.present import plots
gain = float(os.environ.get("GAIN", 1))
figure, (axes,) = plots.panels()
plots.line(axes, "Padé", [0, 1, 2], [0, gain, 4 * gain])
page.show("Figure 1", figure)

# %%
page.quote(answer=42 * gain)
page.table("Table 1", [{"Model": "HNN", "Error": gain}])
"""


@pytest.fixture(scope="module")
def executed(tmp_path_factory):
    script = tmp_path_factory.mktemp("pair") / "small.py"
    script.write_text(SCRIPT, "utf-8")
    return runpy.run_path(str(ROOT / "book" / "build.py"))["execute"](script)


def validate(folder, notebook, script=SCRIPT, gain=1.0):
    (folder / "small.py").write_text(script, "utf-8")
    (folder / "small.ipynb").write_text(notebook, "utf-8")
    options = ["-c", ROOT / "pyproject.toml", "--nbval", "--nbval-current-env", "--rootdir", ROOT]
    run = subprocess.run(
        [sys.executable, "-m", "pytest", *options, folder / "small.ipynb"],
        env=os.environ | {"GAIN": str(gain)}, capture_output=True, text=True, check=False,
    )  # fmt: skip
    return run.returncode, run.stdout


def test_rounding_noise_passes(tmp_path, executed):
    status, output = validate(tmp_path, executed, gain=1 + 1e-9)
    assert (status, "2 passed" in output) == (0, True), output


def test_one_percent_fails_and_is_named(tmp_path, executed):
    status, output = validate(tmp_path, executed, gain=1.01)
    assert status == 1
    assert "Figure 1: series 'panel 1, Padé #0, y' differs" in output
    assert "quoted value answer" in output
    assert "Table 1: series 'row 1 (HNN), Error'" in output


def test_an_unexecuted_notebook_fails(tmp_path):
    status, output = validate(tmp_path, nbformat.writes(jupytext.reads(SCRIPT, "py:percent")))
    assert (status, "small.ipynb is unexecuted" in output) == (1, True)


def test_a_changed_script_fails(tmp_path, executed):
    status, output = validate(tmp_path, executed, SCRIPT.replace("42", "43"))
    assert (status, "small.ipynb and small.py differ, first in cell 1" in output) == (1, True)


@pytest.mark.parametrize("name", sorted({f.stem for f in ROOT.glob("notebooks/*.*py*")}))
def test_every_chapter_is_paired_executed_and_has_parameters(name):
    path = ROOT / "notebooks" / f"{name}.ipynb"
    assert pairing_problems(path) == []
    assert any(
        "parameters" in cell.metadata.get("tags", []) for cell in nbformat.read(path, 4).cells
    )

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import psnn

PACKAGE = Path(psnn.__file__).parent
#: A module may import from its own layer and from the layers that come before it in this list.
LAYERS = [
    {"arrays", "atomic", "progress", "data"},
    {"method", "present", "files"},
    {"compiled"},
    {"terms"},
    {"dynamics"},
    {"inference"},
    {"bodies"},
    {"models"},
    {"fitting", "symbolic"},
    {"report", "public", "systems", "diagnostics"},
    {"commands", "cli", "__init__", "__main__"},
    {"paper"},
]


def module_name(file):
    return ".".join(file.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


SOURCES = {module_name(file): file.read_text("utf-8") for file in PACKAGE.rglob("*.py")}


def imports(source):
    """List the modules of the package that some code imports, even inside a function."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                names.add(submodule if submodule.removeprefix("psnn.") in SOURCES else node.module)
    return {name.removeprefix("psnn.") for name in names if name.startswith("psnn.")}


def layer(module):
    return next(i for i, names in enumerate(LAYERS) if module.split(".")[0] in names)


def upward_imports(sources):
    return {
        (module, imported)
        for module, source in sources.items()
        for imported in imports(source)
        if layer(imported) > layer(module)
    }


def test_imports_point_down_the_layers():
    # The command `psnn reproduce` runs an example of the book, which it imports when it is called.
    assert upward_imports(SOURCES) == {("commands", "paper.reproduce")}


@pytest.mark.parametrize("module", ["commands", "fitting.recipes"])
@pytest.mark.parametrize("line", ["import psnn.paper", "def f():\n from psnn import paper"])
def test_an_import_of_the_book_is_detected(module, line):
    assert upward_imports({module: line}) == {(module, "paper")}


def test_there_is_no_import_circle():
    graph = {module: imports(source) for module, source in SOURCES.items()}
    graphlib.TopologicalSorter(graph).prepare()  # This raises an error that lists any circle.


def test_the_library_and_its_command_line_load_nothing_of_the_book():
    program = "import sys, psnn.cli, psnn.commands, psnn.report; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "psnn.cli" in loaded
    assert "psnn.paper" not in loaded


def test_the_default_recipes_commands_load_no_torch(tmp_path):
    psnn.write_example(tmp_path / "a.csv")
    commands = [
        "fit a.csv --time t --q theta --trajectory segment -o a.psnn --report a.html",
        "forecast a.psnn a.csv --for 1 -o next.csv",
        "formula a.psnn",
    ]
    program = (
        "import sys; from psnn.cli import main;"
        f"print([main(x.split()) for x in {commands}], 'torch' in sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert output.splitlines()[-1] == "[0, 0, 0] False"

import ast
import subprocess
import sys
from pathlib import Path

import psnn

LEVELS = {
    "atomic": 0,
    "maths": 0,
    "kernels": 1,
    "models": 2,
    "files": 3,
    "fitting": 3,
    "symbolic": 3,
    "present": 4,
    "paper": 5,
}


def test_imports_point_down_the_layers():
    root, upward = Path(psnn.__file__).parent, set()
    for file in root.glob("*/**/*.py"):
        layer = file.relative_to(root).parts[0]
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            module = node.module if isinstance(node, ast.ImportFrom) else ""
            if module.startswith("psnn.") and LEVELS[module.split(".")[1]] > LEVELS[layer]:
                upward.add((file.name, module))
    assert upward == {("continuation.py", "psnn.present")}  # For Forecast.plot, when it is called.


def test_the_library_and_its_command_line_load_nothing_of_the_book():
    program = "import sys, psnn.cli, psnn.report; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "psnn.cli" in loaded
    assert "psnn.paper" not in loaded

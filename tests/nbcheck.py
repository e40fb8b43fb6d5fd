"""A pytest plugin that makes nbval check figures, tables, quoted numbers and the pairing.

On its own, nbval ignores images, passes a notebook that was never executed, and knows nothing
of the script that the notebook comes from.
"""

from itertools import zip_longest

import jupytext
import nbformat
import pytest

from psnn.paper.pages import evidence

LARGEST = 1_500_000


def pairing_problems(path):
    """List what is wrong with a reference notebook, without running it."""
    script = path.with_suffix(".py")
    if not script.exists():
        return [f"{path.name} has no script {script.name}"]
    if not path.exists():
        return [f"{script.name} has no executed notebook"]
    cells, problems = nbformat.read(path, 4).cells, []

    def contents(cell):
        return cell and (cell.cell_type, cell.source, cell.metadata.get("tags", []))

    for number, (made, written) in enumerate(zip_longest(cells, jupytext.read(script).cells)):
        if contents(made) != contents(written):
            problems.append(f"{path.name} and {script.name} differ, first in cell {number}")
            break
    if any(cell.cell_type == "code" and cell.execution_count is None for cell in cells):
        problems.append(f"{path.name} is unexecuted")
    if path.stat().st_size > LARGEST:
        problems.append(f"{path.name} is larger than {LARGEST} bytes")
    return problems


def _record(output):
    return output.get("metadata", {}).get(evidence.KEY)


def _evidence_problems(reference, fresh):
    old, new = ([r for r in map(_record, outputs) if r] for outputs in (reference, fresh))
    names = [[record["name"] for record in records] for records in (old, new)]
    if names[0] != names[1]:
        return [f"The cell showed {names[0]} and now shows {names[1]}"]
    unchecked = [o for o in fresh if "image/png" in o.get("data", {}) and not _record(o)]
    return [problem for pair in zip(old, new) for problem in evidence.differences(*pair)] + [
        "A figure carries no evidence; display it with page.show" for _ in unchecked
    ]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    if type(item).__name__ != "IPyNbCell":
        return (yield)
    stock = item.compare_outputs

    def compare(fresh, reference):
        plain = (
            [o for o in outputs if not _record(o) and o.get("name") != "stderr"]
            for outputs in (fresh, reference)
        )
        same = stock(*plain)
        problems = _evidence_problems(reference, fresh)
        item.comparison_traceback += problems
        return same and not problems

    item.compare_outputs = compare
    result = yield
    if item.cell_num == 0 and (problems := pairing_problems(item.path)):
        item.raise_cell_error("; ".join(problems) + ". Run `make references`.")
    return result

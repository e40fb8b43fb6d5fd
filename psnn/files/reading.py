"""Read a recording from the columns of a file."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from psnn.files import cells, sheets
from psnn.files.sheets import Column
from psnn.maths.checks import Array
from psnn.maths.recording import Recording, Track, assembled

Names = str | Sequence[str]


def _listed(names: Names | None) -> list[str]:
    parts = names.split(",") if isinstance(names, str) else names or []
    return [name.strip() for name in parts if name.strip()]


def _groups(labels: Column | None, usable: Array) -> list[Array]:
    """Return the usable rows of each trajectory."""
    if labels is None:
        return [np.flatnonzero(usable)]
    groups: dict[str, list[int]] = {}
    for row in np.flatnonzero(usable).tolist():
        if not labels.cells[row]:
            raise labels.error(row, "is empty, so this row belongs to no trajectory.")
        groups.setdefault(labels.cells[row], []).append(row)
    return [np.array(rows) for rows in groups.values()]


def read(
    path: str | os.PathLike[str],
    *,
    time: str,
    q: Names,
    v: Names | None = None,
    p: Names | None = None,
    trajectory: str | None = None,
) -> Recording:
    """Read trajectories from CSV, TSV, whitespace-separated text or xlsx.

    Parameters
    ----------
    path : path
        The file. A header line names its columns; case and spaces in names do not matter.
    time : str
        The column of times: numbers, or else clock times or dates, which become seconds.
    q : str or list of str
        The columns of the positions; a str may list them with commas.
    v, p : the same, optional
        The columns of their velocities, or else of their true momenta, in the same order.
    trajectory : str, optional
        A column whose value tells the trajectories apart.

    Raises
    ------
    ValueError
        If the file is malformed or ambiguous. The message has the line and the column.
    """
    if v and p:
        raise ValueError("Give the velocities v or the momenta p, not both.")
    positions, momenta = _listed(q), _listed(v or p)
    if not positions or len(momenta) not in (0, len(positions)):
        letter, word = ("v", "velocity") if v else ("p", "momentum")
        raise ValueError(
            f"q names {len(positions)} columns and {letter} names {len(momenta)}; give at least "
            f"one position, and either a {word} for each or none."
        )
    wanted = [time, *momenta, *positions]
    columns = sheets.read_columns(Path(path), [*wanted, trajectory] if trajectory else wanted)
    notes, top = [], [column.cells[0] for column in columns[: len(wanted)]]
    if len(columns[0].cells) > 1 and not any(
        re.match(r"\W*\d\d|\W*\d\b(?!/)", cell) for cell in top
    ):
        if any(cell.casefold() not in cells.MISSING for cell in top):
            notes.append(f"Line {columns[0].lines[0]} has no numbers, and was taken for units.")
        columns = [replace(c, cells=c.cells[1:], lines=c.lines[1:]) for c in columns]
    clock, *coordinates = columns[: len(wanted)]
    if cells.is_clock(clock):
        t, values = cells.clock_seconds(clock), cells.numbers(coordinates)
        notes.append("Clock times were converted to seconds.")
    else:
        t, *values = cells.numbers([clock, *coordinates])
    y = np.column_stack(values)
    usable = ~np.isnan(t) & ~np.isnan(y).any(1)
    if usable.sum() < 2:
        raise ValueError(f"{path} has fewer than two rows with a value in each of {wanted}.")
    if not usable.all():
        line = clock.lines[usable.argmin()]
        notes.append(
            f"Skipped {(~usable).sum()} rows with missing values, the first on line {line}."
        )
    groups = _groups(columns[-1] if trajectory else None, ~np.isnan(t) & ~np.isnan(y).all(1))
    for rows in groups:
        if len(late := np.flatnonzero(np.diff(t[rows]) <= 0)):
            hint = (
                ""
                if trajectory
                else " If a new trajectory begins here, name its column with --trajectory."
            )
            problem = f"is not later than the time on line {clock.lines[rows[late[0]]]}.{hint}"
            raise clock.error(rows[late[0] + 1], problem)
    names = [column.name for column in coordinates]
    if p:
        roles = ", ".join(f"{a!r} for {b!r}" for a, b in zip(names, names[len(momenta) :]))
        notes.append(f"Assumed to be the momenta: {roles}. Give velocities as v=, or --v.")
    elif not v:
        y, names = np.hstack([np.nan * y, y]), [f"{name}_dot" for name in names] + names
        notes.append(
            f"The velocities are called {', '.join(map(repr, names[: len(positions)]))}. "
            "Only a fit to the recording's pairs assumes that the momenta are the velocities."
        )
    lines = np.array(clock.lines)
    tracks = [Track(t[rows], y[rows], lines[rows]) for rows in groups]
    asked = {"time": time, "q": positions, "v" if v else "p": momenta, "trajectory": trajectory}
    asked = {key: value for key, value in asked.items() if value}
    return assembled(tracks, "line", not p, names, clock.name, notes, asked)

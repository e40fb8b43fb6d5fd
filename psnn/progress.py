"""Show progress on standard error: as a bar for a person, and as plain lines in a log."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

#: The seconds between two lines of a log that report on the same loop.
_LOG_INTERVAL = 30
_LINE = "{desc}: {percentage:.0f}% {n_fmt}/{total_fmt} [{elapsed}{postfix}]"


class _Lines:
    """A stream that writes each frame of a bar as a line of its own."""

    def write(self, frame: str) -> None:
        if frame.strip():
            print(frame.strip(), file=sys.stderr, flush=True)

    def flush(self) -> None:
        """Do nothing, because every line has been flushed already."""


def _can_redraw() -> bool:
    """Say whether standard error is a terminal or a notebook, where a bar replaces itself."""
    return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")


def bar(
    items: Iterable[Any] | None, title: str, shown: bool, total: int | None = None, **options: Any
) -> tqdm:
    """Return a progress bar. The ``options`` are those of tqdm."""
    if shown and not _can_redraw():
        options = {"bar_format": _LINE, "file": _Lines(), "mininterval": _LOG_INTERVAL} | options
    return tqdm(items, title, total, disable=not shown, **options)

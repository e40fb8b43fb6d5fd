"""How work is spread over threads, and how long work stays interruptible."""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from psnn import progress
from psnn.arrays import Array

#: Whether long forecasts show their progress. The command line sets it.
SHOW_PROGRESS = ContextVar("show_progress", default=False)
#: Seconds between two looks at long work, and before its progress is shown.
_GLANCE, _PATIENCE = 0.1, 1.0
#: Ridge evaluations from which work is watched: about a tenth of a second.
_LONG_WORK = 10**8
#: The numbers in a cache line. Threads that wrote to the same one would slow each other.
_LINE = 8
#: Multiplications that take long beside the start of a thread: some milliseconds.
THREADS_PAY = 10**8
T = TypeVar("T")
R = TypeVar("R")


def _allowed_threads() -> int:
    """Return torch's thread count, or the usual limits on it if torch has not been imported."""
    if torch := sys.modules.get("torch"):
        return int(torch.get_num_threads())
    limit = os.environ.get("OMP_NUM_THREADS", "")
    if limit.isdecimal():
        return int(limit)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads(ThreadPoolExecutor):
    """Up to ``tasks`` threads, within the limit that the user or joblib has set."""

    def __init__(self, tasks: int) -> None:
        self.count = max(1, min(tasks, _allowed_threads()))
        super().__init__(self.count)

    def share(self, work: Callable[[int], Any]) -> list[Any]:
        """Run ``work(0)`` here and ``work(1)`` ... ``work(count - 1)`` beside it."""
        others = [self.submit(work, i) for i in range(1, self.count)]
        return [work(0), *(other.result() for other in others)]

    def run(self, work: Callable[[int, Array], Any], size: float, steps: int) -> list[Any]:
        """Run every ``work(i, pulse)``. For a great ``size``, keep this thread free for Ctrl-C.

        The work counts its ``steps`` in ``pulse[0]``, and must return once ``pulse[1]`` is set.
        """
        pulses = np.zeros((self.count, 2 * _LINE))
        if size < _LONG_WORK:
            return self.share(lambda i: work(i, pulses[i]))
        shown = SHOW_PROGRESS.get()
        bar = progress.bar(None, "Forecasting", shown, steps, unit_scale=True, delay=_PATIENCE)
        try:
            running = [self.submit(work, i, pulse) for i, pulse in enumerate(pulses)]
            while wait(running, _GLANCE).not_done:
                bar.update(pulses[:, 0].sum() - bar.n)
            bar.update(steps - bar.n)
            return [each.result() for each in running]
        finally:
            pulses[:, 1] = 1
            bar.close()


def side_by_side(work: Callable[[T], R], items: Sequence[T], products: float) -> list[R]:
    """Do the work on each item: in threads, if it takes so many multiplications that they pay."""
    if products < THREADS_PAY:
        return list(map(work, items))
    with Threads(len(items)) as threads:
        if threads.count == 1:
            return list(map(work, items))
        return list(threads.map(work, items))  # Ctrl-C cancels the items that have not begun.


class _OneBlasThread:
    """The count belongs to the process. So the first to enter lowers it, and the last restores."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limits = threadpool_limits(1, "blas")
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limits.restore_original_limits()


one_blas_thread = _OneBlasThread()

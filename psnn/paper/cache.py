"""Results on disk, keyed by their settings and by a hash of the code and the stored runs."""

import hashlib
import os
import pickle
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from filelock import FileLock
from joblib import Parallel, delayed

from psnn.compiled.compiler import fingerprint
from psnn.paper import store
from psnn.progress import bar

#: A function and its arguments. Their reprs must tell different computations apart.
Call = tuple[Any, ...]
_PACKAGE = Path(__file__).parents[1]
#: These choose or present results. What they choose reaches the key as arguments.
_NO_NUMERICS = (
    "atomic",
    "cli",
    "commands",
    "progress",
    "public",
    "report",
    "present/",
    "symbolic/",
    "files/",
    "paper/pages/",
    "paper/experiments",
    "paper/reported",
    "paper/claims",
    "paper/findings",
    "paper/comparison",
    "paper/verdicts",
    "paper/theorems",
    "paper/theory",
    "paper/cost",
    "paper/planets",
    "paper/approximation",
    "paper/upkeep",
    "paper/retraining",
    "paper/reproduce",
)


def code_hash(package: Path = _PACKAGE) -> str:
    """Hash every source file that a cached number can depend on."""
    files = package.rglob("*.py")
    return fingerprint(
        f for f in files if not f.relative_to(package).as_posix().startswith(_NO_NUMERICS)
    )


@cache
def _generation() -> str:
    libraries = "".join(version(name) for name in ("numpy", "scipy", "torch", "numba"))
    others = libraries + fingerprint(store.folder().glob("*.json"))
    return f"{code_hash()}-{hashlib.sha256(others.encode()).hexdigest()[:6]}"


def _path(function: Callable[..., Any], *arguments: Any) -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    key = hashlib.sha256(repr(arguments).encode()).hexdigest()[:24]
    root = Path(os.environ.get("PSNN_CACHE") or home / "psnn")
    return root / _generation() / f"{function.__name__}-{key}.pickle"


def _keep(path: Path, function: Callable[..., Any], *arguments: Any) -> Any:
    """Load a result or compute it. A process that finds another computing it waits for that."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        try:
            return pickle.loads(path.read_bytes())
        except (FileNotFoundError, EOFError, pickle.UnpicklingError):  # Absent, or cut short.
            pass
        result = function(*arguments)
        path.write_bytes(pickle.dumps(result))
        return result


def cached(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return ``function(*arguments)``, from the cache if it is there."""
    return _keep(_path(function, *arguments), function, *arguments)


def workers(calls: int, return_as: str = "generator") -> Parallel:
    """Return joblib's pool for so many calls, on as many cores as ``PSNN_JOBS`` allows."""
    jobs = int(os.environ.get("PSNN_JOBS", -1)) if calls > 1 else 1
    return Parallel(jobs, return_as=return_as, batch_size=1)


def gather(calls: list[Call], progress: bool = False) -> list[Any]:
    """Return the results of all calls. Those not in the cache run in parallel, through joblib."""
    paths = [_path(*call) for call in calls]
    missing = {path: call for path, call in zip(paths, calls, strict=True) if not path.exists()}
    # The tables of experiments end with their longest runs, and those should not start last.
    missing = dict(reversed(missing.items()))
    fresh = {}
    if missing:
        results = workers(len(missing))(delayed(cached)(*call) for call in missing.values())
        counted = bar(results, "Running", progress, len(missing), unit="run")
        for path, result in zip(missing, counted, strict=True):
            # A worker may have another disk, or another PSNN_CACHE.
            fresh[path] = result if path.exists() else _keep(path, lambda x: x, result)
    return [
        fresh[path] if path in fresh else _keep(path, *call)
        for path, call in zip(paths, calls, strict=True)
    ]

"""Tables of arrays: the variables of a .mat, .npy or .npz file, or the columns of a DataFrame."""

import io
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from psnn.data import clocks
from psnn.files.table import Column, Request, Table, check_rows, check_size, quoted

Variables = Sequence[tuple[str, np.ndarray]]


def _flattened(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Yield an array, or the fields of a structure under dotted names."""
    structured = value.dtype.names if isinstance(value, np.ndarray) else None
    if fields := (value if isinstance(value, Mapping) else structured):
        for field in fields:
            yield from _flattened(f"{name}.{field}".lstrip("."), value[field])
    elif isinstance(value, np.ndarray):
        yield name, value.squeeze()


def of_matlab(raw: bytes, source: str) -> Variables:
    """Read the variables of a .mat file."""
    from scipy.io import loadmat  # SciPy is slow to import, and most files need none of it.

    if raw.startswith(b"MATLAB 7.3"):
        raise ValueError(f"{source} has MATLAB's format 7.3. Save it with the option -v7.")
    try:
        content = loadmat(io.BytesIO(raw), simplify_cells=True)
    except Exception as error:  # A damaged file raises nearly any kind.
        raise ValueError(
            f"{source} is a cut or damaged .mat file ({type(error).__name__})."
        ) from None
    return list(_flattened("", {k: v for k, v in content.items() if not k.startswith("__")}))


def is_npz(raw: bytes) -> bool:
    """Say whether a zip file begins with one of NumPy's arrays."""
    length = int.from_bytes(raw[26:28], "little")
    return raw.startswith(b"PK") and raw[30 : 30 + length].endswith(b".npy")


def of_numpy(raw: bytes, source: str) -> Variables:
    """Read the array of a .npy file, or those of a .npz file. No pickle is run."""
    try:
        if not is_npz(raw):
            return list(_flattened("", np.load(io.BytesIO(raw), allow_pickle=False)))
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        check_size(size, "It", "unpacks to more")
        with np.load(io.BytesIO(raw), allow_pickle=False) as arrays:
            return list(_flattened("", dict(arrays)))
    except Exception as error:  # A damaged file raises nearly any kind.
        if "pickle" in str(error):
            raise ValueError(f"{source} holds Python objects. Save arrays of numbers.") from None
        cause = str(error) if "limit of" in str(error) else "It is cut or damaged."
        raise ValueError(f"{source} cannot be read as NumPy's arrays. {cause}") from None


def of_frame(frame: Any) -> Variables:
    """Take the columns of a DataFrame, and after them its index unless that only counts."""
    variables = [(str(name), column.to_numpy()) for name, column in frame.items()]
    if type(frame.index).__name__ != "RangeIndex" or frame.index.name is not None:
        for level, name in enumerate(frame.index.names):
            values = frame.index.get_level_values(level).to_numpy()
            variables.append(("index" if name is None else str(name), values))
    return variables


def _cells(array: np.ndarray) -> list[str] | np.ndarray:
    array = clocks.with_ticks(array)
    if array.dtype.kind not in "OUST":
        return array
    return [(x.decode(errors="replace") if isinstance(x, bytes) else str(x)).strip() for x in array]


def _table(source: str, variables: Variables, length: int, remark: str) -> Table:
    check_rows(length, source)
    titles: list[str] = []
    arrays: list[np.ndarray] = []
    groups = {}
    for name, array in variables:
        if array.ndim == 1:
            titles.append(name)
            arrays.append(array)
            continue
        columns = array.T if len(array) == length else array
        groups[name] = range(len(titles), len(titles) + len(columns))
        titles += [name and f"{name}[{i + 1}]" for i in range(len(columns))]
        arrays += list(columns)

    def extract(request: Request) -> tuple[list[Column], list[str]]:
        rows = range(1, length + 1)
        return [
            Column(source, titles[i], i + 1, _cells(arrays[i]), rows, unit="row")
            for i in request.places
        ], []

    turned = [name or "the array" for name, x in variables if len(x) != length]
    notes = [f"The rows of {', '.join(turned)} were taken for its columns."] if turned else []
    return Table(source, titles, extract, notes=notes, remark=remark, groups=groups)


def tables(source: str, variables: Variables) -> Iterator[Table]:
    """Yield a table for each length, the longest first. A matrix's longer side is its length."""
    usable = [(name, x) for name, x in variables if x.ndim in (1, 2) and x.size]
    lengths = sorted({max(x.shape) for _, x in usable}, reverse=True)
    for length in lengths:
        same = [(name, x) for name, x in usable if max(x.shape) == length]
        others = [
            f"{quoted(name)} {x.shape}" for name, x in variables if max((0, *x.shape)) != length
        ]
        remark = (
            f"These have another length than {length}: {', '.join(others[:10])}." if others else ""
        )
        label = source if length == lengths[0] else f"{source}, arrays of length {length}"
        yield _table(label, same, length, remark)

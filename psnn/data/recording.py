"""A recording: trajectories, with what was measured along them."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from psnn.arrays import Array
from psnn.data import clocks, smoothing
from psnn.data.checks import as_array
from psnn.data.drive import Drive
from psnn.data.observations import Samples
from psnn.data.pairs import Pairs, check_table
from psnn.data.trajectories import check_increasing, cut_at_gaps, gaps, with_velocities


class Track(NamedTuple):
    """One trajectory as it was measured, with NaN for what was not, and a place for each row."""

    t: Array
    values: Array
    places: Array
    #: The inputs, of shape (T, k).
    drive: Array | None = None


class Provenance(NamedTuple):
    """Where a recording came from."""

    #: What the places of its rows count, such as "line".
    unit: str
    time_name: str = "t"
    #: The arguments of :func:`psnn.read`, if it came from a file.
    columns: Mapping[str, Any] | None = None
    #: The date of time 0, if its times were dates.
    origin: np.datetime64 | None = None
    #: The names of the inputs.
    drive_names: tuple[str, ...] = ()


class Measurements(NamedTuple):
    """What was measured, and a checksum of the states and times that were derived from it."""

    samples: Samples
    checksum: int


def _checksum(states: Sequence[Any], times: Sequence[Any]) -> int:
    checksum = 0
    for array in (*states, *times):
        checksum = zlib.crc32(np.ascontiguousarray(array, float).data, checksum)
    return checksum


@dataclass(frozen=True)
class Recording:
    """Measured trajectories, as returned by :func:`psnn.read` and :meth:`Recording.of`.

    Attributes
    ----------
    states : list of arrays
        One array of shape (T, 2d) for each segment of complete rows that has no gap. Where only the
        positions were measured, the velocities are estimates, which ``fit`` does not rely on.
    times : list of arrays
        The times of those states, as arrays of shape (T,).
    names : tuple of str
        The names of the coordinates, with the momenta or velocities first.
    time_name : str
        The name of the column of times.
    notes : tuple of str
        Sentences that say what the reader assumed, and which rows it skipped.

    Notes
    -----
    If you change ``states`` or ``times``, in place or in a copy, they replace the measurements.
    A recording with a drive cannot be changed in this way, because the drive has its own times.
    """

    states: list[Array]
    times: list[Array]
    names: tuple[str, ...]
    time_name: str
    notes: tuple[str, ...]
    _measured: Measurements | None = field(default=None, kw_only=True, repr=False, compare=False)
    _provenance: Provenance = field(default=Provenance(""), kw_only=True, repr=False, compare=False)

    @classmethod
    def of(cls, t: Any, q: Any, v: Any = None, p: Any = None, drive: Any = None) -> "Recording":
        """Make a recording from arrays. A NaN or a masked value counts as missing.

        Parameters
        ----------
        t : array of shape (T,), or a list of them for several trajectories
            Increasing times, not necessarily evenly spaced. Durations become seconds, and dates
            become seconds since the first.
        q : array of shape (T,) or (T, d), or a list of them
            The positions.
        v, p : arrays of the same shape as q, optional
            Their velocities dq/dt, or else their true momenta.
        drive : array of shape (T,) or (T, k), or a list of them, optional
            Measured inputs that act as forces. None of their values may be missing.

        Examples
        --------
        >>> t = np.linspace(0, 2, 41)
        >>> Recording.of(t, np.sin(t)).states[0][0].round(4)  # The velocity and position at 0.1
        array([0.995 , 0.0998])
        """
        if v is not None and p is not None:
            raise ValueError("Give the velocities v or the momenta p, not both.")
        if not (hasattr(t, "__len__") and len(t)):
            raise ValueError(f"t must list the time of each sample, not {t!r}.")
        arguments = {"t": t, "q": q, "v": v, "p": p, "drive": drive}
        given = {name: x for name, x in arguments.items() if x is not None}
        several = np.ndim(next(iter(t))) > 0
        for name, arrays in given.items():
            if several and len(arrays) != len(t):
                raise ValueError(f"{name} has {len(arrays)} trajectories and t has {len(t)}.")
        each = [dict(zip(given, arrays)) for arrays in zip(*given.values())] if several else [given]
        origin = clocks.origin_of(each[0]["t"])
        tracks = [_track(arrays, number, several, origin) for number, arrays in enumerate(each)]
        if len(widths := {track.values.shape[1] // 2 for track in tracks}) > 1:
            raise ValueError(f"The trajectories differ in their numbers of positions: {widths}.")
        names = default_names(2 * widths.pop(), p is None)
        inputs = {0 if track.drive is None else track.drive.shape[1] for track in tracks}
        if len(inputs) > 1:
            raise ValueError(f"The trajectories differ in their numbers of inputs: {inputs}.")
        source = Provenance("trajectory" * several, origin=origin, drive_names=input_names(*inputs))
        return assembled(tracks, p is None, names, source)

    def pairs(self) -> Pairs:
        """Pair each state with the next one, assuming that the momenta equal any velocities."""
        if self._provenance.drive_names:
            raise ValueError(
                'Pairs cannot hold a drive. Fit the recording itself, with the recipe "auto".'
            )
        if not self.states:
            raise ValueError(
                "No trajectory has two complete states, so there are no pairs. Estimating "
                f"velocities needs at least {smoothing.FEWEST} samples without a gap."
            )
        pairs = Pairs.from_trajectories(self.states, self.times)
        pairs.names, pairs.time_name = self.names, self.time_name
        return pairs


def default_names(dim: int, velocities: bool) -> tuple[str, ...]:
    """Name coordinates by letters, and by numbers if there are several positions."""
    numbers = range(1, dim // 2 + 1) if dim > 2 else [""]
    return tuple(f"{letter}{i}" for letter in ("vq" if velocities else "pq") for i in numbers)


def input_names(count: int) -> tuple[str, ...]:
    """Name the inputs of a drive in the same way."""
    return ("u",) if count == 1 else tuple(f"u{i + 1}" for i in range(count))


def _track(given: Mapping[str, Any], number: int, several: bool, origin: Any) -> Track:
    label = f"[{number}]" * several
    arrays = [as_array(x, name + label, nan=True, origin=origin) for name, x in given.items()]
    t, q, *rates = arrays
    drive = rates.pop() if "drive" in given else None
    for name, array in zip(given, arrays, strict=True):
        if t.ndim != 1 or array.ndim not in (1, 2) or len(array) != len(t) or not array.size:
            raise ValueError(
                f"{name}{label} has shape {array.shape} and t{label} has {t.shape}; "
                "they need one row and one time for each sample."
            )
    q = q.reshape(len(t), -1)
    first = rates[0].reshape(len(t), -1) if rates else np.full_like(q, np.nan)
    if first.shape != q.shape:
        raise ValueError(f"{[*given][2]}{label} has shape {first.shape}, but q has {q.shape}.")
    check_increasing(t, np.flatnonzero(~np.isnan(t)), f"t{label}")
    values = np.hstack([first, q])
    if drive is not None:
        drive = drive.reshape(len(t), -1)
        if len(rows := lacking_drive(t, values, drive)):
            raise ValueError(f"drive{label} has no value in row {rows[0]}, at t = {t[rows[0]]:g}.")
    return Track(t, values, np.full(len(t), number), drive)


def _has_values(t: Array, values: Array) -> Array:
    return ~np.isnan(t) & ~np.isnan(values).all(1)


def lacking_drive(t: Array, values: Array, drive: Array) -> Array:
    """Return the rows in which the motion was measured, but not the whole drive."""
    return np.flatnonzero(_has_values(t, values) & np.isnan(drive).any(1))


def _stretches(track: Track) -> list[Track]:
    """Drop the rows that say nothing, and cut at the gaps."""
    t, values, places = (x[_has_values(track.t, track.values)] for x in track[:3])
    cuts = gaps(t)
    pieces = (np.split(x, cuts) for x in (t, values, places))
    return [Track(*piece) for piece in zip(*pieces) if len(piece[0])]


def _with_drive(samples: Samples, tracks: list[Track], counts: list[int]) -> Samples:
    """Add the drive of some tracks, from which so many of the samples come."""
    whole = [(x, ~np.isnan(np.column_stack([x.t, np.asarray(x.drive)])).any(1)) for x in tracks]
    times = [track.t[rows] for track, rows in whole]
    drive, beginnings = Drive.joined(times, [np.asarray(x.drive)[rows] for x, rows in whole])
    firsts = np.repeat([t[0] for t in times], counts)
    return replace(samples, drive=drive, drive_t=samples.t - firsts + np.repeat(beginnings, counts))


def _samples(tracks: Sequence[Track], unit: str, velocities: bool) -> Samples:
    d = tracks[0].values.shape[1] // 2
    usable = [
        [x for x in _stretches(track) if not np.isnan(x.values[:, d:]).all(0).any()]
        for track in tracks
    ]
    if not (pieces := [piece for some in usable for piece in some]):
        raise ValueError("No trajectory has a value of each position.")
    t, values, places = map(np.concatenate, zip(*(piece[:3] for piece in pieces)))
    dt = np.concatenate([np.diff(piece.t, prepend=piece.t[0]) for piece in pieces])
    samples = Samples(values, 1.0 * ~np.isnan(values), dt, t, places, unit, velocities)
    if tracks[0].drive is None:
        return samples
    counts = [sum(len(piece.t) for piece in some) for some in usable if some]
    return _with_drive(samples, list(compress(tracks, usable)), counts)


def _unused(tracks: Sequence[Track], samples: Samples) -> list[str]:
    """Count the rows that have values, but of which no fit can make use."""
    given = sum(int(_has_values(x.t, x.values).sum()) for x in tracks)
    if not (count := given - int((samples.lengths > 1).sum())):
        return []
    return [
        f"Rows that stand alone, or in a stretch that lacks a position, are not fitted: {count}."
    ]


def assembled(
    tracks: Sequence[Track],
    velocities: bool,
    names: Sequence[str],
    provenance: Provenance,
    notes: Sequence[str] = (),
) -> Recording:
    """Make a recording."""
    samples, d = _samples(tracks, provenance.unit, velocities), len(names) // 2
    estimated, notes = not samples.counts[:, :d].any(), [*notes, *_unused(tracks, samples)]
    pieces = cut_at_gaps([(track.t, track.values[:, d * estimated :]) for track in tracks])
    if (count := len(samples.stretches())) > len(tracks):
        notes.append(f"Gaps in time cut the data into {count} stretches.")
    if estimated and pieces:
        pieces = with_velocities(pieces)
    states, times = [y for _, y in pieces], [t for t, _ in pieces]
    return Recording(
        states,
        times,
        tuple(names),
        provenance.time_name,
        tuple(notes),
        _measured=Measurements(samples, _checksum(states, times)),
        _provenance=provenance,
    )


def samples_of(recording: Recording) -> Samples:
    """Return what was measured, or else the states if the user has supplied or changed those."""
    measured = recording._measured
    if measured and measured.checksum == _checksum(recording.states, recording.times):
        return measured.samples
    if measured and measured.samples.drive:
        raise ValueError(
            "The states or the times of this recording were changed, so they no longer match its "
            "drive. Make a new one with Recording.of(t, q, drive=...)."
        )
    tracks = []
    for number, (t, states) in enumerate(zip(recording.times, recording.states, strict=True)):
        check_table(np.asarray(states), "states")
        places = np.full(len(t), number)
        tracks.append(Track(np.asarray(t, float), np.asarray(states, float), places))
    return _samples(tracks, "trajectory", velocities=bool(measured and measured.samples.velocities))


def provenance_of(recording: Recording) -> Provenance:
    """Return where a recording came from."""
    return recording._provenance

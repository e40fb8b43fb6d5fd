"""The ``psnn`` command. Results go to standard output; progress and errors to standard error."""

import argparse
import csv
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import psnn
from psnn.atomic import check_writable, replacing
from psnn.files.sheets import plain
from psnn.maths.checks import Array, positive
from psnn.maths.recording import samples_of
from psnn.maths.systems import SYSTEMS
from psnn.present.text import cell_text

MOST_ROWS = 10**7


def _reproduce(args: argparse.Namespace) -> None:
    from psnn.paper.reproduce import reproduce  # The other commands need none of the book.

    reproduce(args.example, args.output, args.seed, args.seeds, args.all)


def _check_output(output: Path, source: Path) -> None:
    check_writable(output)
    if output.exists() and output.samefile(source):
        raise ValueError(f"{output} is the input; give the output another name.")


def _columns(args: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments of ``psnn.read`` that were given."""
    given = {name: getattr(args, name) for name in ("time", "q", "v", "p", "trajectory")}
    return {name: value for name, value in given.items() if value}


def _fit(args: argparse.Namespace) -> None:
    _check_output(args.output, args.file)
    if args.report:
        _check_output(args.report, args.file)
        if args.report.resolve() == args.output.resolve():
            raise ValueError(f"{args.report} is to be the model; give the report another name.")
    recording = psnn.read(args.file, **_columns(args))
    sys.stderr.writelines(f"{note}\n" for note in recording.notes)
    model = psnn.fit(recording, seed=args.seed, damping=args.damping)
    model.save(args.output)
    sys.stderr.writelines(f"{note}\n" for note in model.trusted("A summary").notes)
    print(f"Pairs: {len(samples_of(recording).intervals)}")
    print(f"Held-out error: {model.held_out_error:.3g}")
    if model.horizon is not None:
        print(f"Horizon: {model.horizon:.3g}")
    print(f"Model: {args.output}")
    if args.report:
        from psnn.present.report import page  # Matplotlib is slow to import.

        with replacing(args.report) as file:
            file.write(page(model, recording, args.file.name).encode(errors="replace"))
        print(f"Report: {args.report}")


def _start(text: str, names: Sequence[str]) -> list[float]:
    """Read NAME=VALUE,... into a state."""
    form = f"--start takes {','.join(f'{name}=NUMBER' for name in names)!r}"
    values: dict[int, float] = {}
    for item in text.split(","):
        key, _, value = item.rpartition("=")
        found = [i for i, name in enumerate(names) if name == key.strip()]
        found = found or [i for i, name in enumerate(names) if plain(name) == plain(key)]
        if len(found) != 1 or found[0] in values:
            raise ValueError(f"{item!r} does not name a coordinate, or repeats one; {form}.")
        try:
            values[found[0]] = float(value)
        except ValueError:
            raise ValueError(f"{value!r} is not a number; {form}.") from None
    if missing := [name for i, name in enumerate(names) if i not in values]:
        raise ValueError(f"There is no value for {missing[0]!r}; {form}.")
    return [values[i] for i in range(len(names))]


def _csv(names: Sequence[str], rows: Array) -> Iterator[str]:
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(map(cell_text, names))
    yield header.getvalue()
    form = ",".join(["%.12g"] * len(names)) + "\n"
    for start in range(0, len(rows), 10_000):
        yield "".join(form % tuple(row) for row in rows[start : start + 10_000].tolist())


def _write(names: Sequence[str], rows: Array, output: Path | None) -> None:
    if output:
        with replacing(output) as file:
            file.writelines(part.encode() for part in _csv(names, rows))
    else:
        sys.stdout.writelines(_csv(names, rows))


def _times(flag: str, length: float, every: float) -> Array:
    """Return the times from 0 to ``length``, which came with ``flag``."""
    intervals = positive(length, flag) / positive(every, "--every")
    if not 1 - 1e-9 <= intervals <= MOST_ROWS:
        raise ValueError(
            f"{flag} {length:g} with --every {every:g} makes {intervals:.3g} intervals; "
            f"there must be between 1 and the limit of {MOST_ROWS:,}."
        )
    return np.arange(int(intervals * (1 + 1e-9)) + 1) * every


def _simulate(args: argparse.Namespace) -> None:
    if args.output:
        _check_output(args.output, args.model)
    t, model = _times("--until", args.until, args.every), psnn.load(args.model)
    d, names = model.dim // 2, model.coordinates
    states = model.simulate(_start(args.start, names), t)
    header = [model.time_name, *names[d:], *names[:d]]
    _write(header, np.column_stack([t, states[:, d:], states[:, :d]]), args.output)


def _forecast(args: argparse.Namespace) -> None:
    for source in (args.model, args.file) if args.output else ():
        _check_output(args.output, source)
    model, given = psnn.load(args.model), _columns(args)
    positions = model.coordinates[model.dim // 2 :]
    named: dict[str, Any] = {"time": model.time_name, "q": positions}
    history = psnn.read(
        args.file, **named | (given if args.q else dict(model.columns or {}) | given)
    )
    samples = samples_of(history)
    usual = (
        float(f"{np.median(samples.dt[samples.intervals]):.9g}") if len(samples.intervals) else 0
    )
    ahead = _times("--for", args.length, usual if args.every is None else args.every)[1:]
    forecast = model.forecast(history, samples.t[-1] + ahead)
    print(
        f"It can be trusted for {forecast.horizon:.3g} past the end of the file.", file=sys.stderr
    )
    header = [model.time_name, *(name + end for end in ("", "_low", "_high") for name in positions)]
    _write(
        header, np.column_stack([forecast.t, forecast.q, forecast.low, forecast.high]), args.output
    )


def _add_columns(command: argparse.ArgumentParser, required: bool) -> None:
    add = command.add_argument
    add("--time", required=required, metavar="COLUMN", help="numbers, clock times or dates")
    add("--q", required=required, metavar="COLUMNS", help="the positions, separated by commas")
    add("--v", metavar="COLUMNS", help="their velocities, if they were measured")
    add("--p", metavar="COLUMNS", help="or else their true momenta")
    add("--trajectory", metavar="COLUMN", help="tells separate trajectories apart")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("psnn", description="Learn a Hamiltonian from observations.")
    parser.add_argument("--version", action="version", version=f"psnn {psnn.__version__}")
    commands = parser.add_subparsers(required=True, metavar="command")

    command = commands.add_parser("fit", help="learn a model from a recording")
    command.set_defaults(run=_fit)
    add = command.add_argument
    add("file", type=Path, help="CSV, TSV, whitespace-separated text or xlsx, with a header")
    _add_columns(command, required=True)
    either = argparse.BooleanOptionalAction
    add("--damping", action=either, help="learn friction, or not (default: by the evidence)")
    add("--report", type=Path, metavar="HTML", help="also write a page with pictures")
    add("--seed", type=int, default=0, help="(default: 0)")
    add("-o", "--output", type=Path, required=True, metavar="MODEL", help="where the model goes")

    command = commands.add_parser("forecast", help="continue a recording, as CSV with a 90%% band")
    command.set_defaults(run=_forecast)
    add = command.add_argument
    add("model", type=Path)
    add("file", type=Path, help="by default, it has the columns that the model was fitted to")
    add("--for", dest="length", type=float, required=True, metavar="TIME", help="how far ahead")
    add("--every", type=float, metavar="TIME", help="the time between rows (default: the file's)")
    _add_columns(command, required=False)
    add("-o", "--output", type=Path, metavar="CSV", help="(default: standard output)")

    command = commands.add_parser("simulate", help="run a model from a given state, as CSV")
    command.set_defaults(run=_simulate)
    add = command.add_argument
    add("model", type=Path)
    add("--start", required=True, metavar="NAME=VALUE,...", help="each coordinate at time 0")
    add("--until", type=float, required=True, metavar="TIME", help="the end of the forecast")
    add("--every", type=float, required=True, metavar="TIME", help="the time between two rows")
    add("-o", "--output", type=Path, metavar="CSV", help="(default: standard output)")

    command = commands.add_parser("reproduce", help="run one of the paper's examples")
    command.set_defaults(run=_reproduce)
    add = command.add_argument
    add("example", choices=list(SYSTEMS))
    add("-o", "--output", type=Path, default=Path(), metavar="DIR", help="where the figure goes")
    add("--seed", type=int, default=0, help="the first seed (default: 0)")
    add("--seeds", type=int, help="how many seeds (default: as in the book)")
    add("--all", action="store_true", help="also run the other activations, HNN and ODE-net")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    args = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings(action="default", category=UserWarning):
            warnings.showwarning = lambda message, *_, **__: print(
                f"psnn: warning: {message}", file=sys.stderr
            )
            args.run(args)
    except BrokenPipeError:  # The reader, such as `head`, has all it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError, psnn.DivergenceError, psnn.ConvergenceError) as error:
        print(f"psnn: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0

"""The ``psnn`` command. Results go to standard output; progress and errors to standard error."""

import argparse
import csv
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import psnn
from psnn.files.atomic import check_writable, replacing
from psnn.files.sheets import plain
from psnn.maths.checks import Array, positive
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


def _fit(args: argparse.Namespace) -> None:
    _check_output(args.output, args.file)
    recording = psnn.read(args.file, time=args.time, q=args.q, p=args.p, trajectory=args.trajectory)
    print(*recording.notes, sep="\n", file=sys.stderr)
    pairs = recording.pairs()
    model = psnn.fit(pairs, seed=args.seed, damping=args.damping)
    model.save(args.output)
    print(f"Pairs: {len(pairs)}\nHeld-out error: {model.held_out_error:.3g}\nModel: {args.output}")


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


def _simulate(args: argparse.Namespace) -> None:
    if args.output:
        _check_output(args.output, args.model)
    intervals = positive(args.until, "--until") / positive(args.every, "--every")
    if not 1 - 1e-9 <= intervals <= MOST_ROWS:
        raise ValueError(
            f"--until {args.until:g} with --every {args.every:g} makes {intervals:.3g} intervals; "
            f"there must be between 1 and the limit of {MOST_ROWS:,}."
        )
    model = psnn.load(args.model)
    d = model.dim // 2
    names = model.names or [f"{half}{i + 1 if d > 1 else ''}" for half in "pq" for i in range(d)]
    t = np.arange(int(intervals * (1 + 1e-12)) + 1) * args.every
    states = model.simulate(_start(args.start, names), t)
    header = [model.time_name, *names[d:], *names[:d]]
    text = _csv(header, np.column_stack([t, states[:, d:], states[:, :d]]))
    if args.output:
        with replacing(args.output) as file:
            file.writelines(part.encode() for part in text)
    else:
        sys.stdout.writelines(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("psnn", description="Learn a Hamiltonian from observations.")
    parser.add_argument("--version", action="version", version=f"psnn {psnn.__version__}")
    commands = parser.add_subparsers(required=True, metavar="command")

    command = commands.add_parser("fit", help="learn a model from a recording")
    command.set_defaults(run=_fit)
    add = command.add_argument
    add("file", type=Path, help="CSV, TSV, whitespace-separated text or xlsx, with a header")
    add("--time", required=True, metavar="COLUMN", help="numbers, clock times or dates")
    add("--q", required=True, metavar="COLUMNS", help="the positions, separated by commas")
    add("--p", metavar="COLUMNS", help="their momenta (default: the estimated velocities)")
    add("--trajectory", metavar="COLUMN", help="tells separate trajectories apart")
    add("--damping", action="store_true", help="also learn friction")
    add("--seed", type=int, default=0, help="(default: 0)")
    add("-o", "--output", type=Path, required=True, metavar="MODEL", help="where the model goes")

    command = commands.add_parser("simulate", help="forecast with a saved model, as CSV")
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

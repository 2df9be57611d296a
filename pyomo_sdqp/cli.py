"""The command `sdqp`."""

import argparse
import json
import math
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .errors import RefusalError, printable
from .options import DECLARED, option_name, parse_options
from .runtime.files import check_writable, replacing

if TYPE_CHECKING:
    from .problem import Problem
    from .result import Result

SOLVED = 0
FAILED = 1
MISTAKE = 2
NO_POINT = 3
INTERRUPTED = 130
_EXIT_CODES = """exit codes:
  0    a point was found (optimal, feasible, or stopped at a limit), the file was explained, or the code compiled
  1    the solver failed
  2    a mistake in the arguments or the file, or a problem outside the class
  3    no point: infeasible, unbounded, or none was found
  130  stopped by Ctrl-C; the best point and the bound are still reported"""
_FORMATS = (
    "for a cut gset, csv, csv-header, csv-noheader, matrix, mtx, networkx, dimacs, metis or konect; "
    "else qubo, orlib, orlib:N, qbsolv, coo, coo-binary, coo-spin, boxqp, lp, lp-cplex, lp-gurobi, mps or qplib"
)
_FLAGS = [name for name in DECLARED if name not in ("executor", "warmstart")]


def _parser() -> argparse.ArgumentParser:
    layout: dict[str, Any] = {"epilog": _EXIT_CODES, "formatter_class": argparse.RawDescriptionHelpFormatter}
    parser = argparse.ArgumentParser(
        "sdqp",
        description="A near-best point and a proven bound for LP, MPS, QPLIB, max-cut, QUBO and box QP files.",
        **layout,
    )
    parser.add_argument("--version", action="version", version=f"sdqp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    solve = commands.add_parser("solve", help="solve a file", allow_abbrev=False, **layout)
    explain = commands.add_parser("explain", help="say how a file is read and would be solved", **layout)
    commands.add_parser("compile", help="fill the cache of compiled code, so that no later solve waits for it")
    for command in (solve, explain):
        command.add_argument("file", metavar="FILE", help="a model or a graph, plain or packed as .gz, .bz2 or .xz")
        command.add_argument("--format", help=f"{_FORMATS}; default: from the name and the content")
        command.add_argument("--sense", help="max or min; default: what the file says, else the format's own")
        weights = command.add_mutually_exclusive_group()
        weights.add_argument("--weight", metavar="NAME", help="the column or attribute that holds the edges' weights")
        weights.add_argument(
            "--no-weight", dest="weight", action="store_const", const=False, help="each pair that is listed weighs 1"
        )
    solve.add_argument(
        "--json", action="store_true", help="print one JSON object, and nothing else, on standard output"
    )
    solve.add_argument("--output", "-o", metavar="FILE", help="write that JSON object to a file")
    solve.add_argument("--plot", metavar="FILE", help="draw the run as .png, .svg or .pdf (needs the extra [plot])")
    solve.add_argument("--quiet", "-q", action="store_true", help="show no progress")
    solve.add_argument("--tee", action="store_true", help="show the log from the start, and end it with statistics")
    for name in _FLAGS:
        option = DECLARED[name]
        spellings = dict.fromkeys([f"--{name.replace('_', '-')}", f"--{name}"])
        text = f"{option.metadata['meaning']} ({option.metadata['kind']})"
        if name in ("polish", "prove"):
            solve.add_argument(*spellings, dest=name, metavar="VALUE", help=f"{text}; alone, true")
            solve.add_argument(f"--no-{name}", dest=name, action="store_const", const="false", help=f"--{name}=false")
        elif name == "disable":
            solve.add_argument(*spellings, dest=name, metavar="NAMES", action="append", help=f"{text}; see --tee")
        else:
            solve.add_argument(*spellings, dest=name, metavar="VALUE", help=text)
    return parser


def _with_values(words: Sequence[str]) -> list[str]:
    """A bare --prove or --polish means true, and must not swallow the file's name."""
    values = ("true", "false", "auto", "yes", "no", "on", "off", "0", "1")
    return [
        f"{word}=true" if word in ("--prove", "--polish") and following.lower() not in values else word
        for word, following in zip(words, [*words[1:], ""], strict=False)
    ]


def _parse(words: Sequence[str]) -> argparse.Namespace:
    parser = _parser()
    words = _with_values(words)
    arguments, unknown = parser.parse_known_args(words)
    flags = [word.partition("=")[0] for word in unknown if word.startswith("--")]
    names: dict[str, str] = {}
    if flags and arguments.command == "solve":  # other solvers' spellings, or an error that suggests a near one
        names = {flag: f"--{option_name(flag)}" for flag in flags}
        parts = (word.partition("=") for word in words)
        words = [names.get(flag, flag) + equals + value for flag, equals, value in parts]
    arguments = parser.parse_args(words) if unknown else arguments
    arguments.spellings = {ours[2:]: flag[2:] for flag, ours in names.items()}  # they decide what 0 and −1 mean
    return arguments


def as_json(result: "Result") -> str:
    """Strict JSON: what is missing or infinite is null. `x` is an object where variables have names of their own."""

    def finite(value: float | None) -> float | None:
        return value if value is not None and math.isfinite(value) else None

    x: Any = None if result.x is None else result.x.tolist()
    if x is not None and not isinstance(result.labels, range):
        x = dict(zip(map(str, result.labels), x, strict=True))
    numbers = {name: finite(getattr(result, name)) for name in ("objective", "bound", "gap")}
    return json.dumps({"status": result.status, **numbers, "guarantee": result.guarantee, "x": x}, allow_nan=False)


def _read(arguments: argparse.Namespace) -> "Problem":
    from .formats.reading import read_problem

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the notes, which are printed, hold the same
        return read_problem(arguments.file, arguments.format, arguments.sense, arguments.weight)


def _warn(message: object, *_: object, **__: object) -> None:
    print(f"sdqp: warning: {printable(message)}", file=sys.stderr)


def _check_outputs(arguments: argparse.Namespace) -> None:
    paths = [path for path in (arguments.output, arguments.plot) if path is not None]
    for path in paths:
        check_writable(path)
        if Path(path).exists() and Path(path).samefile(arguments.file):
            raise ValueError(f"{path} is the input file, and would be overwritten")
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise ValueError("--output and --plot name the same file")
    if arguments.plot is not None:
        from .plot import _picture_format

        _picture_format(arguments.plot)
    if arguments.output is not None and (suffix := Path(arguments.output).suffix).lower() not in ("", ".json"):
        _warn(f"{arguments.output} will hold JSON, though it is named {suffix}: --output writes no other format")


def _solve(arguments: argparse.Namespace) -> int:
    from .runtime.clock import Clock
    from .solving.pipeline import solve_problem
    from .solving.progress import Progress

    options = parse_options({arguments.spellings.get(name, name): getattr(arguments, name) for name in _FLAGS})
    _check_outputs(arguments)
    problem = _read(arguments)
    notes = printable("; ".join(problem.notes))
    print(f"{'read as':<12}{notes}", file=sys.stderr if arguments.json else sys.stdout, flush=True)
    clock = Clock(options.time_limit)
    progress = Progress(
        [] if arguments.quiet else [sys.stderr], sys.stderr.isatty(), 0 if arguments.tee else 1, clock, summary=False
    )
    result = solve_problem(problem, options, progress, clock).result
    try:
        print(as_json(result) if arguments.json else result, flush=True)
    finally:
        if arguments.output is not None:
            with replacing(arguments.output) as stream:
                stream.write(as_json(result).encode() + b"\n")
    if arguments.json and result.status not in ("optimal", "feasible"):
        print(printable(f"{result.status}: {result.message}"), file=sys.stderr)
    if arguments.plot is not None and result.x is not None:
        from .plot import save

        save(result, arguments.plot)
    return {"interrupted": INTERRUPTED, "error": FAILED}.get(result.status, NO_POINT if result.x is None else SOLVED)


def _explain(arguments: argparse.Namespace) -> int:
    from .solving.explaining import explain_problem, explain_refusal

    try:
        print(explain_problem(_read(arguments)))
    except RefusalError as refusal:
        print(explain_refusal(refusal))
    return SOLVED


def _compile(_: argparse.Namespace) -> int:
    from .solving.warm_up import compile_kernels

    compile_kernels()
    print("the cache of compiled code is complete")
    return SOLVED


def main(words: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        arguments = _parse(sys.argv[1:] if words is None else words)
        with warnings.catch_warnings():
            warnings.showwarning = _warn
            return {"solve": _solve, "explain": _explain, "compile": _compile}[arguments.command](arguments)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (OSError, ValueError, ImportError, MemoryError) as error:
        named = isinstance(error, OSError) and error.filename is not None
        message = f"{error.filename}: {error.strerror}" if named else str(error) or "out of memory"  # type: ignore[union-attr]
        print("sdqp:", "\n".join(map(printable, message.splitlines())), file=sys.stderr)
        return FAILED if isinstance(error, MemoryError) else MISTAKE

"""The options, declared once for every interface."""

import difflib
import math
import numbers
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields
from typing import Any

_TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
_OTHER_SPELLINGS = {
    "mipgap": "rel_gap",
    "miprelgap": "rel_gap",
    "ratiogap": "rel_gap",
    "mipgapabs": "abs_gap",
    "mipabsgap": "abs_gap",
    "maxtime": "time_limit",
    "tmlim": "time_limit",
    "seconds": "time_limit",
    "randomseed": "seed",
    "maxnodes": "node_limit",
}


def _nonnegative(value: Any) -> float:
    if isinstance(value, bool) or not float(value) >= 0:
        raise ValueError
    return float(value)


def _finite(value: Any) -> float:
    if math.isinf(_nonnegative(value)):
        raise ValueError
    return float(value)


def _fraction(value: Any) -> float:
    if not 0 < _nonnegative(value) < 1:
        raise ValueError
    return float(value)


def _whole(least: int, most: float = math.inf) -> Callable[[Any], int]:
    def convert(value: Any) -> int:
        number = value if isinstance(value, numbers.Integral) else _finite(value)
        if isinstance(value, bool) or number != int(number) or not least <= int(number) <= most:
            raise ValueError
        return int(number)

    return convert


def _truth(value: Any) -> bool:
    return _TRUTH[str(value).lower()]


def _truth_or_auto(value: Any) -> bool | str:
    return "auto" if str(value).lower() == "auto" else _truth(value)


def _engine(value: Any) -> str:
    return {name: name for name in ("auto", "lowrank", "conic")}[str(value).lower()]


def _conic_solver(value: Any) -> str:
    name = str(value).upper()
    if name == "AUTO":
        return "auto"
    if name != "CLARABEL":
        import cvxpy

        if name not in cvxpy.installed_solvers():
            raise ValueError
    return name


def _executor(value: Any) -> Executor:
    if not callable(getattr(value, "submit", None)):
        raise ValueError
    return value


def _option(default: Any, convert: Callable[[Any], Any], kind: str, meaning: str) -> Any:
    return field(default=default, metadata={"convert": convert, "kind": kind, "meaning": meaning})


@dataclass(frozen=True)
class Options:
    time_limit: float | None = _option(None, _nonnegative, "seconds, 0 or more", "cap on the whole solve")
    seed: int = _option(0, _whole(0), "a whole number, 0 or more", "one seed gives one point for any thread count")
    threads: int | None = _option(None, _whole(0, 1024), "a whole number up to 1024", "default or 0: the usable cores")
    tolerance: float = _option(1e-4, _fraction, "between 0 and 1", "certified relative accuracy of the relaxation")
    rel_gap: float = _option(1e-6, _finite, "a number, 0 or more", "relative gap that counts as optimal")
    abs_gap: float | None = _option(
        None, _finite, "a number, 0 or more", "absolute gap that counts as optimal; default: scaled to the coefficients"
    )
    engine: str = _option("auto", _engine, "auto, lowrank or conic", "what solves the relaxation")
    conic_solver: str = _option(
        "auto",
        _conic_solver,
        "auto or an installed CVXPY solver",
        "used by the conic engine; auto: Clarabel if it fits",
    )
    samples: int | None = _option(None, _whole(1), "a whole number, 1 or more", "hyperplanes drawn")
    polish: bool = _option(True, _truth, "true or false", "local search from the rounded points")
    polish_time: float | None = _option(
        None, _finite, "seconds, 0 or more", "time for local search; default: a fixed amount of work"
    )
    warmstart: bool = _option(False, _truth, "true or false", "start from the model's values, if they are feasible")
    prove: bool | str = _option(
        "auto", _truth_or_auto, "auto, true or false", "cut and branch until the gap closes; auto: on small problems"
    )
    node_limit: int | None = _option(None, _whole(0), "a whole number, 0 or more", "cap on the nodes searched")
    executor: Executor | None = _option(None, _executor, "a concurrent.futures.Executor", "runs the subtrees")

    @property
    def workers(self) -> int:
        if self.threads:
            return self.threads
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


DECLARED = {option.name: option for option in fields(Options)}


def _squashed(name: object) -> str:
    return "".join(c for c in str(name).lower() if c.isalnum())


def option_name(spelling: object) -> str:
    known = {_squashed(name): name for name in DECLARED} | _OTHER_SPELLINGS
    if _squashed(spelling) in known:
        return known[_squashed(spelling)]
    nearest = known[difflib.get_close_matches(_squashed(spelling), known, n=1, cutoff=0)[0]]
    raise ValueError(f"unknown option {spelling!r}: did you mean {nearest!r}? The options are {', '.join(DECLARED)}")


def option_value(name: str, value: Any) -> Any:
    metadata = DECLARED[name].metadata
    try:
        return metadata["convert"](value)
    except (ValueError, TypeError, KeyError):
        raise ValueError(f"option {name!r} must be {metadata['kind']}, not {value!r}") from None


def parse_options(*layers: Mapping[str, Any]) -> Options:
    """Options from users' spellings. Later layers win, and None leaves a value as it was."""
    values = {}
    for layer in layers:
        for spelling, value in layer.items():
            name = option_name(spelling)
            if value is not None:
                values[name] = option_value(name, value)
    return Options(**values)

"""The options, declared once for every interface."""

import contextlib
import difflib
import math
import numbers
import os
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields
from typing import Any

from . import foreign_options as foreign

_TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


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


def _names(value: Any) -> tuple[str, ...]:
    parts = [value] if isinstance(value, str) else list(value)
    return tuple(",".join(parts).lower().replace(",", " ").split())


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
    disable: tuple[str, ...] = _option(
        (), _names, "names, in a list or between commas", "components to switch off, as the statistics name them"
    )
    # Set only by other solvers' names for them: ours is `tee`.
    show_log: bool | None = None
    log_file: str | None = None

    @property
    def workers(self) -> int:
        if self.threads:
            return self.threads
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


DECLARED = {option.name: option for option in fields(Options) if option.metadata}


def _squashed(name: object) -> str:
    return "".join(c for c in str(name).lower() if c.isalnum())


def _by_squashed(names: str) -> dict[str, str]:
    return {_squashed(name): name for name in names.split()}


_NAMES = {key: name for name in DECLARED for key in _by_squashed(f"{name} {foreign.COUNTERPARTS.get(name, '')}")}
_SPECIAL_VALUES = [(_by_squashed(special.names), special) for special in foreign.SPECIAL_VALUES]
_LOG_SWITCHES = _by_squashed(foreign.LOG_SWITCHES)
_LOG_FILES = _by_squashed(foreign.LOG_FILES)
_TUNING = _by_squashed(foreign.TUNING)
_HABITS = {key: habit for habit in foreign.HABITS for key in _by_squashed(habit.names)}
_HABIT_NAMES = _by_squashed(" ".join(habit.names for habit in foreign.HABITS))
_KNOWN = _TUNING | _HABIT_NAMES | _LOG_FILES | _LOG_SWITCHES | _NAMES


def is_option(spelling: object) -> bool:
    return _squashed(spelling) in _KNOWN


def counterpart(spelling: object) -> str | None:
    """The declared option that this spelling stands for, if any."""
    return _NAMES.get(_squashed(spelling))


def option_name(spelling: object) -> str:
    if name := counterpart(spelling):
        return name
    if is_option(spelling):
        raise ValueError(f"option {spelling!r} is another solver's. The options here are {', '.join(DECLARED)}")
    near = _near_name(_squashed(spelling))
    hint = f": did you mean {near!r}?" if near else "."
    raise ValueError(f"unknown option {spelling!r}{hint} The options are {', '.join(DECLARED)}")


def _near_name(key: str) -> str | None:
    """A name that the key is a slip for, or a part of. A shared ending isn't enough: MemLimit is no time limit."""
    alike = [known for known in _KNOWN if known[:1] == key[:1]]
    least = 0.75 if len(key) <= 4 else 0.8  # one wrong letter is near in a short name too
    close = difflib.get_close_matches(key, _KNOWN, 1, 0.88) or difflib.get_close_matches(key, alike, 1, least)
    return _KNOWN[close[0]] if close else next((name for name in DECLARED if key in name.split("_")), None)


def option_value(name: str, value: Any, spelling: object = None) -> Any:
    metadata = DECLARED[name].metadata
    try:
        return metadata["convert"](value)
    except (ValueError, TypeError, KeyError):
        written = "" if spelling in (None, name) else f" (given as {spelling!r})"
        raise ValueError(f"option {name!r} must be {metadata['kind']}, not {value!r}{written}") from None


def _plain_value(spelling: object, value: Any) -> Any:
    """What another solver means by a special value, such as −1 for no limit. None stands for our default."""
    try:
        number = float(value)
    except (ValueError, TypeError, OverflowError):
        return value
    key = _squashed(spelling)
    written = str(spelling).lstrip("-")
    if isinstance(value, bool) or (key == "maxtime" and not written.isalpha() and number <= 0 and number != -1):
        return value  # max_time is plain seconds: Xpress's name has no punctuation
    if key == "maxtime" and number == -1 and written in ("maxtime", "MAXTIME"):
        cause = "is no limit to BARON, and one second to Xpress. It is taken as no limit: give time_limit instead"
        warnings.warn(f"option {spelling!r} = -1 {cause}", stacklevel=4)
    for names, special in _SPECIAL_VALUES:
        if key in names and special.low <= number <= special.high:
            return special.meaning(number)
    return value


def _log_level_shows(spelling: object, value: Any) -> bool:
    try:
        level = float(_TRUTH.get(str(value).lower(), value))
    except (ValueError, TypeError):
        level = math.nan
    key = _squashed(spelling)
    if not (level >= 0 or (level < 0 and key in ("log", "loglevel"))):  # CBC's levels have a sign
        raise ValueError(f"option {spelling!r} must be true, false or a level, 0 or more, not {value!r}")
    return level != 0 and not (key == "outputlog" and level in (3, 4))  # Xpress's levels for warnings and errors


def _log_path(spelling: object, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"option {spelling!r} must be the name of a file, not {value!r}")
    return str(value)


def _check_without_effect(spelling: object, value: Any) -> None:
    habit = _HABITS.get(_squashed(spelling))
    with contextlib.suppress(ValueError, TypeError):
        if habit is not None and habit.agrees(value):
            return
    if habit is not None and _squashed(spelling) not in _TUNING:
        raise ValueError(f"option {spelling!r} can't be {value!r}: sdqp {habit.fact}. Leave the option out")
    warnings.warn(f"option {spelling!r} tunes another solver, and has no effect on sdqp", stacklevel=4)


def parse_options(*layers: Mapping[str, Any]) -> Options:
    """Options from users' spellings. Later layers win, and None leaves a value as it was."""
    values: dict[str, Any] = {}
    switches = {}
    set_in: dict[str, tuple[int, str]] = {}  # the layer and the key that gave each value
    for layer, (spelling, value) in ((k, item) for k, given in enumerate(layers) for item in given.items()):
        key = _squashed(spelling)
        name = counterpart(spelling) if is_option(spelling) else option_name(spelling)
        if value is None:
            continue
        if name is not None and (value := _plain_value(spelling, value)) is None:
            last_layer, last_key = set_in.get(name, (layer, key))
            if last_layer != layer or last_key == key:  # beside timelimit=60, Xpress's maxtime=0 lifts no limit
                values.pop(name, None)
        elif name is not None:
            set_in[name] = (layer, key)
            values[name] = option_value(name, value, spelling)
        elif key in _LOG_SWITCHES:
            switches[key] = _log_level_shows(spelling, value)
            values["show_log"] = all(switches.values())  # LogToConsole=0 silences OutputFlag=1, in either order
        elif key in _LOG_FILES:
            values["log_file"] = _log_path(spelling, value)
        else:
            _check_without_effect(spelling, value)
    return Options(**values)

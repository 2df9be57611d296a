"""Named components, which users can switch off, and the statistics of their calls.

A component is a function under `@component(kind, name)`. `discover` finds those of one folder, so a new component is
one new file there. The statistics and the disabled names belong to the solve that the present thread works for.
"""

import importlib
import pkgutil
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic, Literal, ParamSpec, TypeAlias, TypeVar

from .clock import TIME

Kind: TypeAlias = Literal["presolver", "relaxation", "separator", "heuristic", "branching"]
Table: TypeAlias = dict[str, dict[str, Any]]  # for each component: its kind, calls, seconds and effects

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")


class Statistics:
    """What each component has done in one solve, or in one task of its tree. Threads may share it."""

    def __init__(self, disabled: Collection[str] = ()) -> None:
        self.disabled = frozenset(disabled)
        self.table: Table = {}
        self._lock = threading.Lock()

    def add(self, name: str, kind: str, **amounts: float) -> None:
        with self._lock:
            row = self.table.setdefault(name, {"kind": kind, "calls": 0, "seconds": 0.0})
            for key, amount in amounts.items():
                row[key] = row.get(key, 0) + amount

    def merge(self, table: Mapping[str, Mapping[str, Any]]) -> None:
        for name, row in table.items():
            self.add(name, **row)

    def snapshot(self) -> Table:
        with self._lock:
            return {name: dict(row) for name, row in self.table.items()}

    @contextmanager
    def collecting(self) -> Iterator["Statistics"]:
        token = _CURRENT.set(self)
        try:
            yield self
        finally:
            _CURRENT.reset(token)


_CURRENT: ContextVar[Statistics] = ContextVar("sdqp_statistics")


def current_statistics() -> Statistics:
    """Outside a solve, nothing is disabled and nothing is kept."""
    return _CURRENT.get(None) or Statistics()


@dataclass(frozen=True, eq=False)
class Component(Generic[_Arguments, _Value]):
    """Calling it runs it, and counts the call and its seconds. Two implementations of one method may share a name.

    `applies` says from a problem's structure whether it can do anything. A lower `priority` runs first. A `required`
    component can't be switched off, since the steps after it depend on it.
    """

    kind: Kind
    name: str
    run: Callable[_Arguments, _Value]
    applies: Callable[[Any], bool]
    priority: int
    required: bool

    @property
    def enabled(self) -> bool:
        return self.required or self.name not in current_statistics().disabled

    def __call__(self, *arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Value:
        began = time.perf_counter() - TIME.skipped
        try:
            return self.run(*arguments, **keywords)
        finally:
            self.count(calls=1, seconds=max(time.perf_counter() - TIME.skipped - began, 0.0))

    def count(self, **effects: float) -> None:
        """Add to its effects, such as `cuts=3`."""
        current_statistics().add(self.name, self.kind, **effects)


REGISTRY: list[Component[..., Any]] = []  # of the modules that have been imported


def component(
    kind: Kind, name: str, applies: Callable[[Any], bool] = lambda _: True, priority: int = 0, required: bool = False
) -> Callable[[Callable[_Arguments, _Value]], Component[_Arguments, _Value]]:
    def register(run: Callable[_Arguments, _Value]) -> Component[_Arguments, _Value]:
        made = Component(kind, name, run, applies, priority, required)
        if any(known.name == name and known.kind != kind for known in REGISTRY):
            raise ValueError(f"{name!r} already names a component of another kind")
        REGISTRY.append(made)
        return made

    return register


@cache
def discover(package: str) -> tuple[Component[..., Any], ...]:
    """The components that the files of this folder define, by priority. Folders inside it are left out."""
    files = [info.name for info in pkgutil.iter_modules(importlib.import_module(package).__path__) if not info.ispkg]
    modules = {importlib.import_module(f"{package}.{file}").__name__ for file in files}
    found = [known for known in REGISTRY if known.run.__module__ in modules]
    return tuple(sorted(found, key=lambda known: (known.priority, known.name)))


def selected(package: str, structure: Any) -> list[Component[..., Any]]:
    """Those of the folder that are enabled, and apply to this structure."""
    return [known for known in discover(package) if known.enabled and known.applies(structure)]


def planned(package: str, names: Collection[str]) -> list[Component[..., Any]]:
    """Those of the folder that a plan names."""
    return [known for known in discover(package) if known.name in names]

"""What a solve returns."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .console import encodable, escape_controls
from .problem import Problem
from .runtime.arrays import Array

REPORT_FIELDS = (
    "gap",
    "relaxation_bound",
    "guarantee",
    "ratio",
    "expected_objective",
    "rounded_objective",
    "certificate",
    "nodes",
    "timings",
    "statistics",
)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result:
    """A point, a proven bound and how they were found. docs/options.md describes each field."""

    problem: Problem
    status: str
    message: str
    x: Array | None = None
    objective: float | None = None
    bound: float
    gap: float | None = None
    relaxation_bound: float | None = None
    guarantee: str = "none"
    ratio: float | None = None
    expected_objective: float | None = None
    rounded_objective: float | None = None
    certificate: str = "none"
    engine: str = "none"
    nodes: int = 0
    timings: dict[str, float] = field(default_factory=dict)
    history: tuple[tuple[float, float, float], ...] = ()
    sample_objectives: Array = field(default_factory=lambda: np.empty(0))
    statistics: dict[str, dict[str, Any]] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Older pickles have no statistics."""
        self.__dict__.update({"statistics": {}} | state)

    @property
    def labels(self) -> Sequence[Any]:
        return range(self.problem.size) if self.problem.labels is None else self.problem.labels

    @property
    def values(self) -> dict[Any, float]:
        """x by label, such as a graph's nodes. Empty if there is no point."""
        return {} if self.x is None else dict(zip(self.labels, self.x.tolist(), strict=True))

    def _table(self) -> list[tuple[str, str]]:
        guarantee = self.guarantee + (f" ({self.ratio:.5g})" if self.ratio else "")
        return [
            ("status", f"{self.status}: {escape_controls(self.message)}"),
            ("objective", number(self.objective) + f" ({self.problem.sense})"),
            ("bound", number(self.bound)),
            ("gap", percent(self.gap)),
            ("guarantee", guarantee),
            ("certificate", self.certificate),
            ("nodes", str(self.nodes)),
            ("seconds", f"{self.timings.get('total', 0):.3f}"),
        ]

    def __repr__(self) -> str:
        return encodable("\n".join(summary_lines(self)))

    def _repr_html_(self) -> str:
        return html_table(self._table())


def summary_lines(result: Result) -> list[str]:
    return [f"{name:<12}{text}" for name, text in result._table()]


def statistics_lines(statistics: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """A table, with the kinds in the order in which they first ran."""
    kinds = list(dict.fromkeys(row["kind"] for row in statistics.values()))
    lines = [f"{'kind':<12}{'component':<26}{'calls':>8}{'seconds':>9}  effect"] * bool(statistics)
    for name, row in sorted(statistics.items(), key=lambda item: kinds.index(item[1]["kind"])):
        effects = ", ".join(f"{key} {value:,}" for key, value in row.items() if key not in ("kind", "calls", "seconds"))
        lines.append(f"{row['kind']:<12}{name:<26}{row['calls']:>8}{row['seconds']:>9.3f}  {effects}".rstrip())
    return lines


def number(value: float | None) -> str:
    return "none" if value is None else f"{value + 0.0:.10g}"


def percent(gap: float | None) -> str:
    return "none" if gap is None else f"{100 * gap:.3g}%"


def html_table(rows: Sequence[tuple[str, str]]) -> str:
    # The classes stop a notebook from reading $...$ in a name as mathematics.
    cell = '<{0} style="text-align:left">{1}</{0}>'.format
    body = "".join(f"<tr>{cell('th', html.escape(name))}{cell('td', html.escape(text))}</tr>" for name, text in rows)
    return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'

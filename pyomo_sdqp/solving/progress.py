"""The solver's log, and the history of the incumbent and the bound."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

from ..console import encodable, escape_controls
from ..result import Result, number, percent, statistics_lines, summary_lines
from ..runtime.clock import Clock

_TREE_HEADER = f"{'nodes':>9} {'open':>8} {'incumbent':>17} {'bound':>17} {'gap':>9} {'seconds':>9}"


class Progress:
    """With `live`, a status line is redrawn in place; otherwise one is printed now and then."""

    def __init__(
        self,
        streams: Sequence[TextIO] = (),
        live: bool = False,
        quiet_for: float = 0.0,
        clock: Clock | None = None,
        summary: bool = True,
    ) -> None:
        self._streams = streams
        self._live = live
        self._quiet_for = quiet_for
        self._clock = clock or Clock()
        self._last_status = -math.inf
        self._drawn = False
        self._in_tree = False
        self._summary = summary
        self._held: list[str] = []
        self.history: list[tuple[float, float, float]] = []
        self.notes: list[str] = []  # remarks for the result's message
        self.timings: dict[str, float] = {}

    @property
    def enabled(self) -> bool:
        return bool(self._streams)

    def _write(self, text: str, ending: str = "\n") -> None:
        if self._clock.elapsed < self._quiet_for:
            self._held += [text + ending] if ending else []
            return
        written = ("\r\x1b[K" if self._drawn else "") + "".join(self._held) + text + ending
        for stream in self._streams:
            stream.write(encodable(written, stream))
            stream.flush()
        self._held = []
        self._drawn = not ending

    def line(self, text: str) -> None:
        if self._streams:
            self._write(escape_controls(text))

    def status(self, text: str, force: bool = False) -> None:
        now = self._clock.elapsed
        if self._streams and (force or now - self._last_status >= (0.1 if self._live else min(5, 0.5 + now / 5))):
            self._last_status = now
            self._write(text, "" if self._live and not force else "\n")

    def tree(self, nodes: int, waiting: int, objective: float, bound: float, gap: float | None, force: bool) -> None:
        if not self._in_tree:
            self.line(_TREE_HEADER)
        shown = number(objective if math.isfinite(objective) else None)
        row = f"{nodes:>9} {waiting:>8} {shown:>17} {number(bound):>17} {percent(gap):>9} {self._clock.elapsed:>9.2f}"
        self.status(row, force or not self._in_tree)
        self._in_tree = True

    def finish(self, result: Result) -> None:
        self.timings["total"] = self._clock.elapsed
        if self._streams and not self._quiet_for:
            for line in statistics_lines(result.statistics) + (summary_lines(result) if self._summary else []):
                self.line(line)
        if self._drawn:
            self._write("", "")

    def record(self, objective: float, bound: float) -> None:
        if not self.history or self.history[-1][1:] != (objective, bound):
            self.history.append((self._clock.elapsed, objective, bound))
        if len(self.history) > 4000:
            del self.history[100:-1:2]

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        began = self._clock.elapsed
        try:
            yield
        finally:
            self.timings[name] = self.timings.get(name, 0.0) + self._clock.elapsed - began

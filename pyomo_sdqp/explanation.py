"""What `explain` returns."""

import textwrap
from dataclasses import dataclass

from .console import encodable, escape_controls
from .result import html_table

_MOST_LINES = 20


@dataclass(frozen=True, repr=False)
class Explanation:
    """Print it, or show it in a notebook."""

    supported: bool
    guarantee: str | None
    engine: str | None
    _sections: list[tuple[str, list[str]]]

    def _table(self) -> list[tuple[str, str]]:
        rows = []
        for title, lines in self._sections:
            shown = lines[:_MOST_LINES] + [f"... and {len(lines) - _MOST_LINES} more"] * (len(lines) > _MOST_LINES)
            rows += [(title if k == 0 else "", escape_controls(line)) for k, line in enumerate(shown)]
        return rows

    def __repr__(self) -> str:
        wrap = {"width": 110, "subsequent_indent": " " * 15, "break_long_words": False, "break_on_hyphens": False}
        lines = (encodable(f"{title:<13}{text}") for title, text in self._table())
        return "\n".join(textwrap.fill(line, **wrap) for line in lines)  # type: ignore[arg-type]

    def _repr_html_(self) -> str:
        return html_table(self._table())

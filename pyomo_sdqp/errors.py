"""Errors, and how their messages list and print names."""

from collections.abc import Sequence

from .console import encodable, escape_controls

_LISTED = 20


class FormatError(ValueError):
    """A file that can't be read as a problem. The message gives the line and the cause."""


class RefusalError(ValueError):
    """Input outside the class or past a size limit. Users meet it as UnsupportedModelError."""

    def __init__(self, *reasons: str) -> None:
        super().__init__(*reasons)
        self.reasons = reasons

    def __str__(self) -> str:
        lines = [f"  - {printable(reason)}" for reason in self.reasons[:_LISTED]]
        if len(self.reasons) > _LISTED:
            lines.append(f"  ... and {len(self.reasons) - _LISTED} more")
        return "\n".join(["sdqp can't take this model:", *lines])


class ContradictedBoundError(AssertionError):
    """A checked point beats a bound, which is a fault of ours. Its arguments are the point and the bound."""


class ConicSolverError(RuntimeError):
    """The conic solver returned nothing usable."""


class ConicMemoryError(ConicSolverError):
    """The conic solver ran out of memory."""


def listing(names: Sequence[object], most: int = _LISTED) -> str:
    """The first names, each once: several rows may come from one constraint."""
    shown: dict[str, None] = {}
    for i in range(len(names)):
        if (name := str(names[i])) not in shown and len(shown) == most:
            return f"{', '.join(shown)} and {len(names) - i} more"
        shown[name] = None
    return ", ".join(shown)


def printable(text: object) -> str:
    """The text as one line that `print` can show, and that can't drive a terminal."""
    return encodable(escape_controls(text))


def missing_extra(feature: str, extra: str) -> ImportError:
    return ImportError(
        f'{feature} needs the extra [{extra}]. In a checkout of pyomo-sdqp, run: pip install ".[{extra}]"'
    )

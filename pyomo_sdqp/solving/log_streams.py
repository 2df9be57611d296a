"""Where the log goes, given `tee` and other solvers' switches for it."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from typing import TextIO

from ..options import Options


@contextlib.contextmanager
def log_streams(options: Options, tee: Sequence[TextIO]) -> Iterator[list[TextIO]]:
    """A switch such as OutputFlag wins over `tee`, as it does in the solver that it comes from."""
    shown = list(tee) if options.show_log is None else list(tee or [sys.stdout]) if options.show_log else []
    with contextlib.ExitStack() as files:
        saved = [files.enter_context(open(options.log_file, "a", encoding="utf-8"))] if options.log_file else []
        yield [*shown, *saved]

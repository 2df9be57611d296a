"""The refusal that users meet."""

from collections.abc import Iterator
from contextlib import contextmanager

from pyomo.contrib.solver.common.util import IncompatibleModelError

from ..errors import RefusalError


class UnsupportedModelError(IncompatibleModelError, ValueError):
    """The model is outside the class, or past a size limit. The message names each offender and the reason."""


@contextmanager
def refusals_as_unsupported() -> Iterator[None]:
    try:
        yield
    except RefusalError as refusal:
        raise UnsupportedModelError(str(refusal)) from None

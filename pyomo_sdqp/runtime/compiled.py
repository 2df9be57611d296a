"""The decorators and the vector operations of `jit`."""

from .jit import *  # noqa: F403

"""The state of `jit`'s disk cache."""

from .jit import is_on_disk as is_on_disk

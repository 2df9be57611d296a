"""The kernels that `jit` has made."""

from .jit import KERNELS as KERNELS

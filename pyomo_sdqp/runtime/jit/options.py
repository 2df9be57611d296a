"""Kernels that allocate nothing. With no reference counts, a part that takes a tuple of arrays costs nothing."""

from collections.abc import Callable
from typing import Any

import numba

from .compiled import kernel
from .kernel_cache import note_source

CHUNK_WORK = 2e7  # rough nanoseconds between looks at the clock


def lean_kernel(function: Callable[..., Any]) -> Any:
    dispatcher = kernel(function)
    if not numba.config.DISABLE_JIT:
        dispatcher.targetoptions.update(_nrt=False, no_cfunc_wrapper=True)
    return dispatcher


def part(function: Callable[..., Any]) -> Any:
    """Only kernels may call it. It is typed once and inlined by LLVM, which is far quicker than Numba's inlining."""
    note_source(function)
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(error_model="numpy", **options)(function)

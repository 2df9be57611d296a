"""Compiled code: the decorators that make kernels, and the operations that only kernels can call.

This is the only folder that uses Numba's internals. Each module that does so has a fallback on Numba's public
interface, which gives correct results more slowly. It is used, with a warning, if the module can't be imported.

    cache        a checked disk cache             Numba's own cache
    listener     stops the clocks in a compile    compiling counts toward time limits
    options      no reference counts              ordinary kernels
    intrinsics   SIMD vectors, trailing_zeros     short arrays and a loop, in `plain`
    views        tuples passed by address         tuples passed by value

SDQP_PLAIN_NUMBA=1 chooses all the fallbacks, for a change in Numba that shows only when a kernel is compiled.
"""

import contextlib
import importlib
import os
import warnings
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

SINGLE_LANES = 16  # float32 values in a vector
DOUBLE_LANES = 8
KERNELS: list[Any] = []  # every dispatcher that `kernel` has made

_REORDERING = {"reassoc", "contract", "nsz", "arcp"}  # infinities and NaN keep their meaning


def _optional(name: str) -> Any:
    """The module of this folder, or None if its fallback is to be used."""
    if numba.config.DISABLE_JIT or os.environ.get("SDQP_PLAIN_NUMBA") == "1":
        return None
    try:
        return importlib.import_module(f"{__name__}.{name}")
    except (ImportError, AttributeError, TypeError) as error:
        message = f"sdqp runs slower with Numba {numba.__version__}, since its module jit.{name} does not load: {error}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        return None


_cache, _listener, _options = map(_optional, ("cache", "listener", "options"))
_intrinsics = _optional("intrinsics") or importlib.import_module(f"{__name__}.plain")
_views = _optional("views") or importlib.import_module(f"{__name__}.plain")
if _listener:
    _listener.watch(KERNELS)

load, store, prefetch, splat = _intrinsics.load, _intrinsics.store, _intrinsics.prefetch, _intrinsics.splat
times, times_plus, total = _intrinsics.times, _intrinsics.times_plus, _intrinsics.total
negate_where_less, weighted_rows = _intrinsics.negate_where_less, _intrinsics.weighted_rows
trailing_zeros = _intrinsics.trailing_zeros
view = _views.view


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    if _cache:
        _cache.note_source(function)
    return numba.njit(error_model="numpy", **options)(function)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, cache on disk, and release the GIL."""
    options |= {"nogil": True, "fastmath": _REORDERING}
    dispatcher = _compiled(function, **options)
    if not numba.config.DISABLE_JIT:
        if not (_cache and _cache.attach(dispatcher)):
            with contextlib.suppress(RuntimeError):  # no folder can be written
                dispatcher = _compiled(function, cache=True, **options)
        KERNELS.append(dispatcher)
    return dispatcher


def nonallocating_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that makes no arrays. It counts no references, so passing arrays to a `subroutine` costs nothing."""
    return kernel(function, **(_options.NONALLOCATING if _options else {}))


def subroutine(function: Callable[..., Any]) -> Any:
    """For non-allocating kernels to call. LLVM inlines it, which compiles far faster than Numba's inlining."""
    return _compiled(function, **(_options.SUBROUTINE if _options else {}))


def inlined(function: Callable[..., Any]) -> Any:
    """For kernels to call. Numba copies it into each caller."""
    return _compiled(function, inline="always", fastmath=_REORDERING)


def is_on_disk(dispatcher: Any) -> bool:
    """Would another process find all that this kernel has compiled or loaded?"""
    if _cache and _cache.is_attached(dispatcher):
        return bool(_cache.holds_all(dispatcher))
    return not dispatcher.signatures or dispatcher.stats.cache_path is not None


def aligned_copy(values: Any, dtype: type) -> Any:
    """A copy that starts on a cache line, so that no vector straddles two."""
    size = values.size * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, dtype=np.uint8)
    start = -raw.ctypes.data % 64
    copy: Any = raw[start : start + size].view(dtype).reshape(values.shape)
    copy[...] = values
    return copy

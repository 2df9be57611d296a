"""The disk cache of compiled kernels. An entry that is damaged, stale or can't be written costs a recompile.

Numba's own files carry no checksum, so damaged machine code is run. They also go stale only with the kernel's own
source file, though code and constants from other files are compiled into them. And Numba passes over a folder that it
can't write, such as that of a package which another user has installed and compiled.
"""

import contextlib
import hashlib
import inspect
import os
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, FunctionCache, _CacheLocator
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps

from ..clock import TIME
from ..files import replacing

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_CHANGED_INTERNALS = (AttributeError, TypeError)

# Taken on import, since a file may be edited while its old code is still running.
_source_digests: dict[Callable[..., Any], bytes] = {}
_JIT_DIGEST = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).digest()


def note_source(function: Callable[..., Any]) -> None:
    """Changes to this function's file will make stale the kernels that use it."""
    with contextlib.suppress(OSError):
        _source_digests[function] = hashlib.sha256(Path(inspect.getfile(function)).read_bytes()).digest()


def attach(dispatcher: Any) -> bool:
    """Give the dispatcher this cache, if its source is known. False if Numba's internals don't allow that."""
    if not hasattr(dispatcher, "_cache"):
        return False
    try:
        if dispatcher.py_func in _source_digests:
            dispatcher._cache = _KernelCache(dispatcher.py_func)
    except (RuntimeError, OSError, ValueError):  # NUMBA_CACHE_LOCATOR_CLASSES leaves no folder
        pass
    except _CHANGED_INTERNALS:
        return False
    return True


def is_attached(dispatcher: Any) -> bool:
    return isinstance(getattr(dispatcher, "_cache", None), _KernelCache)


def holds_all(dispatcher: Any) -> bool:
    """Is there a sound entry for each of its signatures?"""
    return all(dispatcher._cache.holds(types, dispatcher.targetctx) for types in dispatcher.signatures)


def _dependencies(function: Callable[..., Any], seen: set[Any]) -> Iterator[bytes]:
    """The function's source, and the constants and the other compiled functions that it names."""
    seen.add(function)
    yield _source_digests.get(function, b"")
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, int | float | str | tuple):
            yield repr(value).encode()
        elif isinstance(value, np.ndarray):
            yield value.tobytes()
        elif isinstance(value, Dispatcher) and value.py_func not in seen:
            yield from _dependencies(value.py_func, seen)


class _ReadOnlyLocator(_CacheLocator):
    """The folder beside the source. It is the last resort, where no folder can be written."""

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self._folder = Path(source).with_name("__pycache__")
        self._line = function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "_ReadOnlyLocator":
        return cls(function, source)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> None:
        """The checksums do this job."""

    def get_disambiguator(self) -> str:
        return str(self._line)


class _Storage(CompileResultCacheImpl):
    _locator_classes = [*CompileResultCacheImpl._locator_classes, _ReadOnlyLocator]


def _read_only_folders(source: str) -> list[Path]:
    """Where another user's `sdqp compile` may have left entries."""
    folders = [Path(source).with_name("__pycache__")]
    if numba.config.CACHE_DIR:
        folders.append(Path(numba.config.CACHE_DIR, _CacheLocator.get_suitable_cache_subpath(source)))
        return [folder for folder in folders if not os.access(folder, os.W_OK)]
    return folders


class _CheckedFiles:
    """One file an entry: a checksum of the dependencies, the key and the code, and then the code.

    Entries are read from all the folders, and written to the first.
    """

    def __init__(self, folders: list[Path], stem: str, function: Callable[..., Any]) -> None:
        self._folders = folders
        self._stem = stem
        self._function = function

    def _name(self, key: Any) -> str:
        return f"{self._stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc"

    def _checksum(self, key: Any, code: bytes) -> bytes:
        parts = [numba.__version__.encode(), _JIT_DIGEST, *_dependencies(self._function, set())]
        return hashlib.sha256(b"\0".join([*parts, repr(key).encode(), code])).digest()

    def load(self, key: Any) -> Any:
        for folder in self._folders:
            with contextlib.suppress(OSError):
                content = (folder / self._name(key)).read_bytes()
                checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == self._checksum(key, code):
                    return pickle.loads(code)
        return None

    def save(self, key: Any, entry: Any) -> None:
        code = dumps(entry)
        with replacing(self._folders[0] / self._name(key)) as stream:
            stream.write(self._checksum(key, code) + code)

    def flush(self) -> None:
        for path in self._folders[0].glob(f"{self._stem}.*.nbc"):
            path.unlink(missing_ok=True)


class _KernelCache(FunctionCache):
    """Numba's cache with `_CheckedFiles` as its storage. Loading is not charged to the clocks."""

    _impl_class = _Storage

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        folders = dict.fromkeys([Path(self.cache_path), *_read_only_folders(inspect.getfile(function))])
        self._cache_file = _CheckedFiles(list(folders), self._impl.filename_base, function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        TIME.pause()  # the first load of a process also sets Numba up
        try:
            return super().load_overload(signature, context)
        except Exception:  # it names something that has moved
            return None
        finally:
            TIME.resume()

    def holds(self, signature: Any, context: Any) -> bool:
        return self._cache_file.load(self._index_key(signature, context.codegen())) is not None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError, *_CHANGED_INTERNALS):
            super().save_overload(signature, compiled)

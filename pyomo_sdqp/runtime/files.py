"""Writing a file whole or not at all."""

import errno
import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise what `replacing` would. Permissions don't tell all, so a file is made beside the target, and removed."""
    name = os.fspath(path)
    try:
        mode = os.stat(name).st_mode
    except (FileNotFoundError, NotADirectoryError):
        mode = None
    if not os.path.basename(name) or (mode is not None and stat.S_ISDIR(mode)):
        raise IsADirectoryError(errno.EISDIR, "this is a folder", name)
    if mode is not None and not os.access(name, os.W_OK):
        raise PermissionError(errno.EACCES, "no permission to write", name)
    if mode is not None and not stat.S_ISREG(mode):
        return
    probe = _temporary(Path(name).resolve())
    if not probe.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "its folder does not exist", name)
    try:
        probe.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, f"no file can be made in its folder ({error.strerror})", name) from None
    probe.unlink()


def _temporary(target: Path) -> Path:
    return target.with_name(f".sdqp-{secrets.token_hex(6)}.tmp")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A stream to a temporary file, which replaces the target only if the block ends without an exception."""
    check_writable(path)
    if Path(path).exists() and not Path(path).is_file():  # a device or a pipe must not be replaced
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(path).resolve()
    temporary = _temporary(target)
    try:
        with open(temporary, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)

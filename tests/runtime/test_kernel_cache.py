"""The cache of compiled code, on a copy of its modules that the tests can edit."""

import errno
import importlib
import os
import shutil
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from pyomo_sdqp.runtime import clock, files, jit

KERNELS = """
from .jit import kernel, splat, total
from .other import OFFSET, doubled

@kernel
def work(like):
    return doubled(total(splat(like, 1.0))) + OFFSET
"""
OTHER = """
from .jit import kernel
from .constants import OFFSET

@kernel
def doubled(value):
    return 2 * value
"""


class Copy:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for module in (clock, files):
            shutil.copy(module.__file__, folder)
        shutil.copytree(Path(jit.__file__).parent, folder / "jit", ignore=shutil.ignore_patterns("__pycache__"))
        for name, text in {"__init__": "", "kernels": KERNELS, "other": OTHER, "constants": "OFFSET = 0"}.items():
            (folder / f"{name}.py").write_text(text)

    def forget(self):
        for name in [name for name in sys.modules if name.split(".")[0] == self.folder.name]:
            del sys.modules[name]

    def run(self):
        """The kernel's value after a fresh import, and whether its code came from the cache."""
        self.forget()
        work = importlib.import_module(f"{self.folder.name}.kernels").work
        return work(np.zeros(1)), bool(work.stats.cache_hits)

    def entry(self):
        (path,) = self.folder.glob("__pycache__/kernels.work*")
        return path

    def edit(self, name, old, new):
        path = self.folder / name
        path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


@pytest.fixture
def copy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    made = Copy(tmp_path / "copied_kernels")
    # Numba knows a type by its name, and the package's own vector type may be in use.
    made.edit("jit/intrinsics.py", 'f"Lanes(', 'f"Lanes{id(type(self))}(')
    yield made
    made.forget()


def test_damage_costs_one_recompile(copy):
    assert [copy.run(), copy.run()] == [(16, False), (16, True)]
    sound = copy.entry().read_bytes()
    middle = len(sound) // 2
    for damaged in (b"", sound[:middle], sound[:middle] + bytes([sound[middle] ^ 1]) + sound[middle + 1 :]):
        copy.entry().write_bytes(damaged)
        assert [copy.run(), copy.run()] == [(16, False), (16, True)]


@pytest.mark.parametrize(
    ("name", "old", "new", "value"),
    [("jit/intrinsics.py", "512 //", "256 //", 8), ("other.py", "2 *", "3 *", 24), ("constants.py", "0", "1", 17)],
)
def test_a_change_to_another_file_leaves_no_stale_kernel(copy, name, old, new, value):
    assert copy.run() == (16, False)
    copy.edit(name, old, new)
    assert [copy.run(), copy.run()] == [(value, False), (value, True)]


def test_a_full_disk_is_no_error(copy, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "no space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert copy.run() == (16, False)
    assert list(copy.folder.glob("__pycache__/*")) == []


def test_a_folder_in_place_of_an_entry_is_no_error(copy):
    copy.run()
    entry = copy.entry()
    entry.unlink()
    entry.mkdir()
    assert copy.run() == (16, False)


def test_no_writable_folder_is_no_error(copy, monkeypatch):
    def refuse(path, **_):
        raise PermissionError(errno.EACCES, "permission denied", str(Path(path)))

    monkeypatch.setattr(os, "makedirs", refuse)
    assert copy.run() == (16, False)


@pytest.mark.parametrize("has_own_folder", [False, True])
@pytest.mark.parametrize("shared", ["", "shared"])
def test_another_users_entries_are_read_and_the_rest_go_elsewhere(copy, monkeypatch, tmp_path, shared, has_own_folder):
    monkeypatch.setattr(numba.config, "CACHE_DIR", shared and str(tmp_path / shared))
    assert copy.run() == (16, False)
    home, make, access = tmp_path / "home", os.makedirs, os.access

    def is_mine(path):
        return has_own_folder and Path(path).is_relative_to(home)

    def make_only_mine(path, *arguments, **options):
        if not is_mine(path):
            raise PermissionError(errno.EACCES, "permission denied", str(path))
        make(path, *arguments, **options)

    monkeypatch.setattr(os, "makedirs", make_only_mine)
    monkeypatch.setattr(os, "access", lambda path, mode: access(path, mode) and (mode != os.W_OK or is_mine(path)))
    monkeypatch.setattr("numba.core.caching.AppDirs.user_cache_dir", str(home))
    assert copy.run() == (16, True)
    copy.edit("constants.py", "0", "1")
    assert [copy.run(), copy.run()] == [(17, False), (17, has_own_folder)]

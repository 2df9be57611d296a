"""Formats that are not read are named, and packed files are opened."""

import bz2
import gzip
import io
import lzma
import pickle
import tarfile
import zipfile

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_sdqp import FormatError, read
from pyomo_sdqp.formats import text

EDGES = b"a,b\nb,c\n"


def saved(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


def zipped(member):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr(member, EDGES)
    return stream.getvalue()


@pytest.mark.parametrize(("suffix", "name"), [("nl", r"AMPL \.nl"), ("gms", "GAMS"), ("bar", "BARON")])
def test_what_pyomo_writes(tmp_path, suffix, name):
    model = pyo.ConcreteModel()
    model.x = pyo.Var([1, 2], bounds=(0, 1))
    model.goal = pyo.Objective(expr=model.x[1] * model.x[2])
    model.write(str(path := tmp_path / f"m.{suffix}"))
    for file in (path, tmp_path / "m.txt", tmp_path / "m.lp"):
        path = path.rename(file)
        with pytest.raises(FormatError, match=f"{name} files are not read: save the model as LP or MPS"):
            read(path)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (zipped("g.csv"), "ZIP"),
        (zipped("xl/workbook.xml"), "Excel"),
        (gzip.compress(tarfile.TarInfo("g.csv").tobuf() + EDGES), "tar"),
        (saved(lambda stream: np.save(stream, np.eye(2))), "NumPy"),
        (pickle.dumps({}), "pickle"),
        ('<?xml version="1.0"?>\n<osil xmlns="os">\n</osil>', "OSiL"),
        ("# a cone\nVER\n3\n\nOBJSENSE\nMIN\n", "CBF"),
        ('{\n "a": 1,\n "b": 2\n}'.encode("utf-16"), "JSON"),
        ("[[0, 1],\n [1, 2]]", "JSON"),
        ("var x >= 0;\nminimize cost: x;\n", "AMPL"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isalpha() else "",
)
def test_by_content(reading, content, name):
    with pytest.raises(FormatError, match=f"{name}.* files are not read"):
        reading("data", content)


def test_a_suffix_names_only_what_cannot_be_read(reading):
    with pytest.raises(FormatError, match="MOSEK files are not read"):
        reading("m.ptf.gz", gzip.compress(b"Task\nObjective\n Minimize + x\n"))
    with pytest.warns(UserWarning, match="JSON files are not read.*format csv"):
        assert reading("g.json", EDGES).size == 3


@pytest.mark.parametrize(("packing", "suffix"), [(gzip, "gz"), (bz2, "bz2"), (lzma, "xz")])
def test_packed_files(reading, monkeypatch, packing, suffix):
    name, packed = f"q.qubo.{suffix}", packing.compress(b"2 2\n1 1 -1\n1 2 3\n" + b"\n" * 2000)
    monkeypatch.setattr(text, "_SAFE_TO_KEEP", 10)
    assert reading(name, packed).evaluate([1, 1]) == 5
    for damaged in (packed[:-9], packed[:12] + bytes(9) + packed[21:]):
        with pytest.raises(FormatError, match="truncated or damaged"):
            reading(name, damaged)
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 1000)
    with pytest.raises(FormatError, match="size limit"):
        reading(name, packed)

import errno
import io
import json
import subprocess
import sys
from pathlib import Path

import pytest

from pyomo_sdqp import __version__
from pyomo_sdqp.cli import main
from pyomo_sdqp.runtime.files import replacing
from pyomo_sdqp.solving.progress import Progress


@pytest.fixture
def graph(tmp_path):
    (path := tmp_path / "cycle.txt").write_text("5 5\n1 2 1\n2 3 1\n3 4 1\n4 5 1\n5 1 1\n")
    return str(path)


def test_json_is_alone_on_standard_output(graph, tmp_path):
    words = ["solve", "--prove", graph, "--json", "--tee", "--output", tmp_path / "out.json", "--timelimit=300"]
    done = subprocess.run([sys.executable, "-m", "pyomo_sdqp", *words], capture_output=True, text=True, check=True)
    answer = json.loads(done.stdout)
    assert list(answer) == ["status", "objective", "bound", "gap", "guarantee", "x"]
    assert (answer["status"], answer["objective"], answer["bound"], len(answer["x"])) == ("optimal", 4, 4, 5)
    assert json.loads((tmp_path / "out.json").read_text()) == answer
    assert "format gset" in done.stderr and "\x1b" not in done.stderr


def test_plain_report(graph, capsys):
    assert main(["solve", graph, "--sense", "min", "--no-polish"]) == 0
    report = capsys.readouterr().out
    assert all(word in report for word in ("sense min", "objective   0", "bound", "gap", "guarantee"))


@pytest.mark.parametrize(
    ("name", "warned"), [("out.csv", True), ("out.sol", True), ("out.JSON", False), ("out", False)]
)
def test_an_output_named_for_another_format_draws_a_warning(graph, tmp_path, capsys, name, warned):
    assert main(["solve", graph, "--quiet", "--output", str(tmp_path / name)]) == 0
    assert ("will hold JSON" in capsys.readouterr().err) == warned
    assert json.loads((tmp_path / name).read_text())["objective"] == 4


@pytest.mark.parametrize("words", [["--maxtime", "0"], ["--maxtime=-600"], ["--threads", "-1"]])
def test_other_solvers_flags_keep_their_special_values(graph, capsys, words):
    assert main(["solve", graph, "--json", *words]) == 0
    assert json.loads(capsys.readouterr().out)["status"] == "optimal"


def test_named_nodes_keep_their_names(tmp_path, capsys):
    (path := tmp_path / "g.csv").write_text("source,target\nZoë,Bo\n", encoding="utf-8")
    assert main(["solve", str(path), "--json"]) == 0
    x = json.loads(capsys.readouterr().out)["x"]
    assert x["Zoë"] == -x["Bo"]


def test_no_point_is_null_and_exit_code_3(tmp_path, capsys):
    (path := tmp_path / "ray.qplib").write_text(
        "ray\nQCN\nmaximize\n1\n1\n1 1 2\n0\n0\n0\n1e20\n-1e20\n0\n1e20\n0\n" + "0\n" * 6
    )
    assert main(["solve", str(path), "--json"]) == 3
    answer = json.loads(capsys.readouterr().out)
    assert (answer["status"], answer["bound"], answer["x"]) == ("unbounded", None, None)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["solve", "missing.txt"], "No such file"),
        (["solve", "{}", "--seed", "x"], "seed"),
        (["solve", "{}", "--tolerence", "0.1"], "did you mean 'tolerance'"),
        (["solve", "{}", "--format", "xml"], "unknown format"),
        (["solve", "{}", "--output", "{}"], "input file"),
        (["solve", "{}", "--output", "{}/no/out.json"], "folder"),
        (["solve", "{}", "--plot", "{}.doc"], ".png"),
        (["explain", "{}", "--format", "boxqp"], "line 1"),
    ],
)
def test_mistakes(graph, capsys, words, cause):
    assert main([word.format(graph) for word in words]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("flag", ["--output", "--plot"])
@pytest.mark.parametrize("name", ["new.png/", "long" * 99 + ".png", "no/such.png"], ids=["slash", "long", "folder"])
def test_an_output_that_cannot_be_written_stops_the_command_first(graph, tmp_path, capsys, flag, name):
    assert main(["solve", graph, flag, f"{tmp_path}/{name}"]) == 2
    printed = capsys.readouterr()
    assert printed.out == "" and name in printed.err


def test_a_folder_that_takes_no_files_is_found_before_solving(graph, tmp_path, capsys, monkeypatch):
    def read_only(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    (path := tmp_path / "out.json").write_text("old")
    monkeypatch.setattr(Path, "touch", read_only)  # permissions don't bind root
    assert main(["solve", graph, "--output", str(path)]) == 2
    printed = capsys.readouterr()
    assert printed.out == "" and "out.json: no file can be made" in printed.err and path.read_text() == "old"


def test_checking_the_outputs_leaves_no_trace(graph, tmp_path):
    (path := tmp_path / "out.json").write_text("old")
    before = sorted(tmp_path.iterdir())
    assert main(["solve", graph, "--format", "boxqp", "-o", str(path), "--plot", str(tmp_path / "new.png")]) == 2
    assert path.read_text() == "old" and sorted(tmp_path.iterdir()) == before


def test_explain_version_and_help(graph, capsys):
    assert main(["explain", graph]) == 0
    for flag in ("--version", "--help"):
        with pytest.raises(SystemExit, match="0"):
            main([flag])
    assert all(
        word in capsys_text
        for capsys_text in [capsys.readouterr().out]
        for word in ("cycle", __version__, "exit codes")
    )


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (path := tmp_path / "out").write_text("old")
    with pytest.raises(RuntimeError), replacing(path) as stream:
        stream.write(b"half")
        raise RuntimeError
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("live", "expected"), [(True, "working\r\x1b[Kdone\n"), (False, "working\ndone\n")])
def test_progress_redraws_only_on_a_terminal(live, expected):
    progress = Progress([stream := io.StringIO()], live)
    progress.status("working")
    progress.line("done")
    assert stream.getvalue() == expected

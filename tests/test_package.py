"""The layout, the imports, the examples and the manual's code."""

import ast
import graphlib
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import pyomo_sdqp
from pyomo_sdqp.options import DECLARED

ROOT, PACKAGE = Path(__file__).parent.parent, Path(pyomo_sdqp.__file__).parent


NOT_OURS = {
    "block.py": {"_sdqp_record"},
    "cache.py": {"_cache"},
    "legacy.py": {"_smap", "_cuid"},
}  # on their objects


def imports():
    """What each module imports, inside functions too."""
    found = {}
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        names = found[".".join(parts)] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = ".".join([*(parts[: -node.level] if node.level else ()), *filter(None, [node.module])])
                names.update([base, *(f"{base}.{alias.name}" for alias in node.names)])
    return found


def test_no_import_cycles():
    graph = imports()
    assert set(graph) <= set(graphlib.TopologicalSorter(graph).static_order())


def test_no_module_touches_the_private_state_of_another():
    """Outside its own class, a private attribute is set only in the module that defines that class."""
    for path in PACKAGE.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        stored = [
            node for node in ast.walk(tree) if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        ]
        own = {node.attr for node in stored if ast.unparse(node.value) == "self"}
        own |= {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}  # cached properties
        foreign = {node.attr for node in stored if node.attr.startswith("_")} - own
        assert foreign <= NOT_OURS.get(path.name, set()), path


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)


def test_heavy_libraries_load_late():
    done = python("import sys, pyomo_sdqp; print([m for m in ('numba', 'cvxpy', 'scipy') if m in sys.modules])")
    assert done.stdout.strip() == "[]"


@pytest.mark.parametrize(("module", "library"), [("plot", "matplotlib"), ("dimod", "dimod")])
def test_a_missing_extra_says_how_to_install_it(module, library):
    done = python(f"import sys; sys.modules['{library}'] = None; import pyomo_sdqp.{module}")
    assert f'pip install ".[{module}]"' in done.stderr


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_example(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path)])
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out or list(tmp_path.iterdir())


def test_the_readme_runs(capsys):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)
    exec("\n".join(blocks), {})
    assert "optimal" in capsys.readouterr().out


def test_the_manual_names_every_option_and_export():
    manual = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md"))
    assert [name for name in (*DECLARED, *pyomo_sdqp.__all__) if not re.search(rf"[`.]{name}\b", manual)] == []

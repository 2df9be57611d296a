"""Scripts run in a process of their own, for what ends a process or outlives a solve."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pyomo_sdqp

_PATH = os.pathsep.join([str(Path(pyomo_sdqp.__file__).parent.parent), str(Path(__file__).parent)])


def run_script(folder, code, **environment):
    """What the script prints, once it has ended well. It leads a process group, so it may signal its whole group."""
    script = folder / "script.py"
    script.write_text(textwrap.dedent(code), encoding="utf-8")
    done = subprocess.run(
        [sys.executable, script],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONPATH": _PATH} | environment,
        start_new_session=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout.splitlines()

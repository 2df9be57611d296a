"""Other people's programs, run on copies of the instances."""

import csv
import gzip
import os
import re
import resource
import shutil
import signal
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_sdqp

from .common import in_fresh_process, timed

_SCIP_GB = 4


@contextmanager
def _copy(path):
    """Some peers write beside their input."""
    with tempfile.TemporaryDirectory() as folder:
        yield shutil.copy(path, folder)


def _run(*words, folder=None, timeout=None):
    """The program's output, or None if it was stopped at the timeout."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    settings = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(
        list(map(str, words)), cwd=folder, env=environment, start_new_session=True, **settings
    ) as process:
        try:
            return process.communicate(timeout=timeout)[0]
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGTERM)
            process.communicate()
            return None


def dsdp_seconds(path):
    with _copy(path) as copy:
        return timed(lambda: _run("maxcut", copy, folder=Path(copy).parent))[0]


def mixing_seconds(program, path, relaxation):
    """By its own log, which leaves out reading: when it first comes within 1e-4 of the relaxation's value."""
    line = ""
    with _copy(path) as copy:
        words = [str(program), "-s", "maxcut", "-e", "1e-9", "-t", "5000", copy]
        with subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True) as process:
            for line in process.stdout:
                found = re.search(r"time (\S+)\s+fval (\S+)", line)
                if found and abs(float(found[2])) >= relaxation * (1 - 1e-4):
                    process.terminate()
                    return float(found[1])
    raise RuntimeError(f"Mixing did not reach {relaxation}: {line}")


def burer_cut(program, path, seconds, cores):
    def one(seed):
        output = _run(program, "-fM", path, "-h", "BURER2002", "-r", seconds, "-s", seed)
        return float(next(csv.reader(output.splitlines()))[3])

    with ThreadPoolExecutor(cores) as pool:
        return max(pool.map(one, range(1, cores + 1)))


def _dwave_run(path, seconds, seed):
    """One anneal, as long as the time allows."""
    import dimod
    from dwave.samplers import SimulatedAnnealingSampler

    problem = pyomo_sdqp.read(path)
    q = sp.triu(problem.q, format="coo")
    model = dimod.BQM.from_numpy_vectors(np.zeros(problem.size), (q.row, q.col, -2 * q.data), -problem.constant, "SPIN")

    def anneal(sweeps):
        return timed(lambda: SimulatedAnnealingSampler().sample(model, num_sweeps=sweeps, num_reads=1, seed=seed))

    anneal(10)  # the first call pays for imports
    short, longer = anneal(100)[0], anneal(3100)[0]
    took, samples = anneal(int((seconds - short) / ((longer - short) / 3000)))
    return -samples.first.energy, took


def dwave_cut(pool, path, seconds, cores):
    runs = list(pool.map(_dwave_run, [path] * cores, [seconds] * cores, range(1, cores + 1)))
    return max(cut for cut, _ in runs), max(took for _, took in runs)


def biqbin_seconds(program, path, cap):
    """Its own time for a master and two workers, or `cap` if it was stopped there."""
    flags = ["--oversubscribe", "--bind-to", "none", "--mca", "btl", "self,vader", "--mca", "mpi_yield_when_idle", "1"]
    flags += ["--allow-run-as-root"] * (os.geteuid() == 0)
    with _copy(path) as copy:
        log = _run(
            "mpirun",
            *flags,
            "-n",
            3,
            program,
            copy,
            Path(program).parent / "params",
            folder=Path(copy).parent,
            timeout=cap,
        )
    return float(cap) if log is None else float(re.search(r"Time = (\S+)", log)[1])


def scip_seconds(problem, cap):
    model, began = pyomo_sdqp.to_pyomo(problem), time.perf_counter()
    SolverFactory("scip_direct").solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False, time_limit=cap, rel_gap=1e-6
    )
    return min(time.perf_counter() - began, float(cap))


def scip_run(path, cap, gap):
    from pyscipopt import Model

    resource.setrlimit(resource.RLIMIT_AS, (2 * _SCIP_GB * 2**30, resource.RLIM_INFINITY))
    model = Model()
    model.hideOutput()
    with tempfile.NamedTemporaryFile(suffix=".lp") as copy:
        Path(copy.name).write_bytes(gzip.decompress(Path(path).read_bytes()))
        model.readProblem(copy.name)
    model.setParams({"limits/time": cap, "limits/memory": 1024 * _SCIP_GB, "limits/gap": gap})
    seconds = timed(model.optimize)[0]
    return {
        "proven": model.getStatus() in ("optimal", "gaplimit", "infeasible"),
        "seconds": seconds,
        "objective": model.getObjVal() if model.getNSols() else None,
        "bound": model.getDualbound(),
    }


def scip_on_file(path, cap, gap=1e-6):
    """On a gzipped LP file. A run that dies, or overstays its time by half, has found nothing."""
    try:
        run = in_fresh_process(__name__, f"scip_run({str(path)!r}, {cap}, {gap})", 1.5 * cap + 10, OMP_NUM_THREADS="1")
    except subprocess.SubprocessError:
        return {"proven": False, "seconds": cap, "objective": None, "bound": None}
    del run["gb"]
    return run


def biqcrunch_seconds(program, problem, cap):
    """Its own time for a densest subgraph, or `cap`. As in its examples, the row has its products."""
    size = problem.size
    count = problem.linear[2][0]
    q = sp.triu(problem.q, format="coo")
    entries = [(0, i + 1, j + 1, weight) for i, j, weight in zip(q.row, q.col, q.data, strict=True)]
    entries += [(1, i, size + 1, 1) for i in range(1, size + 1)]
    for j in range(1, size + 1):
        entries += [(j + 1, min(i, j), max(i, j), 1 + (i == j)) for i in range(1, size + 1)]
        entries.append((j + 1, j, size + 1, -count))
    lines = ["1 =max problem", f"{size + 1} =mdim", "1 =nblocks", f"{{{size + 1}}}", f"{2 * count}" + " 0" * size]
    lines += [f"{number} 1 {i} {j} {weight:f}" for number, i, j, weight in entries]
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "graph.bc").write_text("\n".join(lines) + "\n")
        log = _run(program, "graph.bc", Path(program).parent / "biq_crunch.param", folder=folder, timeout=cap)
    return float(cap) if log is None else float(re.search(r"CPU time = (\S+)", log)[1])

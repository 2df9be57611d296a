"""Branch and cut: BiqBin's instances, box QPs, two workers, task sizes, long runs and random models."""

import collections
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import pyomo_sdqp

from . import peers
from .common import geometric_mean, in_fresh_process, instances, read, row, target, timed
from .random_models import by_enumeration, by_scip, judge, random_model


def _prove(instance, **options):
    problem = read(instance)
    seconds, result = timed(lambda: pyomo_sdqp.solve(problem, prove=True, **options))
    return (
        seconds,
        result,
        result.status == "optimal" and math.isclose(result.objective, float(instance["value"]), rel_tol=1e-7),
    )


def biqbin(arguments):
    row("instance", "nodes", "sdqp s", "BiqBin s")
    for size in (60, 80, 100):
        totals, proven = np.zeros(2), []
        for name, instance in instances(f"biqmac/g05_{size}").items():
            seconds, result, right = _prove(instance)
            peer = peers.biqbin_seconds(arguments.biqbin, instance["path"], 60) if arguments.biqbin else math.nan
            totals, proven = totals + (seconds, peer), [*proven, right]
            row(name, result.nodes, seconds, peer)
        target(
            f"g05_{size} proven, no slower than BiqBin (capped at 60 s each)",
            f"{totals[0]:.2f} s against {totals[1]:.1f} s",
            all(proven) and not totals[0] > totals[1],
        )


def biqmac(_):
    outcomes = []
    for name, instance in instances("biqmac").items():
        if not name.startswith("g05") and int(instance["n"]) <= 150:
            outcomes.append(_prove(instance, time_limit=600))
            row(name, outcomes[-1][1].nodes, outcomes[-1][0], outcomes[-1][2])
    slowest = max(seconds for seconds, _, _ in outcomes)
    target(
        f"all {len(outcomes)} proven within 10 minutes",
        f"the slowest in {slowest:.1f} s",
        all(right for _, _, right in outcomes),
    )


def boxqp(_):
    row("instance", "nodes", "sdqp s", "proven", "SCIP s")
    ratios, proven = [], []
    for name, instance in instances("boxqp").items():
        seconds, result, right = _prove(instance, time_limit=120)
        peer = peers.scip_seconds(read(instance), 60) if int(instance["n"]) <= 60 else None
        ratios, proven = (ratios + [peer / seconds], proven + [right]) if peer else (ratios, proven)
        row(name, result.nodes, seconds, right, peer)
    target(
        "up to 60 variables: proven, 5 times faster than SCIP",
        f"{geometric_mean(ratios):.1f}",
        all(proven) and geometric_mean(ratios) >= 5,
    )


class _Weighing(ThreadPoolExecutor):
    def __init__(self):
        super().__init__(1)
        self.tasks = []

    def submit(self, function, task):
        def run():
            seconds, outcome = timed(lambda: function(task))
            self.tasks.append((len(pickle.dumps(task)) / 1e3, len(pickle.dumps(outcome)) / 1e3, seconds))
            return outcome

        return super().submit(run)


def parallel(_):
    graphs = instances("biqmac")
    for name in ("g05_100.0", "g05_100.1"):
        runs = np.median([[_prove(graphs[name], threads=threads)[0] for threads in (1, 2)] for _ in range(5)], axis=0)
        target(
            f"two workers 1.7 times faster on {name}",
            f"{runs[0] / runs[1]:.2f} ({runs[0]:.2f} s, {runs[1]:.2f} s)",
            runs[0] >= 1.7 * runs[1],
        )
    with _Weighing() as executor:
        _prove(graphs["g05_100.1"], executor=executor)
    row("tasks", "median kB sent", "median kB returned", "median s")
    row(len(executor.tasks), *np.median(executor.tasks, axis=0).tolist())
    from dask.distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        _prove(graphs["g05_80.3"], executor=client.get_executor())
        row("g05_100.1 on two Dask workers, s", _prove(graphs["g05_100.1"], executor=client.get_executor())[0])


def stopped(prefix, name, seconds):
    took, result, _ = _prove(instances(prefix)[name], time_limit=seconds)
    return {"seconds": took} | {
        key: getattr(result, key) for key in ("status", "nodes", "objective", "bound", "relaxation_bound")
    }


def too_large(_):
    for name in ("G1", "G22"):
        run = in_fresh_process(__name__, f"stopped('gset', '{name}', 20)")
        target(
            f"{name} ends on time, tighter than (R)",
            run,
            run["seconds"] < 21 and run["bound"] < run["relaxation_bound"] - 2,
        )


def dense_graph(seconds):
    upper = np.triu(np.random.default_rng(0).random((150, 150)) < 0.5, 1)
    result = pyomo_sdqp.solve(pyomo_sdqp.maxcut(upper + upper.T), prove=True, time_limit=seconds)
    return {"status": result.status, "nodes": result.nodes, "gap": result.gap, "seconds": result.timings["total"]}


def ten_minutes(_):
    run = in_fresh_process(__name__, "dense_graph(600)")
    target("under 2 GB after ten minutes on a dense graph of 150 nodes", run, run["gb"] < 2)


def random_proofs(_):
    cases = [
        (random_model(1000 + seed, family), family)
        for seed in range(125)
        for family in ("discrete", "separable", "mixed")
    ]
    cases += [(random_model(2000 + seed), "mixed") for seed in range(125)]
    optima = [(by_enumeration if family == "discrete" else by_scip)(model) for model, family in cases]
    for name, options in (("defaults", {}), ("no local search, one sample", {"polish": False, "samples": 1})):
        verdicts = collections.Counter(
            judge(model, optimum, prove=True, time_limit=60, **options)
            for (model, _), optimum in zip(cases, optima, strict=True)
        )
        target(f"500 models proven, {name}", dict(verdicts), verdicts["proven"] == 500)

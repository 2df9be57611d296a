"""Sparse graphs: proofs of tori and chains, Mittelmann's QUBOs beside SCIP, and bounds on large tori."""

from concurrent.futures import ThreadPoolExecutor

import pyomo_sdqp

from . import peers
from .common import instances, read, row, target, timed

_TOLERANCE = 1e-6


def _prove(name, instance, limit):
    """The seconds, the bound's distance from the known value as a share of that, and whether the optimum is proven."""
    problem = read(instance)
    seconds, result = timed(lambda: pyomo_sdqp.solve(problem, prove=True, time_limit=limit))
    known = float(instance["value"])
    gap = (result.bound - known) / abs(known)
    if gap < -_TOLERANCE:
        raise SystemExit(f"{name}: the bound {result.bound} is under the known value {known}")
    row(name, result.status, result.nodes, seconds, f"{gap:.3%}")
    return seconds, gap, result.status == "optimal"


def _all_proven(prefixes, limit):
    row("instance", "status", "nodes", "s", "bound over the known value")
    chosen = {name: instance for prefix in prefixes for name, instance in instances(prefix).items()}
    outcomes = [_prove(name, instance, 4 * limit) for name, instance in chosen.items()]
    slowest = max(seconds for seconds, _, _ in outcomes)
    met = all(proven for _, _, proven in outcomes) and slowest <= limit
    target(f"all {len(outcomes)} proven in {limit} s each", f"the slowest took {slowest:.2f} s", met)


def sparse_proofs(_):
    _all_proven(("gset/G11.", "sparse/t2g"), 2)
    _all_proven(("sparse/ising", "sparse/t3g", "sparse/imgseg", "sparse/ca-netscience"), 30)


def qplib_qubos(arguments):
    """SCIP uses one core, so two of its runs go at once, after all of ours."""
    row("instance", "status", "nodes", "s", "bound over the known value")
    chosen = instances("qplib-qubo/")
    ours = sum(_prove(name, instance, 120)[2] for name, instance in chosen.items())
    measured = str(ours)
    if not arguments.no_scip:
        with ThreadPoolExecutor(2) as pool:
            runs = pool.map(lambda instance: peers.scip_on_file(instance["path"], 120), chosen.values())
            measured += f", and {sum(run['proven'] for run in runs)} by SCIP"
    target(f"16 of {len(chosen)} proven in 120 s each", measured, ours >= 16)


def large_tori(_):
    row("instance", "status", "nodes", "s", "bound over the known value")
    chosen = instances("gset/")
    widest = max(_prove(name, chosen[name], 30)[1] for name in ("G32", "G57", "G67"))
    target("a bound within 0.5% of the best known cut in 30 s", f"at most {widest:.3%}", widest <= 0.005)

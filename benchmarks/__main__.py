"""python -m benchmarks [SECTION ...]: each target beside its peer, in one run."""

import argparse
from pathlib import Path

from pyomo_sdqp.solving.warm_up import compile_kernels

from . import convex, coupled, defaults, library, penalties, proofs, recognition, rows, rugged, separable, sparse
from .common import warm_up

SECTIONS = {
    section.__name__: section
    for section in (
        *(separable.relaxation, separable.gset, separable.ten_seconds, separable.files, separable.reading),
        *(separable.scale, separable.start_up, coupled.exact_class, coupled.mixed_signs, coupled.sphere),
        *(coupled.sdplib, coupled.engines, coupled.random_defaults, proofs.biqbin, proofs.biqmac, proofs.boxqp),
        *(proofs.parallel, proofs.too_large, proofs.ten_minutes, proofs.random_proofs),
        *(rows.kcluster, rows.linear_rows, rows.quadratic_rows, rows.knapsack, rows.stable, rows.assignment),
        rows.bisection,
        *(recognition.textbook_cut, recognition.hidden_cut, recognition.recognition_time, recognition.presolve_time),
        *(sparse.sparse_proofs, sparse.qplib_qubos, sparse.large_tori),
        *(rugged.ground_states, rugged.gset_cuts, penalties.penalties),
        *(library.library, library.unit_commitment, convex.large_convex, convex.small_convex),
        *(defaults.bounded_work, defaults.piecewise),
    )
}
PEERS = {
    "mixing": "locuslab/mixing",
    "mqlib": "MQLib",
    "biqbin": "BiqBin, beside its params",
    "biqcrunch": "BiqCrunch for k-cluster, beside its biq_crunch.param",
}


def main():
    parser = argparse.ArgumentParser("python -m benchmarks", description="Needs Linux, and the instances in SDQP_DATA.")
    parser.add_argument("sections", nargs="*", help=f"default: all of {', '.join(SECTIONS)}")
    for peer, program in PEERS.items():
        parser.add_argument(f"--{peer}", type=lambda path: Path(path).resolve(), help=f"the built program of {program}")
    parser.add_argument("--no-scip", action="store_true", help="leave SCIP out of rows and qplib_qubos")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    compile_kernels()
    warm_up()
    for name in arguments.sections or SECTIONS:
        print(f"\n## {name}", flush=True)
        SECTIONS[name](arguments)


if __name__ == "__main__":
    main()

"""python -m campaign [COUNT [FIRST SEED]]"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from .judge import judge


def main() -> int:
    parser = argparse.ArgumentParser(prog="campaign", description="Judge small models in exact arithmetic.")
    parser.add_argument("count", type=int, nargs="?", default=10_000)
    parser.add_argument("first", type=int, nargs="?", default=0, help="the first seed")
    arguments = parser.parse_args()
    seeds, statuses, faults = range(arguments.first, arguments.first + arguments.count), Counter[str](), 0
    with ProcessPoolExecutor() as pool:
        for seed, (status, fault) in zip(seeds, pool.map(judge, seeds, chunksize=10), strict=True):
            statuses[status] += 1
            if fault is not None:
                faults += 1
                print(f"seed {seed}: {fault}", flush=True)
    print(f"{faults} faults in {len(seeds)} models:", ", ".join(f"{n} {name}" for name, n in statuses.most_common()))
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())

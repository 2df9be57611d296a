"""python -m campaign [--rows] [COUNT [FIRST SEED]]"""

import argparse
import itertools
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor

from . import models
from .judge import fault, judge
from .known_optimum import watching
from .row_judge import FAMILIES, family_of, judge_rows, random_row_model, row_fault
from .row_settings import Setting, random_setting
from .row_truth import find_row_truth
from .truth import find_truth

_CLOSED = ("optimal", "infeasible", "unbounded")


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="campaign", description="Judge small models in exact arithmetic.")
    parser.add_argument("count", type=int, nargs="?", default=10_000)
    parser.add_argument("first", type=int, nargs="?", default=0, help="the first seed")
    parser.add_argument("--rows", action="store_true", help="models with linear and quadratic constraints")
    parser.add_argument("--family", choices=FAMILIES, metavar="NAME", help="only this family of --rows: %(choices)s")
    parser.add_argument("--open", action="store_true", help="list the seeds that the default options left open")
    parser.add_argument("--show", type=int, metavar="SEED", help="print one model, its log, its answer and its truth")
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    return parser.parse_args()


def _show(seed: int, rows: bool) -> int:
    model = random_row_model(seed) if rows else models.random_model(seed)
    setting = _setting(seed, rows)
    truth = find_row_truth(model) if rows else find_truth(model)
    best = truth.best if truth.best is None else float(truth.best) * (1 if model.sense == "max" else -1)
    known = "unbounded" if truth.unbounded else "no point" if best is None else repr(best)
    print(f"seed {seed}, family {_family(seed, rows)}, {setting}\n{model}")
    print(f"truth: {known}{'' if truth.complete else ', among the points tried'}", flush=True)
    with watching(truth, model.sense):
        given = setting.answer(model, tee=True)
    wrong = (row_fault if rows else fault)(model, setting.options, given, truth)
    print(f"{given}\nfault: {wrong}")
    return int(wrong is not None)


def _setting(seed: int, rows: bool) -> Setting:
    return random_setting(seed) if rows else Setting(models.random_options(seed))


def _family(seed: int, rows: bool) -> str:
    return family_of(seed) if rows else str(models.family_of(seed))


def _print_open(by_default: Counter[str], left_open: dict[str, list[int]], listed: bool) -> None:
    print(f"{sum(map(len, left_open.values()))} of {by_default.total()} stayed open with the default options")
    for family, seeds in sorted(left_open.items(), key=lambda item: -len(item[1])):
        print(f"  {family}: {len(seeds)} of {by_default[family]}", *(["- seeds", *seeds] if listed else []))


def main() -> int:
    arguments = _arguments()
    rows = arguments.rows or arguments.family is not None
    if arguments.show is not None:
        return _show(arguments.show, rows)
    wanted = (seed for seed in itertools.count(arguments.first) if arguments.family in (None, family_of(seed)))
    seeds = list(itertools.islice(wanted, arguments.count))
    statuses, by_default, left_open, faults = Counter[str](), Counter[str](), defaultdict(list), 0
    with ProcessPoolExecutor(arguments.jobs) as pool:
        verdicts = pool.map(judge_rows if rows else judge, seeds, chunksize=10)
        for seed, (status, wrong) in zip(seeds, verdicts, strict=True):
            family = _family(seed, rows)
            statuses[status] += 1
            if status != "refused" and _setting(seed, rows) == Setting():
                by_default[family] += 1
                if status not in _CLOSED:
                    left_open[family].append(seed)
            if wrong is not None:
                faults += 1
                print(f"seed {seed} (family {family}): {wrong}", flush=True)
    print(f"{faults} faults in {len(seeds)} models:", ", ".join(f"{n} {name}" for name, n in statuses.most_common()))
    _print_open(by_default, left_open, arguments.open)
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())

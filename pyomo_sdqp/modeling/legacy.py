"""`pyo.SolverFactory('sdqp')`. Pyomo's stock wrapper calls an open gap optimal and drops the report, hence this one."""

import contextlib
import shlex
import sys
from collections.abc import Mapping
from typing import Any, TextIO

from pyomo.common.collections import Bunch
from pyomo.common.enums import SolverAPIVersion
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.results.solution import Solution

from .._version import __version__
from ..errors import printable
from ..options import parse_options
from ..solving.log_streams import log_streams
from .answer import ModelAnswer, import_suffixes, logger, solve_model

_STATUSES = {
    "optimal": (TerminationCondition.optimal, SolverStatus.ok),
    "feasible": (TerminationCondition.feasible, SolverStatus.ok),
    "time_limit": (TerminationCondition.maxTimeLimit, SolverStatus.aborted),
    "node_limit": (TerminationCondition.maxEvaluations, SolverStatus.aborted),
    "interrupted": (TerminationCondition.userInterrupt, SolverStatus.aborted),
    "error": (TerminationCondition.error, SolverStatus.aborted),
    "infeasible": (TerminationCondition.infeasible, SolverStatus.warning),
    "unbounded": (TerminationCondition.unbounded, SolverStatus.warning),
    "unknown": (TerminationCondition.noSolution, SolverStatus.warning),
}
# These steer the files and programs of other solvers. There are none here.
_WITHOUT_EFFECT = {
    *("solver_io", "executable", "keepfiles", "symbolic_solver_labels", "file_determinism", "io_options", "solnfile"),
    *("report_timing", "validate", "raise_exception_on_nonoptimal_result", "save_results", "manage_env", "working_dir"),
    *("writer_config", "skip_trivial_constraints", "output_fixed_variable_bounds"),
}
_CAPABILITIES = ("linear", "integer", "quadratic_objective", "quadratic_constraint", "sos1", "sos2")
VERSION = tuple(map(int, __version__.split(".")))


def _as_mapping(options: Any) -> dict[str, Any]:
    if not isinstance(options, str):
        return dict((options or {}).items())
    pairs = [word.partition("=") for word in shlex.split(options)]
    if not all(equals for _, equals, _ in pairs):
        raise ValueError(f"solver options must be written name=value, not {options!r}")
    return {name: value for name, _, value in pairs}


class LegacySolver:
    """The solver in Pyomo's legacy interface."""

    name = "sdqp"

    def __init__(self, options: Any = None, *, solver_options: Any = None, **keywords: Any) -> None:
        self.options = Bunch()
        self.set_options(solver_options)
        self.set_options(options)
        self.set_options({name: value for name, value in keywords.items() if name not in _WITHOUT_EFFECT})

    def __enter__(self) -> "LegacySolver":
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    @classmethod
    def api_version(cls) -> SolverAPIVersion:
        return SolverAPIVersion.V1

    def has_capability(self, cap: str) -> bool:
        """Whether some models with this feature are taken. `explain` tells of a given model."""
        if not isinstance(cap, str):
            raise TypeError(f"a capability is named by a string, not by {cap!r}")
        return cap in _CAPABILITIES

    def version(self) -> tuple[int, ...]:
        return VERSION

    def config_block(self, init: bool = False) -> Any:
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def set_options(self, options: Mapping[str, Any] | str | None) -> None:
        for name, value in _as_mapping(options).items():
            if value is not None:
                self.options[name] = value

    def solve(
        self,
        model: Any,
        tee: bool = False,
        load_solutions: bool = True,
        *,
        options: Any = None,
        options_string: str | None = None,
        solver_options: Any = None,
        logfile: str | None = None,
        suffixes: Any = None,
        **keywords: Any,
    ) -> Any:
        """Options given here hold for this call only, and win over `self.options`."""
        direct = {name: value for name, value in keywords.items() if name not in _WITHOUT_EFFECT}
        parsed = parse_options(*map(_as_mapping, (self.options, options_string, solver_options, options)), direct)
        with contextlib.ExitStack() as files:
            streams: list[TextIO] = [files.enter_context(open(logfile, "w", encoding="utf-8"))] if logfile else []
            streams += files.enter_context(log_streams(parsed, [sys.stdout] if tee else []))
            answer = solve_model(model, parsed, streams)
        asked = list(suffixes or ())
        if not load_solutions:  # model.solutions.load_from will clear these in silence
            asked += [suffix.local_name for suffix in import_suffixes(model, descend_into=False)]
        if asked:
            logger.warning("sdqp computes no suffix values: %s", printable(", ".join(dict.fromkeys(asked))))
        results = _results(model, answer)
        if load_solutions and answer.result.x is not None:
            _load(model, answer, results)
        return results


def _load(model: Any, answer: ModelAnswer, results: Any) -> None:
    if hasattr(model, "solutions"):  # where `pyomo solve` and store_to look
        model.solutions.clear()
        model.solutions.add_symbol_map(results._smap)
        model.solutions.add_solution(results.solution(0), id(results._smap), delete_symbol_map=True)
        model.solutions.select(0)
    answer.load_values()
    answer.clear_import_suffixes()
    results.solution.clear()
    results._smap = None


def _results(model: Any, answer: ModelAnswer) -> Any:
    result = answer.result
    results = SolverResults()
    solver, problem = results.solver, results.problem
    solver.name = "sdqp"
    solver.message = solver.termination_message = printable(result.message)  # results.write() prints it
    solver.termination_condition, solver.status = _STATUSES[result.status]
    solver.wallclock_time = solver.time = result.timings["total"]
    for name, value in answer.report().items():
        setattr(solver, "component_statistics" if name == "statistics" else name, value)  # that name is Pyomo's own
    solver.statistics.branch_and_bound.number_of_created_subproblems = result.nodes
    solver.statistics.branch_and_bound.number_of_bounded_subproblems = result.nodes
    problem.name = printable(model.name)
    problem.number_of_variables = result.problem.size
    problem.number_of_constraints = answer.constraints
    problem.number_of_objectives = int(answer.objective is not None)
    maximised = result.problem.sense == "max"
    attained = result.objective if result.objective is not None else (-1 if maximised else 1) * float("inf")
    attained = result.bound if result.status == "unbounded" else attained
    if answer.objective is not None:
        problem.sense = answer.objective.sense
        problem.lower_bound, problem.upper_bound = (attained, result.bound) if maximised else (result.bound, attained)
    results._smap = None
    if result.x is not None:
        solution = Solution()
        symbols = SymbolMap()
        solution.status = SolutionStatus.optimal if result.status == "optimal" else SolutionStatus.feasible
        solution.gap = abs(result.bound - attained)
        solution._cuid = False
        symbols.addSymbols([(v, f"x{k}") for k, (v, _) in enumerate(answer.values)])
        if answer.objective is not None:
            symbols.addSymbol(answer.objective, "objective")
            solution.objective["objective"] = {"Value": result.objective}
        solution.variable.update({f"x{k}": {"Value": value} for k, (_, value) in enumerate(answer.values)})
        results.solution.insert(solution)
        results._smap = symbols
    return results

"""The solver for `pyomo.contrib.solver`, and its registration in both factories."""

import datetime
import functools
import io
import logging
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.common.log import LogStream
from pyomo.contrib.solver.common import solution_loader
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoDualsError, NoOptimalSolutionError, NoReducedCostsError, NoSolutionError

from ..options import DECLARED, is_option, option_value, parse_options
from ..solving.log_streams import log_streams
from .answer import ModelAnswer, solve_model
from .legacy import VERSION, LegacySolver

_CONDITIONS = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "feasible": TerminationCondition.convergenceCriteriaSatisfied,
    "time_limit": TerminationCondition.maxTimeLimit,
    "node_limit": TerminationCondition.iterationLimit,
    "interrupted": TerminationCondition.interrupted,
    "error": TerminationCondition.error,
    "infeasible": TerminationCondition.provenInfeasible,
    "unbounded": TerminationCondition.unbounded,
    "unknown": TerminationCondition.unknown,
}


def _configuration() -> Any:
    config = BranchAndBoundConfig()
    config.get("raise_exception_on_nonoptimal_result").set_default_value(False)
    config.raise_exception_on_nonoptimal_result = False
    for name, option in DECLARED.items():
        if name not in config:
            domain = functools.partial(option_value, name)
            config.declare(name, ConfigValue(option.default, domain, option.metadata["meaning"]))
    return config


class _Loader(solution_loader.SolutionLoader):
    """Loads the solution for `pyomo.contrib.solver`."""

    def __init__(self, answer: ModelAnswer) -> None:
        self._answer = answer

    def get_number_of_solutions(self) -> int:
        return int(self._answer.result.x is not None)

    def get_vars(self, vars_to_load: Any = None) -> Any:
        if not self.get_number_of_solutions():
            raise NoSolutionError(f"sdqp does not currently have a valid solution: {self._answer.result.message}")
        values = ComponentMap(self._answer.values)
        return values if vars_to_load is None else ComponentMap((v, values[v]) for v in vars_to_load if v in values)

    def load_vars(self, vars_to_load: Any = None) -> None:
        if vars_to_load is None and self.get_number_of_solutions():
            self._answer.load_values()
        else:
            super().load_vars(vars_to_load)

    def get_duals(self, cons_to_load: Any = None) -> Any:
        raise NoDualsError("sdqp computes no duals")

    def get_reduced_costs(self, vars_to_load: Any = None) -> Any:
        raise NoReducedCostsError("sdqp computes no reduced costs")

    def load_import_suffixes(self) -> None:
        self._answer.clear_import_suffixes()


class SDQP(SolverBase):
    """Nonconvex quadratic problems by semidefinite relaxation: a near-best point and a proven bound."""

    CONFIG = _configuration()

    def __init__(self, **keywords: Any) -> None:
        foreign = {name: keywords.pop(name) for name in list(keywords) if name not in self.CONFIG and is_option(name)}
        foreign |= keywords.pop("options", None) or {}
        super().__init__(**keywords)
        for name, value in foreign.items():
            self.options[name] = value

    @property
    def options(self) -> Any:
        """Where scripts for the legacy interface put their options."""
        return self.config.solver_options

    @options.setter
    def options(self, values: Any) -> None:
        self.config.solver_options = values

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    def solve(self, model: Any, **keywords: Any) -> Any:
        started = datetime.datetime.now(datetime.UTC)
        log = io.StringIO()
        extra = dict(keywords.pop("options", None) or {})
        direct = {name: keywords.pop(name) for name in list(keywords) if name in DECLARED or name not in self.config}
        config = self.config(value=keywords, preserve_implicit=True)
        options = parse_options({name: config[name] for name in DECLARED}, config.solver_options.value(), extra, direct)
        config.update({name: getattr(options, name) for name in DECLARED})
        streams = [LogStream(logging.INFO, s) if isinstance(s, logging.Logger) else s for s in config.tee]
        with log_streams(options, streams) as shown:
            answer = solve_model(model, options, [log, *shown])
        result = answer.result
        results = Results()
        results.solver_name = "sdqp"
        results.solver_version = VERSION
        results.solver_config = config
        results.solver_log = log.getvalue()
        results.termination_condition = _CONDITIONS[result.status]
        if result.x is not None:
            results.solution_status = SolutionStatus.optimal if result.status == "optimal" else SolutionStatus.feasible
        if answer.objective is not None:
            results.incumbent_objective, results.objective_bound = result.objective, result.bound
        results.timing_info.start_timestamp = started
        results.timing_info.wall_time = result.timings["total"]
        for name, value in {**answer.report(), "message": result.message}.items():
            results.extra_info.add(name, ConfigValue(value))
        results.solution_loader = _Loader(answer)
        if config.raise_exception_on_nonoptimal_result and result.status != "optimal":
            raise NoOptimalSolutionError()
        if config.load_solutions and result.x is not None:
            results.solution_loader.load_solution()
        return results


SolverFactory.register("sdqp", doc=SDQP.__doc__)(SDQP, LegacySolver)

"""Nonconvex quadratic problems by semidefinite relaxation: a near-best point and a proven bound.

Importing the package registers SolverFactory('sdqp') and TransformationFactory('sdqp.relax').
The public interface is `__all__`, and the modules `pyomo_sdqp.plot` and `pyomo_sdqp.dimod`. The rest is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__
from .errors import FormatError
from .modeling import solver as _solver  # noqa: F401  (registers the solver)
from .modeling.errors import UnsupportedModelError
from .modeling.transformation import get_relaxation

if TYPE_CHECKING:
    from .api import boxqp, explain, maxcut, qubo, read, solve, write_sdpa
    from .modeling.export import to_pyomo
    from .problem import Problem
    from .result import Result

__all__ = [
    "FormatError",
    "Problem",
    "Result",
    "UnsupportedModelError",
    "boxqp",
    "explain",
    "get_relaxation",
    "maxcut",
    "qubo",
    "read",
    "solve",
    "to_pyomo",
    "write_sdpa",
]

# SciPy, Numba and CVXPY load on first use, since every `pyomo` command imports this package.
_HOMES = {"Problem": ".problem", "Result": ".result", "to_pyomo": ".modeling.export"}


def __getattr__(name: str) -> Any:
    if name in ("plot", "dimod"):
        return importlib.import_module(f".{name}", __name__)
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES.get(name, ".api"), __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

"""A dimod sampler. Needs the extra [dimod]."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .api import solve
from .errors import missing_extra
from .options import DECLARED
from .problem import Problem
from .result import REPORT_FIELDS

try:
    import dimod
except ImportError as error:
    raise missing_extra("pyomo_sdqp.dimod", "dimod") from error

__all__ = ["SDQPSampler"]


class SDQPSampler(dimod.Sampler):
    """Returns one sample, the best found. `info` holds `bound`, a proven lower bound on the energy, and the report."""

    @property
    def parameters(self) -> dict[str, list[str]]:
        return {name: [] for name in (*DECLARED, "tee")}

    @property
    def properties(self) -> dict[str, Any]:
        return {}

    def sample(self, bqm: Any, **options: Any) -> Any:
        """The options are the solver's, and `warmstart` maps variables to values. Others draw dimod's usual warning."""
        options, labels = self.remove_unknown_kwargs(**options), list(bqm.variables)
        linear, (left, right, weights), offset = bqm.to_numpy_vectors(labels)
        q = sp.csr_array((np.asarray(weights, dtype=float), (left, right)), shape=(len(labels), len(labels)))
        lower = -1 if bqm.vartype is dimod.SPIN else 0
        problem = Problem(q, linear, offset, sense="min", lower=lower, upper=1, two_valued=True)
        if hasattr(options.get("warmstart"), "keys"):
            options["warmstart"] = [options["warmstart"][label] for label in labels]
        result = solve(problem, **options)
        info = {name: getattr(result, name) for name in ("status", "bound", *REPORT_FIELDS)}
        points = np.array([result.x] if labels else np.empty((0, 0)), dtype=np.int8)
        return dimod.SampleSet.from_samples_bqm((points, labels), bqm, info=info)

"""A dimod sampler. Needs the extra [dimod]."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .api import solve
from .errors import listing, missing_extra
from .options import DECLARED, counterpart, is_option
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
        return {name: [] for name in (*DECLARED, "tee", "initial_states")}

    @property
    def properties(self) -> dict[str, Any]:
        return {}

    def sample(self, bqm: Any, **options: Any) -> Any:
        """The options are the solver's, in any spelling that it takes. Others draw dimod's usual warning.

        `warmstart` maps variables to values, or is a SampleSet, whose best sample is used.
        """
        known = {name: options.pop(name) for name in list(options) if is_option(name)}
        known |= self.remove_unknown_kwargs(**options)
        starts = [
            known.pop(name) for name in list(known) if name == "initial_states" or counterpart(name) == "warmstart"
        ]
        labels = list(bqm.variables)
        linear, (left, right, weights), offset = bqm.to_numpy_vectors(labels)
        q = sp.csr_array((np.asarray(weights, dtype=float), (left, right)), shape=(len(labels), len(labels)))
        lower = -1 if bqm.vartype is dimod.SPIN else 0
        problem = Problem(q, linear, offset, sense="min", lower=lower, upper=1, two_valued=True)
        start = next((_starting_point(bqm, given) for given in starts if given is not None), None)
        result = solve(problem, warmstart=start, **known)
        info = {name: getattr(result, name) for name in ("status", "bound", *REPORT_FIELDS)}
        points = np.array([result.x] if labels else np.empty((0, 0)), dtype=np.int8)
        return dimod.SampleSet.from_samples_bqm((points, labels), bqm, info=info)


def _starting_point(bqm: Any, given: Any) -> Any:
    """The sample of least energy in this model, in the order of its variables. A plain vector is already so."""
    if isinstance(given, dimod.SampleSet):
        if given.vartype in (dimod.SPIN, dimod.BINARY):
            given = given.change_vartype(bqm.vartype, inplace=False)
    elif hasattr(given, "keys"):
        given = [given]
    elif not isinstance(given, list | tuple | np.ndarray) or all(np.isscalar(entry) for entry in given):
        return given
    labels = list(bqm.variables)
    if not labels:
        return None
    # One by one, since dimod mixes up a list of mappings whose keys come in different orders.
    batches = [dict(sample) for sample in given] if _are_mappings(given) else [given]
    points = np.vstack([_in_order(labels, *dimod.as_samples(batch)) for batch in batches])
    if not len(points):
        raise ValueError("warmstart holds no sample")
    return points[np.argmin(bqm.energies((points, labels)))]


def _are_mappings(given: Any) -> bool:
    return isinstance(given, list | tuple) and all(hasattr(sample, "keys") for sample in given)


def _in_order(labels: list[Any], samples: Any, names: list[Any]) -> Any:
    columns = {name: column for column, name in enumerate(names)}
    if missing := [label for label in labels if label not in columns]:
        raise ValueError(f"warmstart has no value for {listing(missing)}")
    return samples[:, [columns[label] for label in labels]]

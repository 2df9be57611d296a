"""Which heuristics a solve uses on a problem."""

from ..model.model import Model
from ..paper.form import Form
from .interface import heuristics_for
from .magnitudes.polish import FormStructure, methods_for


def heuristic_names(problem: Model | Form) -> list[str]:
    """The enabled heuristics that apply, by the tests that the solve itself makes.

    Some then wait for an occasion: `penalty_tabu` and `ejection_chains` for signs of penalties at a rounded point,
    `mip_point` and `repair` for the lack of a feasible point, and `sub_mip` for a search that lasts.
    """
    if isinstance(problem, Form):
        found = [*methods_for(problem), *heuristics_for(FormStructure(problem))]
    else:
        from .multistart.finder import Finder  # late, so that the paper's class starts no slower for it

        found = Finder(problem).heuristics()
    return list(dict.fromkeys(known.name for known in found if known.enabled))

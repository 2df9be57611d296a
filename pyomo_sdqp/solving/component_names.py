"""The names that `disable=` takes."""

import difflib
import importlib
import pkgutil
import warnings
from collections.abc import Sequence

from ..runtime.components import REGISTRY

_PACKAGE = __name__.partition(".")[0]
_ROOMS = ("solving", "tree", "branching", "heuristics", "cuts", "paper", "reformulate", "presolve")


def component_names() -> dict[str, bool]:
    """Every component's name, and whether any implementation of it can be switched off."""
    for room in _ROOMS:
        folder = importlib.import_module(f"{_PACKAGE}.{room}")
        for info in pkgutil.walk_packages(folder.__path__, f"{folder.__name__}."):
            importlib.import_module(info.name)
    optional = {known.name for known in REGISTRY if not known.required}
    return {known.name: known.name in optional for known in REGISTRY}


def warn_of_unknown(disabled: Sequence[str]) -> None:
    """The names are diagnostic, and may change from one release to the next. So a wrong one is no error."""
    names = component_names() if disabled else {}
    for name in disabled:
        if name not in names:
            near = "".join(f": did you mean {known!r}?" for known in difflib.get_close_matches(name, names, 1, 0.8))
            warnings.warn(f"disable: no component is called {name!r}{near}", stacklevel=4)
        elif not names[name]:
            warnings.warn(f"disable: {name!r} stays on, since the solve needs it", stacklevel=4)

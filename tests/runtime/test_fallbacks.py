"""The package on a Numba whose internals have changed."""

import pytest
from child import run_script

KERNELS = """
    import collections, warnings
    import numba, numpy as np
    import numba.core.caching, numba.core.cpu, numba.core.event, numba.core.types.containers
    import numba.cpython.unsafe.numbers

    gone = [
        (numba.core.caching, "CompileResultCacheImpl"),
        (numba.core.event, "Listener"),
        (numba.core.cpu, "CPUTargetOptions"),
        (numba.core.types.containers, "BaseNamedTuple"),
        (numba.cpython.unsafe.numbers, "trailing_zeros"),
    ]
    kept = [vars(module).pop(name) for module, name in gone]
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        from pyomo_sdqp.runtime import jit
    for (module, name), value in zip(gone, kept):  # this Numba still needs them itself
        setattr(module, name, value)

    Pair = collections.namedtuple("Pair", "a b")
    view = jit.view

    @jit.subroutine
    def first(pair):
        return pair.a[0]

    @jit.nonallocating_kernel
    def add(pair):
        pair = view(pair)
        return first(pair) + pair.b[1]

    @jit.kernel
    def count(like):
        return jit.total(jit.splat(like, 1.0)) + jit.trailing_zeros(8)

    print(sum("sdqp runs slower" in str(warning.message) for warning in told))
    print(add(Pair(np.ones(2), np.arange(2.0))), count(np.zeros(1)), jit.is_on_disk(count))
"""


def test_each_missing_internal_costs_a_warning_and_kernels_still_run(tmp_path):
    assert run_script(tmp_path, KERNELS, NUMBA_CACHE_DIR=str(tmp_path / "cache")) == ["5", "2.0 11.0 True"]


@pytest.mark.long
def test_problems_are_solved_with_every_fallback(tmp_path):
    script = """
        import numpy as np, pyomo_sdqp
        ring = np.roll(np.eye(9), 1, axis=1)
        for problem in (pyomo_sdqp.maxcut(ring + ring.T), pyomo_sdqp.qubo(-ring, linear=(np.ones(9), 4, 4))):
            result = pyomo_sdqp.solve(problem, prove=True)
            print(result.status, result.objective)
    """
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "SDQP_PLAIN_NUMBA": "1"}
    assert run_script(tmp_path, script, **settings) == ["optimal 8.0", "optimal -3.0"]

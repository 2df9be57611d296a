import pytest
from convex_models import INF, exact_optimum, program_of, random_program, root_bound, stationary_points


@pytest.mark.parametrize("curvature", ["linear", "concave", "any"])
@pytest.mark.parametrize("boxed", [False, True])
def test_bounds_against_exact_enumeration(curvature, boxed):
    for seed in range(12):
        program = random_program(seed, curvature, boxed)
        optimum = exact_optimum(stationary_points(program))
        value = root_bound(program).value
        assert value >= optimum
        if optimum == -INF:
            assert value == -INF
        elif curvature != "any" and optimum < INF:
            unit = max(abs(program.objective.c).max(), abs(program.objective.q).max())
            assert value - optimum <= 1e-7 * max(abs(optimum), unit)


def test_a_narrowing_bounds_what_it_leaves_out():
    found = root_bound(program_of(None, [1], lower=0, upper=10), 7.0)
    assert found.bound >= 10 and 6.9 < found.narrowing.lower[0] <= found.narrowing.outside == 7

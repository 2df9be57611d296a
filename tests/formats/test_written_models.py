"""Random models, written by other tools, must keep their feasible points and their objective."""

import itertools
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_sdqp import read
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.verdicts import InfeasibleError

SIZE = 4
NAMES = ["e1", "inf1", "x(1_2)", "bin1"]
SEEDS = range(6)


@dataclass
class Model:
    """Its numbers are quarters, so that floats are exact. Row 0 is the objective, and each q is upper triangular."""

    q: np.ndarray
    a: np.ndarray
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    constant: float
    maximise: bool
    inside: np.ndarray
    ordered: int = 0  # the type of a set over all variables, in their order

    def level(self, r, x):
        products = sum(float(self.q[r, i, j]) * x[i] * x[j] for i, j in zip(*self.q[r].nonzero(), strict=True))
        return products + sum(float(a) * x[i] for i, a in enumerate(self.a[r]) if a)

    def accepts(self, x):
        used = np.flatnonzero(x)
        if self.ordered and len(used) and used[-1] - used[0] >= self.ordered:
            return False
        if (x < self.lower).any() or (x > self.upper).any() or (x[self.integer] % 1).any():
            return False
        return all(self.low[r] <= self.level(r, x) <= self.high[r] for r in range(1, len(self.a)))


def random_model(seed, curved_objective=True, curved_rows=True, sets=False, ranges=True):
    rng = np.random.default_rng(seed)
    q = np.triu(rng.integers(-6, 7, (4, SIZE, SIZE)) * (rng.random((4, SIZE, SIZE)) < 0.5)) / 4
    q *= np.array([curved_objective, 0, curved_rows, curved_rows])[:, None, None]
    a = rng.choice([-2, -1, -0.25, 0.5, 1, 3], (4, SIZE))
    ordered = seed % 3 * sets
    inside = rng.integers(-1, 2, SIZE) * (np.arange(SIZE) < (ordered or SIZE)) * 1.0
    lower = np.where(inside < 0, rng.choice([-np.inf, -1], SIZE), rng.choice([-np.inf, -1, 0, 0], SIZE))
    upper = inside + rng.choice([0, 1, 1, np.inf], SIZE)
    sides = np.zeros((2, 4))
    model = Model(q, a, *sides, lower, upper, rng.random(SIZE) < 0.6, -2.5, bool(seed % 2), inside, ordered)
    for r in (1, 2, 3):
        widths = [(3, np.inf), (np.inf, 2.5), (0, 0) if r == 1 else (np.inf, 4), (2, 3.5)]
        below, above = widths[rng.integers(3 + (ranges or r == 1))]
        model.low[r] = model.level(r, inside) - below
        model.high[r] = model.level(r, inside) + above
    return model


def finite(value):
    return float(value) if np.isfinite(value) else None


def write_with_pyomo(model, path):
    m = pyo.ConcreteModel()
    x = []
    for i, name in enumerate(NAMES):
        domain = pyo.Integers if model.integer[i] else pyo.Reals
        x.append(pyo.Var(domain=domain, bounds=(finite(model.lower[i]), finite(model.upper[i]))))
        m.add_component(name, x[-1])
    m.goal = pyo.Objective(expr=model.level(0, x) + model.constant, sense=-1 if model.maximise else 1)
    m.rows = pyo.Constraint(
        [1, 2, 3], rule=lambda _, r: (finite(model.low[r]), model.level(r, x), finite(model.high[r]))
    )
    if model.ordered:
        m.s1 = pyo.SOSConstraint(rule=lambda _: (x, [1, 2, 3, 4]), sos=model.ordered)
    m.write(str(path), io_options={"labeler": lambda part: part.name.replace("[", "(").replace("]", ")").strip("'")})


def write_with_scip(model, path):
    m = pytest.importorskip("pyscipopt").Model()
    m.hideOutput()
    columns = zip(NAMES, model.integer, model.lower, model.upper, strict=True)
    x = [m.addVar(name, "I" if whole else "C", finite(low), finite(high)) for name, whole, low, high in columns]
    m.setObjective(model.level(0, x) + model.constant, "maximize" if model.maximise else "minimize")
    for r in (1, 2, 3):
        low, high = finite(model.low[r]), finite(model.high[r])
        row = model.level(r, x)
        m.addCons(row <= high if low is None else row >= low if high is None else low <= (row <= high), f"r{r}")
    if model.ordered:
        (m.addConsSOS1 if model.ordered == 1 else m.addConsSOS2)(x, [1, 2, 3, 4], name="set")
    m.writeProblem(str(path), verbose=False)


def write_with_highs(model, path):
    import highspy

    m = highspy.Highs()
    m.setOptionValue("output_flag", False)
    for i, name in enumerate(NAMES):
        kind = highspy.HighsVarType(int(model.integer[i]))
        m.addVariable(model.lower[i], model.upper[i], model.a[0, i], kind, name)
    for r in (1, 2, 3):
        m.addRow(model.low[r], model.high[r], SIZE, np.arange(SIZE), model.a[r])
    hessian = model.q[0] + np.diag(model.q[0].diagonal())
    left, right = hessian.nonzero()
    m.passHessian(SIZE, len(left), 1, np.searchsorted(left, np.arange(SIZE + 1)), right, hessian[left, right])
    m.changeObjectiveOffset(model.constant)
    m.changeObjectiveSense(highspy.ObjSense(-1 if model.maximise else 1))
    m.writeModel(str(path))


def write_qplib(model, path):
    def entries(array, factor=1):
        found = [" ".join([*(str(k + 1) for k in at), str(factor * array[tuple(at)])]) for at in np.argwhere(array)]
        return [len(found), *found]

    lines = ["random", "QGQ", "maximize" if model.maximise else "minimize", SIZE, 3]
    lines += [*entries(model.q[0].T, 2), 0, *entries(model.a[0]), model.constant]
    lines += [*entries(model.q[1:].transpose(0, 2, 1), 2), *entries(model.a[1:]), 1e30]
    for vector in (model.low[1:], model.high[1:], model.lower, model.upper, model.integer):
        lines += [0, *entries(np.clip(vector, -1e30, 1e30))]
    lines += [0] * 6 + [SIZE, *(f"{i + 1} {name}" for i, name in enumerate(NAMES)), 0]
    path.write_text("\n".join(map(str, lines)))


def check(model, path):
    problem = read(path)
    assert problem.sense == ("max" if model.maximise else "min")
    assert set(problem.labels) - {"ONE_VAR_CONSTANT"} == set(NAMES)
    try:
        internal = canonicalize(problem).model
    except InfeasibleError as proof:
        pytest.fail(f"{model.inside} is feasible, but {proof}")
    steps = np.array(
        [*itertools.product([-1, 0, 1], repeat=SIZE), *np.eye(SIZE) / 2, *np.eye(SIZE) * -2, *np.eye(SIZE) * 2]
    )
    verdicts = set()
    for x in model.inside + steps:
        point = np.array([dict(zip(NAMES, x, strict=True)).get(name, 1.0) for name in problem.labels])
        assert internal.accepts(point) == model.accepts(x), x
        assert problem.evaluate(point) == model.level(0, x) + model.constant
        verdicts.add(model.accepts(x))
    assert verdicts == {True, False}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize(
    ("write", "abilities"),
    [
        (write_with_pyomo, {"sets": True}),
        # SCIP's MPS writer leaves out one side of a quadratic range.
        (write_with_scip, {"sets": True, "curved_objective": False, "ranges": False}),
        (write_with_highs, {"curved_rows": False}),
    ],
)
def test_models_keep_their_meaning(tmp_path, write, abilities, suffix, seed):
    model = random_model(seed, **abilities)
    write(model, tmp_path / f"model.{suffix}")
    check(model, tmp_path / f"model.{suffix}")


@pytest.mark.parametrize("seed", SEEDS)
def test_qplib_with_rows_and_integers(tmp_path, seed):
    model = random_model(seed)
    write_qplib(model, tmp_path / "model.qplib")
    check(model, tmp_path / "model.qplib")


def test_what_dimod_writes(tmp_path):
    dimod = pytest.importorskip("dimod")
    a, b = dimod.Binaries("ab")
    count = dimod.Integer("count", lower_bound=-2)
    cqm = dimod.ConstrainedQuadraticModel()
    cqm.set_objective(3 * a * count - 2 * count * count + b - 3)
    cqm.add_constraint(a * count + b + 2 <= 4)
    cqm.add_constraint(a + b + count >= 1)
    (tmp_path / "model.lp").write_text(dimod.lp.dumps(cqm))
    problem = read(tmp_path / "model.lp")
    internal = canonicalize(problem).model
    for values in itertools.product([0, 1], [0, 1], range(-2, 4)):
        sample = dict(zip(["a", "b", "count"], values, strict=True))
        x = np.array([sample[name] for name in problem.labels], float)
        assert problem.evaluate(x) == cqm.objective.energy(sample)
        assert internal.accepts(x) == cqm.check_feasible(sample)

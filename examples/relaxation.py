"""Look at the relaxation itself: apply sdqp.relax, solve, and go back."""

import pyomo.environ as pyo

import pyomo_sdqp

model = pyo.ConcreteModel()
model.x = pyo.Var(range(3))
model.spin = pyo.Constraint(range(3), rule=lambda m, i: m.x[i] ** 2 == 1)
model.cut = pyo.Objective(
    expr=sum((1 - model.x[i] * model.x[i - 1 if i else 2]) / 2 for i in range(3)), sense=pyo.maximize
)

relax = pyo.TransformationFactory("sdqp.relax")
token = relax.apply_to(model)
pyo.SolverFactory("sdqp").solve(model)

block = pyomo_sdqp.get_relaxation(model)
block.pprint()
print(f"relaxation {pyo.value(block.objective):.4f}, cut {pyo.value(model.cut):.0f}")
assert abs(block.Z[0, 1].value + 0.5) < 0.02  # three vectors at 120 degrees

relax.apply_to(model, reverse=token)

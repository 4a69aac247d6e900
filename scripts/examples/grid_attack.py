"""An attacker cuts two lines of a small power grid, and the operator then sheds as little load as it can.

The city needs 150 MW and has three lines. Cutting the two of 100 MW leaves the one of 40 MW, so 110 MW are shed.
Cutting off the village sheds only 60. A cut line carries nothing, and no longer ties its two voltage angles together.
"""

import pyomo.environ as pyo

import stackelberg

LOAD = {"dam": 0, "plant": 0, "city": 150, "village": 60, "junction": 0}
CAPACITY = {"dam": 200, "plant": 150, "city": 0, "village": 0, "junction": 0}
LIMIT = {
    ("dam", "city"): 100, ("plant", "city"): 100, ("junction", "city"): 40, ("dam", "junction"): 80,
    ("plant", "junction"): 80, ("dam", "village"): 70, ("plant", "village"): 70,
}  # fmt: skip

m = pyo.ConcreteModel()
m.cut = pyo.Var(list(LIMIT), within=pyo.Binary)
m.budget = pyo.Constraint(expr=sum(m.cut.values()) <= 2)

m.operator = operator = pyo.Block()
operator.output = pyo.Var(list(LOAD), bounds=lambda _, bus: (0, CAPACITY[bus]))
operator.shed = pyo.Var(list(LOAD), bounds=lambda _, bus: (0, LOAD[bus]))
operator.flow = flow = pyo.Var(list(LIMIT), bounds=lambda _, *line: (-LIMIT[line], LIMIT[line]))
operator.angle = angle = pyo.Var(list(LOAD))


@operator.Constraint(list(LIMIT))
def power_flow(_: pyo.Block, start: str, end: str) -> object:
    return flow[start, end] == (1 - m.cut[start, end]) * (angle[start] - angle[end])


@operator.Constraint(list(LOAD))
def balance(_: pyo.Block, bus: str) -> object:
    inflow = sum(flow[line] * ((line[1] == bus) - (line[0] == bus)) for line in LIMIT)
    return operator.output[bus] + inflow + operator.shed[bus] == LOAD[bus]


operator.loss = pyo.Objective(expr=sum(operator.shed.values()))
m.damage = pyo.Objective(expr=operator.loss.expr, sense=pyo.maximize)

result = stackelberg.solve(stackelberg.Bilevel(m, follower=operator))
cuts = " and ".join("–".join(line) for line in LIMIT if m.cut[line].value)
print(f"Cutting {cuts} sheds {result.leader_objective:.0f} MW. Proven: {result.proven}")

"""Few discrete decisions over a linear follower are all tried, which is a proof."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import stackelberg
from stackelberg.solvers.problem.compiling import compiled
from stackelberg.solvers.problem.lattice import every_decision

BUSES = 7


def grid(seed, unit):
    """A ring with chords. Each line has its two buses, its susceptance and its limit."""
    rng = np.random.default_rng(seed)
    ends = [(i, (i + 1) % BUSES) for i in range(BUSES)] + [(0, 3), (1, 5), (2, 6)]
    lines = [(a, b, rng.uniform(5, 20), unit * rng.uniform(20, 60)) for a, b in ends]
    return lines, unit * rng.uniform(10, 40, BUSES), unit * np.where(np.arange(BUSES) % 3, 0, 90.0)


def least_shed(lines, load, capacity):
    """The variables are the angles, the outputs and the shed loads."""
    incidence = np.array([np.eye(BUSES)[a] - np.eye(BUSES)[b] for a, b, _, _ in lines])
    flows, limits = incidence * [[line[2]] for line in lines], [line[3] for line in lines]
    rows = np.hstack([np.vstack([flows, -flows]), np.zeros((2 * len(lines), 2 * BUSES))])
    balance = np.hstack([-incidence.T @ flows, np.eye(BUSES), np.eye(BUSES)])
    bounds = [(None, None)] * BUSES + [(0, top) for top in (*capacity, *load)]
    return linprog(np.repeat([0, 0, 1], BUSES), rows, limits * 2, balance, load, bounds).fun


def attack(lines, load, capacity):
    m = pyo.ConcreteModel()
    m.cut, m.f = pyo.Var(range(len(lines)), within=pyo.Binary), pyo.Block()
    m.budget = pyo.Constraint(expr=sum(m.cut.values()) <= 2)
    f = m.f
    f.angle, f.flow = pyo.Var(range(BUSES)), pyo.Var(range(len(lines)), bounds=lambda _, n: (-lines[n][3], lines[n][3]))
    f.output = pyo.Var(range(BUSES), bounds=lambda _, i: (0, capacity[i]))
    f.shed = pyo.Var(range(BUSES), bounds=lambda _, i: (0, load[i]))
    f.rows = pyo.ConstraintList()
    for n, (a, b, susceptance, _) in enumerate(lines):
        f.rows.add(f.flow[n] == (1 - m.cut[n]) * susceptance * (f.angle[a] - f.angle[b]))
    for i in range(BUSES):
        inflow = sum(f.flow[n] * ((b == i) - (a == i)) for n, (a, b, _, _) in enumerate(lines))
        f.rows.add(f.output[i] + inflow + f.shed[i] == load[i])
    f.lost = pyo.Objective(expr=sum(f.shed.values()))
    m.damage = pyo.Objective(expr=sum(f.shed.values()), sense=pyo.maximize)
    return stackelberg.Bilevel(m, follower=f)


@pytest.mark.parametrize(("seed", "unit"), [(0, 1), (1, 1e6), (2, 1e-3)])
def test_an_attack_on_a_grid(seed, unit):
    lines, *buses = grid(seed, 1)
    left = itertools.chain.from_iterable(itertools.combinations(lines, len(lines) - cuts) for cuts in range(3))
    result = stackelberg.solve(attack(*grid(seed, unit)))
    assert (result.proven, result.engine) == (True, "HiGHS on every decision")
    assert result.leader_objective == pytest.approx(unit * max(least_shed(kept, *buses) for kept in left), rel=1e-7)


def test_ties_go_to_the_leader_and_its_rows_count():
    """The follower splits x + 1 as it likes. The leader is paid for the first part, but allows it only 2.5."""
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(within=pyo.Integers, bounds=(0, 5)), pyo.Block()
    m.f.y = pyo.Var([0, 1], bounds=(0, 3))
    m.f.need, m.f.cost = pyo.Constraint(expr=sum(m.f.y.values()) >= m.x + 1), pyo.Objective(expr=sum(m.f.y.values()))
    m.most, m.gain = pyo.Constraint(expr=m.f.y[0] <= 2.5), pyo.Objective(expr=m.x + 2 * m.f.y[0], sense=pyo.maximize)
    result = stackelberg.solve(stackelberg.Bilevel(m, follower=m.f))
    assert (result.engine, result.proven, m.x.value) == ("HiGHS on every decision", True, 4)
    assert (result.leader_objective, result.worst_case) == pytest.approx((9, 8))


@pytest.mark.parametrize("seed", range(5))
def test_the_list_has_every_decision_that_the_rows_allow(seed):
    rows = np.random.default_rng(seed).integers(-3, 4, (2, 4))
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(range(4), within=pyo.Integers, bounds=(-1, 2)), pyo.Block()
    m.f.y = pyo.Var(bounds=(0, 1))
    x = list(m.x.values())
    m.below, m.level = pyo.Constraint(expr=0.1 * rows[0] @ x <= 0.3), pyo.Constraint(expr=rows[1] @ x == 0)
    m.cost, m.f.cost = pyo.Objective(expr=sum(x) + m.f.y), pyo.Objective(expr=m.f.y)
    problem, _ = compiled(stackelberg.Bilevel(m, follower=m.f).parts)
    allowed = [v for v in itertools.product(range(-1, 3), repeat=4) if rows[0] @ v <= 3 and rows[1] @ v == 0]
    assert sorted(map(tuple, every_decision(problem, 1000))) == allowed
    assert every_decision(problem, len(allowed) - 1) is None

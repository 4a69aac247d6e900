"""Time `auto` on linear followers beside KKT models written by hand: with SOS1 for SCIP, and with big M for HiGHS."""

from argparse import ArgumentParser
from time import perf_counter
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
import pyscipopt
from common import machine
from linear_families import FAMILIES, Linear, interdiction

import stackelberg


def dot(coefficients: np.ndarray, variables: Any) -> Any:
    return sum(float(coefficients[i]) * variables[i] for i in np.flatnonzero(coefficients).tolist())


def by_stackelberg(data: Linear, seconds: float) -> tuple[float | None, bool]:
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(data.prices.shape[1]), bounds=data.box, within=pyo.Binary if data.binary else pyo.Reals)
    m.count = pyo.Constraint(expr=sum(x.values()) == data.count if data.count else pyo.Constraint.Skip)
    m.f = f = pyo.Block()
    f.y = y = pyo.Var(range(len(data.cost)), within=pyo.NonNegativeReals)
    f.equal = pyo.Constraint(range(len(data.needs)), rule=lambda _, i: dot(data.equal[i], y) == data.needs[i])
    f.below = pyo.Constraint(
        range(len(data.room)), rule=lambda _, i: dot(data.below[i], y) <= data.room[i] + dot(data.opens[i], x)
    )
    paid = sum(dot(row, x) * y[j] for j, row in enumerate(data.prices) if row.any())
    f.cost = pyo.Objective(expr=dot(data.cost, y) + paid)
    m.gain = pyo.Objective(expr=dot(data.gain, y) + (paid if data.earns else 0), sense=pyo.maximize)
    result = stackelberg.solve(stackelberg.Bilevel(m, f), time_limit=seconds)
    return result.leader_objective, result.proven


def state_by_hand(data: Linear, variable: Any, require: Any, complementary: Any) -> Any:
    """The KKT conditions. Strong duality makes the objective, which is returned, linear."""
    x = [variable(*data.box, data.binary) for _ in data.prices.T]
    y, forces = ([variable(0, np.inf, False) for _ in part] for part in (data.cost, data.room))
    values = [variable(-np.inf, np.inf, False) for _ in data.needs]
    if data.count:
        require(sum(x) == data.count)
    for row, need in zip(data.equal, data.needs.tolist(), strict=True):
        require(dot(row, y) == need)
    for i, force in enumerate(forces):
        slack = variable(0, np.inf, False)
        require(slack + dot(data.below[i], y) - dot(data.opens[i], x) == float(data.room[i]))
        complementary(slack, force)
    for j, reply in enumerate(y):
        reduced = variable(0, np.inf, False)
        slopes = dot(data.prices[j], x) + dot(data.below[:, j], forces) - dot(data.equal[:, j], values)
        require(reduced - slopes == float(data.cost[j]))
        complementary(reply, reduced)
    if not data.earns:
        return dot(data.gain, y)
    return dot(data.needs, values) - dot(data.room, forces) + dot(data.gain - data.cost, y)


def by_scip(data: Linear, seconds: float) -> tuple[float | None, bool]:
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/time": seconds, "limits/gap": 1e-4})
    objective = state_by_hand(
        data, lambda low, high, whole: model.addVar(lb=low, ub=high, vtype="B" if whole else "C"), model.addCons,
        lambda *pair: model.addConsSOS1(list(pair)),
    )  # fmt: skip
    model.setObjective(objective, "maximize")
    model.optimize()
    return model.getObjVal() if model.getNSols() else None, model.getStatus() in ("optimal", "gaplimit")


def by_highs(data: Linear, seconds: float) -> tuple[float | None, bool]:
    model = highspy.Highs()
    for option, value in {"output_flag": False, "time_limit": seconds, "mip_rel_gap": 1e-4}.items():
        model.setOptionValue(option, value)

    def complementary(primal: Any, dual: Any) -> None:
        switch = model.addBinary()
        model.addConstrs(primal <= data.largest[0] * switch, dual <= data.largest[1] * (1 - switch))

    def variable(low: float, high: float, whole: bool) -> Any:
        return model.addBinary() if whole else model.addVariable(low, high)

    model.maximize(state_by_hand(data, variable, model.addConstr, complementary))
    return model.getObjectiveValue(), model.getModelStatus() == highspy.HighsModelStatus.kOptimal


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30.0)
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103])
    parser.add_argument("--only", nargs="*", default=[], metavar="FAMILY")
    arguments = parser.parse_args()
    print(machine())
    # The first solve loads the libraries.
    by_stackelberg(interdiction(np.random.default_rng(0)), arguments.seconds)
    for family in (family for family in FAMILIES if family.__name__ in (arguments.only or [family.__name__])):
        for seed in arguments.seeds:
            data, times, said = family(np.random.default_rng(seed)), [], []
            for solver in (by_stackelberg, by_scip, by_highs):
                started = perf_counter()
                value, proven = solver(data, arguments.seconds)
                times.append(perf_counter() - started)
                said.append(
                    f"{solver.__name__[3:]} {value and round(value, 4)}{'' if proven else ' OPEN'} {times[-1]:.2f} s"
                )
            print(f"{family.__name__} {seed}: {', '.join(said)}; ratio {times[0] / min(times[1:]):.2f}", flush=True)

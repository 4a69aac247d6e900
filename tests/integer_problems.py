"""Small random integer bilevel problems, and their optima by enumeration in exact arithmetic."""

import itertools
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

import stackelberg


@dataclass
class Drawn:
    """Coefficients are whole, and are divided by `divisor` in the model. Both players minimise."""

    nx: int
    ranges: list
    costs: np.ndarray
    squares: np.ndarray
    rows: list
    divisor: float

    def bilevel(self):
        m = pyo.ConcreteModel()
        m.f = pyo.Block()
        m.x = pyo.Var(range(self.nx), within=pyo.Integers, bounds=lambda _, j: self.ranges[j])
        m.f.y = pyo.Var(range(self.nx, len(self.ranges)), within=pyo.Integers, bounds=lambda _, j: self.ranges[j])
        v = [*m.x.values(), *m.f.y.values()]

        def total(coefficients):
            return sum(c / self.divisor * each for c, each in zip(coefficients.tolist(), v, strict=True))

        for block, cost, square, rows in zip((m, m.f), self.costs, self.squares, self.rows, strict=True):
            products = sum(int(square[i, j]) / self.divisor * v[i] * v[j] for i, j in np.argwhere(square))
            block.cost, block.rows = pyo.Objective(expr=total(cost) + products), pyo.ConstraintList()
            for row, limit, equal in rows:
                block.rows.add(total(row) == limit / self.divisor if equal else total(row) <= limit / self.divisor)
        m.f.used = pyo.Constraint(expr=sum(m.f.y.values()) <= 1000)
        return stackelberg.Bilevel(m, m.f, decisions=[m.x])

    def optimum(self):
        points = np.array(list(itertools.product(*(range(low, high + 1) for low, high in self.ranges))))
        leader, follower = (
            points @ cost + ((points @ square) * points).sum(axis=1)
            for cost, square in zip(self.costs, self.squares, strict=True)
        )
        allowed, possible = (
            np.all([points @ row == limit if equal else points @ row <= limit for row, limit, equal in rows], axis=0)
            & np.ones(len(points), bool)
            for rows in self.rows
        )
        decisions = np.prod([high - low + 1 for low, high in self.ranges[: self.nx]])
        values = np.where(possible, follower, np.inf).reshape(decisions, -1)
        true = allowed & possible & (values == values.min(axis=1, keepdims=True)).ravel()
        return leader[true].min() / self.divisor if true.any() else None


def drawn(seed, quadratic=False):
    """Small coefficients make ties. Rows may hold both players' variables, and may leave the follower no reply."""
    rng = np.random.default_rng(seed)
    nx, n = (nx := int(rng.integers(1, 4))), nx + int(rng.integers(1, 4))
    ranges = [(low := int(rng.integers(-2, 2)), low + int(rng.integers(1, 5))) for _ in range(n)]
    size = int(rng.choice([2, 9, 1_000_003]))

    def row(may_be_equal):
        coefficients = rng.integers(-size, size + 1, n) * (rng.random(n) < 0.75)
        coefficients[-1] += not coefficients.any()
        limit = int(coefficients @ [rng.integers(low, high + 1) for low, high in ranges])
        equal = may_be_equal and rng.random() < 0.12
        return coefficients, limit + (not equal) * int(rng.integers(size) * rng.integers(3)), equal

    rows = [[row(False) for _ in range(rng.integers(3))], [row(True) for _ in range(rng.integers(1, 5))]]
    squares = np.triu(rng.integers(-2, 3, (2, n, n)) * (rng.random((2, n, n)) < 0.4 * quadratic))
    costs = rng.integers(-3, 4, (2, n))
    return Drawn(nx, ranges, costs, squares, rows, float(rng.choice([1, 10, 7, np.pi])))


def drawn_interdiction(seed):
    """Some are zero-sum, some have a leader that opens items, and some a row that is not monotone."""
    rng = np.random.default_rng(seed)
    n, top, opens = int(rng.integers(3, 7)), int(rng.choice([1, 1, 2])), rng.random() < 0.25
    profits, zero = rng.integers(-1, 9, n), np.zeros(n, int)
    eye, lowest = np.eye(n, dtype=int), -int(rng.random() < 0.2)
    shut = [(np.append((-top if opens else top) * eye[j], eye[j]), top * (not opens), False) for j in range(n)]
    packing = [
        (np.append(zero, rng.integers(lowest, 7, n) + eye[0] * 2), int(rng.integers(4, 15)), False)
        for _ in range(rng.integers(1, 3))
    ]
    prices = rng.integers(1, 5, n)
    budget = (
        (np.append(-prices, zero), -int(prices.sum() // 2), False)
        if opens
        else (np.append(prices, zero), int(prices.sum() // 3), False)
    )
    harm = profits if rng.random() < 0.7 else rng.integers(-3, 9, n)
    costs = np.array([np.append(rng.integers(0, 3, n) * (rng.random() < 0.4), harm), np.append(zero, -profits)])
    rows = [[budget], packing + shut[: n - int(rng.random() < 0.3)]]
    return Drawn(
        n, [(0, 1)] * n + [(0, top)] * n, costs, np.zeros((2, 2 * n, 2 * n), int), rows, float(rng.choice([1, 10, 7]))
    )

"""Random problems with a linear follower, as matrices."""

import itertools
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Linear:
    """The follower minimises (cost + prices·x)·y over y ≥ 0, with equal·y = needs and below·y ≤ room + opens·x.

    The leader maximises gain·y, and (prices·x)·y too if it `earns`. Its x lies within `box`, and adds up to `count`.
    `largest` limits every y, slack, multiplier and reduced cost, as the family's author can tell from the data.
    """

    cost: np.ndarray
    prices: np.ndarray
    equal: np.ndarray
    needs: np.ndarray
    below: np.ndarray
    room: np.ndarray
    opens: np.ndarray
    gain: np.ndarray
    earns: bool
    box: tuple[float, float]
    count: int | None
    largest: tuple[float, float]

    @property
    def binary(self) -> bool:
        return self.box == (0, 1)


def _incidence(nodes: int, arcs: list[tuple[int, int]]) -> np.ndarray:
    return np.array([[(tail == node) - (head == node) for tail, head in arcs] for node in range(nodes)], float)


def _no_rows(replies: int, decisions: int) -> tuple[np.ndarray, ...]:
    return np.zeros((0, replies)), np.zeros(0), np.zeros((0, decisions))


def interdiction(rng: np.random.Generator) -> Linear:
    """Delay 4 arcs on the way across a 4 × 5 grid."""
    arcs = [(20, row) for row in range(4)] + [(16 + row, 21) for row in range(4)]
    arcs += [
        (i, j) for i, j in itertools.product(range(20), repeat=2) if j // 4 == i // 4 + 1 and abs(i % 4 - j % 4) < 2
    ]
    lengths, delays = rng.integers(1, 11, len(arcs)), rng.integers(3, 11, len(arcs))
    needs, rows = np.append(np.zeros(20), [1, -1]), _no_rows(len(arcs), len(arcs))
    return Linear(lengths, np.diag(delays), _incidence(22, arcs), needs, *rows, lengths, True, (0, 1), 4, (1, 140))


def location(rng: np.random.Generator) -> Linear:
    """Open 4 of 20 sites for 15 customers, who each go to the one that they like best."""
    ranks = np.concatenate([rng.permutation(20) + 1 for _ in range(15)])
    rows = np.eye(300), np.zeros(300), np.tile(np.eye(20), (15, 1))
    served = np.kron(np.eye(15), np.ones(20)), np.ones(15)
    return Linear(ranks, np.zeros((300, 20)), *served, *rows, -rng.integers(10, 100, 300), False, (0, 1), 4, (1, 20))


def tolls(rng: np.random.Generator) -> Linear:
    """Toll 10 of the 48 arcs of a 4 × 4 grid, which four trips cross."""
    arcs = [(i, j) for i, j in itertools.product(range(16), repeat=2) if abs(i // 4 - j // 4) + abs(i % 4 - j % 4) == 1]
    tolled = rng.choice([k for k, arc in enumerate(arcs) if {5, 6, 9, 10} & {*arc}], 10, replace=False)
    costs = np.where(np.isin(np.arange(48), tolled), rng.integers(1, 5, 48), rng.integers(6, 20, 48))
    trips = [(0, 15), (3, 12), (4, 11), (1, 14)]
    needs = (_incidence(16, trips) * rng.integers(20, 61, 4)).T.ravel()
    flows, prices = np.kron(np.eye(4), _incidence(16, arcs)), np.tile(np.eye(48)[:, tolled], (4, 1))
    return Linear(
        np.tile(costs, 4), prices, flows, needs, *_no_rows(192, 10), np.zeros(192), True, (0, 50), None, (60, 500)
    )


def newsvendor(rng: np.random.Generator, scenarios: int = 1000) -> Linear:
    """Set the wholesale price of a good that costs 3 and sells for 10. The reply is the order, and then the sales."""
    order, sales = np.eye(scenarios + 1)[:1], np.eye(scenarios + 1)[1:]
    rows = np.vstack([sales - order, sales]), np.append(np.zeros(scenarios), rng.uniform(50, 150, scenarios))
    return Linear(
        -10 * sales.mean(axis=0), order.T, *_no_rows(scenarios + 1, 1)[:2], *rows, np.zeros((2 * scenarios, 1)),
        -3 * order[0], True, (3, 10), None, (150, 10),
    )  # fmt: skip


def tariff(rng: np.random.Generator, hours: int = 12) -> Linear:
    """Price each hour for three households. Each replies with what it buys, shifts, charges, discharges and stores."""
    one, none, earlier = np.eye(hours), np.zeros((hours, hours)), np.eye(hours, k=-1)
    own = np.block([[one, -one, -one, one, none], [none, none, -0.9 * one, one, one - earlier]])
    equal = np.kron(np.eye(3), np.vstack([own, np.repeat([0, 1, 0, 0, 0], hours)]))
    needs = np.hstack([rng.uniform(1, 3, (3, hours)), np.zeros((3, hours)), rng.uniform(0.4, 0.8, (3, 1)) * hours])
    rates, capacities = rng.uniform(1.5, 3, 3), rng.uniform(5, 12, 3)
    room = np.repeat(np.column_stack([np.full(3, 3), rates, rates, capacities]), hours)
    bought, shifted = (np.tile(np.repeat(np.eye(5)[part], hours), 3) for part in (0, 1))
    spot = np.tile(6.5 - 2.5 * np.cos(np.linspace(0, 3 * np.pi, hours)), 15)
    return Linear(
        -shifted * rng.uniform(0, 3, 15 * hours), bought[:, None] * np.tile(one, (15, 1)), equal, needs.ravel(),
        np.eye(15 * hours)[bought == 0], room, np.zeros((12 * hours, hours)), -bought * spot, True, (4, 16), 10 * hours,
        (12, 20),
    )  # fmt: skip


FAMILIES = (interdiction, location, tolls, tariff, newsvendor)

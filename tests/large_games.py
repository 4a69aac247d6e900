"""Attacks, flows, tolls, bids and penalties, each with a formula or a brute force for the leader's objective."""

import itertools

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog
from scipy.sparse.csgraph import floyd_warshall

import stackelberg


class Disguise:
    """It gives a follower's variables and rows other signs, scales and orders. With the seed 0 it changes nothing."""

    def __init__(self, block, seed):
        self._block, self._rng, self._seed = block, np.random.default_rng(seed), seed
        block.v, block.rows = pyo.VarList(), pyo.ConstraintList()

    def factor(self):
        return float(self._rng.choice([-1, 1]) * 10 ** self._rng.uniform(-2, 2)) if self._seed else 1.0

    def shuffled(self, items):
        return [items[k] for k in self._rng.permutation(len(items))] if self._seed else items

    def variables(self, bounds):
        found = {}
        for name in self.shuffled(list(bounds)):
            variable, factor = self._block.v.add(), self.factor()
            variable.bounds, found[name] = sorted(end / factor for end in bounds[name]), factor * variable
        return found

    def equations(self, bodies):
        for body in self.shuffled(bodies):
            self._block.rows.add(self.factor() * body == 0)

    def objective(self, cost):
        factor = self.factor()
        return pyo.Objective(expr=factor * cost, sense=pyo.minimize if factor > 0 else pyo.maximize)


class Grid:
    """A ring with chords, under a DC power flow."""

    def __init__(self, seed, buses=10):
        rng, self.buses = np.random.default_rng(seed), buses
        self.ends = [(i, (i + 1) % buses) for i in range(buses)] + [(i, (i + 3) % buses) for i in range(0, buses, 2)]
        self.susceptance, self.limit = rng.uniform(5, 20, len(self.ends)), rng.uniform(20, 60, len(self.ends))
        self.load, self.capacity = rng.uniform(10, 40, buses), np.where(np.arange(buses) % 3, 0, 90.0)
        self.prices = rng.integers(2, 4, len(self.ends))

    def shed(self, cut):
        kept, eye = np.setdiff1d(range(len(self.ends)), cut), np.eye(self.buses)
        incidence = np.array([eye[a] - eye[b] for a, b in self.ends])[kept]
        flows = incidence * self.susceptance[kept, None]
        rows = np.hstack([np.vstack([flows, -flows]), np.zeros((2 * len(kept), 2 * self.buses))])
        bounds = [(None, None)] * self.buses + [(0, top) for top in (*self.capacity, *self.load)]
        balance, limits = np.hstack([-incidence.T @ flows, eye, eye]), np.tile(self.limit[kept], 2)
        return linprog(np.repeat([0, 0, 1], self.buses), rows, limits, balance, self.load, bounds).fun

    def best(self, budget):
        cuts = (cut for size in range(budget // 2 + 1) for cut in itertools.combinations(range(len(self.ends)), size))
        return max(self.shed(cut) for cut in cuts if self.prices[list(cut)].sum() <= budget)

    def problem(self, budget, disguise=0):
        m, lines, buses = pyo.ConcreteModel(), range(len(self.ends)), range(self.buses)
        m.cut, m.f = pyo.Var(lines, within=pyo.Binary), pyo.Block()
        m.budget = pyo.Constraint(expr=sum(int(self.prices[n]) * m.cut[n] for n in lines) <= budget)
        hidden = Disguise(m.f, disguise)
        angle = hidden.variables(dict.fromkeys(buses, (-np.inf, np.inf)))
        flow = hidden.variables({n: (-self.limit[n], self.limit[n]) for n in lines})
        output, shed = (hidden.variables({i: (0, top[i]) for i in buses}) for top in (self.capacity, self.load))
        ohm = [
            flow[n] - (1 - m.cut[n]) * self.susceptance[n] * (angle[a] - angle[b]) for n, (a, b) in enumerate(self.ends)
        ]
        inflow = [sum(flow[n] * ((b == i) - (a == i)) for n, (a, b) in enumerate(self.ends)) for i in buses]
        hidden.equations(ohm + [output[i] + shed[i] + inflow[i] - self.load[i] for i in buses])
        m.f.goal = hidden.objective(sum(shed.values()))
        m.goal = pyo.Objective(expr=sum(shed.values()), sense=pyo.maximize)
        return stackelberg.Bilevel(m, m.f)


class Layers:
    """Arcs join three layers of four nodes, each to all of the next. One more goes straight from source to sink."""

    def __init__(self, seed):
        rng, layers = np.random.default_rng(seed), [[0], range(1, 5), range(5, 9), range(9, 13), [13]]
        self.arcs = [arc for pair in itertools.pairwise(layers) for arc in itertools.product(*pair)] + [(0, 13)]
        self.size, self.delay = rng.integers(1, 30, (2, len(self.arcs)))
        self.size[-1] = 40
        self.incidence = np.array([[(i == node) - (j == node) for i, j in self.arcs] for node in range(13)])

    def most_flow(self, hit):
        limits = np.where(np.isin(range(len(self.arcs)), hit), 0, self.size)
        bounds = [(0, limit) for limit in limits]
        return -linprog(-self.incidence[0], A_eq=self.incidence[1:], b_eq=np.zeros(12), bounds=bounds).fun

    def shortest(self, hit):
        lengths = np.zeros((14, 14))
        lengths[tuple(np.array(self.arcs).T)] = self.size + self.delay * np.isin(range(len(self.arcs)), hit)
        return floyd_warshall(lengths)[0, 13]

    def pairs(self):
        return itertools.combinations(range(len(self.arcs)), 2)

    def problem(self, kind, disguise=0):
        m, arcs = pyo.ConcreteModel(), range(len(self.arcs))
        m.x, m.f = pyo.Var(arcs, within=pyo.Binary), pyo.Block()
        hit = [1 - x if disguise and n % 2 else x for n, x in m.x.items()]
        m.budget, hidden = pyo.Constraint(expr=sum(hit) <= 2), Disguise(m.f, disguise)
        flow = hidden.variables(dict.fromkeys(arcs, (0, np.inf)))
        sent, *balances = (sum(int(row[n]) * flow[n] for n in arcs if row[n]) for row in self.incidence)
        hidden.equations(balances + [sent - 1] * (kind == "path"))
        for n in arcs if kind == "flow" else ():
            m.f.rows.add(abs(hidden.factor()) * (flow[n] - int(self.size[n]) * (1 - hit[n])) <= 0)
        length = sum((int(self.size[n]) + int(self.delay[n]) * hit[n]) * flow[n] for n in arcs)
        m.f.goal = hidden.objective(cost := length if kind == "path" else -sent)
        m.goal = pyo.Objective(expr=cost, sense=pyo.maximize)
        return stackelberg.Bilevel(m, m.f)


class Roads:
    """Two rings with spokes. Times are whole, so the best pair of tolls is a multiple of a half."""

    def __init__(self, seed, ring=4, trips=4, tolls=2):
        rng, self.nodes = np.random.default_rng(seed), range(2 * ring)
        circles = [(i, i // ring * ring + (i + 1) % ring) for i in self.nodes]
        one_way = circles + [(i, i + ring) for i in range(ring)]
        self.time = {arc: int(rng.integers(4, 12)) for arc in one_way + [(j, i) for i, j in one_way]}
        self.tolled = circles[:tolls]
        self.time |= dict.fromkeys(self.tolled, 1)
        self.trips = [(*rng.choice(2 * ring, 2, replace=False).tolist(), int(rng.integers(1, 9))) for _ in range(trips)]
        self.trips[0] = (0, tolls % ring, 3)

    def revenue(self, tolls):
        """The fall in the trips' costs, as all tolls shrink a little."""
        totals = []
        for share in (1, 1 - 1e-5):
            lengths = np.zeros((len(self.nodes),) * 2)
            for arc, time in self.time.items():
                lengths[arc] = time + share * dict(zip(self.tolled, tolls, strict=True)).get(arc, 0)
            distance = floyd_warshall(lengths)
            totals.append(sum(amount * distance[start, end] for start, end, amount in self.trips))
        return (totals[0] - totals[1]) / 1e-5

    def best(self):
        return max(map(self.revenue, itertools.product(np.arange(0, 20.5, 0.5), repeat=2)))

    def problem(self, disguise=0, capacity=np.inf):
        m = pyo.ConcreteModel()
        m.toll, m.f = pyo.Var(self.tolled, bounds=(0, 20)), pyo.Block()
        hidden, paid, travel, balances = Disguise(m.f, disguise), 0, 0, []
        for start, end, amount in self.trips:
            flow = hidden.variables(dict.fromkeys(self.time, (0, capacity)))
            # One row of each trip follows from the others, and a disguise leaves it out.
            for node in hidden.shuffled(list(self.nodes))[bool(disguise) :]:
                leaving = sum(flow[i, j] * ((i == node) - (j == node)) for i, j in flow if node in (i, j))
                balances.append(leaving - amount * ((node == start) - (node == end)))
            paid += sum(m.toll[arc] * flow[arc] for arc in self.tolled)
            travel += sum(time * flow[arc] for arc, time in self.time.items())
        hidden.equations(balances)
        m.f.goal, m.goal = hidden.objective(travel + paid), pyo.Objective(expr=paid, sense=pyo.maximize)
        return stackelberg.Bilevel(m, m.f)


class Market:
    """A plant of 50 units at a cost of 10 bids in each hour, against four rivals of 40 units."""

    def __init__(self, seed, hours=12):
        rng = np.random.default_rng(seed)
        self.offers, self.demand = np.sort(rng.uniform(12, 90, (hours, 4))), rng.uniform(30, 155, hours)

    def best(self):
        """Its best bid matches a rival, who would otherwise be needed."""
        sold = (self.demand[:, None] - 40 * np.arange(4)).clip(0, 50)
        return ((self.offers - 10) * sold).max(axis=1).sum()

    def problem(self):
        m, hours = pyo.ConcreteModel(), range(len(self.demand))
        m.bid, m.price, m.f = pyo.Var(hours, bounds=(0, 100)), pyo.Var(hours), pyo.Block()
        m.f.ours, m.f.theirs = pyo.Var(hours, bounds=(0, 50)), pyo.Var(hours, range(4), bounds=(0, 40))
        m.f.balance = pyo.Constraint(hours, rule=lambda f, t: f.ours[t] + sum(f.theirs[t, :]) == self.demand[t])
        offered = sum(self.offers[place] * amount for place, amount in m.f.theirs.items())
        m.f.goal = pyo.Objective(expr=offered + sum(m.bid[t] * m.f.ours[t] for t in hours))
        m.goal = pyo.Objective(expr=sum((m.price[t] - 10) * m.f.ours[t] for t in hours), sense=pyo.maximize)
        return stackelberg.Bilevel(m, m.f, duals=[(m.price[t], m.f.balance[t]) for t in hours])


class Shrinkage:
    """Each weight of at least 0 minimises (weight − target)²/2 + penalty × weight, so it is max(target − penalty, 0).

    The leader wants the weights to be `wanted`, and pays for the square of each penalty.
    """

    def __init__(self, seed, size=30):
        rng = np.random.default_rng(seed)
        self.target = rng.uniform(1, 4, size)
        self.wanted = self.target * rng.uniform(0.1, 1.3, size)

    def best(self):
        penalty = ((self.target - self.wanted) / 2).clip(0)
        return ((self.target - penalty - self.wanted) ** 2 + penalty**2).sum()

    def problem(self):
        m, places = pyo.ConcreteModel(), range(len(self.target))
        m.penalty, m.f = pyo.Var(places, bounds=(0, 3)), pyo.Block()
        m.f.weight = weight = pyo.Var(places, bounds=(0, None))
        m.f.goal = pyo.Objective(expr=sum((w - self.target[j]) ** 2 / 2 + m.penalty[j] * w for j, w in weight.items()))
        m.goal = pyo.Objective(expr=sum((w - self.wanted[j]) ** 2 + m.penalty[j] ** 2 for j, w in weight.items()))
        return stackelberg.Bilevel(m, m.f)

"""State an exact game in Pyomo in ways that keep its answer, solve it, and name whatever the result has wrong."""

import random
from fractions import Fraction

import pyomo.environ as pyo
from exact_games import dot

import stackelberg

WAYS = ("units", "shifts", "constants", "money", "penalties", "unavoidable", "rows", "bounds as rows", "order")
# In the game's own units. A double near 1e9 has steps of 1e-7.
_NEAR, _REGRET = Fraction(2, 10**6), Fraction(1, 10**4)


class Restated:
    """Each way is taken or not by chance, with factors of up to 10 to the power of `most`."""

    def __init__(self, game, seed, most=9, ways=None):
        self.game, self._rng, self._most = game, random.Random(seed), most
        self.ways = [way for way in WAYS if self._rng.random() < 0.4] if ways is None else ways
        self.model = m = pyo.ConcreteModel()
        m.f, m.rows = pyo.Block(), pyo.ConstraintList()
        m.f.rows, self._rows, self._extra = pyo.ConstraintList(), [], {m: 0, m.f: 0}
        self._hidden, self._leaders_fines = {}, 0
        # A soft limit would let the leader reach a jump just beyond it, at next to no cost.
        self.x = self._variable(m, "x", game.top, game.whole_x, game.whole_x)
        places = self._shuffled(range(len(game.tops)))
        made = {j: self._variable(m.f, f"y{j}", game.tops[j], game.whole_y, True) for j in places}
        self.y = [made[j] for j in sorted(made)]
        self._rows += [(m.f, dot(a, self.y), b * self.x + c) for a, b, c in game.rows]
        self._unit, self._constant = self._objective(m, game.leader(self.x, self.y))
        self._objective(m.f, game.follower(self.x, self.y))
        for block, left, right in self._shuffled(self._rows):
            factor = self._factor("rows")
            block.rows.add(factor * left <= factor * right)
        self.problem = stackelberg.Bilevel(m, follower=m.f, decisions=[m.x])

    def _factor(self, way):
        exponent = self._rng.choice([self._rng.randint, self._rng.uniform])(-self._most, self._most)
        return 10.0**exponent if way in self.ways else 1

    def _large(self, way):
        return 10 ** self._rng.randint(3, max(self._most, 3)) if way in self.ways and self._rng.random() < 0.7 else 0

    def _shuffled(self, items):
        return self._rng.sample(list(items), len(items)) if "order" in self.ways else list(items)

    def _variable(self, block, name, top, whole, may_be_soft):
        unit, shift = 1 if whole else self._factor("units"), self._large("shifts") * self._rng.choice([1, -1])
        block.add_component(name, variable := pyo.Var(within=pyo.Integers if whole else pyo.Reals))
        value = variable / unit - shift
        if penalty := self._large("penalties"):
            block.add_component(f"over_{name}", over := pyo.Var(within=pyo.NonNegativeReals))
            self._rows.append((block, value, top + (not may_be_soft) + over))
            fine = penalty * over + (self._rng.random() < 0.1) * penalty * over**2
            self._extra[block] += fine
            self._leaders_fines += fine if block is self.model else 0
            top += may_be_soft
        if "bounds as rows" in self.ways:
            self._rows += [(block, 0, value)] + [(block, value, top)] * (not self.game.is_open)
        else:
            variable.bounds = shift * unit, None if self.game.is_open else (shift + top) * unit
        return value

    def _objective(self, block, cost):
        unit, constant = self._factor("money") * self._rng.choice([1, -1]), self._large("constants")
        if price := self._large("unavoidable"):
            block.licence = pyo.Var(within=pyo.NonNegativeReals)
            licences = block.licence
            if self._rng.random() < 0.3:
                # Then no bound shows that the cost cannot be avoided.
                block.other_licence = pyo.Var(within=pyo.NonNegativeReals)
                licences += block.other_licence
                self._hidden[block] = price, licences
            self._rows.append((block, 1, licences))
            cost += price * licences
        expression = unit * (cost + self._extra[block] + constant)
        block.cost = pyo.Objective(expr=expression, sense=pyo.minimize if unit > 0 else pyo.maximize)
        return unit, constant + price

    def faults(self, result):
        """Of a result for `problem`. A missing proof is none."""
        game, found = self.game, []
        if not result.has_answer:
            return ["called infeasible or unbounded"] * any(
                word in warning for warning in result.warnings for word in ("problem is infeasible", "is unbounded")
            )
        x, y = Fraction(pyo.value(self.x)), [Fraction(pyo.value(value)) for value in self.y]
        cost, bound, worst = (
            None if value is None else value / self._unit - self._constant
            for value in (result.leader_objective, result.bound, result.worst_case)
        )
        nearby = [min(max(x + k * _NEAR, 0), game.top) for k in (-1, 0, 1)]
        nearby = [round(x)] if game.whole_x else nearby + [b for b in game.breakpoints if abs(b - x) < _NEAR]
        # A gap is a share of the leader's objective, and so of any cost that is not plainly a constant.
        price, licences = self._hidden.get(self.model, (0, 1))
        room, overpaid = 2e-4 * max(1, abs(game.best), price), price * (pyo.value(licences) - 1)
        # A point that is not the best may pay a penalty that it could avoid.
        overpaid += pyo.value(self._leaders_fines)
        if min(x, game.top - x, *game.slacks(x, y)) < -10 * _NEAR or abs(cost - overpaid - game.leader(x, y)) > room:
            found.append("point")
        elif all(game.follower(near, y) > game.replies(near)[1] + _REGRET for near in nearby):
            found.append("reply")
        found += ["proven"] * (result.proven and abs(cost - game.best) > room)
        found += ["bound"] * (bound is not None and bound > game.best + room)
        least, most = min(max(game.costs(near)) for near in nearby), max(max(game.costs(n, _REGRET)) for n in nearby)
        is_false = worst is not None and not least - 10 * room <= worst - overpaid <= most + 10 * room
        return found + ["worst case"] * is_false

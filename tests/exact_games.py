"""Small random games of each class of follower, with answers in rational arithmetic. Both players minimise.

A game has one decision x. Its follower's best reply is always among a few `candidates`, each of which is affine in x.
Between two breakpoints the same ones are best, so there the leader's cost is at most quadratic.
"""

import itertools
import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

KINDS = ("linear", "attack", "toll", "convex", "concave", "integer", "open integer", "mixed", "purchase")
_BESIDE = Fraction(1, 10**14)


@dataclass
class Game:
    """x runs from 0 to `top`, and each y from 0 to its `tops`. A row (a, b, c) is a·y ≤ b·x + c, and y = 0 meets it.

    If the game `is_open`, the model states no upper bounds. No optimum then lies beyond these.
    """

    leader: Callable
    follower: Callable
    rows: list
    top: int
    tops: list
    whole_x: bool = False
    whole_y: bool = False
    further: Callable | None = None
    is_open: bool = False

    def slacks(self, x, y):
        rows = [b * x + c - dot(a, y) for a, b, c in self.rows]
        return [*rows, *y, *(top - value for top, value in zip(self.tops, y, strict=True))]

    def candidates(self, x):
        if self.whole_y:
            return list(itertools.product(*(range(top + 1) for top in self.tops)))
        if len(self.tops) == 1:
            ends = [0, self.tops[0], *((b * x + c) / Fraction(a[0]) for a, b, c in self.rows)]
            return [(end,) for end in [*ends, *([self.further(x)] if self.further else [])]]
        lines = [(a, b * x + c) for a, b, c in self.rows]
        lines += [(axis, end) for axis, top in zip([(1, 0), (0, 1)], self.tops, strict=True) for end in (0, top)]
        return [
            (Fraction(r * d - s * b, a * d - b * c), Fraction(a * s - c * r, a * d - b * c))
            for ((a, b), r), ((c, d), s) in itertools.combinations(lines, 2)
            if a * d != b * c
        ]

    def replies(self, x, regret=0):
        """The best ones, with their value."""
        values = [(self.follower(x, y), y) for y in self.candidates(x) if min(self.slacks(x, y)) >= 0]
        least = min(value for value, _ in values)
        return [y for value, y in values if value <= least + regret], least

    def costs(self, x, regret=0):
        return [self.leader(x, y) for y in self.replies(x, regret)[0]]

    @cached_property
    def breakpoints(self):
        if self.whole_x:
            return [Fraction(x) for x in range(self.top + 1)]
        paths = list(zip(*(self.candidates(Fraction(x)) for x in (-1, 0, 1)), strict=True))
        samples = {s for path in paths for s in zip(*map(self.slacks, (-1, 0, 1), path), strict=True)}
        values = {tuple(map(self.follower, (-1, 0, 1), path)) for path in paths}
        samples |= {tuple(a - b for a, b in zip(*pair, strict=True)) for pair in itertools.combinations(values, 2)}
        return sorted({x for s in samples for x in _roots(*s) if 0 < x < self.top} | {Fraction(0), Fraction(self.top)})

    @cached_property
    def best(self):
        """The infimum of the leader's cost."""
        points = list(self.breakpoints)
        for low, high in [] if self.whole_x else itertools.pairwise(self.breakpoints):
            middle, step = (low + high) / 2, (high - low) / 4
            points += [low + _BESIDE, high - _BESIDE]
            for left, centre, right in zip(*(self.costs(middle + k * step) for k in (-1, 0, 1)), strict=False):
                if bend := left + right - 2 * centre:
                    points.append(min(max(middle + step * (left - right) / (2 * bend), low), high))
        return min(min(self.costs(x)) for x in points)


def dot(weights, values):
    return sum(weight * value for weight, value in zip(weights, values, strict=True))


def _roots(left, centre, right):
    """The rational ones, of the quadratic with these values at −1, 0 and 1."""
    a, b = Fraction(left + right, 2) - centre, Fraction(right - left, 2)
    if not a:
        return [-centre / b] if b else []
    square = b * b - 4 * a * centre
    root = Fraction(math.isqrt(abs(square.numerator)), math.isqrt(square.denominator))
    return [(-b + sign * root) / (2 * a) for sign in (1, -1)] if root * root == square else []


def drawn(kind, seed):
    rng = random.Random(f"{kind} {seed}")

    def some(low, high, count=2):
        return [rng.choice([k for k in range(low, high + 1) if k]) for _ in range(count)]

    (p, q), cost, gain = some(-5, 5), some(-9, 9), some(-6, -1)
    rows = [(some(1, 5), *some(1, 3, 1), rng.randint(0, 8)), (some(1, 5), rng.randint(-1, 2), rng.randint(6, 12))]

    def linear(x, y):
        return p * x + dot(cost, y)

    if kind in ("linear", "attack", "integer", "mixed"):
        whole_x, whole_y = kind in ("attack", "integer"), kind in ("integer", "mixed")
        return Game(linear, lambda x, y: dot(gain, y), rows, 6, [4, 4], whole_x, whole_y)
    if kind == "open integer":
        # A unit of x buys at most 3/2 units of y, which are worth at most 3 each. Beyond 12 it cannot pay.
        rows, cost = [(some(2, 5), *some(1, 3, 1), rng.randint(0, 5)), rows[0]], some(-3, 8)
        return Game(
            lambda x, y: 6 * x + dot(cost, y), lambda x, y: dot(gain, y), rows, 12, [21, 21], True, True, is_open=True
        )
    if kind in ("toll", "purchase"):
        rows, fee = [(a, 0, c + 1) for a, _, c in rows], rng.randint(0, 2)
        return Game(
            lambda x, y: (fee - x) * y[0] + q * y[1], lambda x, y: (x + gain[0] - 2) * y[0] + gain[1] * y[1],
            rows, 10, [3, 3], whole_y=kind == "purchase",
        )  # fmt: skip
    (slope,), shift, (a, b), rows = some(-3, 3, 1), rng.randint(0, 6), some(1, 6), [([1], 1, rng.randint(1, 4))]
    if kind == "convex":
        return Game(
            lambda x, y: (x - a) ** 2 + (y[0] - b) ** 2, lambda x, y: (y[0] - slope * x - shift) ** 2, rows, 8, [9],
            further=lambda x: slope * x + shift,
        )  # fmt: skip
    return Game(lambda x, y: p * x + q * y[0], lambda x, y: -((y[0] - slope * x - shift) ** 2), rows, 6, [7])

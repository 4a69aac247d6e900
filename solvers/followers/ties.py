"""Among replies that are equally good for the followers, find the one that the leader prefers."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.solvers.symbolic.derivatives import depends_on, substitute
from stackelberg.solvers.symbolic.forms import Forms, size_of
from stackelberg.solvers.symbolic.ipopt import PartialIpopt
from stackelberg.solvers.symbolic.problem import Problem
from stackelberg.solvers.symbolic.program import chosen
from stackelberg.solvers.symbolic.scip import Outcome, Scip

from .engines import PyomoEngine
from .integers import HeldIntegers

_NODES, _SECONDS, _MOST_LISTED = 20_000, 5.0, 60
# SCIP lets a follower lose its tolerance. After this many such false ties, it is given up.
_MOST_FALSE = 3
_OPTIONS = {"max_iter": 60, "tol": 1e-8, "compl_inf_tol": 1e-8, "constr_viol_tol": 1e-11}


class TieBreaker:
    """Optimises the leader's objective over y, with each follower's objective held at most at its `ceiling`.

    `error` says why the latest attempt with integers may have missed a reply.
    """

    def __init__(self, problem: Problem, solver: str | None) -> None:
        self._problem = problem
        self._solver = solver
        self.error: str | None = None
        self._lower, self._upper = problem.reply_bounds
        self._integer = problem.integer[problem.leader.size :]
        self._is_price = np.arange(problem.reply_size) >= problem.prices.start

    def suggestions(self, x: Array, start: Array, ceilings: Sequence[float], room: float) -> Iterator[Array]:
        """The caller checks them. The duals stay as they are. Other integers may pass a ceiling by some `room`."""
        self.error, (leader, *followers) = None, self._problem.players
        if not self._integer.any():
            points = [start]
        elif self._solver and not all(player.stated.suits_scip for player in self._problem.players):
            prices, replies = start[self._is_price], start[~self._is_price]
            y, status = self._engine.solve(np.append(x, prices), replies, ceilings=ceilings)
            self.error = self._engine.last_error if status == "failed" else None
            points = [np.append(y, prices).clip(self._lower, self._upper)]
        elif all(player.stated.suits_scip for player in followers):
            points = [*self._by_scip(x, start, [c + room for c in ceilings], blind=not leader.stated.suits_scip)] or [
                start
            ]
        else:
            self.error, points = "SCIP lacks one of the followers' functions", [start]
        for y in points:
            yield y
            if not (self._integer | self._is_price).all():
                yield self._ipopt.solve(y, np.concatenate([x, ceilings]), self._lower, self._upper)[0]

    def _by_scip(self, x: Array, start: Array, ceilings: Sequence[float], blind: bool) -> Iterator[Array]:
        """The leader's favourite. Where SCIP is `blind` to the leader's functions, it lists the ties instead."""
        seen = list[Array]()
        while len(seen) < (_MOST_LISTED if blind else _MOST_FALSE):
            found = self._solved(x, start, ceilings, seen, blind)
            if not found.finished or found.broke_down:
                self.error = "SCIP did not finish"
            if not found.points:
                return
            seen.append(found.points[0])
            parts = [
                held.polished(x, seen[-1][own]) for held, own in zip(self._held, self._problem.slices, strict=True)
            ]
            yield np.concatenate([*(y for y, _ in parts), start[self._is_price]])
            if not blind and all(value <= ceiling for (_, value), ceiling in zip(parts, ceilings, strict=True)):
                return
        if blind:
            self.error = f"there are over {_MOST_LISTED}, and SCIP lacks one of the leader's functions"

    def _solved(self, x: Array, start: Array, ceilings: Sequence[float], excluded: list[Array], blind: bool) -> Outcome:
        problem, (leader, *followers) = self._problem, self._problem.players
        limiting = followers if blind else problem.players
        kept = [depends_on(player.stated.rows, problem.y) for player in limiting]
        values = ca.vertcat(*(follower.stated.objective for follower in followers)) - ca.DM(ceilings)
        rows = [chosen(player.stated.rows, own) for player, own in zip(limiting, kept, strict=True)]
        whole = ca.vertcat(0 if blind else leader.stated.objective, values, *rows)
        forms = Forms(problem.y, substitute(whole, problem.x, ca.SX(ca.DM(x))))
        equality = [False] * len(followers)
        equality += [
            e for player, own in zip(limiting, kept, strict=True) for e in player.stated.equality[own].tolist()
        ]
        lower, upper = (np.where(self._is_price, start, end) for end in (self._lower, self._upper))
        model = Scip(lower, upper, self._integer, 0)
        model.minimise(forms, forms.rows[0], size_of(forms.rows[0]))
        for form, equal in zip(forms.rows[1:], equality, strict=True):
            model.require(forms, form, equal)
        for point in excluded:
            moves = [(j, sign) for j in np.flatnonzero(self._integer).tolist() for sign in (1.0, -1.0)]
            model.require_any(forms, [{(j,): sign, (): 1 - sign * round(point[j])} for j, sign in moves])
        with clock.at_most(min(_SECONDS, clock.seconds_left() / 2)):
            return model.solve(math.inf, math.inf, _NODES)

    @cached_property
    def _held(self) -> list[HeldIntegers]:
        return [HeldIntegers(follower) for follower in self._problem.followers]

    @cached_property
    def _ipopt(self) -> PartialIpopt:
        problem, leader = self._problem, self._problem.leader
        ceilings = ca.SX.sym("ceilings", len(problem.followers))
        involved = depends_on(leader.rows, problem.y)
        values = ca.vertcat(*(follower.rounded[0] for follower in problem.followers)) - ceilings
        rows = ca.vertcat(values, chosen(leader.rounded[1], involved), *(f.rounded[1] for f in problem.followers))
        equality = [np.zeros(values.numel(), bool), leader.equality[involved], *(f.equality for f in problem.followers)]
        given = ca.vertcat(problem.x, ceilings)
        return PartialIpopt(
            problem.y, self._integer | self._is_price, given, leader.rounded[0], rows, np.concatenate(equality),
            widths=ca.vertcat(*(follower.widths for follower in problem.responders)), rounding=leader.rounding,
            options=_OPTIONS,
        )  # fmt: skip

    @cached_property
    def _engine(self) -> PyomoEngine:
        problem = self._problem
        variables = [variable for follower in problem.followers for variable in follower.level.variables]
        programs = [problem.leader, *problem.followers]
        return PyomoEngine(
            [*problem.leader.level.variables, *problem.structure.duals],
            problem.parts.model,
            variables,
            str(self._solver),
            programs,
        )

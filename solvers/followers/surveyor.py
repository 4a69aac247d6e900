"""Find one follower's best replies to what it takes as given, and prove them where that can be done."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.solvers.search.stop import Budget
from stackelberg.solvers.symbolic.classes import LINEAR
from stackelberg.solvers.symbolic.problem import Problem

from .certificates import GlobalReply
from .linear import LinearReplies, is_linear_in_replies
from .multistart import THOROUGH, Multistart
from .replier import Replier
from .survey import Survey

# The starts for an answer whose reply could not be proven.
_HARD = 4 * THOROUGH
_REMEMBERED = 6


class Surveyor:
    """`certifiers` prove each follower's replies. There are none where the problem's own closed form will.

    `known` is a reply of all followers that is always among the starts. `leniency` widens what counts as a tie.
    """

    def __init__(
        self, problem: Problem, replier: Replier, budget: Budget, rng: np.random.Generator,
        certifiers: Sequence[GlobalReply], known: Array | None = None, leniency: float = 1.0,
    ) -> None:  # fmt: skip
        self._problem, self._replier, self._budget, self._known = problem, replier, budget, known
        self.certifiers, self.leniency = certifiers, leniency
        self.multistarts = [
            Multistart(follower, rng, player.is_convex)
            for follower, player in zip(replier.nlp, problem.players[1:], strict=True)
        ]
        self._thorough = [deque[tuple[Array, Survey]](maxlen=_REMEMBERED) for _ in replier.nlp]

    @cached_property
    def linear(self) -> LinearReplies | None:
        """One vertex would hide the ties that a nonlinear leader needs, but Ipopt is lost at a follower's corners."""
        problem, followers = self._problem, self._problem.players[1:]
        if self._replier.solver or not all(follower.is_linear for follower in followers):
            return None
        suits_ipopt = all(follower.program.is_plain and follower.kind == LINEAR for follower in followers)
        applies = problem.has_rivals or not suits_ipopt or is_linear_in_replies(problem)
        return LinearReplies(problem, self.leniency) if applies else None

    def survey(self, k: int, x: Array, claimed: Array | None, starts: int = THOROUGH) -> tuple[Survey, bool]:
        """One follower's replies, and whether the best is proven."""
        multistart, final = self.multistarts[k], self._budget.closing
        if self._problem.has_rivals and not final and claimed is not None and (quick := multistart.at(x, claimed)):
            return quick, True
        vertex = self.linear.best(k, x) if self.linear else None
        if vertex is not None and (survey := multistart.around(x, vertex)).best.solved:
            return survey, True

        def searched(hints: list[Array], starts: int) -> Survey:
            return multistart.survey(x, hints, starts, lambda: self._budget.overdue)

        fresh = multistart.follower.starts(x)
        hints = [next(fresh) if claimed is None else claimed]
        hints += [next(fresh), next(fresh)] if starts >= THOROUGH and multistart.uses(starts) else []
        hints += [] if self._known is None else [self._known[self._problem.slices[k]]]
        survey = searched(hints, starts)
        if not self.certifiers:
            return survey, False
        certify = self.certifiers[k]
        if survey.best.outcome == "failed" and np.isfinite(survey.best.value) and claimed is not None:
            # At a cusp the optimality conditions cannot speak, but a bound can.
            settled = replace(survey, best=replace(survey.best, outcome="flat"))
            return (settled, True) if certify(x, settled, final).proven else (survey, False)
        if not (starts >= THOROUGH and survey.best.solved):
            return survey, False
        proven, better = certify(x, survey, final)
        if better or (final and not proven and multistart.uses(starts)):
            known = [*better, survey.best.y, *hints[:1]]
            again = searched(known, starts if better else _HARD)
            if better or again.best.solved or again.best.value < survey.best.value - survey.tolerance:
                survey, proven = again, again.best.solved and certify(x, again, final).proven
        self._thorough[k].append((x, survey))
        return survey, proven

    def recent_survey(self, k: int, x: Array, claimed: Array) -> Survey:
        """A thorough one, made afresh only if need be."""
        known = (survey for at, survey in reversed(self._thorough[k]) if np.array_equal(at, x))
        return next(known, None) or self.survey(k, x, claimed)[0]

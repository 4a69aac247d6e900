"""Proofs that use a problem's structure, and need no optimality conditions."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask
from stackelberg.models.forms import is_linear, variables_in
from stackelberg.solvers.budget import SearchStoppedError
from stackelberg.solvers.certify.bounds import Bound
from stackelberg.solvers.certify.incumbent import Incumbent
from stackelberg.solvers.problem.lattice import every_decision
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.reductions.backward import Backward
from stackelberg.solvers.reductions.dual import dualised
from stackelberg.solvers.reductions.held import without_held_decisions
from stackelberg.solvers.reductions.reformulation import Reformulation
from stackelberg.solvers.reductions.shutting import with_losses_as_rows
from stackelberg.solvers.reductions.tolls import toll_setting
from stackelberg.solvers.reductions.whole_flows import with_real_flows
from stackelberg.solvers.replies.multistart import THOROUGH

from . import by_cases, by_highs, by_means
from .attacks import Attack, AttackTree, attack_in
from .enumeration import checked_one_by_one, enumerated, listed
from .hitting.game import Switches, switches_in
from .hitting.search import HittingSearch
from .knapsack.branching import KnapsackSearch
from .knapsack.game import Recognised, knapsack_in
from .tree.preprocessing import integer_high_point

# Enumeration goes first where it takes no longer than these seconds.
BRIEF = 1.0
# Below the first many variables of the followers, their conditions are as quick. So is a tree below the second in all.
_SMALL, _MANY_VARIABLES = 40, 2000
_SHARE_FOR_ALGEBRA, _SHARE_FOR_CASES, _SHARE_FOR_HITTING = 0.07, 0.6, 0.7
_KNAPSACK, _HITTING = "a dynamic program for knapsack interdiction", "a search for decisions that bar every good reply"
_MOST_CHECKED, _SECONDS_A_CHECK, _SECONDS_FOR_MEANS = 20_000, 0.005, 20.0


class Structured(NamedTuple):
    """`prove` takes the incumbent and the gap. It is expected to take these `seconds`, where that can be told.

    Unless it `needs_point`, a good one would not make it quicker. The `obstacle` is what may hold it back.
    A result records the `solver`.
    """

    engine: str
    prove: Callable[[Incumbent, float], Bound]
    seconds: float = math.inf
    obstacle: str = ""
    needs_point: bool = True
    solver: str = "highs"


def structured_proof(problem: Problem) -> Structured | None:
    if problem.is_pessimistic and (decisions := every_decision(problem, _MOST_CHECKED)) is not None:
        prove = partial(checked_one_by_one, decisions)
        return Structured("a check of every decision", prove, _SECONDS_A_CHECK * len(decisions))
    plain = without_held_decisions(problem)
    if knapsack := knapsack_in(shutting := with_losses_as_rows(plain) or plain):
        obstacle = f"too many ways to shut some of {len(knapsack.switches):,} items are nearly as good"
        return Structured(_KNAPSACK, partial(_by_turns, knapsack), math.inf, obstacle, False)
    if (flows := with_real_flows(plain)) and (proof := _by_dual(flows) or _by_tolls(flows)):
        return proof
    if switches := switches_in(shutting):
        # Where the leader can shut nearly everything, a tree closes at once. So that has a brief turn first.
        return Structured(_HITTING, partial(_by_hitting, switches), 2 * BRIEF)
    if algebraic := proof_by_cases(problem):
        return algebraic
    relaxed = integer_high_point(problem) if problem.size >= _MANY_VARIABLES else None
    if relaxed and by_highs.is_well_scaled(relaxed):
        return Structured("HiGHS on the high-point relaxation", partial(by_highs.started, relaxed), needs_point=False)
    found = listed(problem)
    is_large = not (found and found[1] <= BRIEF) and problem.reply_size >= _SMALL
    if is_large and (proof := _by_dual(plain) or _by_targets(plain) or _by_tolls(problem)):
        return proof
    if found is None:
        return None
    decisions, seconds = found
    return Structured(
        "HiGHS on every decision", lambda best, gap: Bound(enumerated(best, decisions), 1.0, gap), seconds
    )


def _by_dual(problem: Problem) -> Structured | None:
    return _by_highs(dualised(problem), "the follower's dual", "the follower's dual leaves {:,} decisions")


def _by_tolls(problem: Problem) -> Structured | None:
    return _by_highs(toll_setting(problem), "a network of prices", "the trips have {:,} choices of a priced arc")


def _by_highs(restated: Reformulation | None, name: str, integers: str) -> Structured | None:
    """`integers` is a clause with a place for their number."""
    if not (restated and by_highs.is_well_scaled(restated)):
        return None
    obstacle = f"{integers.format(restated.program.integer.sum())} to branch on"
    return Structured(f"HiGHS on {name}", partial(by_highs.solved, restated), math.inf, obstacle, False)


def _by_targets(problem: Problem) -> Structured | None:
    if not (attack := attack_in(problem)):
        return None
    obstacle = f"the attacks of up to {attack.most_hit} of {problem.leader.size:,} targets are too many"
    return Structured("HiGHS on sets of targets", partial(_attacked, attack), obstacle=obstacle)


def proof_by_cases(problem: Problem) -> Structured | None:
    with suppress(clock.OutOfTimeError), clock.at_most(max(clock.seconds_left() * _SHARE_FOR_ALGEBRA, BRIEF / 2)):
        if problem.size <= by_cases.MOST_VARIABLES and _needs_cases(problem) and (cases := by_cases.cases_of(problem)):
            return Structured(by_cases.ENGINE, partial(_by_cases, cases), needs_point=False, solver="intervals")
    return None


def bound_by_means(problem: Problem) -> Structured | None:
    """It seldom closes the gap, so it serves where nothing else gives a bound."""
    is_small = problem.size <= by_cases.MOST_VARIABLES and len(problem.followers) == 1
    if is_small and unbounded_places(problem) and _has_powers(problem) and by_cases.suits_algebra(problem):
        obstacle = "products of variables without bounds are only relaxed"
        return Structured(by_means.ENGINE, _by_means, obstacle=obstacle, needs_point=False)
    return None


def _has_powers(problem: Problem) -> bool:
    return not all(player.program.properties.quadratic for player in problem.players)


def _by_means(incumbent: Incumbent, gap: float) -> Bound:
    bound = -math.inf
    with suppress(clock.OutOfTimeError), clock.at_most(min(clock.seconds_left() / 2, _SECONDS_FOR_MEANS)):
        for risen in by_means.rising_bounds(incumbent.problem):
            bound = risen if risen < math.inf else bound
    return Bound(bound, min(incumbent.problem.leader.finest, 1.0), gap)


def _needs_cases(problem: Problem) -> bool:
    """SCIP lacks some functions, knows nothing of pessimism, and needs bounds on a variable in a curved term."""
    properties = [player.program.properties for player in problem.players]
    if problem.is_pessimistic or not all(each.factorable for each in properties):
        return True
    return not (problem.integer.any() or all(each.linear for each in properties)) and bool(unbounded_places(problem))


def unbounded_places(problem: Problem) -> tuple[int, ...]:
    """Of the variables that are in a nonlinear term, and lack a bound."""
    leader, followers = problem.leader.program, enumerate(problem.followers)
    forms = [*leader.forms, *(form for k, each in followers for form in problem.shared(k, each.program.forms))]
    curved = variables_in([{term: c for term, c in form.items() if not is_linear([term])} for form in forms])
    return tuple(j for j in sorted(curved) if leader.upper[j] - leader.lower[j] == math.inf)


def _by_cases(cases: Backward, incumbent: Incumbent, gap: float) -> Bound:
    def judge(point: Array) -> tuple[float, float]:
        incumbent.judge(*np.split(point, [incumbent.problem.leader.size]))
        return (best.candidate.cost, best.size) if (best := incumbent.best) else (math.inf, 1.0)

    # The other proofs and the search keep some of the time.
    with suppress(clock.OutOfTimeError), clock.at_most(clock.seconds_left() * _SHARE_FOR_CASES):
        bound = by_cases.CaseSearch(incumbent.problem, cases, judge, gap).bound()
        return Bound(bound, min(incumbent.problem.leader.finest, 1.0), gap)
    return Bound(-math.inf, 1.0, gap)


def _attacked(attack: Attack, incumbent: Incumbent, gap: float) -> Bound:
    tree = AttackTree(attack, incumbent, gap)
    try:
        tree.run()
    except clock.OutOfTimeError:
        incumbent.budget.timed_out = True
    return Bound(tree.bound, 1.0, gap)


def _by_hitting(switches: Switches, incumbent: Incumbent, gap: float) -> Bound:
    """It has no bound before its end, so a tree keeps some of the time."""
    search = HittingSearch(switches, incumbent, gap)
    with clock.at_most(_SHARE_FOR_HITTING * clock.seconds_left()):
        bound = search.bound()
    with suppress(clock.OutOfTimeError):
        search.check()
    return Bound(bound, min(incumbent.problem.leader.finest, 1.0), gap)


def _by_turns(found: Recognised, incumbent: Incumbent, gap: float) -> Bound:
    def judge(shut: Mask) -> float | None:
        answer = incumbent.reply(found.decision(shut), None, THOROUGH)
        is_sure = answer and incumbent.offer(answer) and answer.feasible and answer.evidence.reply_proven
        return answer.candidate.cost - found.constant if answer and is_sure else None

    def should_stop(reached: float) -> bool:
        incumbent.show_bound(reached + found.constant)
        return incumbent.budget.spent()

    search = KnapsackSearch(found.game, judge, lambda: gap * incumbent.best.size / 4 if incumbent.best else 0.0)
    try:
        search.run(should_stop)
    except clock.OutOfTimeError:
        incumbent.budget.timed_out = True
    except SearchStoppedError:
        pass
    return Bound(search.bound + found.constant, min(incumbent.problem.leader.finest, 1.0), gap)

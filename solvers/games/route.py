"""How the two games are proven and searched."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from stackelberg.base import clock
from stackelberg.models.games import Game
from stackelberg.models.parts import Parts
from stackelberg.solvers.budget import Budget
from stackelberg.solvers.certify.verdict import labelled, with_proof
from stackelberg.solvers.driver.route import Route
from stackelberg.solvers.errors import OptionError
from stackelberg.solvers.options import Options
from stackelberg.solvers.results import OPTIMALITY_GAP, UNPROVEN_REPLY, Result
from stackelberg.solvers.search.presets import Advice

from .exact import method as exact
from .limits import conflicts
from .outcomes import without_plan
from .plan import smallest_profit
from .presets import preset_for
from .readout import read_game
from .result import GameResult
from .verify import check_plan

if TYPE_CHECKING:
    from stackelberg.solvers.search.scoring import Strategy

MOST_SEARCHED_PRODUCTS = 1000


class GameRoute(Route):
    problem: Game
    proves_unasked = True

    @cached_property
    def proof_obstacle(self) -> str | None:
        return exact.obstacle(self.problem)

    def parts(self) -> Parts:
        return self.problem.parts_as_edited()

    def advice(self) -> Advice:
        return Advice(
            preset_for(self.problem),
            has_closed_form=not self.problem.follower_is_edited(),
            wants_worst_case=False,
            kept="all",
        )

    def classes(self) -> list[tuple[str, str]]:
        rows = dict(super().classes() if len(self.problem.instance) <= MOST_SEARCHED_PRODUCTS else [])
        return list((rows if self.proof_obstacle else rows | {"Engine": exact.ENGINE}).items())

    def prove(self, options: Options, budget: Budget, asked: bool = True) -> GameResult:
        game = self.problem
        result = self._impossible(options) or exact.solve_exactly(game, int(options.seed), _tolerance(options), budget)
        if plan := result.products:
            game.load_decisions(plan.wholesale_price, plan.cycle_time, plan.retail_price, plan.advertising)
        return self._with_second_opinion(result, options.solver, budget) if options.solver else result

    def search_and_prove(self, options: Options, budget: Budget) -> GameResult:
        from stackelberg.solvers.driver.turns import Prover  # noqa: PLC0415  (--help must not load CasADi or SCIP)

        prover = Prover(_tolerance(options), int(options.seed), asked=False)
        return self.search(
            prover, options, budget, lambda result: with_proof(result, replace(prover.proof, gap_floor=0))
        )

    def search(
        self, strategy: "Strategy", options: Options, budget: Budget, bounded: Callable[[Result], Result] = replace
    ) -> GameResult:
        """`bounded` adds what the strategy has proven."""
        game, obstacle = self.problem, self.proof_obstacle
        if (products := len(game.instance)) > MOST_SEARCHED_PRODUCTS:
            remedy = f"The exact method has no such limit, but {obstacle}" if obstacle else "Use method exact"
            raise OptionError(f"Searches take up to {MOST_SEARCHED_PRODUCTS:,} products, not {products:,}. {remedy}.")
        if impossible := self._impossible(options):
            return impossible
        gap, seconds = _tolerance(options), options.time_limit and options.time_limit / 4
        bound = None if obstacle else exact.upper_bound(game, gap, Budget(None, seconds, ()))
        found = replace(super().search(strategy, options, budget), upper_bound=bound, gap_tolerance=gap)
        result = read_game(game, bounded(found))
        if bound is not None and result.status == "no_profitable_trade" and bound > smallest_profit(game.instance):
            missed = f"The search may have missed a profit of up to {bound:.6g}. Method exact settles it."
            result = replace(result, warnings=(*result.warnings, missed))
        # A search may use up the tolerance on a budget, and so pass the bound in the last digits.
        if bound is not None and result.leader_objective is not None:
            result = replace(result, upper_bound=max(bound, min(result.leader_objective, bound * (1 + 1e-7))))
        if result.evidence and not game.follower_is_edited():
            check = check_plan(game.instance, result.products, game.wholesale_rule)
            settled = bool(check.evidence and check.evidence.reply_proven)
            result = labelled(replace(result, evidence=replace(result.evidence, reply_proven=settled)), asked=False)
            result = replace(result, warnings=(*result.warnings, *[UNPROVEN_REPLY] * (not settled)))
        return result

    def _impossible(self, options: Options) -> GameResult | None:
        game = self.problem
        if not (reasons := conflicts(game.instance, game.wholesale_rule)) or game.first_edit():
            return None
        result = Result(status="no_solution", method=options.method, seed=int(options.seed), warnings=tuple(reasons))
        return without_plan(game, result)

    def _with_second_opinion(self, result: GameResult, solver: str, budget: Budget) -> GameResult:
        from . import second_opinion  # noqa: PLC0415  (a proof alone needs neither Pyomo nor CasADi)

        budget.closing = True
        try:
            with clock.running(budget.seconds_left):
                second_opinion.require(solver)
                if not 0 < len(result.products) <= MOST_SEARCHED_PRODUCTS:
                    return result
                doubts = second_opinion.doubts(self.problem.parts, solver)
        except clock.OutOfTimeError:
            return replace(result, warnings=(*result.warnings, f"Time ran out before {solver} gave a second opinion."))
        return replace(result, solver=solver, warnings=(*result.warnings, *doubts))


def _tolerance(options: Options) -> float:
    return OPTIMALITY_GAP if options.gap is None else float(options.gap)

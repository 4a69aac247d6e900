"""Each local search alone, against a formula or brute force."""

from contextlib import suppress

import numpy as np
import pyomo.environ as pyo
import pytest
from large_games import Grid, Market, Roads, Shrinkage

import stackelberg
from stackelberg.base import clock
from stackelberg.solvers.problem.compiling import compiled
from stackelberg.solvers.search.local.choosing import local_search_for
from stackelberg.solvers.search.local.gradients import Gradients
from stackelberg.solvers.search.presets import general_preset
from stackelberg.solvers.search.space import space_for


def searched(bilevel, steps):
    problem = compiled(bilevel.parts)[0]
    search = local_search_for(
        problem, space_for(problem, general_preset(problem.leader.size)), np.random.default_rng(0)
    )
    with np.errstate(all="ignore"):
        for _ in range(steps):
            search.step()
    return problem.leader.goal.stated(search.best.cost)


@pytest.mark.parametrize("seed", [0, 1])
def test_flips_find_the_worst_attack(seed):
    assert searched((grid := Grid(seed)).problem(5, seed), 600) == pytest.approx(grid.best(5))


@pytest.mark.parametrize("seed", [0, 1])
def test_moves_of_prices_find_the_best_tolls(seed):
    assert searched((roads := Roads(seed)).problem(seed), 200) == pytest.approx(roads.best(), rel=1e-5)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.slow
def test_moves_of_prices_find_the_best_bids(seed):
    assert searched((market := Market(seed)).problem(), 1500) == pytest.approx(market.best(), rel=1e-6)


@pytest.mark.parametrize("size", [30, 300])
def test_one_descent_settles_hundreds_of_decisions(size):
    assert searched((game := Shrinkage(0, size)).problem(), 10) == pytest.approx(game.best(), rel=1e-6)


def test_a_descent_that_runs_out_of_time_keeps_its_gain(monkeypatch):
    """The clock ticks once for each reply. Five go to the starts, and the descent would take more than the rest."""
    left, values = [13.0], Gradients._values
    before = searched((game := Shrinkage(0, 30)).problem(), 5)

    def ticking(*arguments):
        left[0] -= 1
        return values(*arguments)

    monkeypatch.setattr(Gradients, "_values", ticking)
    with clock.running(lambda: left[0]):
        assert game.best() <= searched(game.problem(), 6) < before
    assert left[0] == 4


def test_a_descent_goes_on_after_any_number_of_interruptions(monkeypatch):
    def late(*_):
        raise clock.OutOfTimeError

    problem = compiled((game := Shrinkage(0, 30)).problem().parts)[0]
    search = Gradients(problem, space_for(problem, general_preset(30)), np.random.default_rng(0))
    with monkeypatch.context() as patch:
        patch.setattr(Gradients, "_descended", late)
        for _ in range(12):
            with suppress(clock.OutOfTimeError):
                search.step()
    for _ in range(5):
        search.step()
    assert problem.leader.goal.stated(search.best.cost) == pytest.approx(game.best(), rel=1e-6)


def test_a_descent_keeps_a_constraint_on_the_reply():
    """Alone, each penalty is (target − wanted)/2. A limit on the sum of the weights raises all by the same amount."""
    game = Shrinkage(1)
    game.wanted = 0.6 * game.target
    problem, penalty = game.problem(), 0.2 * game.target + 0.1
    problem.model.limit = pyo.Constraint(expr=sum(problem.model.f.weight.values()) <= (game.target - penalty).sum())
    best = ((game.target - penalty - game.wanted) ** 2 + penalty**2).sum()
    assert searched(problem, 10) == pytest.approx(best, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("game", [Market(5, 30), Shrinkage(5, 200)], ids=["bids", "penalties"])
@pytest.mark.parametrize("threads", [1, 2])
def test_a_solve_leads_with_the_search_and_takes_no_price_for_a_slip(game, threads):
    result = stackelberg.solve(game.problem(), time_limit=6, threads=threads)
    assert result.leader_objective == pytest.approx(game.best(), rel=1e-2)
    assert result.evidence.reply_proven
    assert "The leader decided" not in " ".join(result.warnings)

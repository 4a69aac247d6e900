"""Lifting a constraint in a game's Pyomo model gives the answer of the instance that never had it."""

from functools import cache

import pyomo.environ as pyo
import pytest
from support import game, reference

import stackelberg
from stackelberg.solvers.games.margin_reply import MarginReplies

OIL = stackelberg.load("example:olive-oil").replace(production_budget=None, advertising_budget=None)
(NAME,) = OIL.names
LIMITS = {
    "production_limit": {"production_budget": 3000},
    "advertising_limit": {"advertising_budget": 100},
    "wholesale_limit": {"max_wholesale_price": [4.9]},
    "retail_limit": {"max_retail_price": [7]},
}


def lift(edited, name):
    constraint = edited.model.component(name) or edited.follower.component(name)
    if constraint is None:
        # These limits are bounds on the follower's variables.
        (edited.follower.log_price if name == "retail_limit" else edited.follower.wholesale_price)[NAME].setub(None)
    else:
        constraint.deactivate()


def free(key):
    return OIL.replace(max_wholesale_price=[5]) if key == "cap" else OIL


@cache
def never_limited(key):
    return stackelberg.solve(game(free(key), key), max_evaluations=60).leader_objective


@pytest.mark.parametrize("name", LIMITS)
@pytest.mark.parametrize("key", ["manufacturer", "markup", "cap", "margin"])
@pytest.mark.slow
def test_each_constraint_can_be_lifted(key, name):
    limits = {"max_retail_price": [5]} if (key, name) == ("manufacturer", "retail_limit") else LIMITS[name]
    limits = {"max_wholesale_price": [4.81]} if (key, name) == ("markup", "wholesale_limit") else limits
    edited = game(free(key).replace(**limits), key)
    limited = stackelberg.solve(edited, max_evaluations=60).leader_objective
    lift(edited, name)
    lifted = stackelberg.solve(edited, max_evaluations=60)
    if (key, name) == ("cap", "wholesale_limit"):
        assert "unbounded in 'manufacturer.wholesale_price" in lifted.warnings[0]
        return
    expected = never_limited(key)
    assert limited != pytest.approx(expected, rel=1e-4)
    assert lifted.leader_objective == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_the_manufacturer_can_be_made_to_trade_at_a_loss():
    edited = game(OIL.replace(max_wholesale_price=[3.84]), "margin")
    assert not stackelberg.solve(edited, max_evaluations=60).has_answer
    edited.model.manufacturer_takes_part.deactivate()
    assert stackelberg.solve(edited, max_evaluations=60).manufacturer_profit < -10


def test_a_suffix_that_changes_the_problem_is_an_edit():
    edited = game(OIL, "manufacturer")
    edited.model.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    edited.model.sosno[edited.follower.log_price[NAME]] = 1
    with pytest.raises(stackelberg.StackelbergError, match="suffix 'sosno'"):
        stackelberg.solve(edited)


@pytest.mark.parametrize("key", ["manufacturer", "markup", "cap", "margin"])
@pytest.mark.slow
def test_an_edited_game_gets_no_bound_that_its_plain_twin_beats(key):
    edited = game(free(key).replace(advertising_budget=100), key)
    lift(edited, "advertising_limit")
    result = stackelberg.solve(edited, time_limit=2)
    best = never_limited(key)
    assert (result.status, result.leader_objective) == ("feasible", pytest.approx(best, rel=1e-6))
    assert "SCIP" in result.engine
    # The instance's own bound still has the limit in it, and so must not be passed on.
    assert stackelberg.solve(game(edited.instance, key), max_evaluations=60).leader_objective < 0.999 * best
    assert (result.bound, result.proven) == (None, False)


@pytest.mark.parametrize("name", ["n1-margin", "n2-margin"])
@pytest.mark.slow
def test_the_bound_on_a_margin_reply_is_tight_and_true(name):
    instance = reference(name)
    result = stackelberg.solve(game(instance, "margin"), max_evaluations=60)
    replies, profit = MarginReplies(instance, result.products), result.manufacturer_profit
    assert [replies.none_earns_above(profit + share * abs(profit)) for share in (-1e-6, 1e-5)] == [False, True]
    assert result.evidence.reply_proven

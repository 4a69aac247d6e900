"""The same answer at any magnitude, or else no proof. Each true value is derived in its test."""

import math

import factored_games
import loose_games
import numpy as np
import pyomo.environ as pyo
import pytest
from exact_games import KINDS, drawn
from restating import Restated
from scipy.optimize import brentq
from support import scalar_model, solve_model

import stackelberg
from stackelberg.solvers.problem.compiling import compiled
from stackelberg.solvers.proof.relaxation import relaxation_of


def assert_proven(m, best, **options):
    result = solve_model(m, method="exact", time_limit=20, **options)
    assert (result.proven, result.leader_objective, result.bound) == (True, *[pytest.approx(best, rel=1e-4)] * 2)
    return result


def skeleton(top, follower_domain=pyo.Binary, low=0):
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(low, top)), pyo.Block()
    m.f.y = pyo.Var(within=follower_domain)
    return m


def maximise(m, leader, follower):
    m.goal, m.f.goal = (pyo.Objective(expr=goal, sense=pyo.maximize) for goal in (leader, follower))
    return m


@pytest.mark.slow
@pytest.mark.parametrize("seed", [103, 301, 504, 576, 666, 792])
def test_a_large_coefficient_inside_a_term_hides_no_small_one(seed):
    result, faults = factored_games.trial(seed)
    assert (result.has_answer, faults) == (True, [])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [32, 48, 52, 138])
def test_many_limits_that_stand_for_none_hide_no_demand(seed):
    result, faults = loose_games.trial(seed)
    assert (result.has_answer, faults) == (True, [])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [9000107, 9000195])
def test_curved_rows_of_variables_without_bounds_get_a_second_opinion(seed):
    result, faults = loose_games.trial(seed)
    assert (result.has_answer, faults) == (True, [])


@pytest.mark.parametrize("games", [factored_games, loose_games])
@pytest.mark.slow
def test_random_games_with_large_coefficients(games):
    results, faults = zip(*map(games.trial, range(36)), strict=True)
    assert faults == ([],) * len(results)
    assert sum(result.proven for result in results) >= 0.7 * len(results)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_random_games_at_random_magnitudes(kind):
    games = [Restated(drawn(kind, seed), seed) for seed in range(16)]
    results = [stackelberg.solve(game.problem, time_limit=2) for game in games]
    assert [game.faults(result) for game, result in zip(games, results, strict=True)] == [[]] * len(games)
    assert sum(result.proven for result in results) >= len(games) - 3


@pytest.mark.parametrize(
    "seed",
    [
        *(1000025, 1004017, 1004214, 1006006, 1011414, 1013953),  # A cost that cannot be avoided widens a tie,
        8011444,  # most of all in a small unit,
        1005233,  # or fills SCIP's gap.
        1002391,  # A row holds only but for the rounding of a shift of 1e9.
        *(2000602, 2002762, 3064591),  # That rounding would lose the only reply to the best decision.
        *(5009872, 5019677),  # It moves a bound just past the tie that is the optimum.
        9018493,  # A decision could spend that rounding, and stop short of a jump.
        *(10008070, 11011714),  # A last digit of the decision rules a whole reply out.
        *(12001558, 12009270),  # Against the leader, a cost that cannot be avoided makes a tie of a loss.
        13001376,  # HiGHS refuses a row.
        *(13007659, 13013158),  # The rounding of a follower's shift moves a tie just past a decision's bound.
        13009642,  # One reply is let off a row by a hair, and a better one is not.
        9013153,  # A point that is not the best pays a penalty.
        4006462,  # A point meets its cut to SCIP's tolerance, and comes back.
        *(1005284, 1010536, 7006489),  # A constant dwarfs the leader's objective.
        *(1003742, 1004633),  # SCIP's search for symmetries would crash.
    ],
)
@pytest.mark.slow
def test_rare_games_that_strain_the_check(seed):
    game = Restated(drawn(KINDS[seed % len(KINDS)], seed), seed)
    result = stackelberg.solve(game.problem, time_limit=2)
    assert (result.has_answer, game.faults(result)) == (True, [])
    assert not any("process" in warning for warning in result.warnings)


@pytest.mark.parametrize("money", [1e-4, 0.01, 1])
def test_a_cost_that_cannot_be_avoided_widens_no_gap_in_any_unit(money):
    """The follower buys one item once x reaches 2. Short of that the leader pays 100,000 − 2x."""
    m = scalar_model(lambda x, y: 6 * y - 2 * x, lambda x, y: -y, (0, 3), (0, 1), lambda x, y: 2 * y <= x)
    m.f.y.domain, m.licence = pyo.Integers, pyo.Var(bounds=(1, None))
    m.cost.expr = money * (m.cost.expr + 1e5 * m.licence)
    result = solve_model(m, time_limit=5)
    assert (result.proven, result.leader_objective / money - 1e5) == (True, pytest.approx(-4, abs=1e-3))


@pytest.mark.slow
@pytest.mark.parametrize(("penalty", "words"), [(10, "The problem is infeasible"), (1e12, "that is no proof")])
def test_infeasibility_is_claimed_only_where_floating_point_can_settle_it(penalty, words):
    """The reply is y = 1 + x, which the leader forbids. SCIP has also said so of feasible games with such penalties."""
    m = scalar_model(lambda x, y: x, lambda x, y: -y, (0, 1), (0, 5))
    m.f.over = pyo.Var(within=pyo.NonNegativeReals)
    m.f.limit, m.few = pyo.Constraint(expr=m.f.y <= 1 + m.x + m.f.over), pyo.Constraint(expr=m.f.y <= 0.5)
    m.f.cost.expr += penalty * m.f.over
    (said,) = [text for text in solve_model(m, method="exact").warnings if "none meets the leader's" in text]
    assert words in said


def test_whole_numbers_that_just_miss_a_row_give_way_to_the_next_best():
    """(2, 0) misses the row by 4e-7. Of the others, (1, 1) gains 6 and (0, 2) gains 4."""
    game = Restated(drawn("mixed", 5004187), 5004187)
    game.model.x.bounds = 5.9999996, 5.9999996
    result = stackelberg.solve(game.problem, time_limit=1)
    assert (result.values["f.y0"], result.values["f.y1"]) == (1, 1)


@pytest.mark.parametrize("field", ["leader_objective", "lower_bound", "worst_case"])
def test_the_judge_of_those_games_sees_a_false_figure(field):
    from dataclasses import replace

    game = Restated(drawn("linear", 0), 0, ways=[])
    result = stackelberg.solve(game.problem)
    sign = game.model.cost.sense
    false = replace(result, **{field: (result.bound or 0) + sign * 50})
    assert (game.faults(result), bool(game.faults(false))) == ([], True)


@pytest.mark.parametrize(("caps", "fine"), [(1, 1e11), (62, 1e8), (5, 1e6)])
def test_penalties_that_are_never_paid(caps, fine):
    """The item is worth 7 to the buyer, and that price is below every soft cap."""
    m = skeleton(20)
    m.over = pyo.Var(range(caps), within=pyo.NonNegativeReals)
    m.caps = pyo.Constraint(range(caps), rule=lambda m, i: m.x <= 10 + i + m.over[i])
    assert_proven(maximise(m, m.x * m.f.y - fine * sum(m.over.values()), (7 - m.x) * m.f.y), 7)


def test_a_large_cost_that_is_worth_paying():
    """Opening costs a million and lets the leader sell at 7 to 200,000 buyers, and to one more at x."""
    m = skeleton(20)
    m.open, m.sold = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, 2e5))
    m.needs = pyo.Constraint(expr=m.sold <= 2e5 * m.open)
    assert_proven(maximise(m, m.x * m.f.y + 7 * m.sold - 1e6 * m.open, (7 - m.x) * m.f.y), 4e5 + 7)


@pytest.mark.parametrize("cost", [1e6, 1e9, 1e10])
def test_a_cost_that_the_follower_cannot_avoid(cost):
    """The toll road saves 0.05, whatever the licence costs."""
    m = skeleton(0.2)
    m.f.licence = pyo.Var(within=pyo.NonNegativeReals)
    m.f.needed = pyo.Constraint(expr=m.f.licence >= 1)
    assert_proven(maximise(m, m.x * m.f.y, (0.05 - m.x) * m.f.y - cost * m.f.licence), 0.05)


def test_what_floating_point_cannot_settle_is_not_proven_and_is_named():
    m = skeleton(0.2)
    m.f.licence = pyo.Var([0, 1], bounds=(0, 2))
    m.f.needed = pyo.Constraint(expr=m.f.licence[0] + 3 * m.f.licence[1] + m.f.y >= 2 + m.f.y**2)
    maximise(m, m.x * m.f.y, (0.05 - m.x) * m.f.y - 1e15 * (m.f.licence[0] + 3 * m.f.licence[1]))
    result = solve_model(m, time_limit=1)
    assert not result.proven
    assert "in 'f.goal', the coefficients 3e+15 of 'f.licence[1]' and" in " ".join(result.warnings)


@pytest.mark.parametrize("unit", [1e8, 1e-6])
@pytest.mark.parametrize("origin", [0, 1e8])
@pytest.mark.parametrize("options", [{}, {"solver": "ipopt"}])
def test_units_and_origins(unit, origin, options):
    """The shop asks (10 + w)/2, so the leader earns (w − 2)(10 − w)/2."""
    ends = origin * unit, (origin + 10) * unit

    def own(value):
        return value / unit - origin

    m = scalar_model(
        lambda w, p: (2 - own(w)) * (10 - own(p)), lambda w, p: (own(w) - own(p)) * (10 - own(p)), ends, ends
    )
    result = assert_proven(m, -8, **options)
    assert [own(value) for value in result.values.values()] == pytest.approx([6, 8], abs=1e-3)


def test_a_dual_keeps_the_users_units():
    """Demand is met at a marginal cost of 3e-6 a unit up to 5e8 units, and the leader is paid that for 1e8."""
    m = pyo.ConcreteModel()
    m.offer, m.price, m.f = pyo.Var(bounds=(0, 1e8)), pyo.Var(), pyo.Block()
    m.f.made = pyo.Var(bounds=(0, 5e8))
    m.f.demand, m.f.cost = pyo.Constraint(expr=m.f.made + m.offer == 4e8), pyo.Objective(expr=3e-6 * m.f.made)
    m.income = pyo.Objective(expr=m.price * m.offer, sense=pyo.maximize)
    result = stackelberg.solve(stackelberg.Bilevel(m, m.f, duals=[(m.price, m.f.demand)]), "exact")
    assert (result.proven, result.leader_objective, m.price.value) == (True, pytest.approx(300), pytest.approx(3e-6))


@pytest.mark.parametrize("width", [500, 5, 0.5])
def test_a_window_at_a_bound(width):
    """Budgets from a million to just under the machine's price bar it, which is worth 100."""
    m = skeleton(2e6, low=1e6)
    m.f.affords = pyo.Constraint(expr=(1e6 + width) * m.f.y <= m.x)
    assert_proven(maximise(m, m.x / 1e6 + 100 * (1 - m.f.y), m.f.y), 101 + width / 1e6)


@pytest.mark.parametrize(("width", "best"), [(5, 101), (0, 2)])
def test_a_window_between_two_prices(width, best):
    """The branch prefers the dearer machine. The office gains 100 if it can afford only the other."""
    m = skeleton(2e6)
    m.f.cheap = pyo.Var(within=pyo.Binary)
    m.f.affords = pyo.Constraint(expr=(1e6 + width) * m.f.y + 1e6 * m.f.cheap <= m.x)
    m.f.one = pyo.Constraint(expr=m.f.y + m.f.cheap <= 1)
    assert_proven(maximise(m, m.x / 1e6 + 100 * m.f.cheap, 2 * m.f.y + m.f.cheap), best)


@pytest.mark.parametrize(
    ("rows", "gains", "costs"),
    [([(5, 4, 2, 7), (2, 3, 2, 0)], (3, 5), (-3, -1, 8)), ([(1, 2, 2, 5), (4, 3, 1, 5)], (2, 7), (-1, -1, 7))],
)
def test_integers_without_bounds(rows, gains, costs):
    """For large x the follower makes mostly the second product, which costs the leader more than x earns."""
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(within=pyo.NonNegativeIntegers), pyo.Block()
    m.f.y = y = pyo.Var([0, 1], within=pyo.NonNegativeIntegers)
    m.f.rows = pyo.Constraint(rows, rule=lambda _, a, b, c, d: a * y[0] + b * y[1] <= c * m.x + d)
    maximise(m, -costs[0] * m.x - costs[1] * y[0] - costs[2] * y[1], gains[0] * y[0] + gains[1] * y[1])

    def outcome(x):
        fits = [(p, q) for p in range(40) for q in range(40) if all(a * p + b * q <= c * x + d for a, b, c, d in rows)]
        return max((gains[0] * p + gains[1] * q, -costs[0] * x - costs[1] * p - costs[2] * q) for p, q in fits)[1]

    assert_proven(m, max(map(outcome, range(40))))


def test_pebbling_a_cycle():
    """The pebbling number of a cycle of five is 5, so four pebbles are the most that cannot reach the root."""
    m, arcs = pyo.ConcreteModel(), [(v, (v + step) % 5) for v in range(1, 5) for step in (-1, 1)]
    m.pebbles, m.f = pyo.Var(range(1, 5), within=pyo.NonNegativeIntegers), pyo.Block()
    m.f.moves = pyo.Var(arcs, within=pyo.NonNegativeIntegers)

    def moves(end, vertex):
        return sum(m.f.moves[arc] for arc in arcs if arc[end] == vertex)

    m.f.enough = pyo.Constraint(range(1, 5), rule=lambda _, v: 2 * moves(0, v) <= m.pebbles[v] + moves(1, v))
    m.safe = pyo.Constraint(expr=moves(1, 0) <= 0)
    assert_proven(maximise(m, sum(m.pebbles.values()), moves(1, 0)), 4)


@pytest.mark.parametrize("load", [1, 0.3, 7])
@pytest.mark.slow
def test_whole_trucks(load):
    """The carrier books at least the order and pays by the truck, so a full load leaves it no choice."""

    def carrier(leader):
        ends = (load, 3 * load), (0, 10 * load)
        return scalar_model(leader, lambda x, y: pyo.ceil(y / load), *ends, lambda x, y: y >= x)

    assert solve_model(carrier(lambda x, y: -y / load), time_limit=3).leader_objective == pytest.approx(-3)
    result = assert_proven(carrier(lambda x, y: (x + y) / load), 2)
    assert result.worst_case == pytest.approx(2)


@pytest.mark.slow
def test_whole_cases():
    """The shop takes no more than x and gains by the whole case. At x = 2.5 anything from 2 suits it."""
    m = scalar_model(
        lambda x, y: (x - 2.5) ** 2 + y / 100, lambda x, y: -pyo.floor(y), (2, 3), (0, 9), lambda x, y: y <= x
    )
    result = solve_model(m, time_limit=3)
    assert (result.leader_objective, result.worst_case) == pytest.approx((0.02, 0.025), abs=1e-4)


@pytest.mark.parametrize("links", [6, 8])
@pytest.mark.slow
def test_a_chain_of_squares_is_not_proven_wrong(links):
    """By Beck, Bienstock, Schmidt and Thürauf. The last link is above 0, so u = x and the leader gets at most −1."""
    m = skeleton(3, pyo.NonNegativeReals, low=1)
    m.f.link = link = pyo.Var(range(links), bounds=(0, 0.5))
    m.f.ends, m.f.below = pyo.Constraint(expr=link[0] + link[links - 1] == 0.5), pyo.Constraint(expr=m.f.y <= m.x)
    m.f.chain = pyo.Constraint(range(links - 1), rule=lambda _, i: link[i] ** 2 <= link[i + 1])
    result = solve_model(maximise(m, m.x - 2 * m.f.y, link[0] - link[links - 1] * (m.x - m.f.y)), time_limit=3)
    assert (result.proven, result.evidence.reply_proven, result.bound >= -1) == (False, False, True)


@pytest.mark.parametrize("limit", [1e20, 1e30, math.inf])
def test_a_limit_of_1e20_is_none(limit):
    m = scalar_model(lambda x, y: (x - 3) ** 2 + y, lambda x, y: (y - x) ** 2, (-limit, limit), (-limit, limit))
    m.f.roof = pyo.Constraint(expr=m.x + m.f.y <= limit)
    assert_proven(m, 2.75)


def test_doing_nothing_is_tried_before_a_reply_that_would_take_all_the_time():
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(range(60), within=pyo.Integers, bounds=(0, 10)), pyo.Block()
    m.f.y = pyo.Var(range(120), within=pyo.Integers, bounds=(0, 5000))

    def mixed(variables, seed, most):
        return sum((1 + (seed + 7) * (j + 3) ** 3 % 1009 % most) * v for j, v in variables.items())

    m.f.resources = pyo.Constraint(range(30), rule=lambda f, k: mixed(f.y, k, 50) <= mixed(m.x, k, 5))
    result = solve_model(maximise(m, -mixed(m.x, 99, 5) + m.f.y[0] / 100, mixed(m.f.y, 77, 50)), time_limit=1.5)
    assert (result.has_answer, result.leader_objective) == (True, 0)


def test_a_person_reads_that_it_is_proven():
    result = solve_model(maximise(m := skeleton(20), m.x * m.f.y, (7 - m.x) * m.f.y))
    assert (result.status, result.method) == ("feasible", "hybrid")
    assert str(result).splitlines()[0].split() == ["Status", "proven", "optimal"]
    assert "proven optimal" in result._repr_html_()
    assert "hybrid" not in str(result)


def congested(count):
    """Parallel roads, of which the first may be widened. Their fourth powers are tiny at a flow of 1."""
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    times, widths, trips = rng.uniform(0.04, 0.06, count), rng.uniform(30, 60, count), 80 * count
    m.added, m.f = pyo.Var(bounds=(0, 25)), pyo.Block()
    m.f.flow = pyo.Var(range(count), within=pyo.NonNegativeReals)
    roads = [(m.f.flow[i], float(times[i]), float(widths[i]) + m.added * int(i == 0)) for i in range(count)]
    m.f.trips = pyo.Constraint(expr=sum(m.f.flow.values()) == trips)
    m.f.beckmann = pyo.Objective(expr=sum(time * (flow + 0.03 * flow**5 / width**4) for flow, time, width in roads))
    travel = sum(flow * time * (1 + 0.15 * (flow / width) ** 4) for flow, time, width in roads)
    m.cost = pyo.Objective(expr=travel + 0.002 * m.added**2)

    def cost(added):
        """All roads in use take equally long."""

        def spare(hours):
            return trips - (widths + added * np.eye(count)[0]) @ ((hours / times - 1).clip(0) / 0.15) ** 0.25

        return trips * brentq(spare, 0, 10, xtol=1e-14) + 0.002 * added**2

    return stackelberg.Bilevel(m, m.f), cost


@pytest.mark.slow
def test_a_steep_power_that_is_tiny_at_the_start_leaves_the_reply_proven():
    problem, cost = congested(120)
    result = stackelberg.solve(problem, stop=lambda seen: seen.best is not None)
    assert result.leader_objective == pytest.approx(cost(problem.model.added.value), rel=1e-6)
    assert result.evidence.reply_proven


def test_a_small_part_inside_a_term_does_not_make_penalties_of_the_terms():
    problem = compiled(congested(10)[0].parts)[0]
    relaxation = relaxation_of(problem, {0: problem.followers[0].program}, problem.integer)
    assert relaxation.objective == relaxation.program.objective

"""The paper's methods on plain arrays, step by step."""

import numpy as np
import pytest
from support import demand, game, manufacturer_reply, profits, reference

import stackelberg
from stackelberg.solvers.games.presets import preset_for
from stackelberg.solvers.problem.compiling import compiled
from stackelberg.solvers.search import es, presets
from stackelberg.solvers.search.empires import Empires, apportion, reigns, shares
from stackelberg.solvers.search.mica import step_factor
from stackelberg.solvers.search.repair import Repair
from stackelberg.solvers.search.space import Space


def box(size=3):
    full = np.full(size, 1.0)
    no = np.zeros(size, bool)
    return Space(-100 * full, 100 * full, 0 * full, full, np.full(size, -1), no, no, presets.general_preset(size))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("method", [stackelberg.MICA(), stackelberg.ES()])
def test_the_intervals_are_no_bounds(method, rng):
    best = []

    def score(points):
        fitness = -((points - 1.5) ** 2).sum(axis=1)
        best.append(fitness.max())
        return points, fitness

    method(box(), score, rng)
    assert best[0] <= -0.75
    assert max(best) > -1e-3


def test_shares_handle_negative_equal_and_missing_fitness():
    assert shares(np.array([-5.0, -3, -1])) == pytest.approx([0, 1 / 3, 2 / 3])
    assert shares(np.array([2.0, 2.0])) == pytest.approx([0.5, 0.5])
    assert shares(np.array([-np.inf, 1, 2])) == pytest.approx([0, 0, 1])


def test_apportion_assigns_every_colony():
    assert apportion(np.array([0.25, 0.25, 0.5]), 10).tolist() == [3, 2, 5]


def test_competition_ends_in_one_empire_and_loses_no_country(rng):
    fitness = rng.normal(size=30)
    empires = Empires(np.zeros((30, 1)), fitness, 6, rng)
    for _ in range(2000):
        assert (empires.ruler[empires.ruler] == empires.ruler).all()
        assert np.bincount(empires.ruler)[np.unique(empires.ruler)].min() >= 2
        empires.exchange()
        empires.compete(0, rng)
    assert set(empires.ruler) == {fitness.argmax()}


def test_total_power_and_exchange(rng):
    empires = Empires(np.zeros((5, 1)), np.array([10.0, 8, 4, 2, 1]), 2, rng)
    empires.ruler = np.array([0, 1, 0, 0, 1])
    assert empires.total_power(0.1)[1] == pytest.approx([10 + 0.1 * 3, 8 + 0.1 * 1])
    empires.fitness[2:4] = 11, 12
    empires.exchange()
    assert empires.ruler.tolist() == [3, 1, 3, 3, 1]


def first_move(method, rng):
    """Each colony's place before and after one step, with the imperialist at 0 and distances as the unit."""
    seen = []

    def score(points):
        seen.append(points.copy())
        return points, -points[:, 0]

    method(box(1), score, rng)
    capital = seen[0].min()
    return (seen[1] - capital)[:, 0] / (seen[0][seen[0] > capital] - capital)


def test_ica_moves_uniformly_up_to_theta(rng):
    moved = 1 - first_move(stackelberg.ICA(population=20_000, imperialists=1, iterations=1), rng)
    assert np.quantile(moved, [0, 0.25, 0.5, 1]) == pytest.approx([0, 0.5, 1, 2], abs=0.03)


@pytest.mark.parametrize("gamma", [0, 0.1, 1])
def test_mica_scatters_normally_around_the_imperialist_or_at_home(gamma, rng):
    placed = first_move(stackelberg.MICA(population=20_000, imperialists=1, iterations=1, diversification=gamma), rng)
    assert (placed.mean(), placed.var()) == pytest.approx((gamma, 1 + gamma * (1 - gamma)), abs=0.03)


@pytest.mark.parametrize(("success", "low", "high"), [(0.1, 0.8, 1), (0.2, 1, 1), (0.6, 1, 1), (0.7, 2, 10)])
def test_mica_step_follows_table_1(success, low, high, rng):
    settings = presets.completed(stackelberg.MICA(), preset_for(game(stackelberg.generate(1), "manufacturer")).empires)
    factors = step_factor(settings, success, 5000, rng)
    assert (factors.min(), factors.max()) == pytest.approx((low, high), rel=0.01)


def test_es_operators(rng):
    points, steps = es.mutate(np.zeros((40_000, 4)), np.ones((40_000, 4)), rng)
    assert np.cov(np.log(steps).T)[0, :2] == pytest.approx([1 / 8 + 1 / 4, 1 / 8], abs=0.01)
    assert (points / steps).std() == pytest.approx(1, abs=0.01)
    children, child_steps = es.recombine(np.array([[0.0], [4.0]]), np.array([[1.0], [5.0]]), 2, rng)
    assert children.sum() == pytest.approx(4)
    assert child_steps == pytest.approx(children + 1)
    kept = es.select(np.arange(100.0), 4, 10, rng)
    assert kept[:4].tolist() == [99, 98, 97, 96]
    assert len(set(kept)) == 10
    assert kept[4:].min() < 80
    settings = presets.completed(stackelberg.ES(), preset_for(game(stackelberg.generate(1), "markup")).evolution)
    assert [es.one_fifth_rule(settings, success, rng) for success in (0.1, 0.2)] == [0.8, 1]
    assert 1 / 0.7 <= es.one_fifth_rule(settings, 0.3, rng) <= 10


def test_grid_visits_every_point_once(rng):
    seen = []
    stackelberg.Grid(points_per_axis=3)(box(2), lambda x: (seen.append(x), np.zeros(len(x))), rng)
    assert sorted(map(tuple, np.concatenate(seen))) == [(a, b) for a in (0, 0.5, 1) for b in (0, 0.5, 1)]


@pytest.mark.parametrize(
    ("method", "settings"),
    [("MICA", {"diversification": 2}), ("MICA", {"population": 5, "imperialists": 5}), ("ICA", {"escalation": 1}),
     ("ES", {"population": 2.5}), ("ES", {"decrease": 0.8}), ("Grid", {"points_per_axis": 1})],
)  # fmt: skip
def test_settings_are_validated_when_built(method, settings):
    with pytest.raises(stackelberg.StackelbergError, match=f"{list(settings)[-1]} is .* must be"):
        getattr(stackelberg, method)(**settings)


def test_the_grid_goes_below_its_first_rung_where_the_best_cycle_is_short():
    # The best cycle, 0.62, is under a thousandth of the paper's interval.
    result = stackelberg.solve(
        stackelberg.manufacturer_led(stackelberg.load("example:coffee")), stackelberg.Grid(points_per_axis=16)
    )
    assert result.gap < 0.1


def test_the_weakest_colony_of_the_weakest_empire_changes_hands(rng):
    empires = Empires(np.zeros((7, 1)), np.array([10.0, 8, 7, 6, 4, 2, 3]), 2, rng)
    empires.ruler = np.array([0, 1, 0, 0, 1, 1, 1])
    empires.compete(0.1, rng)
    assert empires.ruler.tolist() == [0, 1, 0, 0, 1, 0, 1]


def test_colonies_are_dealt_in_proportion_to_power_above_the_weakest_imperialist(rng):
    empires = Empires(np.zeros((43, 1)), np.array([13.0, 11, 10, *np.zeros(40)]), 3, rng)
    assert np.bincount(empires.ruler[3:]).tolist() == [30, 10]
    assert empires.ruler[2] != 2


def test_the_repair_raises_prices_and_lowers_advertising_until_the_budget_just_holds(rng):
    data = reference("n3-tight")
    repair = Repair(compiled(game(data, "markup").parts)[0])
    before = np.hstack([data.unit_cost * rng.uniform(1, 50, (200, 3)), rng.uniform(0.01, 9, (200, 3))])
    after = repair(before)
    spent, spent_after = ((x[:, 3:] * demand(data, x[:, :3], x[:, 3:])).sum(axis=1) for x in (before, after))
    over = spent > data.advertising_budget
    assert 20 < over.sum() < 195
    assert (after[~over] == before[~over]).all()
    assert spent_after[over] == pytest.approx(data.advertising_budget, rel=1e-8)
    assert (spent_after <= data.advertising_budget).all()
    # The paper's factors of 1.001 and 0.999 are equal and opposite steps in the logarithms.
    steps = np.log(after / before)[over] * [1, 1, 1, -1, -1, -1]
    assert steps.min() > 0
    assert steps == pytest.approx(np.tile(steps[:, :1], 6))


def test_a_search_scores_the_repaired_candidates_by_the_leaders_profit():
    data, seen = reference("n1-tight"), []
    stackelberg.solve(game(data, "markup"), lambda space, score, rng: seen.extend(score(np.array([[5.0, 4.0]]))))
    p, a = seen[0].T
    assert a @ demand(data, p, a) == pytest.approx(data.advertising_budget)
    assert seen[1] == pytest.approx(profits(data, *manufacturer_reply(data, "markup", p, a), p, a)[1])


def scripted(method, fitness_of, rng, space=None):
    """The populations that a method scores, where `fitness_of` is given each and its number."""
    seen = []

    def score(points):
        seen.append(points.copy())
        return points, fitness_of(points, len(seen) - 1)

    method(space or box(1), score, rng)
    return seen


@pytest.mark.parametrize(("later", "factor"), [(1, 4), (-1, 0.5)])
def test_mica_lengthens_its_steps_after_success_and_shortens_them_after_failure(later, factor, rng):
    method = stackelberg.MICA(
        population=20_000, imperialists=1, iterations=2, diversification=0, decrease=(0.5, 0.5), increase=(0.25, 0.25)
    )
    first, second, third = scripted(
        method, lambda points, i: np.full(len(points), later * i) + 9.0 * (i == 0) * (np.arange(len(points)) == 0), rng
    )
    assert ((third - first[0]) / np.abs(second - first[0])).std() == pytest.approx(factor, rel=0.03)


def test_empires_compete_each_iteration_until_patience_ends(rng):
    settings = stackelberg.ICA(population=12, imperialists=3, patience=60)
    states = reigns(settings, box(1), lambda points: (points, np.arange(12.0)), rng)
    empires_left = [len(set(empires.ruler)) for empires in states]
    assert (len(empires_left), empires_left[0], empires_left[-1]) == (61, 2, 1)


def test_the_stronger_empire_is_likelier_to_win_the_colony(rng):
    winners = []
    for _ in range(400):
        empires = Empires(np.zeros((7, 1)), np.array([19.0, 11, 10, 0, 0, 1, 0]), 3, rng)
        empires.ruler = np.array([0, 1, 2, 0, 1, 2, 2])
        empires.compete(0, rng)
        winners.append(empires.ruler[6])
    # Shares of 0.9 and 0.1, each less a uniform number: the first wins with probability 1 − 0.2²/2.
    assert np.mean(np.array(winners) == 0) == pytest.approx(0.98, abs=0.02)


@pytest.mark.parametrize(("floor", "step"), [(0, 0.1 * 0.5**3), (0.05, 0.05)])
def test_es_shortens_failing_steps_down_to_its_floor(floor, step, rng):
    method = stackelberg.ES(population=4000, parents=4000, generations=4, smallest_step=floor, decrease=(0.5, 0.5))
    seen = scripted(method, lambda points, i: np.full(len(points), -float(i)), rng)
    # No offspring is ever kept, and the logarithm of a mutated step has a variance of 1 for one decision.
    assert np.log(np.abs(seen[-1][:4000] - seen[0])).mean() == pytest.approx(np.log(step) - 0.635, abs=0.08)


def test_es_recombines_with_uniform_weights(rng):
    children = [es.recombine(np.array([[0.0], [1.0]]), np.ones((2, 1)), 2, rng)[0][0, 0] for _ in range(2000)]
    assert np.quantile(children, [0.1, 0.5, 0.9]) == pytest.approx([0.1, 0.5, 0.9], abs=0.04)


def test_a_move_below_zero_is_reflected_and_an_infeasible_candidate_is_charged():
    data, seen = reference("n1-tight"), []
    points = np.array([[-60.0, 1e-3], [60, 1e-3], [5, 50]])
    stackelberg.solve(game(data, "manufacturer"), lambda space, score, rng: seen.extend(score(points)))
    assert seen[0][0].tolist() == [60, 1e-3]
    # The third earns more than the others, by breaking the production budget.
    assert seen[1][2] < seen[1][1] - 1

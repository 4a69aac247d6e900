"""Comparisons and sweeps of a user's own game."""

import json
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import openpyxl
import pyomo.environ as pyo
import pytest
from chains import chain, in_turn, oligopoly, ordered

import stackelberg


@pytest.fixture(scope="module")
def compared():
    m = oligopoly(2)
    return m, stackelberg.compare({"<b>first</b> leads": ordered(m, [0], [1]), "=at once": ordered(m, [0, 1])})


def test_orders_are_set_against_one_owner(compared):
    m, orders = compared
    frame = orders.to_frame()
    assert frame["firm[0]"][:2].tolist() == pytest.approx([450, 400])
    assert frame["share"].tolist() == pytest.approx([3 / 4, 8 / 9, 1])
    assert orders.to_dict()["one owner"]["leader_objective"] == pytest.approx(900)
    assert "88.9%" in str(orders)
    assert m.firm[0].output.value is None
    assert all(firm.profit.active for firm in m.firm.values())


def test_labels_stay_text(compared, tmp_path):
    _, orders = compared
    for kind in ("html", "xlsx", "json"):
        stackelberg.save(orders, tmp_path / f"orders.{kind}")
    for page in ((tmp_path / "orders.html").read_text("utf-8"), orders._repr_html_()):
        assert "&lt;b&gt;first" in page
        assert "<b>first" not in page
    cell = openpyxl.load_workbook(tmp_path / "orders.xlsx").worksheets[0]["A3"]
    assert (cell.value, cell.data_type) == ("=at once", "s")
    assert [*json.loads((tmp_path / "orders.json").read_text("utf-8"))] == [*orders.to_dict()]


def test_players_who_minimise_get_no_owner():
    m = oligopoly(2)
    m.firm[1].profit.expr, m.firm[1].profit.sense = -m.firm[1].profit.expr, pyo.minimize
    assert [*stackelberg.compare({"led": ordered(m, [0], [1])}).to_dict()] == ["led"]


def crowded():
    """The chain sells a fifth of the market's size, until that is more than 100."""
    m = chain(2)
    m.tier[1].room = pyo.Constraint(expr=m.sold <= 100)
    return m


def makers_profit(size):
    """It sells q at a margin of 80 − 200q/size."""
    sold = min(size / 5, 100)
    return (80 - 200 * sold / size) * sold


def test_a_sweep_marks_where_a_constraint_begins_to_bind(tmp_path):
    m, sizes = crowded(), [200, 400, 600, 800]
    swept = stackelberg.sweep(in_turn(m), "size", sizes)
    assert [result.leader_objective for result in swept] == pytest.approx([*map(makers_profit, sizes)])
    assert all(result.proven for result in swept)
    assert swept.to_frame()["begins_to_bind"].tolist() == ["", "", "tier[1].room", ""]
    assert "'tier[1].room' begins to bind" in str(swept)
    assert (m.size.value, m.tier[0].price.value) == (800, None)
    stackelberg.save(swept, tmp_path / "sweep.html")
    assert "<svg" in (tmp_path / "sweep.html").read_text("utf-8")


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
@pytest.mark.slow
def test_a_sweep_on_workers(pool):
    m, sizes = crowded(), range(100, 1000, 100)
    with pool(2) as executor:
        swept = stackelberg.sweep(in_turn(m), m.size, sizes, executor=executor)
    assert [result.leader_objective for result in swept] == pytest.approx([*map(makers_profit, sizes)])


@pytest.mark.parametrize(
    ("vary", "values", "message"),
    [
        ("sise", [1], "Did you mean 'size'"),
        ("sold", [1], r"Make it a Param\(mutable=True\)"),
        ("size", [], "at least one value"),
        ("size", [1, float("nan")], "finite number"),
        (chain().size, [1], "another model"),
    ],
)
def test_a_wrong_sweep_is_refused(vary, values, message):
    with pytest.raises(stackelberg.StackelbergError, match=message):
        stackelberg.sweep(in_turn(chain(2)), vary, values)

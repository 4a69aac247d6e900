"""One history, saved in every format and layout that people use."""

import zipfile
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import stackelberg
from stackelberg import StackelbergError

RNG = np.random.default_rng(0)
DAYS = [date(2024, 11, 4) + timedelta(weeks=week) for week in range(16)]
PRICE = RNG.uniform(3, 6, 32).round(2)
UNITS = (1e5 * PRICE**-2.5 * RNG.lognormal(0, 0.03, 32)).round()
FRAME = pd.DataFrame({"Week": DAYS * 2, "Product": ["Oil"] * 16 + ["007"] * 16, "Price": PRICE, "Units": UNITS})
ROWS = [list(FRAME.columns), *FRAME.to_numpy().tolist()]
EXPECTED = [
    (
        name,
        pytest.approx(-np.polyfit(np.log(PRICE[part]), np.log(UNITS[part]), 1)[0]),
        pytest.approx(PRICE[part][-4:].mean()),
    )
    for name, part in (("Oil", slice(16)), ("007", slice(16, 32)))
]


def read(history, **options):
    products = stackelberg.fit(history, **options).products
    return sorted([(p.name, p.price_elasticity, p.current_retail_price) for p in products], reverse=True)


def xlsx(path, rows, merges=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for top, bottom, column in merges:
        book.active.merge_cells(start_row=top, end_row=bottom, start_column=column + 1, end_column=column + 1)
    book.save(path)


def xls(path, rows, merges=()):
    book = xlwt.Workbook()
    sheet, dated = book.add_sheet("Sales"), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    for r, row in enumerate(rows):
        for c, value in enumerate(row):
            if value == "#DIV/0!":
                sheet.row(r).set_cell_error(c, value)
            elif value is not None:
                sheet.write(r, c, value, *[dated] * isinstance(value, date))
    sheet.merged_ranges.extend((top - 1, bottom - 1, column, column) for top, bottom, column in merges)
    book.save(str(path))


def ods(path, rows, merges=()):
    heights = {(top, column): bottom - top + 1 for top, bottom, column in merges}

    def cell(value, height):
        kind = f'office:value-type="float" office:value="{value}"'
        if isinstance(value, date):
            kind = f'office:value-type="date" office:date-value="{value}"'
        elif isinstance(value, str):
            kind = 'office:value-type="string"' + ' calcext:value-type="error"' * value.startswith("#")
        whole = (
            f'<table:table-cell {kind} table:number-rows-spanned="{height}"><text:p>{value}</text:p></table:table-cell>'
        )
        return "<table:covered-table-cell/>" if value is None else whole

    rest = '<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
    body = "".join(
        "<table:table-row>" + "".join(cell(v, heights.get((r, c), 1)) for c, v in enumerate(row)) + rest
        for r, row in enumerate(rows, start=1)
    )
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    spaces += ' xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
    blank = f'<table:table-row table:number-rows-repeated="1048000">{rest}'
    with zipfile.ZipFile(path, "w") as archive:
        table = f'<table:table table:name="Sales">{body}{blank}</table:table>'
        archive.writestr("content.xml", f"<office:document-content {spaces}>{table}</office:document-content>")


@pytest.fixture(params=[xlsx, xls, ods])
def workbook(request, tmp_path):
    def write(rows, merges=()):
        request.param(path := tmp_path / f"history.{request.param.__name__}", rows, merges)
        return path

    return write


def test_each_workbook_gives_the_same_estimates(workbook):
    assert read(workbook([ROWS[0], *ROWS[:0:-1]])) == EXPECTED


def test_merged_names_hold_for_each_of_their_rows(workbook):
    rows = [[row[0], row[1] if r in (0, 1, 17) else None, *row[2:]] for r, row in enumerate(ROWS)]
    assert read(workbook(rows, [(2, 17, 1), (18, 33, 1)])) == EXPECTED


def test_merged_amounts_and_error_values_are_refused(workbook):
    with pytest.raises(StackelbergError, match=r"cell D2 .* is merged"):
        read(workbook([*ROWS[:2], [*ROWS[2][:3], None], *ROWS[3:]], [(2, 3, 3)]))
    with pytest.raises(StackelbergError, match=r"cell C34 .* holds the error #DIV/0!"):
        read(workbook([*ROWS, [date(2026, 1, 1), "Oil", "#DIV/0!", 3]]))


@pytest.mark.parametrize(
    "head",
    [
        [["Week", "Product", "Retail", "Units"], [None, None, "price", "sold"]],
        [["Week", "Product", "Figures", None], [None, None, "Price", "Units"]],
        [["Week", "Product", "Shelf", "Number"], ["ending", "name", "price", "sold"]],
        [["Week", "Product", "Price", "Units"], [None, None, "EUR", "cartons"]],
        [["Sales report", "by week"], ["Week", "Product", "Price", "Units"]],
    ],
)
def test_headings_may_run_over_two_rows(workbook, head):
    assert read(workbook([*head, *ROWS[1:]])) == EXPECTED


def test_a_scale_in_the_second_row_of_headings_is_refused(workbook):
    with pytest.raises(StackelbergError, match="states a scale"):
        read(workbook([ROWS[0], [None, None, "EUR", "thousands"], *ROWS[1:]]))


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [0, 2, 1, 3]])
def test_periods_may_run_across(workbook, order):
    rows = [
        [name, measure, *values[part].tolist(), values[part].sum()]
        for name, part in (("Oil", slice(16)), ("007", slice(16, 32)))
        for measure, values in (("Price", PRICE), ("Units sold", UNITS))
    ]
    head, rows = [["Weekly sales"], ["Item", "KPI", *DAYS, "Total"]], [rows[i] for i in order]
    if order[1] == 1:
        rows[1][0] = rows[3][0] = None
    assert read(workbook([*head, *rows])) == EXPECTED
    rows[3][4] = "soon"
    with pytest.raises(StackelbergError, match=r"cell E6 .* is the text 'soon'"):
        read(workbook([*head, *rows]))


def test_parquet_and_dataframes_give_the_same_estimates(tmp_path):
    frame = FRAME.assign(Week=pd.to_datetime(FRAME.Week), Product=FRAME.Product.astype("category"))[::-1]
    frame.astype({"Units": "Int64"}).to_parquet(path := tmp_path / "history.parquet")
    for history in (path, frame, frame.set_index(["Product", "Week"]), frame.set_index("Week").rename_axis(None)):
        assert read(history) == EXPECTED
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(StackelbergError, match="Export it again"):
        read(path)
    with pytest.raises(StackelbergError, match="path or a pandas DataFrame"):
        read(ROWS)


def test_a_dataframe_is_an_instance_too():
    coffee = stackelberg.load("example:coffee")
    frame = pd.DataFrame(coffee.to_dict()["products"]).assign(max_retail_price=[np.inf, np.nan, 30])
    expected = coffee.replace(max_retail_price=[None, None, 30])
    for given in (frame, frame.set_index("name"), frame.set_index("name").rename_axis(None)):
        assert stackelberg.load(given, **coffee.channel_values()) == expected


def test_elasticities_are_magnitudes_only_if_all_are_negative():
    frame = pd.DataFrame({"name": ["A", "B"], "demand_scale": 1e6, "price_elasticity": [-3, -2], "unit_cost": 1})
    with pytest.warns(UserWarning, match="without their minus signs"):
        assert stackelberg.load(frame).price_elasticity.tolist() == [3, 2]
    with pytest.raises(StackelbergError, match="minus sign"):
        stackelberg.load(frame.assign(price_elasticity=[-3, 2]))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%d.%m.%Y",
        "%m/%d/%y",
        "%d/%m/%Y 00:00",
        "%d %B %Y",
        "%b %d, %Y",
        "%G-W%V",
        "W%V %G",
        "%Y%m%d",
        "%G%V",
    ],
)
def test_periods_are_put_in_order_however_they_are_written(form):
    frame = FRAME.assign(Week=[day.strftime(form) for day in FRAME.Week]).sample(frac=1, random_state=0)
    assert read(frame) == EXPECTED


def test_weeks_that_start_again_belong_to_the_next_year():
    years, weeks = np.transpose([day.isocalendar()[:2] for day in FRAME.Week])
    assert read(FRAME.assign(Week=weeks, Year=years).sample(frac=1, random_state=0)) == EXPECTED
    with pytest.warns(UserWarning, match="starts again in rows 8, 24"):
        assert read(FRAME.assign(Week=weeks)) == EXPECTED

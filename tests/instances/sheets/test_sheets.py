"""Every way of saving the same two products must give the same instance, or a message that names the cell."""

import csv
import datetime
import io
import json
import zipfile

import openpyxl
import pytest

import stackelberg
from stackelberg.base.errors import InputWarning

FIELDS = ["name", "demand_scale", "price_elasticity", "advertising_elasticity", "unit_cost", "setup_cost",
          "ordering_cost", "production_ratio"]  # fmt: skip
VALUES = [["Café crème", 1250000, 3.125, 0.18, 4.2, 1200, 180, 3.5], ["007", 15000, 2.8, 0.22, 7.9, 540, 150, 4]]
DOCUMENT = {"products": [dict(zip(FIELDS, row, strict=True)) for row in VALUES]}
EXPECTED = stackelberg.Instance.from_dict(DOCUMENT)
HEAD = ",".join(FIELDS)
FIRST, SECOND = "Café crème,1250000,3.125,0.18,4.2,1200,180,3.5", "007,15000,2.8,0.22,7.9,540,150,4"
CLEAN = f"{HEAD}\n{FIRST}\n{SECOND}\n"
SEMICOLONS = HEAD.replace(",", ";") + "\n"
GERMAN = SEMICOLONS + "Café crème;1.250.000;3,125;0,18;4,20 €;1.200;180;3,5\n007;15.000;2,8;0,22;7,90 €;540;150;4\n"


@pytest.fixture
def read(tmp_path):
    def call(content, name="products.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return stackelberg.load(path, **options)

    return call


def workbook(sheets, edit=lambda book: None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    edit(book)
    book.save(data := io.BytesIO())
    return data.getvalue()


TEXT_FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "pipes": CLEAN.replace(",", "|"),
    "padded": CLEAN.replace(",", " , "),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "german": GERMAN,
    "french": GERMAN.replace(".", "\u202f"),
    "swiss": GERMAN.replace(".", "'").replace(",", ".").replace("€", "CHF"),
    "american": f'{HEAD}\nCafé crème,"1,250,000",3.125,18%,$4.20,"$1,200",$180,3.5\n'
    '007,"15,000",2.8,22%,$7.90,$540,$150,4',
    "indian": CLEAN.replace("1250000", '"12,50,000"'),
    "full-width digits": CLEAN.replace("4.2", "４．２"),
    "padded with NULs": CLEAN.replace("crème", "crème\0\0"),
    "scientific": CLEAN.replace("1250000", "1.25E+06"),
    "quoted commas": f'{HEAD}\nCafé crème,1250000,"3,125","0,18","4,2",1200,180,"3,5"\n'
    '007,15000,"2,8","0,22","7,9",540,150,4',
    "guarded name": CLEAN.replace("007", '"=""007"""'),
    "titles": 'Price list; spring, 2026\n"Unit cost as of 1,200 a.m."\n\n' + CLEAN,
    "empty rows and columns": "".join(f",{line.replace(',', ',,', 1)},,\n,,,,\n\n" for line in CLEAN.splitlines()),
    "trailing delimiters": f"{HEAD}\n{FIRST},\n{SECOND},\n",
    "totals": CLEAN + "Total,1265000,,,,1740,330,\n",
    "repeated header": f"{HEAD}\n{FIRST}\n{HEAD}\n{SECOND}\n",
    "row of units": f"{HEAD}\n,units,,,EUR,EUR,EUR,\n{FIRST}\n{SECOND}\n",
    "notes": f'{HEAD},Notes\n{FIRST},"new, since May\nask sales"\n{SECOND},\n',
    "empty limits": f"{HEAD},max_retail_price\n{FIRST},n/a\n{SECOND},\n",
    "spaced headings": CLEAN.replace(HEAD, HEAD.replace("_", " ").title().replace("Unit Cost", "UNIT-COST (€)")),
    "symbols": CLEAN.replace(HEAD, "Product,k,α,β,C,A_s,A_b,u"),
    "indexed symbols": CLEAN.replace(HEAD, "Item,k_i,alpha,Beta,Cs,Aₛ,Ab,u_i"),
    "other order": "\n".join(",".join(reversed(line.split(","))) for line in CLEAN.splitlines()),
    "code beside name": f"SKU,{HEAD}\nx1,{FIRST}\nx2,{SECOND}\n",
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", TEXT_FORMS)
def test_ordinary_text_files_give_the_same_instance(read, form):
    assert read(TEXT_FORMS[form]) == EXPECTED


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (GERMAN.encode("cp1252"), "cp1252, where line 2 has 'Café'"),
        (CLEAN + ",1265000,,,,1740,330,\n", "row 4, which adds up"),
        (CLEAN + "TOTAL:,1265000,5.925,0.4,12.1,1740,330,7.5\n", "row 4, which adds up"),
        (CLEAN + "Average,632500,2.9625,0.2,6.05,870,165,3.75\n", "row 4, which adds up"),
        (CLEAN + "Yhteensä,1265000,5.925,0.4,12.1,1740,330,7.5\n", "row 4, which adds up"),
        (CLEAN + "\nSource: the 2026 ledger\n", "hold no numbers: 'Source"),
        (f"{HEAD},Retail price\n{FIRST},9\n{SECOND},12\n", "ignored the columns 'Retail price'"),
        (f"{HEAD},Price cap\n{FIRST},9\n{SECOND},12\n", "ignored the columns 'Price cap'"),
    ],
)
def test_what_is_guessed_or_skipped_is_said(read, content, warning):
    with pytest.warns(InputWarning, match=warning):
        assert read(content) == EXPECTED


@pytest.mark.filterwarnings("ignore:.*as a product")
@pytest.mark.parametrize("name", ["Total", "Total Care", "NA", "1e3", "TRUE", "1,5", "=A1", "F", "Markup"])
def test_any_name_is_a_name(read, name):
    assert read(CLEAN.replace("007", f'"{name}"')).names == ("Café crème", name)


@pytest.mark.parametrize(
    ("name", "page"), [("Кофе", "cp1251"), ("Żurek", "cp1250"), ("緑茶", "cp932"), ("Café", "mac_roman")]
)
def test_other_code_pages_are_asked_about(read, name, page):
    content = CLEAN.replace("Café crème", name).encode(page)
    with pytest.raises(stackelberg.StackelbergError, match=f"Line 2 reads .*'{name}' in {page}.*--encoding"):
        read(content)
    assert read(content, encoding=page).names[0] == name


@pytest.mark.filterwarnings("ignore::stackelberg.instances.errors.InputWarning")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_json_and_toml_in_other_encodings(read, encoding):
    toml = "".join("[[products]]\r\n" + "".join(f"{k} = {v!r}\r\n" for k, v in p.items()) for p in DOCUMENT["products"])
    assert read(json.dumps(DOCUMENT, ensure_ascii=False).encode(encoding), "a.json") == EXPECTED
    assert read(toml.encode(encoding), "a.toml") == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            SEMICOLONS + "A;15000;2,8;0,2;4.125;540;150;4\nB;15000;2,8;0,2;7,9;540;150;4",
            "cell E2 is '4.125'.*4.125 or 4125",
        ),
        (SEMICOLONS + "A;15.000;2.8;0,2;4;540;150;4", "cell B2 is '15.000'.*--decimal"),
        (CLEAN.replace("4.2", "4,2"), "row 2 has 9 cells for 8 headings"),
        (f"{HEAD},Notes\n{FIRST.replace('1200', '1,200')},\n{SECOND},\n", "row 2 has 10 cells for 9 headings"),
        (CLEAN.replace("1200", "1.2k"), "'Café crème'.*setup_cost: cell F2 is the text '1.2k'"),
        (CLEAN.replace("4.2", "$4.2").replace("7.9", "€7.9"), r"cell E3 is in €, and other cells are in \$"),
        (CLEAN.replace("540", "(540)"), "'007' .row 3.: setup_cost is -540"),
        (CLEAN.replace("7.9", ""), "'007' .row 3.: unit_cost is missing"),
        (CLEAN.replace("007", "Total Care").replace("7.9", ""), "'Total Care' .row 3.: unit_cost is missing"),
        (CLEAN.replace("007", ""), "row 3.: name is missing"),
        (CLEAN.replace("setup_cost", "Setup cost (thousands)"), "cell F1 states a scale"),
        (f"{HEAD},C\n{FIRST},1\n{SECOND},2", "'C' in cell I1 repeats unit_cost from column E"),
        (f"{HEAD},max retial price\n{FIRST},9\n{SECOND},9", "cell I1. Did you mean 'max_retail_price'"),
        (CLEAN.replace("production_ratio", "speed"), "production_ratio is missing for every product"),
        (f"{HEAD},markup\n{FIRST},1.2\n{SECOND},1.3", "markup is given as 1.2, 1.3"),
        ("Advertising budjet,500\n" + CLEAN, "cell A1. Did you mean 'advertising_budget'"),
        (CLEAN.replace("Café", '"Café'), "line 2 opens a quotation mark"),
        (CLEAN.encode().replace(b"007", b"Zo\xeb"), "mostly UTF-8, but line 3 is not"),
        (HEAD, "no data below the headings"),
        (f"{FIRST}\n{SECOND}", "no row of headings"),
        (b"\xd0\xcf\x11\xe0 old", "Save it as a plain .xlsx"),
        (b"PK\x03\x04 torn", "not a readable workbook"),
    ],
)
def test_doubtful_files_are_refused_with_the_place_and_cause(read, content, message):
    with pytest.raises(stackelberg.StackelbergError, match=message):
        read(content)


def test_the_decimal_option_settles_a_doubt(read):
    content = SEMICOLONS + "A;15.000;2.8;0,2;4;540;150;4"
    assert [read(content, decimal=mark).demand_scale[0] for mark in ("point", "comma")] == [15, 15000]


CHANNEL = {"holding_rate": 0.12, "advertising_budget": 7000}


@pytest.mark.parametrize(
    "content",
    [
        'Holding rate,12%\nAdvertising budget:,"$7,000"\n\n' + CLEAN,
        CLEAN + "\nρ = 0.12\nB_b,7000\n",
        f"{HEAD},holding_rate,advertising_budget\n{FIRST},0.12,7000\n{SECOND},,7000\n",
        f"{HEAD}\n{FIRST}\n{SECOND}\n".replace("\n", ",,,\n")
        .replace("3.5,,,", "3.5,,holding rate,0.12")
        .replace(",4,,,", ",4,,B_b,7000"),
        "Holding rate;0,12\nAdvertising budget;7.000\n" + GERMAN,
        workbook({"Products": [FIELDS, *VALUES], "Channel": list(CHANNEL.items())}),
        workbook({"Settings": [list(CHANNEL), list(CHANNEL.values())], "Range": [FIELDS, *VALUES]}),
    ],
    ids=["above", "below", "columns", "beside", "german", "sheet", "sheet across"],
)
def test_channel_values_are_read_wherever_they_stand(read, content):
    assert read(content) == EXPECTED.replace(**CHANNEL)
    assert read(content, holding_rate=0.3).holding_rate == 0.3


def test_a_workbook_as_people_keep_it(read):
    def dress(book):
        sheet = book["Plan"]
        sheet.merge_cells("B1:F1")
        sheet["B5"].number_format = "000"
        book["Old"].sheet_state = "hidden"

    rows = [[None, "Spring plan"], [], *([None, *row] for row in (FIELDS, VALUES[0], [7, "15 000", *VALUES[1][2:]]))]
    rows.append([None, "Total", "=SUM(C4:C5)"])
    sheets = {"Read me": [["Grades", "F", 3]], "Plan": rows, "Old": [FIELDS, VALUES[0]]}
    assert read(workbook(sheets, dress), "plan.xlsx") == EXPECTED


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        (4, "=2*2", "cell E2 of sheet 'P' is a formula with no saved value"),
        (4, "#DIV/0!", "cell E2 of sheet 'P' holds the error #DIV/0!"),
        (4, datetime.date(2026, 2, 4), "cell E2 of sheet 'P' was turned into the date"),
        (0, datetime.date(2026, 3, 1), "name: cell A2 of sheet 'P' was turned into the date"),
        (4, True, "cell E2 of sheet 'P' is the text 'True'"),
    ],
)
def test_workbook_cells_that_hold_no_number(read, column, value, message):
    row = [value if i == column else cell for i, cell in enumerate(VALUES[0])]
    with pytest.raises(stackelberg.StackelbergError, match=message):
        read(workbook({"P": [FIELDS, row]}), "a.xlsx")


def rewritten(data, old, new):
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(target := io.BytesIO(), "w") as copy:
        assert any(old in source.read(name) for name in source.namelist())
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old, new))
    return target.getvalue()


def test_a_formulas_saved_value_is_read_and_a_wrong_declared_range_is_not(read):
    data = workbook({"P": [FIELDS, *VALUES]})
    assert read(rewritten(data, b"<v>540</v>", b"<f>270*2</f><v>540</v>"), "a.xlsx") == EXPECTED
    assert read(rewritten(data, b'ref="A1:H3"', b'ref="A1:H2"'), "a.xlsx") == EXPECTED


def test_the_zeros_of_formulas_that_were_never_calculated_are_not_read(read):
    data = rewritten(workbook({"P": [FIELDS, *VALUES]}), b"<v>540</v>", b"<f>270*2</f><v>0</v>")
    with pytest.raises(stackelberg.StackelbergError, match=r"cell F\d of sheet 'P' is a formula that was never"):
        read(data, "a.xlsx")
    with pytest.warns(UserWarning, match="every formula gives 0"):
        assert 0 in read(rewritten(data, b'fullCalcOnLoad="1"', b""), "a.xlsx").setup_cost


def test_two_product_sheets_need_a_choice(read):
    data = workbook({"2025": [["markup", 2], FIELDS, VALUES[0]], "2026": [FIELDS, *VALUES]})
    with pytest.raises(stackelberg.StackelbergError, match=r"'2025', '2026'.*--sheet"):
        read(data, "a.xlsx")
    assert read(data, "a.xlsx", sheet="2026") == EXPECTED


def test_oversized_files_are_refused_at_the_stated_limits(read, monkeypatch):
    with pytest.raises(stackelberg.StackelbergError, match="limit of 1,048,576 rows"):
        read(HEAD + "\nx" * 2_200_000)
    data = workbook({"P": [FIELDS, *VALUES]})
    monkeypatch.setattr("stackelberg.instances.sheets.workbook.MOST_BYTES", len(data))
    with pytest.raises(stackelberg.StackelbergError, match="unpacks to over the limit"):
        read(data, "a.xlsx")


@pytest.mark.filterwarnings("ignore:.*as a product")
@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".toml", ".json"])
def test_a_saved_instance_reads_back_the_same(tmp_path, suffix):
    names = ["=1+1", "007", "-5", 'a "b", c; d', "Total", "茶"]
    instance = stackelberg.generate(6).replace(names=names, max_retail_price=[None, 90, None, None, 1234.567, None])
    stackelberg.save(instance, tmp_path / f"a{suffix}")
    assert stackelberg.load(tmp_path / f"a{suffix}") == instance


def test_the_template_is_the_example_with_every_column_explained(run, tmp_path):
    path = tmp_path / "plan.xlsx"
    assert run("template", path)[0] == 0
    assert stackelberg.load(path) == stackelberg.load("example:coffee")
    book = openpyxl.load_workbook(path)
    explained = {(sheet, column) for sheet, column, *_ in book["Guide"].values}
    assert {(name, c) for name in ("Products", "History") for c in next(book[name].values)} <= explained
    before = path.read_bytes()
    assert run("template", path)[0] == 2
    assert path.read_bytes() == before


def test_the_command_warns_on_standard_error_and_takes_channel_flags(run, tmp_path):
    (path := tmp_path / "a.tsv").write_bytes(GERMAN.replace(";", "\t").encode("cp1252"))
    status, out, err = run("solve", path, "--json", "--advertising-budget", 50, "--output", tmp_path / "out.csv")
    assert (status, json.loads(out)["spending"]["advertising_budget"]) == (0, pytest.approx(50))
    assert err.startswith(f"warning: {path}: is not UTF-8")
    rows = csv.DictReader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines())
    assert [row["name"] for row in rows] == ["Café crème", "007"]

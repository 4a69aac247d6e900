"""MPS and AUX files. The first problem is Moore and Bard's (1990): its optimum is −22, at x = 2 and y = 2."""

import gzip
import itertools
import json
import random
import re

import highspy
import pyomo.environ as pyo
import pytest
from integer_problems import drawn
from support import channel

import stackelberg
from stackelberg import StackelbergError

MPS = """NAME small
ROWS
 N cost
 L a
 L b
 L c
 G d
COLUMNS
 m 'MARKER' 'INTORG'
 x cost -1 a -25
 x b 1 c 2
 x d 2
 y cost -10 a 20
 y b 2 c -1
 y d 10
 m 'MARKER' 'INTEND'
RHS
 rhs a 30 b 10
 rhs c 15 d 15
BOUNDS
 UP bound x 10
 UP bound y 5
ENDATA
"""
AUX = {
    "named": "@NUMVARS\n1\n@NUMCONSTRS\n4\n@VARSBEGIN\ny 1\n@VARSEND\n@CONSTRSBEGIN\na\nb\nc\nd\n@CONSTRSEND\n",
    "numbered": "N 1\nM 4\nLC 1\nLR 0\nLR 1\nLR 2\nLR 3\nLO 1\nOS 1\n",
    "older names": "N 1 M 4 LC y LR a LR b LR c LR d LO -1 OS -1",
    "mixed": "N 1\nM 4\nOS 1\n@VARSBEGIN\ny 1\n@CONSTSBEGIN\na\nb\nc\nd\n",
}


@pytest.fixture
def write(tmp_path):
    def written(mps=MPS, aux=AUX["named"]):
        (tmp_path / "p.mps").write_text(mps)
        (tmp_path / "p.aux").write_text(aux)
        return tmp_path / "p.mps"

    return written


def solved(path, **options):
    return stackelberg.solve(stackelberg.load_bilevel(path, **options), "exact")


@pytest.mark.parametrize("dialect", AUX)
def test_every_dialect(write, dialect, silent):
    result = solved(write(aux=AUX[dialect]))
    assert (result.status, result.leader_objective, result.values) == ("optimal", -22, {"x": 2, "y": 2})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_gzip_and_windows(tmp_path, encoding):
    for name, text in (("p.MPS.gz", MPS), ("p.txt.gz", AUX["numbered"])):
        (tmp_path / name).write_bytes(gzip.compress(text.replace("\n", "\r\n").encode(encoding)))
    assert solved(tmp_path / "p.MPS.gz").leader_objective == -22


def test_fixed_form_with_spaces_in_names(write):
    def card(kind, name, row, value):
        return f" {kind:2} {name:8}  {row:8}  {value}"

    columns = [card("", "my x", "cost", -1), card("", "my x", "a row", -1), card("", "my y", "cost", -2)]
    columns.append(card("", "my y", "a row", 1))
    lines = [
        "NAME",
        "ROWS",
        " N  cost",
        " G  a row",
        "COLUMNS",
        *columns,
        "BOUNDS",
        card("UP", "B", "my x", 3),
        "ENDATA",
    ]
    result = solved(write("\n".join(lines), "N 1\nM 1\nLC my y\nLR a row\nLO 1"))
    assert result.values == {"my x": 3, "my y": 3}


def test_an_integer_column_without_bounds_is_binary(write):
    problem = stackelberg.load_bilevel(write(MPS.replace(" UP bound x 10\n", "")))
    assert problem.model.x["x"].is_binary()
    assert problem.follower.y["y"].bounds == (0, 5)


def test_the_model_can_be_edited(write):
    """With x at least 3, the follower's y is 1, and x can rise to 8."""
    problem = stackelberg.load_bilevel(write())
    problem.model.x["x"].setlb(3)
    assert stackelberg.solve(problem, "exact").leader_objective == -18


def test_interdiction_shorthand(write):
    """Two of three items fit, worth 5, 4 and 2. Shutting the first leaves 6."""
    columns = "".join(f" {name} cost {-profit} room 1\n" for name, profit in zip("pqr", (5, 4, 2), strict=True))
    columns = f" m 'MARKER' 'INTORG'\n{columns} m 'MARKER' 'INTEND'"
    mps = f"NAME\nROWS\n N cost\n L room\nCOLUMNS\n{columns}\nRHS\n b room 2\nENDATA"
    result = solved(write(mps, "N 3 M 4 LC 3 LC 4 LC 5 LR 1 LR 2 LR 3 LR 4 LO -5 LO -4 LO -2 OS 1 IC 1 IC 1 IC 1 IB 1"))
    assert (result.leader_objective, result.values["shut_p"]) == (6, 1)
    assert "interdiction" in result.engine


def stated(path):
    """Whatever the order of the columns."""
    text = gzip.decompress(path.read_bytes()).decode() if path.suffix == ".gz" else path.read_text()
    return sorted((text + path.with_name("p.aux").read_text()).splitlines())


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5, 6])
def test_a_saved_problem_loads_back_the_same(tmp_path, seed):
    problem, name = drawn(seed), "p.mps.gz" if seed % 2 else "p.mps"
    stackelberg.save(problem.bilevel(), first := tmp_path / name)
    (tmp_path / "again").mkdir()
    stackelberg.save(stackelberg.load_bilevel(first), tmp_path / "again" / name)
    assert stated(tmp_path / "again" / name) == stated(first)
    assert solved(tmp_path / "again" / name).leader_objective == pytest.approx(problem.optimum())
    reader = highspy.Highs()
    reader.setOptionValue("output_flag", False)
    if not seed % 2:
        assert reader.readModel(str(first)) == highspy.HighsStatus.kOk
        assert reader.getNumCol() == len(problem.ranges)


def test_senses_and_constants_survive_saving(write):
    problem = stackelberg.load_bilevel(path := write())
    for goal, constant in ((problem.model.objective, 100), (problem.follower.objective, problem.model.x["x"] + 7)):
        goal.expr, goal.sense = constant - goal.expr, pyo.maximize
    stackelberg.save(problem, path)
    result = solved(path)
    assert (result.leader_objective, result.follower_objective) == (122, 7)


def test_a_nonlinear_model_is_refused_and_nothing_is_written(tmp_path):
    m = channel()
    with pytest.raises(StackelbergError, match="'goal' is not linear"):
        stackelberg.save(stackelberg.Bilevel(m, m.f), tmp_path / "p.mps")
    assert not list(tmp_path.iterdir())


def test_the_commands(write, run):
    path = write()
    path.with_suffix(".aux").rename(other := path.with_name("other.txt"))
    status, out, _ = run("solve", path, "--aux", other, "--json", "--output", path.with_name("out.json"))
    record = json.loads(out)
    assert (status, record["method"], record["status"], record["values"]) == (0, "exact", "optimal", {"x": 2, "y": 2})
    assert json.loads(path.with_name("out.json").read_text())["bound"] == -22
    assert re.search("Proven +yes", run("solve", path, "--aux", other)[1])
    assert "integer leader, integer follower\nEngine: SCIP on branch and cut" in run("inspect", path, "--aux", other)[1]
    status, _, error = run("solve", path)
    assert status == 2
    assert "Put p.aux beside it" in error


@pytest.mark.parametrize(
    ("mps", "aux", "message"),
    [
        (MPS, AUX["numbered"].replace("M 4", "M 5"), r"p.aux, line 2: M or @NUMCONSTRS is 5.*4 rows.*Mend"),
        (MPS, AUX["named"].replace("\nc\n", "\ne\n"), "p.aux, line 11: the MPS file has no row 'e'"),
        (MPS, AUX["numbered"].replace("LC 1", "LC 2"), "p.aux, line 3: .*no column.*from 0 to 1"),
        (MPS, AUX["numbered"].replace("LR 3", "LR 2"), "p.aux, line 7: .*twice"),
        (MPS[: MPS.index("RHS")], AUX["named"], "p.mps, line 16: .*cut short"),
        (MPS.replace("y d 10", "y e 10"), AUX["named"], "p.mps, line 15: there is no row 'e'"),
        (MPS.replace("x 10", "x ten"), AUX["named"], "p.mps, line 21: 'ten' is no number"),
        (MPS.replace("BOUNDS", "QUADOBJ"), AUX["named"], "p.mps, line 20: .*QUADOBJ is not supported"),
        ("", AUX["named"], "p.mps: is empty"),
    ],
    ids=range(9),
)
def test_bad_files(write, run, mps, aux, message):
    status, out, error = run("solve", write(mps, aux))
    assert (status, out) == (2, "")
    assert re.search(message, error)


def test_a_damaged_file_loads_or_is_refused_by_name(write):
    rng, outcomes = random.Random(0), set()
    words = [*" ".join([*AUX.values(), MPS]).split(), "nan", "1e999", "-1", "9" * 30, "IC", "IB", "٣", "\x1b[2J", "\n"]
    for trial in range(600):
        texts = [MPS, rng.choice(list(AUX.values()))]
        parts = re.split(r"(\s+)", texts[which := trial % 4 > 0])
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(parts) + 1)
            parts[at : at + rng.choice([0, 1, 1, 2, 40])] = rng.choices(words, k=rng.randint(0, 2))
        texts[which] = "".join(parts)
        try:
            outcomes.add(type(stackelberg.load_bilevel(write(*texts)).model).__name__)
        except StackelbergError as error:
            outcomes.add(re.search(r"p\.(aux|mps)(, line \d+)?: [^\x1b]+$", str(error))[1])
    assert outcomes == {"ConcreteModel", "aux", "mps"}


SMALL = "NAME s\nROWS\n N cost\n {kind} r\nCOLUMNS\n x cost 1 r 1\n y cost 2 r 1\n{sections}ENDATA\n"
SINGULAR = "@NUMVARS\n1\n@NUMCONSTR\n1\n@VARSBEGIN\ny 1\n@VARSEND\n@CONSTRBEGIN\nr\n@CONSTREND\n"


@pytest.mark.parametrize("order", [*itertools.permutations(range(3))])
def test_sections_in_any_order(write, order):
    """6 ≤ x + y ≤ 10, and the follower takes the least y. So the leader pays 12 − x, with x up to 3."""
    parts = ["RHS\n rhs r 10\n", "RANGES\n range r 4\n", "BOUNDS\n UP bound x 3\n UP bound y 20\n"]
    result = solved(write(SMALL.format(kind="L", sections="".join(parts[i] for i in order)), SINGULAR))
    assert (result.leader_objective, result.warnings) == (pytest.approx(9), ())


@pytest.mark.parametrize(("lower", "best"), [("", -11), (" LO bound y -6\n", -10), (" MI bound y\n", -11)])
def test_a_negative_upper_bound_alone_opens_the_lower_one(write, lower, best):
    """The follower takes y = −4 − x, if its bound allows."""
    sections = f"RHS\n rhs r -4\nBOUNDS\n UP bound x 3\n UP bound y -1\n{lower}"
    result = solved(write(SMALL.format(kind="G", sections=sections), SINGULAR))
    assert result.leader_objective == pytest.approx(best)
    assert ["'y' has a negative upper bound" in text for text in result.warnings] == [True] * (not lower)


def test_the_rows_that_shut_columns_are_the_followers_without_being_listed(write):
    """Shutting a, b or c leaves a best knapsack of 8, 9 or 6."""
    columns = "".join(f" {name} cost -{gain} weight {size}\n" for name, gain, size in ("a64", "b53", "c32"))
    mps = f"NAME k\nROWS\n N cost\n L weight\nCOLUMNS\n m 'MARKER' 'INTORG'\n{columns} m 'MARKER' 'INTEND'\n"
    aux = "N 3 M 1 LC a LC b LC c LR weight LO -6 LO -5 LO -3 OS 1 IC 1 IC 1 IC 1 IB 1"
    result = solved(write(mps + "RHS\n rhs weight 6\nENDATA\n", aux))
    assert (result.leader_objective, result.values["shut_c"]) == (6, 1)

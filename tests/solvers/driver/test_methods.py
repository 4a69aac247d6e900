import pytest
from support import game, linear_demand, reference

import stackelberg
from stackelberg.solvers.backends.catalogue import solver_named
from stackelberg.solvers.driver.methods import METHODS


def test_the_help_describes_every_method(run):
    text = " ".join(run("solve", "--help")[1].split())
    assert all(f"{name}: {method.sentence}" in text for name, method in METHODS.items())


@pytest.mark.parametrize(("key", "chosen"), [("manufacturer", "exact"), ("markup", "exact"), ("margin", "hybrid")])
def test_auto_takes_the_first_method_that_applies(key, chosen):
    assert stackelberg.solve(game(reference("n1-free"), key), max_evaluations=20).method == chosen


def test_a_method_that_does_not_apply_names_the_one_that_does():
    with pytest.raises(stackelberg.StackelbergError, match=r"exact method does not apply: .*margin.* runs hybrid"):
        stackelberg.solve(game(reference("n1-free"), "margin"), "exact")


def test_an_unknown_method_gets_the_nearest():
    m = linear_demand()
    with pytest.raises(stackelberg.StackelbergError, match="Did you mean 'hybrid'"):
        stackelberg.solve(stackelberg.Bilevel(m, m.retailer), "hybird")


@pytest.mark.parametrize(
    ("name", "abilities"),
    [("appsi_highs", (True, False, True)), ("/opt/bin/ipopt.exe", (False, True, False)), ("mine", (None, None, None))],
)
def test_the_catalogue_knows_a_solver_by_its_interface_or_path(name, abilities):
    solver = solver_named(name)
    assert (solver.integers, solver.nonlinear, solver.proves) == abilities

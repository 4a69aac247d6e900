"""What reaches SCIP must mean what was written, in a size that it can take."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from programs import program

from stackelberg.solvers.backends.outcome import Limits
from stackelberg.solvers.backends.scip.guards import LostRays
from stackelberg.solvers.backends.scip.session import Scip


def lowest(function, size, low, high):
    return Scip(program(lambda x: [function(x)], [low] * size, high)).solve(limits=Limits(nodes=50))


def test_a_product_of_many_sums_is_not_multiplied_out():
    found = lowest(lambda x: math.prod(1 + v / 10 for v in x), 40, 1.0, 2.0)
    assert found.bound == pytest.approx(1.1**40, rel=1e-5)


def test_a_recurrence_is_not_unrolled_into_a_tree():
    def value(x, module):
        for _ in range(40):
            x = module.sqrt(x + 1) + module.log(x + 2)
        return x

    assert lowest(lambda x: value(x[0], pyo), 1, 1.0, 2.0).bound == pytest.approx(value(1, math), rel=1e-5)


def test_a_coefficient_that_scip_would_drop_gives_no_bound():
    found = lowest(lambda x: x[0] - 1e-12 * x[1], 2, 0.0, 1e14)
    assert (found.bound, found.status) == (-math.inf, "failed")


@pytest.mark.parametrize("cube", [lambda v: v**3, lambda v: v * v * v])
@pytest.mark.slow
def test_no_seed_loses_an_optimum_to_a_tangent_of_a_cube(cube):
    # Written with SCIP's own cubes, this gets a bound above the point below for some seeds.
    def parts(x, z, a, b, u):
        return [
            cube(x) * a + cube(b) * (z**2 - 3 * z * x) - b**2 * a, -b * (1 - z**2) - a, a**2 + b**2 - 1,
            u * (2 * a * b - 3 * a**2) + 2 * a * (1 - u), u * (a**2 - 2 * b * (x - z**2)) + 2 * b * (1 - u),
        ]  # fmt: skip

    stated = program(lambda v: parts(*v), [-1, -1, 0.5, -1, 0], 1, equal=[1, 2, 3])
    point = parts(-1, 0.5715664, 0.9864904, -0.1638189, 0.3782786)
    assert point[1] < 0
    assert point[2:] == pytest.approx([0, 0, 0], abs=1e-5)
    for seed in range(8):
        assert -math.inf < Scip(stated, seed).solve(limits=Limits(nodes=10_000)).bound <= point[0] + 1e-5


@pytest.mark.parametrize("rounds", [20, 1000])
def test_a_node_that_stays_unbounded_is_given_up(rounds):
    rays = LostRays()
    for node in range(1000 // rounds):
        rays.note(node, None, settled=True)
        for _ in range(rounds):
            rays.note(node, np.ones(1), settled=True)
    assert rays.is_stuck == (rounds == 1000)

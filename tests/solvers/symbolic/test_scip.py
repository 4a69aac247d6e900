"""What reaches SCIP must mean what was written, in a size that it can take."""

import math

import casadi as ca
import numpy as np
import pytest

from stackelberg.solvers.symbolic.forms import Forms
from stackelberg.solvers.symbolic.scip import Scip


def lowest(function, size, low, high):
    x = ca.SX.sym("x", size)
    forms, model = (
        Forms(x, function(ca.vertsplit(x))),
        Scip(np.full(size, low), np.full(size, high), np.zeros(size, bool), 0),
    )
    model.minimise(forms, forms.rows[0], 1.0)
    return model.solve(math.inf, math.inf, 50)


def test_a_product_of_many_sums_is_not_multiplied_out():
    found = lowest(lambda x: math.prod(1 + v / 10 for v in x), 40, 1.0, 2.0)
    assert found.bound == pytest.approx(1.1**40, rel=1e-5)


def test_a_recurrence_is_not_unrolled_into_a_tree():
    def value(x, module):
        for _ in range(40):
            x = module.sqrt(x + 1) + module.log(x + 2)
        return x

    assert lowest(lambda x: value(x[0], ca), 1, 1.0, 2.0).bound == pytest.approx(value(1, math), rel=1e-5)


def test_a_coefficient_that_scip_would_drop_gives_no_bound():
    found = lowest(lambda x: x[0] - 1e-12 * x[1], 2, 0.0, 1e14)
    assert (found.bound, found.broke_down) == (-math.inf, True)

"""The adjoint solve, against a derivation."""

import numpy as np
import pytest
from programs import program

from stackelberg.solvers.backends.barrier import Barrier


def test_the_adjoint_is_the_inverse_of_the_curvature_along_what_binds():
    """At (1, 2, 0), the row leaves the direction (1, −1, 0), whose curvature is 2 + 4."""
    stated = program(lambda v: [(v[0] - 3) ** 2 + 2 * (v[1] - 3) ** 2 + v[2], v[0] + v[1] - 3], [0, 0, 0], 9)
    barrier = Barrier(stated)
    assert barrier.centred(np.ones(3), 1e-12, keep=True) == pytest.approx([1, 2, 0], abs=1e-8)
    assert barrier.multipliers == pytest.approx([4])
    in_variables, in_rows = barrier.adjoint(np.eye(3))
    assert in_variables == pytest.approx(np.outer([1, -1, 0], [1, -1, 0]) / 6, abs=1e-6)
    assert in_rows[0] == pytest.approx([2 / 3, 1 / 3, 0], abs=1e-6)


@pytest.mark.parametrize(("curvature", "yields"), [(1, False), (0, True)])
def test_a_level_direction_yields_to_a_tilt(curvature, yields):
    barrier = Barrier(program(lambda v: [v[0] + v[1] + curvature * v[0] ** 2, 2 - v[0] - v[1]], [-1, 0], 9))
    assert barrier.solve(np.ones(2)).status == "solved"
    assert (barrier.yielding(np.ones(2, bool)) > 1e6) == yields

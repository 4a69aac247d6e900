from itertools import pairwise

import numpy as np
from programs import program

from stackelberg.base import clock
from stackelberg.solvers.backends.ipopt import Ipopt


def test_ipopt_is_stopped_between_iterations():
    def valley(y):
        return [sum((1 - a) ** 2 + 100 * (b - a**2) ** 2 for a, b in pairwise(y))]

    left = [1e9]
    with clock.running(lambda: left[0]):
        ipopt, left[0] = Ipopt(program(valley, [-np.inf] * 200, np.inf)), 0
        found = ipopt.solve(np.full(200, -1.0))
    assert (found.status, found.message) == ("stopped", "User_Requested_Stop")

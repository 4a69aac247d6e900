import casadi as ca
import numpy as np
import pytest

from stackelberg.solvers.problem import sweeps


def test_split_derivatives_match_casadis_own(monkeypatch):
    monkeypatch.setattr(sweeps, "_SMALL", 0)
    v, point = ca.SX.sym("v", 150), np.random.default_rng(0).uniform(1, 2, 150)
    rows = ca.vertcat(v[0] * v[1:70], ca.sumsqr(v), ca.sin(v[70:]) * v[1], ca.log(ca.sum1(v[20:])))
    pairs = [(sweeps.jacobian(rows, v), ca.jacobian(rows, v))]
    pairs.append((sweeps.hessian(ca.sum1(rows), v)[0], ca.hessian(ca.sum1(rows), v)[0]))
    for pair in pairs:
        ours, theirs = ca.Function("both", [v], list(pair))(point)
        assert ours.full() == pytest.approx(theirs.full())

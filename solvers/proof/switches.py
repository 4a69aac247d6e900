"""A linear relaxation with a binary for each complementary pair, in HiGHS, whose cuts settle long lists of pairs.

No big M is guessed. Each is the most that its variable can be at any point as good as the best one known.
"""

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array
from stackelberg.models.forms import is_linear, number, plus
from stackelberg.solvers.backends.highs import Highs
from stackelberg.solvers.backends.outcome import Limits, Outcome
from stackelberg.solvers.problem.program import Program
from stackelberg.solvers.problem.ranges import Bounds
from stackelberg.solvers.reductions.disjunctions import with_switches
from stackelberg.solvers.reductions.kkt import Kkt

_PRIMAL_SIMPLEX = {"simplex_strategy": 4, "presolve": "off", "dual_feasibility_tolerance": 1e-9}
# The tree finds points soon enough, and the time goes to the bound.
_BRANCHING = {"mip_heuristic_effort": 0.0, "mip_rel_gap": 0.0}
# Each derived bound is widened by this share, for the simplex method's tolerance. A larger bound would cost digits.
_MARGIN, _LARGEST = 1e-5, 1e5
# A known point may lie this far from the ties that it relies on.
_TIE = 1e-7


def derived_bounds(program: Program, ceiling: float) -> Bounds | None:
    """For all points below the `ceiling`, by a linear program each. None unless every paired variable gets one."""
    highs = Highs(program.with_rows([plus(program.objective, number(ceiling), -1)]), _PRIMAL_SIMPLEX)
    lp, (lower, upper) = highs.coefficients.at(program.lower), (end.copy() for end in program.bounds)
    lp = lp._replace(integer=lp.integer & False, constant=0.0)
    least, most = np.full(len(lower), np.inf), np.full(len(lower), -np.inf)
    for sign in (1.0, -1.0):
        for j, partner in (*program.pairs, *(pair[::-1] for pair in program.pairs)):
            # A bound that an earlier solution has reached cannot be tightened.
            if (least[j] <= lower[j] + _MARGIN) if sign > 0 else (most[j] >= upper[j] - _MARGIN):
                continue
            point = highs.model.solve(lp._replace(cost=sign * np.eye(1, len(lower), j)[0])).point
            clock.check()
            if point is None:
                return None
            least, most, margin = np.minimum(least, point), np.maximum(most, point), _MARGIN * (abs(point[j]) + 1)
            if sign < 0:
                upper[j] = min(upper[j], point[j] + margin)
            elif point[j] > margin:
                lower[j], upper[partner] = point[j] - margin, 0.0
                lp = lp._replace(upper=np.where(upper == 0, 0, lp.upper))
    return (lower, upper) if upper[np.array(program.pairs)].max() < _LARGEST else None


def solve_switched(conditions: Kkt, unit: float, known: Array, limits: Limits, seed: int) -> Outcome:
    """It "failed" also if it does not apply or has no bound. The `known` decision has a point below the ceiling."""
    gaps = [follower.gap for follower in conditions.followers if follower.gap and is_linear(follower.gap)]
    program = conditions.with_pairs().program.with_rows(gaps).in_unit(unit)
    if not (program.pairs and all(map(is_linear, program.forms)) and (ends := derived_bounds(program, limits.ceiling))):
        return Outcome("failed")
    highs = Highs(switched := with_switches(program, ends).program, _BRANCHING | {"random_seed": seed % 2**31})
    lp = highs.coefficients.at(switched.lower)
    # HiGHS soon improves on a point that it has, and is slow to find its first.
    lower, upper = (np.append(known + side * _TIE, end[len(known) :]) for side, end in ((-1, lp.lower), (1, lp.upper)))
    near = lp._replace(lower=lower.clip(lp.lower, lp.upper), upper=upper.clip(lp.lower, lp.upper))
    found = highs.model.solve(lp, limits, highs.model.solve(near, Limits(gap=limits.gap)).point)
    return found if found.status in ("solved", "stopped") and found.bound < limits.ceiling else Outcome("failed")

"""The KKT conditions with relaxed complementarity, as a smooth program for a local solver. It gives only candidates."""

from typing import NamedTuple

import numpy as np

from stackelberg.base.arrays import Array, Mask
from stackelberg.models.forms import Form, add_into, call, number, plus, substituted, times, variable
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.program import Draft, Program

from .high_point import high_point
from .kkt import stationarity

MOST_BEATEN = 3


class Mpec(NamedTuple):
    """The variables are the point, a multiplier for each of the followers' rows and bounds, and a slack for each.

    The parameters are the limit on complementarity, a scale for each objective and for each row, and `MOST_BEATEN`
    replies, each followed by 1 if the followers must do at least as well as with it.
    """

    program: Program
    equality: Mask
    logarithmic: Mask

    def back(self, point: Array) -> Array:
        """To the decisions."""
        decisions = point[: len(self.logarithmic)]
        return np.exp(decisions, where=self.logarithmic, out=decisions.copy())


def mpec(problem: Problem, logarithmic: Mask) -> Mpec:
    """The `logarithmic` decisions are replaced by their logarithms. Each solve gives its own bounds."""
    draft, programs = Draft(high_point(problem, []).program), [f.program.with_bound_rows for f in problem.followers]
    multipliers, slacks = ([[draft.variable(-np.inf) for _ in p.rows] for p in programs] for _ in range(2))
    complementarity, units = variable(draft.parameter(), -1.0), [draft.parameter() for _ in programs]
    scales = [[draft.parameter() for _ in program.rows] for program in programs]
    beaten = [[variable(draft.parameter()) for _ in range(problem.reply_size + 1)] for _ in range(MOST_BEATEN)]
    for k, (follower, program) in enumerate(zip(problem.followers, programs, strict=True)):
        forms, own = problem.shared(k, program.forms), follower.columns[program.own]
        weights = [times(variable(m), variable(scale)) for m, scale in zip(multipliers[k], scales[k], strict=True)]
        draft.require_all(stationarity(forms, [variable(units[k]), *weights], own), [True] * len(own))
        for row, multiplier, slack, scale in zip(forms[1:], multipliers[k], slacks[k], scales[k], strict=True):
            draft.require(times(row, variable(scale)) | variable(slack), equal=True)
            complementarity[multiplier, slack] = 1.0
        pricing = follower.pricing
        for place, shares in zip(pricing.places, pricing.weights.toarray(), strict=True) if pricing else ():
            dual = Form()
            for i in np.flatnonzero(shares):
                add_into(dual, weights[i], float(shares[i]))
            draft.require(plus(variable(int(place)), call("quotient", dual, variable(units[k])), -1), equal=True)
        # These rows add nothing where the conditions suffice.
        for *reply, enforced in beaten * (not follower.conditions_suffice):
            (value,) = substituted(forms[:1], dict(zip(own.tolist(), reply[problem.slices[k]], strict=True)))
            gain = times(plus(forms[0], value, -1), times(variable(units[k]), enforced))
            draft.require(gain | enforced | number(-1))
    draft.require(complementarity)
    program, powers = draft.finished(), {j: call("exp", variable(j)) for j in np.flatnonzero(logarithmic).tolist()}
    program = program.with_forms(substituted(program.forms, powers)) if powers else program
    return Mpec(program, np.concatenate([each.equality for each in programs]), logarithmic)

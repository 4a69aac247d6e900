"""Products that a switch settles, and complementary pairs, in linear terms. Both are exact."""

from collections import defaultdict
from dataclasses import replace

from stackelberg.models.forms import Form, is_linear, normalised, number, variable
from stackelberg.solvers.problem.program import Draft, Indicator, Program
from stackelberg.solvers.problem.ranges import Bounds

from .reformulation import Reformulation


def require_switched(draft: Draft, form: Form) -> None:
    """form ≤ 0, where the first factor of each product is binary. The other need have no bounds."""
    row, factors = Form(), defaultdict[int, dict[int, float]](dict)
    for term, coefficient in normalised(form).items():
        if is_linear([term]):
            row[term] = coefficient
        elif isinstance(term, tuple):
            factors[term[0]][term[1]] = coefficient
    for switch, others in factors.items():
        # Where the factor has one sign, one of the two indicators holds either way.
        is_signed = all(draft.lowest(j) >= 0 for j in others)
        product = draft.variable(0.0 if is_signed and min(others.values()) > 0 else -float("inf"))
        excess: Form = {(j,): coefficient for j, coefficient in others.items()}
        excess |= variable(product, -1.0)
        draft.indicators += [Indicator(switch, True, excess), Indicator(switch, False, variable(product, -1.0))]
        if is_signed and max(others.values()) < 0:
            draft.require(excess)
        row |= variable(product)
    draft.require(row)


def with_switches(program: Program, bounds: Bounds) -> Reformulation:
    """A binary for each pair of variables that cannot be negative. It is exact within `bounds`, the big Ms."""
    draft, upper = Draft(replace(program, lower=bounds[0], upper=bounds[1], pairs=())), bounds[1].tolist()
    for first, second in program.pairs:
        if min(upper[first], upper[second]) > 0:
            switch = draft.variable(0, 1, integer=True)
            draft.require(variable(first) | variable(switch, -upper[first]))
            draft.require(variable(second) | variable(switch, upper[second]) | number(-upper[second]))
    return Reformulation(draft.finished(), True, program.size)

"""Alternatives, and products that a switch settles, in linear terms. Each is exact, and no big M is guessed."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from stackelberg.base.arrays import Array
from stackelberg.models.forms import (
    Form,
    expanded,
    is_linear,
    normalised,
    number,
    plus,
    variable,
    variables_in,
    weighted,
)
from stackelberg.solvers.problem.program import Draft, Indicator, Program
from stackelberg.solvers.problem.ranges import Bounds, lowest

from .reformulation import Reformulation

# A larger big M would let a solver's tolerance on a binary undo the row.
_LARGEST_M = 1e3


def require_any(draft: Draft, choices: Sequence[Form]) -> None:
    """At least one of these is ≤ 0."""
    if len(choices) == 1:
        return draft.require(choices[0])
    switches = [draft.variable(0, 1, integer=True) for _ in choices]
    for form, switch in zip(expanded(choices), switches, strict=True):
        draft.require(normalised(form) | variable(excess := draft.variable(), -1.0))
        draft.pairs.append((excess, switch))
    return draft.require(weighted(switches, [-1] * len(switches), 1))


def require_one_of(draft: Draft, j: int, values: Array) -> None:
    switches = [draft.variable(0, 1, integer=True) for _ in values]
    draft.require(weighted(switches, [1] * len(switches)) | number(-1), equal=True)
    draft.require(weighted([j, *switches], [-1, *values]), equal=True)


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


def without_indicators(program: Program) -> Reformulation:
    """Each row gets an excess, which is complementary to its switch."""
    draft = Draft(replace(program, indicators=()))
    for switch, value, row in program.indicators:
        if not value:
            opposite = draft.variable(0, 1, integer=True)
            draft.require(weighted([switch, opposite], [1, 1], -1), equal=True)
            switch = opposite
        draft.require(normalised(row) | variable(excess := draft.variable(), -1.0))
        draft.pairs.append((excess, switch))
    return Reformulation(draft.finished(), True, program.size)


def with_bounded_excesses(program: Program) -> Reformulation:
    """Where a binary shuts a variable that only eases one row, the bounds in that row may give a big M for the pair."""
    forms, draft = [*program.forms, *(each.row for each in program.indicators)], Draft(replace(program, pairs=()))
    uses = Counter(j for form in forms for j in variables_in([form])) + Counter(j for p in program.pairs for j in p)
    rows = zip(program.rows, program.equality, strict=True)
    eased = {term: row for row, equal in rows if not equal for term, c in row.items() if c == -1}
    is_binary = program.integer & (program.lower >= 0) & (program.upper <= 1)
    for excess, switch in program.pairs:
        row = eased.get((excess,)) if uses[excess] == 2 and is_binary[switch] and program.lower[excess] == 0 else None
        most = -lowest(plus(row, variable(excess)), program.bounds, -1) if row else _LARGEST_M
        if most < _LARGEST_M:
            draft.require(weighted([excess, switch], [1, max(most, 1.0)], -max(most, 1.0)))
        else:
            draft.pairs.append((excess, switch))
    return Reformulation(draft.finished(), True, program.size)

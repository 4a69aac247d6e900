"""Restate an objective and rows so that a global solver has less to branch on, or keeps its digits."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from stackelberg.models.forms import Form, add_into, is_linear, number, plus, power, scaled, size_of, variable
from stackelberg.solvers.problem.program import Draft
from stackelberg.solvers.problem.ranges import Bounds, lowest

_MANY, _LONG, _MOST_PATTERNS = 3, 12, 4


def capped(objective: Form, bounds: Bounds, most: float) -> Form:
    """A relaxation, in which no penalty has a coefficient above `most`. It is exact where none of them is paid.

    Beside a far larger cost, a solver loses the small ones, and with them the optimum.
    """
    found = dict(objective)
    for term, cost in objective.items():
        if term != () and abs(cost) > most and math.isfinite(least := lowest({term: math.copysign(1, cost)}, bounds)):
            found[term] = math.copysign(most, cost)
            add_into(found, number((abs(cost) - most) * least))
    return found


def floored(draft: Draft, objective: Form, floor: float) -> Form:
    """The larger of the two. No point is lost, no node is unbounded, and an optimum above the floor is the same."""
    draft.require(objective | variable(above := draft.variable(floor), -1.0))
    return variable(above)


def without_products(objective: Form, gaps: Iterable[Form]) -> Form:
    """Less a multiple of each duality gap, which is 0, where that leaves fewer products: a revenue becomes linear."""
    found = dict(objective)
    for gap in gaps:
        products = [term for term in gap if not is_linear([term])]
        if not (shared := [term for term in products if term in found]):
            continue
        multiple = found[shared[0]] / gap[shared[0]]
        after = {term: found.get(term, 0.0) - multiple * coefficient for term, coefficient in gap.items()}
        after = {term: value for term, value in after.items() if abs(value) > 1e-13 * abs(found.get(term, 0.0))}
        if sum(term in after for term in products) < len(shared):
            for term in gap.keys() - after.keys():
                found.pop(term, None)
            found |= after
    return found


def factored(draft: Draft, objective: Form, factors: int) -> Form:
    """The products of each of the first `factors` variables with many later ones become one with their sum.

    What rivals do in all is far easier to bound than what each does.
    """
    sums, rest = defaultdict[int, dict[int, float]](dict), dict(objective)
    for term in objective:
        if isinstance(term, tuple) and len(term) == 2 and term[0] < factors <= term[1]:
            sums[term[0]][term[1]] = objective[term]
    for factor, weights in (pair for pair in sums.items() if len(pair[1]) >= _MANY):
        form: Form = {(j,): rest.pop((factor, j)) for j in weights}
        total, above = draft.named(scaled(form, 1 / (size := size_of(form)))), draft.variable(-math.inf)
        draft.require({(factor, total): size, (above,): -1.0})
        draft.products.append((above, size, factor, total))
        rest[above,] = 1.0
    return rest


class Squares(NamedTuple):
    """The sum of the squares of linear `roots`, `products` of a variable and a linear form, and the `rest`.

    No product is negative at a feasible point.
    """

    roots: list[Form]
    products: list[tuple[int, Form]]
    rest: Form


def by_squares(draft: Draft, objective: Form, squares: Squares, unit: float) -> Form:
    """They restate the objective, here in this unit. Tangents close in on each square far sooner than on their sum."""
    parts = [power(variable(draft.named(scaled(root, unit**-0.5))), 2) for root in squares.roots]
    parts += [{(j, draft.named(scaled(f, 1 / size_of(f)))): size_of(f) / unit} for j, f in squares.products]
    total = scaled(squares.rest, 1 / unit) | {}
    for part in parts:
        draft.require(part | variable(above := draft.variable(), -1.0))
        total[above,] = 1.0
    if squares.products:
        # Those products' variables may have no bounds, where the objective's have.
        draft.implied.append(plus(scaled(objective, 1 / unit), total, -1))
    return total


def thinned(equalities: Sequence[Form]) -> list[Form]:
    """The same system, with a multiple of one long row taken from each other that then halves in length.

    Rivals who all feel one total give rows that differ in a few terms. In full, those would stall SCIP.
    """
    patterns, found = list[Form](), []
    for form in equalities:
        shorter = [_less(form, pattern) for pattern in patterns] if len(form) > _LONG else []
        found.append(min([form, *(each for each in shorter if len(each) <= len(form) / 2)], key=len))
        if found[-1] is form and len(form) > _LONG:
            patterns = [*patterns[1 - _MOST_PATTERNS :], form]
    return found


def _less(form: Form, pattern: Form) -> Form:
    ratios = Counter(form[term] / value for term, value in pattern.items() if term in form and term != ())
    ratio = ratios.most_common(1)[0][0] if ratios else 0.0
    left = {term: form.get(term, 0.0) - ratio * pattern.get(term, 0.0) for term in form | pattern}
    return {term: value for term, value in left.items() if abs(value) > 1e-14 * abs(form.get(term, 0.0))}

"""Restate the relaxation's objective and rows so that SCIP has less to branch on. None of it changes their value."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from stackelberg.base.arrays import Interval
from stackelberg.solvers.symbolic.forms import Form, Term, is_linear

_MANY, _LONG, _MOST_PATTERNS = 3, 12, 4


def without_products(objective: Form, gap: Form) -> Form:
    """Less the multiple of a duality gap, which is 0, that leaves the fewest products: a revenue becomes linear."""
    shared = [term for term in gap if not is_linear(term) and term in objective]
    if not shared:
        return objective
    multiple = objective[shared[0]] / gap[shared[0]]
    changed = dict(objective)
    for term, coefficient in gap.items():
        before = changed.pop(term, 0.0)
        if abs(after := before - multiple * coefficient) > 1e-13 * abs(before):
            changed[term] = after
    return min(objective, changed, key=lambda form: sum(not is_linear(term) for term in form))


def simplified(objective: Form, zeros: Sequence[Form], primal: int) -> Form:
    """Less a combination of these that leaves no product, or else none with a multiplier, which has no bounds.

    So price × output becomes linear, or convex in a quadratic market. The multipliers follow the `primal` variables.
    """

    def is_primal(term: Term) -> bool:
        return is_linear(term) or (isinstance(term, tuple) and max(term) < primal)

    for is_allowed in (is_linear, is_primal) if zeros else ():
        if (found := _with_only(is_allowed, objective, zeros)) is not None:
            return found
    return objective


def _with_only(is_allowed: Callable[[Term], bool], objective: Form, zeros: Sequence[Form]) -> Form | None:
    if all(map(is_allowed, objective)):
        return objective
    forms, places = [*zeros, objective], dict[Term, int]()
    entries = [(places.setdefault(t, len(places)), j, c) for j, form in enumerate(forms) for t, c in form.items()]
    rows, columns, values = np.array(entries).T
    matrix = sparse.csr_array((values, (rows.astype(int), columns.astype(int))), (len(places), len(forms)))
    products = np.array([not is_allowed(term) for term in places])
    wanted = matrix[products][:, [-1]].toarray().ravel()
    size, parts = np.abs(wanted).max(), matrix[products][:, :-1]
    found = linprog(np.ones(2 * len(zeros)), A_eq=sparse.hstack([parts, -parts]), b_eq=wanted / size, method="highs-ds")
    if found.status:
        return None
    multiples = np.append(size * (found.x[len(zeros) :] - found.x[: len(zeros)]), 1)
    left = matrix @ multiples
    kept = np.abs(left) > 1e-11 * (abs(matrix) @ np.abs(multiples))
    if (kept & products).any():
        return None
    return {term: float(left[i]) for term, i in places.items() if kept[i]}


def factored(objective: Form, factors: int) -> tuple[Form, list[tuple[int, dict[int, float]]]]:
    """The rest, and the products of each of the first `factors` variables with many later ones, as one with their sum.

    What rivals do in all is far easier to bound than what each does.
    """
    sums = defaultdict[int, dict[int, float]](dict)
    for term, coefficient in objective.items():
        if isinstance(term, tuple) and len(term) == 2 and term[0] < factors <= term[1]:
            sums[term[0]][term[1]] = coefficient
    long = [(factor, weights) for factor, weights in sums.items() if len(weights) >= _MANY]
    taken = {(factor, other) for factor, weights in long for other in weights}
    return {term: coefficient for term, coefficient in objective.items() if term not in taken}, long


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


def idle_multipliers(
    equalities: Sequence[Form], pairs: Sequence[tuple[Form, int]], lower: Sequence[float], upper: Sequence[float]
) -> set[int]:
    """Those of the bounds that a variable would always rather leave, whatever its rivals do."""
    bounds = dict[Term, tuple[Term, float]]()
    for form, position in pairs:
        if len(terms := [term for term in form if term != ()]) == 1 and is_linear(terms[0]):
            bounds[position,] = terms[0], -form.get((), 0.0) / form[terms[0]]
    ranges = dict[Term, Interval](((i,), ends) for i, ends in enumerate(zip(lower, upper, strict=True)))
    idle = set[Term]()
    for form in (form for form in equalities if all(map(is_linear, form))):
        present = [term for term in form if term in bounds]
        for multiplier in present:
            variable, value = bounds[multiplier]
            # At this bound, the opposite one has no force.
            resting = [m for m in present if m == multiplier or (bounds[m][0] == variable and bounds[m][1] != value)]
            known = dict.fromkeys(resting, 0.0) | {variable: value, (): 1.0}
            signed = {term: math.copysign(1, form[multiplier]) * coefficient for term, coefficient in form.items()}
            least = [c * (known[term] if term in known else ranges[term][c < 0]) for term, c in signed.items()]
            idle |= {multiplier} if sum(least) > 1e-6 * sum(map(abs, least)) else set()
    return {position for _, position in pairs if (position,) in idle}

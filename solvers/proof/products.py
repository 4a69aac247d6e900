"""Rid the leader's objective of products, by subtracting expressions that are 0 at every best reply."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from stackelberg.solvers.symbolic.forms import Form, Term, is_linear

_MANY = 3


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


def linearised(objective: Form, zeros: Sequence[Form]) -> Form:
    """Less a combination of these that leaves no product, if there is one. So price × output becomes linear."""
    if not zeros or all(map(is_linear, objective)):
        return objective
    forms, places = [*zeros, objective], dict[Term, int]()
    entries = [(places.setdefault(t, len(places)), j, c) for j, form in enumerate(forms) for t, c in form.items()]
    rows, columns, values = np.array(entries).T
    matrix = sparse.csr_array((values, (rows.astype(int), columns.astype(int))), (len(places), len(forms)))
    products = np.array([not is_linear(term) for term in places])
    wanted = matrix[products][:, [-1]].toarray().ravel()
    size, parts = np.abs(wanted).max(), matrix[products][:, :-1]
    found = linprog(np.ones(2 * len(zeros)), A_eq=sparse.hstack([parts, -parts]), b_eq=wanted / size, method="highs-ds")
    if found.status:
        return objective
    multiples = np.append(size * (found.x[len(zeros) :] - found.x[: len(zeros)]), 1)
    left = matrix @ multiples
    kept = np.abs(left) > 1e-11 * (abs(matrix) @ np.abs(multiples))
    if (kept & products).any():
        return objective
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

"""Take the products out of a revenue that is paid at the followers' duals."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from stackelberg.models.forms import Form, Term, is_linear
from stackelberg.solvers.backends.highs import linear_program


def simplified(objective: Form, zeros: Sequence[Form], primal: int) -> Form:
    """Less a combination of these that leaves no product, or else none with a multiplier, which has no bounds.

    So price × output becomes linear, or convex in a quadratic market. The multipliers follow the `primal` variables.
    """

    def is_plain(term: Term) -> bool:
        return is_linear([term])

    def is_primal(term: Term) -> bool:
        return is_plain(term) or (isinstance(term, tuple) and max(term) < primal)

    for is_allowed in (is_plain, is_primal) if zeros else ():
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
    both = sparse.hstack([parts, -parts])
    found = linear_program(np.ones(2 * len(zeros)), both, (wanted / size,) * 2, (0, np.inf), {})
    if found.point is None:
        return None
    multiples = np.append(size * (found.point[len(zeros) :] - found.point[: len(zeros)]), 1)
    left = matrix @ multiples
    kept = np.abs(left) > 1e-11 * (abs(matrix) @ np.abs(multiples))
    if (kept & products).any():
        return None
    return {term: float(left[i]) for term, i in places.items() if kept[i]}

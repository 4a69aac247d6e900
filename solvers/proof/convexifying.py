"""Restate the leader's objective as a convex one, by the followers' stationarity.

Wholesale price × demand is not concave. But a retailer's first-order condition gives that price in terms of the retail
prices, and in those the revenue usually is.
"""

from collections.abc import Sequence

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Indices
from stackelberg.models.forms import Form, is_linear
from stackelberg.solvers.backends.highs import linear_program
from stackelberg.solvers.problem.functions import as_matrix
from stackelberg.solvers.reductions.kkt import Kkt
from stackelberg.solvers.reductions.restatements import Squares

# With one decision in the products, splitting its range is as quick. The matrices are dense, and each product that
# remains costs a linear program.
_FEWEST_DECISIONS, _MOST_VARIABLES, _MOST_PRODUCTS = 2, 2000, 200
_ROUNDING, _WORST_CONDITION = 1e-11, 1e5
_MARGIN = 1e-7


def convexified(known: Kkt, decisions: int) -> Squares | None:
    """It has the same value wherever the conditions hold. Here a matrix M stands for vᵀMv/2, where v ends with a 1."""
    objective, size = known.program.objective, known.program.size
    terms = {term: value for term, value in objective.items() if isinstance(term, tuple)}
    chosen = np.unique([term[0] for term in terms if len(term) == 2 and term[0] < decisions <= term[1]])
    slopes = (t for follower in known.followers for form in follower.slopes for t in form if isinstance(t, tuple))
    is_curved = ((decisions,) <= term < (known.primal,) for term in slopes)
    if len(chosen) < _FEWEST_DECISIONS or size > _MOST_VARIABLES or not any(is_curved):
        return None
    half = np.zeros((size + 1, size + 1))
    for term, value in terms.items():
        half[(*term, size, size)[:2]] = value
    each = [(f.variables[f.variables < known.size], _dense(f.slopes, size)) for f in known.followers]
    together = [(np.arange(size), np.vstack([equations for _, equations in each]))]
    # Where followers face the same prices, their conditions can be averaged, or each applied to its own products.
    ways = [together, *[[*each, *together]] * (len(each) > 1)]
    matrices = [m for way in ways if (m := _without_decisions(half, chosen, decisions, way)) is not None]
    # With prices of their own both ways agree, and the linear programs need not be solved twice.
    if len(matrices) > 1 and np.allclose(matrices[0], matrices[1], rtol=_ROUNDING, atol=0):
        del matrices[1]
    found = (_as_convex(matrix, known) for matrix in matrices)
    best = min(filter(None, found), key=lambda squares: len(squares.products), default=None)
    return best and best._replace(rest=best.rest | {term: objective[term] for term in objective if term not in terms})


def _without_decisions(half: Array, chosen: Indices, decisions: int, conditions: list[tuple]) -> Array | None:
    """Where a chosen decision multiplies one of these columns, it is replaced by what their equations make it."""
    half, products = half.copy(), np.zeros((len(chosen), len(half)))
    products[:, decisions:-1], half[chosen, decisions:-1] = half[chosen, decisions:-1], 0
    gross = np.abs(half)
    for columns, equations in conditions:
        clock.check()
        present = np.flatnonzero(equations[:, chosen].any(axis=0))
        part = products[np.ix_(present, columns)]
        if part.any() and (solved := _solved_for(chosen[present], equations)) is not None:
            half[:, columns] += solved.T @ part
            gross[:, columns] += np.abs(solved).T @ np.abs(part)
            products[np.ix_(present, columns)] = 0
    return None if products.any() else _cleared(half + half.T, gross + gross.T)


def _as_convex(matrix: Array, known: Kkt) -> Squares | None:
    """Complementarity makes a product with a multiplier linear, or else at least a multiple of that multiplier."""
    primal = known.primal
    if matrix[primal:-1, primal:-1].any() or not (roots := _roots(matrix[:primal, :primal])):
        return None
    linear, polyhedron = np.append(matrix[-1, :-1], matrix[-1, -1] / 2), _Polyhedron(known)
    products = list[tuple[int, Form]]()
    for multiplier in (primal + np.flatnonzero(matrix[primal:-1, :primal].any(axis=1))).tolist():
        clock.check()
        factor = matrix[multiplier, [*range(primal), -1]]
        if (least := polyhedron.least(factor, multiplier)) is None or len(products) > _MOST_PRODUCTS:
            return None
        linear[multiplier], is_constant = least
        products += [(multiplier, _form(np.append(factor[:-1], factor[-1] - linear[multiplier])))] * (not is_constant)
    return Squares(roots, products, _form(linear))


def _solved_for(chosen: Indices, equations: Array) -> Array | None:
    """Each chosen variable in terms of the others, if the equations settle them all."""
    units = np.abs(equations[:, chosen]).max(axis=0)
    equations = equations[equations[:, chosen].any(axis=1)]
    equations /= np.abs(equations[:, chosen] / units).max(axis=1, keepdims=True)
    if len(equations) < len(chosen) or not np.linalg.cond(block := equations[:, chosen] / units) < _WORST_CONDITION:
        return None
    inverse = np.linalg.pinv(block)
    inverse = _cleared(inverse, np.abs(inverse).max()) / units[:, None]
    equations[:, chosen] = 0
    return _cleared(-inverse @ equations, np.abs(inverse) @ np.abs(equations))


def _roots(matrix: Array) -> list[Form]:
    """Weighted sums whose squares add up to its function. There are none unless that is convex."""
    used, diagonal = matrix.any(axis=1), matrix.diagonal()
    if not used.any() or diagonal[used].min() <= 0:
        return []
    roots = np.sqrt(diagonal[used])
    rest, squares = matrix[np.ix_(used, used)] / np.outer(roots, roots), []
    # Cholesky's method with pivots keeps independent parts apart, where eigenvectors would mix them.
    while rest[pivot := rest.diagonal().argmax(), pivot] > _ROUNDING:
        clock.check()
        column, weights = rest[pivot] / np.sqrt(rest[pivot, pivot]), np.zeros(len(matrix))
        rest, weights[used] = _cleared(rest - np.outer(column, column), 1.0), column * roots / np.sqrt(2)
        squares.append(_form(np.append(weights, 0)))
    return [] if rest.any() else squares


class _Polyhedron:
    """The linear rows and the bounds of the primal variables."""

    def __init__(self, known: Kkt) -> None:
        self._known, self._pairs, primal = known, {m: row for row, m in known.pairs}, known.primal
        rows = list(zip(known.program.rows, known.program.equality, strict=True))
        self._equal = _dense([form for form, equal in rows if equal], primal)
        self._inverse = np.linalg.pinv(self._equal[:, :-1])
        self._below = _dense([*(form for form, equal in rows if not equal), *self._pairs.values()], primal)

    def least(self, factor: Array, multiplier: int) -> tuple[float, bool] | None:
        """The least that the factor can be unless the multiplier is 0, and whether it is then always that."""
        known = self._known
        if known.program.bounds[1][multiplier] == 0:
            return 0.0, True
        # Unless the multiplier is 0, its own row binds.
        own = _dense([self._pairs.get(multiplier, {})], known.primal).sum(axis=0)
        along = self._reduced(own, np.abs(own))[:-1]
        share = factor[:-1] @ along / (own[:-1] @ along) if along.any() else 0.0
        if not (left := self._reduced(factor - share * own, np.abs(factor) + np.abs(share * own)))[:-1].any():
            return float(left[-1]), True
        if known.program.bounds[0][multiplier] < 0:
            return None
        # In these units no cost is so small that the solver would overlook it.
        unit, equal = np.abs(factor[:-1]).max(), np.vstack([self._equal, own])
        scales = np.where(factor[:-1], np.abs(factor[:-1]) / unit, 1)
        rows, (lower, upper) = np.vstack([self._below, equal]), (end[: known.primal] for end in known.program.bounds)
        limits = np.where(np.arange(len(rows)) < len(self._below), -np.inf, -rows[:, -1]), -rows[:, -1]
        bounds = lower * scales, upper * scales
        found = linear_program(np.sign(factor[:-1]), rows[:, :-1] / scales, limits, bounds, {"presolve": "off"})
        if found.status != "solved":
            return (0.0, True) if found.status == "infeasible" else None
        least = float(_cleared(factor[-1] + unit * found.bound, abs(factor[-1]) + unit))
        return least - _MARGIN * abs(least), False

    def _reduced(self, form: Array, gross: Array) -> Array:
        """Less the nearest combination of the equalities."""
        shares = form[:-1] @ self._inverse
        gross = gross + np.abs(shares) @ np.abs(self._equal) + 1e-3 * gross[:-1].max()
        return _cleared(form - shares @ self._equal, gross)


def _dense(forms: Sequence[Form], size: int) -> Array:
    """Those that are linear in the first `size` variables, with their constants last."""
    kept = [f for f in forms if is_linear(f) and all(isinstance(t, tuple) and t < (size,) for t in f)]
    slopes, constants = as_matrix(kept, size)
    return np.column_stack([slopes.toarray(), constants])


def _cleared(values: Array, gross: Array | float) -> Array:
    return np.where(np.abs(values) > _ROUNDING * gross, values, 0.0)


def _form(values: Array) -> Form:
    """From slopes, and a constant."""
    return {(j,) if j < len(values) - 1 else (): float(values[j]) for j in np.flatnonzero(values).tolist()}

"""Measure a variable from a point at which a sum has a pole, or at which the fastest-growing terms cancel.

Such a point is often the price that chokes off demand. In powers of the distance from it, each term has one sign.
"""

import math
from collections.abc import Iterator

import numpy as np

from .cases import Case, Formula
from .signomials import (
    SUM,
    Signomial,
    UndefinedError,
    by_powers,
    calls_in,
    combined,
    common_factor,
    constant,
    degree_in,
    single,
    variables_of,
)

_MOST_SHIFTS, _CLUSTERED = 2, 1e-4


def recentred(case: Case, objective: Signomial, shifts: int = _MOST_SHIFTS) -> Iterator[tuple[Case, Signomial]]:
    """Cases that cover it, each with the objective in its variables."""
    try:
        cost, algebra = case.of(objective), case.algebra
    except UndefinedError:
        return
    centres = (centre for each in _critical(case, cost) for centre in _roots(case, each))
    if not shifts or (centre := next(centres, None)) is None:
        yield case, cost
        return
    j, at = centre
    for way, room in ((1, algebra.upper[j] - at), (-1, at - algebra.lower[j])):
        distance = single(algebra.variable(0.0, room))
        if room > 0 and (part := case.defined(Formula(j, combined([(1, constant(at)), (way, distance)])))):
            yield from recentred(part, cost, shifts - 1)


def without_roots(case: Case, cost: Signomial) -> tuple[Case, Signomial]:
    """A root has an endless slope at 0, so it becomes the variable."""
    for j in sorted(variables_of(cost)):
        least = min((power for power in by_powers(cost, j) or {} if power), default=1.0)
        if 0 < least < 1 and case.algebra.lower[j] == 0:
            root = single(case.algebra.variable(0.0, case.algebra.upper[j] ** least))
            case = case.defined(Formula(j, root, 1 / least)) or case
            cost = case.of(cost)
    return case, cost


def _critical(case: Case, cost: Signomial) -> Iterator[Signomial]:
    every = [cost, *(side for side, _ in case.conditions)]
    yield from (call.argument for call in calls_in(every) if call.operation == SUM)
    for j in sorted(variables_of(cost)):
        if case.algebra.upper[j] - case.algebra.lower[j] == math.inf and (groups := by_powers(cost, j)):
            yield groups[max(groups)]


def _roots(case: Case, signomial: Signomial) -> Iterator[tuple[int, float]]:
    """Within its variable's bounds, if it is a monomial times a polynomial in one variable."""
    algebra = case.algebra
    variables = variables_of(polynomial := algebra.without(signomial, common_factor(signomial)))
    if len(variables) == 1 and (degree := degree_in(polynomial, variables)) < math.inf:
        groups = by_powers(polynomial, j := min(variables)) or {}
        roots = np.roots([sum(groups.get(power, {}).values()) for power in range(int(degree), -1, -1)])
        for root in roots:
            # Rounding parts a double root, but keeps its mean.
            mean = roots[np.abs(roots - root) <= _CLUSTERED * abs(root)].mean()
            if abs(mean.imag) <= 1e-12 * abs(mean) and algebra.lower[j] <= mean.real <= algebra.upper[j]:
                yield j, float(mean.real)

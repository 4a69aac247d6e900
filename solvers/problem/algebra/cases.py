"""A set of points, as conditions on some variables and formulas for the others. Solving an equation may split it."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.models.forms import Atom

from .signomials import (
    EXP,
    LOG,
    SUM,
    Algebra,
    Base,
    Call,
    Signomial,
    UndefinedError,
    by_powers,
    calls_in,
    common_factor,
    constant,
    minus,
    negated,
    single,
    value_of,
    variables_of,
)
from .signs import Signs


class Relation(IntEnum):
    """To 0. What is OPTIMAL is at most 0 at an optimum, though a feasible point need not meet it."""

    EQUAL, AT_MOST, OPTIMAL, BELOW, NONZERO = range(5)


EQUAL, AT_MOST, OPTIMAL, BELOW, NONZERO = Relation


class Condition(NamedTuple):
    side: Signomial
    relation: Relation

    @property
    def opposite(self) -> "Condition":
        if self.relation in (EQUAL, NONZERO):
            return Condition(self.side, NONZERO if self.relation == EQUAL else EQUAL)
        return Condition(negated(self.side), AT_MOST if self.relation == BELOW else BELOW)

    def is_sure(self, signs: Signs) -> bool:
        if self.relation in (EQUAL, NONZERO):
            return not self.side if self.relation == EQUAL else signs.is_apart_from_zero(self.side)
        return (signs.is_positive if self.relation == BELOW else signs.is_at_least_zero)(negated(self.side))


class Formula(NamedTuple):
    """The variable is this power of the root."""

    variable: int
    root: Signomial
    exponent: float = 1.0


@dataclass(frozen=True)
class Case:
    """A formula may use the variables of later ones, and no condition uses any. Each atom with a corner or a jump
    that has been met is on its `chosen` side.
    """

    algebra: Algebra
    conditions: tuple[Condition, ...] = ()
    formulas: tuple[Formula, ...] = ()
    chosen: Mapping[Atom, int] = field(default_factory=dict)

    @cached_property
    def signs(self) -> Signs:
        sides = (side for side, relation in self.conditions if relation in (BELOW, NONZERO))
        return Signs(self.algebra, {base for side in sides for base, _ in common_factor(side)})

    def sides(self, *relations: Relation) -> list[Signomial]:
        return [side for side, relation in self.conditions if relation in relations]

    def of(self, signomial: Signomial, first: int = 0) -> Signomial:
        """In the variables that remain. The formulas before the `first` have been applied."""
        present = variables_of(signomial)
        for formula in self.formulas[first:]:
            if formula.variable in present:
                present = variables_of(signomial := self.algebra.substituted(signomial, *formula))
        return signomial

    def given(self, conditions: Iterable[Condition]) -> "Case | None":
        """None if it is plainly empty."""
        try:
            added = [Condition(self.of(side), relation) for side, relation in conditions]
        except UndefinedError:
            return None
        return replace(self, conditions=(*self.conditions, *added))._tidied(len(self.conditions))

    def defined(self, formula: Formula) -> "Case | None":
        """The variable's bounds become conditions."""
        algebra, j = self.algebra, formula.variable
        ends = [(algebra.lower[j], 1), (algebra.upper[j], -1)]
        bounds = [minus(*(constant(end), single(j))[::way]) for end, way in ends if abs(end) < np.inf]
        kept, moved = list[Condition](), [Condition(side, AT_MOST) for side in bounds]
        for condition in self.conditions:
            (moved if j in variables_of(condition.side) else kept).append(condition)
        try:
            moved = [Condition(algebra.substituted(side, *formula), relation) for side, relation in moved]
        except UndefinedError:
            return None
        return replace(self, conditions=(*kept, *moved), formulas=(*self.formulas, formula))._tidied(len(kept))

    @np.errstate(all="ignore")
    def completed(self, point: Array) -> Array:
        """With the values that the formulas give."""
        point = point.copy()
        for j, root, exponent in reversed(self.formulas):
            value = value_of(root, point)
            point[j] = np.power(max(value, 0.0) if exponent % 1 else value, exponent)
        return point.clip(self.algebra.lower[: len(point)], self.algebra.upper[: len(point)])

    def _tidied(self, known: int) -> "Case | None":
        """The `known` first conditions have been looked at."""
        plain, kept = Signs(self.algebra), list(self.conditions[:known])
        for condition in self.conditions[known:]:
            if condition.opposite.is_sure(self.signs) or any(_contradict(condition, other) for other in kept):
                return None
            kept += [condition] * (condition not in kept and not condition.is_sure(plain))
        return replace(self, conditions=tuple(kept))


def _contradict(first: Condition, second: Condition) -> bool:
    return first.opposite == second or ({first.relation, second.relation} == {EQUAL, BELOW} and first[0] == second[0])


def solved(case: Case | None, unknowns: Collection[int], objective: Signomial | None = None) -> Iterator[Case]:
    """Cases that cover it, with formulas for as many of the unknowns as its equations give.

    Where there is a choice, it keeps the `objective` simple.
    """
    if case is None:
        return
    try:
        objective = case.of(objective or {})
    except UndefinedError:
        return
    equations = sorted((e for e in case.sides(EQUAL) if not variables_of(e).isdisjoint(unknowns)), key=len)
    for equation in equations:
        if common_factor(equation) and not _is_plain(equation):
            for part in _without_factor(case, equation):
                yield from solved(part, unknowns, objective)
            return
    if (pivot := _best_pivot(case, equations, unknowns, objective)) is None:
        logged = (j for each in equations for j in sorted(variables_of(each)) if j in unknowns and _is_logged(each, j))
        yield from [case] if (j := next(logged, None)) is None else solved(_unlogged(case, j), unknowns, objective)
        return
    for part in pivot.cases(case):
        yield from solved(part, unknowns, objective)


def with_costs(cases: Iterator[Case], cost: Signomial) -> Iterator[tuple[Case, Signomial]]:
    """Those in which it has a value."""
    for case in cases:
        try:
            yield case, case.of(cost)
        except UndefinedError:
            continue


def _is_logged(equation: Signomial, j: int) -> bool:
    """Whether it has that variable only in powers of its exponential."""
    sums = [equation, *(call.argument for call in calls_in([equation]) if call.operation == SUM)]
    bases = {base for each in sums for monomial in each for base, _ in monomial}
    calls = [call for call in calls_in([equation]) if call.operation != SUM and j in variables_of(call.argument)]
    return j not in bases and all(call.operation == EXP and call.argument == single(j) for call in calls)


@np.errstate(all="ignore")
def _unlogged(case: Case, j: int) -> Case | None:
    """With its exponential as a variable."""
    algebra = case.algebra
    size = single(algebra.variable(*np.exp([algebra.lower[j], algebra.upper[j]]).tolist()))
    part = case.given([Condition(size, NONZERO)])
    return part and part.defined(Formula(j, algebra.applied(LOG, size)))


def _is_plain(equation: Signomial) -> bool:
    """It says that a variable is 0, or else a call that has no other form."""
    (monomial, *others) = equation
    return not others and len(monomial) == 1 and all(e == 1 for _, e in monomial)


def _less(case: Case, equation: Signomial) -> Case:
    return replace(case, conditions=tuple(each for each in case.conditions if each.side is not equation))


def _without_factor(case: Case, equation: Signomial) -> Iterator[Case | None]:
    """Either the rest is 0, or one of the common factors."""
    factor, others = common_factor(equation), _less(case, equation)
    doubtful = [_as_side(base) for base, exponent in factor if not case.signs.is_nonzero(base, exponent)]
    poles = [Condition(_as_side(base), NONZERO) for base, exponent in factor if exponent < 0]
    for i, side in [(len(doubtful), case.algebra.without(equation, factor)), *enumerate(doubtful)]:
        yield others.given([Condition(side, EQUAL), *poles, *(Condition(each, NONZERO) for each in doubtful[:i])])


def _as_side(base: Base) -> Signomial:
    return base.argument if isinstance(base, Call) and base.operation == SUM else single(base)


class _Pivot(NamedTuple):
    """The `equation` is coefficient × variable^exponent + rest."""

    equation: Signomial
    variable: int
    exponent: float
    coefficient: Signomial
    rest: Signomial

    def root(self, algebra: Algebra) -> Signomial:
        return algebra.divided(negated(self.rest), self.coefficient) if self.rest else {}

    def cases(self, case: Case) -> Iterator[Case | None]:
        algebra, j, others = case.algebra, self.variable, _less(case, self.equation)
        root, conditions = self.root(algebra), [Condition(self.coefficient, NONZERO)]
        if self.exponent == 1:
            yield (part := others.given(conditions)) and part.defined(Formula(j, root))
        elif algebra.lower[j] >= 0 or self.exponent % 1:
            part = others.given([*conditions, Condition(negated(root), AT_MOST)])
            yield part and part.defined(Formula(j, root, 1 / self.exponent))
        else:
            # Its size is a variable of its own, which has only one root.
            for sign in (1.0, -1.0):
                size = single(algebra.variable(0.0))
                yield case.defined(Formula(j, size if sign > 0 else negated(size)))
            return
        yield others.given([Condition(self.coefficient, EQUAL), Condition(self.rest, EQUAL)])


class Unknowns(Collection[int]):
    """These variables, and all that the algebra makes from now on."""

    def __init__(self, algebra: Algebra, variables: Iterable[int]) -> None:
        self._algebra, self._given, self._first = algebra, set(variables), len(algebra.lower)

    def __iter__(self) -> Iterator[int]:
        return iter([*sorted(self._given), *range(self._first, len(self._algebra.lower))])

    def __contains__(self, j: object) -> bool:
        return j in self._given or j in range(self._first, len(self._algebra.lower))

    def __len__(self) -> int:
        return len([*iter(self)])


def _best_pivot(
    case: Case, equations: list[Signomial], unknowns: Collection[int], objective: Signomial
) -> _Pivot | None:
    """It leaves the fewest sums under powers, and then removes a variable that has no bounds."""
    algebra, every = case.algebra, [objective, *equations]
    curved = {b for each in every for m in each for b, e in m if e < 0 or e % 1}
    curved |= variables_of(*(call.argument for call in calls_in(every)))

    def least_trouble(pivot: _Pivot) -> tuple[float, ...]:
        j, is_direct = pivot.variable, pivot.exponent == 1 and pivot.variable not in curved
        is_constant, sums = not variables_of(pivot.rest, pivot.coefficient), int(len(pivot.rest) > 1 and not is_direct)
        # A sum of terms with one sign has no pole.
        sums *= len({coefficient > 0 for coefficient in pivot.rest.values()})
        is_bounded, varies = algebra.upper[j] - algebra.lower[j] < np.inf, bool(variables_of(pivot.coefficient))
        return not is_constant, sums, is_bounded, not is_direct, is_direct and varies, -j

    def trouble(pivot: _Pivot) -> tuple[float, ...]:
        """A sum below the line may cancel."""
        first, sums, *others = least_trouble(pivot)
        if len(pivot.coefficient) > 1:
            try:
                root, j = pivot.root(algebra), pivot.variable
                after = algebra.substituted(objective or single(j), j, root, 1 / pivot.exponent)
                sums += len(calls_in([after])) > len(calls_in([objective]))
            except UndefinedError:
                sums += 1
        return first, sums, *others

    pivots = [
        pivot for each in equations for j in sorted(variables_of(each)) if j in unknowns for pivot in _in(each, j)
    ]
    best, lowest = None, (np.inf,)
    for pivot in sorted(pivots, key=least_trouble):
        if least_trouble(pivot) < lowest and (found := trouble(pivot)) < lowest:
            best, lowest = pivot, found  # type: ignore[assignment]
    return best


def _in(equation: Signomial, j: int) -> Iterator[_Pivot]:
    groups = by_powers(equation, j) or {}
    rest = groups.pop(0.0, {})
    if len(groups) == 1:
        yield from (_Pivot(equation, j, exponent, coefficient, rest) for exponent, coefficient in groups.items())

"""Forms as signomials. Each corner, jump or edge of a root's domain splits a case, so that they are smooth in each."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from stackelberg.models.forms import CORNERS, Atom, Form, Term
from stackelberg.solvers.problem.program import Program

from .cases import AT_MOST, BELOW, EQUAL, NONZERO, Case, Condition
from .signomials import (
    CDF,
    EXP,
    LOG,
    LOSS,
    PDF,
    Signomial,
    UndefinedError,
    UnsuitedError,
    combined,
    constant,
    minus,
    negated,
    single,
)

_CALLS = {"exp": EXP, "log": LOG, "normal_cdf": CDF, "normal_pdf": PDF, "normal_loss": LOSS}
_KNOWN = {*_CALLS, *CORNERS, "group", "product", "quotient", "power", "pow", "if", "le", "lt"}
_MOST_READINGS, _DEEPEST = 200, 12


def is_readable(program: Program) -> bool:
    return program.properties.operations <= _KNOWN


def readings(case: Case, forms: Sequence[Form]) -> Iterator[tuple[Case, list[Signomial]]]:
    """Cases that cover the points at which all have values, each with the forms in its remaining variables."""
    waiting = [case.chosen]
    for _ in range(_MOST_READINGS):
        if not waiting:
            return
        reader = _Reader(replace(case, chosen=waiting.pop()))
        try:
            found = list(map(reader, forms))
            yield reader.case, found
        except UndefinedError:
            continue
        except _UndecidedError as undecided:
            waiting += [{**reader.case.chosen, undecided.args[0]: side} for side in (1, 0)]
    raise UnsuitedError


def feasible_cases(case: Case, program: Program, forms: Sequence[Form]) -> Iterator[tuple[Case, Signomial]]:
    """Where a program's rows hold, each with its objective. The `forms` are its own, perhaps in other numbers."""
    for part, (objective, *rows) in readings(case, forms):
        relations = [EQUAL if equal else AT_MOST for equal in program.equality]
        if feasible := part.given(map(Condition, rows, relations)):
            yield feasible, objective


class _UndecidedError(Exception):
    """Its argument is an atom whose side has to be chosen first."""


class _Reader:
    def __init__(self, case: Case) -> None:
        self.case, self._algebra, self._known = case, case.algebra, dict[Term, Signomial]()

    def __call__(self, form: Form) -> Signomial:
        return combined([(coefficient, self._term(term)) for term, coefficient in form.items()])

    def _term(self, term: Term) -> Signomial:
        if term not in self._known:
            found = constant(1)
            for j in () if isinstance(term, Atom) else term:
                found = self._algebra.times(found, single(j))
            self._known[term] = self._atom(term) if isinstance(term, Atom) else self.case.of(found)
        return self._known[term]

    def _atom(self, each: Atom) -> Signomial:
        operation, algebra = each.operation, self._algebra
        if each.depth > _DEEPEST:
            raise UnsuitedError
        first = self(each.arguments[0])
        if operation == "if":
            if first not in ({}, constant(1)):
                raise UnsuitedError
            return self(each.arguments[1 if first else 2])
        second = self(each.arguments[-1])
        if operation in ("group", "product"):
            return first if operation == "group" else algebra.times(first, second)
        if operation == "quotient":
            self._require(Condition(second, NONZERO))
            return algebra.divided(first, second) if first else {}
        if operation == "power":
            return self._power(each, first)
        if operation == "pow":
            self._require(Condition(negated(first), BELOW), or_fail=True)
            return algebra.applied(EXP, algebra.times(second, algebra.applied(LOG, first)))
        if operation in _CALLS:
            if operation == "log":
                self._require(Condition(negated(first), BELOW))
            return algebra.applied(_CALLS[operation], first)
        return self._cornered(each, first, negated(first) if operation == "abs" else second)

    def _power(self, each: Atom, base: Signomial) -> Signomial:
        is_positive = Condition(negated(base), BELOW)
        if each.exponent < 0:
            self._require(is_positive if each.exponent % 1 else Condition(base, NONZERO))
        elif each.exponent % 1 and self._side(each, is_positive, Condition(base, EQUAL)):
            return {}
        return self._algebra.power(base, each.exponent)

    def _cornered(self, each: Atom, first: Signomial, second: Signomial) -> Signomial:
        operation, excess = each.operation, minus(first, second)
        if operation in ("le", "lt"):
            holds = Condition(excess, AT_MOST if operation == "le" else BELOW)
            return constant(not self._side(each, holds, holds.opposite))
        if operation not in CORNERS:
            raise UnsuitedError
        is_second_lower = self._side(each, Condition(excess, AT_MOST), Condition(negated(excess), AT_MOST))
        return second if is_second_lower == (operation == "min") else first

    def _side(self, each: Atom, *sides: Condition) -> int:
        if sides[0].is_sure(self.case.signs):
            return 0
        if each not in self.case.chosen:
            raise _UndecidedError(each)
        self._require(sides[side := self.case.chosen[each]])
        return side

    def _require(self, condition: Condition, or_fail: bool = False) -> None:
        if or_fail and not condition.is_sure(self.case.signs):
            raise UnsuitedError
        if (narrower := self.case.given([condition])) is None:
            raise UndefinedError
        self.case = narrower

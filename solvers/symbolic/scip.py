"""SCIP in this process."""

import math
import weakref
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyscipopt as scip

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask

from .expressions import LARGEST, Expressions
from .forms import Form, Forms, is_linear, size_of
from .guards import LostRays, holding_interrupts, without_error_traces
from .splitting import Product, Splitting

_SETTINGS = {
    "misc/catchctrlc": False,
    "numerics/feastol": 1e-7,
    "numerics/dualfeastol": 1e-7,
    "propagating/obbt/dualfeastol": 1e-7,
    "limits/gap": 1e-7,
    "limits/absgap": 1e-7,
    # Its LP solver would print a complaint about tolerances that it cannot reach.
    "constraints/nonlinear/tightenlpfeastol": False,
    # Multiplied out, a square no longer shows that it cannot be negative.
    "expr/pow/expandmaxexponent": 1,
    # It would simplify a product of binaries by an implication, and so lose the row that implied it.
    "constraints/nonlinear/reformbinprods": False,
    # Parts with no variable in common are solved apart before the first node, where nothing can interrupt them.
    "constraints/components/nodelimit": 300,
    # These search for points at length, and Ipopt does that outside.
    "heuristics/multistart/freq": -1,
    "heuristics/mpec/freq": -1,
    "heuristics/subnlp/freq": -1,
}


_SOLVED, _RAY, _HINT_SPACING = scip.SCIP_LPSOLSTAT.OPTIMAL, scip.SCIP_LPSOLSTAT.UNBOUNDEDRAY, 1.5
_ROOM, _ROOM_IN_STEPS = 1e-6, 1e-2
_NO_TARGET = 1e99
_PAUSED = {"timelimit", "totalnodelimit", "userinterrupt"}


class Outcome(NamedTuple):
    """`bound` is a lower one, and infinite where nothing is feasible. If `finished`, more nodes would not help.

    `hints` are solutions of some nodes' linear relaxations, which need not be feasible.
    """

    bound: float
    points: list[Array]
    finished: bool = True
    hints: Sequence[Array] = ()
    broke_down: bool = False
    unbounded: bool = False


class Squares(NamedTuple):
    """The sum of the squares of linear `roots`, `products` of a variable and a linear form, and the `rest`.

    No product is negative at a feasible point.
    """

    roots: list[Form]
    products: list[tuple[int, Form]]
    rest: Form


class Scip:
    """A problem to be minimised, over the variables of the forms that are added to it."""

    def __init__(self, lower: Array, upper: Array, integer: Mask, seed: int) -> None:
        self._model = model = scip.Model()
        model.hideOutput()
        model.setParams(_SETTINGS | {"randomization/randomseedshift": seed % 2**31})
        kinds = np.where(integer, np.where((lower >= 0) & (upper <= 1), "B", "I"), "C")
        self._variables = [
            model.addVar(lb=low if abs(low) < LARGEST else None, ub=high if abs(high) < LARGEST else None, vtype=kind)
            for low, high, kind in zip(lower.tolist(), upper.tolist(), kinds.tolist(), strict=True)
        ]
        self._expression = Expressions(model, self._variables, lower, upper)
        self._expression.is_faithful = bool(np.all(lower < LARGEST) and np.all(upper > -LARGEST))
        # For handlers of further constraints, which leave their exceptions in `failures`.
        self.native, self.variables, self.failures = model, self._variables, list[BaseException]()
        self._should_stop: Callable[[float], bool] = lambda bound: False
        self._ceiling, self._next_hint, self._hints = math.inf, 0.0, list[Array]()
        self._rays, self._integer, self._room, self._target = LostRays(), integer, _ROOM, _NO_TARGET
        # The model must not hold on to this object, or neither is freed until a collection.
        me = weakref.proxy(self)
        events = [scip.SCIP_EVENTTYPE.NODESOLVED, scip.SCIP_EVENTTYPE.LPSOLVED]
        model.attachEventHandlerCallback(lambda _, event: me._watch(event.getType()), events)

    def minimise(
        self, forms: Forms, form: Form, unit: float, sums: Sequence[tuple[int, dict[int, float]]] = ()
    ) -> None:
        """The bound and the target are multiples of `unit`. Each of `sums` adds a variable times a weighted sum."""
        objective, products = self._linearised(forms, form, unit), []
        for factor, weights in sums:
            size = size_of({(i,): w for i, w in weights.items()})
            total = self._named(scip.quicksum(w / size * self._variables[i] for i, w in weights.items()))
            above = self._model.addVar(lb=None)
            self._model.addCons(size / unit * self._variables[factor] * total - above <= 0)
            objective += above
            products.append(Product(above, size / unit, self._variables[factor], total))
        if products:
            Splitting(self._model, products)
        self._model.setObjective(objective)
        # SCIP rescales an objective of integers to whole steps, and its tolerance then applies to those.
        if (steps := [abs(value / unit) for term, value in form.items() if term]) and self._is_whole(form):
            self._room = max(_ROOM, _ROOM_IN_STEPS * min(steps))

    def minimise_squares(self, forms: Forms, form: Form, squares: Squares, unit: float) -> None:
        """They restate the `form`. SCIP's tangents close in on each square alone far sooner than on their sum."""
        model, variables = self._model, self._variables
        parts = [self._named(self._scaled(forms, root, math.sqrt(unit))) ** 2 for root in squares.roots]
        parts += [size_of(f) / unit * variables[i] * self._named(self._scaled(forms, f)) for i, f in squares.products]
        aboves = [model.addVar() for _ in parts]
        for part, above in zip(parts, aboves, strict=True):
            model.addCons(part - above <= 0)
        model.setObjective(total := self._linearised(forms, squares.rest, unit) + scip.quicksum(aboves))
        if squares.products:
            # Those products' variables may have no bounds, where the form's have.
            model.addCons(self._scaled(forms, form, unit) - total <= 0, enforce=False, check=False)

    def _named(self, expression: Any) -> Any:
        """A variable that equals it, and that presolving will keep."""
        self._model.addCons(expression == (variable := self._model.addVar(lb=None)))
        self._model.markDoNotMultaggrVar(variable)
        return variable

    def _linearised(self, forms: Forms, form: Form, unit: float) -> Any:
        """A linear expression that can come down to form/unit, and no further."""
        total = self._expression(forms, {term: value / unit for term, value in form.items() if is_linear(term)})
        # Parts with no variable in common each get their own bound, and SCIP can then solve them apart.
        for rest in forms.separated({term: value / unit for term, value in form.items() if not is_linear(term)}):
            above = self._model.addVar(lb=None)
            self._model.addCons(self._expression(forms, rest) - above <= 0)
            total += above
        return total

    def _is_whole(self, form: Form) -> bool:
        return all(is_linear(term) and (not term or self._integer[term]) for term in form)

    def require(self, forms: Forms, form: Form, equal: bool = False, implied: bool = False) -> None:
        """form ≤ 0 or = 0. An `implied` row follows from the others, and only tightens the relaxation."""
        row = self._scaled(forms, form)
        self._model.addCons(row == 0 if equal else row <= 0, enforce=not implied, check=not implied)

    def require_linear(self, coefficients: dict[int, float], low: float, high: float) -> None:
        total = scip.quicksum(value * self._variables[i] for i, value in coefficients.items())
        self._model.addCons(scip.ExprCons(total, low, high if high < LARGEST else None))

    def require_switched(self, forms: Forms, form: Form) -> None:
        """form ≤ 0, where the first factor of each product is binary. The other need have no bounds."""
        model, size, switched = self._model, size_of(form), defaultdict[int, dict[int, float]](dict)
        row = self._expression(forms, {term: value / size for term, value in form.items() if is_linear(term)})
        for term, value in form.items():
            if isinstance(term, tuple) and len(term) == 2:
                switched[term[0]][term[1]] = value / size
        for first, others in switched.items():
            switch, product = self._variables[first], model.addVar(lb=None)
            factor = scip.quicksum(value * self._variables[i] for i, value in others.items())
            model.addConsIndicator(factor - product <= 0, switch)
            model.addConsIndicator(-product <= 0, switch, activeone=False)
            # Where the factor has one sign, one of those two holds either way.
            if all(self._variables[i].getLbOriginal() >= 0 for i in others):
                if min(others.values()) > 0:
                    model.chgVarLb(product, 0)
                elif max(others.values()) < 0:
                    model.addCons(factor - product <= 0)
            row += product
        model.addCons(row <= 0)

    def complementary(self, forms: Forms, form: Form, multiplier: int) -> None:
        """form ≤ 0, and one of it and that variable is 0."""
        (first, slope), *others = form.items()
        if not others and isinstance(first, tuple) and len(first) == 1 and slope < 0:
            slack = self._variables[first[0]]
            self._model.addCons(slack >= 0)
        else:
            slack = self._model.addVar()
            self._model.addCons(self._scaled(forms, form) + slack == 0)
        self._model.addConsSOS1([slack, self._variables[multiplier]])

    def take_another_path(self) -> None:
        """Leave out the steps that have most often given a false bound, for a second opinion."""
        self._model.setParams({"constraints/nonlinear/propfreq": -1, "constraints/components/maxprerounds": 0})

    def one_is_zero(self, first: int, second: int) -> None:
        self._model.addConsSOS1([self._variables[first], self._variables[second]])

    def require_any(self, forms: Forms, choices: Sequence[Form]) -> None:
        """At least one of these is ≤ 0."""
        if len(choices) == 1:
            return self.require(forms, choices[0])
        chosen = [self._model.addVar(vtype="B") for _ in choices]
        for form, switch in zip(choices, chosen, strict=True):
            self._model.addCons(self._scaled(forms, form) - (excess := self._model.addVar()) <= 0)
            self._model.addConsSOS1([excess, switch])
        self._model.addCons(scip.quicksum(chosen) >= 1)
        return None

    def one_of(self, variable: int, values: Array) -> None:
        chosen = [self._model.addVar(vtype="B") for _ in values]
        self._model.addCons(scip.quicksum(chosen) == 1)
        taken = scip.quicksum(value * switch for value, switch in zip(values.tolist(), chosen, strict=True))
        self._model.addCons(taken == self._variables[variable])

    def solve(
        self, target: float, ceiling: float, most_nodes: int, should_stop: Callable[[float], bool] = lambda bound: False
    ) -> Outcome:
        """It ends once the bound reaches the `target`. Some point is known to lie below the `ceiling`.

        Another call goes on with the same tree.
        """
        if not self._expression.is_faithful:
            return Outcome(-math.inf, [], broke_down=True)
        model, seconds = self._model, max(clock.seconds_left(), 0)
        spent = model.getSolvingTime() if model.getStage() != scip.SCIP_STAGE.PROBLEM else 0
        model.setParams({"limits/time": min(spent + seconds, 1e20), "limits/totalnodes": most_nodes})
        self._target = target if abs(target) < LARGEST else self._target
        model.setParam("limits/dual", self._target)
        # SCIP must be able to tell the ceiling from the known point.
        if -LARGEST < (ceiling := ceiling + self._room) < min(self._ceiling, LARGEST):
            self._ceiling = ceiling
            model.setObjlimit(ceiling)
        with holding_interrupts() as interrupts, without_error_traces():
            self._should_stop = lambda bound: bool(interrupts) or should_stop(bound)
            try:
                model.optimize()
                if model.getStatus() == "inforunbd" and self._ceiling == math.inf:
                    return self._without_objective()
            except Exception:  # PySCIPOpt raises a bare Exception when SCIP's arithmetic breaks down.
                return Outcome(-math.inf, [], broke_down=True)
        if self.failures:
            raise self.failures[0]
        if self._rays.is_stuck:
            return Outcome(-math.inf, [], broke_down=True)
        status = model.getStatus()
        points = [np.array([found[v] for v in self._variables]) for found in model.getSols()[:3]]
        bound, hints, self._hints = math.inf if status == "infeasible" else self._bound(), self._hints, []
        if (far := self._rays.lost(paused=status in _PAUSED)) is not None:
            return Outcome(-math.inf, [far, *points], unbounded=True)
        return Outcome(bound, points, status not in _PAUSED, hints, unbounded=status == "unbounded")

    @property
    def nodes(self) -> int:
        return int(self._model.getNTotalNodes()) if self._model.getStage() != scip.SCIP_STAGE.PROBLEM else 0

    @property
    def objective_at_best(self) -> float:
        return float(self._model.getSolObjVal(self._model.getBestSol()))

    def _without_objective(self) -> Outcome:
        """This tells an infeasible problem from an unbounded one."""
        self._model.freeTransform()
        self._model.setObjective(0)
        self._model.optimize()
        status = self._model.getStatus()
        return Outcome(math.inf if status == "infeasible" else -math.inf, [], unbounded=status == "optimal")

    def _bound(self) -> float:
        return bound if abs(bound := self._model.getDualbound()) < LARGEST else -math.inf

    def _watch(self, event: int) -> None:
        model = self._model
        status = model.getLPSolstat() if event == scip.SCIP_EVENTTYPE.LPSOLVED else None
        if status == _SOLVED and self.nodes >= self._next_hint:
            self._next_hint = self.nodes * _HINT_SPACING + 1
            self._hints.append(self._present())
        if status == _RAY or self._rays.are_pending:
            settled = event != scip.SCIP_EVENTTYPE.NODEFEASIBLE
            self._rays.note(model.getCurrentNode().getNumber(), self._present() if status == _RAY else None, settled)
            # A stop at the target in the middle of such a node would look like its loss.
            model.setParam("limits/dual", _NO_TARGET if self._rays.are_pending else self._target)
        if self._should_stop(self._bound()) or self._rays.point is not None or self._rays.is_stuck:
            self._model.interruptSolve()

    def _present(self) -> Array:
        return np.array([self._model.getSolVal(None, variable) for variable in self._variables])

    def _scaled(self, forms: Forms, form: Form, size: float | None = None) -> Any:
        size = size or size_of(form)
        return self._expression(forms, {term: value / size for term, value in form.items()})

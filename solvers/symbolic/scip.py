"""SCIP in this process."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import pyscipopt as scip
from pyscipopt.scip import Term as Monomial

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask

from .forms import POWERS, Form, Forms, is_linear, size_of

_FUNCTIONS: dict[int, Callable[..., Any]] = {
    ca.OP_MUL: lambda a, b: a * b,
    ca.OP_DIV: lambda a, b: a * b**-1,
    ca.OP_INV: lambda a: a**-1,
    ca.OP_SQ: lambda a: a**2,
    ca.OP_SQRT: scip.sqrt,
    ca.OP_EXP: scip.exp,
    ca.OP_LOG: scip.log,
    ca.OP_SIN: scip.sin,
    ca.OP_COS: scip.cos,
    ca.OP_TAN: lambda a: scip.sin(a) / scip.cos(a),
    ca.OP_SINH: lambda a: (scip.exp(a) - scip.exp(-a)) / 2,
    ca.OP_COSH: lambda a: (scip.exp(a) + scip.exp(-a)) / 2,
    ca.OP_TANH: lambda a: 1 - 2 / (scip.exp(2 * a) + 1),
    ca.OP_FABS: abs,
    ca.OP_FMIN: lambda a, b: (a + b - abs(a - b)) / 2,
    ca.OP_FMAX: lambda a, b: (a + b + abs(a - b)) / 2,
}
_SETTINGS = {
    "numerics/feastol": 1e-7,
    "numerics/dualfeastol": 1e-7,
    "propagating/obbt/dualfeastol": 1e-7,
    "limits/gap": 1e-7,
    "limits/absgap": 1e-7,
    # Its LP solver would print a complaint about tolerances that it cannot reach.
    "constraints/nonlinear/tightenlpfeastol": False,
    # Multiplied out, a square no longer shows that it cannot be negative.
    "expr/pow/expandmaxexponent": 1,
    # These search for points at length, and Ipopt does that outside.
    "heuristics/multistart/freq": -1,
    "heuristics/mpec/freq": -1,
}


class Outcome(NamedTuple):
    """`bound` is a lower one, and infinite where nothing is feasible."""

    bound: float
    points: list[Array]
    interrupted: bool = False


def can_state(forms: Forms, node: int, lower: Array, upper: Array) -> bool:
    operation, arguments, _ = forms.nodes[node]
    if operation in POWERS:
        return forms.constant(arguments[1]) is not None or forms.lowest(arguments[0], lower, upper) > 0
    return operation in _FUNCTIONS


class Scip:
    """A problem to be minimised, over the variables of the forms that are added to it."""

    def __init__(self, lower: Array, upper: Array, integer: Mask, seed: int) -> None:
        self._model = model = scip.Model()
        model.hideOutput()
        model.setParams(_SETTINGS | {"randomization/randomseedshift": seed % 2**31})
        kinds = np.where(integer, np.where((lower >= 0) & (upper <= 1), "B", "I"), "C")
        self._variables = [
            model.addVar(lb=low if low > -1e20 else None, ub=high if high < 1e20 else None, vtype=kind)
            for low, high, kind in zip(lower.tolist(), upper.tolist(), kinds.tolist(), strict=True)
        ]

    def minimise(self, forms: Forms, form: Form, unit: float) -> None:
        """The bound and the target are multiples of `unit`."""
        linear = {term: value / unit for term, value in form.items() if is_linear(term)}
        objective = self._expression(forms, linear)
        if rest := {term: value / unit for term, value in form.items() if not is_linear(term)}:
            above = self._model.addVar(lb=None)
            self._model.addCons(self._expression(forms, rest) - above <= 0)
            objective += above
        self._model.setObjective(objective)

    def require(self, forms: Forms, form: Form, equal: bool = False, implied: bool = False) -> None:
        """form ≤ 0 or = 0. An `implied` row follows from the others, and only tightens the relaxation."""
        row = self._scaled(forms, form)
        self._model.addCons(row == 0 if equal else row <= 0, enforce=not implied, check=not implied)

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

    def solve(self, target: float, ceiling: float, most_nodes: int, should_stop: Callable[[], bool] = bool) -> Outcome:
        """It ends once the bound reaches the `target`. Some point is known to lie below the `ceiling`."""
        model = self._model

        def watch(model: Any, _: Any) -> None:
            if should_stop():
                stopped.append(True)
                model.interruptSolve()

        stopped: list[bool] = []
        model.attachEventHandlerCallback(watch, [scip.SCIP_EVENTTYPE.NODESOLVED])
        model.setParams({"limits/time": min(max(clock.seconds_left(), 0), 1e20), "limits/totalnodes": most_nodes})
        if math.isfinite(target):
            model.setParam("limits/dual", target)
        if math.isfinite(ceiling):
            model.setObjlimit(ceiling)
        try:
            model.optimize()
        except Exception:  # PySCIPOpt raises a bare Exception when SCIP's arithmetic breaks down.
            return Outcome(-math.inf, [])
        status, bound = model.getStatus(), model.getDualbound()
        bound = math.inf if status == "infeasible" else bound if abs(bound) < 1e15 else -math.inf
        points = [np.array([found[v] for v in self._variables]) for found in model.getSols()[:3]]
        return Outcome(bound, points, status == "userinterrupt" and not stopped)

    def _scaled(self, forms: Forms, form: Form) -> Any:
        size = size_of(form)
        return self._expression(forms, {term: value / size for term, value in form.items()})

    def _expression(self, forms: Forms, form: Form) -> Any:
        products = {Monomial(*(self._variables[i] for i in t)): c for t, c in form.items() if isinstance(t, tuple)}
        nodes = [c * self._node(forms, term) for term, c in form.items() if isinstance(term, int)]
        while len(nodes) > 1:
            # Adding in pairs keeps a long sum from being copied at each step.
            nodes = [sum(nodes[i + 1 : i + 2], nodes[i]) for i in range(0, len(nodes), 2)]
        return sum(nodes, scip.Expr(products))

    def _node(self, forms: Forms, at: int) -> Any:
        operation, arguments, _ = forms.nodes[at]
        first, *rest = (scip.scip.buildGenExprObj(self._expression(forms, forms.form(a))) for a in arguments)
        if operation not in POWERS:
            return _FUNCTIONS[operation](first, *rest)
        exponent = forms.constant(arguments[1])
        return scip.exp(rest[0] * scip.log(first)) if exponent is None else first**exponent

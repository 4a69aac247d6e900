"""Strong duality of a linear follower. It follows from the conditions, but spares a solver most of its tree."""

from collections import defaultdict
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr.numvalue import is_constant
from pyomo.core.expr.visitor import identify_mutable_parameters
from pyomo.repn import generate_standard_repn

from .naming import add_named

_ROUNDING = 1e-13
# The terms of a quadratic by the ids of their variables, each with its coefficient and those variables.
_Terms = dict[tuple[int, ...], tuple[Any, tuple[Any, ...]]]


def use_duality(kkt: Any, gap: Any, objective: Any) -> None:
    """The `gap` is 0. It takes products such as toll × flow out of the leader's `objective`, and is a row if linear."""
    if not (terms := _terms(gap)):
        return
    _restate(objective, terms)
    sums = defaultdict[int, list[Any]](list)
    switches = dict[int, Any]()
    for coefficient, factors in (terms[key] for key in _products(terms)):
        switch, other = sorted(factors, key=lambda factor: not factor.is_binary())
        if not switch.is_binary():
            return
        switches[id(switch)] = switch
        sums[id(switch)].append(coefficient * other)
    products = _switched(kkt, list(switches.values()), [sum(parts) for parts in sums.values()]) if switches else 0
    linear = _total({key: term for key, term in terms.items() if len(key) < 2})
    if not is_constant(linear + products):
        kkt.strong_duality = pyo.Constraint(expr=linear + products <= 0)


def _switched(kkt: Any, switches: list[Any], sums: list[Any]) -> Any:
    """At least the total of binary × sum. An excess eases the row for the binary's other value, so no M is needed."""
    each, sets = range(len(switches)), list[list[Any]]()
    kkt.switched = b = pyo.Block(concrete=True)
    b.product, b.rows = pyo.Var(each), pyo.ConstraintList()
    b.over, b.under, b.off = (pyo.Var(each, within=pyo.NonNegativeReals) for _ in range(3))
    for i, (switch, total) in enumerate(zip(switches, sums, strict=True)):
        # A sign that rests on a parameter may change.
        low, high = (
            (None, None) if any(True for _ in identify_mutable_parameters(total)) else compute_bounds_on_expr(total)
        )
        b.rows.add(b.product[i] >= total - b.over[i] * int(high is None or high > 0))
        b.rows.add(b.product[i] >= -b.under[i] * int(low is None or low < 0))
        sets += [[b.over[i], switch]] * (high is None or high > 0)
        if low is None or low < 0:
            b.rows.add(b.off[i] == 1 - switch)
            sets.append([b.under[i], b.off[i]])
    b.either = pyo.SOSConstraint(range(len(sets)), rule=lambda _, k: sets[k], sos=1)
    return sum(b.product.values())


def _restate(objective: Any, gap: _Terms) -> None:
    """The user's own expression stays beside it."""
    terms = _terms(objective.expr)
    if not (shared := [key for key in _products(terms) if key in _products(gap)]):
        return
    multiple, changed = pyo.value(terms[shared[0]][0]) / pyo.value(gap[shared[0]][0]), dict(terms)
    for key, (coefficient, factors) in gap.items():
        before = changed.pop(key, (0, ()))[0]
        after = before - multiple * coefficient
        if not (is_constant(after) and abs(pyo.value(after)) <= _ROUNDING * abs(pyo.value(before))):
            changed[key] = after, factors
    if len(_products(changed)) < len(_products(terms)):
        holder, name = objective.parent_block(), f"{objective.parent_component().local_name}_as_written"
        if not hasattr(holder, name):
            add_named(holder, name, pyo.Expression(expr=objective.expr))
        objective.set_value(_total(changed))


def _terms(expression: Any) -> _Terms:
    """None beyond a quadratic. Parameters stay in the coefficients."""
    if (found := generate_standard_repn(expression, compute_values=False)).nonlinear_expr is not None:
        return {}
    factors = [(), *zip(found.linear_vars), *found.quadratic_vars]
    pairs = zip([found.constant, *found.linear_coefs, *found.quadratic_coefs], factors, strict=True)
    return {tuple(sorted(map(id, each))): (coefficient, each) for coefficient, each in pairs}


def _products(terms: _Terms) -> dict[tuple[int, ...], None]:
    return {key: None for key, (coefficient, _) in terms.items() if len(key) == 2 and pyo.value(coefficient)}


def _total(terms: _Terms) -> Any:
    return sum(pyo.prod([coefficient, *factors]) for coefficient, factors in terms.values())

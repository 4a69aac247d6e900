"""State ordered sets, disjunctions, logic, complementarity and followers' listed domains with binaries, on a copy."""

import copy
import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.base.piecewise import PiecewiseData
from pyomo.core.expr import EqualityExpression
from pyomo.core.expr.visitor import identify_variables
from pyomo.core.plugins.transform.logical_to_linear import update_boolean_vars_from_binary
from pyomo.gdp import Disjunct, Disjunction, GDP_Error
from pyomo.mpec import Complementarity

from stackelberg.base import clock

from .complementarity import alternatives, state_as_disjunction
from .disjuncts import define_while_unchosen
from .errors import ModelError
from .evaluation import evaluate
from .ownership import Ownership
from .parts import Parts
from .structure import read_structure
from .vocabulary import range_of_domain

_BLOCKS = (pyo.Block, Disjunct)
_CHOICES = (pyo.SOSConstraint, Disjunction, pyo.LogicalConstraint, Complementarity)
# The rows of the copy have passed a finer check. This one would catch a fault in the rewriting.
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Rewritten:
    """`twins` pairs each value of the user's model with the one in `parts`. There are none if nothing was copied."""

    parts: Parts
    original: Parts
    twins: list[tuple[Any, Any]] = field(default_factory=list)

    def load_back(self) -> str | None:
        """Put the copy's answer into the user's model. If it breaks something there, undo that and name it."""
        if not self.twins:
            return None
        update_boolean_vars_from_binary(self.parts.model)
        before = [(mine, mine(exception=False)) for mine, _ in self.twins]
        _assign([(mine, theirs(exception=False)) for mine, theirs in self.twins])
        _assign([(v, min(v.domain, key=lambda value: abs(value - v.value))) for v, _ in _listed(self.original)])
        blocks = (self.original.model, *self.original.followers)
        if broken := next((c for block in blocks for c in _members(block, _CHOICES) if not _holds(c)), None):
            _assign(before)
            return f"the {broken.ctype.__name__} '{broken.name}'"
        return None

    def own_values(self, values: dict[str, float]) -> dict[str, float]:
        """As they were loaded back, and without the variables that the rewriting added."""
        mine = [mine for mine, _ in self.twins]
        known = dict(zip(self.original.named(mine), mine, strict=True))
        return {name: float(known[name].value) + 0.0 for name in values if name in known} if self.twins else values


def rewritten(parts: Parts) -> Rewritten:
    if not (any(_members(block, _CHOICES) for block in (parts.model, *parts.followers)) or _listed(parts)):
        return Rewritten(parts, parts)
    decided = [d.component for d in read_structure(parts, finished=False).decisions if d.component.ctype is pyo.Param]
    blocks = [parts.model, *parts.followers]
    variables = {id(v): v for block in blocks for v in _members(block, (pyo.BooleanVar, pyo.Var), active=None)}
    mine = [*decided, *(variable for variable in variables.values() if not variable.fixed)]
    try:
        copied, theirs = copy.deepcopy((parts, mine))
        # A bound that Pyomo derives would take a Param that the leader decides for a constant.
        for variable, follower in _listed(copied):
            state_domain(variable, follower)
        _give_binaries(copied)
        _drop_big_ms(copied)
        # The followers go first, so that what is added for each lies in its own block.
        for block in (*copied.followers, copied.model):
            for condition in _members(block, Complementarity):
                state_as_disjunction(condition)
            _state_logic(block, trusts_bounds=not decided)
            _state_ordered_sets(block, trusts_bounds=not decided)
    except ModelError:
        raise
    except (GDP_Error, TypeError, ValueError) as error:
        raise ModelError(
            f"Pyomo could not rewrite the model's disjunctions and logic ({error}). State them with binary variables."
        ) from None
    return Rewritten(copied, parts, list(zip(mine, theirs, strict=True)))


def _listed(parts: Parts) -> list[tuple[Any, Any]]:
    """The followers' variables whose domains have gaps, each with its follower."""
    owner = Ownership(parts)
    known = {id(v): v for block in parts.followers for v in _members(block, pyo.Var, active=None)}
    known |= {id(v): v for v in owner.handed}
    variables = [(v, parts.followers[owner.of(v) or 0]) for v in known.values() if not v.fixed]
    examples = {id(v.domain): v for v, _ in variables if v.domain.isfinite()}
    gapped = {key for key, variable in examples.items() if range_of_domain(variable).choices}
    return [(variable, block) for variable, block in variables if id(variable.domain) in gapped]


def state_domain(variable: Any, player: Any) -> None:
    """With a binary for each of its values, in this player's block."""
    values, block = range_of_domain(variable).choices, pyo.Block(concrete=True)
    player.add_component(unique_component_name(player, "listed"), block)
    block.taken = pyo.Var(values, within=pyo.Binary)
    block.one = pyo.Constraint(expr=sum(block.taken.values()) == 1)
    block.which = pyo.Constraint(expr=variable == sum(value * taken for value, taken in block.taken.items()))
    variable.domain, variable.bounds = pyo.Reals, (variable.lower, variable.upper)


def _give_binaries(parts: Parts) -> None:
    """Pyomo would put a Boolean's binary beside the first constraint that uses it, which may be another player's."""
    for player in (*parts.followers, parts.model):
        booleans = [v for v in _members(player, pyo.BooleanVar, active=None) if v.get_associated_binary() is None]
        if booleans:
            binaries = pyo.Var(range(len(booleans)), within=pyo.Binary)
            player.add_component(unique_component_name(player, "truth"), binaries)
            for boolean, binary in zip(booleans, binaries.values(), strict=True):
                boolean.associate_binary_var(binary)
                if boolean.fixed:
                    binary.fix(int(boolean.value))


def _drop_big_ms(parts: Parts) -> None:
    """Only a big M that follows from the bounds is sure to cut nothing off. Pyomo looks for one in outer blocks too."""
    for suffix in list(parts.model.model().component_objects(pyo.Suffix, descend_into=_BLOCKS)):
        if suffix.local_name == "BigM":
            suffix.parent_block().del_component(suffix)


def _state_logic(model: Any, trusts_bounds: bool) -> None:
    for rule in (rules := _members(model, pyo.LogicalConstraint)):
        if any(variable.parent_block() is None for variable in identify_variables(rule.expr)):
            raise ModelError(f"'{rule.name}' uses a BooleanVar that is in no block. Add it to the model.")
    if rules:
        pyo.TransformationFactory("core.logical_to_linear").apply_to(model)
    if not _members(model, Disjunction):
        return
    rows = [row for disjunct in _members(model, Disjunct) for row in _members(disjunct, pyo.Constraint)]
    has_holes = sum(define_while_unchosen(row, trusts_bounds) for row in rows)
    if trusts_bounds and not has_holes and all(None not in compute_bounds_on_expr(row.body) for row in rows):
        pyo.TransformationFactory("gdp.bigm").apply_to(model, assume_fixed_vars_permanent=True)
    else:
        pyo.TransformationFactory("gdp.binary_multiplication").apply_to(model)


def _state_ordered_sets(model: Any, trusts_bounds: bool) -> None:
    """Pyomo has no transformation for these. One window of neighbours is chosen, and the rest are 0."""
    for ordered in _members(model, pyo.SOSConstraint):
        clock.check()
        members, block = _in_order(ordered), pyo.Block(concrete=True)
        model.add_component(unique_component_name(model, "ordered_set"), block)
        block.window = pyo.Var(range(max(len(members) - ordered.level + 1, 1)), within=pyo.Binary)
        block.rows = pyo.ConstraintList()
        block.rows.add(sum(block.window.values()) == 1)
        # The weights of a Piecewise have no upper bound, but add up to 1.
        is_weight = isinstance(ordered.parent_block(), PiecewiseData)
        for i, member in enumerate(members):
            chosen = sum(block.window[j] for j in range(i - ordered.level + 1, i + 1) if j in block.window)
            low, high = (0, 1) if is_weight else member.bounds if trusts_bounds else (None, None)
            if low is None or high is None:
                block.rows.add(member * (1 - chosen) == 0)
            else:
                block.rows.add(member <= high * chosen)
                block.rows.add(member >= low * chosen)
        ordered.deactivate()


def _in_order(ordered: Any) -> list[Any]:
    return [member for member, _ in sorted(ordered.get_items(), key=lambda item: pyo.value(item[1]))]


def _holds(component: Any) -> bool:
    holder = component.parent_block()
    while holder is not None:
        if holder.ctype is Disjunct and not holder.indicator_var.value:
            return True
        holder = holder.parent_block()
    if component.ctype is pyo.LogicalConstraint:
        return bool(pyo.value(component.expr, exception=False))
    if component.ctype is pyo.SOSConstraint:
        sizes = [abs(member.value or 0) for member in _in_order(component)]
        used = [i for i, size in enumerate(sizes) if size > _TOLERANCE * max(1, *sizes)]
        return not used or used[-1] - used[0] < component.level
    if component.ctype is Complementarity:
        always, choices = alternatives(component)
        return all(map(_is_met, always)) and any(all(map(_is_met, choice)) for choice in choices or [[]])
    chosen = [disjunct for disjunct in component.disjuncts if disjunct.indicator_var.value]
    rows = [row for disjunct in chosen for row in disjunct.component_data_objects(pyo.Constraint, active=True)]
    return (len(chosen) == 1 if component.xor else bool(chosen)) and all(_is_met(row.expr) for row in rows)


def _is_met(relation: Any) -> bool:
    sides = [evaluate(side) for side in relation.args if side is not None]
    size = max([1, *(abs(side) for side in sides if math.isfinite(side))])
    steps = [*pairwise(sides), *(pairwise(sides[::-1]) if isinstance(relation, EqualityExpression) else ())]
    return all(low <= high + _TOLERANCE * size for low, high in steps)


def _members(block: Any, kinds: Any, active: bool | None = True) -> list[Any]:
    return list(block.component_data_objects(kinds, active=active, descend_into=_BLOCKS))


def _assign(values: list[tuple[Any, Any]]) -> None:
    for component, value in values:
        if component.ctype is pyo.Param:
            component._value = value
        else:
            component.set_value(value, skip_validation=True)

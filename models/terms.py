"""Split Pyomo expressions into a constant and multiples of terms, whose sizes set every tolerance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyomo.core.expr as expr
from pyomo.common.numeric_types import native_types

from stackelberg.base import clock

from .errors import ModelError
from .evaluation import evaluate
from .structure import Level
from .vocabulary import Range, domain_of, range_of_domain


class Traits(NamedTuple):
    """
    players: one bit for each player whose variables an expression holds, so 0 for a constant.
    movable: it holds a continuous variable, and so carries a solver's inaccuracy.
    unit: the constant factor inside it.
    """

    players: int
    movable: bool
    unit: float


_CONSTANT = Traits(0, False, 1.0)


@dataclass
class Sum:
    """`coefficients` are by the index of the term. `gross` adds up the sizes of the parts of `constant`."""

    coefficients: dict[int, float] = field(default_factory=dict)
    constant: float = 0.0
    gross: float = 0.0


class Terms:
    """`nodes` holds every player's variables in order, and then the nonlinear terms as `owners` first use them.

    `ranges` are the variables' domains and constant bounds. `linked` has each player's other bounds, as
    (variable, smaller side, larger side).
    """

    def __init__(self, levels: Sequence[Level]) -> None:
        self.nodes = [variable for level in levels for variable in level.variables]
        self.variables = len(self.nodes)
        self._index = {id(node): i for i, node in enumerate(self.nodes)}
        players = [k for k, level in enumerate(levels) for _ in level.variables]
        domains: dict[int, Range] = {}
        self.ranges = []
        for variable in self.nodes:
            if (key := id(domain_of(variable))) not in domains:
                domains[key] = range_of_domain(variable)
            self.ranges.append(domains[key])
        self.traits = [Traits(1 << k, not span.integer, 1.0) for k, span in zip(players, self.ranges, strict=True)]
        # Each node is kept beside its traits, so that its id cannot pass to another.
        self._known = {id(node): (traits, node) for node, traits in zip(self.nodes, self.traits, strict=True)}
        self.owners: list[Any] = list(self.nodes)
        self.linked: list[list[tuple[Any, Any, Any]]] = [[] for _ in levels]
        for i, k in enumerate(players):
            self._read_bounds(i, self.linked[k])

    def _read_bounds(self, i: int, linked: list[tuple[Any, Any, Any]]) -> None:
        clock.check()
        variable, (lower, upper, integer, choices) = self.nodes[i], self.ranges[i]
        low, high = (variable.lower, variable.upper) if variable.is_variable_type() else (None, None)
        if low is not None and self.traits_of(low).players:
            linked.append((variable, low, variable))
        elif low is not None:
            lower = max(lower, _number(low, variable))
        if high is not None and self.traits_of(high).players:
            linked.append((variable, variable, high))
        elif high is not None:
            upper = min(upper, _number(high, variable))
        self.ranges[i] = Range(lower, upper, integer, choices)

    def expand(self, left: Any, right: Any, owner: Any) -> Sum:
        """left − right. `owner` is the component to name in an error."""
        total, pending = Sum(), [(-1.0, right), (1.0, left)]
        while pending:
            clock.check()
            factor, node = pending.pop()
            traits = self.traits_of(node)
            index = self._index.get(id(node))
            if not traits.players or (index is not None and self._is_pinned(index)):
                number = _number(node, owner) if index is None else self.ranges[index].lower
                total.constant += factor * number
                total.gross += abs(factor * number)
            elif index is None and (parts := self._parts(node, owner)) and (traits.movable or _is_flat(factor, parts)):
                pending += [(factor * multiple, part) for multiple, part in reversed(parts) if multiple]
            else:
                index = self._added(node, traits, owner) if index is None else index
                total.coefficients[index] = total.coefficients.get(index, 0.0) + factor
        if math.isnan(total.constant) or not all(map(math.isfinite, total.coefficients.values())):
            raise ModelError(f"'{owner.name}' multiplies or cancels an infinite value. Give it a finite one.")
        total.coefficients = {index: value for index, value in total.coefficients.items() if value}
        return total

    def flattened(self, total: Sum) -> Sum | None:
        """In the variables alone, or None if it is not linear in them."""
        flat = Sum({i: c for i, c in total.coefficients.items() if i < self.variables}, total.constant, total.gross)
        for i, coefficient in [pair for pair in total.coefficients.items() if pair[0] >= self.variables]:
            if not (parts := self._parts(self.nodes[i], self.owners[i])):
                return None
            for multiple, part in parts:
                if (inner := self.flattened(self.expand(part, 0, self.owners[i]))) is None:
                    return None
                flat.constant += coefficient * multiple * inner.constant
                for j, value in inner.coefficients.items():
                    flat.coefficients[j] = flat.coefficients.get(j, 0.0) + coefficient * multiple * value
        return flat

    def _is_pinned(self, index: int) -> bool:
        return index < self.variables and self.ranges[index].lower == self.ranges[index].upper

    def _added(self, node: Any, traits: Traits, owner: Any) -> int:
        self._index[id(node)] = len(self.nodes)
        self.nodes.append(node)
        self.traits.append(traits)
        self.owners.append(owner)
        return len(self.nodes) - 1

    def _parts(self, node: Any, owner: Any) -> list[tuple[float, Any]]:
        """The node as a weighted sum of its arguments, if it is one."""
        if node.is_named_expression_type() or isinstance(node, expr.SumExpression):
            return [(1.0, argument) for argument in node.args]
        if isinstance(node, expr.NegationExpression):
            return [(-1.0, node.args[0])]
        if isinstance(node, expr.ProductExpression):
            for constant, other in (node.args, node.args[::-1]):
                if not self.traits_of(constant).players:
                    return [(_number(constant, owner), other)]
        if isinstance(node, expr.DivisionExpression) and not self.traits_of(node.args[1]).players:
            divisor = _number(node.args[1], owner)
            return [(1 / divisor if divisor else math.inf, node.args[0])]
        return []

    def traits_of(self, root: Any) -> Traits:
        if (found := self._leaf_or_known(root)) is not None:
            return found
        pending = [root]
        while pending:
            clock.check()
            node = pending[-1]
            arguments = [self._leaf_or_known(argument) for argument in node.args]
            if None in arguments:
                pending += [argument for argument, known in zip(node.args, arguments, strict=True) if known is None]
            else:
                self._known[id(pending.pop())] = _combined(node, list(filter(None, arguments))), node
        return self._known[id(root)][0]

    def _leaf_or_known(self, node: Any) -> Traits | None:
        if known := self._known.get(id(node)):
            return known[0]
        # Pyomo's own test passes over the Params that the leader decides, so only a leaf is known to be constant.
        return _CONSTANT if type(node) in native_types or not node.is_expression_type() else None


def _is_flat(factor: float, parts: list[tuple[float, Any]]) -> bool:
    """M(1 − z) is exact for an integer z, and M − Mz is not where M dwarfs the rest."""
    return len(parts) == 1 or abs(factor) < 1e4


def _combined(node: Any, arguments: list[Traits]) -> Traits:
    players = 0
    for argument in arguments:
        players |= argument.players
    if not players:
        return _CONSTANT
    if isinstance(node, expr.ProductExpression):
        unit = math.prod(
            a.unit if a.players else abs(evaluate(part)) for a, part in zip(arguments, node.args, strict=True)
        )
    elif isinstance(node, expr.DivisionExpression):
        unit = arguments[0].unit / (1.0 if arguments[1].players else abs(evaluate(node.args[1])) or 1.0)
    elif node.is_named_expression_type() or isinstance(node, expr.NegationExpression | expr.AbsExpression):
        unit = arguments[0].unit
    elif isinstance(node, expr.SumExpression | expr.numeric_expr.MaxExpression | expr.numeric_expr.MinExpression):
        unit = min(1.0, *(argument.unit for argument in arguments if argument.players))
    else:
        unit = 1.0
    return Traits(players, any(argument.movable for argument in arguments), unit if 0 < unit < math.inf else 1.0)


def _number(node: Any, owner: Any) -> float:
    if math.isnan(number := evaluate(node)):
        raise ModelError(f"'{owner.name}' uses '{node}', which has no numeric value. Give it one.")
    return number

"""CasADi expressions as sums of coefficients × terms, which is how a global solver wants them."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask

# A term is a product of up to two variables, by their positions, or else the number of a node.
Term = tuple[int, ...] | int
Form = dict[Term, float]

CORNERS = {ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX}
STEPS = {ca.OP_FLOOR, ca.OP_CEIL}
POWERS = {ca.OP_POW, ca.OP_CONSTPOW}
_MOST_EXPANDED, _ROUNDING = 400, 5e-16


class Node(NamedTuple):
    """An input has its position as its `value`."""

    operation: int
    arguments: tuple[int, ...] = ()
    value: float = 0.0


class Forms:
    """One form for each entry of `expressions`."""

    def __init__(self, variables: ca.SX, expressions: ca.SX) -> None:
        function = ca.Function("forms", [variables], [ca.densify(expressions)])
        self.nodes, self._forms = list[Node](), dict[int, Form]()
        held, roots = dict[int, int](), dict[int, int]()
        for k in range(function.n_instructions()):
            clock.check()
            operation, inputs, outputs = (
                function.instruction_id(k), function.instruction_input(k), function.instruction_output(k),
            )  # fmt: skip
            if operation == ca.OP_OUTPUT:
                roots[outputs[1]] = held[inputs[0]]
                continue
            if operation == ca.OP_CONST:
                self.nodes.append(Node(operation, value=function.instruction_constant(k)))
            elif operation == ca.OP_INPUT:
                self.nodes.append(Node(operation, value=inputs[1]))
            else:
                self.nodes.append(Node(operation, tuple(held[slot] for slot in inputs)))
            held[outputs[0]] = len(self.nodes) - 1
        self.roots = [roots[i] for i in range(expressions.numel())]
        self.rows = [self.form(root) for root in self.roots]

    def form(self, root: int) -> Form:
        """Weights flow down from the root, latest node first, so a shared part is visited once."""
        if root not in self._forms:
            form, weights, waiting = defaultdict[Term, float](float), {root: 1.0}, [-root]
            gross = defaultdict[Term, float](float)
            while waiting:
                weight = weights.pop(at := -heapq.heappop(waiting))
                if (parts := self._linear_parts(self.nodes[at])) is None:
                    for term, coefficient in self._expanded(at):
                        form[term] += weight * coefficient
                        gross[term] += abs(weight * coefficient)
                for part, factor in parts or ():
                    if part not in weights:
                        heapq.heappush(waiting, -part)
                    weights[part] = weights.get(part, 0.0) + weight * factor
            # What is left of parts that cancel is rounding, and would spoil the row's scale.
            self._forms[root] = {t: c for t, c in form.items() if not abs(c) <= _ROUNDING * gross[t] < math.inf}
        return self._forms[root]

    def constant(self, node: int) -> float | None:
        return self.nodes[node].value if self.nodes[node].operation == ca.OP_CONST else None

    def within(self, forms: Iterable[Form]) -> list[int]:
        """Every node that is a term of these forms, or of such a node's arguments."""
        found, waiting = set(), [term for form in forms for term in form if isinstance(term, int)]
        while waiting:
            if (at := waiting.pop()) not in found:
                found.add(at)
                waiting += [t for a in self.nodes[at].arguments for t in self.form(a) if isinstance(t, int)]
        return sorted(found)

    def separated(self, form: Form) -> list[Form]:
        """The form as a sum of parts that have no variable in common."""
        groups: DisjointSet = DisjointSet()
        whole: list[tuple[Term, Iterable[Term]]] = [(term, ()) for term in form]
        whole += [(at, [t for a in self.nodes[at].arguments for t in self.form(a)]) for at in self.within([form])]
        for term, parts in whole:
            groups.add(term)
            for part in (part for part in (term, *parts) if part != ()):
                for member in [(i,) for i in part] if isinstance(part, tuple) else [part]:
                    groups.add(member)
                    groups.merge(term, member)
        found = defaultdict[Term, Form](dict)
        for term, coefficient in form.items():
            found[groups[term]][term] = coefficient
        return list(found.values())

    def holding(self, variables: Mask) -> list[bool]:
        """For each node, whether it depends on any of these variables."""
        found: list[bool] = []
        for operation, arguments, value in self.nodes:
            found.append(bool(variables[int(value)]) if operation == ca.OP_INPUT else any(found[a] for a in arguments))
        return found

    def sign(self, node: int, lower: Array, upper: Array) -> int:
        """1 if a node is never negative within these bounds, −1 if never positive, and 0 if neither is easy to see."""
        return next((sign for sign in (1, -1) if self.lowest(node, lower, upper, sign) >= 0), 0)

    def lowest(self, node: int, lower: Array, upper: Array, factor: int = 1) -> float:
        """A lower limit on a multiple of a node within these bounds, where that is easy to see."""
        total = 0.0
        for term, value in self.form(node).items():
            coefficient = factor * value
            if isinstance(term, int):
                total += 0.0 if coefficient > 0 and self._never_negative(term) else -math.inf
            elif len(term) == 2:
                total += 0.0 if coefficient > 0 and (term[0] == term[1] or lower[[*term]].min() >= 0) else -math.inf
            else:
                total += coefficient * ((lower if coefficient > 0 else upper)[term[0]] if term else 1)
        return total

    def _never_negative(self, at: int) -> bool:
        operation, arguments, _ = self.nodes[at]
        even = operation in POWERS and (self.constant(arguments[1]) or 1) % 2 == 0
        return even or operation in (ca.OP_SQ, ca.OP_EXP, ca.OP_FABS, ca.OP_SQRT)

    def _linear_parts(self, node: Node) -> list[tuple[int, float]] | None:
        operation, arguments, _ = node
        if operation in (ca.OP_ADD, ca.OP_SUB):
            return [(arguments[0], 1.0), (arguments[1], 1.0 if operation == ca.OP_ADD else -1.0)]
        if operation in (ca.OP_NEG, ca.OP_TWICE):
            return [(arguments[0], -1.0 if operation == ca.OP_NEG else 2.0)]
        if operation in (ca.OP_MUL, ca.OP_DIV) and (factor := self.constant(arguments[1])):
            return [(arguments[0], factor if operation == ca.OP_MUL else 1 / factor)]
        if operation == ca.OP_MUL and (factor := self.constant(arguments[0])) is not None:
            return [(arguments[1], factor)]
        return None

    def _expanded(self, at: int) -> Iterator[tuple[Term, float]]:
        operation, arguments, value = self.nodes[at]
        if operation in (ca.OP_CONST, ca.OP_INPUT):
            yield ((), value) if operation == ca.OP_CONST else ((int(value),), 1.0)
            return
        if operation == ca.OP_MUL:
            left, right = map(_affine, map(self.form, arguments))
            if left and right and (min(len(left), len(right)) <= 2 or len(left) * len(right) <= _MOST_EXPANDED):
                yield from ((tuple(sorted(a + b)), u * v) for a, u in left for b, v in right)
                return
        yield at, 1.0


def _affine(form: Form) -> list[tuple[tuple[int, ...], float]] | None:
    pairs = [(term, value) for term, value in form.items() if isinstance(term, tuple) and len(term) < 2]
    return pairs if len(pairs) == len(form) else None


def is_linear(term: Term) -> bool:
    return isinstance(term, tuple) and len(term) < 2


def as_matrix(forms: Sequence[Form], size: int) -> tuple[sparse.csr_array, Array]:
    """The slopes and the constants of linear forms."""
    entries = [(i, t[0], c) for i, form in enumerate(forms) for t, c in form.items() if isinstance(t, tuple) and t]
    rows, columns, values = np.array(entries).reshape(-1, 3).T
    slopes = sparse.csr_array((values, (rows.astype(int), columns.astype(int))), (len(forms), size))
    return slopes, np.array([form.get((), 0.0) for form in forms])


def size_of(form: Form) -> float:
    """The middle of the coefficients' sizes, as a power of two, so that dividing by it loses nothing."""
    sizes = [abs(coefficient) for term, coefficient in form.items() if term != () and 0 < abs(coefficient) < math.inf]
    return 2.0 ** round((math.log2(min(sizes)) + math.log2(max(sizes))) / 2) if sizes else 1.0

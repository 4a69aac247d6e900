"""Alternatives as binaries and complementary pairs. Each restates its condition exactly, and with no big M."""

from collections.abc import Sequence

from stackelberg.base.arrays import Array
from stackelberg.models.forms import Form, expanded, normalised, number, variable, weighted
from stackelberg.solvers.problem.program import Draft


def require_any(draft: Draft, choices: Sequence[Form]) -> None:
    """At least one of these is ≤ 0."""
    if len(choices) == 1:
        return draft.require(choices[0])
    switches = [draft.variable(0, 1, integer=True) for _ in choices]
    for form, switch in zip(expanded(choices), switches, strict=True):
        draft.require(normalised(form) | variable(excess := draft.variable(), -1.0))
        draft.pairs.append((excess, switch))
    return draft.require(weighted(switches, [-1] * len(switches), 1))


def require_one_of(draft: Draft, j: int, values: Array) -> None:
    switches = [draft.variable(0, 1, integer=True) for _ in values]
    draft.require(weighted(switches, [1] * len(switches)) | number(-1), equal=True)
    draft.require(weighted([j, *switches], [-1, *values]), equal=True)

"""Derive the search space from a problem's bounds and its author's advice."""

from numbers import Real

import numpy as np

from stackelberg.models.errors import ModelError

from .search.presets import Preset
from .search.space import LARGEST, SMALLEST, Space
from .symbolic.problem import Problem


def space_for(problem: Problem, preset: Preset) -> Space:
    leader, decisions = problem.leader, problem.structure.decisions
    positive = np.array([decision.positive for decision in decisions], dtype=bool)
    lower = np.maximum(leader.lower, np.where(positive, SMALLEST, -LARGEST))
    upper = np.minimum(leader.upper, [decision.ceiling for decision in decisions])

    start = problem.leader_start
    reach = 10 * np.maximum(np.abs(start), 1)
    low = np.where(np.isfinite(leader.lower), lower, start - reach)
    high = np.where(np.isfinite(leader.upper), upper, start + reach)
    capped_by = np.full(len(decisions), -1, dtype=np.intp)
    position = {id(decision.component): j for j, decision in enumerate(decisions)}
    for j, decision in enumerate(decisions):
        if decision.interval is None:
            continue
        low[j], top = decision.interval
        if position.get(id(top), j) < j:
            capped_by[j], top = position[id(top)], high[position[id(top)]]
        if not isinstance(top, Real) or not -np.inf < low[j] <= float(top) < np.inf:
            raise ModelError(
                f"The interval of '{decision.component.name}' must run from a number to a larger number "
                "or an earlier decision."
            )
        high[j] = top
    low, high = low.clip(lower, upper), high.clip(lower, upper)
    # A bound below the whole interval would leave the first population no spread.
    low = np.where(positive & (low == high), np.maximum(lower, low / 10), low)
    return Space(lower, upper, low, high, capped_by, positive, leader.discrete, preset, leader.choices)

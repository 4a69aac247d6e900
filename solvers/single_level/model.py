"""Make the single-level model."""

import copy
from typing import Any

import pyomo.environ as pyo

from stackelberg.base.messages import shown, suggestion
from stackelberg.models.parts import Parts
from stackelberg.models.rewriting import rewritten
from stackelberg.solvers.certify.duals import require_convex
from stackelberg.solvers.errors import OptionError
from stackelberg.solvers.problem.compiling import compiled

from .conditions import COMPLEMENTARITIES, state_conditions
from .exactness import require_exact
from .plain import made_plain


def single_level_model(parts: Parts, complementarity: str, is_known_exact: bool) -> Any:
    """The user's own model is left as it is."""
    if complementarity not in COMPLEMENTARITIES:
        raise OptionError(
            f"Unknown complementarity {shown(complementarity)}. {suggestion(complementarity, COMPLEMENTARITIES)}"
        )
    binary = rewritten(parts)
    if not is_known_exact:
        problem, source = compiled(binary.parts)
        require_convex(problem, source)
        require_exact(problem)
    structure = made_plain(parts := binary.parts if binary.twins else copy.deepcopy(parts))
    for follower in structure.followers:
        state_conditions(follower, structure, complementarity)
    # A solver that branches has no duals to give.
    for suffix in parts.model.component_objects(pyo.Suffix, active=True):
        if suffix.import_enabled():
            suffix.deactivate()
    return parts.model

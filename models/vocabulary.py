"""The Pyomo components, suffixes and domains that are understood. Any other is refused by name."""

import math
from numbers import Real
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent

from .errors import ModelError

# By name, because some belong to packages that need not be imported. Only the first three constrain.
_COMPONENTS = {
    "Constraint", "Objective", "Var", "Block", "Param", "Expression", "Suffix", "Set", "SetOf", "RangeSet",
    "ContinuousSet", "BuildAction", "BuildCheck", "Port", "Connector", "BooleanVar", "ExternalFunction",
}  # fmt: skip
_REMEDIES = dict.fromkeys(["DerivativeVar", "Integral"], "Discretise the model with a pyomo.dae transformation first.")
# These are rewritten with binaries.
_CHOICES = {"SOSConstraint", "Disjunct", "Disjunction", "LogicalConstraint", "Complementarity"}
_REMEDIES |= dict.fromkeys(_CHOICES, "A Disjunct needs a Disjunction.")
# These guide a solver, and do not change the answer.
_HINTS = {
    "scaling_factor", "dual", "rc", "slack", "priority", "direction", "sstatus",
    "ipopt_zL_in", "ipopt_zU_in", "ipopt_zL_out", "ipopt_zU_out",
}  # fmt: skip
# Stands in for an end that a domain excludes, such as the 0 of PositiveReals.
_JUST_INSIDE = 1e-100


class Range(NamedTuple):
    """`choices` lists the values of a domain with gaps, in order."""

    lower: float
    upper: float
    integer: bool
    choices: tuple[float, ...] = ()


def refuse_unknown(model: Any, finished: bool) -> None:
    """A model that is not `finished` may yet be transformed, so only its kinds of constraint are looked at."""
    for component in model.component_objects(active=True):
        kind = component.ctype.__name__
        if finished and changes_the_problem(component):
            raise ModelError(
                f"The suffix '{component.name}' is for a solver to read, and is not supported. "
                "Write what it means with ordinary constraints, or deactivate it."
            )
        if kind in _COMPONENTS or not (finished or isinstance(component, ActiveComponent)):
            continue
        if kind in _CHOICES and not finished:
            continue
        for member in component.values() if component.is_indexed() else [component]:
            if getattr(member, "active", True):
                remedy = _REMEDIES.get(kind, "Write it with ordinary constraints, or deactivate it.")
                name = (member if isinstance(component, ActiveComponent) else component).name
                article = "an" if kind[0] in "AEIOU" else "a"
                raise ModelError(f"'{name}' is {article} {kind}, which is not supported. {remedy}")


def changes_the_problem(component: Any) -> bool:
    """Whether this is a suffix that a solver might take for a constraint."""
    if component.ctype is not pyo.Suffix:
        return False
    return bool(
        component.active and component.export_enabled() and len(component) and component.local_name not in _HINTS
    )


def domain_of(variable: Any) -> Any:
    domain = variable.domain if variable.is_variable_type() else variable.parent_component().domain
    # A Param without a domain takes anything, text included.
    return domain if variable.is_variable_type() or "text" not in domain else pyo.Reals


def range_of_domain(variable: Any) -> Range:
    domain = domain_of(variable)
    listed = domain.isfinite() and domain.ctype is not pyo.RangeSet
    if listed and not (len(domain) and all(isinstance(value, Real) and math.isfinite(value) for value in domain)):
        raise ModelError(f"The domain of '{variable.name}' must hold numbers, and at least one.")
    low, high, step = domain.get_interval()
    if step not in (0, 1) or (step == 1 and any(end % 1 for end in (low, high) if end is not None)):
        if domain.isfinite():
            return Range(float(low), float(high), False, tuple(sorted(map(float, domain))))
        raise ModelError(
            f"'{variable.name}' has a domain with gaps that is no finite set. Model it with integer variables."
        )

    def inside(end: float | None, inward: float) -> float:
        if end is None or math.isinf(end):
            return -inward
        return float(end) if end in domain else math.nextafter(end + math.copysign(_JUST_INSIDE, inward), inward)

    return Range(inside(low, math.inf), inside(high, -math.inf), step == 1)

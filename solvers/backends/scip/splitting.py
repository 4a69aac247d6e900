"""Have SCIP split the ranges of a badly relaxed product before it turns to complementarity.

Until then the relaxation does not feel the product, so SCIP would settle pair after pair to no purpose.
"""

from typing import Any

import pyscipopt as scip

# SOS1 constraints have 100.
_PRIORITY = 200
# Shares of the product, and of a variable's size.
_BADLY, _NARROW = 0.2, 1e-5
_ACTIVE = ("COLUMN", "LOOSE")


class Splitting(scip.Conshdlr):
    """It only branches, and holds every point feasible. The products are those of `Hints`."""

    def __init__(self, model: Any, products: list[tuple[Any, float, Any, Any]]) -> None:
        self._products = products
        model.includeConshdlr(self, "splitting", "splits products first", enfopriority=_PRIORITY, needscons=False)

    def consenfolp(self, *_: Any) -> dict[str, int]:
        model = self.model
        for above, weight, *factors in self._products:
            relaxed, first, second = (model.getSolVal(None, variable) for variable in (above, *factors))
            if weight * first * second - relaxed <= _BADLY * max(abs(relaxed), abs(weight * first * second), 1e-3):
                continue
            for variable in map(model.getTransformedVar, factors):
                low, high = variable.getLbLocal(), variable.getUbLocal()
                at = variable.getLPSol()
                is_wide = high - low > max(_BADLY * abs(at), _NARROW) and low + _NARROW < at < high - _NARROW
                if is_wide and variable.vtype() == "CONTINUOUS" and variable.getStatus() in _ACTIVE:
                    model.branchVarVal(variable, at)
                    return {"result": scip.SCIP_RESULT.BRANCHED}
        return self.conscheck()

    def conscheck(self, *_: Any) -> dict[str, int]:
        return {"result": scip.SCIP_RESULT.FEASIBLE}

    consenfops = conscheck

    def conslock(self, *_: Any) -> None:
        """It has no constraints, and so no variables to lock."""

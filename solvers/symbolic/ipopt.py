"""Ipopt in this process, from the CasADi wheel."""

from collections.abc import Mapping
from typing import Any, Literal

import casadi as ca
import numpy as np

from stackelberg.base.arrays import Array, Mask

from .batch import Batch
from .problem import FINAL_ROUNDING

Status = Literal["solved", "infeasible", "unbounded", "failed"]

_STATUS: dict[str, Status] = {
    "Solve_Succeeded": "solved",
    "Solved_To_Acceptable_Level": "solved",
    "Search_Direction_Becomes_Too_Small": "solved",
    "Feasible_Point_Found": "solved",
    "Infeasible_Problem_Detected": "infeasible",
    "Diverging_Iterates": "unbounded",
}
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    "tol": 1e-10,
    "compl_inf_tol": 1e-12,
    "mu_min": 1e-14,
    "acceptable_tol": 1e-7,
    "acceptable_iter": 5,
    "max_iter": 150,
    "bound_relax_factor": 0.0,
    "mu_strategy": "adaptive",
    "nlp_scaling_method": "none",
    "diverging_iterates_tol": 1e18,
    # By default this shift scales with the barrier parameter, and if that turns NaN, Ipopt never returns.
    "jacobian_regularization_exponent": 0.0,
    "jacobian_regularization_value": 1e-10,
}
# An interior point stops √tol short of a constraint that only just binds; a larger objective shrinks that.
_OBJECTIVE_SIZE = 1e3
_LONG_ROW = 50
_ROUNDINGS = (1e-1, 1e-3, 1e-5, 1e-7, FINAL_ROUNDING)


class Ipopt:
    """Minimise `objective` subject to `rows` ≤ 0 (= 0 where `equality`), for any `parameters`.

    Each solve rescales the objective and the rows at its start, so the units of the data do not matter.
    """

    def __init__(
        self,
        variables: ca.SX,
        parameters: ca.SX,
        objective: ca.SX,
        rows: ca.SX,
        equality: Mask,
        *,
        widths: ca.SX,
        rounding: ca.SX,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        if equality.sum() > variables.numel():
            # Ipopt refuses more equalities than variables, even when some are redundant.
            rows = ca.vertcat(rows, -rows[np.flatnonzero(equality).tolist()]) - 1e-12
            equality = np.zeros(rows.numel(), bool)
        cornered = ca.depends_on(ca.vertcat(objective, rows), rounding)
        self._roundings = _ROUNDINGS if cornered else _ROUNDINGS[-1:]

        hessian, gradient = ca.hessian(objective, variables)
        change = ca.fabs(gradient) * widths + ca.fabs(ca.diag(hessian)) * widths**2
        jacobian = _jacobian(rows, variables)
        units = ca.vertcat(ca.mmax(change) / _OBJECTIVE_SIZE, ca.fabs(jacobian) @ widths)
        self._units = Batch([variables, parameters], [ca.substitute(units, rounding, ca.SX(1))])

        scales = ca.SX.sym("scales", units.numel())
        scaled = ca.densify(ca.vertcat(objective, rows) * scales)
        nlp = {"x": variables, "p": ca.vertcat(parameters, scales, rounding), "f": scaled[0], "g": scaled[1:, 0]}
        settings = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "error_on_fail": False}
        if rows.numel():
            slopes = [nlp["g"], ca.diag(scales[1:, 0]) @ jacobian]
            settings["jac_g"] = ca.Function("jac_g", [variables, nlp["p"]], slopes, ["x", "p"], ["g", "jac_g_x"])
        solver = ca.nlpsol("nlp", "ipopt", nlp, settings | {"ipopt": _OPTIONS | dict(options or {})})
        self._buffer, self._run = solver.buffer()
        self._row_floor = np.where(equality, 0.0, -np.inf)
        self._row_ceiling = np.zeros(len(equality))

    def solve(self, start: Array, parameters: Array, lower: Array, upper: Array) -> tuple[Array, Status]:
        point = np.clip(start, lower, upper)
        if (lower > upper).any():
            return point, "infeasible"
        units = self._units.one(point, parameters)[0]
        scales = 1 / np.where((units > 1e-200) & (units < 1e200), units, 1.0)
        for rounding in self._roundings:
            frozen = np.concatenate([parameters, scales, [rounding]])
            arguments = [point, frozen, lower.copy(), upper.copy(), self._row_floor, self._row_ceiling]
            for i, array in enumerate(arguments):
                if array.size:
                    self._buffer.set_arg(i, array.data)
            point = point.copy()
            self._buffer.set_res(0, point.data)
            try:
                self._run()
            except SystemError as error:
                # Ctrl-C during a solve comes back wrapped.
                raise (error.__cause__ or error) from None
        return np.clip(point, lower, upper), _STATUS.get(self._buffer.stats()["return_status"], "failed")


def _jacobian(rows: ca.SX, variables: ca.SX) -> ca.SX:
    """Long rows apart from the rest. Together with long columns, they would need one sweep for each variable."""
    lengths = np.bincount(np.array(ca.jacobian_sparsity(rows, variables).row(), dtype=int), minlength=rows.numel())
    groups = [np.flatnonzero(lengths > _LONG_ROW), np.flatnonzero(lengths <= _LONG_ROW)]
    if not all(map(len, groups)):
        return ca.jacobian(rows, variables)
    stacked = ca.vertcat(*(ca.jacobian(rows[group.tolist()], variables) for group in groups))
    return stacked[np.argsort(np.concatenate(groups)).tolist(), :]

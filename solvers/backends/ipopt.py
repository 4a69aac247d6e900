"""Ipopt in this process, from the CasADi wheel."""

import re
from typing import Any

import casadi as ca
import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Mask
from stackelberg.base.log import new_log
from stackelberg.solvers.problem.batch import Batch
from stackelberg.solvers.problem.program import Program
from stackelberg.solvers.problem.ranges import Bounds
from stackelberg.solvers.problem.sweeps import afford, hessian, jacobian, substitute
from stackelberg.solvers.problem.symbolic import FINAL_ROUNDING, chosen, translated, widths_of
from stackelberg.solvers.solver_choice import SolverChoice

from .outcome import UNLIMITED, Limits, Options, Outcome, Status, refused_options
from .threads import limit_newcomers

_SOLVED = "Solve_Succeeded Solved_To_Acceptable_Level Search_Direction_Becomes_Too_Small Feasible_Point_Found"
_STATUS: dict[str, Status] = {"Infeasible_Problem_Detected": "infeasible", "Diverging_Iterates": "unbounded"}
_STATUS |= dict.fromkeys(_SOLVED.split(), "solved")
_OPTIONS = {
    "print_level": 0, "sb": "yes", "option_file_name": "", "tol": 1e-10, "compl_inf_tol": 1e-12, "mu_min": 1e-14,
    "acceptable_tol": 1e-7, "acceptable_iter": 5, "max_iter": 150, "bound_relax_factor": 0.0,
    "mu_strategy": "adaptive", "nlp_scaling_method": "none", "diverging_iterates_tol": 1e18,
    # By default this shift scales with the barrier parameter, and if that turns NaN, Ipopt never returns.
    "jacobian_regularization_exponent": 0.0, "jacobian_regularization_value": 1e-10,
}  # fmt: skip
# An interior point stops √tol short of a constraint that only just binds; a larger objective shrinks that.
_OBJECTIVE_SIZE = 1e3
# With no more variables and rows than this, a whole solve is too brief to need watching.
_BRIEF = 100
_QUIET = dict.fromkeys(["print_time", "show_eval_warnings", "calc_lam_p", "error_on_fail", "inputs_check"], False)
_ROUNDINGS = (1e-1, 1e-3, 1e-5, 1e-7, FINAL_ROUNDING)


class Ipopt:
    """Each solve rescales the objective and the rows at its start, so the units of the data do not matter.

    For the variables that are `normalised`, a move of 1 is a large one wherever they are.
    """

    def __init__(self, program: Program, options: Options | None = None, normalised: Mask | None = None) -> None:
        self._program = program = program.only_rows(program.properties.binding)
        symbols, rounding, equality = ca.SX.sym("v", program.size), ca.SX.sym("rounding"), program.equality
        variables, parameters = chosen(symbols, program.own), chosen(symbols, ~program.own)
        values = translated(program.forms, symbols, rounding)
        objective, rows = values[0], values[1:, 0] if program.rows else ca.SX(0, 1)
        if equality.sum() > variables.numel():
            # Ipopt refuses more equalities than variables, even when some are redundant.
            rows = ca.vertcat(rows, -chosen(rows, equality)) - 1e-12
            equality = np.zeros(rows.numel(), bool)
        cornered = ca.depends_on(values, rounding)
        self._roundings = _ROUNDINGS if cornered else _ROUNDINGS[-1:]

        widths = widths_of(variables, program.spans)
        widths = widths if normalised is None else ca.if_else(ca.DM(normalised.astype(float)), 1, widths)
        curvature, slope = hessian(objective, variables)
        slopes, free = jacobian(rows, variables), ca.SX.sym("free", variables.numel())
        change = ca.fabs(slope) * widths + ca.fabs(ca.diag(curvature)) * widths**2
        units = ca.vertcat(ca.mmax(change * free) / _OBJECTIVE_SIZE, ca.fabs(slopes) @ (widths * free))
        units = substitute(units, rounding, ca.SX(1)) if cornered else units
        self._units = Batch([variables, parameters, free], [units])

        scales = ca.SX.sym("scales", units.numel())
        scaled = ca.densify(ca.vertcat(objective, rows) * scales)
        nlp = {"x": variables, "p": ca.vertcat(parameters, scales, rounding), "f": scaled[0], "g": scaled[1:, 0]}
        settings = _derivatives(nlp, ca.diag(scales[1:, 0]) @ slopes if rows.numel() else slopes) | _QUIET
        if variables.numel() + rows.numel() > _BRIEF and clock.seconds_left() < np.inf:
            settings["iteration_callback"] = self._timekeeper = _Timekeeper()
        afford(scaled, passes=6)
        solver = ca.nlpsol("nlp", "ipopt", nlp, settings | {"ipopt": _OPTIONS | dict(options or {})})
        limit_newcomers("ipopt")
        self._buffer, self._run = solver.buffer()
        self._row_limits = np.where(equality, 0.0, -np.inf), np.zeros(len(equality))

    def solve(
        self, point: Array, limits: Limits = UNLIMITED, bounds: Bounds | None = None, held: Mask | None = None
    ) -> Outcome:
        """`held` marks variables that their bounds fix, and whose large coefficients must not set a scale."""
        program, own = self._program, self._program.own
        lower, upper = bounds or (program.lower[own], program.upper[own])
        parameters, point = point[~own], point[own].clip(lower, upper)
        if (lower > upper).any():
            return Outcome("infeasible", [point])
        units = self._units.one(point, parameters, np.ones(len(point)) if held is None else np.where(held, 0.0, 1.0))[0]
        scales = 1 / np.where((units > 1e-200) & (units < 1e200), units, 1.0)
        with clock.at_most(limits.seconds), limits.log.capturing():
            for rounding in self._roundings:
                frozen = np.concatenate([parameters, scales, [rounding]])
                arguments = [point, frozen, lower.copy(), upper.copy(), *self._row_limits]
                for i, array in enumerate(arguments):
                    if array.size:
                        self._buffer.set_arg(i, array.data)
                self._buffer.set_res(0, (point := point.copy()).data)
                try:
                    self._run()
                except SystemError as error:
                    # Ctrl-C during a solve comes back wrapped.
                    raise (error.__cause__ or error) from None
                if clock.seconds_left() <= 0:
                    return Outcome("stopped", [point], message=self._buffer.stats()["return_status"])
        ending = self._buffer.stats()["return_status"]
        return Outcome(_STATUS.get(ending, "failed"), [point.clip(lower, upper)], message=ending)


def check_options(choice: SolverChoice) -> None:
    """A linear solver that is not installed shows only in a solve."""
    x, said = ca.SX.sym("x"), None
    with new_log() as log:
        with log.capturing():
            try:
                options = _OPTIONS | dict(choice.options) | {"print_level": 1}
                (solver := ca.nlpsol("trial", "ipopt", {"x": x, "f": (x - 1) ** 4}, _QUIET | {"ipopt": options}))(x0=3)
                said = ending if (ending := solver.stats()["return_status"]) == "Invalid_Option" else None
            except (RuntimeError, NotImplementedError) as error:
                said = re.sub(r".*\.cpp:\d+: ", "", str(error).strip().splitlines()[-1])
        if said:
            raise refused_options(choice, f"{log.unread().partition('###')[0]} {said}")


def _derivatives(nlp: dict[str, ca.SX], slopes: ca.SX) -> dict[str, Any]:
    x, p, rows = nlp["x"], nlp["p"], nlp["g"]
    weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", rows.numel())
    curvature = ca.triu(hessian(weight * nlp["f"] + ca.dot(multipliers, rows), x)[0])
    afford(rows, slopes, curvature, passes=2)
    functions = {"hess_lag": ca.Function("hess_lag", [x, p, weight, multipliers], [curvature]), "no_nlp_grad": True}
    return functions | ({"jac_g": ca.Function("jac_g", [x, p], [rows, slopes])} if rows.numel() else {})


class _Timekeeper(ca.Callback):
    """Ends a solve between two iterations once time has run out."""

    def __init__(self) -> None:
        super().__init__()
        self.construct("timekeeper", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: Any) -> list[float]:
        return [float(clock.seconds_left() <= 0)]

"""Compile Newton's method on a follower's KKT conditions, factorisation included, into plain arithmetic.

A state is the follower's variables followed by one multiplier a row. The multipliers carry the active set:
positive binds, zero binds only if violated, and negative has just been released.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from stackelberg.models.forms import number, variable
from stackelberg.solvers.problem import sweeps
from stackelberg.solvers.problem.batch import Batch
from stackelberg.solvers.problem.program import Program
from stackelberg.solvers.problem.symbolic import chosen, translated, widths_of
from stackelberg.solvers.reductions.kkt import stationarity

CONVERGED, MOVING, LOST = 1.0, 0.0, -1.0

# Convergence is quadratic and the last step is taken, so an accepted reply is good to about 1e-12.
_TOLERANCE = 1e-6
_VIOLATED = 1e-11
_FORCELESS = 1e-12
# Small shifts of the diagonal let LDLᵀ run in a fixed order. They slow Newton but do not move its limit.
_SHIFT = 1e-9


class System(NamedTuple):
    """In CasADi's symbols. The `slopes` are the Lagrangian's."""

    program: Program
    y: ca.SX
    x: ca.SX
    multipliers: ca.SX
    slopes: ca.SX
    rows: ca.SX


def system_of(given: Program) -> System:
    program, own = given.with_bound_rows, np.flatnonzero(given.own)
    symbols, multipliers = ca.SX.sym("v", program.size), ca.SX.sym("multipliers", len(program.rows))
    weights = [number(1), *(variable(program.size + i) for i in range(len(program.rows)))]
    values = translated([*stationarity(program.forms, weights, own), *program.rows], ca.vertcat(symbols, multipliers))
    slopes, rows = ca.vertsplit(values, [0, len(own), values.numel()])
    return System(program, chosen(symbols, program.own), chosen(symbols, ~program.own), multipliers, slopes, rows)


def factorisation_cost(system: System) -> int:
    """About how many operations one step's sparse factorisation takes."""
    _, y, _, _, slopes, rows = system
    hessian = sweeps.jacobian(slopes, y).sparsity()
    jacobian = ca.DM(sweeps.jacobian(rows, y).sparsity(), 1)
    matrix = ca.blockcat(ca.DM(hessian, 1) + ca.DM.eye(y.numel()), jacobian.T, jacobian, ca.DM.eye(rows.numel()))
    factor, _ = (matrix + matrix.T).sparsity().ldl(True)
    return int((np.bincount(np.array(factor.row(), dtype=int)) ** 2).sum())


class Steps(NamedTuple):
    """`predict(state, x, dx)` follows the tangent from a solved x. `correct(state, prepare(x))` steps and judges.

    `prepare` computes once whatever depends on x alone, which may be nearly all of a step.
    """

    predict: Batch
    prepare: Batch
    correct: Batch


def compile_steps(system: System) -> Steps:
    program, y, x, dummy, residual, rows = system
    widths, equality = widths_of(y, program.spans), program.equality
    held = ca.SX.sym("held", rows.numel())
    state, dx = ca.vertcat(y, held), ca.SX.sym("dx", x.numel())
    fixed = ca.DM(equality.astype(float))

    jacobian = sweeps.jacobian(rows, y)
    row_units = ca.fabs(jacobian) @ widths
    active = ca.logic_or(fixed, ca.logic_or(held > 0, ca.logic_and(held == 0, rows > _VIOLATED * row_units)))
    multipliers = active * held

    upper = ca.triu(sweeps.jacobian(residual, y))
    hessian = upper + ca.triu(upper, False).T
    sweeps.afford(hessian, residual, rows, passes=10)
    drift = ca.jtimes(ca.vertcat(residual, rows), x, dx) if x.numel() else ca.SX.zeros(state.numel())
    hessian, residual, drift = ca.substitute([hessian, residual, drift], [dummy], [multipliers])

    # Each variable is measured against its own terms, so a tiny product converges as well as a large one.
    scale = ca.densify(ca.fabs(hessian) @ widths + ca.fabs(jacobian).T @ ca.fabs(multipliers) + ca.fabs(residual))
    largest = ca.mmax(scale)
    scale = scale + (scale == 0) * (largest + (largest == 0))
    stiffness = scale / widths
    compliance = (jacobian * jacobian) @ (1 / stiffness)
    normals = ca.diag(active) @ jacobian
    # The primal shift is downward, so that zero curvature fails the test of inertia.
    matrix = ca.blockcat(
        hessian - ca.diag(_SHIFT * stiffness), normals.T, normals,
        -ca.diag(ca.densify(active * _SHIFT * compliance + (1 - active))),
    )  # fmt: skip
    pivots, factor, order = ca.ldl(ca.project(matrix, matrix.sparsity() + matrix.sparsity().T), True)

    def step(error: ca.SX) -> tuple[ca.SX, ca.SX]:
        right = -ca.densify(error * ca.vertcat(ca.DM.ones(y.numel()), active))
        move = ca.ldl_solve(right, pivots, factor, order)
        return move[: y.numel(), 0], multipliers + active * move[y.numel() :, 0]

    dy, forces = step(drift)
    predict = Batch([state, x, dx], [ca.vertcat(y + dy, forces)], hot=True)

    dy, forces = step(ca.vertcat(residual, rows))
    forceless = ca.fabs(forces) * row_units <= _FORCELESS * (ca.DM(jacobian.sparsity(), 1) @ (scale * widths))
    forces = forces * ca.logic_or(fixed, ca.logic_not(forceless))
    # By Sylvester's law, one positive pivot a variable means upward curvature along the binding constraints.
    curved = ca.sum1(pivots > 0) == y.numel()
    holding = ca.logic_and(ca.fabs(rows) <= _TOLERANCE * row_units, ca.logic_or(fixed, forces > 0))
    slack = ca.logic_and(held == 0, rows + jacobian @ dy <= _VIOLATED * row_units)
    settled = ca.fabs(dy) <= _TOLERANCE * widths, ca.fabs(residual) <= _TOLERANCE * scale
    tests = ca.vertcat(*settled, ca.if_else(active, holding, slack))
    converged = ca.sum1(tests) == tests.numel()
    signal = ca.if_else(curved, ca.if_else(converged, CONVERGED, MOVING), LOST)
    outputs = ca.densify(ca.vertcat(y + dy, forces, signal))
    sweeps.afford(outputs, passes=4)
    outputs, symbols, values = ca.extract_parametric(outputs, x) if x.numel() else (outputs, [], [])
    # Where x itself is used, it is not replaced by a symbol.
    used = {symbol.element_hash() for symbol in ca.symvar(outputs)}
    kept = [symbol for symbol in ca.vertsplit(x) if symbol.element_hash() in used]
    prepare = Batch([x], [ca.vertcat(ca.SX(0, 1), *values, *kept)], hot=True)
    correct = Batch([state, ca.vertcat(ca.SX(0, 1), *symbols, *kept)], [outputs[:-1], outputs[-1]], hot=True)
    return Steps(predict, prepare, correct)

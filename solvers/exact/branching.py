"""Branch and bound, a whole level of cells at a time."""

from dataclasses import dataclass

import numpy as np

from stackelberg.instances.fields import Array

from ..search.stop import Budget
from .multipliers import tighten
from .relaxation import Point, Relaxation

# The optimum is flat: a gap of 1e-8 in profit pins prices to about four digits.
_GAP = 1e-8
_MOST_CELLS = 4000
_MOST_LEVELS = 80
_NEIGHBOURHOOD = 1e-4


@dataclass(frozen=True)
class Proof:
    """No plan earns more than `upper_bound`. The multipliers are those of the best point's cell."""

    best: Point
    upper_bound: float
    multipliers: Array


def prove(relaxation: Relaxation, least_profit: float, budget: Budget) -> Proof:
    """Profits up to `least_profit` count as no trade, and are not told apart."""
    best = relaxation.first_point()
    budget.evaluations += 1

    def target() -> float:
        return max(best.profit * (1 + _GAP), least_profit)

    cells, closed = relaxation.cover(target())
    multipliers = np.zeros_like(relaxation.multiplier_floors(cells))
    chosen = np.zeros(multipliers.shape[1])
    if not len(cells):
        return Proof(best, max(closed, best.profit), chosen)
    with np.errstate(all="ignore"):
        bounds = np.nan_to_num(relaxation.pieces(cells, multipliers, np.zeros(len(cells))).values.max(axis=1), nan=np.inf)
    for _ in range(_MOST_LEVELS):
        if budget.spent() or not 0 < len(cells) <= _MOST_CELLS:
            break
        slack = 0.02 * (bounds - target()).clip(_GAP * target(), 1e200)
        tightened, multipliers, estimates = tighten(relaxation, cells, multipliers, slack, target(), budget.spent)
        bounds = np.minimum(bounds, tightened)

        if (bounds > target()).any():
            i = np.where(bounds > target(), np.nan_to_num(estimates), -np.inf).argmax()
            for point in relaxation.points_near(cells[i], multipliers[i]):
                budget.evaluations += 1
                if point.profit > best.profit:
                    best, chosen, budget.best = point, multipliers[i], point.profit
                if not budget.allowance(1):
                    break

        open_ = bounds > target()
        closed = max(closed, bounds[~open_].max(initial=-np.inf))
        cells = _halved(_halved(cells[open_]))
        bounds, multipliers = np.tile(bounds[open_], 4), np.tile(multipliers[open_], (4, 1))
    return Proof(best, float(max(closed, bounds.max(initial=-np.inf), best.profit)), chosen)


def budget_values(relaxation: Relaxation, proof: Proof) -> tuple[float, float]:
    """The multipliers that make the bound flattest around the optimum are the profit's slopes."""
    cell = relaxation.neighbourhood(proof.best, _NEIGHBOURHOOD)[None]
    multipliers = np.fmax(proof.multipliers[None], relaxation.multiplier_floors(cell))
    for share in (1e-5, 1e-8):
        multipliers = tighten(relaxation, cell, multipliers, np.array([share * proof.best.profit]), None).multipliers
    return relaxation.budget_values(proof.best, multipliers[0])


def _halved(cells: Array) -> Array:
    """Every cell's lower half, then every cell's upper half, cut across its longer side."""
    rows, side = np.arange(len(cells)), (cells[:, 1] - cells[:, 0]).argmax(axis=1)
    lower, upper = cells.copy(), cells.copy()
    lower[rows, 1, side] = upper[rows, 0, side] = (cells[rows, 0, side] + cells[rows, 1, side]) / 2
    return np.concatenate([lower, upper])

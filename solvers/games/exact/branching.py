"""Branch and bound for a game without price limits or a market, a whole level of cells at a time."""

import numpy as np

from stackelberg.base.arrays import Array, Indices
from stackelberg.solvers.budget import Budget

from .multipliers import tighten
from .relaxation import Proof, Relaxation, SmoothRelaxation, halved

_MOST_CELLS = 8000
_CHEAP_LEVEL = 3000
_MOST_LEVELS = 200
_PROBES = 4
_MOST_CUT = 200
_NEIGHBOURHOOD = 1e-4


def prove(relaxation: SmoothRelaxation, least_profit: float, gap: float, budget: Budget) -> Proof:
    """Profits up to `least_profit` count as no trade, and are not told apart."""
    best = relaxation.first_point()
    budget.evaluations += 1

    def target() -> float:
        return max(best.profit * (1 + gap), least_profit)

    cells, closed = relaxation.cover(target())
    multipliers = np.zeros_like(relaxation.multiplier_floors(cells))
    chosen = np.zeros(multipliers.shape[1])
    if not len(cells):
        return Proof(best, max(closed, best.profit), chosen)
    with np.errstate(all="ignore"):
        bounds = np.nan_to_num(
            relaxation.pieces(cells, multipliers, np.zeros(len(cells))).values.max(axis=1), nan=np.inf
        )
    for level in range(_MOST_LEVELS):
        if budget.spent() or not 0 < len(cells) <= _MOST_CELLS:
            break
        slack = 0.02 * (bounds - target()).clip(gap * target(), 1e200)
        # A few steps a level are enough while the proof goes well: the next level carries on.
        steps = min(3 + max(level - 8, 0) + max(len(cells) - 250, 0) // 20, 40)
        found = tighten(relaxation, cells, multipliers, slack, target(), budget.spent, steps)
        bounds, multipliers = np.minimum(bounds, found.bounds), found.multipliers

        if (bounds > target()).any():
            i = np.where(bounds > target(), np.nan_to_num(found.estimates), -np.inf).argmax()
            for point in relaxation.points_near(cells[i], multipliers[i]):
                budget.evaluations += 1
                if point.profit > best.profit:
                    best, chosen = point, multipliers[i]
                    budget.note_best(point.profit)
                if not budget.allowance(1):
                    break

        open_ = bounds > target()
        closed = max(closed, bounds[~open_].max(initial=-np.inf))
        budget.log_better("bound", max(closed, bounds.max(), best.profit))
        cells, parents = _next_level(
            cells, np.where(open_, bounds - target(), 0), found.bounds - found.estimates, best.costs.shape[-1]
        )
        bounds, multipliers = bounds[parents], multipliers[parents]
    return Proof(best, float(max(closed, bounds.max(initial=-np.inf), best.profit)), chosen)


def budget_values(relaxation: Relaxation, proof: Proof) -> tuple[float, float]:
    """The multipliers that make the bound flattest around the optimum are the profit's slopes."""
    cell = relaxation.neighbourhood(proof.best, _NEIGHBOURHOOD)[None]
    multipliers = np.fmax(proof.multipliers[None], relaxation.multiplier_floors(cell))
    for share in (1e-5, 1e-8):
        multipliers = tighten(relaxation, cell, multipliers, np.array([share * proof.best.profit]), None).multipliers
    return relaxation.budget_values(proof.best, multipliers[0])


def _next_level(cells: Array, excess: Array, spread: Array, products: int) -> tuple[Array, Indices]:
    """The cells with an excess, cut or left to wait, and the index that each came from."""
    ranked = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess)]
    # Cutting cannot close a cell whose excess far exceeds the spread of its pieces. It needs better
    # multipliers or a better point, so only the highest few are cut, in search of that point.
    stuck = excess[ranked] > 10 * spread[ranked]
    cut = ~stuck | (np.cumsum(stuck) <= _PROBES)
    cut &= np.cumsum(cut) <= _MOST_CUT
    # With few products a level costs the same whatever it holds, so it pays to cut finer.
    cuts = int(np.clip(np.log2(_CHEAP_LEVEL / (products + 10) / max(cut.sum(), 1)), 2, 4))
    children = cells[ranked[cut]]
    for _ in range(cuts):
        children = halved(children, (children[:, 1] - children[:, 0]).argmax(axis=1))
    return np.concatenate([children, cells[ranked[~cut]]]), np.concatenate(
        [np.tile(ranked[cut], 1 << cuts), ranked[~cut]]
    )

"""Choose each cell's multipliers to make its bound low.

Any multipliers give a valid bound, so nothing here bears on the proof; it only decides how soon it closes.
Minimising the largest piece, not the value at the cell's centre, settles multipliers that are not unique.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stackelberg.base.arrays import Array, Indices

from .relaxation import KinkedRelaxation, Relaxation

# Past kinks: the least curvature assumed, the least gain worth a step as a share of the slack, the longest step as
# a multiple of Newton's, and the share of what was learnt that outlasts a good step.
_FLAT, _WORTH, _LONG, _KEEP = 1e-3, 0.02, 3.0, 0.4


class Tightened(NamedTuple):
    bounds: Array
    multipliers: Array
    estimates: Array  # the mean piece, which ranks cells by promise


class _Smoothed(NamedTuple):
    bound: Array
    mean: Array
    value: Array
    gradient: Array
    hessian: Array


@np.errstate(all="ignore")
def tighten(
    relaxation: Relaxation,
    cells: Array,
    multipliers: Array,
    slack: Array,
    target: float | None,
    interrupted: Callable[[], bool] = lambda: False,
    iterations: int = 25,
) -> Tightened:
    """Damped Newton steps on a soft maximum of the pieces, which lies within about `slack` of the true one.

    A cell is left once its bound reaches `target` or clearly will not. Without a target it converges.
    """
    floors = relaxation.multiplier_floors(cells)
    here = multipliers.copy()
    now = _smoothed(relaxation, cells, here, slack)
    if len(broken := np.flatnonzero(np.isinf(now.value))):
        here[broken] = 0
        _overwrite(now, broken, _smoothed(relaxation, cells[broken], here[broken], slack[broken]))
    bounds, length = now.bound.copy(), np.ones(len(cells))
    live = np.flatnonzero(np.isfinite(now.value))
    for iteration in range(iterations):
        live = live if target is None else live[bounds[live] > target]
        if not len(live) or interrupted():
            break
        gradient = now.gradient[live]
        step = _newton_step(gradient, now.hessian[live], here[live], floors[live], 1e-60 * np.abs(gradient))
        gain = -(gradient * step).sum(axis=1)
        if target is not None:
            # Splitting can gain about the spread of the pieces, so a step must promise a share of that.
            excess, spread = bounds[live] - target, (now.bound - now.mean)[live]
            worthwhile = (gain > 0.25 * np.minimum(excess, spread)) | (length[live] > 1)
            if iteration == 0:
                # Beside a kink the promise is far too low, so a cell that splitting cannot close gets a try.
                worthwhile |= (excess > 3 * spread) & (gain > 0)
        else:
            worthwhile = gain > 1e-3 * slack[live]
            # The last step is too small for a line search to see, and doubles the correct digits.
            done = live[~worthwhile]
            here[done] = np.fmax(
                here[done] + np.nan_to_num(step[~worthwhile]) * (length[done, None] == 1), floors[done]
            )
        live, step = live[worthwhile], step[worthwhile]
        if not len(live):
            break

        room = np.where(step < 0, (floors[live] - here[live]) / step, np.inf)
        taken = np.fmin(length[live], np.fmin.reduce(room, axis=1))
        trial = np.where(room <= taken[:, None], floors[live], here[live] + taken[:, None] * step)
        then = _smoothed(relaxation, cells[live], trial, slack[live])
        bounds[live] = np.minimum(bounds[live], then.bound)

        rise, start_slope = then.value - now.value[live], -gain[worthwhile] * taken
        better = rise <= 0.01 * start_slope
        # Where the tangents at both ends cross is the midpoint for a parabola, and the corner for a kink.
        end_slope = (then.gradient * step).sum(axis=1) * taken
        crossing = (end_slope - rise) / (end_slope - start_slope)
        shorter = taken * np.where(np.isfinite(crossing), crossing.clip(1e-6, 0.7), 0.2)
        # Far out on a power law, Newton's step is much too short.
        longer = np.where((end_slope < 0.3 * start_slope) & (taken >= 1), 3 * taken, 1)
        length[live] = np.where(better, longer, shorter)
        here[live[better]] = trial[better]
        _overwrite(now, live[better], _Smoothed(*(part[better] for part in then)))
    return Tightened(bounds, here, now.mean)


@np.errstate(all="ignore")
def tighten_past_kinks(
    relaxation: KinkedRelaxation, cells: Array, multipliers: Array, slack: Array, target: float, iterations: int
) -> Tightened:
    """Likewise, where pieces are flat between kinks. A step that fails leaves the kink that it met in the Hessian."""
    floors, here = relaxation.multiplier_floors(cells), multipliers.copy()
    now = _smoothed(relaxation, cells, here, slack)
    bounds, learnt, daring = now.bound.copy(), np.zeros_like(now.hessian), np.ones(len(cells))
    live = np.flatnonzero(np.isfinite(now.value))
    for _ in range(iterations):
        if not len(live := live[bounds[live] > target]):
            break
        gradient, excess = now.gradient[live], now.value[live] - target
        damping = np.abs(gradient) / (relaxation.reach + 3 * np.abs(here[live])) + _FLAT * gradient**2 / excess[:, None]
        step = _newton_step(
            gradient, now.hessian[live] + learnt[live], here[live], floors[live], damping / daring[live, None]
        )
        gain = -(gradient * step).sum(axis=1)
        worthwhile = (gain > _WORTH * slack[live]) | (daring[live] > 1)
        live, step, gradient, gain, excess = (part[worthwhile] for part in (live, step, gradient, gain, excess))
        if not len(live):
            break
        room = np.where(step < 0, (floors[live] - here[live]) / step, np.inf)
        taken = np.fmin(np.fmin(daring[live].clip(max=_LONG), 3 * excess / gain), np.fmin.reduce(room, axis=1))
        trial = np.where(room <= taken[:, None], floors[live], here[live] + taken[:, None] * step)
        then = _smoothed(relaxation, cells[live], trial, slack[live])
        bounds[live] = np.minimum(bounds[live], then.bound)

        step, rise, start_slope = trial - here[live], then.value - now.value[live], -gain * taken
        better, end_slope = rise <= 0.01 * start_slope, (then.gradient * step).sum(axis=1)
        crossing = np.nan_to_num((end_slope - rise) / (end_slope - start_slope), nan=0.2).clip(1e-4, 0.7)
        sound = np.isfinite(then.value) & (end_slope > start_slope)
        turn = np.where(sound[:, None], then.gradient - gradient, -gradient)
        # With this the same step would end where the tangents at its two ends cross.
        normal = turn / (turn * step).sum(axis=1, keepdims=True)
        kink = normal[:, :, None] * normal[:, None] * (-start_slope / crossing)[:, None, None]
        learnt[live] = np.where(better[:, None, None], _KEEP * learnt[live], learnt[live] + np.nan_to_num(kink))
        daring[live] = np.where(better & (end_slope < 0.3 * start_slope), 3 * daring[live], 1)
        here[live[better]] = trial[better]
        _overwrite(now, live[better], _Smoothed(*(part[better] for part in then)))
    return Tightened(bounds, here, now.mean)


def _smoothed(relaxation: Relaxation, cells: Array, multipliers: Array, slack: Array) -> _Smoothed:
    values, gradients, hessians = relaxation.pieces(cells, multipliers, slack)
    bound = values.max(axis=1)
    weights = np.exp((values - bound[:, None]) / slack[:, None])
    total = weights.sum(axis=1)
    weights = (weights / total[:, None])[:, :, None]
    gradient = (weights * gradients).sum(axis=1)
    spread = gradients - gradient[:, None]
    hessian = (weights[..., None] * hessians).sum(axis=1) + (weights * spread).mT @ spread / slack[:, None, None]
    value = bound + slack * np.log(total)
    sound = np.isfinite(value + hessian.sum(axis=(1, 2)))
    mean = np.where(sound, values.mean(axis=1), -np.inf)
    return _Smoothed(
        np.where(np.isfinite(bound), bound, np.inf), mean, np.where(sound, value, np.inf), gradient, hessian
    )


def _overwrite(state: _Smoothed, rows: Indices, update: _Smoothed) -> None:
    for part, new in zip(state, update, strict=True):
        part[rows] = new


def _newton_step(gradient: Array, hessian: Array, here: Array, floors: Array, damping: Array) -> Array:
    """Newton's step in the multipliers that are not pressed against their floors."""
    identity = np.eye(here.shape[1])
    on_floor = here <= floors
    held = np.isnan(floors)
    scale = 1 / np.sqrt(np.einsum("mii->mi", hessian).clip(0) + damping + 1e-300)
    while True:
        free = np.where(held, 0.0, scale)
        matrix = hessian * free[:, :, None] * free[:, None, :]
        diagonal = np.where(held, 1.0, 1 + 1e-10 - np.einsum("mii->mi", matrix))
        step = -free * np.linalg.solve(matrix + identity * diagonal[:, :, None], (gradient * free)[..., None])[..., 0]
        outward = on_floor & (step < 0)
        if not outward.any():
            return step
        pressed = outward & (gradient > 0)
        held |= np.where(pressed.any(axis=1, keepdims=True), pressed, outward)

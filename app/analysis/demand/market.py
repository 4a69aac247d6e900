"""Nonlinear least squares for products that compete within each store and period.

With U a store's usual units and τ = U/M, write D = vX and v = 1/(1 − τ + τΣX/U), so that the attraction is
X/(1 − τ). X stays near D whatever τ is, which keeps the problem well scaled from separate curves (τ = 0) to a market
that the products fill. In terms of the whole spend, log D = (the product's line) + log v/(1 + β).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stackelberg.base.arrays import Array, Indices, Mask

from .regression import Design
from .sample import Sample

FULLEST = 0.98
_CONSTANT, _SPEND = 0, 2
_STEPS, _HALVINGS, _BLOCK = 60, 12, 3_000_000


class Parameters(NamedTuple):
    """Stores × products, (terms − 1) × products, and τ. Steps and replicates have one more axis, the last."""

    levels: Array
    slopes: Array
    share: Array


class _State(NamedTuple):
    log_units: Array
    log_v: Array


class Market:
    """Arrays are stores × periods × products. `terms` has 1, log p, log S and the controls before the products."""

    def __init__(
        self, samples: Sequence[Sample], designs: Sequence[Design | None], stores: Indices, periods: int
    ) -> None:
        """Only the `stores` take part. A product without a design has no slopes, and still draws its sales."""
        shape = len(stores), periods, len(samples)
        self.terms = np.zeros((*shape[:2], 3 + max(s.controls.shape[1] for s in samples), shape[2]))
        self.log_units, self.cells, self.rows = np.zeros(shape), [], []
        for i, (sample, design) in enumerate(zip(samples, designs, strict=True)):
            rows = np.isin(sample.sales.store, stores)
            store, period = np.searchsorted(stores, sample.sales.store[rows]), sample.sales.period[rows]
            causes = design.causes if design else np.zeros((len(rows), 2))
            own = np.hstack([np.ones((len(rows), 1)), causes, sample.controls * np.sqrt(len(rows))])[rows]
            self.terms[store, period, : own.shape[1], i], self.log_units[store, period, i] = own, sample.log_units[rows]
            self.cells.append((store, period, i))
            self.rows.append(rows)
        self.present = self.terms[:, :, _CONSTANT] > 0
        self._advertised = self.terms[:, :, _SPEND].any(axis=(0, 1))
        totals = (np.exp(self.log_units) * self.present).sum(axis=(1, 2))
        self.usual_units = totals.clip(1e-300) / self.present.any(axis=2).sum(axis=1).clip(1)

    def start(self) -> Parameters:
        levels = self.log_units.sum(axis=1) / self.present.sum(axis=1).clip(1)
        return Parameters(levels, np.zeros(self.terms.shape[2:])[1:], np.zeros(()))

    def residuals(self, at: Parameters) -> Array:
        return (self.log_units - self._state(at).log_units) * self.present

    @np.errstate(all="ignore")
    def fitted(
        self, at: Parameters, periods: Mask, most_share: float = FULLEST, tolerance: float = 1e-10
    ) -> Parameters:
        """Gauss–Newton steps on these periods, with τ from 0 to `most_share`."""
        used = self.present & periods[:, None]
        residuals = self.residuals(at) * used
        for _ in range(_STEPS):
            before = np.sum(residuals**2)
            step = self.solved(at, used, residuals[..., None], (-at.share, most_share - at.share))
            for length in 0.5 ** np.arange(_HALVINGS):
                trial = Parameters(*(now + length * change[..., 0] for now, change in zip(at, step, strict=True)))
                if np.sum((then := self.residuals(trial) * used) ** 2) <= before:
                    at, residuals = trial, then
                    break
            if not np.sum(residuals**2) < before * (1 - tolerance) - 1e-22:
                break
        return at

    def solved(self, at: Parameters, used: Mask, targets: Array, room: tuple[Array, Array] | None = None) -> Parameters:
        """The linearised fit to each of the `targets`. Each store's levels are eliminated first."""
        products, size = at.levels.shape[1], at.slopes.size + 1
        normal, right, eliminated = np.zeros((size, size)), np.zeros((size, targets.shape[-1])), []
        for matrix, vector in self._normal_equations(at, used, targets):
            joint = matrix[:, :products, products:]
            found = np.linalg.solve(matrix[:, :products, :products], np.concatenate([joint, vector[:, :products]], 2))
            absorbed = joint.reshape(-1, size).T @ found.reshape(-1, found.shape[-1])
            normal += matrix[:, products:, products:].sum(axis=0) - absorbed[:, :size]
            right += vector[:, products:].sum(axis=0) - absorbed[:, size:]
            eliminated.append(found)
        step = np.linalg.solve(normal, right).astype(float)
        if room and not room[0] <= step[-1, 0] <= room[1]:
            step[-1] = step[-1].clip(*room)
            step[:-1] = np.linalg.solve(normal[:-1, :-1], right[:-1] - normal[:-1, -1:] * step[-1])
        levels = np.concatenate([found[..., size:] - found[..., :size] @ step for found in eliminated])
        return Parameters(levels, step[:-1].reshape(*at.slopes.shape, -1), step[-1])

    def _normal_equations(self, at: Parameters, used: Mask, targets: Array) -> Iterator[tuple[Array, Array]]:
        """For each store. A row of the Jacobian is the product's own terms, plus a multiple of the slope of log v."""
        (stores, periods, count, products), state = self.terms.shape, self._state(at)
        size, power = count * products + 1, 1 - at.slopes[_SPEND - 1]
        own_place = np.arange(count) * products + np.arange(products)[:, None]
        block = max(_BLOCK // (size * max(size, periods)), 1)
        for part in (slice(first, first + block) for first in range(0, stores, block)):
            terms, log_v, rows = self.terms[part].copy(), state.log_v[part], used[part]
            terms[:, :, _SPEND] -= log_v * self._advertised
            shares = np.exp(state.log_units[part]) * self.present[part] / self.usual_units[part, None, None]
            v, shape = np.exp(log_v), (*rows.shape[:2], size - 1)
            of_v = np.concatenate([(-at.share * shares[:, :, None] * terms).reshape(shape), v - _total(shares)], axis=2)
            of_v /= v * (1 - at.share) + at.share * _total(shares * power)
            terms *= rows[:, :, None]
            mixed = _total(rows * power**2) / 2 * of_v
            mixed[..., :-1] += (terms * power).reshape(shape)
            matrix, by_product = mixed.mT @ of_v, terms.transpose(0, 3, 2, 1)
            matrix = matrix + matrix.mT
            matrix[:, own_place[:, :, None], own_place[:, None]] += by_product @ by_product.mT
            diagonal = np.einsum("sii->si", matrix)
            diagonal += 1e-11 * diagonal + 1e-10
            vector = of_v.mT @ np.einsum("stp,stpj->stj", rows * power, targets[part])
            vector[:, own_place] += by_product @ targets[part].swapaxes(1, 2)
            yield matrix, vector

    @np.errstate(all="ignore")
    def _state(self, at: Parameters) -> _State:
        """log v is the root of (1 − τ)v + τΣD/U = 1, which is convex and rising in it."""
        line = at.levels[:, None] + np.einsum("stkp,kp->stp", self.terms[:, :, 1:], at.slopes)
        weights = at.share * np.exp(line) * self.present / self.usual_units[:, None, None]
        power, log_v = 1 - at.slopes[_SPEND - 1], -np.log(1 - at.share + _total(weights))
        for _ in range(_STEPS if self._advertised.any() else 0):
            rest, taken = (1 - at.share) * np.exp(log_v), weights * np.exp(power * log_v)
            total = rest + _total(taken)
            log_v -= (step := np.log(total) * total / (rest + _total(power * taken)))
            if not np.abs(step).max() > 1e-12:
                break
        return _State(line + power * log_v, log_v)


def _total(values: Array) -> Array:
    return values.sum(axis=-1, keepdims=True)

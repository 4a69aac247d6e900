"""Limits on signomials over many boxes at once. A box may reach to infinity, or to a pole."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from stackelberg.base.arrays import Array, Mask
from stackelberg.solvers.problem.algebra.signomials import (
    EXP,
    FUNCTIONS,
    LOG,
    PDF,
    SUM,
    Base,
    Call,
    Signomial,
    calls_in,
    single,
)

# Stand-ins for infinity, which a product with 0 leaves out: in a logarithm, in a term, and in a sum of terms.
_ENDLESS_LOG, _ENDLESS, _ENDLESS_SUM = 1e18, 1e200, 1e150
# No finite logarithm or term on the safe side is taken to be larger.
_LARGEST_LOG, _LARGEST = 1e6, 1e100
_ROUNDING, _MOST_COMPARISONS = 1e-12, 20_000
# Unequal weights are tried only with this many times fewer comparisons.
_FEW = 10


class Ranges(NamedTuple):
    """Of the bases, with one row a box: their ends, and the logarithms of their least and largest sizes."""

    low: Array
    high: Array
    least: Array
    most: Array

    def where(self, kept: Mask) -> "Ranges":
        return Ranges(*(part[kept] for part in self))


class Bases:
    """The variables, and then the calls in these signomials."""

    def __init__(self, signomials: Sequence[Signomial], variables: Sequence[int], lower: Array) -> None:
        self.calls, self._count = calls_in(signomials), len(variables)
        bases: list[Base] = [*variables, *self.calls]
        self.places = {base: i for i, base in enumerate(bases)}
        every = [*signomials, *(call.argument for call in self.calls)]
        roots = {base for each in every for monomial in each for base, exponent in monomial if exponent % 1}
        self.is_root = np.array([base in roots for base in self.places], bool)
        self.may_be_negative = np.append(lower < 0, [c.operation in (SUM, LOG) for c in self.calls]) * ~self.is_root > 0
        self.is_exponential = np.array([isinstance(base, Call) and base.operation == EXP for base in self.places], bool)
        exponentials = [(j, call) for call in self.calls for j in variables if call.argument == single(j)]
        self.twins = [(self.places[j], self.places[call]) for j, call in exponentials if call.operation == EXP]
        self._arguments = [Table([call.argument], self) for call in self.calls]

    def used_by(self, signomial: Signomial) -> Mask:
        """Which calls it has."""
        return np.isin(np.arange(len(self.places)), [self.places[call] for call in calls_in([signomial])])

    def at(self, point: Array) -> Array:
        """An exponential is given by its logarithm, since it may overflow where its power does not."""
        values = np.append(point, np.ones(len(self.calls)))
        for i, (call, argument) in enumerate(zip(self.calls, self._arguments, strict=True), self._count):
            values[i] = FUNCTIONS[SUM if call.operation == EXP else call.operation](argument.at(values)[0])
        return values

    def over(self, low: Array, high: Array) -> tuple[Ranges, Mask, Mask]:
        """With the calls that are rough somewhere in each box, and the boxes in which one has no value at all."""
        found = Ranges(*np.ones((4, len(low), len(self.places))))
        is_rough, is_void = np.zeros(found.low.shape, bool), np.zeros(len(low), bool)
        self._enter(found, slice(self._count), low, high)
        for i, (call, argument) in enumerate(zip(self.calls, self._arguments, strict=True), self._count):
            low, high = (end[:, 0] for end in argument.limits(found))
            if call.operation in (SUM, LOG):
                is_signed = call.operation == LOG or self.is_root[i]
                is_rough[:, i] = ~((low > 0) | ((high < 0) & (not is_signed)))
                is_void |= (high < 0) & is_signed
            self._enter(found, i, *_image(call, low, high))
            if call.operation == EXP:
                found.least[:, i], found.most[:, i] = _safe_logs(low, high)
        return found, is_rough, is_void

    def _enter(self, ranges: Ranges, places: slice | int, low: Array, high: Array) -> None:
        low, high = (np.where(self.is_root[places], end.clip(0), end) for end in (low, high))
        ranges.low[:, places], ranges.high[:, places] = low, high
        sizes = np.maximum(low, -high).clip(0), np.maximum(-low, high)
        ranges.least[:, places], ranges.most[:, places] = _safe_logs(*map(np.log, sizes))

    def highest_logs(self, ranges: Ranges, exponents: Array) -> Array:
        """Of the sizes of the monomials that have these rows of exponents."""
        found = self._highest_logs(ranges, exponents)
        for i, size, inner in self.summands:
            # A sum of positive terms is at least each of them, as the denominator of a logit share is.
            below = exponents[:, i].clip(max=0)
            bounding = exponents + np.outer(below, inner - np.eye(1, len(inner), i)[0])
            found = np.minimum(found, self._highest_logs(ranges, bounding) + below * size)
        return found

    @cached_property
    def summands(self) -> list[tuple[int, float, Array]]:
        """The place of each sum of positive terms, with the logarithm and the exponents of each exponential one."""
        found, twins = list[tuple[int, float, Array]](), [twin for _, twin in self.twins]
        for i, (call, argument) in enumerate(zip(self.calls, self._arguments, strict=True), self._count):
            coefficients, exponents = argument.coefficients[0], argument.exponents
            if call.operation == SUM and (coefficients > 0).all() and not exponents[:, self.may_be_negative].any():
                found += [(i, np.log(c), e) for c, e in zip(coefficients, exponents, strict=True) if e[twins].any()]
        return found

    def _highest_logs(self, ranges: Ranges, exponents: Array) -> Array:
        found, others = np.zeros((len(ranges.low), 1)), exponents.copy()
        for j, twin in self.twins:
            # A falling exponential outweighs any power of its variable, which their separate limits would not show.
            a, b = (
                np.where(is_paired := (others[:, j] > 0) & (others[:, twin] < 0), others[:, i], 0) for i in (j, twin)
            )
            low, high = ranges.low[:, [j]], ranges.high[:, [j]]
            peak = np.clip(-a / np.where(is_paired, b, -1), low, high)
            apart = a * ranges.most[:, [j]] + b * ranges.least[:, [twin]]
            found = found + np.where(
                low >= 0, np.maximum(a * np.log(peak.clip(1e-300)) + b * peak, -_LARGEST_LOG), apart
            )
            others[is_paired, j] = others[is_paired, twin] = 0
        return np.asarray(found + ranges.most @ others.clip(0).T + ranges.least @ others.clip(max=0).T)


class Table:
    """Signomials, as `coefficients` on monomials that each have a row of `exponents`."""

    def __init__(self, signomials: Sequence[Signomial], bases: Bases) -> None:
        terms = {monomial: k for k, monomial in enumerate(dict.fromkeys(m for each in signomials for m in each))}
        self._bases, self.exponents = bases, np.zeros((len(terms), len(bases.places)))
        self.coefficients = np.zeros((len(signomials), len(terms)))
        for monomial, k in terms.items():
            self.exponents[k, [bases.places[base] for base, _ in monomial]] = [exponent for _, exponent in monomial]
        for row, signomial in zip(self.coefficients, signomials, strict=True):
            row[[terms[monomial] for monomial in signomial]] = [*signomial.values()]
        self._is_odd = (self.exponents % 2 == 1).T * 1.0

    def at(self, values: Array) -> Array:
        """From the values of the bases."""
        powers, logs = np.where(self._bases.is_exponential, 1, values), np.where(self._bases.is_exponential, values, 0)
        return np.asarray(self.coefficients @ (np.prod(powers**self.exponents, axis=1) * np.exp(self.exponents @ logs)))

    def balancing_units(self) -> Array:
        """For the bases, in which the terms of each signomial are about as large as each other."""
        rows, logs = [np.eye(self.exponents.shape[1]) / 30], [np.zeros(self.exponents.shape[1])]
        for coefficients in self.coefficients[self.coefficients.any(axis=1)]:
            exponents, sizes = self.exponents[coefficients != 0], np.log(np.abs(coefficients[coefficients != 0]))
            rows.append(exponents - exponents.mean(axis=0))
            logs.append(sizes.mean() - sizes)
        return np.asarray(np.exp(np.linalg.lstsq(np.vstack(rows), np.concatenate(logs), rcond=None)[0]))

    def limits(self, ranges: Ranges) -> tuple[Array, Array]:
        """Widened by what rounding may have lost."""
        low, high = self._terms(ranges)
        rising, falling = self.coefficients.clip(0).T, self.coefficients.clip(max=0).T
        return _unlimited(low @ rising + high @ falling), -_unlimited(-high @ rising - low @ falling)

    def lowest_by_dominance(self, ranges: Ranges) -> Array:
        """Of its only signomial. Each term that has no lower limit is set against two positive ones that outweigh it.

        A weighted mean of the two is at least their geometric mean, and both may be the same term.
        """
        coefficients, (low, high) = self.coefficients[0], self._terms(ranges)
        least = np.where(coefficients > 0, low, high) * coefficients
        bad, first, second, weights, exponents, logs = self._pairs
        is_endless, shares, boxes = least < -_ENDLESS_SUM, np.zeros(least.shape), np.arange(len(least))[:, None]
        if not len(logs):
            return _unlimited(least.sum(axis=1))
        ratios = (self._bases.highest_logs(ranges, exponents) + logs).reshape(len(least), len(bad), -1)
        ratios = np.where(((least[:, first] >= 0) & (least[:, second] >= 0))[:, None], ratios, np.inf)
        chosen, taken = ratios.argmin(axis=2), np.where(is_endless[:, bad], np.exp(ratios.min(axis=2)), 0)
        for partners, weight in ((first, weights), (second, 1 - weights)):
            np.add.at(shares, (boxes, partners[chosen]), taken * weight[chosen])
        least[:, bad] *= ~is_endless[:, bad]
        return np.where(shares.max(axis=1) < 1 - 1e-9, _unlimited((least * (1 - shares)).sum(axis=1)), -np.inf)

    @property
    def comparisons(self) -> int:
        """That `lowest_by_dominance` makes for a box."""
        return len(self._pairs[-1]) * (1 + len(self._bases.summands)) * (1 + len(self._bases.twins))

    def _terms(self, ranges: Ranges) -> tuple[Array, Array]:
        logs = self._bases.highest_logs(ranges, np.vstack([self.exponents, -self.exponents]))
        most, least = np.exp(logs[:, : len(self.exponents)]), np.exp(-logs[:, len(self.exponents) :])
        most = np.where(most > _LARGEST, _ENDLESS, most * (1 + _ROUNDING))
        least = least.clip(max=_LARGEST) * (1 - _ROUNDING)
        is_open = ((ranges.low < 0) & (ranges.high > 0)) @ self._is_odd > 0
        is_negative = (ranges.low < 0) @ self._is_odd % 2 == 1
        return np.where(is_open | is_negative, -most, least), np.where(is_negative & ~is_open, -least, most)

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, ...]:
        """The terms that may be negative, the weighted pairs that may be positive, and the ratio of each to each."""
        coefficients, exponents = self.coefficients[0], self.exponents
        is_signed = self._is_odd[self._bases.may_be_negative].any(axis=0)
        bad, good = np.flatnonzero((coefficients < 0) | is_signed), np.flatnonzero((coefficients > 0) | is_signed)
        pairs, most = [(i, i, 0.5) for i in good], _MOST_COMPARISONS / max(len(bad), 1)
        for weight in (0.5, 0.8, 0.2):
            if len(pairs) + math.comb(len(good), 2) <= (most if weight == 0.5 else most / _FEW):
                pairs += [(i, j, weight) for i, j in combinations(good, 2)]
        *places, weights = np.array(pairs).reshape(-1, 3).T
        (first, second), logs = np.array(places, int), np.log(np.abs(coefficients))
        ratios = exponents[bad, None] - weights[:, None] * exponents[first] - (1 - weights[:, None]) * exponents[second]
        ratios[np.abs(ratios) < _ROUNDING] = 0
        sizes = logs[bad, None] - weights * logs[first] - (1 - weights) * logs[second]
        return bad, first, second, weights, ratios.reshape(-1, exponents.shape[1]), sizes.ravel()


def _image(call: Call, low: Array, high: Array) -> tuple[Array, Array]:
    function = FUNCTIONS[call.operation]
    ends = function(np.array([low, high]).clip(0 if call.operation == LOG else -np.inf))
    least, most = ends.min(axis=0), function(np.clip(0, low, high)) if call.operation == PDF else ends.max(axis=0)
    return least, most


def _safe_logs(least: Array, most: Array) -> tuple[Array, Array]:
    return least.clip(-_ENDLESS_LOG, _LARGEST_LOG), most.clip(-_LARGEST_LOG, _ENDLESS_LOG)


def _unlimited(lowest: Array) -> Array:
    """A NaN limits nothing either."""
    return np.where(lowest >= -_ENDLESS_SUM, lowest, -np.inf)

"""What is easy to see of a signomial's sign, from the bounds of its variables."""

import math
from collections.abc import Collection

import numpy as np

from .signomials import (
    CDF,
    EXP,
    FUNCTIONS,
    LOG,
    PDF,
    SUM,
    Algebra,
    Base,
    Monomial,
    Signomial,
    combined,
    common_factor,
    negated,
)

_ROUNDING = 1e-12
_Range = tuple[float, float]


class Signs:
    """The `nonzero` bases are known not to be 0."""

    def __init__(self, algebra: Algebra, nonzero: Collection[Base] = ()) -> None:
        self._algebra, self._nonzero = algebra, nonzero

    def is_at_least_zero(self, signomial: Signomial) -> bool:
        least = self._least_terms(signomial)
        return sum(least) >= -_ROUNDING * sum(map(abs, least)) > -math.inf

    def is_positive(self, signomial: Signomial) -> bool:
        least = self._least_terms(signomial)
        if sum(least) > _ROUNDING * sum(map(abs, least)):
            return True
        is_clear = (low == 0 and all(self.is_nonzero(*f) for f in m) for m, low in zip(signomial, least, strict=True))
        return sum(least) >= 0 and any(is_clear)

    def is_apart_from_zero(self, signomial: Signomial) -> bool:
        if len(signomial) == 1:
            return all(self.is_nonzero(*factor) for monomial in signomial for factor in monomial)
        return self.is_positive(signomial) or self.is_positive(negated(signomial))

    def is_nonzero(self, base: Base, exponent: float = 1.0) -> bool:
        """Wherever that power of it has a value."""
        if exponent < 0 or base in self._nonzero:
            return True
        if isinstance(base, int):
            return self._algebra.lower[base] > 0 or self._algebra.upper[base] < 0
        return self.is_apart_from_zero(base.argument) if base.operation == SUM else base.operation != LOG

    def simplified(self, side: Signomial) -> Signomial:
        """With the same sign, but without a positive common factor, and with 1 for its largest coefficient."""
        factor = [each for each in common_factor(side) if self.is_positive({frozenset([each]): 1.0})]
        rest = self._algebra.without(side, factor)
        return combined([(1 / max(map(abs, rest.values()), default=1.0), rest)])

    def _least_terms(self, signomial: Signomial) -> list[float]:
        return [c * self._range(monomial)[c < 0] for monomial, c in signomial.items()]

    @np.errstate(all="ignore")
    def _range(self, monomial: Monomial) -> _Range:
        low = high = 1.0
        for base, exponent in monomial:
            ends = _power(self._of_base(base), exponent)
            corners = [a * b if a and b else 0.0 for a in (low, high) for b in ends]
            low, high = min(corners), max(corners)
        return low, high

    def _of_base(self, base: Base) -> _Range:
        if isinstance(base, int):
            return self._algebra.lower[base], self._algebra.upper[base]
        if base.operation not in (SUM, EXP, LOG):
            return 0.0, 1.0 if base.operation in (CDF, PDF) else math.inf
        ends = sum(self._least_terms(base.argument)), -sum(self._least_terms(negated(base.argument)))
        low, high = FUNCTIONS[base.operation](np.maximum(ends, 0) if base.operation == LOG else ends).tolist()
        return low, high


def _power(ends: _Range, exponent: float) -> _Range:
    if exponent == 1:
        return ends
    low, high = (max(ends[0], 0.0), max(ends[1], 0.0)) if exponent % 1 else ends
    is_odd = exponent % 2 == 1
    if low < 0 < high and is_odd:
        return (
            (-math.inf, math.inf) if exponent < 0 else (float(np.power(low, exponent)), float(np.power(high, exponent)))
        )
    sizes = np.power([max(low, -high, 0.0) + 0.0, max(-low, high) + 0.0], exponent).tolist()
    return (-max(sizes), -min(sizes)) if low < 0 and is_odd else (min(sizes), max(sizes))

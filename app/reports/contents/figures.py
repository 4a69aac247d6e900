"""Figures with their units, and with no more digits than the data supports."""

import math
from dataclasses import dataclass

from stackelberg.base.arrays import Interval
from stackelberg.base.messages import number
from stackelberg.instances.instance import Instance


@dataclass(frozen=True)
class Figures:
    """Figures that are not `estimated` follow from the user's own numbers, and keep their cents."""

    currency: str = ""
    time_unit: str = ""
    estimated: bool = False

    @classmethod
    def of(cls, instance: Instance) -> "Figures":
        if record := instance.fit_record:
            # A scale that was changed by hand may be in another unit of time.
            scales = dict(zip(instance.names, instance.demand_scale.tolist(), strict=True))
            kept = any(math.isclose(c.fitted[0], scales.get(n, 0), rel_tol=1e-5) for n, c in record.products.items())
            return cls(record.currency, record.time_unit * kept, True)
        return cls(estimated=instance.current_retail_price is not None)

    @property
    def per(self) -> str:
        return f"per {self.time_unit or 'unit of time'}"

    def price(self, value: float | None) -> str:
        return self._money(number(value)) if value is not None and not math.isnan(value) else "-"

    def amount(self, value: float | None, interval: Interval | None = None, signed: bool = False) -> str:
        """To three digits, or to about a tenth of its `interval`'s width."""
        if value is None:
            return "-"
        text = self.count(abs(value), interval)
        return (("−" if value < 0 else "+" * signed) if text.strip("0.") else "") + self._money(text)

    def count(self, value: float, interval: Interval | None = None) -> str:
        size = (interval[1] - interval[0]) / 6 if interval and interval[1] > interval[0] else 0
        if not self.estimated or not (size := max(size, abs(value) / 100)) or not 1e-4 < size < 1e12:
            return number(value)
        places = -math.floor(math.log10(size))
        return f"{round(value, places):,.{max(places, 0)}f}"

    def between(self, interval: Interval) -> str:
        """An end near 0 keeps a digit, because its sign is what matters."""
        near = (interval[1] - interval[0]) / 6
        return " to ".join(
            self.amount(end, (0, 6 * abs(end)) if abs(end) < near else interval, True) for end in interval
        )

    def _money(self, text: str) -> str:
        return f"{text} {self.currency}" if self.currency[-1:].isalpha() else self.currency + text


def per_cent(share: float) -> str:
    """Signed, and in whole numbers from 1%."""
    size = abs(100 * share)
    return "0%" if size < 0.05 else f"{'−' if share < 0 else '+'}{size:,.{int(size < 0.95)}f}%"

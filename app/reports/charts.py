"""The charts of a report. Each function returns a `Chart`, which draws nothing until a page needs it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.base.messages import number, printable

from .document import Chart

# Okabe and Ito's palette, which readers with any colour vision can tell apart. A party keeps its colour everywhere,
# as do the price that it sets and the game that it leads.
PARTY_COLOURS = {"Manufacturer": "#0072b2", "Retailer": "#e69f00", "Both together": "#009e73"}
_PARTIES = {
    **dict.fromkeys(["Manufacturer", "Manufacturer leads", "Wholesale"], "Manufacturer"),
    **dict.fromkeys(["Retailer", "Retailer leads", "Retail"], "Retailer"),
    **dict.fromkeys(["One owner", "Integrated", "Channel"], "Both together"),
}
_COLOURS = ("#566070", "#cc79a7", "#56b4e9", "#d55e00", "#000000", "#a6a022")
_PALE = "#a9b1bc"
Series = Mapping[str, Sequence[float | None]]


def bars(
    title: str, labels: Sequence[str], series: Series, *, stacked: bool = False, limit: float | None = None
) -> Chart:
    """Horizontal bars, one group for each label. None draws nothing."""
    values = np.array(list(series.values()), dtype=float)

    def draw(axes: Any) -> None:
        rows, known = np.arange(len(labels)), np.nan_to_num(values)
        thickness = 0.6 if stacked else 0.8 / len(series)
        for i, name in enumerate(series):
            # Losses stack to the left of zero.
            left = np.where(known[:i] * known[i] > 0, known[:i], 0).sum(axis=0) * stacked
            shift = 0 if stacked else (i - (len(series) - 1) / 2) * thickness
            colours = [_colour(label, i) for label in labels] if len(series) == 1 else _colour(name, i)
            drawn = axes.barh(rows + shift, known[i], thickness, left=left, label=name, color=colours)
            if not stacked:
                axes.bar_label(drawn, [_short(value) for value in values[i]], padding=2, fontsize=8)
        if limit is not None:
            axes.axvline(limit, color="#444", linewidth=1, linestyle="--")
        axes.set_yticks(rows, [_clipped(label) for label in labels])
        axes.set_ylim(len(labels) - 0.5, -0.5)
        axes.margins(x=0.05 if stacked else 0.16)
        axes.grid(axis="y", visible=False)
        _plain_ticks(axes.xaxis)

    per_label = 0.42 if stacked else 0.14 + 0.16 * len(series)
    return Chart(title, draw, 0.9 + per_label * len(labels))


def lines(
    title: str, x_label: str, curves: Mapping[str, tuple[Sequence[float], Sequence[float | None]]], *,
    log_x: bool = False, log_y: bool = False, steps: bool = False, marks: Sequence[float] = (),
) -> Chart:  # fmt: skip
    """A gap is left where a value is None. Each of the `marks` is a dashed upright line."""

    def draw(axes: Any) -> None:
        for i, (name, (x, y)) in enumerate(curves.items()):
            style = {"drawstyle": "steps-post"} if steps else {"marker": "osD^vP"[i % 6], "markersize": 4}
            axes.plot(x, np.array(y, dtype=float), label=_clipped(name), color=_colour(name, i), **style)
        for mark in marks:
            axes.axvline(mark, color=_PALE, linewidth=1, linestyle="--")
        axes.set(xlabel=_clipped(x_label, 50), xscale="log" if log_x else "linear", yscale="log" if log_y else "linear")
        whole = all(float(value).is_integer() for x, _ in curves.values() for value in x)
        _plain_ticks(axes.xaxis, whole)
        _plain_ticks(axes.yaxis)

    return Chart(title, draw)


def ranges(
    title: str, labels: Sequence[str], values: Sequence[float], intervals: Sequence[tuple[float, float] | None],
    colours: Sequence[str], x_label: str, others: Series | None = None,
) -> Chart:  # fmt: skip
    """A dot for each value, on a bar for its interval. `others` are second opinions."""

    def draw(axes: Any) -> None:
        rows = np.arange(len(labels))
        low, high = np.array([interval or (np.nan, np.nan) for interval in intervals]).T
        axes.axvline(0, color="#1c2430", linewidth=1)
        axes.hlines(rows, low, high, colors=colours, linewidth=7, alpha=0.35)
        axes.scatter(values, rows, color=colours, zorder=3, label="The plan")
        for name, other in (others or {}).items():
            axes.scatter(np.array(other, float), rows, marker="x", s=22, color=_COLOURS[0], zorder=4, label=name)
        axes.set_yticks(rows, [_clipped(label) for label in labels])
        axes.set(ylim=(len(labels) - 0.5, -0.5), xlabel=x_label)
        _plain_ticks(axes.xaxis)

    return Chart(title, draw, 0.9 + 0.3 * bool(others) + 0.27 * len(labels))


def curve_with_points(
    title: str, axis_labels: tuple[str, str], points: tuple[Array, Array], curve: tuple[Array, Array] | None,
    band: tuple[float, float] | None,
) -> Chart:  # fmt: skip
    """Both axes are logarithmic, on which a demand curve is straight."""

    def draw(axes: Any) -> None:
        if band:
            axes.axvspan(*band, color="#f1f4f7", zorder=0)
        axes.plot(*points, linestyle="none", marker="o", markersize=3, markeredgewidth=0, color=_PALE)
        if curve:
            axes.plot(*curve, color="#1c2430")
        axes.set(xlabel=axis_labels[0], ylabel=axis_labels[1], xscale="log", yscale="log")
        _plain_ticks(axes.yaxis)
        _plain_ticks(axes.xaxis)
        spread = points[1].max() / points[1].min()
        axes.yaxis.get_major_locator().set_params(
            subs=(1,) if spread > 300 else (1, 2, 5) if spread > 5 else range(1, 10)
        )
        axes.set_yticks([], minor=True)
        low, high = points[0].min(), points[0].max()
        axes.set_xticks(sorted({float(f"{price:.3g}") for price in np.geomspace(low, high, 5)}))
        axes.set_xticks([], minor=True)

    return Chart(title, draw, 2.6)


def _colour(name: str, position: int) -> str:
    return PARTY_COLOURS[_PARTIES[name]] if name in _PARTIES else _COLOURS[position % len(_COLOURS)]


def _plain_ticks(axis: Any, whole: bool = False) -> None:
    if axis.get_scale() == "linear":
        axis.get_major_locator().set_params(nbins=5, integer=whole, steps=[1, 2, 5, 10])
    axis.set_major_formatter(lambda value, _: _tick(value))
    low, high = axis.get_data_interval()
    narrow = axis.get_scale() == "log" and high < 10 * low
    axis.set_minor_formatter((lambda value, _: _tick(value)) if narrow else "")


def _tick(value: float) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if size <= abs(value) < 1e12:
            return f"{value / size:.7g}{suffix}"
    return f"{value:.7g}"


def _short(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.3g}" if abs(value) >= 1e6 else number(value).removesuffix(".00")


def _clipped(text: str, most: int = 22) -> str:
    text = printable(text)
    # Matplotlib leaves a label that starts with an underscore out of the legend.
    return (" " if text.startswith("_") else "") + (text if len(text) <= most else text[: most - 1] + "…")

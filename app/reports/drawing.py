"""Draw a chart as an image file, or as SVG for a page."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from .document import Chart

# About a phone's width, so that text keeps its size there.
_WIDTH = 4.6
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "stackelberg",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e3e6ea",
}


def inline_svg(chart: Chart, prefix: str) -> str:
    """`prefix` keeps the ids of one page's charts apart."""
    text = io.StringIO()
    _render(chart, text, "svg", titled=False)
    svg = text.getvalue()
    svg = re.sub(r"<metadata>.*?</metadata>", "", svg[svg.index("<svg") :], flags=re.DOTALL)

    def within_tag(tag: re.Match[str]) -> str:
        markup = re.sub(r' xmlns(:xlink)?="[^"]*"', "", tag.group())
        return re.sub(r'( id="|href="#|url\(#)', rf"\1{prefix}", markup)

    return re.sub(r"<[^>]*>", within_tag, svg)


def write_png(chart: Chart, path: Path) -> None:
    _render(chart, path, "png", titled=True)


def _render(chart: Chart, target: io.StringIO | Path, kind: str, titled: bool) -> None:
    # Matplotlib warns of glyphs that its own font lacks. A browser draws them with its fonts.
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        figure = Figure(figsize=(_WIDTH + 1.4 * titled, chart.height + 0.6 * titled), layout="constrained")
        axes = figure.subplots()
        chart.draw(axes)
        if titled:
            figure.suptitle(chart.title, fontsize=11, wrap=True)
        if len(labels := axes.get_legend_handles_labels()[1]) > 1:
            columns = max(1, min(len(labels), 54 // (max(map(len, labels)) + 4)))
            figure.legend(
                loc="outside lower center", ncols=columns, frameon=False, fontsize=9, handlelength=1.2, columnspacing=1
            )
        figure.savefig(target, format=kind, dpi=150)

"""Redraw the README's chart, which is the first one on the comparison's page."""

from dataclasses import replace
from pathlib import Path

import stackelberg
from stackelberg.reports.contents import describe
from stackelberg.reports.drawing import write_png

sections = describe(stackelberg.compare(stackelberg.load("example:coffee"))).sections
chart = next(chart for section in sections for chart in section.charts)
write_png(
    replace(chart, title="Yearly profit in the coffee example"), Path(__file__).parents[1] / "docs/profit-split.png"
)

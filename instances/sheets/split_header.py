"""Join headings that run over two rows."""

from itertools import zip_longest
from typing import Any

from .grid import Grid
from .header import likeliest_header
from .headings import Headings, scale_fault
from .numbers import is_absent, looks_numeric


def join_split_header(grid: Grid, headings: Headings) -> None:
    """A heading may be broken in two, stand below the name of its group, or have its unit below it."""
    rows = grid.rows
    if not rows:
        return
    best = likeliest_header(grid, headings)
    for upper in (best, best - 1):
        top, bottom = rows.get(upper, []), rows.get(upper + 1, [])
        if not (_only_words(top) and _only_words(bottom)):
            continue
        joined = [_joined(a, b, headings) for a, b in zip_longest(top, bottom, fillvalue="")]
        if upper == best:
            belongs = any(headings.field(cell) or scale_fault(cell) for cell in bottom) or joined[: len(top)] != top
            belongs &= headings.count(joined) >= max(headings.count(top) - 1, 2)
        else:
            belongs = headings.count(joined) > max(headings.count(bottom), 1) and sum(map(bool, top)) > 1
        if belongs:
            rows[upper + 1] = joined
            del rows[upper]
            return


def _only_words(cells: list[Any]) -> bool:
    return bool(cells) and all(isinstance(cell, str) and not looks_numeric(cell) for cell in cells)


def _joined(top: str, bottom: str, headings: Headings) -> str:
    if top == bottom or not top or is_absent(bottom):
        return top or bottom
    whole = f"{top} {bottom}"
    if headings.field(whole):
        return whole
    if headings.field(top):
        return f"{top} ({bottom})" if scale_fault(bottom) else top
    return (f"{bottom} ({top})" if scale_fault(top) else bottom) if headings.field(bottom) else whole

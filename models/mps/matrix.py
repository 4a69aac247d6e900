"""The single-level problem in an MPS file, as HiGHS reads it."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import highspy
import numpy as np
from scipy import sparse

from stackelberg.base.arrays import Array, Mask

from .cards import checked
from .files import FileError, lines_of

# HiGHS would otherwise drop small coefficients, and refuse large ones.
_OPTIONS = {"output_flag": False, "small_matrix_value": 1e-12, "large_matrix_value": np.inf, "infinite_cost": np.inf}


@dataclass(frozen=True)
class Matrix:
    """`low` ≤ `coefficients`·v ≤ `high`, with v between `lower` and `upper`. The objective is cost·v + offset.

    The `opened` columns have lost their lower bound of 0 to a negative upper one.
    """

    columns: list[str]
    rows: list[str]
    coefficients: sparse.csr_array
    low: Array
    high: Array
    lower: Array
    upper: Array
    integer: Mask
    cost: Array
    offset: float
    maximises: bool
    comments: list[str]
    opened: list[str]


def read_matrix(path: Path) -> Matrix:
    cards, highs = checked(path, lines_of(path)), highspy.Highs()
    for option, value in _OPTIONS.items():
        highs.setOptionValue(option, value)
    with tempfile.TemporaryDirectory() as folder:
        (plain := Path(folder, "plain.mps")).write_text("\n".join([*cards.plain, ""]), encoding="ascii")
        status, read = highs.readModel(str(plain)), highs.getLp()
    shape, entries = (len(cards.rows), len(cards.columns)), read.a_matrix_
    if not cards.columns:
        raise FileError(path, "has no columns. Give an MPS file with ROWS and COLUMNS.")
    if status == highspy.HighsStatus.kError or (read.num_row_, read.num_col_) != shape:
        raise FileError(
            path,
            "HiGHS cannot read it. Check its ranges, and look for a limit that is infinite on the wrong side.",
        )
    if len(entries.value_) < cards.entries:
        raise FileError(path, "has a coefficient of 1e-12 or less, which HiGHS would drop. Rescale its row.")
    integer = np.array([kind == highspy.HighsVarType.kInteger for kind in read.integrality_] or [False] * shape[1])
    binary = integer & ~np.isin(np.arange(shape[1]), list(cards.bounded))
    is_opened = (np.array(read.col_upper_) < 0) & ~np.isin(np.arange(shape[1]), list(cards.floored))
    return Matrix(
        list(cards.columns), list(cards.rows),
        sparse.csr_array(sparse.csc_array((entries.value_, entries.index_, entries.start_), shape, dtype=float)),
        np.array(read.row_lower_), np.array(read.row_upper_), np.where(is_opened, -np.inf, read.col_lower_),
        np.where(binary, 1.0, read.col_upper_), integer, np.array(read.col_cost_), read.offset_, cards.maximises,
        cards.comments, [name for name, j in cards.columns.items() if is_opened[j]],
    )  # fmt: skip

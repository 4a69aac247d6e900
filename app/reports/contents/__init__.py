"""What a report says about each kind of outcome."""

from stackelberg.instances.errors import shown
from stackelberg.solvers.chain.result import GameResult
from stackelberg.solvers.chain.wording import MOST_ROWS

from ...analysis.comparison import Comparison
from ...analysis.fitting import Fit
from ...analysis.study.results import Study
from ...analysis.sweeps import Sweep
from ...errors import UsageError
from ..document import Document
from .comparison import describe_comparison
from .fit import describe_fit
from .result import describe_result
from .study import describe_study
from .sweep import describe_sweep


def describe(outcome: object, most_rows: int = MOST_ROWS) -> Document:
    match outcome:
        case GameResult():
            return describe_result(outcome, most_rows)
        case Comparison():
            return describe_comparison(outcome, most_rows)
        case Sweep():
            return describe_sweep(outcome)
        case Fit():
            return describe_fit(outcome, most_rows)
        case Study():
            return describe_study(outcome, most_rows)
    raise UsageError(f"There is no report on {shown(outcome)}. Give a game's result, a comparison, a sweep or a fit.")

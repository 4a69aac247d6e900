import logging
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic

from stackelberg.base.messages import printable
from stackelberg.progress import progress_bar
from stackelberg.workflows.study import study

from .present import show
from .status import ANSWER, INTERRUPTED, NO_ANSWER

_SECONDS_BETWEEN_LINES = 30


def run(arguments: Namespace) -> int:
    settings = {
        name: getattr(arguments, name) for name in ("max_products", "seeds", "instances", "workers", "scheduler")
    }
    # Dask logs a traceback for every lost connection, which the study reports in one line.
    logging.disable(logging.ERROR)
    try:
        with _progress() as progress:
            outcome = study(
                arguments.folder, wholesale_rule=arguments.wholesale_rule or "markup", progress=progress, **settings
            )
    except KeyboardInterrupt:
        print("Interrupted. Finished runs are saved, and the same command goes on from them.", file=sys.stderr)
        return INTERRUPTED
    finally:
        logging.disable(logging.NOTSET)
    show(outcome, arguments.json)
    print(printable(f"The tables, figures and report.html are in {arguments.folder}."), file=sys.stderr)
    return ANSWER if len(outcome.errors) < len(outcome.results) else NO_ANSWER


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and otherwise a line now and then, which suits a log."""
    started = written = monotonic()
    at_start: int | None = None

    def report(finished: int, total: int) -> None:
        nonlocal at_start, written
        at_start = finished if at_start is None else at_start
        text = f"{finished:,} of {total:,} runs"
        if finished > at_start:
            left = (monotonic() - started) / (finished - at_start) * (total - finished)
            text += f", about {timedelta(seconds=round(left))} left"
        bar.update(task, completed=finished, total=total, description=text)
        if bar.disable and (finished in (at_start, total) or monotonic() - written > _SECONDS_BETWEEN_LINES):
            print(text, file=sys.stderr, flush=True)
            written = monotonic()

    with progress_bar() as bar:
        task = bar.add_task("starting", total=None)
        yield report

"""A progress bar and Ctrl-C, as one stop rule."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from stackelberg.base.messages import number
from stackelberg.solvers.search.stop import Progress, StopRule


def progress_bar(*columns: bars.ProgressColumn) -> bars.Progress:
    """Shown on standard error, and only if that is a terminal."""
    return bars.Progress(
        bars.BarColumn(bar_width=24),
        bars.TextColumn("{task.description}", markup=False),
        *columns,
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=not sys.stderr.isatty(),
    )


@contextmanager
def watching(max_evaluations: int | None, time_limit: float | None) -> Iterator[StopRule]:
    """The first Ctrl-C ends the search, which then checks its best point. The second ends the program."""
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        if interrupted:
            raise KeyboardInterrupt
        interrupted = True

    def rule(progress: Progress) -> bool:
        done = max(
            progress.evaluations / (max_evaluations or float("inf")), progress.seconds / (time_limit or float("inf"))
        )
        bar.update(task, completed=done, description=f"{progress.evaluations:,} replies, best {number(progress.best)}")
        return interrupted

    on_main_thread = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGINT, interrupt) if on_main_thread else None
    try:
        with progress_bar(bars.TimeElapsedColumn()) as bar:
            task = bar.add_task("starting", total=1 if max_evaluations or time_limit else None)
            yield rule
    finally:
        if on_main_thread:
            signal.signal(signal.SIGINT, previous)

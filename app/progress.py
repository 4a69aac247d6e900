"""A progress bar and Ctrl-C, as one stop rule."""

import math
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from rich import progress as bars
from rich.console import Console

from stackelberg.base.messages import number
from stackelberg.solvers.budget import Progress, StopRule

_REFRESH = 0.05


def progress_bar(*columns: bars.ProgressColumn) -> bars.Progress:
    """Shown on standard error, and only if that is a terminal."""
    return bars.Progress(
        bars.BarColumn(bar_width=24),
        bars.TextColumn("{task.description}", markup=False),
        *columns,
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=not (sys.stderr and sys.stderr.isatty()),
    )


@contextmanager
def watching(max_evaluations: int | None, time_limit: float | None, quiet_seconds: float = 0.0) -> Iterator[StopRule]:
    """The first Ctrl-C ends the search, which then checks its best point. The second ends the program."""
    interrupted, shown_at = False, -math.inf
    is_terminal = sys.stderr and sys.stderr.isatty()

    @cache
    def started() -> tuple[bars.Progress, bars.TaskID]:
        bar = undo.enter_context(progress_bar(bars.TextColumn("{task.fields[seconds]:.0f} s")))
        return bar, bar.add_task("starting", total=1 if max_evaluations or time_limit else None, seconds=0)

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        if interrupted:
            raise KeyboardInterrupt
        interrupted = True

    def rule(progress: Progress) -> bool:
        nonlocal shown_at
        if is_terminal and progress.seconds >= quiet_seconds and abs(progress.seconds - shown_at) > _REFRESH:
            shown_at = progress.seconds
            done = max(progress.evaluations / (max_evaluations or math.inf), shown_at / (time_limit or math.inf))
            bar, task = started()
            bar.update(task, completed=done, description=_described(progress), seconds=shown_at)
        return interrupted

    rule.can_wait = True  # type: ignore[attr-defined]
    with ExitStack() as undo:
        # A program that handles Ctrl-C itself keeps it.
        on_main_thread = threading.current_thread() is threading.main_thread()
        if on_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            undo.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupt))
        if is_terminal and not quiet_seconds:
            started()
        yield rule


def _described(progress: Progress) -> str:
    parts = [f"{progress.evaluations:,} replies", f"best {number(progress.best)}"]
    parts += [] if progress.bound is None else [f"bound {number(progress.bound)}"]
    parts += [] if progress.gap is None else [f"gap {100 * progress.gap:.3g}%"]
    return ", ".join(parts) + (f". {progress.hint}" if progress.hint else "")

"""Carry out one run, wherever it is sent, and describe it as a line of runs.jsonl."""

from functools import cache
from typing import Any

from stackelberg import __version__
from stackelberg.instances.generator import generate
from stackelberg.models.games import game_for
from stackelberg.solvers.backends.threads import ONE_AT_A_TIME, limited_threads
from stackelberg.solvers.games.result import GameResult
from stackelberg.solving import solve

from .design import Run

Record = dict[str, Any]


def execute(run: Run) -> Record:
    with ONE_AT_A_TIME:
        warm_up()
        try:
            with limited_threads(1):
                game = game_for(run.case.instance, run.leader, run.wholesale_rule)
                return _record(run, solve(game, run.method, seed=run.seed, max_evaluations=run.max_evaluations), None)
        except Exception as error:  # Whatever ends one run must not end the study.
            return failure(run, f"{type(error).__name__}: {error}")


@cache
def warm_up() -> str:
    """Load every library, so that no run's time includes that. Returns the package's version here."""
    solve(game_for(generate(1), "retailer"), "hybrid", max_evaluations=1)
    return __version__


def failure(run: Run, error: str) -> Record:
    result = GameResult(
        status="no_solution", method=run.method, seed=run.seed, leader=run.leader,
        wholesale_rule=run.wholesale_rule, warnings=(error,),
    )  # fmt: skip
    return _record(run, result, error)


def _record(run: Run, result: GameResult, error: str | None) -> Record:
    return {
        "run": run.key,
        "package_version": __version__,
        "settings": {name: value for name, value in vars(run).items() if name != "case"},
        "error": error,
        **result.to_dict(),
        "instance_name": run.case.name,
        "instance": run.case.instance.to_dict(),
    }

"""From parsed arguments to instances, games and options."""

from argparse import Namespace
from typing import Any

from stackelberg.base.errors import UsageError
from stackelberg.instances.fields import CHANNEL_NAMES
from stackelberg.instances.instance import Instance
from stackelberg.instances.readers import load
from stackelberg.models.errors import ModelError
from stackelberg.models.games import Game, game_for


def channel_of(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in CHANNEL_NAMES}


def instance_of(arguments: Namespace) -> Instance:
    dialect = {name: getattr(arguments, name) for name in ("encoding", "decimal", "sheet")}
    return load(arguments.instance, **dialect, **channel_of(arguments))


def rule_of(arguments: Namespace) -> str | None:
    if arguments.wholesale_rule and arguments.leader == "manufacturer":
        raise UsageError("--wholesale-rule applies only when the retailer leads. Add --leader retailer.")
    return arguments.wholesale_rule


def game_of(arguments: Namespace) -> Game:
    try:
        return game_for(instance_of(arguments), arguments.leader, rule_of(arguments))
    except ModelError as error:
        raise ModelError(f"{arguments.instance}: {error}") from None


def options_of(arguments: Namespace) -> dict[str, Any]:
    names = ("method", "replies", "solver", "seed", "max_evaluations", "time_limit", "gap")
    return {name: getattr(arguments, name) for name in names}

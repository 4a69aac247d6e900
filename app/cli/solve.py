from argparse import Namespace

from stackelberg.instances.readers import locate
from stackelberg.solvers.solve import solve

from ..files import check_destination, write_text
from ..reports import terminal
from .inputs import game_of, options_of
from .status import ANSWER, NO_ANSWER
from .watch import watching


def run(arguments: Namespace) -> int:
    if arguments.output:
        check_destination(arguments.output, [".json"], [locate(arguments.instance)])
    game = game_of(arguments)
    with watching(arguments.max_evaluations, arguments.time_limit) as rule:
        result = solve(game, stop=rule, **options_of(arguments))
    terminal.warn(result.warnings)
    if arguments.json:
        print(result.to_json())
    else:
        terminal.show_result(result)
    if arguments.output:
        write_text(arguments.output, result.to_json())
    return ANSWER if result.has_answer else NO_ANSWER

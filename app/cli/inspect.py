import io
from argparse import Namespace

from stackelberg.base.files import check_destination, replacing
from stackelberg.base.messages import printable
from stackelberg.models.games import Game
from stackelberg.solvers.games.column import GameColumn

from .inputs import game_of
from .status import ANSWER


def run(arguments: Namespace) -> int:
    if arguments.output:
        check_destination(arguments.output, [".nl", ".gms"])
    game = game_of(arguments)
    if arguments.output:
        with replacing(arguments.output) as scratch:
            kind = "nl" if scratch.suffix.lower() == ".nl" else "gams"
            game.follower.write(str(scratch), format=kind)
    else:
        print("\n".join(map(printable, _listing(game).split("\n"))))
    return ANSWER


def _listing(game: Game) -> str:
    text = io.StringIO()
    text.writelines([*(f"{name}: {value}\n" for name, value in GameColumn(game).classes()), "\n"])
    decisions = dict.fromkeys(d.component.parent_component().name for d in game.parts.decisions)
    text.write(f"== Leader: the {game.leader}, who decides {', '.join(decisions)}\n\n")
    for component in game.model.component_objects(descend_into=False):
        if component is not game.follower:
            component.pprint(ostream=text)
    text.write(f"\n== Follower: the {game.follower.local_name}\n\n")
    game.follower.pprint(ostream=text)
    return text.getvalue()

import io
from argparse import Namespace

from stackelberg.base.errors import UsageError
from stackelberg.base.files import check_destination, replacing
from stackelberg.base.messages import printable
from stackelberg.instances.readers import locate
from stackelberg.models.bilevel import Bilevel
from stackelberg.models.games import Game
from stackelberg.models.mps.files import is_mps
from stackelberg.solvers.single_level.files import FORMATS, write_model
from stackelberg.solving import route_for, single_level

from .inputs import problem_of
from .status import ANSWER


def run(arguments: Namespace) -> int:
    if arguments.single_level:
        return _single_level(arguments)
    if arguments.output and is_mps(arguments.instance):
        raise UsageError(
            "--output writes a game's follower, and other solvers read an MPS file as it is. "
            "Leave it out, or add --single-level."
        )
    if arguments.output:
        check_destination(arguments.output, [".nl", ".gms"])
    problem = problem_of(arguments)
    if arguments.output:
        with replacing(arguments.output) as scratch:
            kind = "nl" if scratch.suffix.lower() == ".nl" else "gams"
            problem.follower.write(str(scratch), format=kind)
    else:
        _print(_listing(problem))
    return ANSWER


def _single_level(arguments: Namespace) -> int:
    if path := arguments.output:
        check_destination(path, FORMATS, [locate(arguments.instance)])
        write_model(single_level(problem_of(arguments), FORMATS[path.suffix.lower()][1]), path)
    else:
        single_level(problem_of(arguments)).pprint(ostream=(text := io.StringIO()))
        _print(text.getvalue())
    return ANSWER


def _print(text: str) -> None:
    print("\n".join(map(printable, text.expandtabs().split("\n"))))


def _listing(problem: Bilevel) -> str:
    text = io.StringIO()
    text.writelines([*(f"{name}: {value}\n" for name, value in route_for(problem).classes()), "\n"])
    decisions = dict.fromkeys(getattr(d, "component", d).parent_component().name for d in problem.parts.decisions)
    leader = problem.leader if isinstance(problem, Game) else "leader"
    text.write(f"== Leader: the {leader}, who decides {', '.join(decisions)}\n\n")
    for component in problem.model.component_objects(descend_into=False):
        if component is not problem.follower:
            component.pprint(ostream=text)
    text.write(f"\n== Follower: the {problem.follower.local_name}\n\n")
    problem.follower.pprint(ostream=text)
    return text.getvalue()

import io
from argparse import Namespace

from stackelberg.base.errors import UsageError
from stackelberg.base.files import check_destination, replacing
from stackelberg.base.messages import printable
from stackelberg.models.bilevel import Bilevel
from stackelberg.models.games import Game
from stackelberg.models.mps.files import is_mps
from stackelberg.solving import route_for

from .inputs import problem_of
from .status import ANSWER


def run(arguments: Namespace) -> int:
    if arguments.output and is_mps(arguments.instance):
        raise UsageError(
            "--output writes a game's follower, and other solvers read an MPS file as it is. Leave it out."
        )
    if arguments.output:
        check_destination(arguments.output, [".nl", ".gms"])
    problem = problem_of(arguments)
    if arguments.output:
        with replacing(arguments.output) as scratch:
            kind = "nl" if scratch.suffix.lower() == ".nl" else "gams"
            problem.follower.write(str(scratch), format=kind)
    else:
        print("\n".join(map(printable, _listing(problem).split("\n"))))
    return ANSWER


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

from argparse import Namespace

from stackelberg.reports.terminal import say
from stackelberg.solvers.games.saved import read_result
from stackelberg.solvers.games.verify import verify

from .inputs import instance_of
from .status import ANSWER, REJECTED


def run(arguments: Namespace) -> int:
    verification = verify(instance_of(arguments), *read_result(arguments.result))
    if verification:
        say("Verified: the plan is feasible, the follower's reply is its best, and the figures follow.")
        return ANSWER
    say("Rejected:")
    for fault in verification.faults:
        say(f"  - {fault}")
    return REJECTED

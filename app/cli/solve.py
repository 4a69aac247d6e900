from argparse import Namespace

from stackelberg.solving import solve

from .inputs import problem_of, solving
from .present import check_output, present
from .status import ANSWER, NO_ANSWER


def run(arguments: Namespace) -> int:
    check_output(arguments)
    problem = problem_of(arguments)
    with solving(arguments) as options:
        result = solve(problem, **options)
    present(result, arguments)
    return ANSWER if result.has_answer else NO_ANSWER

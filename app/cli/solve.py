from argparse import Namespace

from stackelberg.progress import watching
from stackelberg.solving import solve

from .inputs import options_of, problem_of
from .present import check_output, present
from .status import ANSWER, NO_ANSWER


def run(arguments: Namespace) -> int:
    check_output(arguments)
    problem = problem_of(arguments)
    with watching(arguments.max_evaluations, arguments.time_limit) as rule:
        result = solve(problem, stop=rule, **options_of(arguments))
    present(result, arguments)
    return ANSWER if result.has_answer else NO_ANSWER

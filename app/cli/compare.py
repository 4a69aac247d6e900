from argparse import Namespace

from stackelberg.progress import watching
from stackelberg.workflows.comparison import compare

from .inputs import instance_of, options_of
from .present import check_output, present
from .status import ANSWER, NO_ANSWER


def run(arguments: Namespace) -> int:
    check_output(arguments)
    instance = instance_of(arguments)
    with watching(arguments.max_evaluations, arguments.time_limit) as rule:
        comparison = compare(instance, arguments.wholesale_rule or "markup", stop=rule, **options_of(arguments))
    present(comparison, arguments)
    return ANSWER if any(result.products for result in comparison.scenarios.values()) else NO_ANSWER

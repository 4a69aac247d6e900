from argparse import Namespace

from stackelberg.workflows.comparison import compare

from .inputs import instance_of, solving
from .present import check_output, present
from .status import ANSWER, NO_ANSWER


def run(arguments: Namespace) -> int:
    check_output(arguments)
    instance = instance_of(arguments)
    with solving(arguments) as options:
        comparison = compare(instance, arguments.wholesale_rule or "markup", **options)
    present(comparison, arguments)
    return ANSWER if any(result.products for result in comparison.scenarios.values()) else NO_ANSWER

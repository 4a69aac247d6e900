from argparse import Namespace

from stackelberg.workflows.sweeps import sweep

from .inputs import instance_of, rule_of, solving
from .present import check_output, present
from .status import ANSWER, NO_ANSWER


def run(arguments: Namespace) -> int:
    check_output(arguments)
    instance = instance_of(arguments)
    game = {"leader": arguments.leader, "wholesale_rule": rule_of(arguments), "product": arguments.product}
    with solving(arguments) as options:
        results = sweep(instance, arguments.vary, arguments.values, **game, **options)
    present(results, arguments)
    return NO_ANSWER if all(result.status == "no_solution" for result in results) else ANSWER

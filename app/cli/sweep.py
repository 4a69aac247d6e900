from argparse import Namespace

from stackelberg.progress import watching
from stackelberg.workflows.sweeps import sweep

from .inputs import instance_of, options_of, rule_of
from .present import check_output, present
from .status import ANSWER, NO_ANSWER


def run(arguments: Namespace) -> int:
    check_output(arguments)
    instance = instance_of(arguments)
    game = {"leader": arguments.leader, "wholesale_rule": rule_of(arguments), "product": arguments.product}
    with watching(arguments.max_evaluations, arguments.time_limit) as rule:
        results = sweep(instance, arguments.vary, arguments.values, stop=rule, **game, **options_of(arguments))
    present(results, arguments)
    return NO_ANSWER if all(result.status == "no_solution" for result in results) else ANSWER

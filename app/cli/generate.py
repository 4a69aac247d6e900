from argparse import Namespace

from stackelberg.instances.generator import generate
from stackelberg.instances.writers import instance_json
from stackelberg.reports.saving import save

from .status import ANSWER


def run(arguments: Namespace) -> int:
    instance = generate(arguments.products, arguments.seed, extras=arguments.extras, market_size=arguments.market_size)
    if arguments.output:
        save(instance, arguments.output)
    else:
        print(instance_json(instance), end="")
    return ANSWER

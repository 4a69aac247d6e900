from argparse import Namespace

from stackelberg.instances.generator import generate
from stackelberg.instances.writers import instance_json
from stackelberg.reports.saving import save

from .status import ANSWER


def run(arguments: Namespace) -> int:
    instance = generate(arguments.products, arguments.seed)
    if arguments.output:
        save(instance, arguments.output)
    else:
        print(instance_json(instance), end="")
    return ANSWER

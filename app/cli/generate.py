from argparse import Namespace
from pathlib import Path

from stackelberg.instances.generator import generate
from stackelberg.instances.instance import Instance
from stackelberg.instances.writers import instance_json, instance_toml

from ..files import check_destination, write_text
from .status import ANSWER

WRITERS = {".json": instance_json, ".toml": instance_toml}


def run(arguments: Namespace) -> int:
    if arguments.output:
        check_destination(arguments.output, WRITERS)
    instance = generate(arguments.products, arguments.seed)
    if arguments.output:
        write_instance(instance, arguments.output)
    else:
        print(instance_json(instance), end="")
    return ANSWER


def write_instance(instance: Instance, path: Path) -> None:
    write_text(path, WRITERS[path.suffix.lower()](instance))

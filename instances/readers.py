"""Load an instance from a file or by the name of a shipped example."""

import os
from pathlib import Path

from .documents import read_document
from .errors import InstanceError, shown, suggestion
from .fields import CHANNEL_NAMES
from .instance import Instance
from .validation import checked_channel, split_document

EXAMPLES = Path(__file__).parent / "examples"
_EXAMPLE_PREFIX = "example:"


def load(path: str | os.PathLike[str], *, encoding: str | None = None, **channel: float | None) -> Instance:
    """Read an instance file, or a shipped one such as "example:coffee".

    `holding_rate`, `production_budget`, `advertising_budget` and `markup` override the file's values.
    """
    faults = [f"unknown option {shown(k)}. {suggestion(k, CHANNEL_NAMES)}" for k in channel if k not in CHANNEL_NAMES]
    checked_channel(channel, faults)
    if faults:
        raise InstanceError("options", faults)
    file = locate(path)
    columns = split_document(read_document(file, faults, encoding), faults)
    if columns is None:
        raise InstanceError(str(path), faults)
    overrides = {name: value for name, value in channel.items() if value is not None}
    return Instance(columns | overrides, str(path), faults)


def locate(path: str | os.PathLike[str]) -> Path:
    name = os.fspath(path)
    if not name.startswith(_EXAMPLE_PREFIX):
        return Path(name)
    examples = {_EXAMPLE_PREFIX + file.stem: file for file in sorted(EXAMPLES.iterdir())}
    if name not in examples:
        raise InstanceError(name, [f"no such example. Use one of: {', '.join(examples)}."])
    return examples[name]

"""An instance as the text of a file that `load` reads back."""

import json
from typing import Any

from .fields import RECORD
from .instance import Instance


def instance_json(instance: Instance) -> str:
    """One product a line, which keeps large files readable."""
    document = instance.to_dict()
    products = ",\n".join(f"    {json.dumps(product)}" for product in document.pop("products"))
    record = f',\n  "{RECORD}": {json.dumps(document.pop(RECORD))}' if RECORD in document else ""
    channel = "".join(f'  "{name}": {value!r},\n' for name, value in document.items())
    return f'{{\n{channel}  "products": [\n{products}\n  ]{record}\n}}\n'


def instance_toml(instance: Instance) -> str:
    document = instance.to_dict()
    products = document.pop("products")
    record = document.pop(RECORD, None)
    lines = [f"{name} = {value!r}" for name, value in document.items()]
    for product in products:
        lines += ["", "[[products]]", *(f"{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in product.items())]
    if record:
        lines += ["", f"[{RECORD}]", *_pairs({k: v for k, v in record.items() if k != "products"})]
        lines += ["", f"[{RECORD}.products]", *_pairs(record["products"])]
    # TOML, unlike JSON, forbids a bare DEL in a string.
    return "\n".join(lines).replace("\x7f", "\\u007f") + "\n"


def _pairs(table: dict[str, Any]) -> list[str]:
    """TOML has no null, so those keys are left out."""

    def written(value: Any) -> str:
        return f"{{{', '.join(_pairs(value))}}}" if isinstance(value, dict) else json.dumps(value, ensure_ascii=False)

    return [f"{written(key)} = {written(value)}" for key, value in table.items() if value is not None]

"""An instance as the text of a file that `load` reads back."""

import json

from .instance import Instance


def instance_json(instance: Instance) -> str:
    """One product a line, which keeps large files readable."""
    document = instance.to_dict()
    products = ",\n".join(f"    {json.dumps(product)}" for product in document.pop("products"))
    channel = "".join(f'  "{name}": {value!r},\n' for name, value in document.items())
    return f'{{\n{channel}  "products": [\n{products}\n  ]\n}}\n'


def instance_toml(instance: Instance) -> str:
    document = instance.to_dict()
    products = document.pop("products")
    lines = [f"{name} = {value!r}" for name, value in document.items()]
    for product in products:
        lines += ["", "[[products]]", *(f"{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in product.items())]
    # TOML, unlike JSON, forbids a bare DEL in a string.
    return "\n".join(lines).replace("\x7f", "\\u007f") + "\n"

"""Parse JSON and TOML, with errors that point at the place."""

import json
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

from stackelberg.base.messages import shown

from .errors import InstanceError
from .fields import MOST_PRODUCTS
from .validation import size_fault


def parse_document(text: str, path: Path, faults: list[str]) -> Any:
    """The file's content. Faults that do not stop the parser are added to `faults`."""
    # Counting a key that each product has once refuses a huge file without parsing it.
    if (products := text.count("unit_cost")) > MOST_PRODUCTS:
        raise InstanceError(str(path), [size_fault(products)])

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table = dict(pairs)
        if len(table) < len(pairs):
            where = f"product {shown(table['name'])}: " if "name" in table else ""
            counts = Counter(key for key, _ in pairs)
            faults.extend(f"{where}key {shown(k)} is given {n} times. Keep one." for k, n in counts.items() if n > 1)
        return table

    try:
        if path.suffix.lower() == ".toml":
            return tomllib.loads(text)
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        near = text[max(error.pos - 20, 0) : error.pos + 20]
        fault = (
            f"broken JSON at line {error.lineno}, column {error.colno}, near {shown(near)}: {error.msg}. "
            "Check the commas, quotes and brackets there."
        )
    except tomllib.TOMLDecodeError as error:
        fault = f"broken TOML: {error}. Mend that line."
    except RecursionError:
        fault = "is nested too deeply. An instance needs three levels: the file, its products, their fields."
    except ValueError:
        fault = "holds a number with thousands of digits. Shorten it."
    raise InstanceError(str(path), [fault])

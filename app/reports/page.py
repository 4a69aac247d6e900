"""A document as one HTML page that needs no network and runs no script."""

from itertools import count
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from stackelberg import __version__
from stackelberg.base.messages import printable

from .charts import PARTY_COLOURS
from .document import Document
from .drawing import inline_svg


def page(document: Document) -> str:
    def as_text(value: Any) -> Any:
        return printable(value) if type(value) is str else value

    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined, finalize=as_text,
        trim_blocks=True, lstrip_blocks=True,
    )  # fmt: skip
    numbers = count(1)
    return environment.get_template("page.html").render(
        document=document,
        colours=PARTY_COLOURS,
        version=__version__,
        svg=lambda chart: Markup(inline_svg(chart, f"c{next(numbers)}-")),
    )

from argparse import Namespace
from pathlib import Path

from stackelberg.base.errors import UsageError
from stackelberg.base.files import check_destination, replacing
from stackelberg.reports.spreadsheets import write_xlsx
from stackelberg.reports.template import template_sheets
from stackelberg.reports.terminal import say

from .status import ANSWER


def run(arguments: Namespace) -> int:
    path = arguments.output or arguments.file or Path("template.xlsx")
    check_destination(path, [".xlsx"])
    if path.exists():
        raise UsageError(f"{path} exists, and may hold your data. Choose another name, or delete it first.")
    with replacing(path) as scratch:
        write_xlsx(template_sheets(), scratch)
    say(f"Wrote {path}. Its Guide sheet explains each column. Fill it in, then run: stackelberg compare {path}")
    return ANSWER

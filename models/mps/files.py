"""The lines and numbers of an MPS or AUX file, and its faults."""

import gzip
import math
import re
import zlib
from pathlib import Path

from stackelberg.base.encodings import marked_encoding
from stackelberg.base.messages import printable, shown
from stackelberg.models.errors import ModelError

SUFFIXES = (".mps", ".mps.gz")
_MOST_BYTES = 512 * 2**20
# Fortran writes an exponent with a D.
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.IGNORECASE | re.ASCII)


class FileError(ModelError):
    def __init__(self, path: Path, text: str, line: int | None = None) -> None:
        super().__init__(printable(f"{path}{f', line {line}' if line else ''}: {text}"))
        self._given, self.line = (path, text, line), line

    def __reduce__(self) -> tuple[type, tuple[Path, str, int | None]]:
        return type(self), self._given


def is_mps(path: str | Path) -> bool:
    return str(path).lower().endswith(SUFFIXES)


def stem_of(path: Path) -> str:
    return Path(re.sub(r"(?i)\.gz$", "", path.name)).stem


def lines_of(path: Path) -> list[str]:
    """Whether it is gzipped is seen from its content."""
    try:
        with path.open("rb") as raw:
            packed = raw.peek(2)[:2] == b"\x1f\x8b"
            data = (gzip.GzipFile(fileobj=raw) if packed else raw).read(_MOST_BYTES + 1)
    except FileNotFoundError:
        raise FileError(path, "no such file. Check the name and the folder.") from None
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise FileError(path, "the gzip data is cut short or damaged. Fetch or pack the file again.") from None
    except (OSError, ValueError) as error:
        raise FileError(path, f"cannot be read ({getattr(error, 'strerror', error)}). Name a readable file.") from None
    if len(data) > _MOST_BYTES:
        raise FileError(path, f"is over the limit of {_MOST_BYTES // 2**20} MB. Give a smaller problem.")
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeError:
        text = data.decode("latin-1")
    if "\x00" in (text := text.lstrip("\ufeff").rstrip("\x00\x1a")):
        raise FileError(path, "is not text. Give a plain or gzipped file.")
    if not text.strip():
        raise FileError(path, "is empty. Check that it was saved.")
    return re.split("\r\r?\n|\r|\n", text)


def number(word: str, path: Path, line: int, finite: bool = True) -> float:
    value = float(word.lower().replace("d", "e")) if len(word) < 400 and _NUMBER.fullmatch(word) else math.nan
    if math.isnan(value) or (finite and math.isinf(value)):
        raise FileError(path, f"{shown(word)} is no {'finite ' * finite}number. Write one such as -1.5 or 2e3.", line)
    return value

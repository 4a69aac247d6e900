"""Read a user's file as text, whatever encoding it was saved in."""

import codecs
from pathlib import Path

from .errors import InstanceError

MOST_BYTES = 512 * 2**20

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > MOST_BYTES
            data = b"" if too_large else file.read(MOST_BYTES + 1)
    except FileNotFoundError:
        raise InstanceError(str(path), ["no such file. Check the name and the folder."]) from None
    except OSError as error:
        raise InstanceError(str(path), [f"cannot be read ({error.strerror}). Name a readable file."]) from None
    if too_large or len(data) > MOST_BYTES:
        raise InstanceError(str(path), [f"is over the limit of {MOST_BYTES // 2**20} MB. Split it."])
    return data


def read_text(path: Path, encoding: str | None = None) -> str:
    data = read_bytes(path)
    encoding = _marked_encoding(data) or encoding or "utf-8"
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except LookupError:
        fault = f"'{encoding}' is not an encoding. Try cp1252 or utf-8."
    except UnicodeError:
        fault = f"is not {encoding} text. Save it as UTF-8."
    raise InstanceError(str(path), [fault])


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Digits and Latin letters leave every other byte of UTF-16 zero.
    head = data[:4096]
    if head.count(0) > len(head) // 5:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None

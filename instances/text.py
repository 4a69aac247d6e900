"""Read a user's file as text, whatever encoding it was saved in."""

import re
from itertools import pairwise
from pathlib import Path

from charset_normalizer import from_bytes

from stackelberg.base.encodings import marked_encoding
from stackelberg.base.messages import caution, shown

from .errors import InstanceError

MOST_BYTES = 512 * 2**20

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "mac_roman", "cp850", "cp932", "gb18030", "cp949")
_FOREIGN_WORDS = re.compile(rb"[A-Za-z]{0,40}[\x80-\xff][A-Za-z\x80-\xff]*")
_NOT_WESTERN = re.compile(
    r"[\ufffdƒ‚†‡ˆ‰˜¤¦¨¬¯¸ÐðÞþÝý]|[À-ÿ]{4}|^[À-ÿ]{3}|[ÃÂ][\xa0-¿]|[^\W\d][¡-©«±-³µ¶¹»-¿][^\W\d]|^[£¥][a-zà-ÿ]"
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


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """The text, with every line ending as \\n. A byte-order mark wins over `encoding`."""
    stated = marked_encoding(data) or encoding
    try:
        text = data.decode(stated or "utf-8")
    except LookupError:
        raise InstanceError(source, [f"{shown(stated)} is not an encoding. Try cp1252 or utf-8."]) from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        if stated:
            line = data.count(b"\n", 0, start) + 1
            raise InstanceError(source, [f"line {line} is not {stated} text. Save the file as UTF-8."]) from None
        text = _from_code_page(data, start, source)
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    # Fixed-width exports pad their fields with NULs.
    if "\x00" in text and "\x00" in (text := re.sub('(?<!\x00)\x00+(?=[,;\t|"\r\n])', "", text)):
        raise InstanceError(source, ["is not text. Give a JSON, TOML, CSV, TSV, XLSX, XLS, ODS or Parquet file."])
    if not text or text.isspace():
        raise InstanceError(source, ["is empty. Check that it was saved."])
    return re.sub("\r\r?\n|\r", "\n", text) if "\r" in text else text


def _from_code_page(data: bytes, start: int, source: str) -> str:
    """No file says which code page it is in. Western text is read with a warning, and the rest is asked about."""
    line = data.count(b"\n", 0, start) + 1
    if re.search(rb"[a-z][\xc3-\xc5][\x80-\xbf][a-z ]", data):
        raise InstanceError(source, [f"is mostly UTF-8, but line {line} is not. Retype its accented letters."])
    sample = next(word for word in _FOREIGN_WORDS.finditer(data, max(start - 40, 0)) if word.end() > start).group()
    words = {word.decode("cp1252", "replace") for word in set(_FOREIGN_WORDS.findall(data))}
    if b"\x00" not in data and all(map(_is_western, words)):
        caution(
            source,
            f"is not UTF-8, so it was read as cp1252, where line {line} has {shown(sample.decode('cp1252'))}. "
            "If that is wrong, give the code page with --encoding.",
        )
        return data.decode("cp1252")
    likely = [match.encoding for match in from_bytes(data[:200_000], cp_isolation=list(_CODE_PAGES))]
    readings = {sample.decode(name, "replace"): name for name in reversed([*likely, *_CODE_PAGES])}
    order = sorted(readings, key=lambda text: [*likely, *_CODE_PAGES].index(readings[text]))
    choices = ", ".join(f"{shown(text)} in {readings[text]}" for text in order if "\ufffd" not in text)
    raise InstanceError(
        source,
        [f"is not UTF-8, and does not say its code page. Line {line} reads {choices or 'as no text'}. "
         "Name the right one with --encoding, or save the file as UTF-8."],
    )  # fmt: skip


def _is_western(word: str) -> bool:
    """Other alphabets, read as cp1252, give runs of accents, symbols between letters, or stray capitals."""
    if _NOT_WESTERN.search(word):
        return False
    return not any(a.islower() and b.isupper() and not (a + b).isascii() for a, b in pairwise(word))

"""Write a file whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import UsageError


def check_destination(path: Path, suffixes: Collection[str], inputs: Collection[Path] = ()) -> None:
    """Refuse a bad destination before the work starts."""
    if path.suffix.lower() not in suffixes:
        raise UsageError(f"Cannot write {path}: its extension chooses the format. Use {', '.join(suffixes)}.")
    if path.is_dir():
        raise UsageError(f"Cannot write {path}: it is a folder. Name a file.")
    if not path.parent.is_dir():
        raise UsageError(f"Cannot write {path}: the folder {path.parent} does not exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise UsageError(f"Cannot write {path}: the folder is read-only. Choose another.")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise UsageError(f"Cannot write {path}: it is also an input, and would be lost. Choose another name.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path, and move it over `path` only once it is complete."""
    target = path.resolve()
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".stackelberg-") as folder:
            scratch = Path(folder, path.name)
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
    except OSError as error:
        raise UsageError(
            f"Cannot write {path}: {error.strerror or error}. Any earlier file is intact. "
            "Close it in other programs, free some space, or choose another place."
        ) from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")

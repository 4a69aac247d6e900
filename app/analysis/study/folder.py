"""A study's folder: its settings, its lock, and the journal of finished runs."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from stackelberg.base.errors import StackelbergError, UsageError
from stackelberg.base.files import write_text
from stackelberg.base.messages import caution, shown
from stackelberg.solvers.games.result import GameResult
from stackelberg.solvers.games.saved import result_from_dict

from .design import FORMAT_VERSION, Design
from .running import Record

_OWN_FILES = ("runs.jsonl", "report.html", "table*.csv", "figure*.png", "verdicts.csv")


class Journal:
    """`results` holds every finished run by its key, and `errors` why some of them failed."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.results: dict[str, GameResult] = {}
        self.errors: dict[str, str] = {}
        self.versions: set[str] = set()
        with path.open("a+b") as file:
            file.seek(0)
            for number, line in enumerate(file, start=1):
                whole = not line.strip() or self._read(line)
                if line.endswith(b"\n"):
                    if not whole:
                        caution(path, f"line {number} is damaged and was skipped. Its run is done again if missing.")
                elif whole:
                    file.write(b"\n")
                else:
                    file.truncate(file.tell() - len(line))

    def add(self, record: Record) -> None:
        """A write that fails part-way leaves a torn line, which the next opening removes."""
        line = json.dumps(record, allow_nan=False).encode() + b"\n"
        try:
            with self._path.open("ab") as file:
                file.write(line)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise UsageError(
                f"Cannot write {self._path}: {error.strerror}. The {len(self.results):,} runs in it are safe. "
                "Free some space, and repeat the command."
            ) from None
        self._read(line)

    def _read(self, line: bytes) -> bool:
        with suppress(ValueError, KeyError, TypeError, StackelbergError):
            record = json.loads(line)
            key, version, result = record["run"], record["package_version"], result_from_dict(record)
            self.results[key] = result
            self.versions.add(version)
            if record.get("error"):
                self.errors[key] = record["error"]
            return True
        return False


@contextmanager
def opened(folder: Path, design: Design) -> Iterator[Journal]:
    """The system releases the lock when its process ends, however it ends."""
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
            _claim(folder, design.to_dict())
            journal = Journal(folder / "runs.jsonl")
        except Timeout:
            raise UsageError(f"Another study is writing to {folder}. Wait for it, or choose another folder.") from None
        except OSError as error:
            raise UsageError(f"Cannot use {folder} as a study's folder: {error.strerror}. Choose another.") from None
        yield journal
    finally:
        lock.release()


def _claim(folder: Path, settings: dict[str, Any]) -> None:
    path = folder / "study.json"
    if not path.exists():
        if existing := [file.name for pattern in _OWN_FILES for file in folder.glob(pattern)]:
            raise UsageError(f"{folder} holds {existing[0]} but no study.json. Choose an empty folder.")
        write_text(path, json.dumps({"format_version": FORMAT_VERSION, **settings}) + "\n")
        return
    try:
        saved = json.loads(path.read_bytes())
        if saved["format_version"] != FORMAT_VERSION:
            raise UsageError(f"{path} has format_version {shown(saved['format_version'])}. Upgrade stackelberg.")
        differences = [_difference(key, saved[key], value) for key, value in settings.items() if saved[key] != value]
    except UsageError:
        raise
    except (ValueError, KeyError, TypeError):
        raise UsageError(f"{path} is not a study's settings. Restore it, or choose another folder.") from None
    if differences:
        raise UsageError(
            f"{folder} holds a study with different settings: {'; '.join(differences)}. "
            "Repeat its settings to go on with it, or choose another folder."
        )


def _difference(key: str, saved: Any, wanted: Any) -> str:
    if key != "instances":
        return f"{key} is {shown(saved)} there, and {shown(wanted)} here"
    there, here = (
        f"max_products {len(cases[-1]['products'])}" if cases[-1]["family"] else ", ".join(c["name"] for c in cases)
        for cases in (saved, wanted)
    )
    return f"its instances ({there}) " + ("hold other data" if there == here else f"are not these ({here})")

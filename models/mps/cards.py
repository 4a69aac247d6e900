"""Check an MPS file line by line. HiGHS, which then reads it, would pass over faults and give no line."""

from collections.abc import Callable
from pathlib import Path

from stackelberg.base.messages import shown

from .files import FileError, number

_SECTIONS = ("NAME", "OBJSENSE", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
_BEYOND = ("SOS", "QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION", "INDICATORS", "LAZYCONS", "OBJNAME")
_WITH_VALUE, _WITHOUT_VALUE = ("UP", "LO", "FX", "LI", "UI"), ("FR", "MI", "PL", "BV")
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))


class Cards:
    """`plain` is the same file in free form, with rows and columns numbered. The objective is not among the `rows`."""

    def __init__(self, path: Path, lines: list[str], split: Callable[[str], list[str]]) -> None:
        self._path, self.line, self._section, self.entries = path, 0, "", 0
        self.rows, self.columns, self.bounded = dict[str, int](), dict[str, int](), set[int]()
        self.comments, self.maximises, self.floored = list[str](), False, set[int]()
        # HiGHS reads a range against the right-hand side that it has seen so far, so the sections go in its order.
        self._sections = {name: list[str]() for name in _SECTIONS if name != "OBJSENSE"}
        self._free, self._seen, self._sets = list[str](), set[tuple[object, ...]](), dict[str, str]()
        for self.line, text in enumerate(lines, 1):
            if text.startswith("*"):
                self.comments.append(text[1:].strip())
            elif (words := text.split()) and not self._opens_section(words, indented=text[0].isspace()):
                self._read(split(text))
            if self._section == "ENDATA":
                return
        self.line -= not lines[-1]
        raise self._fault("the file ends without ENDATA, so it may be cut short. Fetch or write it again.")

    @property
    def plain(self) -> list[str]:
        return [line for name, lines in self._sections.items() for line in (name, *lines)]

    def _add(self, *lines: str) -> None:
        self._sections[self._section] += lines

    def _fault(self, text: str) -> FileError:
        return FileError(self._path, text, self.line)

    def _opens_section(self, words: list[str], indented: bool) -> bool:
        word, alone = words[0].upper(), len(words) == 1
        if word in _BEYOND and (alone or (not indented and len(words) == 2 and self._section != "ROWS")):
            raise self._fault(f"the section {word} is not supported. Give a linear model, or write it in Pyomo.")
        heads = word in ("NAME", "OBJSENSE") and self._section in ("", "NAME", "OBJSENSE")
        if word not in _SECTIONS or not (alone or heads):
            return False
        if word in ("ROWS", "COLUMNS") and _SECTIONS.index(self._section or "NAME") >= _SECTIONS.index(word):
            raise self._fault(f"{word} is out of place. The order is ROWS, COLUMNS, RHS, RANGES, BOUNDS.")
        self._section = word
        if word == "OBJSENSE" and not alone:
            self._read(words[1:])
        if word == "ROWS":
            self._add(" N cost", " N spare")
        return True

    def _read(self, words: list[str]) -> None:
        match self._section, words:
            case "OBJSENSE", [sense] if sense.upper()[:3] in ("MIN", "MAX"):
                self.maximises = sense.upper().startswith("MAX")
            case "ROWS", [kind, name] if kind.upper() in ("N", "L", "G", "E"):
                self._declare(kind.upper(), name)
            case "COLUMNS", [_, marker, kind] if marker.strip("'").upper() == "MARKER" and marker not in self.rows:
                if (kind := kind.strip("'").upper()) not in ("INTORG", "INTEND"):
                    raise self._fault(f"the marker {shown(kind)} is not supported. Use 'INTORG' or 'INTEND'.")
                self._add(f" M 'MARKER' '{kind}'")
            case "COLUMNS", [name, *pairs] if len(pairs) in (2, 4):
                if self.columns.setdefault(name, len(self.columns)) != len(self.columns) - 1:
                    raise self._fault(f"the column {shown(name)} comes again after another. Keep its lines together.")
                self._add_entries(f"c{self.columns[name]}", pairs)
            case "RHS" | "RANGES", _ if 2 <= len(words) <= 5:
                self._in_one_set(words[: len(words) % 2])
                self._add_entries(self._section[:3].lower(), words[len(words) % 2 :])
            case "BOUNDS", [kind, *rest] if kind.upper() in _WITH_VALUE + _WITHOUT_VALUE and 1 <= len(rest) <= 3:
                self._add_bound(kind.upper(), rest)
            case _:
                place = (
                    f"a line of {self._section}" if self._section not in ("", "NAME") else "a section of an MPS file"
                )
                raise self._fault(f"{shown(' '.join(words))} is not {place}. Mend it, or write the file again.")

    def _declare(self, kind: str, name: str) -> None:
        if name in self.rows or name in self._free:
            raise self._fault(f"the row {shown(name)} is declared twice. Rename one.")
        if kind == "N":
            self._free.append(name)
        else:
            self._add(f" {kind} r{self.rows.setdefault(name, len(self.rows))}")

    def _add_entries(self, owner: str, pairs: list[str]) -> None:
        for name, word in zip(pairs[::2], pairs[1::2], strict=True):
            if name not in self.rows and name not in self._free:
                raise self._fault(f"there is no row {shown(name)}. Declare it under ROWS, or mend the name.")
            value = number(word, self._path, self.line, finite=self._section == "COLUMNS")
            self._once((owner, name), f"the row {shown(name)} has this entry twice")
            self.entries += self._section == "COLUMNS" and name in self.rows and value != 0
            # A further N row constrains nothing, but may be all that declares a column.
            if name in self.rows or name == self._free[0]:
                self._add(f" {owner} {f'r{self.rows[name]}' if name in self.rows else 'cost'} {value!r}")
            elif self._section == "COLUMNS":
                self._add(f" {owner} spare 0")

    def _add_bound(self, kind: str, words: list[str]) -> None:
        has_value = kind in _WITH_VALUE or len(words) == 3 or [word in self.columns for word in words] == [True, False]
        if has_value and len(words) == 1:
            raise self._fault(f"a bound of kind {kind} needs a column and a value. Add what is missing.")
        *group, name = words[: len(words) - has_value]
        if name not in self.columns:
            raise self._fault(f"there is no column {shown(name)}. Give it a line under COLUMNS, or mend the name.")
        self._in_one_set(group)
        for side in {"UP": "u", "UI": "u", "PL": "u", "LO": "l", "LI": "l", "MI": "l"}.get(kind, "lu"):
            self._once((side, self.columns[name]), f"the column {shown(name)} has this bound twice")
        self.bounded.add(self.columns[name])
        self.floored |= set() if kind in ("UP", "UI") else {self.columns[name]}
        value = repr(number(words[-1], self._path, self.line, finite=False)) if kind in _WITH_VALUE else ""
        self._add(f" {kind} bound c{self.columns[name]} {value}")

    def _once(self, key: tuple[object, ...], fault: str) -> None:
        if key in self._seen:
            raise self._fault(f"{fault}. Keep one.")
        self._seen.add(key)

    def _in_one_set(self, names: list[str]) -> None:
        if names and self._sets.setdefault(self._section, names[0]) != names[0]:
            raise self._fault(f"{shown(names[0])} is a second set of {self._section}. Keep the one that is meant.")


def checked(path: Path, lines: list[str]) -> Cards:
    """In free form, or else in fixed form, where names may hold spaces. The fault is the later of the two."""
    faults = []
    for split in (str.split, _fixed_fields):
        try:
            return Cards(path, lines, split)
        except FileError as fault:
            faults.append(fault)
    raise max(faults, key=lambda fault: fault.line or 0)


def _fixed_fields(text: str) -> list[str]:
    fields = [field for start, end in _FIXED_FIELDS if (field := text[start:end].strip())]
    # Whatever strays outside the fields shows that the line is not in fixed form.
    return fields if " ".join(fields).split() == text.split() else text.split()

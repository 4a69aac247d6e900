"""Read an AUX file, which says what in an MPS file is the follower's."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from stackelberg.base.messages import shown

from .files import FileError, lines_of, number, stem_of

_ALIASES = {
    "@NUMVARS": "N",
    "@NUMCONSTRS": "M",
    "@NUMCONSTS": "M",
    "@NUMCONSTR": "M",
    "@NUMVAR": "N",
    "@OBJSENSE": "OS",
}
_SINGLE, _REPEATED = ("N", "M", "OS", "IB"), ("LC", "LR", "LO", "IC")
_LISTS = {"@VARSBEGIN": ("LC", "LO"), "@CONSTRSBEGIN": ("LR",), "@CONSTSBEGIN": ("LR",)}
_LISTS |= {"@VARBEGIN": ("LC", "LO"), "@CONSTRBEGIN": ("LR",)}
_ENDS, _TITLES = ("@VARSEND", "@CONSTRSEND", "@CONSTSEND", "@VAREND", "@CONSTREND"), ("@NAME", "@MPS", "@LP")
_KEYS = (*_SINGLE, *_REPEATED)


class Word(NamedTuple):
    """`by_name` says that it stands in a list of names, where a number is a name too."""

    text: str
    line: int
    by_name: bool = False


def find_beside(mps: Path) -> Path:
    stem = stem_of(mps)
    for name in (f"{stem}{kind}{packed}" for kind in (".aux", ".AUX", ".txt", ".TXT") for packed in ("", ".gz")):
        if mps.with_name(name).is_file():
            return mps.with_name(name)
    raise FileError(
        mps, f"its AUX file is missing. Put {stem}.aux beside it, or name one with --aux, or aux= in Python."
    )


class Auxiliary:
    """`names` are those of the MPS file, so that one with spaces in it can be told from several."""

    def __init__(self, path: Path, names: Sequence[str]) -> None:
        self._path, self._found = path, {key: list[Word]() for key in _KEYS}
        self._words = list(_words(lines_of(path), {name for name in names if " " in name}))[::-1]
        while self._words:
            self._read(self._words.pop())
        self._check_count("N", "LC", "columns")
        self._check_count("N", "LO", "objective coefficients")
        self._check_count("M", "LR", "rows")
        self.costs, self.prices, self.budget = self._numbers("LO"), self._numbers("IC"), self._numbers("IB")
        if bool(self.prices) != bool(self.budget):
            raise FileError(path, "interdiction needs IC for each column, and one IB. Add what is missing.")
        sense = self._found["OS"][0] if self._found["OS"] else Word("1", 0)
        senses = {"MIN": 1.0, "MAX": -1.0}
        if (sign := senses.get(sense.text.upper()) or number(sense.text, path, sense.line)) not in (1, -1):
            raise FileError(path, f"OS is {shown(sense.text)}. Write 1 to minimise, or -1 to maximise.", sense.line)
        self.maximises = sign < 0

    def positions(self, key: str, names: Sequence[str], kind: str) -> list[int]:
        """Of the follower's columns or rows among these. Under LC and LR, a list of plain numbers counts from 0."""
        known, words, found = {name: i for i, name in enumerate(names)}, self._found[key], dict[int, None]()
        counts = [int(w.text) if w.text.isascii() and w.text.isdigit() and len(w.text) < 12 else None for w in words]
        numbered = all(count is not None and count < len(names) for count in counts)
        for word, count in zip(words, counts, strict=True):
            position = known.get(word.text) if word.by_name else count if numbered else known.get(word.text, count)
            if position is None or position >= len(names):
                remedy = "" if word.by_name else f", or its number from 0 to {len(names) - 1}"
                text = f"the MPS file has no {kind} {shown(word.text)}. Give a {kind}'s name{remedy}."
                raise FileError(self._path, text, word.line)
            if position in found:
                raise FileError(self._path, f"the {kind} {shown(word.text)} is listed twice. Keep one.", word.line)
            found[position] = None
        return list(found)

    def fault(self, key: str, text: str) -> FileError:
        return FileError(self._path, text, self._found[key][0].line)

    def _read(self, word: Word) -> None:
        key = _ALIASES.get(word.text.upper(), word.text.upper())
        if key in _KEYS:
            if key in _SINGLE and self._found[key]:
                raise FileError(self._path, f"{word.text} is given twice. Keep one.", word.line)
            self._found[key].append(self._value_after(word))
        elif key in _LISTS:
            self._read_list(_LISTS[key])
        elif key in _TITLES:
            # A title fills the rest of its line, or else the next.
            line = self._words[-1].line if self._words and not self._words[-1].text.startswith("@") else 0
            while self._words and self._words[-1].line == line and not self._words[-1].text.startswith("@"):
                self._words.pop()
        elif key not in _ENDS:
            remedy = "Use N, M, LC, LR, LO, OS, IC and IB, or @NUMVARS and its kin."
            raise FileError(self._path, f"{shown(word.text)} is no keyword of an AUX file. {remedy}", word.line)

    def _read_list(self, keys: tuple[str, ...]) -> None:
        """Without an end mark, a list ends at the next keyword once it is full."""
        count = self._numbers("N" if keys[0] == "LC" else "M")
        while self._words and not self._is_mark(word := self._words[-1]):
            if count and len(self._found[keys[0]]) >= count[0] and word.text.upper() in _KEYS:
                return
            self._found[keys[0]].append(self._words.pop()._replace(by_name=True))
            for key in keys[1:]:
                self._found[key].append(self._value_after(word))

    @staticmethod
    def _is_mark(word: Word) -> bool:
        return word.text.upper() in (*_ALIASES, *_LISTS, *_ENDS, *_TITLES)

    def _value_after(self, word: Word) -> Word:
        if not self._words or self._is_mark(self._words[-1]):
            raise FileError(self._path, f"{shown(word.text)} has no value after it. Add one.", word.line)
        return self._words.pop()

    def _numbers(self, key: str) -> list[float]:
        return [number(word.text, self._path, word.line) for word in self._found[key]]

    def _check_count(self, count: str, key: str, things: str) -> None:
        spelt, listed = {"N": "N or @NUMVARS", "M": "M or @NUMCONSTRS"}[count], len(self._found[key])
        if not self._found[count]:
            raise FileError(self._path, f"does not say how many {things} the follower has. Add {spelt}.")
        if (said := self._numbers(count)[0]) != listed:
            raise self.fault(
                count, f"{spelt} is {shown(said)}, but {listed} {things} are listed. Mend the count or the list."
            )
        if key == "LC" and not listed:
            raise self.fault(count, "the follower has no columns. List at least one.")


def _words(lines: list[str], spaced: set[str]) -> Iterator[Word]:
    longest = max((len(name.split()) for name in spaced), default=1)
    spelling = {" ".join(name.split()): name for name in spaced}
    for line, text in enumerate(lines, 1):
        words, at = text.split(), 0
        while at < len(words):
            length = next((n for n in range(longest, 1, -1) if " ".join(words[at : at + n]) in spelling), 1)
            joined, at = " ".join(words[at : at + length]), at + length
            yield Word(spelling.get(joined, joined), line)

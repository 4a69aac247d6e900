"""Write a linear Bilevel as a free MPS file, and an AUX file that goes by name."""

import gzip
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pyomo.environ as pyo

from stackelberg.base.files import check_destination, replacing
from stackelberg.models.bilevel import Bilevel
from stackelberg.models.errors import ModelError
from stackelberg.models.forms import constant_of, expanded, is_linear
from stackelberg.models.reading import Reader
from stackelberg.models.relations import relations_of
from stackelberg.models.rewriting import rewritten
from stackelberg.models.structure import Level, read_structure
from stackelberg.models.vocabulary import Range, range_of_domain

from .files import stem_of
from .remarks import Remarks, distinct


def save_bilevel(problem: Bilevel, path: Path) -> None:
    """Several followers become one, with the sum of their objectives. Both files are written, or neither."""
    aux = path.with_name(f"{stem_of(path)}.aux")
    check_destination(path, [path.suffix.lower()])
    check_destination(aux, [".aux"])
    texts = [text.encode() for text in _Writer(problem).texts(path)]
    with replacing(aux) as aux_scratch, replacing(path) as scratch:
        scratch.write_bytes(gzip.compress(texts[0], mtime=0) if path.suffix.lower() == ".gz" else texts[0])
        aux_scratch.write_bytes(texts[1])


class Sum(NamedTuple):
    coefficients: dict[int, float]
    constant: float


class _Writer:
    def __init__(self, problem: Bilevel) -> None:
        parts = rewritten(problem.parts).parts
        structure = read_structure(parts)
        levels = [structure.leader, *structure.followers]
        for dual in structure.duals:
            raise ModelError(f"'{dual.name}' is a dual, which MPS cannot hold. Keep the model in Pyomo.")
        for level in (level for level in levels if level.rivals):
            raise ModelError(
                f"{level.name} uses '{level.rivals[0].name}' of a rival, which MPS cannot hold. Keep it in Pyomo."
            )
        variables, self._first_reply = [v for level in levels for v in level.variables], len(levels[0].variables)
        terms = {id(variable): (j,) for j, variable in enumerate(variables)}
        self._read = Reader(terms, set(), {})
        bounds = {id(variable): self._read.bounds(variable, range_of_domain(variable)) for variable in variables}
        self._ranges = [span for span, _ in bounds.values()]
        pinned = {key: span.lower for key, (span, _) in bounds.items() if span.lower == span.upper}
        self._read_pinned = Reader({key: term for key, term in terms.items() if key not in pinned}, set(), pinned)
        for variable, span in zip(variables, self._ranges, strict=True):
            if span.choices:
                raise ModelError(f"MPS cannot hold the listed domain of '{variable.name}'. Use binary variables.")
        self._cost, *costs = map(self._minimised, levels)
        self._follower_cost = Sum({}, sum(cost.constant for cost in costs))
        for j, value in (entry for cost in costs for entry in cost.coefficients.items()):
            self._follower_cost.coefficients[j] = self._follower_cost.coefficients.get(j, 0.0) + value
        self._maximises = [all(_maximises(level) for level in group) for group in (levels[:1], levels[1:])]

        owners, self._rows = [], list[tuple[Sum, str, bool]]()
        for k, level in enumerate(levels):
            relations = [relation for constraint in level.constraints for relation in relations_of(constraint)]
            for owner, left, right, equal in relations + [r for v in level.variables for r in bounds[id(v)][1]]:
                # Pyomo holds body ≥ limit as limit ≤ body.
                turned = constant_of(self._read(left, 0, owner)[0]) is not None
                total = self._linear(*((right, left) if turned else (left, right)), owner)
                if equal or total.constant != (math.inf if turned else -math.inf):
                    self._rows.append((_finite(total, owner), "E" if equal else "G" if turned else "L", k > 0))
                    owners.append(owner)
        self._columns = distinct(map(_word, parts.named(variables)))
        *self._row_names, self._goal = distinct([*map(_word, parts.named(owners)), "objective"])

    def texts(self, path: Path) -> tuple[str, str]:
        name, costs = _word(stem_of(path)), self._follower_cost.coefficients
        replies = [f"{column} {costs.get(j, 0.0)!r}" for j, column in enumerate(self._columns)][self._first_reply :]
        rows = [row for row, (*_, is_followers) in zip(self._row_names, self._rows, strict=True) if is_followers]
        aux = [
            "@NUMVARS", str(len(replies)), "@NUMCONSTRS", str(len(rows)), "@VARSBEGIN", *replies, "@VARSEND",
            "@CONSTRSBEGIN", *rows, "@CONSTRSEND", "@NAME", name, "@MPS", path.name,
        ]  # fmt: skip
        return "\n".join([*self._mps(name), ""]), "\n".join([*aux, ""])

    def _mps(self, name: str) -> Iterator[str]:
        follower = self._follower_cost
        given = {self._columns[j]: value for j, value in follower.coefficients.items() if j < self._first_reply}
        yield f"NAME          {name}"
        yield from Remarks(self._maximises[0], self._maximises[1], follower.constant, given).lines()
        yield from ("ROWS", f" N  {self._goal}")
        yield from (f" {kind}  {row}" for row, (_, kind, _) in zip(self._row_names, self._rows, strict=True))
        totals = {self._goal: self._cost} | {
            row: each[0] for row, each in zip(self._row_names, self._rows, strict=True)
        }
        entries: list[dict[str, float]] = [{} for _ in self._columns]
        for row, total in totals.items():
            for j, value in total.coefficients.items():
                entries[j][row] = value
        yield "COLUMNS"
        for column, span, own in zip(self._columns, self._ranges, entries, strict=True):
            yield from [_card("", "MARKER", "'MARKER'", " " * 15 + "'INTORG'")] * span.integer
            yield from (_card("", column, row, repr(value)) for row, value in (own or {self._goal: 0.0}).items())
            yield from [_card("", "MARKER", "'MARKER'", " " * 15 + "'INTEND'")] * span.integer
        yield "RHS"
        yield from (_card("", "RHS", row, repr(-total.constant)) for row, total in totals.items() if total.constant)
        yield "BOUNDS"
        for column, span in zip(self._columns, self._ranges, strict=True):
            yield from (_card(kind, "BOUND", column, value) for kind, value in _bounds(span))
        yield "ENDATA"

    def _minimised(self, level: Level) -> Sum:
        left, right = (0, level.objective.expr) if _maximises(level) else (level.objective.expr, 0)
        return _finite(self._linear(left, right, level.objective), level.objective)

    def _linear(self, left: Any, right: Any, owner: Any) -> Sum:
        for read in (self._read, self._read_pinned):
            if is_linear(form := expanded([read(left, right, owner)[0]])[0]):
                return Sum({t[0]: c for t, c in form.items() if isinstance(t, tuple) and t}, form.get((), 0.0))
        raise ModelError(
            f"'{owner.name}' is not linear, which MPS cannot hold. Linearise it, or keep the model in Pyomo."
        )


def _maximises(level: Level) -> bool:
    return bool(level.objective.sense == pyo.maximize)


def _finite(total: Sum, owner: Any) -> Sum:
    if math.isinf(total.constant):
        raise ModelError(f"'{owner.name}' has an infinite term, which MPS cannot hold. Give it a finite value.")
    return total


def _word(name: str) -> str:
    """Both formats split at spaces, and read a line that begins with one of these signs as something else."""
    return re.sub(r"[\s\x00-\x1f\x7f\ud800-\udfff]|^[*$@']", "_", name)


def _card(kind: str, first: str, second: str, value: str) -> str:
    """Short names fall in the fixed fields, which some readers try first."""
    return f" {kind:2} {first:8}  {second:8}  {value}".rstrip()


def _bounds(span: Range) -> list[tuple[str, str]]:
    """Both ends are always stated, since readers differ in what they assume."""
    if span.lower == span.upper:
        return [("FX", repr(span.lower))]
    if math.isinf(span.lower) and math.isinf(span.upper):
        return [("FR", "")]
    lower = ("MI", "") if math.isinf(span.lower) else ("LO", repr(span.lower))
    return [lower, ("PL", "") if math.isinf(span.upper) else ("UP", repr(span.upper))]

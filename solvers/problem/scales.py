"""How much an objective varies, so that the user's own units do not matter."""

import math

import numpy as np

from stackelberg.base.arrays import Array, Mask
from stackelberg.models.forms import CORNERS, STEPS, Atom, Form, Term, atoms_in

from .functions import Functions
from .matrices import Matrix, dense
from .players import Player
from .problem import Problem
from .program import Program
from .sizes import units_of

_PROBES, _MOST_TRIED = 9, 60
# Objectives that vary within this range are solved as they are. A larger one is brought down to the last.
_SMALL, _LARGE, _AFTER_SHRINKING = 1e-3, 1e6, 1e3
# A change below this share of the coefficients is rounding, or a plateau, and says nothing of the unit.
_NOISE = 1e-13
# A part of a term counts by itself once it is below this share of the term. Parts are sought to this depth.
_HIDDEN, _DEEPEST = 1e-3, 3
# The share of a large move's effect that `least_size` is, and the length of a short move.
_SHARE, _SHORT, _CANCELLED = 1e-2, 1e-2, 1e-4


@np.errstate(all="ignore")
def objective_unit(player: Player, start: Array, moving: Mask, by_finest: bool) -> tuple[float, float]:
    """A power of two, so that dividing by it loses nothing. With `Player.finest`, which is infinite unless asked for.

    Too small a unit only tightens tolerances. Too large a one loosens them, so the coefficients must agree with it.
    """
    program, units = player.program, units_of([player.program.objective])
    smallest = min((abs(c) * units.get(term, 1.0) for term, c in program.objective.items()), default=1.0)
    steps, widths = _steps(program, start, moving)
    changes = np.abs(steps.sum(axis=0))
    changes = np.sort(changes[np.isfinite(changes) & (changes > _NOISE * smallest)])
    change = float(changes[len(changes) // 2]) if len(changes) else smallest
    finest = _finest(program.objective, units, steps, widths.tolist()) if by_finest else math.inf
    change = min(change, max(finest, _NOISE * change))

    # A solver for integers has absolute tolerances of its own, and does not rescale.
    if change < (1.0 if not moving.all() and player.integer.any() else _SMALL):
        return 2.0 ** math.floor(math.log2(max(change, 1e-100))), finest
    agreed = min(change, smallest)
    return 2.0 ** math.floor(math.log2(agreed / _AFTER_SHRINKING)) if agreed > _LARGE else 1.0, finest


def _steps(program: Program, start: Array, moving: Mask) -> tuple[Array, Array]:
    """How each term of the objective changes in some large moves near the start, and the widths of those."""
    moves = np.random.default_rng(0).uniform(-0.5, 0.5, (2, _PROBES, len(start)))
    widths = np.minimum(np.abs(start) + 1, program.upper - program.lower)
    here, there = (start + moves * widths).clip(*program.bounds)
    functions = Functions([program.objective], program.size)
    terms = functions.terms_at(np.vstack([here, np.where(moving, there, here)]))
    steps = (terms[:, :_PROBES] - terms[:, _PROBES:])[functions.matrix.indices] * functions.matrix.data[:, None]
    return steps, widths


def _effects(steps: Array) -> Array:
    """Each term's largest change."""
    return np.where(np.isfinite(steps), np.abs(steps), 0).max(axis=1, initial=0)


@np.errstate(all="ignore")
def largest_ordinary(program: Program, start: Array, spread: float) -> float:
    """The largest coefficient of a term of the objective that changes at most `spread` times as much as any other."""
    effects = _effects(_steps(program, start, np.ones(program.size, bool))[0])
    is_ordinary = (effects > 0) & (effects <= spread * effects[effects > 0].min(initial=np.inf))
    return float(np.abs([*program.objective.values()])[is_ordinary].max(initial=0))


def is_below_finest(amount: float, player: Player, own: Array, given: Array) -> bool:
    """A steep power, as of congestion, is tiny at a start near 0. So its size at this point counts too."""
    if amount <= player.finest:
        return True
    if not any(each.exponent > 2 for each in atoms_in([player.program.objective])):
        return False
    return amount <= objective_unit(player, player.program.joined(own, given), player.program.own, True)[1] < math.inf


def _finest(objective: Form, units: dict[Term, float], steps: Array, widths: list[float]) -> float:
    """Of the terms that may die away with distance, as a bell curve does, only the largest counts.

    A term that is far smaller by its coefficients counts in any case, and so does such a part of a term.
    """
    effects = _effects(steps)
    # What is left where the parts of a term cancel is rounding.
    effects[effects < [_NOISE * abs(c) * units.get(term, 0.0) for term, c in objective.items()]] = 0
    fades = np.array([isinstance(t, Atom) and not _is_piecewise_polynomial(t) for t in objective], bool)
    counted = np.append(effects[~fades], effects[fades].max(initial=0))
    finest = float(counted[counted > 0].min(initial=np.inf))
    parts = [abs(c) * _least_part(term, widths) for term, c in objective.items() if isinstance(term, Atom)]
    return min((part for part in parts if 0 < part < _HIDDEN * finest), default=finest)


def _least_part(term: Term, widths: list[float]) -> float:
    """In (3 + 1e8·x)·y, the 3 is all that counts where x is 0. A function such as exp counts as 1."""
    if not isinstance(term, Atom):
        return math.prod(widths[j] for j in term)
    is_factored = term.operation in ("product", "quotient")
    if term.depth > _DEEPEST or not (is_factored or term.operation in ("group", *CORNERS) or term.exponent > 0):
        return 1.0
    least, most = list[float](), 1.0
    for form in term.arguments:
        parts = [abs(c) * _least_part(t, widths) for t, c in form.items() if t or is_factored]
        most = max((part for part in parts if part < math.inf), default=0)
        least.append(min((part for part in parts if part > _NOISE * most), default=math.inf))
    if is_factored:
        return least[0] * least[1] if term.operation == "product" else least[0] / (most or 1.0)
    return float(np.float64(min(least)) ** (term.exponent or 1))


def _is_piecewise_polynomial(each: Atom) -> bool:
    return each.depth == 1 and (each.operation in ("product", "group", *CORNERS, *STEPS) or 0 < each.exponent <= 2)


@np.errstate(all="ignore")
def least_size(player: Player, own: Array, given: Array, all_move: bool = False) -> float:
    """A hundredth of the least that a large move of one variable changes the objective."""
    program = player.program
    point = program.joined(own, given)
    lower, upper = (np.where(program.own | all_move, end, point) for end in program.bounds)
    widths = np.minimum(np.abs(point) + 1, upper - lower)
    moving = np.flatnonzero(widths > 0)
    moving = moving[:: len(moving) // _MOST_TRIED + 1]
    moves = np.zeros((len(moving), len(point)))
    moves[np.arange(len(moving)), moving] = widths[moving]
    # Where no variable matters alone, as at the 0 of a product, they move together.
    moves = np.vstack([moves, moves.sum(axis=0)])
    points = np.vstack([point, *(point + share * moves for share in (1, -1, _SHORT, -_SHORT))]).clip(lower, upper)
    values = player.sized.functions(points)[:, 0]
    changes = np.abs(values[1:] - values[0])
    far, near = np.where(np.isfinite(changes), changes, 0).reshape(2, 2, -1).max(axis=1)
    # A high power grows faster than a square, and would make the size far too large.
    every = np.where(near > 0, np.minimum(far, near / _SHORT**2), far)
    # Where terms cancel in a move, the point's last digits leave a change that is far below any one term's.
    every[all_move & (every < _CANCELLED * player.finest) & (player.finest < math.inf)] = 0
    for sizes in (every[:-1], every[-1:]):
        if len(sizes := sizes[sizes > 1e-9 * sizes.max(initial=0)]):
            return _SHARE * min(float(sizes.min()), player.finest)
    return _SHARE * min(1e-6, player.finest)


@np.errstate(all="ignore")
def reaches(program: Program, point: Array) -> tuple[Array, Array, Matrix]:
    """How much large moves change the objective, one at a time, and each row. With the values and the slopes."""
    widths, (values, slopes) = program.widths(point), program.derivatives.first(point)
    bends = program.derivatives.second(point, np.eye(1, len(values))[0]).diagonal()
    found = abs(slopes) @ widths
    found[0] = ((np.abs(dense(slopes[:1])[0]) + np.abs(bends) * widths) * widths).max(initial=0)
    return found, values, slopes


def reaches_of_followers(problem: Problem, x: Array, y: Array) -> list[Array]:
    """The variables' widths, the reaches of the objectives and of the rows and bounds, and those rows' values.

    A reach that says nothing is 1.
    """
    point, parts = np.append(x, y), []
    for follower in problem.followers:
        found, values, _ = reaches(follower.program.with_bound_rows, point[follower.columns])
        found = np.where((found > 1e-100) & (found < 1e100), found, 1.0)
        parts.append((follower.program.widths(point[follower.columns]), found[:1], found[1:], values[1:]))
    return list(map(np.concatenate, zip(*parts, strict=True)))

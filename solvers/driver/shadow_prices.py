"""The multiplier of each constraint of a continuous follower, with the sign of Pyomo's `dual` suffix."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from stackelberg.base.arrays import Array, Indices, Mask
from stackelberg.models.forms import Form, scaled
from stackelberg.models.parts import Parts
from stackelberg.solvers.backends.barrier import Barrier
from stackelberg.solvers.backends.conditions import best_multipliers
from stackelberg.solvers.certify.tolerances import ACCURACY, DUALS_BIND
from stackelberg.solvers.problem.corners import lifted
from stackelberg.solvers.problem.frames import Frame, Reframing
from stackelberg.solvers.problem.functions import Functions
from stackelberg.solvers.problem.matrices import dense, entries, rescaled
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.program import Program
from stackelberg.solvers.problem.ranges import Bounds
from stackelberg.solvers.problem.scales import reaches
from stackelberg.solvers.problem.source import Source

_LARGE = 1000


class AsWritten(NamedTuple):
    """A follower in the user's units, with every constraint as rows, also those that the engine took for bounds.

    shares: of each row's multiplier in each constraint's dual.
    priced: the constraints whose duals the leader has chosen, which lie at these `places` in the point.
    """

    forms: list[Form]
    equality: Mask
    own: Mask
    bounds: Bounds
    frame: Frame
    shares: sparse.csr_array
    priced: Indices
    places: Indices


def as_written(problem: Problem, source: Source) -> Iterator[tuple[list[Any], AsWritten]]:
    """Each continuous follower that has constraints, with those."""
    places = {id(variable): j for j, variable in enumerate(source.variables)} if problem.has_duals else {}
    for player, stated in zip(problem.followers, source.players[1:], strict=False):
        if player.discrete.any() or not (constraints := stated.level.constraints):
            continue
        (objective, *forms), numbers = stated.written, {id(c): i for i, c in enumerate(constraints)}
        is_finite = [math.isfinite(form.get((), 0.0)) for form in forms]
        relations, sign = list(compress(stated.relations, is_finite)), player.goal.sign
        mine = [(sign * r.rise, numbers[id(r.owner)], i) for i, r in enumerate(relations) if id(r.owner) in numbers]
        signs, *at = np.array(mine, int).reshape(-1, 3).T
        priced = [(numbers[id(c)], places[id(v)]) for v, c in source.structure.duals.items() if id(c) in numbers]
        yield constraints, AsWritten(
            [scaled(objective, sign), *compress(forms, is_finite)], np.array([r.equal for r in relations], bool),
            np.isin(np.arange(problem.size), player.columns[player.program.own]), source.declared, source.frame,
            sparse.csr_array((signs * 1.0, at), shape=(len(constraints), len(relations))),
            *np.array(priced, int).reshape(-1, 2).T,
        )  # fmt: skip


def duals_at(follower: AsWritten, point: Array) -> Array | None:
    """None if the reply has no multipliers, as at a cusp."""
    frame, nothing, forms = follower.frame, np.zeros(len(point), bool), follower.forms
    if frame.origin.any() or (frame.unit != 1).any():
        restate = Reframing(frame, nothing, nothing)
        forms = [restate(form)[0] for form in forms]
    lower, upper = map(frame.inward, follower.bounds)
    program, corners = lifted(Program(lower, upper, nothing, follower.own, forms[0], (*forms[1:],), follower.equality))
    chosen = frame.outward(point[follower.places], follower.places)
    point = np.append(point, Functions(corners, len(point))(point)) if corners else point
    # For a large nonlinear follower that is far quicker than a linear program in the multipliers.
    is_large = program.own.sum() > _LARGE and not (len(chosen) or program.properties.linear)
    suggested = Barrier(program).solve(point).multipliers if is_large and program.properties.smooth else None
    shares = follower.shares @ sparse.eye_array(len(forms) - 1, len((program := program.with_bound_rows).rows))
    found = _multipliers(program, point, sparse.csr_array(shares)[follower.priced], chosen, suggested)
    if found is None:
        return None
    (duals := shares @ found + 0.0)[follower.priced] = chosen
    return np.asarray(duals)


def _multipliers(program: Program, point: Array, shares: Any, chosen: Array, suggested: Array | None) -> Array | None:
    """Those that also give the `chosen` duals. Any that are `suggested` are tried first."""
    (sizes, values, slopes), widths = reaches(program, point), program.widths(point)
    if not (np.isfinite(values).all() and np.isfinite(entries(slopes)).all()):
        return None
    sizes[0], units = sizes[0] or 1.0, sizes[1:].clip(1e-300)
    slopes = sparse.csr_array(rescaled(slopes, 1 / sizes.clip(1e-300), widths))
    bends = np.abs(program.derivatives.second(point, np.eye(1, len(values))[0]).diagonal()) * widths**2 / sizes[0]
    shares = rescaled(shares, columns=(sizes[1:] > 0) * sizes[0] / units)
    weights = 1 / np.where((largest := abs(shares).sum(axis=1)) > 0, largest, np.inf)
    slope = np.append(dense(slopes[:1])[0], -chosen * weights)
    normals = sparse.hstack([slopes[1:], rescaled(shares, weights).T], format="csr")
    bends, trials = np.append(bends, 1 + 0 * chosen), [(share, None) for share in DUALS_BIND]
    for share, known in trials if suggested is None else [(DUALS_BIND[-1], suggested * units / sizes[0]), *trials]:
        binding = np.flatnonzero((program.equality | (values[1:] >= -share * units)) & (sizes[1:] > 0))
        forces, free = np.zeros(len(units)), program.equality[binding]
        forces[binding] = best_multipliers(slope, normals[binding], free) if known is None else known[binding]
        gross = np.abs(slope) + abs(normals).T @ np.abs(forces) + np.nan_to_num(bends)
        if (np.abs(slope + normals.T @ forces) <= ACCURACY.stationary_in_each * gross + 1e-13).all():
            return np.asarray(forces * sizes[0] / units)
    return None


def fill_suffixes(parts: Parts, duals: dict[str, float]) -> None:
    """Each imported `dual` suffix gets the followers' constraints that its block holds, and loses any older values."""
    suffixes = defaultdict[int, list[Any]](list)
    for block in (parts.model, *parts.followers):
        for suffix in block.component_objects(pyo.Suffix, active=True):
            if suffix.local_name == "dual" and suffix.import_enabled():
                suffixes[id(suffix.parent_block())].append(suffix)
    for follower in parts.followers if suffixes else ():
        constraints = list(follower.component_data_objects(pyo.Constraint))
        for constraint, name in zip(constraints, parts.named(constraints), strict=True):
            holders = [follower, parts.model, block := constraint.parent_block()]
            while (block := block.parent_block()) is not None:
                holders.append(block)
            for suffix in (suffix for holder in holders for suffix in suffixes[id(holder)]):
                suffix.pop(constraint, None)
                suffix.update([(constraint, duals[name])] if name in duals else [])

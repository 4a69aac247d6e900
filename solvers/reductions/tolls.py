"""Prices on a network as one mixed-integer program, with a row of strong duality for each trip.

Every big M comes from shortest paths, as in Dewez, Labbé, Marcotte and Savard (2008).
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Indices, Mask
from stackelberg.models.forms import Form, add_into, depend_on, is_linear, variable, variables_in, weighted
from stackelberg.solvers.problem.linear import Coefficients
from stackelberg.solvers.problem.problem import Problem
from stackelberg.solvers.problem.program import Draft, Program

from .joint import joint_follower
from .networks import Network, networks_in
from .reformulation import Reformulation

_ROUNDING, _CANCELLED = 1e-9, 1e-13


class _Costs(NamedTuple):
    """For each column or arc, base + slope × its toll. Where it has none, that is −1."""

    base: Array
    slope: Array
    toll: Indices

    def along(self, network: Network, unit: float = 1.0) -> "_Costs":
        at, factors = network.columns, network.per_flow / unit
        return _Costs(self.base[at] * factors, self.slope[at] * factors, self.toll[at])

    def at(self, tolls: Array) -> Array:
        return np.asarray(self.base + self.slope * np.where(self.toll >= 0, tolls[self.toll], 0.0))


class _Trip(NamedTuple):
    """`most` is the highest toll at which it might take each arc, and it is `open` to those that it might take."""

    network: Network
    sink: int
    costs: _Costs
    gains: _Costs
    most: Array
    open: Mask


def toll_setting(problem: Problem) -> Reformulation | None:
    """None unless the decisions are prices on the arcs of shortest-path problems. Its points begin with those."""
    leader, count = problem.leader.program.expanded, problem.leader.size
    if not problem.has_plain_linear_followers or problem.leader.choices:
        return None
    joint = joint_follower(problem).program.expanded
    if depend_on(joint.rows, leader.own).any() or depend_on(leader.rows, ~leader.own).any():
        return None
    if not all(map(is_linear, leader.rows)):
        return None
    costs, gains = (_costs_in(program.objective, count, problem.size) for program in (joint, leader))
    if not (costs and gains and ((gains.toll < 0) | (gains.toll == costs.toll)).all() and (costs.toll >= 0).any()):
        return None
    if not (networks := networks_in(Coefficients(joint).at(np.zeros(problem.size)))):
        return None
    trips = [trip for network in networks for trip in _trips(network, costs, gains, problem)]
    own: Form = {t: c for t, c in leader.objective.items() if isinstance(t, tuple) and max(t, default=0) < count}
    lower, upper = leader.lower[:count], leader.upper[:count]
    start = Program(lower, upper, leader.integer[:count], leader.own[:count], own, leader.rows, leader.equality)
    return None if any(trip is None for trip in trips) else _stated(start, [*filter(None, trips)])


def _costs_in(objective: Form, count: int, size: int) -> _Costs | None:
    base, slope, toll = np.zeros(size - count), np.zeros(size - count), np.full(size - count, -1)
    for term, coefficient in objective.items():
        if not isinstance(term, tuple):
            return None
        if len(term) == 2:
            if not term[0] < count <= term[1] or toll[term[1] - count] >= 0:
                return None
            toll[term[1] - count], slope[term[1] - count] = term[0], coefficient
        elif term and term[0] >= count:
            base[term[0] - count] = coefficient
    return _Costs(base, slope, toll)


def _trips(network: Network, whole: _Costs, gains: _Costs, problem: Problem) -> Iterator[_Trip | None]:
    """None stands for one that does not fit."""
    clock.check()
    (lower, upper), tails, heads, source = problem.leader.program.bounds, network.tails, network.heads, network.source
    slopes = np.abs(whole.along(network).slope)
    costs, gains = whole.along(network, slopes.max() or 1.0), gains.along(network)
    low, high, tolled = costs.at(lower), costs.at(upper), np.flatnonzero(costs.toll >= 0)
    # Flow that goes round in a circle must cost the follower something, or else gain the leader nothing.
    if (costs.slope < 0).any() or not (low >= 0).all() or (gains.at(lower)[low == 0] < 0).any():
        yield None
        return
    starts, places = np.unique(np.append(tails[tolled], source), return_inverse=True)
    near, far = network.distances(low, source), network.distances(high, starts)
    for sink in network.amounts:
        near_sink, far_sink = (network.distances(lengths, sink, backwards=True) for lengths in (low, high))
        i, j, whole_way = tails[tolled], heads[tolled], far_sink[source]
        detours = [
            far[places[:-1], j],
            far[places[-1], j] - near[i],
            far_sink[i] - near_sink[j],
            whole_way - near[i] - near_sink[j],
        ]
        (longest := high.copy())[tolled] = np.fmin.reduce([high[tolled], *detours])
        room = _ROUNDING * whole_way
        is_open = (near[tails] + low + near_sink[heads] <= whole_way + room) & (low <= longest + room)
        # Where a detour is as long as the arc, what rounding leaves would spoil the scale of a row.
        has_margin = np.abs(margin := np.maximum(longest, low) - costs.base) > _CANCELLED * whole_way
        most = np.divide(margin, costs.slope, where=has_margin & (costs.toll >= 0), out=0 * low)
        yield _Trip(network, sink, costs, gains, most, is_open) if np.isfinite(whole_way) else None


def _stated(leader: Program, trips: list[_Trip]) -> Reformulation | None:
    # Above the most that anyone would pay, a toll that has no other part to play might as well be at that.
    caps = leader.lower.copy()
    for trip in trips:
        np.maximum.at(caps, trip.costs.toll[priced := trip.costs.toll >= 0], trip.most[priced])
    has_other_part = leader.integer | np.isin(np.arange(leader.size), [*variables_in(leader.forms)])
    leader = replace(leader, upper=np.where(has_other_part, leader.upper, np.minimum(caps, leader.upper)))
    if not np.isfinite(leader.upper - leader.lower).all():
        return None
    draft, objective = Draft(leader), dict(leader.objective)
    for trip in trips:
        clock.check()
        add_into(objective, _state_trip(draft, trip, leader), trip.network.amounts[trip.sink])
    return Reformulation(draft.finished(objective), True, leader.size)


def _state_trip(draft: Draft, trip: _Trip, leader: Program) -> Form:
    """It gives the leader's cost for a unit of flow."""
    network, costs, arcs = trip.network, trip.costs, np.flatnonzero(trip.open).tolist()
    tails, heads, length, cost = network.tails.tolist(), network.heads.tolist(), Form(), Form()
    nodes = {node for arc in arcs for node in (tails[arc], heads[arc])} - {network.source}
    potentials = {network.source: Form()} | {node: variable(draft.variable(-np.inf)) for node in sorted(nodes)}
    balances = defaultdict[int, Form](dict, {trip.sink: {(): -1.0}})
    for arc in arcs:
        toll, base, slope = int(costs.toll[arc]), float(costs.base[arc]), float(costs.slope[arc])
        share = draft.variable(0, 1, integer=toll >= 0)
        add_into(balances[heads[arc]], variable(share))
        add_into(balances[tails[arc]], variable(share, -1.0))
        add_into(rise := weighted([toll], [-slope], -base) | potentials[heads[arc]], potentials[tails[arc]], -1)
        draft.require(rise)
        length |= weighted([share], [base])
        cost |= weighted([share], [trip.gains.base[arc]])
        if toll >= 0:
            low, high, paid = leader.lower[toll], leader.upper[toll], draft.variable(min(leader.lower[toll], 0))
            draft.require(weighted([paid, share], [1, -min(trip.most[arc], high)]))
            draft.require(weighted([paid, share], [-1, low]))
            draft.require(weighted([paid, toll, share], [1, -1, -low], low))
            draft.require(weighted([paid, toll, share], [-1, 1, high], -high))
            length |= variable(paid, slope)
            cost |= weighted([paid], [trip.gains.slope[arc]])
    draft.require_all([balances[node] for node in sorted(nodes)], [True] * len(nodes))
    add_into(length, potentials[trip.sink], -1)
    draft.require(length, equal=True)
    return cost

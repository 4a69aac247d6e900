"""Replies for a whole population at once, by following each from the nearest solved candidate."""

import numpy as np

from stackelberg.base.arrays import Array, Indices, Mask
from stackelberg.solvers.problem.players import Player

from .newton_steps import CONVERGED, MOVING, compile_steps, factorisation_cost, system_of

_ANCHORS = 128
_CORRECTIONS = 8
# From afar, Newton crosses an exponential one unit a step. That is still cheaper than a walk.
_FRESH_CORRECTIONS = 24
_STRIDES = 40
_SHORTEST_STRIDE = 1 / 1024
_MOST_OPERATIONS = 500_000


def obstacle(player: Player) -> str | None:
    """Why Newton replies do not apply to this follower, if they do not."""
    if player.integer.any():
        return "has integer variables"
    if not player.program.properties.plain:
        return "is not smooth: it uses abs, floor, ceil or Expr_if"
    if factorisation_cost(system_of(player.program)) > _MOST_OPERATIONS:
        return "has a KKT matrix too dense to compile"
    return None


class NewtonFollower:
    """Distances and paths use the logarithms of the `positive` decisions, and the `spans` of the others."""

    def __init__(self, player: Player, positive: Mask, spans: Array) -> None:
        self._player, self._positive = player, positive
        self._predict, self._prepare, self._correct = compile_steps(system_of(player.program))
        self._weights = np.where(positive, 1.0, 1 / np.where(spans > 0, spans, 1.0))
        self._anchors = np.empty((0, len(spans)))
        self._anchor_states = np.empty((0, player.size + len(player.program.with_bound_rows.rows)))

    @property
    def is_anchored(self) -> bool:
        return len(self._anchors) > 0

    def learn(self, x: Array, y: Array, multipliers: Array) -> None:
        """Adopt a reply that the NLP solver found as a place to start from."""
        state, solved = self._converge(np.concatenate([y, multipliers])[None], x[None])
        self._remember(self._coordinates(x[None])[solved], state[solved])

    @np.errstate(all="ignore")
    def replies(self, x: Array) -> tuple[Array, Mask]:
        """The replies, and which of them passed every test. The others mean nothing."""
        goal = self._coordinates(x)
        nearest = self._nearest(goal)
        origin = self._anchors[nearest]
        states, solved = self._advance(self._anchor_states[nearest], self._values(origin), goal - origin, x)
        if len(lost := np.flatnonzero(~solved)):
            states[lost], solved[lost] = self._converge(self._fresh(x[lost]), x[lost], _FRESH_CORRECTIONS)
        if len(lost := np.flatnonzero(~solved)):
            states[lost], solved[lost] = self._walk(self._anchor_states[nearest[lost]], origin[lost], x[lost])
        self._remember(goal[solved], states[solved])
        return states[:, : self._player.size].clip(self._player.lower, self._player.upper), solved

    def _walk(self, states: Array, origin: Array, x: Array) -> tuple[Array, Mask]:
        """Cover the way in strides that shorten on failure and lengthen on success."""
        way = self._coordinates(x) - origin
        covered, stride = np.zeros(len(x)), np.full(len(x), 0.5)
        for _ in range(_STRIDES):
            live = np.flatnonzero((covered < 1) & (stride >= _SHORTEST_STRIDE))
            if not len(live):
                break
            target = np.minimum(covered[live] + stride[live], 1)
            here = origin[live] + covered[live, None] * way[live]
            move = (target - covered[live])[:, None] * way[live]
            there = np.where(target[:, None] == 1, x[live], self._values(here + move))
            moved, solved = self._advance(states[live], self._values(here), move, there)
            states[live[solved]], covered[live[solved]] = moved[solved], target[solved]
            stride[live] *= np.where(solved, 2, 0.25)
        return states, covered == 1

    def _advance(self, states: Array, here: Array, move: Array, there: Array) -> tuple[Array, Mask]:
        (predicted,) = self._predict(states, here, np.where(self._positive, here * move, move))
        return self._converge(predicted, there)

    def _converge(self, states: Array, x: Array, corrections: int = _CORRECTIONS) -> tuple[Array, Mask]:
        (given,) = self._prepare(x)
        states, signal = self._correct(states, given)
        signals = signal[:, 0]
        for _ in range(corrections - 1):
            live = np.flatnonzero(signals == MOVING)
            if not len(live):
                break
            states[live], signal = self._correct(states[live], given[live])
            signals[live] = signal[:, 0]
        return states, signals == CONVERGED

    def _fresh(self, x: Array) -> Array:
        """The state at the model's own start, holding the constraints that it touches."""
        start, program = self._player.start_at(x), self._player.program.with_bound_rows
        return np.hstack([start, (program.functions(program.joined(start, x))[:, 1:] >= -1e-14) * 1e-300])

    def _coordinates(self, x: Array) -> Array:
        return np.log(x, where=self._positive, out=x.copy())

    def _values(self, coordinates: Array) -> Array:
        return np.exp(coordinates, where=self._positive, out=coordinates.copy())

    def _nearest(self, goal: Array) -> Indices:
        centre = self._anchors[0]
        anchors = (self._anchors - centre) * self._weights
        closeness = ((goal - centre) * self._weights) @ anchors.T
        closeness -= (anchors**2).sum(axis=1) / 2
        return closeness.argmax(axis=1)

    def _remember(self, coordinates: Array, states: Array) -> None:
        every = len(states) // _ANCHORS + 1
        self._anchors = np.concatenate([coordinates[::every], self._anchors])[:_ANCHORS]
        self._anchor_states = np.concatenate([states[::every], self._anchor_states])[:_ANCHORS]

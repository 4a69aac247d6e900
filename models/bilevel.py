"""A leader–follower problem written in Pyomo."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .errors import ModelError


@dataclass(frozen=True, eq=False)
class Decision:
    """One of the leader's decisions: a mutable Param, or a Var with advice for the search.

    interval: seeds the first population and is no bound. Its upper end may be an earlier decision.
    positive: the decision lies above zero and may span orders of magnitude.
    repair: +1 or -1 if raising or lowering this positive decision eases the leader's constraints.
    ceiling: the search stays below this, for example because the model's numbers underflow beyond it.
    """

    component: Any
    interval: tuple[float, Any] | None = None
    positive: bool = False
    repair: int = 0
    ceiling: float = 1e100

    def __post_init__(self) -> None:
        if self.repair and not self.positive:
            raise ModelError(f"Decision '{self.component}': repair scales the value, so set positive=True.")


@dataclass(frozen=True)
class Parts:
    model: Any
    followers: tuple[Any, ...]
    decisions: Sequence[Any] = ()
    guesses: Sequence[tuple[Any, Any]] = field(default=())


class Bilevel:
    """A Pyomo model in which one or several blocks belong to followers, and the rest to the leader.

    follower: the block with a follower's variables, objective and constraints, or a list of such blocks.
    decisions: mutable Params that the leader decides, each plain or wrapped in a `Decision`.
    guesses: pairs of a follower's variable and its start, as an expression of the leader's decisions.

    The model is read afresh by every solve, so later edits take effect.
    """

    def __init__(
        self,
        model: Any,
        follower: Any,
        *,
        decisions: Sequence[Any] = (),
        guesses: Sequence[tuple[Any, Any]] | Mapping[Any, Any] = (),
    ) -> None:
        from .structure import follower_blocks, read_structure

        pairs = list(guesses.items() if isinstance(guesses, Mapping) else guesses)
        listed = list(decisions) if isinstance(decisions, list | tuple) else [decisions]
        self._parts = Parts(model, follower_blocks(model, follower), listed, pairs)
        read_structure(self._parts)

    @property
    def parts(self) -> Parts:
        return self._parts

    @property
    def model(self) -> Any:
        """The whole Pyomo model."""
        return self.parts.model

    @property
    def follower(self) -> Any:
        """The follower's block, or a list where there are several."""
        followers = self.parts.followers
        return followers[0] if len(followers) == 1 else list(followers)

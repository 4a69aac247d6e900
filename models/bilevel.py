"""A leader–follower problem written in Pyomo."""

from collections.abc import Mapping, Sequence
from typing import Any

from .parts import Parts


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
        from .structure import follower_blocks, read_structure  # noqa: PLC0415  (--help must not load Pyomo)

        pairs = list(guesses.items() if isinstance(guesses, Mapping) else guesses)
        listed = list(decisions) if isinstance(decisions, list | tuple) else [decisions]
        self._parts = Parts(model, follower_blocks(model, follower), listed, pairs)
        read_structure(self._parts, finished=False)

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

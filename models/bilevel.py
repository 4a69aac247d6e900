"""A leader–follower problem written in Pyomo."""

from collections.abc import Iterable, Mapping, Sequence, Sized
from typing import Any

from .errors import TWO_LEVELS, ModelError
from .parts import Parts

_Pairs = Sequence[tuple[Any, Any]] | Mapping[Any, Any]


class Bilevel:
    """A Pyomo model in which one or several blocks belong to followers, and the rest to the leader.

    follower: the block with a follower's variables, objective and constraints, or a list of such blocks. Followers
        that use each other's variables play a Nash equilibrium.
    decisions: mutable Params that the leader decides, each plain or wrapped in a `Decision`.
    guesses: pairs of a follower's variable and its start, as an expression of the leader's decisions.
    duals: pairs of a variable of the leader and a follower's constraint, whose multiplier it then is.
    owners: pairs of a variable and the follower that decides it, wherever it was declared.

    The model is read afresh by every solve, so later edits take effect.
    """

    def __init__(
        self,
        model: Any,
        follower: Any,
        *,
        decisions: Sequence[Any] = (),
        guesses: _Pairs = (),
        duals: _Pairs = (),
        owners: _Pairs = (),
    ) -> None:
        from .structure import follower_blocks, read_structure  # noqa: PLC0415  (--help must not load Pyomo)

        if any(
            isinstance(part, Bilevel) for part in (model, *(follower if isinstance(follower, list) else [follower]))
        ):
            raise ModelError(f"A Bilevel inside another would make three levels. {TWO_LEVELS}")
        listed = list(decisions) if isinstance(decisions, list | tuple) else [decisions]
        self._parts = Parts(
            model, follower_blocks(model, follower), listed, _pairs(guesses, "guesses"),
            duals=_pairs(duals, "duals"), owners=_pairs(owners, "owners"),
        )  # fmt: skip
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


def _pairs(given: Any, name: str) -> list[tuple[Any, Any]]:
    items = given.items() if isinstance(given, Mapping) else given
    pairs = list(items) if isinstance(items, Iterable) and not hasattr(items, "ctype") else [items]
    if not all(isinstance(pair, Sized) and not hasattr(pair, "ctype") and len(pair) == 2 for pair in pairs):
        raise ModelError(f"{name}= takes a list of pairs, each with a variable first. Write {name}=[(variable, ...)].")
    return [(first, second) for first, second in pairs]

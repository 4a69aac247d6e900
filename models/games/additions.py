"""What the constraints that a user has added to a game's model do to its follower."""

from typing import NamedTuple


class Additions(NamedTuple):
    """The `retailer_can_withdraw` if it follows, and no added constraint keeps it from selling next to nothing."""

    binds_the_follower: bool = False
    retailer_can_withdraw: bool = False

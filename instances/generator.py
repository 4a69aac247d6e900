"""Random instances with the ranges of the paper's section 5. docs/formats.md gives the rules."""

from numbers import Integral

import numpy as np

from stackelberg.base.arrays import Array
from stackelberg.base.messages import shown

from .errors import InstanceError
from .fields import MOST_PRODUCTS
from .instance import Instance

# Lowest value, highest value, decimals kept.
_RANGES = {
    "demand_scale": (15_000, 125_000, 0),
    "price_elasticity": (1.5, 3, 3),
    "advertising_elasticity": (0.05, 0.97, 3),
    "unit_cost": (1.5, 8.5, 2),
    "setup_cost": (140, 700, 0),
    "ordering_cost": (40, 500, 0),
    "production_ratio": (1, 1.5, 2),
}
_HOLDING_RATE = 0.1
_NOMINAL_CYCLE = 4.0
_PRODUCTION_SHARE = 0.5
_ADVERTISING_SHARE = 0.6
_BLOCK = 4096


def generate(products: int, seed: int = 0, *, min_elasticity_gap: float = 1.05) -> Instance:
    """A seeded instance whose first n products are those of the instance of n, for the same seed.

    Every product has price_elasticity − advertising_elasticity of at least `min_elasticity_gap`.
    """
    faults = []
    if not isinstance(products, Integral) or not 1 <= products <= MOST_PRODUCTS:
        faults.append(f"products is {shown(products)}. Ask for a whole number from 1 to {MOST_PRODUCTS:,}.")
    if not isinstance(seed, Integral) or seed < 0:
        faults.append(f"seed is {shown(seed)}. Give a whole number, 0 or more.")
    if not 1 < min_elasticity_gap <= 2:
        faults.append(f"min_elasticity_gap is {shown(min_elasticity_gap)}. Give a value above 1, up to 2.")
    if faults:
        raise InstanceError("generate", faults)

    rng = np.random.default_rng(seed)
    blocks = [_draw_block(rng, min_elasticity_gap)]
    while sum(len(block["unit_cost"]) for block in blocks) < products:
        blocks.append(_draw_block(rng, min_elasticity_gap))
    columns = {name: np.concatenate([block[name] for block in blocks])[:products] for name in _RANGES}

    # The sum of 1/(i(i + 1)) stays below 1, so any number of products fits in one cycle.
    rank = np.arange(1.0, products + 1)
    columns["production_ratio"] = np.round(columns["production_ratio"] * rank * (rank + 1), 2)
    demand, advertising, _ = _nominal_plan(columns)
    channel = {
        "names": [f"P{i}" for i in range(1, products + 1)],
        "holding_rate": _HOLDING_RATE,
        "production_budget": round(_PRODUCTION_SHARE * _NOMINAL_CYCLE * float(columns["unit_cost"] @ demand), 2),
        "advertising_budget": round(_ADVERTISING_SHARE * float(advertising @ demand), 2),
    }
    return Instance(columns | channel)


def _draw_block(rng: np.random.Generator, min_gap: float) -> dict[str, Array]:
    """Blocks of a fixed size make the stream of products independent of how many are asked for."""
    drawn = {name: rng.uniform(low, high, _BLOCK).round(digits) for name, (low, high, digits) in _RANGES.items()}
    keep = drawn["price_elasticity"] - drawn["advertising_elasticity"] >= min_gap
    drawn = {name: column[keep] for name, column in drawn.items()}
    demand, _, wholesale = _nominal_plan(drawn)
    keep = (wholesale - drawn["unit_cost"]) * demand >= 2 * drawn["setup_cost"] / _NOMINAL_CYCLE
    return {name: column[keep] for name, column in drawn.items()}


def _nominal_plan(columns: dict[str, Array]) -> tuple[Array, Array, Array]:
    """Demand, advertising and wholesale price with monopoly mark-ups at both levels and no budgets.

    These formulas are part of what a seed means, so they stay as they are when the model widens.
    """
    alpha, beta = columns["price_elasticity"], columns["advertising_elasticity"]
    net = alpha - beta
    wholesale = columns["unit_cost"] * net / (net - 1)
    margin = wholesale * (1 + _HOLDING_RATE * _NOMINAL_CYCLE / 2) / (net - 1)
    return columns["demand_scale"] * (alpha * margin) ** -alpha * (beta * margin) ** beta, beta * margin, wholesale

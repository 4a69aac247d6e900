"""How far an estimate may be off, when errors are shared within a period, carry over in time, and differ by store.

An estimate's error is Σ influence × noise over the rows. Weighting the residuals by a slow cosine in time gives a
replicate of it. That is the equal-weighted cosine estimator, with three corrections: for the terms that were fitted,
for noise that fades slowly, and for stores. statsmodels' clustered errors need many stores, and give no replicates.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stackelberg.base.arrays import Array

from .sample import Sample

_FEWEST, _MOST, _PERIODS_A_REPLICATE = 6, 16, 10
_SLOWEST_FADE = 0.8
_FEWEST_STORES = 4
# In standard deviations: about one plain series in a hundred is taken for one that is not.
_EVIDENT = 2.6


class Spread(NamedTuple):
    """A replicate is `scales` times Σ cosine × influence × residual. `freedom` is that of their mean square."""

    scales: Array
    replicates: Array
    freedom: float


def replicate_count(periods: int) -> int:
    return min(max(periods // _PERIODS_A_REPLICATE, min(periods - 1, _FEWEST), 1), _MOST)


@lru_cache(maxsize=64)
def cosines(periods: int, count: int) -> Array:
    """Periods × replicates. A product with few periods has fewer cosines, and zeros for the rest."""
    waves = np.arange(1, count + 1)
    return math.sqrt(2) * np.cos(np.pi / periods * np.outer(np.arange(periods) + 0.5, waves)) * (waves < periods)


@np.errstate(all="ignore")
def spread_of(sample: Sample, influence: Array, residuals: Array, terms: Array, count: int) -> Spread:
    """`terms` is an orthonormal basis of all that was fitted within stores."""
    stores, periods = sample.stores, int(sample.time.max()) + 1
    weighted = cosines(periods, count)[sample.time]
    weighted *= influence[:, None]
    # What the replicates' covariance would be under independent noise, of which the fit has absorbed a part.
    absorbed = np.vstack([terms.T @ weighted, stores.sums(weighted) / np.sqrt(stores.sizes)[:, None]])
    expected = weighted.T @ weighted - absorbed.T @ absorbed
    total, scores = expected.trace(), influence * residuals
    if not total > 1e-9 * (influence @ influence):
        return Spread(np.zeros(count), np.zeros(count), 0.0)
    scales = math.sqrt(count * (influence @ influence) / total) * _fading(sample.by_period(scores), count)
    weighted *= residuals[:, None]
    by_store = stores.sums(weighted) * scales
    replicates, freedom = by_store.sum(axis=0), total**2 / np.sum(expected**2)
    if (groups := len(stores.sizes)) >= _FEWEST_STORES and (over_time := np.mean(replicates**2)) > 0:
        # What a store's scores add up to, beyond what their own movement in time explains.
        between = np.sum(stores.sums(scores) ** 2) * groups / (groups - 1)
        if (lasting := between - np.sum(by_store**2) / count) > 0:
            growth = math.sqrt(1 + lasting / over_time)
            freedom = (over_time + lasting) ** 2 / (over_time**2 / freedom + lasting * between / (groups - 1))
            return Spread(growth * scales, growth * replicates, min(freedom, groups - 1 + count))
    return Spread(scales, replicates, freedom)


def _fading(scores: Array, count: int) -> Array:
    """If the scores fade like an AR(1) series, each cosine sees this much less than their long-run spread."""
    periods = len(scores)
    if periods < 2 * count or not (size := scores @ scores) > 0:
        return np.ones(count)
    fade = min(max(float(scores[1:] @ scores[:-1] / size) + 1 / periods, 0.0), _SLOWEST_FADE)
    return np.sqrt(1 + fade**2 - 2 * fade * np.cos(np.pi * np.arange(1, count + 1) / periods)) / (1 - fade)


def looks_plain(sample: Sample, influence: Array, residuals: Array) -> bool:
    """Whether one store's noise shows neither a memory nor a size that goes with the price."""
    if len(sample.stores.sizes) > 1 or sample.time[-1] < len(residuals) - 1:
        return False
    root, size = math.sqrt(len(residuals)), float(residuals @ residuals)
    squares, weights = residuals**2 - size / len(residuals), influence**2 - np.mean(influence**2)
    uneven = root * (squares @ weights) > _EVIDENT * math.sqrt((squares @ squares) * (weights @ weights))
    return size < 1e-18 or not (uneven or root * (residuals[1:] @ residuals[:-1]) > (_EVIDENT - 0.6) * size)

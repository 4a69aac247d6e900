"""How far an estimate may be off, when errors are shared within a period, carry over in time, and differ by store.

An estimate's error is Σ influence × noise over the rows. Weighting the residuals by a slow cosine in time gives a
replicate of it. That is the equal-weighted cosine estimator. The replicates are then scaled so that they would have
the error's variance if the noise faded as the residuals do, and lasting differences between stores are added.
statsmodels' clustered errors need many stores, and give no replicates.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

from stackelberg.base.arrays import Array

from .sample import Sample

_FEWEST, _MOST, _PERIODS_A_REPLICATE = 6, 16, 10
_LONGEST_MEMORY = 0.95
# The variance of a row's own noise, beside that of the noise which all stores share.
_OWN_NOISE = 0.1
_FEWEST_STORES = 4
# In standard deviations: about one plain series in a hundred is taken for one that is not.
_EVIDENT = 2.6


class Spread(NamedTuple):
    """A replicate is `scale` times Σ cosine × influence × residual. `freedom` is that of their mean square."""

    scale: float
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
    stores, waves = sample.stores, cosines(int(sample.time.max()) + 1, count)
    weighted = waves[sample.time]
    weighted *= influence[:, None]
    # The fitted terms and the stores' means absorb a part of the noise, which the replicates then do not see.
    by_terms, by_stores = terms.T @ weighted, stores.means(weighted)
    own = weighted.T @ weighted - by_terms.T @ by_terms - (by_stores.T * stores.sizes) @ by_stores
    if not own.trace() > 1e-9 * (influence @ influence):
        return Spread(0.0, np.zeros(count), 0.0)
    shared, scores = sample.by_period(influence), influence * residuals
    present = sparse.coo_array((np.ones(len(scores)), (sample.time, np.arange(len(stores.sizes)).repeat(stores.sizes))))
    seen = waves * shared[:, None] - np.transpose([*map(sample.by_period, terms.T)]) @ by_terms - present @ by_stores
    faded = _faded(np.column_stack([shared, seen]), _memory(sample, residuals))
    expected = seen.T @ faded[:, 1:] + _OWN_NOISE * own
    variance = shared @ faded[:, 0] + _OWN_NOISE * influence @ influence
    scale = math.sqrt(count * variance / expected.trace())
    weighted *= residuals[:, None]
    by_store = stores.sums(weighted) * scale
    replicates, freedom = by_store.sum(axis=0), expected.trace() ** 2 / np.sum(expected**2)
    if (groups := len(stores.sizes)) >= _FEWEST_STORES and (over_time := np.mean(replicates**2)) > 0:
        # What a store's scores add up to, beyond what their own movement in time explains.
        between = np.sum(stores.sums(scores) ** 2) * groups / (groups - 1)
        if (lasting := between - np.sum(by_store**2) / count) > 0:
            growth = math.sqrt(1 + lasting / over_time)
            freedom = (over_time + lasting) ** 2 / (over_time**2 / freedom + lasting * between / (groups - 1))
            return Spread(growth * scale, growth * replicates, min(freedom, groups - 1 + count))
    return Spread(scale, replicates, freedom)


def _memory(sample: Sample, residuals: Array) -> float:
    """The share of a period's noise that lasts into the next. Residuals understate it, by about what is added."""
    shared = sample.by_period(residuals) / np.sqrt(np.bincount(sample.time))
    found = float(shared[1:] @ shared[:-1] / (shared @ shared + 1e-300))
    return min(max(found + (1 + 4 * max(found, 0)) / len(shared), 0), _LONGEST_MEMORY)


def _faded(series: Array, memory: float) -> Array:
    """Times the correlations of an AR(1) series, whose inverse has three diagonals."""
    bands = np.tile([[-memory], [1 + memory**2]], len(series))
    bands[1, [0, -1]] = 1
    return (1 - memory**2) * solveh_banded(bands, series, check_finite=False)


def looks_plain(sample: Sample, influence: Array, residuals: Array) -> bool:
    """Whether one store's noise shows neither a memory nor a size that goes with the price."""
    if len(sample.stores.sizes) > 1 or sample.time[-1] < len(residuals) - 1:
        return False
    root, size = math.sqrt(len(residuals)), float(residuals @ residuals)
    squares, weights = residuals**2 - size / len(residuals), influence**2 - np.mean(influence**2)
    uneven = root * (squares @ weights) > _EVIDENT * math.sqrt((squares @ squares) * (weights @ weights))
    return size < 1e-18 or not (uneven or root * (residuals[1:] @ residuals[:-1]) > (_EVIDENT - 0.6) * size)

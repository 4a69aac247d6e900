"""The error of a product's line on blocks of periods that it was not fitted to."""

import numpy as np

from stackelberg.base.arrays import Array, Indices

from .regression import Design

FOLDS = 5


def fold_of(period: Indices, periods: int) -> Indices:
    return period * FOLDS // periods


def held_out_errors(design: Design, periods: int) -> tuple[Array, Array]:
    """Each row's error in log units, with the price and without it. NaN where too little is left to fit."""
    sample, stores = design.sample, design.sample.stores
    columns = np.column_stack([design.causes, sample.controls, stores.within(sample.log_units)])
    fold, store = fold_of(sample.sales.period, periods), np.arange(len(stores.sizes)).repeat(stores.sizes)
    held = fold == np.arange(FOLDS)[:, None]
    counts = stores.sizes - np.add.reduceat(held, stores.starts, axis=1, dtype=int)
    # The columns add up to 0 in each store, so the rows that are kept add up to minus those held out.
    means = -np.array([stores.sums(columns * rows[:, None]) for rows in held]) / counts.clip(1)[:, :, None]
    grams = columns.T @ columns - np.array([(part := columns[rows]).T @ part for rows in held])
    grams -= (means * counts[:, :, None]).mT @ means
    ridge = np.diag(1e-9 * np.einsum("ij,ij->j", columns, columns)[:-1] + 1e-30)
    deviations = columns - means[fold, store]
    enough = (counts.sum(axis=1) - np.count_nonzero(counts, axis=1) > design.terms.shape[1])[fold]
    errors = []
    for first in (0, 1):
        slopes = np.linalg.solve((grams[:, :-1, :-1] + ridge)[:, first:, first:], grams[:, first:-1, -1:])[..., 0]
        error = deviations[:, -1] - np.einsum("ij,ij->i", deviations[:, first:-1], slopes[fold])
        errors.append(np.where(enough & (counts[fold, store] > 0), error, np.nan))
    return errors[0], errors[1]


def typical(errors: Array) -> float | None:
    """The root mean square of those that are known."""
    known = errors[~np.isnan(errors)]
    return float(np.sqrt(known @ known / len(known))) if len(known) else None

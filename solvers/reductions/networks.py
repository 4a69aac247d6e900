"""Recognise followers who take cheapest paths, whatever the order, signs and scales of their rows and variables."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Indices
from stackelberg.solvers.problem.linear import Lp

_ROUNDING = 1e-9


class Network(NamedTuple):
    """Each arc is a column of the program, whose value is `per_flow` × its flow. The `amounts` leave the `source`."""

    columns: Indices
    per_flow: Array
    tails: Indices
    heads: Indices
    source: int
    amounts: dict[int, float]

    def distances(self, lengths: Array, nodes: Indices | int, backwards: bool = False) -> Array:
        """From these nodes, or else to them."""
        size, kept = max(self.tails.max(), self.heads.max()) + 1, np.flatnonzero(np.isfinite(lengths))
        # Of parallel arcs, the shortest counts.
        kept = kept[np.argsort(lengths[kept], kind="stable")]
        kept = kept[np.unique(self.tails[kept] * size + self.heads[kept], return_index=True)[1]]
        ends = (self.tails[kept].astype(np.int32), self.heads[kept].astype(np.int32))[:: -1 if backwards else 1]
        return np.asarray(dijkstra(sparse.csr_array((lengths[kept], ends), shape=(size, size)), indices=nodes))


def networks_in(lp: Lp) -> list[Network] | None:
    """Its independent parts, if each sends flow from one node or to one, and no capacity can bind."""
    by_column, signs = sparse.csc_array(lp.matrix), np.where(lp.lower == 0, 1.0, -1.0)
    counts, is_signed = np.diff(by_column.indptr), (lp.lower == 0) | (lp.upper == 0)
    if not ((lp.low == lp.high).all() and is_signed.all() and ((counts == 1) | (counts == 2)).all()):
        return None
    first, last = by_column.indptr[:-1], by_column.indptr[1:] - 1
    rows, entries = by_column.indices[[first, last]], by_column.data[[first, last]] * signs
    graph = sparse.csr_array((np.ones(len(first)), tuple(rows)), shape=(len(lp.high),) * 2)
    labels = connected_components(graph, directed=False)[1][rows[0]]
    order, found = np.argsort(labels, kind="stable"), list[Network]()
    for columns in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        clock.check()
        if (network := _network(lp, columns, rows[:, columns], entries[:, columns], signs[columns])) is None:
            return None
        found.append(network)
    return found


def _network(lp: Lp, columns: Indices, rows: Indices, entries: Array, signs: Array) -> Network | None:
    """A column with one entry joins a further node, whose row the model has left out."""
    names, ends = np.unique(rows, return_inverse=True)
    ends, scales = ends.reshape(2, -1), np.ones(len(names))
    for node, known, ratio in _spanning(ends, entries, len(names)):
        scales[node] = scales[known] * ratio
    entries, is_single = entries * scales[ends], ends[0] == ends[1]
    if (np.abs(entries.sum(axis=0)) > _ROUNDING * np.abs(entries[0]))[~is_single].any():
        return None
    supplies = lp.high[names] * scales
    supplies = np.append(supplies, -supplies.sum())
    supplies[np.abs(supplies) <= _ROUNDING * np.abs(supplies).max()] = 0
    ends[1, is_single], way = len(names), 1 if (supplies > 0).sum() <= 1 else -1
    tails, heads = np.where(way * entries[0] > 0, ends, ends[::-1])
    sources, room = np.flatnonzero(way * supplies > 0), (lp.upper - lp.lower)[columns] * np.abs(entries[0])
    is_unbalanced = supplies[-1] and not is_single.any()
    if is_unbalanced or len(sources) != 1 or room.min() < (1 - _ROUNDING) * abs(supplies[sources[0]]):
        return None
    amounts = {node: abs(float(supplies[node])) for node in np.flatnonzero(way * supplies < 0).tolist()}
    return Network(columns, signs / np.abs(entries[0]), tails, heads, int(sources[0]), amounts)


def _spanning(ends: Indices, entries: Array, size: int) -> Iterator[tuple[int, int, float]]:
    """Each node, with one that came before it, and the ratio of their scales that makes an arc's entries cancel."""
    ratios = dict(zip(map(tuple, ends.T.tolist()), (-entries[0] / entries[1]).tolist(), strict=True))
    graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size, size))
    order, before = breadth_first_order(graph, 0, directed=False)
    for node, known in zip(order[1:].tolist(), before[order[1:]].tolist(), strict=True):
        yield node, known, ratios[known, node] if (known, node) in ratios else 1 / ratios[node, known]

"""Recognise flows and cheapest paths, whatever the order, signs and scales of their rows and variables."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra

from stackelberg.base import clock
from stackelberg.base.arrays import Array, Indices
from stackelberg.solvers.problem.linear import Lp

_ROUNDING = 1e-9


class Graph(NamedTuple):
    """Each arc is a column of the program, whose value is `per_flow` × its flow. The `supplies` leave the nodes."""

    columns: Indices
    per_flow: Array
    tails: Indices
    heads: Indices
    supplies: Array


class Network(NamedTuple):
    """A graph in which the `amounts` go from the `source` to their nodes."""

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
    graphs = graphs_in(lp) or []
    found = [network for graph in graphs if (network := _network(lp, graph))]
    return found if sum(len(network.columns) for network in found) == len(lp.cost) else None


def _network(lp: Lp, graph: Graph) -> Network | None:
    way = 1 if (graph.supplies > 0).sum() <= 1 else -1
    supplies, (tails, heads) = way * graph.supplies, (graph.tails, graph.heads)[::way]
    sources, room = np.flatnonzero(supplies > 0), (lp.upper - lp.lower)[graph.columns] / np.abs(graph.per_flow)
    if len(sources) != 1 or room.min() < (1 - _ROUNDING) * supplies[sources[0]]:
        return None
    amounts = {node: -float(supplies[node]) for node in np.flatnonzero(supplies < 0).tolist()}
    return Network(graph.columns, graph.per_flow, tails, heads, int(sources[0]), amounts)


def graphs_in(lp: Lp) -> list[Graph] | None:
    """Its independent parts, if all rows conserve flow. Columns that are in no row are left out."""
    by_column, signs = sparse.csc_array(lp.matrix), np.where(lp.lower == 0, 1.0, -1.0)
    counts, is_signed = np.diff(by_column.indptr), (lp.lower == 0) | (lp.upper == 0)
    if not ((lp.low == lp.high).all() and is_signed.all() and 0 < counts.max(initial=0) <= 2):
        return None
    used = np.flatnonzero(counts)
    first, last = by_column.indptr[used], by_column.indptr[used + 1] - 1
    rows, entries = by_column.indices[[first, last]], by_column.data[[first, last]] * signs[used]
    links = sparse.csr_array((np.ones(len(first)), tuple(rows)), shape=(len(lp.high),) * 2)
    labels = connected_components(links, directed=False)[1][rows[0]]
    order, found = np.argsort(labels, kind="stable"), list[Graph]()
    for at in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        clock.check()
        if (graph := _graph(lp, used[at], rows[:, at], entries[:, at], signs[used[at]])) is None:
            return None
        found.append(graph)
    return found


def _graph(lp: Lp, columns: Indices, rows: Indices, entries: Array, signs: Array) -> Graph | None:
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
    if supplies[-1] and not is_single.any():
        return None
    ends[1, is_single] = len(names)
    tails, heads = np.where(entries[0] > 0, ends, ends[::-1])
    return Graph(columns, signs / np.abs(entries[0]), tails, heads, supplies)


def _spanning(ends: Indices, entries: Array, size: int) -> Iterator[tuple[int, int, float]]:
    """Each node, with one that came before it, and the ratio of their scales that makes an arc's entries cancel."""
    ratios = dict(zip(map(tuple, ends.T.tolist()), (-entries[0] / entries[1]).tolist(), strict=True))
    graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size, size))
    order, before = breadth_first_order(graph, 0, directed=False)
    for node, known in zip(order[1:].tolist(), before[order[1:]].tolist(), strict=True):
        yield node, known, ratios[known, node] if (known, node) in ratios else 1 / ratios[node, known]

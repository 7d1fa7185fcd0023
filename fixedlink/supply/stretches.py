"""Find the rows of a file that are one stretch of road: alike, and with no way on or off between them."""

import numpy as np
import pandas as pd

from fixedlink.exchange import BoolArray, IntArray
from fixedlink.gis.topology import components
from fixedlink.network.links import Graph


def continuations(graph: Graph, present: BoolArray) -> IntArray:
    """Return the pairs of `present` links in which each carries just the traffic of the other.

    A side road that leads to no zone carries nothing, and so parts no pair.
    """
    return np.r_[_sole_turns(graph, present), _sole_turns(graph, _without_dead_ends(graph, present))]


def stretch_labels(row: IntArray, pairs: IntArray) -> IntArray:
    """Label each link by its stretch, given the row of each and the pairs of links that continue one road."""
    return components(row.max() + 1, row[pairs])[row]


def sole_turns(tail: IntArray, head: IntArray, zone_count: int = 0) -> IntArray:
    """Return the pairs of links at nodes that offer no choice of way.

    Turning back is no choice, even where the two directions are cut in different places.
    """
    links = pd.DataFrame({"link": np.arange(len(tail)), "tail": tail, "head": head})
    arriving = links[links["head"] >= zone_count]
    turns = np.asarray(arriving.merge(links, left_on="head", right_on="tail")[["link_x", "link_y"]], np.int64)
    turns = turns[tail[turns[:, 0]] != head[turns[:, 1]]]
    plain = _sole(turns)
    chain = components(len(tail), turns[plain])
    source, sink = np.full((2, len(tail)), -1)
    first, last = (~np.isin(links["link"], turns[plain, side]) for side in (1, 0))
    source[chain[first]], sink[chain[last]] = tail[first], head[last]
    turns = turns[plain | (source[chain[turns[:, 0]]] != sink[chain[turns[:, 1]]])]
    return turns[_sole(turns)]


def _sole(turns: IntArray) -> BoolArray:
    arrives, leaves = (np.bincount(links)[links] == 1 for links in turns.T)
    return np.asarray(arrives & leaves)


def _sole_turns(graph: Graph, among: BoolArray) -> IntArray:
    link = np.flatnonzero(among)
    return link[sole_turns(graph.tail[link], graph.head[link], graph.zone_count)]


def _without_dead_ends(graph: Graph, among: BoolArray) -> BoolArray:
    ends = np.sort(np.column_stack([graph.tail, graph.head]))
    edges = np.unique(ends[among], axis=0)
    while True:
        dead = np.bincount(edges.ravel(), minlength=graph.node_count) <= 1
        dead[: graph.zone_count] = False
        pruned = dead[edges].any(axis=1)
        if not pruned.any():
            return np.asarray(among & ~dead[ends].any(axis=1))
        edges = edges[~pruned]

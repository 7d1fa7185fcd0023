"""Nodes that have the user's own ids, which overrule geometry."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from fixedlink.exchange import BoolArray, IntArray
from fixedlink.formats.tables import match_ids


@dataclass(frozen=True)
class Nodes:
    """Arrays by node, as the lines' ends number them."""

    id: np.ndarray
    """An empty text for a node that only geometry makes."""
    group: IntArray
    """Layers of one group share their nodes, and so their ids."""
    barred: BoolArray
    """Whether the network's file forbids routes to pass through."""

    @classmethod
    def none(cls) -> Self:
        return cls(np.empty(0, object), np.empty(0, np.int64), np.empty(0, bool))

    def find(self, ids: Sequence[str] | np.ndarray, group: int) -> IntArray:
        """Return the node with each id, or -1."""
        own = np.flatnonzero((self.id != "") & (self.group == group))
        return np.append(own, -1)[match_ids(ids, list(self.id[own]))] if len(own) else np.full(len(ids), -1)


def name_nodes(
    before: Nodes, spots: IntArray, ids: np.ndarray, group: IntArray, barred: BoolArray
) -> tuple[Nodes, IntArray]:
    """Return the nodes after some more lines, and those at the ends of these lines.

    `spots`, `ids` and `barred` have axes (line, end). Ends with one id are one node, wherever they lie. An
    end without an id meets the others at its spot and, if those have several ids, the first of them.
    """
    node, ids, group = spots.ravel() + len(before.id), ids.ravel(), np.repeat(group, 2)
    named = ids != ""
    count = node.max() + 1
    for each in np.unique(group[named]):
        own = np.flatnonzero(named & (group == each))
        code, distinct = pd.factorize(ids[own], sort=True)
        old = before.find(distinct, each)
        number = np.where(old >= 0, old, count + np.arange(len(distinct)))
        count += len(distinct)
        at_spot = np.full(count, count)
        np.minimum.at(at_spot, node[own], number[code])
        node = np.where(~named & (at_spot[node] < count), at_spot[node], node)
        node[own] = number[code]
    more = node.max() + 1 - len(before.id) if node.max() >= len(before.id) else 0
    after = Nodes(
        np.r_[before.id, np.full(more, "", object)],
        np.pad(before.group, (0, more)),
        np.pad(before.barred, (0, more)),
    )
    after.id[node[named]], after.group[node] = ids[named], group
    after.barred[node[barred.ravel()]] = True
    return after, node.reshape(-1, 2)

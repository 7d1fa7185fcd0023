"""A graph that extends another, and the carrying of a solved network over to it without search or solve."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fixedlink.exchange import Array, IntArray
from fixedlink.network.links import Graph, Links
from fixedlink.network.routes.choice_sets import ModeRoutes
from fixedlink.network.routes.legs import Legs, arc_costs, join_legs
from fixedlink.network.routes.nesting import renumber_forest
from fixedlink.network.routes.search import core_of, node_ranks
from fixedlink.network.routes.store import TOP_RANK, StoreWriter, empty_store
from fixedlink.network.transport import Network, for_each_class


@dataclass(frozen=True)
class GraphExtension:
    """A project's graph: the old graph's links, some of them cut into pieces, and new links.

    The zones are the same. Other nodes, and the links, may be numbered in any way.
    """

    graph: Graph
    first_piece: IntArray
    """Old link n is the pieces `first_piece[n]` to `first_piece[n + 1]`, in the order of travel."""
    piece: IntArray
    """Each piece's link in `graph`."""

    @cached_property
    def old_link(self) -> IntArray:
        """By link of `graph`: the old link of which it is a piece, or −1 if it is new."""
        old_link = np.full(self.graph.tail.size, -1)
        old_link[self.piece] = np.repeat(np.arange(self.first_piece.size - 1), np.diff(self.first_piece))
        return old_link

    def on_pieces(self, by_old_link: np.ndarray) -> np.ndarray:
        """Give each piece its old link's value, such as a flow, and a new link zero, along the last axis."""
        return np.where(self.old_link >= 0, by_old_link[..., self.old_link], by_old_link.dtype.type(0))

    def on_old_links(self, by_link: np.ndarray) -> np.ndarray:
        """Give each old link the value of its first piece."""
        return by_link[..., self.piece[self.first_piece[:-1]]]

    def carry(self, network: Network, unknowns: Array, links: Links) -> tuple[Network, Array]:
        """Return a network on the old graph, and its unknowns, as they are on this one. It is left unchanged.

        `links` are the same state on this graph, with the new links closed. All costs and flows then stay.
        """
        old = {
            (users, mode): routes
            for users, sent in enumerate(network.traffic)
            for mode, routes in enumerate(sent.routes.modes)
        }
        moves = [partial(self._carry_routes, routes) for routes in old.values()]
        traffic, carried = [], dict(zip(old, for_each_class(moves, self.graph), strict=True))
        for users, sent in enumerate(network.traffic):
            modes = tuple(carried[users, mode][0] for mode in range(len(sent.routes.modes)))
            delay = sent.routes.searched_delay
            delay = None if delay is None else self._divide_delay(delay, links)
            searches = tuple((kind, self._divide_delay(hours, links)) for kind, hours in sent.routes.searches)
            traffic.append(
                replace(
                    sent, routes=replace(sent.routes, modes=modes, searched_delay=delay, searches=searches)
                )
            )
        route_flows = []
        for (users, period, mode), flows in zip(
            network.cells, network.flows, strict=False
        ):  # a logit has none
            routes, new_item = carried[users, mode]
            arcs = arc_costs(routes.legs, links.in_period(period))
            route_flows.append(replace(flows, arcs=arcs, store=routes.store, route=new_item[flows.route]))
        extended = Network(links, traffic, network.periods, network.choice, route_flows)
        return extended, extended.congestion.unknowns(self.on_pieces(network.congestion.flows(unknowns)))

    def _divide_delay(self, delay_hours: Array, links: Links) -> Array:
        """Share each old link's delay among its pieces, by their times at free flow."""
        hours = links.free_hours + np.finfo(float).tiny
        whole_hours = np.bincount(self.old_link + 1, hours)[self.old_link + 1]
        return np.asarray(self.on_pieces(delay_hours) * (hours / whole_hours))

    def _carry_routes(self, routes: ModeRoutes) -> tuple[ModeRoutes, IntArray]:
        """Return one mode's routes on this graph, and the new number of each item that is a route.

        A search knows a route that it finds again by its item, so the paths are cut at this graph's ranks.
        """
        legs = join_legs(self.graph, routes.legs.mode, routes.legs.value_of_time)
        arc_rank, writer = node_ranks(legs, core_of(legs))[legs.head], StoreWriter(empty_store(legs))
        old_arc, arc = self._split_arcs(routes.legs, legs)
        last = np.flatnonzero(np.diff(old_arc, append=-1))
        parent = np.where(np.diff(old_arc, prepend=-1), -1, np.arange(arc.size) - 1).astype(np.int32)
        rank = arc_rank[arc]
        rank[last] = TOP_RANK  # so that each old arc becomes one item
        item = writer.recut(routes.store, writer.add(parent, arc, rank, last.astype(np.int32)), arc_rank)
        nesting = routes.nesting
        needed = np.append(routes.sets.route, nesting.forest.route) if nesting else routes.sets.route
        store, number = writer.store().keeping(item[needed])
        item, novel = number[item], np.zeros(legs.tail.size, bool)
        novel[arc] = routes.novel[old_arc]
        sets = routes.sets._replace(route=item[routes.sets.route])
        if nesting:
            forest = renumber_forest(nesting.forest, store, item[nesting.forest.route])
            nesting = nesting._replace(forest=forest)
        return replace(routes, legs=legs, store=store, sets=sets, nesting=nesting, novel=novel), item

    def _split_arcs(self, old: Legs, new: Legs) -> tuple[IntArray, IntArray]:
        """Return the pieces of the old arcs in order: the old arc of each, and the new arc that it is."""
        count = old.from_links(np.diff(self.first_piece)) + old.transfer
        old_arc = np.repeat(np.arange(count.size), count)
        place = old.from_links(self.first_piece[:-1])[old_arc] + np.arange(old_arc.size)
        place -= (np.cumsum(count) - count)[old_arc]
        arc_at = np.empty((len(new.mode.vehicles), self.graph.tail.size + 1), np.int32)
        arc_at[new.leg, new.link] = np.arange(new.link.size)
        arc = arc_at[old.leg[old_arc], self.piece[place]]
        # Transfers are sorted by leg and then by terminal.
        node = np.empty(old.graph.node_count, np.int64)
        node[old.graph.tail] = self.on_old_links(self.graph.tail)
        node[old.graph.head] = self.graph.head[self.piece[self.first_piece[1:] - 1]]
        terminals = np.unique(self.graph.terminals)
        terminal = np.searchsorted(terminals, node[np.unique(old.graph.terminals)])
        transfers = np.flatnonzero(new.transfer).reshape(len(new.mode.vehicles) - 1, terminals.size)
        arc[old.transfer[old_arc]] = transfers[:, terminal].ravel()
        return old_arc, arc

"""The last step of a transposed network: from weights on routes' costs and flows to the links' own costs.

Congestion moves only a route's cost. A link's fixed delay or toll also moves all that is set at free flow:
the scales of forks and knots, the surcharge on a short main leg, and the least cost that demand pivots on.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fixedlink.exchange import Array
from fixedlink.network.adjoint import TransposedLoad
from fixedlink.network.mode_choice import PairCosts
from fixedlink.network.route_choice import PricedRoutes
from fixedlink.network.routes import forks
from fixedlink.network.routes.choice_sets import ModeRoutes
from fixedlink.network.routes.legs import ArcCosts, arc_costs
from fixedlink.network.routes.scale_slopes import by_free_cost
from fixedlink.network.transport import Cell, Network, free_flow_logsum

_STEP = 1e-5


class LinkSlopes(NamedTuple):
    """By link: derivatives by its fixed hours, and by a toll on every vehicle, in all periods."""

    hours: Array
    toll: Array


def link_slopes(transposed: TransposedLoad) -> LinkSlopes:
    """Call it once `transposed` has gone through the costs."""
    linear = transposed.linear
    network = linear.loading.network

    def of_cell(cell: Cell) -> LinkSlopes:
        choice, by_costs = linear.loading.routes[cell], transposed.by_mode_costs[cell]
        routes, (mode, reference_cost) = choice.routes, network.traffic[cell[0]].routes.scaled_modes[cell[2]]
        by_leaf, by_share, by_log_share = linear.routes[cell].by_leaves(
            transposed.by_arc_flow(cell), by_costs
        )
        if network.choice.route == "logit" and mode.nesting:
            by_scale = by_share * np.log(np.where(choice.share > 0, choice.share, 1)) + by_log_share
            by_leaf += _through_scales(routes, reference_cost, network, by_scale, by_share)
        by_cost = routes.store.load(routes.forest.route, by_leaf)
        if len(mode.legs.mode.vehicles) > 1:
            by_cost += _through_surcharge(mode, routes.arcs, reference_cost, by_costs.logsum)
        return _on_links(routes.arcs, PairCosts(by_cost, *map(choice.load, by_costs[1:])))

    parts = list(network.for_each_cell(of_cell).values())
    for users, sent in enumerate(network.traffic):
        if sent.demand.compares_pairs and len(sent.routes.users.modes) > 1:
            parts += _through_offset(network, users, transposed.by_demand_costs[users])
    return LinkSlopes(*np.sum(parts, axis=0))


def _on_links(arcs: ArcCosts, by_arc: PairCosts) -> LinkSlopes:
    legs = arcs.legs
    by_hours = arcs.per_hour * by_arc.logsum + legs.carrier_per_hour * by_arc.carrier
    by_toll = (by_arc.logsum + by_arc.toll) / legs.of_vehicle("load")
    return LinkSlopes(legs.to_links(by_hours), legs.to_links(by_toll))


def _through_scales(
    routes: PricedRoutes, reference_cost: Array, network: Network, by_scale: Array, by_pad: Array
) -> Array:
    spread = max(network.choice.route_spread, network.choice.mode_spread)
    scales, span = forks.scales_of(routes.forest, routes.sum_along(routes.free_cost), reference_cost, spread)
    return by_free_cost(routes.forest, scales, span, spread, by_scale, by_pad)


def _through_surcharge(mode: ModeRoutes, arcs: ArcCosts, reference_cost: Array, by_pair: Array) -> Array:
    cost = mode.store.sum_along(mode.sets.route, arcs.generalised())
    charged = cost + mode.penalty() * np.repeat(reference_cost, np.diff(mode.sets.first))
    by_route = _on_cheapest(mode, charged, by_pair) - _on_cheapest(mode, cost, by_pair)
    return mode.store.load(mode.sets.route, by_route)


def _through_offset(network: Network, users: int, by_demand_cost: Array) -> Iterator[LinkSlopes]:
    """The offset is a logsum at `R` less that at the state's own least cost, which is `R` in the baseline."""
    routes, links = network.traffic[users].routes, network.links
    count = len(routes.users.modes)
    for segment, reference_cost in enumerate(routes.reference_cost):
        step = 1 + _STEP * (np.arange(len(routes.reference_cost)) == segment)[:, None]
        up, down = (
            free_flow_logsum(routes, links, network.choice, routes.reference_cost * step**way)
            for way in (1, -1)
        )
        with np.errstate(invalid="ignore"):  # a pair with no path
            by_least = np.nan_to_num(by_demand_cost * (up - down) / (2 * np.log1p(_STEP) * reference_cost))
        modes = routes.modes[segment * count :][:count]
        costs = [arc_costs(mode.legs, links) for mode in modes]
        best = np.argmin(
            [mode.faded_best(arcs.generalised()) for mode, arcs in zip(modes, costs, strict=True)], 0
        )
        for place, (mode, arcs) in enumerate(zip(modes, costs, strict=True)):
            factor = 1 + mode.penalty() if len(mode.legs.mode.vehicles) > 1 else 1.0
            cost = factor * mode.store.sum_along(mode.sets.route, arcs.generalised())
            by_route = _on_cheapest(mode, cost, by_least * (best == place)) * np.where(
                cost < np.inf, factor, 0
            )
            by_cost = mode.store.load(mode.sets.route, by_route)
            yield _on_links(arcs, PairCosts(by_cost, 0 * by_cost, 0 * by_cost))


def _on_cheapest(mode: ModeRoutes, by_route: Array, by_pair: Array) -> Array:
    """Give each pair's weight to its cheapest whole route, and share it among any that tie."""
    pair = np.repeat(np.arange(by_pair.size), np.diff(mode.sets.first))
    cheapest = (by_route <= mode.least(by_route)[pair] * (1 + 1e-12)) & (by_route < np.inf)
    return np.asarray(cheapest * (by_pair / np.maximum(np.bincount(pair, cheapest, by_pair.size), 1))[pair])

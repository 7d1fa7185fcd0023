"""The nested logit over one mode's routes (equations `route-fork` and `route-knot`), and its derivative."""

from collections.abc import Iterator
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.links import Links
from fixedlink.network.mode_choice import PairCosts
from fixedlink.network.routes import forks
from fixedlink.network.routes.choice_sets import ModeRoutes
from fixedlink.network.routes.knots import NO_KNOTS, NOT_CHOSEN, Chosen
from fixedlink.network.routes.legs import arc_costs
from fixedlink.network.routes.nesting import flat_forest
from fixedlink.network.users import Choice
from fixedlink.network.wardrop import RouteFlows
from fixedlink.numerics.kernels import kernel

Bills = NDArray[np.complex128]
"""Carrier cost and toll as the real and imaginary parts, so that one pass sums both."""

_NONE = np.empty(0)
_SHARPER = 1e-6  # of the logit's scale, for the slopes of Wardrop's rule. Far sharper is lost in rounding


class PricedRoutes:
    """One mode's routes in one state and period of the links: all that does not depend on traffic."""

    def __init__(
        self, routes: ModeRoutes, links: Links, limited: BoolArray, reference_cost: Array, choice: Choice
    ) -> None:
        """`limited` marks the links that have a capacity."""
        self.legs, self.store = routes.legs, routes.store
        self.arcs = arc_costs(routes.legs, links)
        self.surcharge = routes.surcharge(self.arcs, reference_cost)
        self.sets = routes.sets
        # No choice of route is vaguer than that of mode.
        spread = max(choice.route_spread, choice.mode_spread)
        if choice.route == "logit" and routes.nesting:
            self.forest, self.pivots = routes.nesting
            free_cost = self.sum_along(self.free_cost)
            self.scales = forks.scales_of(self.forest, free_cost, reference_cost, spread)[0]
        else:
            self.forest, self.pivots = flat_forest(routes.sets), NO_KNOTS
            scale = np.repeat(reference_cost / spread, np.diff(routes.sets.first))
            # Wardrop's rule has no slopes. Its limit is a very sharp logit among the routes that are used.
            self.scales = forks.Scales(scale * (_SHARPER if choice.route == "equilibrium" else 1), _NONE)
        self._slowed = np.flatnonzero(self.legs.from_links(limited))
        self._shape = self.legs.link.size, links.open.size
        parts = self.legs.carrier_per_hour[self._slowed] / self.arcs.per_hour[self._slowed]
        self.carriers_part = None if np.any(parts != parts[:1]) else float(parts[:1].sum())
        """Of the cost of any delay, if that is the same on every arc."""
        self._anchors: dict[bytes, Chosen] = {}

    @cached_property
    def delay_cost(self) -> coo_array:
        """Turns the links' delays into the arcs' costs."""
        return self._on_slowed(self.arcs.per_hour)

    @cached_property
    def delay_bill(self) -> coo_array:
        """Turns the links' delays into the arcs' carrier costs."""
        return self._on_slowed(self.legs.carrier_per_hour)

    @cached_property
    def free_cost(self) -> Array:
        return self.arcs.generalised()

    @cached_property
    def free_bills(self) -> Bills:
        return self.arcs.carrier + 1j * self.arcs.toll

    @cached_property
    def slowed_pce(self) -> coo_array:
        """Turns the arcs' flows into PCE on the links that have a capacity."""
        return self._on_slowed(self.legs.pce_per_unit).T

    def choose(self, delay_hours: Array, anchor: Array | None) -> Chosen:
        """Knots start from their solution at the delays `anchor`, so no result depends on earlier calls."""

        def chosen(delay: Array, near: Chosen, with_logs: bool) -> Chosen:
            cost = self.sum_along(self.free_cost + self.delay_cost @ delay)
            return cast(Chosen, forks.choose(self.forest, self.pivots, self.scales, cost, near, with_logs))

        if anchor is None or not self.pivots.most:
            return chosen(delay_hours, NOT_CHOSEN, False)
        if (key := anchor.tobytes()) not in self._anchors:
            self._anchors[key] = chosen(anchor, NOT_CHOSEN, True)
        near = self._anchors[key]
        return near if np.array_equal(delay_hours, anchor) else chosen(delay_hours, near, False)

    def _on_slowed(self, by_arc: Array) -> coo_array:
        return coo_array((by_arc[self._slowed], (self._slowed, self.legs.link[self._slowed])), self._shape)

    def sum_along(self, by_arc: np.ndarray) -> np.ndarray:
        return self.store.sum_along(self.forest.route, by_arc)


class RouteChoice:
    """Every pair's choice among one mode's routes, at given delays on the links. Call `choose` first."""

    def __init__(self, routes: PricedRoutes, delay_hours: Array, anchor: Array | None = None) -> None:
        self.routes, self.delay_hours, self._anchor = routes, delay_hours, anchor

    @property
    def cost(self) -> Array:
        """By leaf of the forest."""
        return self.routes.sum_along(self._arc_cost())

    def choose(self) -> PairCosts:
        """A pair with no open route has an infinite logsum, and pays nothing."""
        logsum = self._choose() + self.routes.surcharge
        bills = np.where(logsum < np.inf, self.mean(self.bills()), 0)
        return PairCosts(logsum, bills.real, bills.imag)

    @cached_property
    def mean_cost(self) -> Array:
        """By pair. It has no meaning for one with no open route."""
        cost = self._arc_cost()
        return self.mean(self.routes.sum_along(np.where(cost < np.inf, cost, 0)))

    def load(self, trips: Array) -> Array:
        """Return the flow on each arc, given each pair's traffic by this mode."""
        return self.routes.store.load(self.routes.forest.route, self.route_flow(trips))

    def route_flow(self, trips: Array) -> Array:
        return self.part_flow(trips)[: self.routes.forest.route.size]

    def flow_through(self, trips: Array, selected: BoolArray) -> tuple[Array, Array]:
        """Return the traffic that takes any of the `selected` leaves: by pair, and on every leaf."""
        forest = self.routes.forest
        clear, among = forks.avoiding(forest, self.share, selected)
        others = forks.split(forest, among, trips * clear[forest.root], _NONE, _NONE)[: forest.route.size]
        return trips * (1 - clear[forest.root]), np.maximum(self.route_flow(trips) - others, 0)

    def _choose(self) -> Array:
        logsum, self.share, _ = self.routes.choose(self.delay_hours, self._anchor)
        return logsum[self.routes.forest.root]

    def part_flow(self, trips: Array) -> Array:
        return forks.split(self.routes.forest, self.share, trips, _NONE, _NONE)

    def part_means(self, by_leaf: np.ndarray) -> np.ndarray:
        return forks.mean(self.routes.forest, self.share, by_leaf, _NONE, by_leaf[:0])

    def mean(self, by_leaf: np.ndarray) -> np.ndarray:
        return self.part_means(by_leaf)[self.routes.forest.root]

    def bills(self) -> Bills:
        """By leaf."""
        return self.routes.sum_along(self.routes.free_bills + self.routes.delay_bill @ self.delay_hours)

    def _arc_cost(self) -> Array:
        return np.asarray(self.routes.free_cost + self.routes.delay_cost @ self.delay_hours)


class RouteSlopes:
    """A `RouteChoice` with given trips, linearised. Unless `with_bills`, bills are held fixed."""

    def __init__(self, choice: RouteChoice, trips: Array, with_bills: bool) -> None:
        self._choice, self._routes, self._forest = choice, choice.routes, choice.routes.forest
        self._slopes = forks.slopes_of(self._forest, self._routes.pivots, self._routes.scales, choice.share)
        self._part_bills = choice.part_means(choice.bills()) if with_bills else None
        self._part_flow = choice.part_flow(trips)

    def d_choice(self, d_delay_hours: Array) -> tuple[PairCosts, Array]:
        """Return the change in each pair's costs, and that in the shares, which `d_load` takes."""
        routes, forest = self._routes, self._forest
        d_cost = routes.sum_along(routes.delay_cost @ d_delay_hours)
        d_logsum, d_share = self._d_choose(d_cost)
        d_bills = np.zeros(forest.root.size, complex)
        if self._part_bills is not None:
            if routes.carriers_part is None:
                d_carrier = routes.sum_along(routes.delay_bill @ d_delay_hours)
            else:
                d_carrier = routes.carriers_part * d_cost
            share = self._choice.share
            d_bills = forks.mean(forest, share, d_carrier + 0j, d_share, self._part_bills)[forest.root]
        return PairCosts(d_logsum, d_bills.real, d_bills.imag), d_share

    def d_load(self, d_trips: Array, d_share: Array) -> Array:
        """Return the change in the PCE a year on the links that have a capacity."""
        return np.asarray(self._routes.slowed_pce @ self._d_arc_flow(d_trips, d_share, self._part_flow))

    # The flows of any trips are the gradient of `trips @ logsum` in the leaves' costs. Their own Jacobian is
    # therefore symmetric, and the transposes need only the forward passes.

    def d_load_transposed(self, by_flow: Array) -> tuple[Array, Array]:
        """Return the derivatives of `by_flow @ arc_flow` by the trips, and through shares by the delays."""
        routes = self._routes
        by_trips, d_share = self._d_choose(routes.sum_along(by_flow))
        return by_trips, routes.delay_cost.T @ self._d_arc_flow(0 * by_trips, d_share, self._part_flow)

    def d_choice_transposed(self, by_costs: PairCosts) -> Array:
        """Return the derivative, by the links' delays, of the pairs' costs weighted by `by_costs`."""
        routes = self._routes
        by_part = self._choice.part_flow(by_costs.logsum)
        for d_share, level in self._through_bills(by_costs):
            by_part += forks.split(self._forest, self._choice.share, 0 * by_costs.logsum, d_share, level)
        by_delay = routes.delay_cost.T @ routes.store.load(
            self._forest.route, by_part[: self._forest.route.size]
        )
        if self._part_bills is not None:
            by_delay += routes.delay_bill.T @ self._choice.load(by_costs.carrier)
        return np.asarray(by_delay)

    def by_leaves(self, by_flow: Array, by_costs: PairCosts) -> tuple[Array, Array, Array]:
        """Return the derivative of both sums by the leaves' costs, and two terms of that by members' scales.

        A scale enters a logsum as `x ln x`. The first term multiplies `ln x`, and the second is added.
        """
        forest, share = self._forest, self._choice.share
        parent = np.repeat(np.arange(forest.kind.size), np.diff(forest.first))
        by_part, moved = self._choice.part_flow(by_costs.logsum), np.zeros(share.size)
        of_flows = self._d_choose(self._routes.sum_along(by_flow))[1], self._part_flow
        for d_share, level in (of_flows, *self._through_bills(by_costs)):
            by_part += forks.split(forest, share, 0 * by_costs.logsum, d_share, level)
            moved += level[parent] * d_share
        return by_part[: forest.route.size], by_part[parent] * share + moved, moved

    def _through_bills(self, by_costs: PairCosts) -> Iterator[tuple[Array, Array]]:
        """Yield, for carriers' costs and tolls, the change in shares along them, and the weights' flow."""
        for d_share, weight in zip(self._along_bills, by_costs[1:], strict=False):
            yield d_share, self._choice.part_flow(weight)

    @cached_property
    def _along_bills(self) -> list[Array]:
        if self._part_bills is None:
            return []
        bills = self._part_bills[: self._forest.route.size]
        return [self._d_choose(bill.copy())[1] for bill in (bills.real, bills.imag)]

    def _d_choose(self, d_cost: Array) -> tuple[Array, Array]:
        forest, pivots = self._forest, self._routes.pivots
        d_logsum, d_share = forks.d_choose(forest, pivots, self._choice.share, self._slopes, d_cost)
        return d_logsum[forest.root], d_share

    def _d_arc_flow(self, d_trips: Array, d_share: Array, part_flow: Array) -> Array:
        d_flow = forks.split(self._forest, self._choice.share, d_trips, d_share, part_flow)
        return self._routes.store.load(self._forest.route, d_flow[: self._forest.route.size])


class GivenShares(RouteChoice):
    """Under Wardrop's rule a pair's cost is that of its cheapest route, and the solver finds the shares."""

    def __init__(self, routes: PricedRoutes, delay_hours: Array, known: RouteFlows | None) -> None:
        """`known` are earlier flows in the same store. A pair with none open takes its cheapest route."""
        super().__init__(routes, delay_hours)
        self._known = known

    @cached_property
    def cost(self) -> Array:
        return super().cost

    def route_flow(self, trips: Array) -> Array:
        return np.repeat(trips, np.diff(self.routes.sets.first)) * self.share

    def _choose(self) -> Array:
        sets, by_item = self.routes.sets, np.zeros(self.routes.store.size)
        if self._known:
            by_item[self._known.route] = self._known.flow
        least, self.share = _keep_shares(sets.first, by_item[sets.route], self.cost)
        return least

    def mean(self, by_route: np.ndarray) -> np.ndarray:
        first = self.routes.sets.first
        return np.add.reduceat(np.append(self.share * by_route, 0), first[:-1]) * (np.diff(first) > 0)


@kernel
def _keep_shares(first: IntArray, flow: Array, cost: Array) -> tuple[Array, Array]:
    least, share = np.full(first.size - 1, np.inf), np.zeros(cost.size)
    for pair in range(least.size):
        best, total = -1, 0.0
        for row in range(first[pair], first[pair + 1]):
            if cost[row] < least[pair]:
                best, least[pair] = row, cost[row]
            share[row] = flow[row] if cost[row] < np.inf else 0.0
            total += share[row]
        if total:
            share[first[pair] : first[pair + 1]] /= total
        elif best >= 0:
            share[best] = 1.0
    return least, share

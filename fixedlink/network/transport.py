"""The congested network as a `Transport`: its unknowns are link flows, which choice must reproduce.

It is evaluated in two steps. `Network.skim` goes from flows to delays, to the choices of route, mode and
period, and to costs. `Skimming.load` goes from shipments to trips, and back to flows. `LinearSkimming` takes
the same two steps for small changes, and `adjoint` takes them in reverse.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from fixedlink.exchange import AccessSkims, Array, ModalSkims, Skims, pair_price
from fixedlink.network.delay import Congestion
from fixedlink.network.demand import Demand, cost_saving
from fixedlink.network.links import Graph, Links
from fixedlink.network.mode_choice import ClassChoice, ModeChoice, PairCosts, SegmentedChoice, by_segment
from fixedlink.network.period_choice import ChosenPeriods, FixedPeriods, open_shares
from fixedlink.network.route_choice import GivenShares, PricedRoutes, RouteChoice, RouteSlopes
from fixedlink.network.routes.choice_sets import ClassRoutes
from fixedlink.network.routes.legs import arc_costs
from fixedlink.network.routes.skims import FreeFlowPaths
from fixedlink.network.sampling import PairSample
from fixedlink.network.trip_tables import TripTable
from fixedlink.network.users import Choice, Periods
from fixedlink.network.wardrop import RouteFlows, cheapest
from fixedlink.numerics.threads import in_parallel, side_by_side

T = TypeVar("T")
Cell = tuple[int, int, int]
"""A user class, a period and a place in the class's `ClassRoutes.modes`: the unit of parallel work.

That place is one mode of one segment. Results by mode come from `Loading.trips_by_mode` or `Network.mode_of`.
"""

_ROUTES_WORTH_A_THREAD = 20_000
_FEWEST_ZONES, _MOST_ZONES = 40, 500  # for classes side by side: fewer take no time, and more too much room


def for_each_class(searches: Sequence[Callable[[], T]], graph: Graph) -> list[T]:
    """Work on each class's routes. Storing those that a search finds takes one core, so classes overlap."""
    return side_by_side(searches, worth_it=_FEWEST_ZONES <= graph.zone_count <= _MOST_ZONES)


@dataclass(frozen=True)
class Sampled:
    """A sample of a class's OD pairs, and what it takes to draw more."""

    sample: PairSample
    table: TripTable
    paths: FreeFlowPaths
    """Those of the base year, not yet skimmed. Skim only a copy."""


@dataclass(frozen=True)
class ClassTraffic:
    """One user class: its routes, and its demand between the same OD pairs."""

    routes: ClassRoutes
    demand: Demand
    sampled: Sampled | None = None
    period_shares: Array | None = None
    """By (period, pair), if the pairs do not all have the class's."""
    period_pivot: Array | None = None
    """The logsums by (period, pair) at which a choice of period gives those shares. `None` holds them."""

    def choose_periods(self, by_period: Sequence[ClassChoice]) -> FixedPeriods:
        users, costs = self.routes.users, [modes.costs for modes in by_period]
        stated = np.array(users.period_shares) if self.period_shares is None else self.period_shares
        if not users.period_elasticity:
            return FixedPeriods(costs, stated)
        if self.period_pivot is None:
            return FixedPeriods(costs, open_shares(stated, np.array([each.logsum for each in costs])))
        reference_cost = users.segments.share @ self.routes.reference_cost
        return ChosenPeriods(costs, stated, self.period_pivot, reference_cost, users.period_elasticity)


@dataclass(eq=False, repr=False)
class Network:
    """One state of the links, with fixed choice sets."""

    links: Links
    traffic: Sequence[ClassTraffic]
    periods: Periods
    choice: Choice
    flows: Sequence[RouteFlows] = ()
    """Under Wardrop's rule, these give the routes' shares in each cell."""
    anchor: Array | None = None
    """Delays by (period, link), near which it is evaluated more quickly, for some more room."""

    def __post_init__(self) -> None:
        self.traffic = traffic = tuple(self.traffic)
        self.congestion = Congestion(self.links, self.periods)
        self.cells = [
            (users, period, mode)
            for users, sent in enumerate(traffic)
            for period in range(self.periods.hours_per_year.size)
            for mode in range(len(sent.routes.modes))
        ]
        self.trade = {k: shares for k, sent in enumerate(traffic) for shares in sent.demand.trade}
        """The classes that the economy generates, in the order of its skims and shipments."""
        self.access = {k: shares for k, sent in enumerate(traffic) if (shares := sent.demand.access)}
        """The class, if there is one, whose costs measure access to jobs."""
        self._large = sum(sent.routes.count for sent in traffic) > _ROUTES_WORTH_A_THREAD

    @property
    def graph(self) -> Graph:
        return self.traffic[0].routes.modes[0].legs.graph

    def skim(self, unknowns: Array, carrier_price: Array) -> "Skimming":
        return Skimming(self, unknowns, carrier_price)

    def with_flows(self, flows: Sequence[RouteFlows]) -> "Network":
        """Unlike `replace`, this keeps the priced routes."""
        network = copy(self)
        network.flows = flows
        return network

    def share_prices(self, other: "Network") -> None:
        """Take over the priced routes of each class that has the very same routes in `other`.

        Its links may differ only in what traffic does to them.
        """
        if self.choice == other.choice:
            self.priced = [
                priced if sent.routes is old.routes else self._price_class(sent, self.links)
                for sent, old, priced in zip(self.traffic, other.traffic, other.priced, strict=True)
            ]

    def softened(self, factor: float) -> "Network":
        """Return the network with every scale of choice widened."""
        spreads = self.choice.route_spread / factor, self.choice.mode_spread / factor
        choice = replace(self.choice, mode="logit", route_spread=spreads[0], mode_spread=spreads[1])
        # A vague choice may have a negative logsum, at which demand has no value.
        fixed = [replace(sent, demand=sent.demand.pivot_on(None), period_pivot=None) for sent in self.traffic]
        return Network(self.links, fixed, self.periods, choice)

    @cached_property
    def priced(self) -> list[list[PricedRoutes]]:
        """By class and mode. The periods in which no link differs share these."""
        return self._price_routes(self.links)

    @cached_property
    def priced_by_period(self) -> list[list[list[PricedRoutes]]]:
        """By period, class and mode."""
        by_period = map(self.links.in_period, range(self.periods.hours_per_year.size))
        return [self.priced if links is self.links else self._price_routes(links) for links in by_period]

    def _price_routes(self, links: Links) -> list[list[PricedRoutes]]:
        return [self._price_class(sent, links) for sent in self.traffic]

    def _price_class(self, sent: ClassTraffic, links: Links) -> list[PricedRoutes]:
        limited = self.congestion.limited
        return [
            PricedRoutes(mode, links, limited, cost, self.choice) for mode, cost in sent.routes.scaled_modes
        ]

    @cached_property
    def scale_offsets(self) -> list[Array | float]:
        """By class: what it adds to a logsum that `R` is another state's (equation `destination-scale`).

        A mode that is missing or dear adds a share of `R`, which would outlive the ferry that made `R` high.
        """
        return [
            _scale_offset(sent.routes, self.links, self.choice)
            if sent.demand.compares_pairs and len(sent.routes.users.modes) > 1
            else 0.0
            for sent in self.traffic
        ]

    @property
    def point_bytes(self) -> int:
        """About what a `Loading` holds: a number for each route, and a few for each pair and mode."""
        numbers = sum(
            sum(mode.shares for mode in sent.routes.modes)
            + (4 * len(sent.routes.modes) + 6) * sent.routes.pairs.origin.size
            for sent in self.traffic
        )
        return 8 * self.periods.hours_per_year.size * numbers

    def for_each_cell(self, work: Callable[[Cell], T]) -> dict[Cell, T]:
        largest_first = sorted(
            self.cells, key=lambda cell: -self.traffic[cell[0]].routes.modes[cell[2]].shares
        )
        done = dict(zip(largest_first, in_parallel(work, largest_first, worth_it=self._large), strict=True))
        return {cell: done[cell] for cell in self.cells}

    def mode_of(self, cell: Cell) -> int:
        """Return the place of a cell's mode among the class's own."""
        return cell[2] % len(self.traffic[cell[0]].routes.users.modes)

    def by_period(self, attribute: str) -> np.ndarray:
        """Return an attribute of the links, with the period as its first axis."""
        return self.links.stack_periods(attribute, self.periods.hours_per_year.size)

    @property
    def local_pce_h(self) -> Array:
        """The local traffic that runs on each link, by (period, link)."""
        return np.asarray(self.periods.preload_factor[:, None] * self.by_period("local_pce_h"))

    @property
    def local_pce_year(self) -> Array:
        return self.periods.hours_per_year[:, None] * self.local_pce_h

    def hourly(self, pce_year: Mapping[Cell, Array]) -> Array:
        """Turn the cells' yearly flows by link into hourly flows by (period, link)."""
        flow = np.zeros((self.periods.hours_per_year.size, self.links.open.size))
        for (_, period, _), by_link in pce_year.items():
            flow[period] += by_link
        return flow / self.periods.hours_per_year[:, None]

    def by_class(self, shipments: Array) -> list[list[Array]]:
        """Deal the economy's tables of shipments out to the classes that carry them."""
        tables = iter(shipments)
        return [[next(tables) for _ in sent.demand.trade] for sent in self.traffic]

    def markups(self, price_change: Array) -> list[Array]:
        """Return `P/c − 1` for each class's pairs, and by mode too if the price is.

        Only the classes of trade buy from carriers.
        """
        markups = [np.zeros(sent.routes.pairs.origin.size) for sent in self.traffic]
        for users, by_regions in self.trade_prices(price_change).items():
            markups[users] = self.trade[users].of_pairs(by_regions)
        return markups

    def inner_price(self, carrier_price: Array, users: int) -> Array:
        """Return the price of a class's carriage within zones, by region."""
        if carrier_price.ndim == 1:
            return carrier_price
        return np.diag(self.trade_prices(carrier_price)[users][self.traffic[users].routes.users.local_mode])

    def trade_prices(self, price: Array) -> dict[int, Array]:
        """Return each class of trade's price by pair of regions, and by mode too if the price is."""
        if price.ndim == 1:
            return dict.fromkeys(self.trade, pair_price(price))
        ends = np.cumsum([len(self.traffic[users].routes.users.modes) for users in self.trade])
        return dict(zip(self.trade, np.split(price, ends[:-1]), strict=True))

    @cached_property
    def inner_costs(self) -> dict[int, PairCosts]:
        """By class of trade: what trips within zones add to the skims of each region with itself."""
        return {
            k: PairCosts(*map(shares.inner_mean, shares.zones.inner_costs(self.traffic[k].routes.users)))
            for k, shares in self.trade.items()
        }

    def regional_skims(
        self, costs: Sequence[PairCosts], work: Callable[[int], Array], carrier_price: Array
    ) -> Skims:
        """Return the part of the skims that is linear in the OD pairs' costs and in the carriers' price.

        `work` gives a class's carrier costs by mode and pair. Only a price by mode needs it.
        """
        regions = carrier_price.shape[-1]
        skims = np.zeros((3, len(self.trade), regions, regions))
        for place, (users, shares) in enumerate(self.trade.items()):
            carriage = self.inner_price(carrier_price, users) * self.inner_costs[users].carrier
            for skim, by_pair, within in zip(skims, costs[users], np.outer([1, 0, 0], carriage), strict=True):
                skim[place] = shares.mean(by_pair, within)
        if carrier_price.ndim == 1:
            return Skims(*skims)
        by_mode = [shares.mean(by_pair) for users, shares in self.trade.items() for by_pair in work(users)]
        return ModalSkims(skims[0], skims[1], skims[2], np.array(by_mode))

    def add_inner_costs(self, skims: Skims) -> None:
        """Add the rest, which is constant: the time and the carriers' work of trips within zones."""
        first_mode = 0
        for place, (users, inner) in enumerate(self.inner_costs.items()):
            diagonal, who = np.diag_indices(inner.carrier.size), self.traffic[users].routes.users
            skims.logsum[place][diagonal] += inner.logsum - inner.carrier
            skims.carrier[place][diagonal] += inner.carrier
            if isinstance(skims, ModalSkims):
                skims.work[first_mode + who.local_mode][diagonal] += inner.carrier
            first_mode += len(who.modes)


class Skimming:
    """The choices of route, mode and period at the delays that given flows cause, and what trips cost."""

    def __init__(self, network: Network, unknowns: Array, carrier_price: Array) -> None:
        self.network, self.unknowns, self.carrier_price = network, unknowns, carrier_price
        delay, self.delay_slope = network.congestion.delay(unknowns)
        self.delay_hours = network.congestion.by_link(delay)
        self.routes = {cell: self._route_choice(cell) for cell in network.cells}
        self.mode_costs = _stack_modes(network.for_each_cell(lambda cell: self.routes[cell].choose()))
        """By class and period, with axes (segment and mode, pair)."""
        self.modes = self.choose_modes(carrier_price)
        self.periods = self.choose_periods(self.modes)
        """By class: the periods' shares of each pair's trips."""
        self.costs = [periods.costs for periods in self.periods]
        self.demand_costs = [
            costs.logsum - offset for costs, offset in zip(self.costs, network.scale_offsets, strict=True)
        ]
        """By class: the logsums that its demand answers to."""
        self.skims = network.regional_skims(
            self.costs,
            lambda k: self.periods[k].mean([modes.work() for modes in self.modes[k]]),
            carrier_price,
        )
        network.add_inner_costs(self.skims)
        for users, shares in network.access.items():
            self.skims = AccessSkims(**vars(self.skims), access=shares.at(self.costs[users].logsum))

    def load(self, shipments: Array) -> "Loading":
        return Loading(self, shipments)

    def choose_modes(self, carrier_price: Array) -> list[list[ClassChoice]]:
        """Return the mode choices by class and period, at these link times and any carrier price."""
        network, markups = self.network, self.network.markups(carrier_price - 1)
        return [
            [_choose_mode(sent.routes, modes, markup, network.choice) for modes in by_period]
            for sent, by_period, markup in zip(network.traffic, self.mode_costs, markups, strict=True)
        ]

    def choose_periods(self, modes: Sequence[Sequence[ClassChoice]]) -> list[FixedPeriods]:
        """Return each class's division among the periods, given what `choose_modes` returns."""
        return list(map(ClassTraffic.choose_periods, self.network.traffic, modes))

    def cell_share(self, cell: Cell) -> Array:
        """Return a cell's share of each of its class's pairs."""
        users, period, mode = cell
        return np.asarray(self.periods[users].share[period] * self.modes[users][period].share[mode])

    @property
    def link_hours(self) -> Array:
        """The time on each link, by (period, link), and 0 where it is closed."""
        is_open, free, fixed = map(self.network.by_period, ("open", "free_hours", "fixed_hours"))
        return np.where(is_open, free + fixed + self.delay_hours, 0)

    def _route_choice(self, cell: Cell) -> RouteChoice:
        (users, period, mode), network = cell, self.network
        routes, delay = network.priced_by_period[period][users][mode], self.delay_hours[period]
        if network.choice.route != "equilibrium":
            return RouteChoice(routes, delay, None if network.anchor is None else network.anchor[period])
        return GivenShares(routes, delay, network.flows[network.cells.index(cell)] if network.flows else None)


class Loading(Skimming):
    """A `Skimming` with its traffic: the trips that its costs bring, and the flows that those make."""

    def __init__(self, skimming: Skimming, shipments: Array) -> None:
        vars(self).update(vars(skimming))
        vars(self).pop("flow_pce_h", None)  # in case it has been loaded before
        network, self.shipments = self.network, shipments
        self.demand = [
            network.traffic[users].demand.at(self.demand_costs[users], tables)
            for users, tables in enumerate(network.by_class(shipments))
        ]
        self.trips = [demand.trips for demand in self.demand]
        self.arc_flow = network.for_each_cell(lambda cell: self.routes[cell].load(self.mode_trips(cell)))
        """Tonnes or people a year."""
        pce = {cell: self.routes[cell].routes.slowed_pce @ flow for cell, flow in self.arc_flow.items()}
        self.residual = self.unknowns - network.congestion.unknowns(network.hourly(pce))
        if network.choice.route == "equilibrium":
            self.residual = np.append(self.residual, self._relative_gap())

    @cached_property
    def flow_pce_h(self) -> Array:
        """By (period, link)."""
        by_cell = {cell: choice.routes.legs for cell, choice in self.routes.items()}
        return self.network.hourly(
            {cell: legs.to_links(self.arc_flow[cell] * legs.pce_per_unit) for cell, legs in by_cell.items()}
        )

    @property
    def potential_gradient(self) -> Array:
        """The gradient of Sheffi and Powell's objective, in PCE-hours a year."""
        return self.network.congestion.capacity_pce_year * self.delay_slope * self.residual

    def with_trips(self, trips: list[Array]) -> "Loading":
        """Return other trips in the same shares. Only their flows on the arcs are made anew."""
        other = copy(self)
        other.trips = trips
        other.arc_flow = self.network.for_each_cell(
            lambda cell: self.routes[cell].load(other.mode_trips(cell))
        )
        vars(other).pop("flow_pce_h", None)
        return other

    def linearise(self, *, with_skims: bool = True) -> "LinearLoading":
        return LinearLoading(self, with_skims)

    def mode_trips(self, cell: Cell) -> Array:
        users, period, mode = cell
        share = self.modes[users][period].share[mode]
        return np.asarray(self.periods[users].share[period] * self.trips[users] * share)

    def trips_by_mode(self, users: int) -> Array:
        """Return a class's trips in all periods and segments, by (mode, pair)."""
        trips = np.zeros((len(self.network.traffic[users].routes.users.modes), self.trips[users].size))
        for cell in self.routes:
            if cell[0] == users:
                trips[self.network.mode_of(cell)] += self.mode_trips(cell)
        return trips

    def route_flows(self, cell: Cell, trips: Array | None = None) -> RouteFlows:
        """Return the flows on a cell's routes: of its own traffic, or of other `trips` in the same shares."""
        choice = self.routes[cell]
        routes, flow = choice.routes, choice.route_flow(self.mode_trips(cell) if trips is None else trips)
        rows = routes.sets.first, routes.forest.route, flow, choice.cost
        return RouteFlows(routes.arcs, cell[1], routes.store, *rows)

    def _relative_gap(self) -> float:
        by_cell = map(self.route_flows, self.routes)
        spent, excess = np.sum([cheapest(flows.first, flows.flow, flows.cost)[1:] for flows in by_cell], 0)
        return float(excess / spent) if spent else 0.0


class LinearLoading:
    """A loading's slopes. They are as large as it is, so a solver holds them for one step only."""

    def __init__(self, loading: Loading, with_skims: bool, *, all_bills: bool = False) -> None:
        """Only the classes of trade have slopes for their carrier costs and tolls, unless `all_bills`."""
        self.loading, self.with_skims, network = loading, with_skims, loading.network
        billed = network.trade if with_skims or np.any(loading.carrier_price != 1) else {}
        self.routes = network.for_each_cell(
            lambda cell: RouteSlopes(
                loading.routes[cell], loading.mode_trips(cell), all_bills or cell[0] in billed
            )
        )

    def skim(self, d_unknowns: Array, d_carrier_price: Array) -> "LinearSkimming":
        return LinearSkimming(self, d_unknowns, d_carrier_price)


class LinearSkimming:
    """What a small change in flows and prices does to a `Skimming`. It keeps only what `load` needs."""

    def __init__(self, linear: LinearLoading, d_unknowns: Array, d_carrier_price: Array) -> None:
        self._linear, self._d_unknowns = linear, d_unknowns
        network, modes = linear.loading.network, linear.loading.modes
        d_delay = network.congestion.by_link(linear.loading.delay_slope * d_unknowns)
        d_routes = network.for_each_cell(lambda cell: linear.routes[cell].d_choice(d_delay[cell[1]]))
        self._d_route_shares = {cell: d_share for cell, (_, d_share) in d_routes.items()}
        d_mode_costs = _stack_modes({cell: d_routes.pop(cell)[0] for cell in network.cells})
        d_costs, self._d_mode_shares, self._d_period_shares = [], [], []
        for users, d_markup in enumerate(network.markups(d_carrier_price)):
            periods = zip(modes[users], d_mode_costs[users], strict=True)
            changes = (choice.d_choice(d_modes, d_markup) for choice, d_modes in periods)
            by_period, d_shares = zip(*changes, strict=True)
            d_mean, d_period_shares = linear.loading.periods[users].d_choice(by_period)
            d_costs.append(d_mean)
            self._d_period_shares.append(d_period_shares)
            self._d_mode_shares.append(d_shares)
        self._d_logsums = [costs.logsum for costs in d_costs]

        def d_work(users: int) -> Array:
            periods = zip(modes[users], d_mode_costs[users], self._d_mode_shares[users], strict=True)
            within = [choice.d_work(d_modes, d_share) for choice, d_modes, d_share in periods]
            change = linear.loading.periods[users].mean(within)
            if (d_shares := self._d_period_shares[users]) is not None:
                change += np.einsum("tp,tmp->mp", d_shares, [choice.work() for choice in modes[users]])
            return change

        if linear.with_skims:
            self.skims = network.regional_skims(d_costs, d_work, d_carrier_price)
            for users, shares in network.access.items():
                d_access = shares.change(linear.loading.costs[users].logsum, d_costs[users].logsum)
                self.skims = AccessSkims(**vars(self.skims), access=d_access)

    def load(self, d_shipments: Array) -> Array:
        loading, network = self._linear.loading, self._linear.loading.network
        d_trips = [
            loading.demand[users].d_trips(self._d_logsums[users], tables)
            for users, tables in enumerate(network.by_class(d_shipments))
        ]

        def d_load(cell: Cell) -> Array:
            users, period, mode = cell
            share = loading.modes[users][period].share[mode]
            d_share = self._d_mode_shares[users][period][mode]
            in_period = loading.periods[users].share[period]
            d_mode_trips = in_period * (d_trips[users] * share + loading.trips[users] * d_share)
            if (d_in_period := self._d_period_shares[users]) is not None:
                d_mode_trips += d_in_period[period] * loading.trips[users] * share
            return self._linear.routes[cell].d_load(d_mode_trips, self._d_route_shares.pop(cell))

        return self._d_unknowns - network.congestion.unknowns(network.hourly(network.for_each_cell(d_load)))


def _choose_mode(routes: ClassRoutes, modes: PairCosts, markup: Array, choice: Choice) -> ClassChoice:
    users, count = routes.users, len(routes.reference_cost)
    weight = np.array([mode.weight for mode in users.modes])
    segments = [
        ModeChoice(costs, weight, reference_cost, markup, choice, users.value_of_goods)
        for costs, reference_cost in zip(by_segment(modes, count), routes.reference_cost, strict=True)
    ]
    return segments[0] if count == 1 else SegmentedChoice(segments, users.segments.share)


def free_flow_logsum(routes: ClassRoutes, links: Links, choice: Choice, reference_cost: Array) -> Array:
    """Return the logsum over the modes' cheapest routes, at other scales `R`."""
    scaled, cost = replace(routes, reference_cost=reference_cost), []
    for mode, scale in scaled.scaled_modes:
        arcs = arc_costs(mode.legs, links)
        cost.append(mode.best(arcs.generalised()) + mode.surcharge(arcs, scale))
    free = np.zeros(np.shape(cost))
    return _choose_mode(scaled, PairCosts(np.array(cost), free, free), free[0], choice).costs.logsum


def _scale_offset(routes: ClassRoutes, links: Links, choice: Choice) -> Array:
    least = routes.least_by_segment(links)
    scales = routes.reference_cost, np.where(least < np.inf, least, routes.reference_cost)
    return cost_saving(*(free_flow_logsum(routes, links, choice, scale) for scale in scales))


def _stack_modes(costs: dict[Cell, PairCosts]) -> list[list[PairCosts]]:
    """Stack the modes of each class and period."""
    classes: dict[int, dict[int, list[PairCosts]]] = {}
    for (users, period, _), mode in costs.items():
        classes.setdefault(users, {}).setdefault(period, []).append(mode)
    return [
        [PairCosts(*map(np.array, zip(*modes, strict=True))) for modes in by_period.values()]
        for by_period in classes.values()
    ]

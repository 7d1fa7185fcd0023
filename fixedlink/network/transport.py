"""The congested network as a `Transport`: its unknowns are link flows, which choice must reproduce."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar
from weakref import ref

import numpy as np

from fixedlink.exchange import Array, ModalSkims, Respond, Skims, pair_price
from fixedlink.network.delay import Congestion
from fixedlink.network.demand import Demand
from fixedlink.network.links import Links
from fixedlink.network.mode_choice import ModeChoice, PairCosts
from fixedlink.network.route_choice import GivenShares, PricedRoutes, RouteChoice
from fixedlink.network.routes.choice_sets import ClassRoutes
from fixedlink.network.users import Choice, Periods
from fixedlink.network.wardrop import RouteFlows, cheapest
from fixedlink.numerics.threads import in_parallel

Cell = tuple[int, int, int]
"""A user class, a period and one of the class's modes: the unit of parallel work."""

_linearised: "ContextVar[ref[Loading] | None]" = ContextVar("linearised", default=None)


class Loading:
    """Choices at the link times that given flows cause, and the flows that those choices make."""

    def __init__(self, network: "Network", unknowns: Array, carrier_price: Array, respond: Respond) -> None:
        _keep_slopes_of(None)
        self.network, self.unknowns, self.carrier_price = network, unknowns, carrier_price
        delay, self._slope = network.congestion.delay(unknowns)
        self.delay_hours = network.congestion.by_link(delay)
        self.routes = {cell: self._route_choice(cell) for cell in network.cells}
        self.mode_costs = _stacked(network.for_each_cell(lambda cell: self.routes[cell].choose()))
        """By class and period, with axes (mode, pair)."""
        self.modes = self.choose_modes(carrier_price)
        self.costs = [network.period_mean(k, [p.costs for p in modes]) for k, modes in enumerate(self.modes)]
        self.skims = self._skims(self.costs, carrier_price, level=1.0)
        if carrier_price.ndim > 1:
            work = {k: [choice.work() for choice in self.modes[k]] for k in network.trade}
            self.skims = self._with_work(self.skims, work, level=1.0)
        self.shipments = respond(self.skims)
        self.trips = [
            sent.demand.trips(costs.logsum, shipments)
            for sent, costs, shipments in zip(
                network.traffic, self.costs, network.by_class(self.shipments), strict=True
            )
        ]
        self.arc_flow = network.for_each_cell(lambda cell: self.routes[cell].load(self.mode_trips(cell)))
        """Tonnes or people a year."""
        pce = {cell: self.routes[cell].routes.slowed_pce @ flow for cell, flow in self.arc_flow.items()}
        self.residual = unknowns - network.congestion.unknowns(self._hourly(pce))
        if network.choice.route == "equilibrium":
            self.residual = np.append(self.residual, self._relative_gap())

    @cached_property
    def flow_pce_h(self) -> Array:
        """By (period, link)."""
        legs = {cell: choice.routes.legs for cell, choice in self.routes.items()}
        return self._hourly(
            {cell: own.to_links(self.arc_flow[cell] * own.pce_per_unit) for cell, own in legs.items()}
        )

    @cached_property
    def potential_gradient(self) -> Array:
        """The gradient of Sheffi and Powell's objective, in PCE-hours a year."""
        return self.network.congestion.capacity_pce_year * self._slope * self.residual

    def precondition(self, residual: Array) -> Array:
        return residual

    def choose_modes(self, carrier_price: Array) -> list[list[ModeChoice]]:
        """Return the mode choices by class and period, at these link times and any carrier price."""
        network, choices = self.network, []
        for users, markup in enumerate(network.markups(carrier_price - 1)):
            routes = network.traffic[users].routes
            weight = np.array([mode.weight for mode in routes.users.modes])
            choices.append(
                [
                    ModeChoice(
                        modes,
                        weight,
                        routes.reference_cost,
                        markup,
                        network.choice,
                        routes.users.value_of_goods,
                    )
                    for modes in self.mode_costs[users]
                ]
            )
        return choices

    def mode_trips(self, cell: Cell) -> Array:
        users, period, mode = cell
        return self._period_share(cell) * self.trips[users] * self.modes[users][period].share[mode]

    def route_flows(self, cell: Cell, trips: Array | None = None) -> RouteFlows:
        """Return the flows on a cell's routes: of its own traffic, or of other `trips` in the same shares."""
        choice = self.routes[cell]
        routes, flow = choice.routes, choice.route_flow(self.mode_trips(cell) if trips is None else trips)
        return RouteFlows(
            routes.arcs, cell[1], routes.store, routes.sets.first, routes.forest.route, flow, choice.cost
        )

    def _relative_gap(self) -> float:
        flows = map(self.route_flows, self.routes)
        spent, excess = np.sum([cheapest(own.first, own.flow, own.cost)[1:] for own in flows], axis=0)
        return float(excess / spent) if spent else 0.0

    def jvp(self, d_unknowns: Array, d_carrier_price: Array, respond: Respond | None) -> Array:
        """Without `respond`, shipments are fixed."""
        _keep_slopes_of(self)
        network = self.network
        billed = network.trade if respond or np.any(self.carrier_price != 1) else {}
        d_delay = network.congestion.by_link(self._slope * d_unknowns)
        d_routes = network.for_each_cell(
            lambda cell: self.routes[cell].d_choice(d_delay[cell[1]], with_bills=cell[0] in billed)
        )
        shifts = {cell: shift for cell, (_, shift) in d_routes.items()}
        d_mode_costs = _stacked({cell: d_routes.pop(cell)[0] for cell in network.cells})
        d_modes = [
            [
                choice.d_choice(d_costs, d_markup)
                for choice, d_costs in zip(self.modes[users], d_mode_costs[users], strict=True)
            ]
            for users, d_markup in enumerate(network.markups(d_carrier_price))
        ]
        d_costs = [network.period_mean(k, [costs for costs, _ in modes]) for k, modes in enumerate(d_modes)]
        d_skims = self._d_skims(d_costs, d_mode_costs, d_modes, d_carrier_price) if respond else None
        d_logsums = [costs.logsum for costs in d_costs]
        d_shares = [[share for _, share in modes] for modes in d_modes]
        del d_mode_costs, d_modes, d_costs  # the economy needs their room
        d_trade = respond(d_skims) if respond and d_skims else np.zeros(self.shipments.shape)
        d_trips = [
            network.traffic[k].demand.d_trips(self.costs[k].logsum, d_logsums[k], d_shipments)
            for k, d_shipments in enumerate(network.by_class(d_trade))
        ]

        def d_load(cell: Cell) -> Array:
            users, period, mode = cell
            share, d_share = self.modes[users][period].share[mode], d_shares[users][period][mode]
            d_mode_trips = self._period_share(cell) * (d_trips[users] * share + self.trips[users] * d_share)
            d_flow = self.routes[cell].d_load(self.mode_trips(cell), d_mode_trips, shifts.pop(cell))
            return np.asarray(self.routes[cell].routes.slowed_pce @ d_flow)

        return d_unknowns - network.congestion.unknowns(self._hourly(network.for_each_cell(d_load)))

    def _d_skims(
        self,
        d_costs: list[PairCosts],
        d_mode_costs: list[list[PairCosts]],
        d_modes: list[list[tuple[PairCosts, Array]]],
        d_carrier_price: Array,
    ) -> Skims:
        d_skims = self._skims(d_costs, d_carrier_price, level=0.0)
        if d_carrier_price.ndim == 1:
            return d_skims
        d_work = {
            k: [
                choice.d_work(d_own, d_share)
                for choice, d_own, (_, d_share) in zip(
                    self.modes[k], d_mode_costs[k], d_modes[k], strict=True
                )
            ]
            for k in self.network.trade
        }
        return self._with_work(d_skims, d_work, level=0.0)

    def _period_share(self, cell: Cell) -> float:
        return self.network.traffic[cell[0]].routes.users.period_shares[cell[1]]

    def _route_choice(self, cell: Cell) -> RouteChoice:
        users, period, mode = cell
        network, routes, delay = self.network, self.network.priced[users][mode], self.delay_hours[period]
        if network.choice.route != "equilibrium":
            return RouteChoice(routes, delay)
        return GivenShares(routes, delay, network.flows[network.cells.index(cell)] if network.flows else None)

    def _skims(self, costs: list[PairCosts], carrier_price: Array, level: float) -> Skims:
        """Average by region. With `level` 0 the constant terms drop out, which leaves the derivative."""
        skims = np.zeros((3, len(self.network.trade), len(carrier_price.T), len(carrier_price.T)))
        for place, (users, demand) in enumerate(self.network.trade.items()):
            inner = demand.zones.inner_costs(self.network.traffic[users].routes.users)
            logsum, carrier = demand.inner_mean(inner.logsum), demand.inner_mean(inner.carrier)
            price = self.network.inner_price(carrier_price, users)
            within = (level * (logsum - carrier) + price * carrier, level * carrier, 0 * carrier)
            for skim, by_pair, inner_part in zip(skims, costs[users], within, strict=True):
                skim[place] = demand.mean(by_pair, inner_part)
        return Skims(*skims)

    def _with_work(self, skims: Skims, work: dict[int, list[Array]], level: float) -> ModalSkims:
        """Add the carriers' `work`, given by class, period, mode and pair. `level` is as in `_skims`."""
        by_mode = []
        for place, demand in self.network.trade.items():
            users = self.network.traffic[place].routes.users
            within = level * demand.inner_mean(demand.zones.inner_costs(users).carrier)
            for mode, by_pair in enumerate(np.tensordot(users.period_shares, np.array(work[place]), 1)):
                by_mode.append(demand.mean(by_pair, within * (mode == users.local_mode)))
        return ModalSkims(skims.logsum, skims.carrier, skims.toll, np.array(by_mode))

    def _hourly(self, pce_year: dict[Cell, Array]) -> Array:
        flow = np.zeros(self.delay_hours.shape)
        for (_, period, _), by_link in pce_year.items():
            flow[period] += by_link
        return flow / self.network.periods.hours_per_year[:, None]


def _keep_slopes_of(loading: Loading | None) -> None:
    """Slopes are as large as a loading, and a solver needs them only until it moves on. So one has them."""
    held = _linearised.get()
    if held and (last := held()) and last is not loading:
        for choice in last.routes.values():
            choice.forget_slopes()
    _linearised.set(ref(loading) if loading else None)


def _stacked(costs: dict[Cell, PairCosts]) -> list[list[PairCosts]]:
    """Stack the modes of each class and period."""
    classes: dict[int, dict[int, list[PairCosts]]] = {}
    for (users, period, _), mode in costs.items():
        classes.setdefault(users, {}).setdefault(period, []).append(mode)
    return [
        [PairCosts(*map(np.array, zip(*modes, strict=True))) for modes in own.values()]
        for own in classes.values()
    ]


T = TypeVar("T")

_ROUTES_WORTH_A_THREAD = 20_000


@dataclass(frozen=True)
class ClassTraffic:
    """One user class: its routes, and its demand between the same pairs."""

    routes: ClassRoutes
    demand: Demand


class Network:
    """One state of the links, with a fixed set of routes."""

    def __init__(
        self,
        links: Links,
        traffic: Sequence[ClassTraffic],
        periods: Periods,
        choice: Choice,
        flows: Sequence[RouteFlows] = (),
    ) -> None:
        """Under Wardrop's rule, `flows` give the routes' shares in each cell."""
        self.flows = flows
        self.links, self.traffic, self.periods, self.choice = links, tuple(traffic), periods, choice
        self.congestion = Congestion(links, periods)
        self.cells = [
            (users, period, mode)
            for users, own in enumerate(traffic)
            for period in range(periods.hours_per_year.size)
            for mode in range(len(own.routes.modes))
        ]
        self.trade = {k: shares for k, sent in enumerate(traffic) for shares in sent.demand.trade}
        self._large = sum(own.routes.count for own in traffic) > _ROUTES_WORTH_A_THREAD

    @cached_property
    def priced(self) -> list[list[PricedRoutes]]:
        """By class and mode."""
        return [
            [
                PricedRoutes(mode, self.links, own.routes.reference_cost, self.choice)
                for mode in own.routes.modes
            ]
            for own in self.traffic
        ]

    @property
    def loading_bytes(self) -> int:
        """About what a `Loading` holds: a number for each route, and a few for each pair and mode."""
        numbers = sum(
            sum(mode.shares for mode in own.routes.modes)
            + (4 * len(own.routes.modes) + 6) * own.routes.reference_cost.size
            for own in self.traffic
        )
        return 8 * self.periods.hours_per_year.size * numbers

    def at(self, unknowns: Array, carrier_price: Array, respond: Respond) -> Loading:
        return Loading(self, unknowns, carrier_price, respond)

    def with_flows(self, flows: Sequence[RouteFlows]) -> "Network":
        network = copy(self)
        network.flows = flows
        return network

    def softened(self, factor: float) -> "Network":
        """Return the network with every scale of choice widened."""
        spreads = self.choice.route_spread / factor, self.choice.mode_spread / factor
        choice = replace(self.choice, mode="logit", route_spread=spreads[0], mode_spread=spreads[1])
        # A vague choice may have a negative logsum, at which demand has no value.
        fixed = [replace(sent, demand=sent.demand.pivot_on(None)) for sent in self.traffic]
        return Network(self.links, fixed, self.periods, choice)

    def for_each_cell(self, work: Callable[[Cell], T]) -> dict[Cell, T]:
        largest_first = sorted(
            self.cells, key=lambda cell: -self.traffic[cell[0]].routes.modes[cell[2]].shares
        )
        done = dict(zip(largest_first, in_parallel(work, largest_first, worth_it=self._large), strict=True))
        return {cell: done[cell] for cell in self.cells}

    def by_class(self, shipments: Array) -> list[list[Array]]:
        """Deal the economy's tables of shipments out to the classes that carry them."""
        tables = iter(shipments)
        return [[next(tables) for _ in sent.demand.trade] for sent in self.traffic]

    def period_mean(self, users: int, by_period: Sequence[PairCosts]) -> PairCosts:
        if len(by_period) == 1:
            return by_period[0]
        shares = np.array(self.traffic[users].routes.users.period_shares)
        return PairCosts(*np.tensordot(shares, np.array(by_period), 1))

    def markups(self, price_change: Array) -> list[Array]:
        """Return `P/c − 1` for each class's pairs, and by mode too if the price is.

        Only the classes of trade buy from carriers.
        """
        by_regions = self._by_class(price_change)
        return [
            self.trade[k].of_pairs(by_regions[k])
            if k in self.trade
            else np.zeros(own.routes.reference_cost.size)
            for k, own in enumerate(self.traffic)
        ]

    def inner_price(self, carrier_price: Array, users: int) -> Array:
        """Return the price of a class's carriage within zones, by region."""
        if carrier_price.ndim == 1:
            return carrier_price
        return np.diag(self._by_class(carrier_price)[users][self.traffic[users].routes.users.local_mode])

    def _by_class(self, price: Array) -> dict[int, Array]:
        if price.ndim == 1:
            return dict.fromkeys(self.trade, pair_price(price))
        ends = np.cumsum([len(self.priced[k]) for k in self.trade])
        return dict(zip(self.trade, np.split(price, ends[:-1]), strict=True))

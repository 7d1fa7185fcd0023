"""The congested network as a `Transport`: its unknowns are link flows, which choice must reproduce."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from fixedlink.exchange import Array, Respond, pair_price
from fixedlink.network.congestion import Congestion
from fixedlink.network.demand import OwnDemand, TradeDemand
from fixedlink.network.links import Links
from fixedlink.network.loading import Cell, Loading
from fixedlink.network.mode_choice import Costs
from fixedlink.network.route_choice import PricedRoutes
from fixedlink.network.routes.choice_sets import ClassRoutes
from fixedlink.network.users import Choice, Periods
from fixedlink.network.wardrop import RouteFlows
from fixedlink.numerics.threads import in_parallel

T = TypeVar("T")

_ROUTES_WORTH_A_THREAD = 20_000


@dataclass(frozen=True)
class Traffic:
    """One user class: its routes, and its demand between the same pairs."""

    routes: ClassRoutes
    demand: TradeDemand | OwnDemand


class Network:
    """One state of the links, with a fixed set of routes."""

    def __init__(
        self,
        links: Links,
        traffic: Sequence[Traffic],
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
        self.trade = {k: own.demand for k, own in enumerate(traffic) if isinstance(own.demand, TradeDemand)}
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
        fixed = [
            replace(own, demand=replace(own.demand, base_logsum=None))
            if isinstance(own.demand, OwnDemand)
            else own
            for own in self.traffic  # a vague choice may have a negative logsum, at which demand has no value
        ]
        return Network(self.links, fixed, self.periods, choice)

    def for_each_cell(self, work: Callable[[Cell], T]) -> dict[Cell, T]:
        largest_first = sorted(
            self.cells, key=lambda cell: -self.traffic[cell[0]].routes.modes[cell[2]].shares
        )
        done = dict(zip(largest_first, in_parallel(work, largest_first, worth_it=self._large), strict=True))
        return {cell: done[cell] for cell in self.cells}

    def period_mean(self, users: int, by_period: Sequence[Costs]) -> Costs:
        if len(by_period) == 1:
            return by_period[0]
        shares = np.array(self.traffic[users].routes.users.period_shares)
        return Costs(*np.tensordot(shares, np.array(by_period), 1))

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

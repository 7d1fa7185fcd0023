"""A do-minimum whose trade and destinations cannot change, against which a brief project is solved."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from fixedlink.coupling.do_minimum import DoMinimum
from fixedlink.coupling.routing import loading, with_traffic
from fixedlink.coupling.system import FixedShipments, State
from fixedlink.errors import InputError
from fixedlink.exchange import Array
from fixedlink.network.demand import Demand, DemandPoint, ElasticDemand, Zones


@dataclass(frozen=True)
class HeldDestinations(Demand):
    """The trips that a `free` demand makes at the costs `logsum`, whatever the costs become."""

    free: Demand
    logsum: Array

    @cached_property
    def _fixed(self) -> ElasticDemand:
        point = self.free.at(self.logsum)
        return ElasticDemand(point.trips, inner_trips=point.inner_trips)

    @property
    def zones(self) -> Zones | None:
        return self.free.zones

    def at(self, logsum: Array, shipments: Sequence[Array] = ()) -> DemandPoint:
        return self._fixed.at(logsum)

    def mean_trips(self, logsums: tuple[Array, Array], trips: tuple[Array, Array]) -> Array:
        return self._fixed.base_trips

    def continued_by(self, fresh: Self, carry_costs: Callable[[Array], Array]) -> Demand:
        return HeldDestinations(self.free.continued_by(fresh, carry_costs), carry_costs(self.logsum))

    def check_costs(self, logsum: Array, name: str, stage: str) -> None:
        if cut := float(self._fixed.base_trips @ (logsum == float("inf"))):
            raise InputError(
                f"{stage}: {cut:,.0f} trips a year of {name} have no path, and keep their destinations since "
                'the project has days. Keep a way open, or give it responds = ["destinations"].'
            )


def in_the_short_run(do_minimum: DoMinimum, *, hold_trade: bool, hold_destinations: bool) -> DoMinimum:
    state = do_minimum.state
    solved = loading(state)
    if hold_trade and state.prices.size:
        trade = FixedShipments(solved.shipments, state.carrier_price)
        state = State(state.transport, trade, state.flows, state.prices[:0], state.evaluations)
    if hold_destinations:
        traffic = [
            replace(sent, demand=HeldDestinations(sent.demand, costs)) if sent.demand.compares_pairs else sent
            for sent, costs in zip(state.transport.traffic, solved.demand_costs, strict=True)
        ]
        state = with_traffic(state, traffic)
    return replace(do_minimum, state=state)

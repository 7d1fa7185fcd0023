"""The transpose of a linearised network: the steps of `LinearSkimming`, in reverse.

A name `by_x` is the derivative, by `x`, of some weighted sum of the results. Carrier prices are by region.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fixedlink.exchange import AccessSkims, Array, Skims
from fixedlink.network.mode_choice import PairCosts
from fixedlink.network.transport import Cell, LinearLoading


class TransposedLoad:
    """The transpose of `LinearSkimming.load`. The economy turns `by_shipments` into what `skim` takes."""

    def __init__(
        self,
        linear: LinearLoading,
        by_residual: Array,
        by_trips: Sequence[Array] = (),
        by_arc_flow: Mapping[Cell, Array] | None = None,
        by_inner_trips: Sequence[Array] = (),
    ) -> None:
        """The last three are any weights on each class's trips, its flows, and its trips within zones."""
        self.linear, self._by_residual, self._by_arc_flow = linear, by_residual, by_arc_flow or {}
        loading, network = linear.loading, linear.loading.network
        self._by_pce = by_pce = -network.congestion.by_link(
            by_residual / network.congestion.capacity_pce_year
        )
        self.by_trips = by_trips = [by.copy() for by in by_trips] or [0.0 * trips for trips in loading.trips]
        self._by_mode_shares = [[np.zeros(choice.share.shape) for choice in modes] for modes in loading.modes]
        self._by_period_shares = [np.zeros((len(by_pce), trips.size)) for trips in loading.trips]
        self._by_delay = np.zeros(by_pce.shape)
        by_cell = network.for_each_cell(
            lambda cell: linear.routes[cell].d_load_transposed(self.by_arc_flow(cell))
        )
        for (users, period, mode), (by_mode_trips, by_delay) in by_cell.items():
            in_period = loading.periods[users].share[period] * by_mode_trips
            mode_share = loading.modes[users][period].share[mode]
            by_trips[users] += in_period * mode_share
            self._by_period_shares[users][period] += by_mode_trips * loading.trips[users] * mode_share
            self._by_mode_shares[users][period][mode] = in_period * loading.trips[users]
            self._by_delay[period] += by_delay
        by_demand = [
            demand.d_trips_transposed(by_trips[users], by_inner_trips[users] if by_inner_trips else 0.0)
            for users, demand in enumerate(loading.demand)
        ]
        self.by_demand_costs = [by_logsum for by_logsum, _ in by_demand]
        tables = [table for _, by_tables in by_demand for table in by_tables]
        self.by_shipments = np.reshape(tables, loading.shipments.shape)
        self.by_mode_costs: dict[Cell, PairCosts] = {}
        """Filled in by `through_costs`."""

    def by_arc_flow(self, cell: Cell) -> Array:
        by_pce = self.linear.loading.routes[cell].routes.slowed_pce.T @ self._by_pce[cell[1]]
        return np.asarray(by_pce + self._by_arc_flow.get(cell, 0.0))

    def skim(self, by_skims: Skims) -> tuple[Array, Array, Array]:
        """Return the derivatives by the unknowns, by the carrier price, and by delay by (period, link)."""
        loading, network = self.linear.loading, self.linear.loading.network
        by_costs = [PairCosts(*np.zeros((3, trips.size))) for trips in loading.trips]
        by_price = np.zeros(loading.carrier_price.size)
        for place, (users, shares) in enumerate(network.trade.items()):
            by_regions = np.array([by_skims.logsum[place], by_skims.carrier[place], by_skims.toll[place]])
            by_costs[users] = PairCosts(*shares.trips(by_regions))
            if (access := network.access.get(users)) and isinstance(by_skims, AccessSkims):
                by_costs[users].logsum[:] += access.change_transposed(
                    loading.costs[users].logsum, by_skims.access
                )
            by_price += np.diag(by_skims.logsum[place]) * network.inner_costs[users].carrier
        by_unknowns, by_markups, by_delay = self.through_costs(by_costs)
        for users, shares in network.trade.items():
            by_pair_price = shares.total(by_markups[users])
            by_price += (by_pair_price.sum(axis=0) + by_pair_price.sum(axis=1)) / 2
        return by_unknowns, by_price, by_delay

    def through_costs(self, by_costs: Sequence[PairCosts] = ()) -> tuple[Array, list[Array], Array]:
        """As `skim`, from any weights on each class's costs by OD pair, and to the markups by OD pair."""
        linear, loading, network = self.linear, self.linear.loading, self.linear.loading.network
        by_modes, by_markups = {}, [np.zeros(trips.size) for trips in loading.trips]
        for users, modes in enumerate(loading.modes):
            by_pair = np.outer([1, 0, 0], self.by_demand_costs[users]) + (
                np.array(by_costs[users]) if by_costs else 0
            )
            periods, by_shares = loading.periods[users], self._by_period_shares[users]
            for period, by_period in enumerate(periods.d_choice_transposed(PairCosts(*by_pair), by_shares)):
                by_modes[users, period], by_markup = modes[period].d_choice_transposed(
                    by_period, self._by_mode_shares[users][period]
                )
                by_markups[users] += by_markup.sum(axis=0)

        def through_routes(cell: Cell) -> Array:
            self.by_mode_costs[cell] = by_mode = PairCosts(*(by[cell[2]] for by in by_modes[cell[:2]]))
            return linear.routes[cell].d_choice_transposed(by_mode)

        by_delay = self._by_delay.copy()
        for (_, period, _), by_link in network.for_each_cell(through_routes).items():
            by_delay[period] += by_link
        by_unknowns = self._by_residual + loading.delay_slope * by_delay[:, network.congestion.links].ravel()
        return by_unknowns, by_markups, by_delay

"""A solved economy in real terms, and the welfare change between two."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fixedlink.economy.blocks import Ledger, VectorLayout
from fixedlink.economy.data import PlantOutcome, Plants
from fixedlink.economy.static.commuting import WorkTrips, mean_journeys, mean_workers
from fixedlink.economy.static.households import require_solvent, worth_of_moving
from fixedlink.economy.static.markets import walras_residual
from fixedlink.exchange import Array, pair_price


class JobAccess(NamedTuple):
    """A region's index of access to jobs is `reach @ jobs`."""

    reach: Array
    """By (origin, destination), over the origin's access in the base year."""
    jobs: Array
    """Over the base year's."""


@dataclass(frozen=True)
class Equilibrium:
    """Money a year and price indices, all over the basket's price. Quantities are in benchmark money.

    Axes are (region, sector) unless stated. What a region neither makes nor buys has a price of 1.
    """

    household_income: Array
    """By (region, household), as are the next three. It is after tax, and pays for fixed demand too."""
    utility: Array
    """Consumption above subsistence, in benchmark money."""
    consumer_price: Array
    marginal_price: Array
    """The price of `utility`. Without subsistence it is the consumer price."""
    output: Array
    price: Array
    """At the mill."""
    pool_price: Array
    input_use: Array
    """What firms buy from each pool."""
    consumption: Array
    """What households buy from it, apart from fixed demand."""
    factor_price: Array
    """By (region, factor), as is the next."""
    factor_use: Array
    carrier_price: Array
    """By region."""
    exchange_rate: float
    """The price of imports."""
    exports: Array
    imports: Array
    trade: Array
    """Quantities by (sector, origin, destination), in effective units."""
    shipments: Array
    """Tonnes or trips a year, by (class, origin, destination)."""
    toll_revenue: float
    carriage_sales: float
    """What the pools of transport sell as carriage."""
    carriage_bought: float
    """What the trade flows pay their carriers."""
    walras_residual: float
    """Excess demand in the market left out, that for all factors together, over its size."""
    varieties: Array
    """The number of firms over the base year's, and 1 in a competitive sector."""
    variety_gain: Array
    """Effective units in a physical one. `output`, `exports` and `price` are physical."""
    unemployment: Array
    """A rate, by (region, factor)."""
    workers: Array
    """Units of the factors whose owners migrate, by (region, household, factor), as are the next two."""
    population: Array
    """`workers` over what they would be if none had moved since the base year."""
    worker_utility: Array
    """What a unit's pay buys, above its subsistence."""
    migration_elasticity: Array
    """By factor."""
    project_spending: float = 0.0
    """What is raised for the project and spent outside households' consumption."""
    funding_rate: float = 0.0
    """The rate of the tax that raises it."""
    vintages: tuple[Plants, PlantOutcome] | None = None
    commuters: Array | None = None
    """Workers by (home, workplace)."""
    journeys: WorkTrips | None = None
    access: JobAccess | None = None
    rent: Array | None = None
    """By region, over the price of its households' goods."""
    owners_surplus: Array | None = None
    """On each region's housing, beyond the base year's."""

    @property
    def income(self) -> Array:
        """By region."""
        return self.household_income.sum(axis=1)

    @property
    def trade_value(self) -> Array:
        """At mill prices, by (sector, origin, destination)."""
        return (self.price / self.variety_gain).T[:, :, None] * self.trade

    def value_of(self, good: int) -> Array:
        """Return one sector of `trade_value`."""
        return (self.price / self.variety_gain)[:, good, None] * self.trade[good]

    def equivalent_variation(self, after: "Equilibrium") -> Array:
        return equivalent_variation(self, after)

    def mean_shipments(self, after: "Equilibrium") -> dict[int, Array]:
        """Return the commuters' mean trips on the way to `after`, by class (`commuters-surplus`)."""
        if self.journeys is None or after.journeys is None:
            return {}
        assert self.commuters is not None and after.commuters is not None
        nearer = self.journeys.slope * (self.journeys.yearly_cost - after.journeys.yearly_cost)
        outward = mean_workers(self.commuters, after.commuters, nearer) * mean_journeys(
            self.journeys, after.journeys
        )
        gateways = self.shipments.shape[-1] - len(outward)
        return {self.journeys.users: np.pad(outward + outward.T, (0, gateways))}


def equivalent_variation(before: Equilibrium, after: Equilibrium) -> Array:
    """Return, by region, the money a year at `before`'s prices that is as good as the change (`ev`)."""
    return household_variation(before, after).sum(axis=1)


def household_variation(before: Equilibrium, after: Equilibrium) -> Array:
    """Return the same by (region, household). Those who move count where they lived before (`ev-movers`)."""
    newcomers = after.workers * (1 - before.population / after.population)
    gain = after.utility - np.sum(newcomers * after.worker_utility, axis=2) - before.utility
    for household, factor in np.argwhere(before.workers.any(axis=0)):
        cells, elasticity = np.s_[:, household, factor], before.migration_elasticity[factor]
        people, was, now = before.workers[cells], before.worker_utility[cells], after.worker_utility[cells]
        gain[:, household] += people * was * worth_of_moving(people, now / was, elasticity)
    return before.marginal_price * gain


def _journeys(ledger: Ledger) -> WorkTrips:
    by_pair = (ledger[name] for name in ("round_trip", "dearer_commuting", "journeys_each"))
    return WorkTrips(int(ledger["commuters_class"]), float(ledger["commuters_slope"]), *by_pair)


def marginal_variation(ledger: Ledger, step: Ledger) -> Array:
    """Return the derivative of the nation's `ev` in a complex step. The freedom to move adds nothing."""
    gain = step.change("utility")
    if "population" in step:
        newcomers = ledger["workers"] * step.change("population") / ledger["population"]
        gain = gain - np.sum(newcomers * ledger["worker_utility"], axis=2)
    return np.zeros(()) + np.sum(ledger["marginal_price"] / ledger["basket_price"] * gain)


def record(
    ledger: Ledger, layout: VectorLayout, trade: Array, shipments: Array, carrier_price: Array
) -> Equilibrium:
    """Read a solved ledger. `shipments` and `carrier_price` cover the gateways too."""
    require_solvent(ledger)
    ones, no_factor = np.ones(ledger["price"].shape), np.zeros(ledger["factor_price"].shape)
    gain, nobody = ledger.entries.get("variety_gain", ones), np.zeros(ledger["net_pay"].shape)
    basket, active = ledger["basket_price"], layout.active
    pooled = active["home_price"] | (ledger["imports"] != 0)
    work = shipments * np.where(shipments > 0, ledger.place_skims.carrier, 0)
    consumed = np.sum(ledger["carrier_price"] * ledger.total("carriage_consumed"))
    return Equilibrium(
        household_income=ledger["income"] / basket,
        utility=ledger["utility"],
        consumer_price=ledger["consumer_price"] / basket,
        marginal_price=ledger["marginal_price"] / basket,
        output=ledger["output"] / gain,
        price=np.where(active["price"], ledger["price"] * gain / basket, 1),
        pool_price=np.where(pooled, ledger["pool_price"] / basket, 1),
        input_use=ledger["input_demand"],
        consumption=ledger["consumption_demand"],
        factor_price=np.where(ledger["factor_income"] != 0, ledger["factor_price"] / basket, 1),
        factor_use=ledger["factor_demand"],
        carrier_price=ledger["carrier_price"],
        exchange_rate=float(ledger["exchange_rate"] / basket) if active["exchange_rate"] else 1.0,
        exports=ledger["exports"] / gain,
        imports=ledger["imports"],
        trade=trade,
        shipments=shipments,
        toll_revenue=float(ledger.total("tolls") + ledger.total("tolls_consumed")),
        carriage_sales=float(np.sum(ledger["pool_price"] * ledger["carriage_demand"]) / basket + consumed),
        carriage_bought=float(np.sum(pair_price(carrier_price) * work)),
        walras_residual=walras_residual(ledger),
        varieties=ledger.entries.get("varieties", ones),
        variety_gain=gain,
        unemployment=no_factor + ledger.total("unemployment"),
        workers=nobody + ledger.total("workers"),
        population=nobody + ledger.total("net_migration") + 1,
        worker_utility=nobody + ledger.total("worker_utility"),
        migration_elasticity=no_factor[0] + ledger.total("migration_elasticity"),
        project_spending=float(ledger["project_spending"]),
        funding_rate=float(ledger["funding_rate"]),
        commuters=ledger.entries.get("commuters"),
        journeys=_journeys(ledger) if "commuters" in ledger else None,
        access=JobAccess(ledger["reach"], ledger["jobs"]) if "reach" in ledger else None,
        rent=ledger.entries.get("rent"),
        owners_surplus=ledger["rent_paid"].sum(axis=1) / basket if "rent" in ledger else None,
    )

"""What the SCGE economy is calibrated to, its options, and its benchmark. Money is currency units a year.

docs/model/economy-options.md and docs/model/estimation.md have the options' equations.
"""

from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import numpy as np
from scipy.sparse import csr_array

from fixedlink.economy.ces import Nest
from fixedlink.exchange import Array, BoolArray, IntArray, Skims


@dataclass(frozen=True)
class Plants:
    """By plant, in the order of the input."""

    region: IntArray
    sector: IntArray
    name: tuple[str, ...]
    capacity: Array
    """Output a year. That of a new technique is its ceiling, which may be infinite."""
    new: BoolArray
    """A technique that is yet to be built, and so must earn the annuity on its capital."""


@dataclass(frozen=True)
class PlantOutcome:
    """By plant. Money is real, and for each unit of output."""

    output: Array
    price: Array
    """What the plant keeps of a sale."""
    unit_cost: Array
    """Without sunk capital, but with a new technique's annuity."""
    quasi_rent: Array
    jobs: Array
    """Labour used, in the data's unit."""


@dataclass(frozen=True)
class ListedPlants:
    """A user's table, by plant."""

    file: str
    region: IntArray
    sector: IntArray
    name: tuple[str, ...]
    capacity: Array
    """Output a year, in benchmark money."""
    inputs: Array
    """By (plant, goods and then factors): money for each unit of output, and NaN where not given."""


@dataclass(frozen=True)
class Split:
    """How to divide each region's sectors (docs/model/vintage-calibrated.md)."""

    count: int
    capital: int | None
    """The factor that is sunk. `None` if the accounts have no such factor."""
    spread: float = 3.0
    """The newest vintage's labour productivity over the oldest's."""
    spare_capacity: float = 0.05
    """Of the marginal vintage, as a share of the market's output."""
    entry_margin: float = 0.02
    """How far the price must rise above the base year's before new capacity pays."""
    listed: ListedPlants | None = None


@dataclass(frozen=True)
class MarketPlants:
    """The plants of a region's sector. Amounts are shares of its benchmark output."""

    names: tuple[str, ...]
    capacity: Array
    output: Array
    inputs: Array
    """By (plant, input), for each unit of output, with none of capital."""


@dataclass(frozen=True)
class Vintages:
    """Axes are (slot, region, sector). Slot 0 is new capacity, and a slot with no capacity is unused."""

    capital: int | None
    capacity: Array
    """As a share of the market's benchmark output, as is the next."""
    output: Array
    inputs: Array
    """With a last axis of goods and then factors."""
    annuity: Array
    """For each unit of output, in consumption baskets."""
    cells: tuple[IntArray, IntArray, IntArray]
    """Where each plant lies: those that the user listed come first, in their order."""
    names: tuple[str, ...]


@dataclass(frozen=True)
class GatewayFlows:
    """The base year's foreign trade in the goods that send traffic, by (sector, region, gateway)."""

    exports: Array
    """At mill prices."""
    imports: Array
    """At the border's prices."""
    skims: Skims
    """Between all places."""
    hinterland: Array
    """By (gateway, region): where the gateway's half of its carriage is bought. Rows sum to 1."""


@dataclass(frozen=True)
class Gateways:
    """Ports and border posts, through which foreign trade loads the network (docs/model/gateways.md).

    On the skims' axes they follow the regions. Together the two are the *places*.
    """

    names: tuple[str, ...] = ()
    weight: Array = field(default_factory=lambda: np.empty(0))
    decay: float | None = None
    """`None` for each sector's own decay."""
    elasticity: float | None = None
    """`σG`, or `None` for each sector's elasticity between origins."""
    flows: GatewayFlows | None = None
    """Filled in by calibration."""


def between_regions(skims: Skims, regions: int) -> Skims:
    return Skims(*(cost[:, :regions, :regions] for cost in (skims.logsum, skims.carrier, skims.toll)))


def outbound(by_pair: Array, regions: int) -> Array:
    """Return a view, with last axes (region, gateway), of the pairs from a region to a gateway."""
    return by_pair[..., :regions, regions:]


def inbound(by_pair: Array, regions: int) -> Array:
    """Return a view, with last axes (region, gateway), of the pairs from a gateway to a region."""
    return by_pair[..., regions:, :regions].swapaxes(-1, -2)


def between_places(home: Array, exported: Array, imported: Array) -> Array:
    """Join amounts by (class, origin, destination) and by (class, region, gateway) into one array."""
    classes, regions, gateways = exported.shape
    shape = classes, regions + gateways, regions + gateways
    whole = np.zeros(shape, np.result_type(home, exported), like=exported)
    whole[:, :regions, :regions] = home
    whole[:, :regions, regions:], whole[:, regions:, :regions] = exported, imported.swapaxes(1, 2)
    return whole


@dataclass(frozen=True)
class HouseholdTypes:
    """How each region's households divide what it owns and buys."""

    share: Array
    """By household: its part of the region's taxes, foreign balance and fixed demand."""
    factor_share: Array
    """By (household, factor): its part of what the region's households own."""
    tastes: Array
    """By (household, good): weights that tilt its budget towards some goods."""


@dataclass(frozen=True)
class CommutingTerms:
    """What commuters do, whoever and wherever they are (docs/model/commuting.md)."""

    users: int
    """Their class's position in the skims."""
    labour: int
    road_share: float
    days: float
    daily_limit: float
    """The yearly cost of the journey, as a share of mean pay, up to which they make it every day."""
    tax_wedge: float


@dataclass(frozen=True)
class Commuters:
    """The base year's commuting. Arrays have axes (home, workplace)."""

    terms: CommutingTerms
    workers: Array
    round_trip: Array
    """Its mean cost at free flow."""
    mean_pay: float
    elasticity: float

    @property
    def slope(self) -> float:
        """`θ`: what a unit of money a year adds to the logarithm of a workplace's odds."""
        return self.elasticity / ((1 - self.terms.tax_wedge) * self.mean_pay)

    @property
    def base_journeys(self) -> Array:
        """All workers' round trips a year on the network."""
        return np.asarray(self.workers * self.journeys(self.round_trip))

    def yearly_cost(self, round_trip: Array) -> Array:
        """Equation `commuting-cost`."""
        limit, daily = self.terms.daily_limit * self.mean_pay, self.terms.days * round_trip
        beyond = daily.real > limit
        return np.where(beyond, limit * (1 + np.log(np.where(beyond, daily / limit, 1))), daily)

    def journeys(self, round_trip: Array) -> Array:
        """Return a worker's round trips a year on the network: the slope of `yearly_cost`, by road."""
        limit, daily = self.terms.daily_limit * self.mean_pay, self.terms.days * round_trip
        return self.terms.road_share * self.terms.days * limit / np.where(daily.real > limit, daily, limit)


@dataclass(frozen=True)
class Agglomeration:
    users: int
    """The position in the skims of the class whose costs measure access."""
    labour: int
    elasticity: Array
    """By sector: of value added's productivity to access."""
    decay: float
    access: Array | None = None
    """The base year's, by (origin, destination). Calibration fills it in."""
    by_zones: bool = False
    """Whether the transport gives it, as `AccessSkims`."""


@dataclass(frozen=True)
class Housing:
    share: float
    """Of what households spend above subsistence."""
    elasticity: float
    """Of its supply."""
    owned_locally: float


@dataclass(frozen=True)
class Agents:
    """An option that is `None` or empty is off."""

    varieties: Array | None = None
    """By sector: the elasticity `σV` between firms, which is infinite under perfect competition."""
    mobile: tuple[int, ...] = ()
    """The factors that move between regions while their owners stay."""
    migration: Array | None = None
    """By factor: the elasticity `θ` of its people to real income, and 0 if they stay."""
    unemployment: Array | None = None
    """By (region, factor): the base year's rate where the real wage is fixed, and 0 elsewhere."""
    types: HouseholdTypes | None = None
    ownership: csr_array | None = None
    """As `Benchmark.ownership`. By default a region's factors belong to its own households."""
    subsistence: Array | None = None
    """By (household, good): the part of the base year's consumption that is bought at any price."""
    vintages: Split | None = None
    commuters: Commuters | None = None
    agglomeration: Agglomeration | None = None
    housing: Housing | None = None

    def net_receipts(self, earned: Array) -> Array:
        """Return what each region's owners get, less what its factors earn by (region, factor)."""
        if self.ownership is None:
            return np.zeros(len(earned))
        return (self.ownership @ earned.ravel()).reshape(len(earned), -1).sum(axis=1) - earned.sum(axis=1)


@dataclass(frozen=True)
class RegionalAccounts:
    """Each region's table, in money a year. Axes are (region, sector) unless stated."""

    intermediate: Array
    """By (region, buying sector, good)."""
    factors: Array
    """By (region, sector, factor)."""
    taxes: Array
    consumption: Array
    """By (region, household, good)."""
    fixed_demand: Array
    exports: Array
    imports: Array
    foreign_balance: Array
    """By region: what it spends beyond its income, which pays for the nation's trade deficit."""

    @property
    def output(self) -> Array:
        return self.intermediate.sum(axis=2) + self.factors.sum(axis=2) + self.taxes

    @property
    def use(self) -> Array:
        """What firms and final demand take from the region's pools."""
        return self.intermediate.sum(axis=1) + self.consumption.sum(axis=1) + self.fixed_demand


@dataclass(frozen=True)
class InterregionalTable:
    """Regions' accounts and the trade between them, balanced, at producers' prices."""

    accounts: RegionalAccounts
    trade: Array
    """By (sector, origin, destination)."""


@dataclass(frozen=True)
class ObservedOutput:
    value: Array
    """By (area, sector), and NaN where not observed."""
    area: IntArray
    """The area that each region lies in: itself, or its group."""


@dataclass(frozen=True)
class Haul:
    """A mean haul in km, or tonne-km a year, to which a decay is fitted."""

    key: str
    target: float
    mean: bool
    goods: tuple[int, ...]
    """Those whose shipments count."""
    fitted: tuple[int, ...]
    """Those of them that take the decay."""


@dataclass(frozen=True)
class ObservedTonnes:
    """The tonnes a year that some sectors send together, to which their `κ` are scaled alike."""

    file: str
    goods: tuple[int, ...]
    tonnes: float
    pairs: BoolArray
    """By (origin, destination): the regions between which they were counted."""


@dataclass(frozen=True)
class TradeZones:
    """The zones over which each region's trade is spread."""

    region: IntArray
    """By zone, as in `ZoneCosts`, as is the next."""
    share: Array
    names: tuple[str, ...]
    sellers: dict[int, Array] = field(default_factory=dict)
    """Weights by zone, for the sectors that have their own, as are the next."""
    buyers: dict[int, Array] = field(default_factory=dict)
    km: dict[int, Array] = field(default_factory=dict)
    """Lengths by pair of zones, for the sectors that count in a `Haul`."""


@dataclass(frozen=True)
class Estimation:
    groups: IntArray | None = None
    """Each region's group, if trade is estimated in two stages."""
    local_sectors: tuple[int, ...] = ()
    table: InterregionalTable | None = None
    """If given, it is the benchmark."""
    observed_output: ObservedOutput | None = None
    """Only compared with the estimate."""
    seeded: bool = False
    """Whether observed trade is the seed of the base year's."""
    hauls: tuple[Haul, ...] = ()
    """Those of single sectors come before those of classes."""
    tonnes: tuple[ObservedTonnes, ...] = ()


NO_CLASS = -1
DecayForm = Literal["power", "exponential"]
MarginForm = Literal["power", "exponential", "linear", "inverse"]


@dataclass(frozen=True)
class Labels:
    """The user's names along each axis, for messages and tables."""

    regions: tuple[str, ...]
    sectors: tuple[str, ...]
    factors: tuple[str, ...]
    users: tuple[str, ...]
    households: tuple[str, ...] = ("households",)


@dataclass(frozen=True)
class NationalAccounts:
    """A balanced input-output table at producers' prices, in which uses include imported goods."""

    intermediate: Array
    """By (good, buying sector)."""
    factors: Array
    """By (factor, sector)."""
    taxes: Array
    """On each sector's output, net of subsidies."""
    consumption: Array
    """Final demand that responds to prices and income. Never negative."""
    fixed_demand: Array
    exports: Array
    imports: Array

    @property
    def output(self) -> Array:
        return self.intermediate.sum(axis=0) + self.factors.sum(axis=0) + self.taxes


@dataclass(frozen=True)
class Substitution:
    """The elasticities of trade, by sector, and the trees of firms and households."""

    origins: Array
    imports: Array
    exports: Array
    firms: Nest
    """Over the goods and then the factors."""
    households: Nest
    """Over the goods."""


def firm_nest(sectors: int, factors: int, elasticity: Array | float) -> Nest:
    """Return the usual technology: goods and value added in fixed proportions, and a CES of factors."""
    value_added = Nest(elasticity, tuple(range(sectors, sectors + factors)))
    return Nest(0.0, tuple(range(sectors)), (value_added,))


@dataclass(frozen=True)
class Traffic:
    """What each sector's trade sends over the network, and who carries it."""

    users: IntArray
    """By sector: a position in the skims, or `NO_CLASS`."""
    per_money: Array
    """By sector: `κ`, tonnes or trips per unit of benchmark value."""
    transport_sector: int | None

    def sectors_of(self, users: int) -> IntArray:
        return np.flatnonzero(self.users == users)

    def shipments(self, trade: Array, classes: int) -> Array:
        """Return `Σ κ x`, tonnes or trips by class and OD pair, for trade by sector and OD pair."""
        shipments = np.zeros((classes, *trade.shape[1:]))
        for good in np.flatnonzero(self.users != NO_CLASS):
            shipments[self.users[good]] += self.per_money[good] * trade[good]
        return shipments


@dataclass(frozen=True)
class ObservedTrade:
    value: Array
    """By (sector, origin area, destination area), and NaN where not observed."""
    area: IntArray
    """The area that each region lies in: itself, or its group."""


@dataclass(frozen=True)
class Countries:
    names: tuple[str, ...]
    of_region: IntArray
    accounts: tuple[NationalAccounts, ...] | None = None
    """Each country's own table, which `EconomyData.accounts` sums. `None` if they share one."""


@dataclass(frozen=True)
class Margin:
    """The iceberg factor `τ` of a cost `z`: `z^η`, `exp(η z)`, `1 + η z` or `exp(−η / z)`."""

    form: MarginForm
    rate: Array
    """`η` by sector. In `EconomyData`, NaN where it is to be estimated or to follow from the decay."""
    local_sectors: tuple[int, ...] = ()
    """They do not melt, and pay only their freight."""
    within_regions: bool = True
    """If not, the same holds for each region's trade with itself."""
    default_users: int | None = None
    """The class that sectors without traffic follow, or `None` for the geometric mean of all."""

    def melts(self, goods: IntArray) -> BoolArray:
        return ~np.isin(goods, self.local_sectors)


@dataclass(frozen=True)
class Barrier:
    """A factor `β` that deters trade between countries as a margin of that size would."""

    form: Literal["tariff", "subsidy", "preference"]
    crosses: BoolArray
    """By (origin, destination)."""
    factor: float | None
    """In `EconomyData`, `None` if it is to be calibrated to `share`."""
    share: float | None = None
    """Trade across borders, both ways, over all trade between and within regions, exports and imports."""


@dataclass(frozen=True)
class EconomyData:
    labels: Labels
    accounts: NationalAccounts
    activity: Array
    """By (region, sector): weights that spread each sector's output."""
    substitution: Substitution
    traffic: Traffic
    decay_form: DecayForm
    decay: Array
    """By sector, and NaN where it is to be fitted."""
    _: KW_ONLY  # the rest are not public
    observed: ObservedTrade | None = None
    default_users: str | None = None
    """The class whose costs shape trade in the sectors without traffic. It may have a demand of its own."""
    margin: Margin | None = None
    """Given if trade costs are an iceberg."""
    countries: Countries | None = None
    barrier: Barrier | None = None
    factor_prices: Array | None = None
    """By (region, factor). If given, `activity` is employment, and a country has one technology."""
    numeraire: Literal["basket", "income", "imports"] = "basket"
    """What prices are reported in. It changes no real result."""
    estimation: Estimation = field(default_factory=Estimation)
    agents: Agents = field(default_factory=Agents)
    gateways: Gateways = field(default_factory=Gateways)
    zones: TradeZones | None = None
    """Without them, each region is one zone."""


@dataclass(frozen=True)
class Benchmark:
    """The base year as an equilibrium: every price index is 1, and quantities are measured in money."""

    labels: Labels
    accounts: RegionalAccounts
    """Purchases are at delivered prices."""
    trade: Array
    """At mill prices, by (sector, origin, destination)."""
    deliveries: Array
    """The same trade at delivered prices, by (destination, sector)."""
    operator_demand: Array
    """The road operator's fixed purchases, by (region, good)."""
    ownership: csr_array
    """Rows are (region, household) and columns (region, factor), flattened. Each column sums to 1."""
    local_share: Array
    """By (region, household): its part of the region's taxes, foreign balance and fixed demand."""
    substitution: Substitution
    traffic: Traffic
    skims: Skims
    margin: Margin | None = None
    barrier: Barrier | None = None
    agents: Agents = field(default_factory=Agents)
    gateways: Gateways = field(default_factory=Gateways)
    vintages: Vintages | None = None

    @property
    def pay_by_pair(self) -> Array:
        """What commuters earn, by (home, workplace). A workplace pays all its workers alike."""
        commuters = self.agents.commuters
        assert commuters
        pay = self.accounts.factors[..., commuters.terms.labour].sum(axis=1)
        return np.asarray(commuters.workers * pay / commuters.workers.sum(axis=0))

    @property
    def endowments(self) -> Array:
        """By (region, factor). Labour that commutes lies where its workers live."""
        endowments = self.accounts.factors.sum(axis=1)
        if commuters := self.agents.commuters:
            endowments[:, commuters.terms.labour] = self.pay_by_pair.sum(axis=1)
        return np.asarray(endowments)

    @property
    def income(self) -> Array:
        """By (region, household)."""
        fixed = self.accounts.fixed_demand.sum(axis=1, keepdims=True)
        return self.accounts.consumption.sum(axis=2) + self.local_share * fixed

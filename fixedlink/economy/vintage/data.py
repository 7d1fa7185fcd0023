"""What a model of Westin's family is given, and the typical sizes that scale its unknowns.

Quantities are physical, and each sector makes one good.
"""

from dataclasses import dataclass

import numpy as np

from fixedlink.economy.data import Plants
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.numerics.derivatives import scatter


@dataclass(frozen=True)
class LinearDemand:
    """Price = intercept - slope @ quantity, or the other way round if not `inverse`."""

    intercept: Array
    """(region, good)"""
    slope: Array
    """(region, good, good)"""
    inverse: bool = True

    def in_form(self, inverse: bool) -> "LinearDemand":
        """Return the same demand in the form asked for."""
        if inverse == self.inverse:
            return self
        slope = np.linalg.inv(self.slope).astype(float)
        return LinearDemand(np.einsum("sij,sj->si", slope, self.intercept), slope, inverse)


@dataclass(frozen=True)
class ExpenditureSystems:
    """Linear expenditure systems over goods by origin. A region has one household for each skill.

    Axes are (origin, destination, skill, good). E:5 has one household, and axes (1, 1, 1, good).
    """

    subsistence: Array
    marginal_share: Array
    """Sums to one over origins and goods, or is all zero where there is no such household."""


@dataclass(frozen=True)
class VintageData:
    """A model refuses a field that it cannot use, and names one that it lacks (`models.check`)."""

    regions: tuple[str, ...]
    sectors: tuple[str, ...]
    plants: Plants
    labour: Array
    """(plant, skill), for each unit of output."""
    inputs: Array
    """(plant, good), for each unit of output."""
    skills: tuple[str, ...] = ("labour",)
    wage: Array | None = None
    """(region, skill); 1 if not given. With budgets only the first counts, as the numeraire."""
    transport: Array | None = None
    """(origin, destination, good): money a unit, but with budgets the origin's labour. Infinite: no link."""
    carrier_skill: int = 0
    """With budgets, the skill that transport uses."""
    link_limit: Array | None = None
    """(origin, destination, good), infinite where there is none. Homogeneous goods only."""
    origin_share: Array | None = None
    """(origin, destination, good): where inputs come from, summing to one over origins. Armington only."""
    plant_origin_share: Array | None = None
    """(origin, plant, good): each plant's own, in place of its region's."""
    origin_elasticity: Array | None = None
    """(good,): of the CES nest over origins, whose shares hold at equal delivered prices. E:6 to E:8."""
    annuity: Array | None = None
    """(plant,): the yearly share of its capital that a new technique must earn. Not read for old plants."""
    capital_cost: Array | None = None
    """(plant,): money for a unit of new capacity (Westin 3.3.2). Not read for old plants."""
    investment_goods: Array | None = None
    """(plant, good), for a unit of new capacity. Not read for old plants. A:VI, A:VIII, E:7, E:8."""
    demand: Array | None = None
    """(region, good): final demand in B:V (by origin) and B:VII, the ceiling on sales in A:VIII, and
    outside demand (by origin) in E:5 to E:8."""
    price: Array | None = None
    """(region, good): given prices, in A:VI and A:VIII."""
    linear_demand: LinearDemand | None = None
    households: ExpenditureSystems | None = None
    labour_supply: Array | None = None
    """(region, skill). Up to E:4 it is an optional limit, which may be infinite."""
    labour_limit: Array | None = None
    """(region, sector, skill), infinite where there is none. Up to E:4."""
    income: Array | None = None
    """(region, skill), for the closures that take it as given; (1, 1) in E:5."""
    ownership: Array | None = None
    """(region, skill): with budgets, shares in the region's plants. By default, those of labour."""

    @property
    def shape(self) -> tuple[int, int]:
        """(region, good)"""
        return len(self.regions), len(self.sectors)

    @property
    def wages(self) -> Array:
        return np.ones((len(self.regions), len(self.skills))) if self.wage is None else self.wage

    @property
    def freight(self) -> Array:
        """`transport`, with zero where none is given or there is no link."""
        if self.transport is None:
            return np.zeros((len(self.regions), *self.shape))
        return np.where(np.isfinite(self.transport), self.transport, 0)

    @property
    def investment(self) -> Array:
        """`investment_goods`, with zero for old plants."""
        goods = self.investment_goods
        return np.zeros(self.inputs.shape) if goods is None else np.where(self.plants.new[:, None], goods, 0)

    @property
    def owners(self) -> Array:
        """(region, skill): households' shares in their region's plants."""
        owned = self.labour_supply if self.ownership is None else self.ownership
        assert owned is not None
        return owned / np.where(owned.any(axis=1), owned.sum(axis=1), 1)[:, None]

    def of_new(self, values: Array | None) -> Array:
        """Return an array by plant, with zero for old plants."""
        return np.where(self.plants.new, 0.0 if values is None else values, 0.0)


@dataclass(frozen=True)
class Sizes:
    """Every price times its quantity is `value`, which keeps a programme's conditions skew-symmetric."""

    price: Array
    """(good,)"""
    quantity: Array
    """(good,)"""
    wage: float
    labour: float
    value: float
    made: BoolArray
    """(region, good): whether some plant can make it."""


def plant_names(data: VintageData) -> list[str]:
    plants = data.plants
    rows = zip(plants.name, plants.sector, plants.region, strict=True)
    return [f"{name} ({data.sectors[j]} in {data.regions[r]})" for name, j, r in rows]


def by_market(data: VintageData, values: Array) -> Array:
    """Add up an array by plant into (region, sector, ...)."""
    regions, goods = data.shape
    total = scatter(values, data.plants.region * goods + data.plants.sector, regions * goods)
    return total.reshape((regions, goods, *values.shape[1:]))


def _typical(values: Array) -> float:
    usable = values[np.isfinite(values) & (values > 0)]
    return float(usable.mean()) if usable.size else 1.0


def sizes(data: VintageData) -> Sizes:
    plants, goods = data.plants, len(data.sectors)
    annuity = data.of_new(data.annuity)
    wage_cost = np.sum(data.wages[plants.region] * data.labour, axis=1)
    direct = wage_cost + annuity * data.of_new(data.capital_cost)
    count = np.maximum(np.bincount(plants.sector, minlength=goods), 1)
    price = np.zeros(goods)
    for _ in range(8):
        cost = direct + (data.inputs + annuity[:, None] * data.investment) @ price
        price = np.bincount(plants.sector, cost, goods) / count
    price = np.where(price > 0, price, _typical(price))
    capacity = by_market(data, np.where(np.isfinite(plants.capacity), plants.capacity, 0))
    value = _typical((capacity if capacity.any() or data.demand is None else data.demand) * price)
    wage = _typical(data.wages)
    return Sizes(price, value / price, wage, value / wage, value, by_market(data, 1.0 * plants.capacity) > 0)


@dataclass(frozen=True)
class Carriers:
    """Modes are those of every class of trade, one class after another."""

    modes: tuple[str, ...]
    users: IntArray
    """(mode,)"""
    load: Array
    """(class, good): the tonnes or trips that a unit of the good sends."""
    labour_share: Array
    """(mode, skill), of the base year's cost. With the next it sums to one for each mode."""
    goods_share: Array
    """(mode, good)"""
    places: Array
    """(region, mode, origin, destination): whose carriers do the work, at base-year tariffs."""
    elasticity: Array
    """(mode,): of the CES choice among those regions."""


@dataclass(frozen=True)
class Incomes:
    """The last two axes, (region, skill), name a household. Shares sum to one over them."""

    wage_share: Array
    """(region, skill, region, skill): who earns the wages that are paid for a skill in a region."""
    capital_share: Array
    """(plant, region, skill): who earns a plant's quasi-rent and annuity."""
    toll_share: Array
    saving_rate: Array
    transfer: Array
    """Real money a year that a household pays, net."""

    @classmethod
    def local(cls, data: VintageData) -> "Incomes":
        """Wages and rents stay in their region, and tolls are shared as wages are in the data."""
        assert data.labour_supply is not None
        shape, pay = data.labour_supply.shape, data.labour_supply * data.wages
        return cls(
            np.eye(pay.size).reshape(*shape, *shape),
            np.eye(shape[0])[data.plants.region][:, :, None] * data.owners,
            pay / pay.sum(),
            np.zeros(shape),
            np.zeros(shape),
        )


@dataclass(frozen=True)
class NetworkData:
    data: VintageData
    homogeneous: BoolArray
    """(good,): bought from the cheapest origins. The others are Armington goods."""
    carriers: Carriers
    incomes: Incomes


def at_the_ends(regions: int, origin: float) -> Array:
    """Return one mode's `places`, when a share of the work is the origin's and the rest the destination's."""
    same = np.eye(regions)
    return origin * same[:, :, None] + (1 - origin) * same[:, None, :]


def anywhere(weight: Array) -> Array:
    """Return one mode's `places`, when every pair is served by the same mix of regions."""
    return (weight / weight.sum())[:, None, None] * np.ones((weight.size, weight.size))

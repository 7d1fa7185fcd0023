"""What Westin's E:9 is given beyond `VintageData`: carriers, and who earns, saves and pays."""

from dataclasses import dataclass

import numpy as np

from fixedlink.economy.vintage.data import VintageData
from fixedlink.exchange import Array, BoolArray, IntArray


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
        owned = data.labour_supply if data.ownership is None else data.ownership
        owned = owned / np.where(owned.any(axis=1), owned.sum(axis=1), 1)[:, None]
        return cls(
            np.eye(pay.size).reshape(*shape, *shape),
            np.eye(shape[0])[data.plants.region][:, :, None] * owned,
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

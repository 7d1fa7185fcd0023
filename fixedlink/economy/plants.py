"""Plants as blocks of capacity: what a user says of them, the benchmark's vintages, and how they fare."""

from dataclasses import dataclass

from fixedlink.exchange import Array, BoolArray, IntArray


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

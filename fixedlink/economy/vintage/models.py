"""Westin's models, each as a list of blocks. docs/model/vintage-models.md states them."""

from typing import Literal

from fixedlink.economy.vintage import closures, markets
from fixedlink.economy.vintage.data import VintageData
from fixedlink.economy.vintage.demand import FixedDemand, PricedDemand, Spending
from fixedlink.economy.vintage.sizes import sizes
from fixedlink.economy.vintage.supply import (
    Capacity,
    Given,
    LabourCarriers,
    LabourLimit,
    LabourMarket,
    ZeroProfit,
)
from fixedlink.economy.vintage.system import Block

Model = Literal["B:V", "A:VI", "B:VII", "A:VIII", "E:1", "E:2", "E:3", "E:4", "E:5", "E:6", "E:7", "E:8"]
Closure = Literal["employment", "income", "wage_floor", "public_demand", "budget"]
"""Westin's (i) to (iv), and explicit budgets with flexible wages."""

PROGRAMMES = ("B:V", "A:VI", "B:VII", "A:VIII")
SPATIAL_PRICE = ("E:1", "E:2", "E:3", "E:4")
_ALL: tuple[Closure, ...] = ("employment", "income", "wage_floor", "public_demand", "budget")
CLOSURES: dict[str, tuple[Closure, ...]] = {"E:5": _ALL[:2], "E:6": _ALL, "E:7": _ALL, "E:8": ("budget",)}
"""Those that each model takes. The first is its default."""


def _fixed(data: VintageData) -> list[Block]:
    """Return given wages and freight rates, and any limits on labour."""
    limits = [
        LabourLimit(data, limit) for limit in (data.labour_supply, data.labour_limit) if limit is not None
    ]
    return [Given(wage=data.wages, freight=data.freight), *limits]


def _homogeneous(data: VintageData) -> list[Block]:
    return [markets.PooledInputs(data), ZeroProfit(data), Capacity(data)]


def _trade(data: VintageData, transit: bool) -> list[Block]:
    links = markets.open_links(data, transit)
    limits = [] if data.link_limit is None else [markets.LinkLimits(data, data.link_limit, links)]
    return [markets.Arbitrage(data, links), *limits]


def national(data: VintageData) -> list[Block]:
    """Return E:5 without its household."""
    outside = FixedDemand("mill_demand", data.demand)
    return [Given(wage=data.wages), markets.NationalMarkets(data), *_homogeneous(data), outside]


def armington(data: VintageData) -> list[Block]:
    """Return plants that buy by origin. Wages and freight must be entered before them."""
    return [markets.Origins(data), ZeroProfit(data), Capacity(data)]


def _walras(data: VintageData, closure: Closure | None) -> list[Block]:
    fixed = Given(wage=data.wages, freight=data.freight)
    buyers = [
        markets.MillMarkets(data, sizes(data).made),
        Spending(data),
        FixedDemand("mill_demand", data.demand),
    ]
    match closure:
        case "employment":
            return [fixed, *armington(data), *buyers, closures.FullEmployment(data)]
        case "income":
            return [fixed, *armington(data), *buyers, closures.GivenIncomes(data)]
        case "wage_floor":
            return [*_fixed(data), *armington(data), *buyers, closures.GivenIncomes(data)]
        case "public_demand":
            plants = [markets.Origins(data), ZeroProfit(data, full=True)]
            return [fixed, *plants, *buyers, closures.GivenIncomes(data), closures.PublicDemand(data)]
    budgets = [closures.LocalEarnings(data), closures.Budgets(), closures.Numeraire(data)]
    return [LabourMarket(data), LabourCarriers(data), *armington(data), *buyers, *budgets]


def blocks(data: VintageData, model: Model, closure: Closure | None = None) -> list[Block]:
    """Return the blocks of a model, for data that `checks.check` has passed."""
    match model:
        case "B:V":
            demand = FixedDemand("mill_demand", data.demand)
            return [*_fixed(data), *armington(data), demand, markets.MillMarkets(data, sizes(data).made)]
        case "A:VI" | "A:VIII":
            assert data.price is not None
            ceiling = [markets.SalesCeiling(data)] if model == "A:VIII" else []
            return [*_fixed(data), Given(price=data.price), *armington(data), *ceiling]
        case "B:VII" | "E:2":
            final = PricedDemand(data, True) if model == "E:2" else FixedDemand("pool_demand", data.demand)
            balances = [markets.MillMarkets(data, sizes(data).made), markets.PoolMarkets(data)]
            return [*_fixed(data), *balances, *_homogeneous(data), *_trade(data, False), final]
        case "E:1" | "E:3":
            curve = PricedDemand(data, model == "E:1")
            return [*_fixed(data), markets.NationalMarkets(data), *_homogeneous(data), curve]
        case "E:4":
            curve = PricedDemand(data, False)
            return [
                *_fixed(data),
                markets.TransitMarkets(data),
                *_homogeneous(data),
                *_trade(data, True),
                curve,
            ]
        case "E:5":
            rule = closures.GivenIncomes(data) if closure == "income" else closures.FullEmployment(data, True)
            return [*national(data), Spending(data), rule]
    return _walras(data, closure or CLOSURES[model][0])

"""Westin's models, each as a list of blocks, and the data that each can use.

docs/model/vintage.md states them.
"""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from fixedlink.economy.blocks import Block
from fixedlink.economy.vintage import blocks
from fixedlink.economy.vintage.data import VintageData, by_market, plant_names, sizes
from fixedlink.errors import InputError, listing, suggestion
from fixedlink.exchange import Array, BoolArray

Model = Literal["B:V", "A:VI", "B:VII", "A:VIII", "E:1", "E:2", "E:3", "E:4", "E:5", "E:6", "E:7", "E:8"]
Closure = Literal["employment", "income", "wage_floor", "public_demand", "budget"]
"""Westin's (i) to (iv), and explicit budgets with flexible wages."""

PROGRAMMES = ("B:V", "A:VI", "B:VII", "A:VIII")
SPATIAL_PRICE = ("E:1", "E:2", "E:3", "E:4")
_ALL: tuple[Closure, ...] = ("employment", "income", "wage_floor", "public_demand", "budget")
CLOSURES: dict[str, tuple[Closure, ...]] = {"E:5": _ALL[:2], "E:6": _ALL, "E:7": _ALL, "E:8": ("budget",)}
"""Those that each model takes. The first is its default."""


def _wages(data: VintageData) -> list[Block]:
    """Return given wages and freight rates, and any limits on labour."""
    limits = [limit for limit in (data.labour_supply, data.labour_limit) if limit is not None]
    prices = blocks.FixedPrices(wage=data.wages, freight=data.freight)
    return [prices, *(blocks.LabourLimit(data, limit) for limit in limits)]


def _homogeneous(data: VintageData) -> list[Block]:
    return [blocks.PooledInputs(data), blocks.ZeroProfit(data), blocks.Capacity(data)]


def _trade(data: VintageData, transit: bool) -> list[Block]:
    links = blocks.open_links(data, transit)
    limits = [] if data.link_limit is None else [blocks.LinkLimits(data, data.link_limit, links)]
    return [blocks.Arbitrage(data, links), *limits]


def national(data: VintageData) -> list[Block]:
    """Return E:5 without its household."""
    wages, outside = blocks.FixedPrices(wage=data.wages), blocks.FixedDemand("mill_demand", data.demand)
    return [wages, blocks.NationalMarkets(data), *_homogeneous(data), outside]


def armington(data: VintageData) -> list[Block]:
    """Return plants that buy by origin. Wages and freight must be entered before them."""
    return [blocks.Origins(data), blocks.ZeroProfit(data), blocks.Capacity(data)]


def _walras(data: VintageData, closure: Closure | None) -> list[Block]:
    fixed = blocks.FixedPrices(wage=data.wages, freight=data.freight)
    outside = blocks.FixedDemand("mill_demand", data.demand)
    buyers = [blocks.MillMarkets(data), blocks.Spending(data), outside]
    match closure:
        case "employment":
            return [fixed, *armington(data), *buyers, blocks.FullEmployment(data)]
        case "income":
            return [fixed, *armington(data), *buyers, blocks.GivenIncomes(data)]
        case "wage_floor":
            return [*_wages(data), *armington(data), *buyers, blocks.GivenIncomes(data)]
        case "public_demand":
            plants = [blocks.Origins(data), blocks.ZeroProfit(data, full=True)]
            return [fixed, *plants, *buyers, blocks.GivenIncomes(data), blocks.PublicDemand(data)]
    budgets = [blocks.LocalEarnings(data), blocks.Budgets(), blocks.PriceNumeraire(data)]
    return [blocks.LabourMarket(data), blocks.LabourCarriers(data), *armington(data), *buyers, *budgets]


def blocks_of(data: VintageData, model: Model, closure: Closure | None = None) -> list[Block]:
    """Return the blocks of a model, for data that `check` has passed."""
    match model:
        case "B:V":
            demand = blocks.FixedDemand("mill_demand", data.demand)
            return [*_wages(data), *armington(data), demand, blocks.MillMarkets(data)]
        case "A:VI" | "A:VIII":
            assert data.price is not None
            ceiling = [blocks.SalesCeiling(data)] if model == "A:VIII" else []
            return [*_wages(data), blocks.FixedPrices(price=data.price), *armington(data), *ceiling]
        case "B:VII" | "E:2":
            fixed_demand = blocks.FixedDemand("pool_demand", data.demand)
            final = blocks.PricedDemand(data, True) if model == "E:2" else fixed_demand
            balances = [blocks.MillMarkets(data), blocks.PoolMarkets(data)]
            return [*_wages(data), *balances, *_homogeneous(data), *_trade(data, False), final]
        case "E:1" | "E:3":
            curve = blocks.PricedDemand(data, model == "E:1")
            return [*_wages(data), blocks.NationalMarkets(data), *_homogeneous(data), curve]
        case "E:4":
            markets, curve = blocks.TransitMarkets(data), blocks.PricedDemand(data, False)
            return [*_wages(data), markets, *_homogeneous(data), *_trade(data, True), curve]
        case "E:5":
            rule = blocks.GivenIncomes(data) if closure == "income" else blocks.FullEmployment(data, True)
            return [*national(data), blocks.Spending(data), rule]
    return _walras(data, closure or CLOSURES[model][0])


_LIMITS, _ORIGINS = "labour_supply labour_limit", "transport origin_share plant_origin_share"
_WALRAS = f"{_ORIGINS} origin_elasticity demand labour_supply"
_FIELDS = {
    "B:V": ("demand", f"{_LIMITS} {_ORIGINS} capital_cost"),
    "A:VI": ("price", f"{_LIMITS} {_ORIGINS} capital_cost investment_goods"),
    "B:VII": ("demand transport", f"{_LIMITS} link_limit capital_cost"),
    "A:VIII": ("price demand", f"{_LIMITS} {_ORIGINS} capital_cost investment_goods"),
    "E:1": ("linear_demand", f"{_LIMITS} capital_cost"),
    "E:2": ("linear_demand transport", f"{_LIMITS} link_limit capital_cost"),
    "E:3": ("linear_demand", f"{_LIMITS} capital_cost"),
    "E:4": ("linear_demand transport", f"{_LIMITS} link_limit capital_cost"),
    "E:5": ("households", "demand labour_supply"),
    "E:6": ("households", _WALRAS),
    "E:7": ("households", f"{_WALRAS} capital_cost investment_goods"),
    "E:8": ("households", f"{_WALRAS} investment_goods"),
}
_CLOSURE_FIELDS = {
    None: ("", ""),
    "employment": ("labour_supply", ""),
    "income": ("income", ""),
    "wage_floor": ("income labour_supply", ""),
    "public_demand": ("income", ""),
    "budget": ("labour_supply", "ownership"),
}
_ROWS = (*_FIELDS.values(), *_CLOSURE_FIELDS.values())
_OPTIONAL = sorted({name for row in _ROWS for name in " ".join(row).split()})
_ENDLESS = ("capacity", "transport", "link_limit", "labour_limit")


def fields(model: str, closure: str | None) -> tuple[set[str], set[str]]:
    """Return the optional fields of `VintageData` that a model needs, and all that it can use."""
    pairs = zip(_FIELDS[model], _CLOSURE_FIELDS[closure], strict=True)
    needs, may = (set(f"{of_model} {of_closure}".split()) for of_model, of_closure in pairs)
    # A cost in money has no meaning where only relative prices do.
    return needs, (needs | may) - ({"capital_cost"} if closure == "budget" else set())


def _cells(mask: BoolArray, *axes: Sequence[str]) -> str:
    cells = ([axis[i] for axis, i in zip(axes, cell, strict=True)] for cell in np.argwhere(mask))
    return listing(map(" / ".join, cells))


def _choice(data: VintageData, model: str, closure: str | None) -> Iterator[str]:
    if model not in _FIELDS:
        yield f"There is no vintage model {model!r}. {suggestion(model, _FIELDS)}"
        return
    if closure not in CLOSURES.get(model, (None,)):
        known = listing(CLOSURES.get(model, ["none"]))
        yield f"{model} does not take the closure {closure!r}. It takes {known}."
        return
    needs, takes = fields(model, closure)
    name = model + (f" with the closure {closure!r}" if closure else "")
    for field in _OPTIONAL:
        given = getattr(data, field) is not None
        if field in needs and not given:
            yield f"{name} needs {field}."
        if given and field not in takes:
            yield f"{name} cannot use {field}. Leave it out, or choose another model."
    if data.plants.new.any() and (model in ("E:5", "E:6") or closure == "public_demand"):
        yield f"{name} has no entry. Leave out the new techniques, or use E:7 with another closure."
    capital = data.capital_cost is not None or data.investment_goods is not None
    if data.plants.new.any() and capital and data.annuity is None:
        yield "New techniques have capital but no annuity. Give the yearly share of it that they must earn."
    if not np.any(data.plants.capacity > 0):
        yield "No plant has any capacity."


def _household_axes(data: VintageData, model: str) -> tuple[Sequence[str], ...]:
    if model == "E:5":
        return ("the country",), ("the country",), ("the household",), data.sectors
    return data.regions, data.regions, data.skills, data.sectors


def _numbers(data: VintageData, model: str, closure: str | None) -> Iterator[str]:
    r, g, h, p = data.regions, data.sectors, data.skills, plant_names(data)
    homes = _household_axes(data, model)
    axes: dict[str, tuple[Sequence[str], ...]] = {
        "capacity": (p,), "labour": (p, h), "inputs": (p, g), "wage": (r, h), "transport": (r, r, g),
        "link_limit": (r, r, g), "origin_share": (r, r, g), "plant_origin_share": (r, p, g),
        "origin_elasticity": (g,), "annuity": (p,), "capital_cost": (p,), "investment_goods": (p, g),
        "demand": (r, g), "price": (r, g), "labour_supply": (r, h), "labour_limit": (r, g, h),
        "income": homes[1:3], "ownership": (r, h), "subsistence": homes, "marginal_share": homes,
        "intercept": (r, g), "slope": (r, g, g),
    }  # fmt: skip
    arrays = vars(data) | vars(data.plants)
    for part in filter(None, (data.households, data.linear_demand)):
        arrays |= vars(part)
    endless = {"labour_supply": closure in (None, "wage_floor"), "demand": model == "A:VIII"}
    for name, labels in axes.items():
        if (values := arrays.get(name)) is None:
            continue
        if values.shape != (shape := tuple(map(len, labels))):
            yield f"{name} has the shape {values.shape}, and {model} needs {shape}."
            continue
        bad = np.isnan(values) if endless.get(name, name in _ENDLESS) else ~np.isfinite(values)
        bad |= (values < 0) & (name not in ("intercept", "slope"))
        if name in ("annuity", "capital_cost", "investment_goods"):
            bad[~data.plants.new] = False
        if bad.any():
            yield f"{name} is negative, infinite or missing for {_cells(bad, *labels)}. Give a number."


def _origins(data: VintageData, model: str) -> Iterator[str]:
    """Armington goods have no substitute, so whatever is wanted must be made and have a link."""
    r, g = data.regions, data.sectors
    for name, buyers in (("origin_share", r), ("plant_origin_share", plant_names(data))):
        share: Array | None = getattr(data, name)
        if share is not None and (off := np.abs(share.sum(axis=0) - 1) > 1e-9).any():
            yield f"{name} does not sum to 1 over origins for {_cells(off, buyers, g)}."
    uses = (data.inputs + data.investment > 0) & (data.plants.capacity > 0)[:, None]
    if data.plant_origin_share is not None:
        wanted = np.array([by_market(data, share * uses).any(axis=1) for share in data.plant_origin_share])
    elif data.origin_share is not None:
        wanted = (data.origin_share > 0) & by_market(data, uses.astype(float)).any(axis=1)
    else:
        if len(r) > 1 and uses.any():
            yield f"{model} needs origin_share, which says where each region's inputs come from."
        wanted = np.zeros((len(r), *data.shape), bool) | (uses.any(axis=0) & (len(r) == 1))
    if data.households is not None:
        wanted = wanted | (data.households.subsistence + data.households.marginal_share).any(axis=2)
    if data.transport is not None and (cut := wanted & np.isinf(data.transport)).any():
        yield f"There is no link for {_cells(cut, r, r, g)} (origin / destination / good), which is bought."
    bought = wanted.any(axis=1) | (data.demand is not None and data.demand > 0)
    if model not in ("A:VI", "A:VIII") and (lacking := bought & ~sizes(data).made).any():
        yield (
            f"The model is infeasible: no plant makes {_cells(lacking, r, g)}, which is bought by origin. "
            "Add a plant, or set that origin's shares and demand to zero."
        )


def _households(data: VintageData, model: str, closure: str | None) -> Iterator[str]:
    assert data.households is not None
    axes, total = _household_axes(data, model)[1:3], data.households.marginal_share.sum(axis=(0, 3))
    needed = data.households.subsistence.any(axis=(0, 3))
    if data.income is not None:
        needed |= data.income > 0
    elif data.labour_supply is not None and model != "E:5":
        needed |= data.labour_supply > 0
        if closure == "budget" and data.ownership is not None:
            needed |= data.ownership > 0
    if (off := (np.abs(total - 1) > 1e-9) & (needed | (total > 0) | (not total.any()))).any():
        yield f"marginal_share does not sum to 1 for {_cells(off, *axes)}."
    if closure == "public_demand" and (endless := np.isinf(data.plants.capacity)).any():
        yield f"Public demand cannot fill the unlimited capacity of {_cells(endless, plant_names(data))}."
    if closure == "budget":
        assert data.labour_supply is not None
        owned = data.labour_supply if data.ownership is None else data.ownership
        if (ownerless := sizes(data).made.any(axis=1) & ~owned.any(axis=1)).any():
            yield f"Nobody owns plants in {_cells(np.asarray(ownerless), data.regions)}. Give ownership."
        if not 0 <= data.carrier_skill < len(data.skills):
            yield f"carrier_skill is {data.carrier_skill}, but there are {len(data.skills)} skills."


def _meaning(data: VintageData, model: str, closure: str | None) -> Iterator[str]:
    if model in ("B:V", "A:VI", "A:VIII", "E:6", "E:7", "E:8"):
        yield from _origins(data, model)
    if model not in PROGRAMMES + SPATIAL_PRICE:
        yield from _households(data, model, closure)
    if data.linear_demand is not None:
        slope = data.linear_demand.slope
        if (flat := np.linalg.eigvalsh(slope + slope.swapaxes(1, 2)).min(axis=1) <= 0).any():
            yield (
                f"Demand does not fall with price in {_cells(flat, data.regions)}. "
                "Own slopes must be positive, and outweigh the cross slopes."
            )
    if model == "E:4" and (costly := np.einsum("rri->ri", data.freight) > 0).any():
        yield (
            f"E:4 has one price in each region, so transport within it must be free, and is not for "
            f"{_cells(costly, data.regions, data.sectors)}. Set it to zero, or use E:2."
        )


def check(data: VintageData, model: str, closure: str | None) -> None:
    """Raise an `InputError` with all faults of the first kind that has any."""
    for kind in (_choice, _numbers, _meaning):
        if faults := list(kind(data, model, closure)):
            raise InputError(*faults)

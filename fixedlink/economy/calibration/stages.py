"""From data to a benchmark, by whichever methods the data call for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from fixedlink.economy.calibration.commuting import ownership_with
from fixedlink.economy.calibration.technology import estimate_from_technology
from fixedlink.economy.calibration.trade import (
    GatewayTrade,
    TradeEstimate,
    estimate_by_gravity,
    spread_over_zones,
)
from fixedlink.economy.calibration.uniqueness import warn_of_other_equilibria
from fixedlink.economy.calibration.vintages import split_benchmark
from fixedlink.economy.calibration.zones import zones_of
from fixedlink.economy.ces import ratio, shares
from fixedlink.economy.data import (
    NO_CLASS,
    Benchmark,
    Commuters,
    EconomyData,
    GatewayFlows,
    HouseholdTypes,
    RegionalAccounts,
    between_regions,
    inbound,
    outbound,
)
from fixedlink.economy.static.agglomeration import access_between_regions, base_jobs
from fixedlink.errors import ConvergenceError, InputError, Log, listing
from fixedlink.exchange import AccessSkims, Array, Skims, ZoneCosts
from fixedlink.numerics.ras import ras


def build_benchmark(data: EconomyData, trade: TradeEstimate, skims: Skims, log: Log) -> Benchmark:
    """Return the benchmark with one household to a region, whose spending reflects what it owns."""
    skims = _used_skims(data, trade, skims)
    accounts, value = trade.accounts, trade.value
    regions, sectors, factors = accounts.factors.shape
    home, paid = between_regions(skims, regions), skims.carrier + skims.toll
    bill = _bills(data, value, paid[:, :regions, :regions]).sum(axis=1).T
    import_bill, export_bill, operator = np.zeros((3, regions, sectors))
    gateways, hinterland = data.gateways, _hinterland(trade.shipments, skims, regions)
    if isinstance(trade, GatewayTrade):
        import_bill = _bills(data, trade.imports, inbound(paid, regions)).sum(axis=2).T
        export_bill = _bills(data, trade.exports, outbound(paid, regions)).sum(axis=2).T
        gateways = replace(gateways, flows=GatewayFlows(trade.exports, trade.imports, skims, hinterland))
    if (bill + import_bill + export_bill).any():
        transport = data.traffic.transport_sector
        if transport is None:
            raise InputError("economy.transport_sector is missing. Name the sector that carries the traffic.")
        accounts = _move_bill(data, accounts, bill + import_bill, transport, log)
        accounts, freed = _move_export_bill(data, accounts, export_bill, transport, log)
        operator[:, transport] = _by_ends(trade.shipments * skims.toll, hinterland)
        carriage = _by_ends(trade.shipments * skims.carrier, hinterland) + operator[:, transport]
        accounts, value = _resupply_transport(accounts, value, carriage, freed, transport)
    return Benchmark(
        labels=data.labels,
        accounts=accounts,
        trade=value,
        deliveries=value.sum(axis=1).T + bill,
        operator_demand=operator,
        ownership=local_ownership(regions, np.ones((1, factors))),
        local_share=np.ones((regions, 1)),
        substitution=data.substitution,
        traffic=data.traffic,
        skims=home,
        margin=trade.margin,
        barrier=trade.barrier,
        agents=data.agents,
        gateways=gateways,
    )


def _used_skims(data: EconomyData, trade: TradeEstimate, skims: Skims) -> Skims:
    """Return the skims, with zeros for the pairs that send nothing and so may have no path."""
    used = trade.shipments > 0
    if (broken := np.argwhere(used & ~np.isfinite(skims.logsum + skims.carrier + skims.toll))).size:
        users, origin, destination = broken[0]
        places = data.labels.regions + data.gateways.names
        raise InputError(
            f"users.{data.labels.users[users]} has no path from {places[origin]} to "
            f"{places[destination]}, which trade. Join them by a link or a ferry."
        )
    costs = skims.logsum, skims.carrier, skims.toll
    return Skims(*(np.where(np.isfinite(cost), cost, 0) for cost in costs))


def _bills(data: EconomyData, flows: Array, paid: Array) -> Array:
    """Return what each flow, by sector and pair, pays at a cost per tonne by class and pair."""
    bills = np.zeros(flows.shape)
    for good in np.flatnonzero(data.traffic.users != NO_CLASS):
        bills[good] = data.traffic.per_money[good] * paid[data.traffic.users[good]] * flows[good]
    return bills


def _hinterland(shipments: Array, skims: Skims, regions: int) -> Array:
    """Return each region's share in a gateway's bill for carriers and tolls, by (gateway, region)."""
    bills = np.sum(shipments * (skims.carrier + skims.toll), axis=0)
    bills = (outbound(bills, regions) + inbound(bills, regions)).T
    return shares(np.where(bills.any(axis=1, keepdims=True), bills, 1))


def _by_ends(amount: Array, hinterland: Array) -> Array:
    """Give half of each amount, by class and pair of places, to either end, and a gateway's to regions."""
    by_place = (amount.sum(axis=(0, 1)) + amount.sum(axis=(0, 2))) / 2
    regions = hinterland.shape[1]
    return by_place[:regions] + by_place[regions:] @ hinterland


def local_ownership(regions: int, factor_share: Array) -> csr_array:
    """Return the ownership of each region's factors by its own households, given their shares."""
    return csr_array(kron(eye_array(regions), factor_share))


def _move_bill(
    data: EconomyData, accounts: RegionalAccounts, bill: Array, transport: int, log: Log
) -> RegionalAccounts:
    """Move each region's freight bill from the transport row to the goods carried (`freight-bill`)."""
    purchases = np.concatenate([accounts.intermediate, accounts.consumption], axis=1)
    free = np.maximum(purchases, 0)
    totals = free.sum(axis=1)
    bought = totals[:, transport].copy()
    # Transport that is drawn from stocks, or made as a by-product, was never bought.
    _check_bill(data, bill, np.minimum(bought, accounts.use[:, transport]), transport)
    totals += bill
    totals[:, transport] -= bill.sum(axis=1)
    for region, cells in enumerate(free):
        try:
            purchases[region] += ras(cells, cells.sum(axis=1), totals[region]) - cells
        except ConvergenceError:
            worst = int(np.argmax(ratio(bill[region], totals[region])))
            sector = data.labels.sectors[worst]
            raise InputError(
                f"economy.sectors.{sector}.per_unit: the freight bill of {bill[region, worst]:,.0f} on "
                f"{sector} delivered to {data.labels.regions[region]} cannot be charged to its buyers, who "
                "buy too little transport in economy.io_table, or only fixed amounts. Lower per_unit."
            ) from None
    log.note(
        f"The network implies a bill for carriers and tolls of {bill.sum():,.0f} a year, which is "
        f"{bill.sum() / bought.sum():.0%} of purchases of {data.labels.sectors[transport]}. It was moved "
        "from that row of the table to the goods carried."
    )
    sectors = bill.shape[1]
    return replace(accounts, intermediate=purchases[:, :sectors], consumption=purchases[:, sectors:])


def _move_export_bill(
    data: EconomyData, accounts: RegionalAccounts, bill: Array, transport: int, log: Log
) -> tuple[RegionalAccounts, Array]:
    """Take the carriage of exports out of exports of transport (`gateway-bill`), and return it by region."""
    exports, name = accounts.exports.copy(), data.labels.sectors[transport]
    total, sold = bill.sum(), exports[:, transport].sum()
    if total > sold:
        sector = data.labels.sectors[int(np.argmax(bill.sum(axis=0)))]
        raise InputError(
            f"economy.gateways: carrying exports to the gateways costs {total:,.0f} a year, but "
            f"economy.io_table exports only {sold:,.0f} of {name}, where a table at producers' prices "
            f"counts that cost. Move it there from the exports of the goods, lower economy.sectors.{sector}."
            "per_unit, or add the gateways that are missing."
        )
    if total:
        log.note(
            f"Carrying exports to the gateways costs {total:,.0f} a year, which is {total / sold:.0%} of "
            f"exports of {name}. It was moved from those to the goods' price at the border."
        )
    freed = shares(exports[:, transport]) * total
    exports[:, transport] = np.maximum(exports[:, transport] - freed, 0)
    return replace(accounts, exports=exports), freed


def _check_bill(data: EconomyData, bill: Array, bought: Array, transport: int) -> None:
    total, labels = bill.sum(axis=1), data.labels
    over = np.flatnonzero((total > 0) & (total >= bought))
    if over.size:
        worst, *others = over[np.argsort(ratio(bought, total)[over], kind="stable")]
        sector = labels.sectors[int(np.argmax(bill[worst]))]
        also = f" The same holds in {listing(labels.regions[r] for r in others)}." if others else ""
        raise InputError(
            f"economy.sectors.{sector}.per_unit: the freight bill on deliveries to {labels.regions[worst]} "
            f"is {total[worst]:,.0f} a year ({bill[worst].max():,.0f} of it on {sector}), but that region "
            f"buys only {bought[worst]:,.0f} of {labels.sectors[transport]} in economy.io_table. "
            "Check economy.unit, the money in a unit of that table. Or lower per_unit or "
            f"the vehicles' costs, raise their load, or steepen economy.decay.{also}"
        )


def _resupply_transport(
    accounts: RegionalAccounts, trade: Array, carriage: Array, freed: Array, transport: int
) -> tuple[RegionalAccounts, Array]:
    """Rebalance trade in transport, since half of a bill is spent at the origin though the buyer pays it.

    `freed` is each region's transport that is no longer exported, and so is sold at home.
    """
    imports, trade = accounts.imports.copy(), trade.copy()
    pool_share = shares(accounts.use[:, transport] + carriage)
    imports[:, transport] = pool_share * imports[:, transport].sum()
    old = trade[transport]
    supply = old.sum(axis=1) + freed
    # A region that bought no transport before now draws on all suppliers alike, and vice versa.
    seed = np.where(old.any(axis=1, keepdims=True), old, np.outer(freed, pool_share))
    seed = np.where(seed.any(axis=0), seed, supply[:, None])
    trade[transport] = ras(seed, supply, pool_share * supply.sum())
    return replace(accounts, imports=imports), trade


def _with_households(benchmark: Benchmark) -> Benchmark:
    """Divide each region's households into types (equation `household-accounts`)."""
    accounts, agents = benchmark.accounts, benchmark.agents
    regions, sectors, factors = accounts.factors.shape
    types = agents.types or HouseholdTypes(np.ones(1), np.ones((1, factors)), np.ones((1, sectors)))
    ownership = local_ownership(regions, types.factor_share) if agents.ownership is None else agents.ownership
    earned, bought = accounts.factors.sum(axis=1), accounts.consumption.sum(axis=1)
    owned = (ownership @ earned.ravel()).reshape(regions, -1)
    means = owned + np.outer(bought.sum(axis=1) - owned.sum(axis=1), types.share)
    if (means <= 0).any():
        labels = benchmark.labels
        poor = (f"{labels.households[h]} in {labels.regions[r]}" for r, h in np.argwhere(means <= 0))
        raise InputError(
            f"In the base year, nothing is left to consume after fixed demand for {listing(poor)}. Give them "
            "more factors in economy.household_types or economy.ownership, or a smaller share."
        )
    consumption = [ras(types.tastes * row, budgets, row) for budgets, row in zip(means, bought, strict=True)]
    accounts, share = replace(accounts, consumption=np.array(consumption)), np.tile(types.share, (regions, 1))
    return replace(benchmark, accounts=accounts, ownership=ownership, local_share=share)


def _own_ownership(data: EconomyData) -> tuple[csr_array, Array]:
    """Return who owns what apart from commuting, and each type of household's share of each factor."""
    agents = data.agents
    share = agents.types.factor_share if agents.types else np.ones((1, len(data.labels.factors)))
    return local_ownership(
        len(data.labels.regions), share
    ) if agents.ownership is None else agents.ownership, share


def _with_pay_at_home(data: EconomyData) -> EconomyData:
    if (commuters := data.agents.commuters) is None:
        return data
    return replace(
        data, agents=replace(data.agents, ownership=ownership_with(commuters, *_own_ownership(data)))
    )


def _check_commuting(benchmark: Benchmark, commuters: Commuters) -> None:
    labels, terms, pay = benchmark.labels, commuters.terms, benchmark.pay_by_pair.sum(axis=0)
    if (pay <= 0).any():
        raise InputError(
            f"economy.commuting has jobs in {listing(np.array(labels.regions)[pay <= 0])}, whose sectors pay "
            f"nothing for {labels.factors[terms.labour]}. Check economy.activity."
        )
    if benchmark.skims.carrier[terms.users].any() and benchmark.traffic.transport_sector is None:
        raise InputError(
            "economy.transport_sector is missing. Name the sector that commuters' costs buy from."
        )


def estimate_trade(
    data: EconomyData, free_cost: Array | Sequence[Array], default_cost: Array, log: Log | None = None
) -> TradeEstimate:
    """Return the base year's trade between regions, and the traffic that it sends.

    `free_cost` is the least free-flow cost per tonne or trip, by (class, origin, destination).
    `default_cost`, by (origin, destination), serves the sectors that send no traffic. Gateways follow the
    regions on these axes, and on those of the shipments. If `data` has zones, the costs are between those.
    """
    log, costs, data = log or Log(), list(free_cost), _with_pay_at_home(data)
    if data.factor_prices is None:
        return estimate_by_gravity(data, costs, default_cost, log)
    zones, regions = zones_of(data), len(data.labels.regions)
    means = ZoneCosts(zones.region, zones.share, costs).by_regions([*costs, default_cost])[
        :, :regions, :regions
    ]
    trade = estimate_from_technology(data, means[:-1], means[-1], log)
    return spread_over_zones(data, trade, costs, default_cost, log)


def calibrate(data: EconomyData, trade: TradeEstimate, skims: Skims, log: Log | None = None) -> Benchmark:
    """Return the benchmark, given the base year's skims at `trade.shipments` and a carrier price of 1."""
    log = log or Log()
    benchmark = build_benchmark(_with_pay_at_home(data), trade, skims, log)
    if data.agents.types or benchmark.agents.ownership is not None:
        benchmark = _with_households(benchmark)
    if commuters := data.agents.commuters:  # from here on, the block of commuting takes pay home
        benchmark = replace(benchmark, agents=data.agents, ownership=_own_ownership(data)[0])
        _check_commuting(benchmark, commuters)
    if keys := data.agents.agglomeration:
        regions = slice(len(data.labels.regions))
        if isinstance(skims, AccessSkims):
            keys = replace(keys, access=skims.access[regions, regions], by_zones=True)
        else:
            cost = skims.logsum[keys.users, regions, regions]
            keys = replace(
                keys, access=access_between_regions(base_jobs(benchmark, keys.labour), cost, keys.decay)
            )
        benchmark = replace(benchmark, agents=replace(benchmark.agents, agglomeration=keys))
    if data.agents.vintages:
        benchmark = replace(benchmark, vintages=split_benchmark(benchmark, data.agents.vintages, log))
    warn_of_other_equilibria(benchmark, log)
    return benchmark

"""Spread the national table over the regions (equation `regional-accounts`)."""

from dataclasses import replace

import numpy as np

from fixedlink.economy.ces import ratio, shares
from fixedlink.economy.data import EconomyData, RegionalAccounts
from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array, IntArray

_MAX_ROUNDS = 5000


def spread_accounts(data: EconomyData, log: Log) -> RegionalAccounts:
    """Give every region its country's technology, tastes, and shares of exports and imports."""
    parts, local = _by_country(data), list(data.estimation.local_sectors)
    weight, earned = np.zeros(data.activity.shape), np.zeros((len(data.activity), len(data.labels.factors)))
    for members, part in parts:
        weight[members] = shares(part.activity, axis=0)
    # Move the local sectors' output until each region makes what it uses (equation `local-output`).
    for _ in range(_MAX_ROUNDS):
        for members, part in parts:
            earned[members] = weight[members] @ part.accounts.factors.T
        receipts, wanted = data.agents.net_receipts(earned), weight[:, local]
        spread = [_spread(part, weight[members], receipts[members], log) for members, part in parts]
        for (members, _part), accounts in zip(parts, spread, strict=True):
            use = np.maximum(accounts.use[:, local], 0)
            wanted[members] = np.where(use.any(axis=0), shares(use, axis=0), wanted[members])
        if np.allclose(wanted, weight[:, local], rtol=1e-14, atol=1e-17):
            place = np.argsort(np.concatenate([members for members, _ in parts]))
            by_field = zip(*(vars(accounts).values() for accounts in spread), strict=True)
            return RegionalAccounts(*(np.concatenate(by_country)[place] for by_country in by_field))
        weight[:, local] = wanted
    raise InputError(
        "economy.local_sectors: the other sectors earn too little to settle where these are made. "
        "List fewer sectors."
    )


def _by_country(data: EconomyData) -> list[tuple[IntArray, EconomyData]]:
    """Return the regions that share a table, and their part of the data."""
    countries, names = data.countries, np.array(data.labels.regions, dtype=object)
    if countries is None or countries.accounts is None:
        return [(np.arange(len(names)), data)]
    parts: list[tuple[IntArray, EconomyData]] = []
    for country, table in enumerate(countries.accounts):
        members = np.flatnonzero(countries.of_region == country)
        labels = replace(data.labels, regions=tuple(names[members]))
        parts.append((members, replace(data, labels=labels, accounts=table, activity=data.activity[members])))
    return parts


def require_income(income: Array, data: EconomyData) -> None:
    if (income <= 0).any():
        raise InputError(
            f"economy.ownership leaves {listing(np.array(data.labels.regions)[income <= 0])} with no income. "
            "Give every region a share of some factor."
        )


def _spread(data: EconomyData, weight: Array, receipts: Array, log: Log) -> RegionalAccounts:
    """Spread one country's table. `receipts` are each region's net earnings from factors elsewhere."""
    nation = data.accounts
    earnings = weight @ (nation.factors.sum(axis=0) + nation.taxes)
    require_positive(earnings, data, "earn nothing from their activity")
    income = earnings + receipts
    require_income(income, data)
    size = shares(income)
    intermediate = weight[:, :, None] * nation.intermediate.T
    foreign_balance = size * (nation.imports.sum() - nation.exports.sum() - receipts.sum())
    fixed = _spread_fixed_demand(data, size, intermediate.sum(axis=1), log)
    spending = income + foreign_balance - fixed.sum(axis=1)
    require_positive(spending, data, "have nothing left to spend after their fixed demand")
    accounts = RegionalAccounts(
        intermediate=intermediate,
        factors=weight[:, :, None] * nation.factors.T,
        taxes=weight * nation.taxes,
        consumption=spending[:, None, None] * shares(nation.consumption),
        fixed_demand=fixed,
        exports=weight * nation.exports,
        imports=np.zeros(weight.shape),
        foreign_balance=foreign_balance,
    )
    return replace(accounts, imports=shares(require_use(data, accounts), axis=0) * nation.imports)


def _spread_fixed_demand(data: EconomyData, size: Array, intermediate: Array, log: Log) -> Array:
    """Spread it by income, unless a region would then run down stocks of a good faster than it uses it."""
    fixed = np.outer(size, data.accounts.fixed_demand)
    other = np.maximum(intermediate + np.outer(size, data.accounts.consumption), 0)
    short = (other + fixed < 0).any(axis=0) & (data.accounts.fixed_demand < 0)
    if short.any():
        log.note(
            f"The negative final demand for {listing(np.array(data.labels.sectors)[short])} is spread over "
            "regions by their use of it, since by income it would exceed some regions' use."
        )
    return np.where(short, ratio(other, other.sum(axis=0)) * data.accounts.fixed_demand, fixed)


def require_positive(amount: Array, data: EconomyData, fault: str) -> None:
    if (amount <= 0).any():
        raise InputError(
            f"economy.activity: these regions {fault}: "
            f"{listing(np.array(data.labels.regions)[amount <= 0])}. "
            "Give each some activity, or merge it with a neighbour."
        )


def require_use(data: EconomyData, accounts: RegionalAccounts) -> Array:
    """Return the use of each pool, which only rounding may take below zero."""
    use = accounts.use
    for region, good in np.argwhere(use < -1e-12 * np.abs(use).sum(axis=0))[:1]:
        raise InputError(
            f"economy.io_table: with its negative cells, the demand for {data.labels.sectors[good]} in "
            f"{data.labels.regions[region]} comes to {use[region, good]:,.6g}. Merge it with another sector."
        )
    return np.maximum(use, 0)

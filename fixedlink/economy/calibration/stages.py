"""From data to a benchmark, by whichever methods the data call for."""

from dataclasses import replace

import numpy as np

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.calibration.benchmark import build_benchmark, local_ownership
from fixedlink.economy.calibration.gateways import through_gateways
from fixedlink.economy.calibration.technology import estimate_from_technology
from fixedlink.economy.calibration.trade import TradeEstimate, estimate_by_gravity
from fixedlink.economy.calibration.uniqueness import warn_of_other_equilibria
from fixedlink.economy.calibration.vintages import split_benchmark
from fixedlink.economy.data import EconomyData, HouseholdTypes
from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array, Skims
from fixedlink.numerics.ras import ras


def with_agents(benchmark: Benchmark, data: EconomyData, log: Log) -> Benchmark:
    """Take a benchmark with one household to a region, whose spending already reflects what it owns."""
    benchmark = replace(benchmark, agents=data.agents)
    if data.agents.types or data.agents.ownership is not None:
        benchmark = _with_households(benchmark)
    if data.agents.vintages:
        benchmark = replace(benchmark, vintages=split_benchmark(benchmark, data.agents.vintages, log))
    warn_of_other_equilibria(benchmark, log)
    return benchmark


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
    return replace(
        benchmark,
        accounts=replace(accounts, consumption=np.array(consumption)),
        ownership=ownership,
        local_share=np.tile(types.share, (regions, 1)),
    )


def estimate_trade(
    data: EconomyData, free_cost: Array, default_cost: Array, log: Log | None = None
) -> TradeEstimate:
    """Return the base year's trade between regions, and the traffic that it sends.

    `free_cost` is the least free-flow cost per tonne or trip, by (class, origin, destination).
    `default_cost`, by (origin, destination), serves the sectors that send no traffic. Gateways follow the
    regions on these axes, and on those of the shipments.
    """
    log = log or Log()
    method = estimate_by_gravity if data.factor_prices is None else estimate_from_technology
    regions = len(data.labels.regions)
    trade = method(data, free_cost[:, :regions, :regions], default_cost[:regions, :regions], log)
    return through_gateways(data, trade, free_cost, log) if data.gateways.names else trade


def calibrate(data: EconomyData, trade: TradeEstimate, skims: Skims, log: Log | None = None) -> Benchmark:
    """Return the benchmark, given the base year's skims at `trade.shipments` and a carrier price of 1."""
    log = log or Log()
    benchmark = build_benchmark(data, trade, skims, log)
    benchmark = replace(benchmark, margin=trade.margin, barrier=trade.barrier)
    return with_agents(benchmark, data, log)

"""From data to a benchmark, by whichever methods the data call for."""

from dataclasses import replace

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.calibration import benchmark as calibration
from fixedlink.economy.calibration import trade as trade_estimate
from fixedlink.economy.calibration.agents import with_agents
from fixedlink.economy.calibration.gateways import through_gateways
from fixedlink.economy.calibration.technology import estimate_from_technology
from fixedlink.economy.calibration.trade import TradeEstimate
from fixedlink.economy.data import EconomyData
from fixedlink.errors import Log
from fixedlink.exchange import Array, Skims


def estimate_trade(
    data: EconomyData, free_cost: Array, default_cost: Array, log: Log | None = None
) -> TradeEstimate:
    """Return the base year's trade between regions, and the traffic that it sends.

    `free_cost` is the least free-flow cost per tonne or trip, by (class, origin, destination).
    `default_cost`, by (origin, destination), serves the sectors that send no traffic. Gateways follow the
    regions on these axes, and on those of the shipments.
    """
    log = log or Log()
    method = trade_estimate.estimate_trade if data.factor_prices is None else estimate_from_technology
    regions = len(data.labels.regions)
    trade = method(data, free_cost[:, :regions, :regions], default_cost[:regions, :regions], log)
    return through_gateways(data, trade, free_cost, log) if data.gateways.names else trade


def calibrate(data: EconomyData, trade: TradeEstimate, skims: Skims, log: Log | None = None) -> Benchmark:
    """Return the benchmark, given the base year's skims at `trade.shipments` and a carrier price of 1."""
    log = log or Log()
    benchmark = calibration.calibrate(data, trade, skims, log)
    benchmark = replace(benchmark, margin=trade.margin, barrier=trade.barrier)
    return with_agents(benchmark, data, log)

"""Fit the options for firms, factors and households to a benchmark (equation `household-accounts`)."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from fixedlink.economy.agents import HouseholdTypes
from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.calibration.uniqueness import warn_of_other_equilibria
from fixedlink.economy.data import EconomyData
from fixedlink.economy.vintage.split import split_benchmark
from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array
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


def local_ownership(regions: int, factor_share: Array) -> csr_array:
    """Return the ownership of each region's factors by its own households, given their shares."""
    return csr_array(kron(eye_array(regions), factor_share))


def _with_households(benchmark: Benchmark) -> Benchmark:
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
    consumption = [ras(types.tastes * row, own, row) for own, row in zip(means, bought, strict=True)]
    return replace(
        benchmark,
        accounts=replace(accounts, consumption=np.array(consumption)),
        ownership=ownership,
        local_share=np.tile(types.share, (regions, 1)),
    )

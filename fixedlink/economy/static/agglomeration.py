"""Agglomeration: productivity that follows a region's access to jobs."""

import numpy as np

from fixedlink.economy.blocks import STEP, Block, Ledger, index_group
from fixedlink.economy.ces import ratio
from fixedlink.economy.data import Agglomeration, Benchmark
from fixedlink.errors import InputError
from fixedlink.exchange import AccessSkims, Array, Skims


def base_jobs(benchmark: Benchmark, labour: int) -> Array:
    """Return each region's workers or, without commuting, their pay."""
    commuters = benchmark.agents.commuters
    return commuters.workers.sum(axis=0) if commuters else benchmark.accounts.factors[..., labour].sum(axis=1)


def access_between_regions(jobs: Array, cost: Array, decay: float) -> Array:
    """Equation `access`, where each region is one zone."""
    return jobs * np.where(cost.real > 0, cost, np.nan) ** -decay


def output_elasticity(benchmark: Benchmark, keys: Agglomeration) -> Array:
    """Return that of output to access, by (region, sector): the stated one is of value added."""
    accounts = benchmark.accounts
    return keys.elasticity * ratio(accounts.factors.sum(axis=2) + accounts.taxes, accounts.output)


class AccessToJobs(Block):
    """Finds each region's index of access, and raises its sectors' productivity by it (`agglomeration`)."""

    def __init__(self, benchmark: Benchmark) -> None:
        keys = benchmark.agents.agglomeration
        assert keys is not None and keys.access is not None
        self._keys, self._base, self._labels = keys, keys.access, benchmark.labels
        self._jobs, self._elasticity = base_jobs(benchmark, keys.labour), output_elasticity(benchmark, keys)
        self._pay = benchmark.accounts.factors[..., keys.labour].sum(axis=1)
        size = benchmark.accounts.output.sum(axis=1)
        self.groups = (
            index_group("access", "the access to jobs of {0}", benchmark.labels, ("regions",), size),
        )

    def quote(self, ledger: Ledger) -> None:
        ledger.add("agglomeration", self._elasticity * np.log(ledger["access"])[:, None])

    def clear(self, ledger: Ledger) -> None:
        reach = self._reach(ledger.place_skims, ledger.d_place_skims) / self._base.sum(axis=1, keepdims=True)
        jobs = ratio(ledger["factor_demand"][:, self._keys.labour], self._pay, 1)
        ledger.residuals["access"] = np.log(ledger["access"] / (reach @ jobs))
        ledger.add("reach", reach)
        ledger.add("jobs", jobs)

    def check(self, ledger: Ledger) -> None:
        for origin, destination in np.argwhere(np.isnan(self._reach(ledger.place_skims, None)))[:1]:
            regions = self._labels.regions
            raise InputError(
                f"economy.agglomeration needs a positive cost for {self._labels.users[self._keys.users]} "
                f"from {regions[origin]} to {regions[destination]}. Give one or, with a network, raise "
                "choice.mode_spread and choice.route_spread."
            )

    def _reach(self, skims: Skims, d_skims: Skims | None) -> Array:
        regions, users = slice(self._jobs.size), self._keys.users
        if not self._keys.by_zones:
            cost = skims.logsum[users] + 1j * STEP * d_skims.logsum[users] if d_skims else skims.logsum[users]
            return access_between_regions(self._jobs, cost[regions, regions], self._keys.decay)
        access = skims.access[regions, regions] if isinstance(skims, AccessSkims) else self._base
        return (
            access + 1j * STEP * d_skims.access[regions, regions]
            if isinstance(d_skims, AccessSkims)
            else access
        )

"""The taxes and transfers that a baseline or a project brings."""

import numpy as np

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.blocks import Block, Group, Ledger
from fixedlink.economy.ces import ratio
from fixedlink.economy.shocks import TAX_AXES, Shocks, TaxBase, tax_rate
from fixedlink.errors import InputError
from fixedlink.exchange import Array


class Levy:
    """The new taxes on one base (equation `taxes`), for the block that knows that base to collect."""

    def __init__(self, benchmark: Benchmark, shocks: Shocks, on: TaxBase) -> None:
        self._given, funding = tax_rate(shocks.taxes, benchmark.labels, on), shocks.funding
        self._funds = funding.cells(benchmark.labels, TAX_AXES[on]) if funding and funding.on == on else None
        self.is_levied = self._funds is not None or bool(self._given.any())
        self._national = tax_rate((tax for tax in shocks.taxes if tax.national), benchmark.labels, on)
        self._local, self._is_shared = self._given - self._national, bool(self._national.any())
        self.is_levied |= self._is_shared

    def rate(self, ledger: Ledger) -> Array:
        return self._given if self._funds is None else self._given + self._funds * ledger["funding_rate"]

    def refund(self, base: Array) -> Array:
        """Return, by region, the revenue that goes back to its households."""
        if not self.is_levied:
            return np.zeros(len(base))
        return (self._local * base).reshape(len(base), -1).sum(axis=1)

    def collect(self, ledger: Ledger, base: Array) -> Array:
        """Declare a base, in money, to the treasury, and return the refund."""
        if self._funds is not None:
            ledger.add("funding_base", np.sum(self._funds * base))
        if self._is_shared:
            ledger.add("shared_revenue", np.sum(self._national * base))
        return self.refund(base)


def net_transfers(benchmark: Benchmark, shocks: Shocks) -> Array:
    """Return what each (region, household) gets less what it pays, in baskets (equation `transfers`)."""
    income = benchmark.income
    net = np.zeros(income.shape)
    for transfer in shocks.transfers:
        chosen = income * transfer.cells(benchmark.labels, ("regions", "households"))
        net += transfer.size * (chosen / chosen.sum() - income / income.sum())
    return net


class NationalRefund(Block):
    """Finds the real revenue that all regions share (equation `refund`). Part of it is tax on itself."""

    groups = (Group("refund", "the national refund of taxes"),)

    def __init__(self, benchmark: Benchmark) -> None:
        self._scale = benchmark.income.sum()

    def quote(self, ledger: Ledger) -> None:
        ledger.add("national_refund", self._scale * np.log(ledger["refund"]))

    def act(self, ledger: Ledger) -> None:
        revenue = ledger.total("shared_revenue") / ledger["basket_price"]
        ledger.residuals["refund"] = (ledger["national_refund"] - revenue) / self._scale


class Treasury(Block):
    """Sets the rate of the tax that pays for a project (equation `funding`). With none, the rate is 0."""

    groups = (Group("funding", "the tax that pays for the project"),)

    def __init__(self, shocks: Shocks) -> None:
        self.set_shocks(shocks)

    def set_shocks(self, shocks: Shocks) -> None:
        self._amount = shocks.funding.size if shocks.funding else 0.0

    def quote(self, ledger: Ledger) -> None:
        ledger.add("funding_rate", np.log(ledger["funding"]))
        ledger.add("project_spending", np.asarray(self._amount))

    def act(self, ledger: Ledger) -> None:
        base = np.asarray(ledger.total("funding_base"))
        needed = ratio(self._amount * ledger["basket_price"], base, np.nan if self._amount else 0)
        ledger.residuals["funding"] = ledger["funding_rate"] - needed

    def check(self, ledger: Ledger) -> None:
        base = float(ledger.total("funding_base") / ledger["basket_price"])
        if self._amount > 0 and self._amount >= base:
            raise InputError(
                f"funding.amount is {self._amount:,.0f} a year, but what it taxes comes to only {base:,.0f}. "
                "Lower the amount, or tax more regions, sectors, factors or households."
            )

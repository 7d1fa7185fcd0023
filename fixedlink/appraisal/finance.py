"""A toll's finances: the owner's cash in the money of each year, its worth, and the cover of a debt."""

from dataclasses import dataclass

import numpy as np

from fixedlink.appraisal.cash_flow import CashFlow, internal_rate
from fixedlink.exchange import Array, IntArray


@dataclass(frozen=True)
class FinanceTerms:
    """Rates are nominal. The debt is owed as the project opens, and is repaid in equal yearly sums."""

    price_year: int
    discount_year: int
    opening_year: int
    discount_rate: float
    inflation: float
    indexation: float
    debt: float = 0.0
    debt_rate: float = 0.0
    debt_years: int = 0

    @property
    def debt_service(self) -> float:
        factors = (1 + self.debt_rate) ** -np.arange(1.0, self.debt_years + 1)
        return float(self.debt / factors.sum()) if self.debt else 0.0


@dataclass(frozen=True)
class OwnersCash:
    """By year, in that year's money."""

    year: IntArray
    revenue: Array
    running: Array
    building: Array
    debt_service: Array

    @property
    def net_cash(self) -> Array:
        """Before the debt: it is the project's, however that is financed."""
        return self.revenue - self.running - self.building

    @property
    def debt_cover(self) -> Array:
        return (self.revenue - self.running) / np.where(self.debt_service > 0, self.debt_service, np.nan)


@dataclass(frozen=True)
class Finance:
    terms: FinanceTerms
    npv: float
    irr: float | None
    least_cover: float | None
    """The lowest yearly ratio of revenue less running costs to the debt's service."""
    loan_life_cover: float | None
    """Their present value over the debt's life and at its rate, over the debt."""


def owners_cash(
    flow: CashFlow, revenue: Array, cost_of_public_funds: float, terms: FinanceTerms
) -> OwnersCash:
    """`revenue` is by the years of `flow`, in the study's prices."""
    age, repaying = flow.year - float(terms.price_year), flow.year - terms.opening_year
    prices = (1 + terms.inflation) ** age / cost_of_public_funds
    service = np.where((repaying >= 0) & (repaying < terms.debt_years), terms.debt_service, 0.0)
    indexed = revenue * (1 + terms.indexation) ** age
    return OwnersCash(flow.year, indexed, flow.running * prices, flow.building * prices, service)


def finance_of(cash: OwnersCash, terms: FinanceTerms) -> Finance:
    npv = float(cash.net_cash @ (1 + terms.discount_rate) ** (float(terms.discount_year) - cash.year))
    least = loan_life = None
    if terms.debt:
        weight = (cash.debt_service > 0) * (1 + terms.debt_rate) ** (terms.opening_year - 1.0 - cash.year)
        least = float(np.nanmin(cash.debt_cover))
        loan_life = float((cash.revenue - cash.running) @ weight / terms.debt)
    return Finance(terms, npv, internal_rate(cash.year, cash.net_cash), least, loan_life)

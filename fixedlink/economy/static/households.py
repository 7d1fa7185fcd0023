"""Households: their taxes, the markets for their factors, what they earn and buy, and where they live."""

import numpy as np
from scipy.sparse import csr_array

from fixedlink.economy.blocks import Block, Group, Ledger, index_group
from fixedlink.economy.ces import CesTree, CesTreePoint, ratio, shares
from fixedlink.economy.data import Benchmark
from fixedlink.economy.shocks import NO_SHOCKS, TAX_AXES, Shock, Shocks, TaxBase, multiplier, tax_rate
from fixedlink.errors import InputError, listing
from fixedlink.exchange import Array
from fixedlink.numerics.complementarity import fischer
from fixedlink.numerics.tape import sparse_product


class Levy:
    """The new taxes on one base (equation `taxes`), for the block that knows that base to collect."""

    def __init__(self, benchmark: Benchmark, shocks: Shocks, on: TaxBase) -> None:
        self._given, funding = tax_rate(shocks.taxes, benchmark.labels, on), shocks.funding
        self._funds = funding.cells(benchmark.labels, TAX_AXES[on]) if funding and funding.on == on else None
        self._national = tax_rate((tax for tax in shocks.taxes if tax.national), benchmark.labels, on)
        self._local, self._is_shared = self._given - self._national, bool(self._national.any())
        self.is_levied = self._funds is not None or self._is_shared or bool(self._given.any())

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
        base = np.zeros(()) + ledger.total("funding_base")
        needed = ratio(self._amount * ledger["basket_price"], base, np.nan if self._amount else 0)
        ledger.residuals["funding"] = ledger["funding_rate"] - needed

    def check(self, ledger: Ledger) -> None:
        base = float(ledger.total("funding_base") / ledger["basket_price"])
        if self._amount > 0 and self._amount >= base:
            raise InputError(
                f"funding.amount is {self._amount:,.0f} a year, but what it taxes comes to only {base:,.0f}. "
                "Lower the amount, or tax more regions, sectors, factors or households."
            )


class Holdings:
    """Who owns the endowments. Owners have axes (region, household, factor), and places (region, factor)."""

    def __init__(self, benchmark: Benchmark, shocks: Shocks = NO_SHOCKS) -> None:
        supply, cells = benchmark.endowments, benchmark.ownership.tocoo()
        (regions, factors), households = supply.shape, benchmark.local_share.shape[1]
        region, factor = np.divmod(cells.col, factors)
        growth = multiplier(shocks.endowments, benchmark.labels, ("regions", "households", "factors"))
        amount = cells.data * supply[region, factor] * growth[region, cells.row % households, factor]
        self._shape = regions, households, factors
        owner = cells.row * factors + factor
        self._matrix = csr_array((amount, (owner, cells.col)), (supply.size * households, supply.size))
        self._transpose = self._matrix.T.tocsr()
        self.owned = self.value(np.ones(supply.shape))

    def value(self, price: Array) -> Array:
        """Return what owners hold, at prices by place."""
        return sparse_product(self._matrix, price.ravel()).reshape(self._shape)

    def supply(self, population: Array | float) -> Array:
        """Return the endowments by place, given an index of the owners' number."""
        owners = np.broadcast_to(population, self._shape).ravel()
        return sparse_product(self._transpose, owners).reshape(self._shape[::2])


def holding_index(ledger: Ledger) -> Array | float:
    """Return what owners hold over their endowment, once they have moved or saved."""
    return 1 + ledger.total("net_migration") + ledger.total("accumulated")


class LocalFactors(Block):
    """Endowments that move between a region's sectors (equation `factor-market`)."""

    def __init__(self, benchmark: Benchmark, shocks: Shocks = NO_SHOCKS) -> None:
        self._benchmark, supply = benchmark, benchmark.accounts.factors.sum(axis=1)
        equation, axes = "the market for {1} in {0}", ("regions", "factors")
        self.groups = (index_group("factor_price", equation, benchmark.labels, axes, supply),)
        self.set_shocks(shocks)

    def set_shocks(self, shocks: Shocks) -> None:
        self._holdings = Holdings(self._benchmark, shocks)

    def act(self, ledger: Ledger) -> None:
        ledger.add("factor_supply", self._holdings.supply(holding_index(ledger)))
        excess = ratio(ledger["factor_demand"] / ledger["slack"], ledger["factor_supply"], 1)
        ledger.add("excess_demand", excess)
        ledger.residuals["factor_price"] = np.log(excess)


class MobileFactors(Block):
    """Replaces some factors' regional markets by one for all regions (equation `mobile-factor`)."""

    def __init__(self, benchmark: Benchmark) -> None:
        total = benchmark.accounts.factors.sum(axis=(0, 1))
        self._moves = np.isin(np.arange(total.size), benchmark.agents.mobile)
        labels, size = benchmark.labels, total * self._moves
        self.groups = (index_group("common_price", "the market for {0}", labels, ("factors",), size),)

    def act(self, ledger: Ledger) -> None:
        gap = np.log(ledger["common_price"] / ledger["factor_price"])
        ledger.residuals["factor_price"] = np.where(self._moves, gap, ledger.residuals["factor_price"])
        demand = ledger["factor_demand"].sum(axis=0) / ledger["slack"]
        ledger.residuals["common_price"] = np.log(ratio(demand, ledger["factor_supply"].sum(axis=0), 1))


class FixedWages(Block):
    """Lets employment clear some markets, until nobody is left unemployed (equation `fixed-wage`)."""

    def __init__(self, benchmark: Benchmark) -> None:
        assert benchmark.agents.unemployment is not None
        self._employed = 1 - benchmark.agents.unemployment
        self._fixed = (self._employed < 1) & benchmark.accounts.factors.any(axis=1)
        self._weight = shares(benchmark.income)

    def act(self, ledger: Ledger) -> None:
        living = (self._weight * ledger["consumer_price"]).sum(axis=1, keepdims=True)
        employed = self._employed * ledger["excess_demand"]
        premium, room = np.log(ledger["factor_price"] / living), -np.log(employed)
        gap = -fischer(premium, room)  # rises with demand, like the residual that it replaces
        ledger.residuals["factor_price"] = np.where(self._fixed, gap, ledger.residuals["factor_price"])
        ledger.add("extra_employment", np.where(self._fixed, ledger["excess_demand"] - 1, 0))
        ledger.add("unemployment", np.where(self._fixed, 1 - employed, 0))


class Earnings(Block):
    """Pays factors' owners, wherever they live, and takes their income tax (equation `earnings`)."""

    def __init__(self, benchmark: Benchmark, shocks: Shocks) -> None:
        self._benchmark = benchmark
        self.set_shocks(shocks)

    def set_shocks(self, shocks: Shocks) -> None:
        benchmark = self._benchmark
        self._holdings, self._tax = Holdings(benchmark, shocks), Levy(benchmark, shocks, "income")
        people = Shock(1.0, factors=shocks.people).cells(benchmark.labels, ("factors",))
        self._people = self._holdings.owned * people

    def act(self, ledger: Ledger) -> None:
        pay = ledger["factor_price"] * (1 + ledger.total("extra_employment"))
        at_home = pay + ledger.total("pay_from_commuting")
        gross = self._holdings.value(at_home) * holding_index(ledger)
        kept = 1 - self._tax.rate(ledger)
        ledger.add("factor_income", pay * ledger["factor_supply"])
        ledger.add("net_pay", at_home[:, None] * kept)
        ledger.add("earnings", (gross * kept).sum(axis=2))
        heads = (self._people * (1 + ledger.total("net_migration"))).sum(axis=2)
        ledger.add("refunds", ledger["basket_price"] * ledger["national_refund"] * heads / heads.sum())
        ledger.add("local_income", self._tax.collect(ledger, gross))


def subsistence(benchmark: Benchmark) -> Array:
    """Return what is bought at any price, by (region, household, good)."""
    part = benchmark.agents.subsistence
    return benchmark.accounts.consumption * (0.0 if part is None else part)


class Households(Block):
    """Pay for fixed demand and subsistence, and spend the rest by a CES tree.

    Equations `income`, `subsistence` and `basket`. `invested` is the part of their base-year purchases that
    another block makes out of their `saving`. It stays in the basket.
    """

    def __init__(self, benchmark: Benchmark, shocks: Shocks, invested: Array | None = None) -> None:
        consumption, labels = benchmark.accounts.consumption, benchmark.labels
        self._size, needs = consumption.sum(axis=2), subsistence(benchmark)
        self._needs = ratio(needs, self._size[..., None])
        self._spare = 1 - self._needs.sum(axis=2)
        self._basket = self._tastes = CesTree(benchmark.substitution.households, consumption - needs)
        if invested is not None:
            self._tastes = CesTree(benchmark.substitution.households, consumption - needs - invested)
        self._fixed, self._local_share = benchmark.accounts.fixed_demand, benchmark.local_share
        self._income, self._weight = benchmark.income, benchmark.income / benchmark.income.sum()
        self._names = np.array([[f"{h} in {r}" for h in labels.households] for r in labels.regions])
        self._benchmark = benchmark
        self.set_shocks(shocks)

    def set_shocks(self, shocks: Shocks) -> None:
        self._transfers = net_transfers(self._benchmark, shocks)
        self._goods_tax = Levy(self._benchmark, shocks, "consumption")
        self._lump_sum = Levy(self._benchmark, shocks, "lump_sum")

    def quote(self, ledger: Ledger) -> None:
        price = ledger["pool_price"]
        marginal, needs = self._prices(self._basket, price)
        ledger.add("basket_price", (self._weight * (needs + self._spare * marginal)).sum())
        if self._goods_tax.is_levied or self._tastes is not self._basket:
            marginal, needs = self._prices(self._tastes, price * (1 + self._goods_tax.rate(ledger)))
        marginal = marginal * np.exp(ledger.total("log_cost_of_housing"))
        ledger.add("marginal_price", marginal)
        ledger.add("subsistence_cost", needs)
        ledger.add("consumer_price", needs + self._spare * marginal)

    def act(self, ledger: Ledger) -> None:
        price, tax = ledger["pool_price"], self._goods_tax
        choice = untaxed = self._basket.at(price)
        income = self._disposable_income(ledger)
        mouths = self._size * (1 + ledger.total("extra_mouths"))
        fixed = self._local_share * (price * self._fixed).sum(axis=1, keepdims=True)
        committed = fixed + mouths * ledger["subsistence_cost"] + ledger.total("saving")
        committed = committed + ledger.total("commitments") + ledger.total("rent_paid")
        if tax.is_levied or self._tastes is not self._basket:
            choice = self._tastes.at(price * (1 + tax.rate(ledger)))
        if tax.is_levied:
            # The refund is itself spent and taxed, so it is the sum of a geometric series.
            first = tax.refund(price * self._demand(choice, mouths, (income - committed) / choice.price))
            again = tax.refund(price * choice.demand(self._local_share / choice.price))
            income = income + self._local_share * (first / (1 - again))[:, None]
        utility = (income - committed) / choice.price
        bought = self._demand(choice, mouths, utility)
        tax.collect(ledger, price * bought)
        basket = self._weight * (ledger.total("basket_demand") + ledger["project_spending"])
        ledger.add("income", income)
        spending = utility + ledger.total("rent_paid") / choice.price
        ledger.add("spending", spending)
        ledger.add(
            "utility", spending / np.exp(ledger.total("log_cost_of_housing")) + ledger.total("leisure")
        )
        ledger.add("consumption_demand", bought)
        ledger.add("household_names", self._names)
        ledger.add("pool_demand", bought + self._demand(untaxed, basket, basket * self._spare) + self._fixed)

    def check(self, ledger: Ledger) -> None:
        require_solvent(ledger)

    def _prices(self, tastes: CesTree, price: Array) -> tuple[Array, Array]:
        """Return the price above subsistence, and the cost of subsistence per unit of base consumption."""
        return tastes.at(price).price, np.einsum("rhi,ri->rh", self._needs, price)

    def _demand(self, choice: CesTreePoint, mouths: Array, utility: Array) -> Array:
        return np.einsum("rhi,rh->ri", self._needs, mouths) + choice.demand(utility)

    def _disposable_income(self, ledger: Ledger) -> Array:
        basket = ledger["basket_price"]
        local = ledger["local_income"] + self._lump_sum.collect(ledger, basket * self._income)
        return (
            ledger["earnings"]
            + ledger["refunds"]
            + self._local_share * local[:, None]
            + self._weight * ledger.total("national_income")
            + basket * (self._transfers - self._lump_sum.rate(ledger) * self._income)
        )


def require_solvent(ledger: Ledger) -> None:
    """Raise an `InputError` if some household cannot pay for what it is committed to."""
    spare = (ledger["utility"] - ledger.total("leisure")) * ledger["marginal_price"] / ledger["basket_price"]
    if (short := spare < 0).any():
        worst, *others = ledger["household_names"][short][np.argsort(spare[short])]
        also = f" The same holds for {listing(others)}." if others else ""
        raise InputError(
            f"The consumption of {worst}, above subsistence, would be negative: income falls "
            f"{-spare[short].min():,.0f} a year short of subsistence and fixed demand. Lower the taxes, "
            f"funding or transfers that they pay, economy.subsistence or economy.fixed_demand.{also}"
        )


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_MOST_STEPS = 2000


def worth_of_moving(people: Array, gain: Array, elasticity: float) -> Array:
    """Return, by region of origin, what the freedom to move adds to its people's mean `gain`.

    `people` live in each region before, and `gain` is the ratio of a stayer's utility, after over before.
    With Fréchet tastes for places, a share `F(x) = 1 / Σ n max(1, gain / x)^θ` of an origin's people gain
    at most `x`, for any `x` above its own gain. The result is the integral of `1 − F` from there up
    (equation `ev-movers`).
    """
    result, lived_in = np.zeros(people.shape), people > 0
    if lived_in.any():
        share, log_gain = people[lived_in] / people.sum(), np.log(gain[lived_in])
        # `F` is smooth between the regions' gains, on a scale of 1/θ.
        steps = min(int(np.ptp(log_gain) * (1 + elasticity)), _MOST_STEPS)
        edges = np.union1d(log_gain, np.linspace(log_gain.min(), log_gain.max(), steps + 2))
        half = np.diff(edges)[:, None] / 2
        log_x = edges[:-1, None] + half * (1 + _NODES)
        odds = np.expm1(np.clip(elasticity * (log_gain - log_x[..., None]), 0, 600)) @ share
        pieces = (half * np.exp(log_x) * odds / (1 + odds)) @ _WEIGHTS
        above = np.append(np.cumsum(pieces[::-1])[::-1], 0)
        result[lived_in] = above[np.searchsorted(edges, log_gain)]
    return result


class Migration(Block):
    """Spreads each type of household's workers over the regions (equation `migration`).

    Arrays have axes (region, household, factor). A worker is a unit of the factor, worth 1 at the benchmark.
    Commuters are counted by the head, and so are worth their region's pay over the mean.
    """

    def __init__(self, benchmark: Benchmark, shocks: Shocks = NO_SHOCKS) -> None:
        assert benchmark.agents.migration is not None
        self._benchmark, self._elasticity = benchmark, benchmark.agents.migration
        self._consumption = benchmark.accounts.consumption.sum(axis=2)
        self._spare = 1 - ratio(subsistence(benchmark).sum(axis=2), self._consumption)[..., None]
        self._worth = np.ones((len(self._spare), 1, self._elasticity.size))
        if commuters := benchmark.agents.commuters:
            labour, pay = commuters.terms.labour, benchmark.pay_by_pair.sum(axis=1)
            self._worth[:, 0, labour] = pay / commuters.workers.sum(axis=1) / commuters.mean_pay
            self._spare = self._spare - commuters.terms.tax_wedge * np.eye(self._elasticity.size)[labour]
        size, axes = Holdings(benchmark).owned * (self._elasticity > 0), ("regions", "households", "factors")
        labels, total = benchmark.labels, size.sum(axis=0)
        self.groups = (
            index_group("population", "the migration of {2} ({1}) to {0}", labels, axes, size),
            index_group("prospects", "the total of {1} ({0}) over all regions", labels, axes[1:], total),
        )
        self.set_shocks(shocks)

    def set_shocks(self, shocks: Shocks) -> None:
        self._people = Holdings(self._benchmark, shocks).owned * (self._elasticity > 0) / self._worth

    def quote(self, ledger: Ledger) -> None:
        ledger.add("net_migration", ledger["population"] - 1)

    def act(self, ledger: Ledger) -> None:
        population, elasticity = ledger["population"], self._elasticity
        spare = ledger["net_pay"] - ledger["subsistence_cost"][..., None]
        utility = spare / ledger["marginal_price"][..., None] + ledger.total("worth_beyond_pay")
        utility = np.where(self._people > 0, utility, self._spare)
        pull = np.log(utility / (self._spare * ledger["prospects"]))
        ledger.residuals["population"] = (np.log(population) - elasticity * pull) / (1 + elasticity)
        total = ratio(np.sum(self._people * population, axis=0), self._people.sum(axis=0), 1)
        ledger.residuals["prospects"] = np.log(total)
        newcomers = np.sum(self._people * self._worth * (population - 1), axis=2)
        ledger.add("extra_mouths", ratio(newcomers, self._consumption))
        ledger.add("worker_utility", self._worth * utility)
        ledger.add("workers", self._people * population)
        ledger.add("migration_elasticity", elasticity)

"""Westin's E:9 as an `exchange.Economy`: vintages and budgets, with carriers on a network."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import SuperLU, splu

from fixedlink.economy.blocks import Block, Ledger
from fixedlink.economy.solving import ComplementarityEconomy
from fixedlink.economy.vintage.data import NetworkData, sizes
from fixedlink.economy.vintage.demand import Budgets, FixedDemand, Spending
from fixedlink.economy.vintage.markets import MillMarkets
from fixedlink.economy.vintage.network_blocks import (
    Carriage,
    SharedEarnings,
    Shippers,
    TwoKindsOfGoods,
    WageNumeraire,
    pair_tariff,
)
from fixedlink.economy.vintage.outcome import VintageOutcome, consumption_gain, outcome
from fixedlink.economy.vintage.supply import Capacity, LabourMarket, ZeroProfit
from fixedlink.economy.vintage.system import ComplementaritySystem
from fixedlink.errors import InputError
from fixedlink.exchange import Array, ModalSkims, Skims
from fixedlink.numerics.complementarity import boxed, solve_complementarity
from fixedlink.numerics.newton import largest


@dataclass(frozen=True)
class NetworkWelfareAccounts:
    """An `exchange.Books`."""

    outcome: VintageOutcome
    walras_residual: float
    carriage_bought: float
    carriage_sales: float
    project_spending: float = 0.0

    @property
    def income(self) -> Array:
        """Gross, by region."""
        return self.outcome.values["gross_income"].sum(axis=1)

    def equivalent_variation(self, after: "NetworkWelfareAccounts") -> Array:
        return self.consumption_gain(after) + self.saving_gain(after)

    def consumption_gain(self, after: "NetworkWelfareAccounts") -> Array:
        return consumption_gain(self.outcome, after.outcome).sum(axis=1)

    def saving_gain(self, after: "NetworkWelfareAccounts") -> Array:
        """Return the rise in net investment, at mean prices, by the region that pays for it (`e9-ev`).

        New capacity is paid for in one year and yields its annuity for many. Without this, a project that
        draws entry would be charged the whole capital in every year.
        """
        old, new, data = self.outcome.values, after.outcome.values, self.outcome.data
        built = (1 - data.of_new(data.annuity)) * (old["output"] + new["output"]) / 2
        dearer = built @ (new["capital_value"] - old["capital_value"])
        share = (self.income / self.income.sum() + after.income / after.income.sum()) / 2
        return (new["net_saving"] - old["net_saving"]).sum(axis=1) - share * dearer


def record(network: NetworkData, ledger: Ledger, residual: float) -> NetworkWelfareAccounts:
    """Read a ledger whose wage level is 1."""
    return NetworkWelfareAccounts(
        outcome(network.data, "E:9", "budget", ledger, residual, 0),
        walras_residual=float(np.sum(ledger["income"] - ledger["earnings"]) / ledger["gross_income"].sum()),
        carriage_bought=float(ledger["carriage"]),
        carriage_sales=float(np.sum(ledger["carrier_cost"] * ledger["service"])),
    )


_STEP = 1e-30
_FINEST = 2e-13
_RIDGE = 1e-7  # the price of a good that nobody makes or buys is not unique
_FREE_GOOD = 1e-7  # of its typical price


def _given(skims: Skims) -> dict[str, Array]:
    assert isinstance(skims, ModalSkims)
    return {"logsum": skims.logsum, "toll_rate": skims.toll, "work": skims.work}


class NetworkEconomy(ComplementarityEconomy):
    """`base` is as in `Carriage`."""

    def __init__(
        self, network: NetworkData, base: tuple[Array, Array] | None = None, numeraire: Block | None = None
    ) -> None:
        self.network, self.base, data = network, base, network.data
        self._numeraire, carriage = numeraire or WageNumeraire(network), Carriage(network, base)
        self.system = ComplementaritySystem(
            [
                LabourMarket(data),
                Shippers(network),
                TwoKindsOfGoods(network),
                ZeroProfit(data),
                Capacity(data),
                MillMarkets(data, sizes(data).made),
                Spending(data),
                FixedDemand("mill_demand", data.demand),
                SharedEarnings(network),
                Budgets(),
                self._numeraire,
                carriage,
            ]
        )
        self._tariff_shape = carriage.groups[0].shape

    def start(self) -> Array:
        return self.system.start()

    def carrier_price(self, unknowns: Array) -> Array:
        tariff, _ = unknowns[-2 * np.prod(self._tariff_shape) :].reshape(2, *self._tariff_shape)  # come last
        return pair_tariff(self.network.carriers, tariff)[0]

    def at(self, unknowns: Array, skims: Skims) -> "NetworkPoint":
        given = _given(skims)
        with np.errstate(all="ignore"):  # outside the domain the residual is not finite, which says enough
            ledger = self.system.evaluate(unknowns, given)
            return NetworkPoint(self, unknowns, given, ledger, self.system.residual(unknowns, ledger))

    def settle(
        self, start: Array, skims: Skims, tolerance: float, near: Array | None = None, max_steps: int = 100
    ) -> Array:
        problem = self.system.problem(_given(skims) | ({} if near is None else {"near": near}))
        return solve_complementarity(problem, start, max(tolerance, _FINEST)).z

    def calibrated(self, unknowns: Array, skims: Skims) -> "NetworkEconomy":
        ledger, data, carriers = self._real(unknowns, skims), self.network.data, self.network.carriers
        for names, price, typical, share in (
            (data.skills, ledger["wage"], sizes(data).wage, carriers.labour_share),
            (data.sectors, ledger["pool_price"], sizes(data).price, carriers.goods_share),
        ):
            for region, item in np.argwhere((price < _FREE_GOOD * typical) & share.any(axis=0)):
                raise InputError(
                    f"{names[item]} costs nothing in {data.regions[region]} in the base year, so it can have "
                    "no share of the carriers' costs. Lower its supply, or take it out of their inputs."
                )
        return NetworkEconomy(self.network, (ledger["wage"], ledger["pool_price"]), self._numeraire)

    def equilibrium(self, unknowns: Array, skims: Skims) -> NetworkWelfareAccounts:
        return record(self.network, self._real(unknowns, skims), largest(self.at(unknowns, skims).residual))

    def diagnose(self, unknowns: Array, skims: Skims) -> str:
        problem = self.system.problem(_given(skims))
        with np.errstate(all="ignore"):
            solved, worst = problem.violation(unknowns).max() < 1e-6, problem.worst(unknowns)
        if solved and (reason := self.system.objection(unknowns, _given(skims))):
            raise InputError(f"The economy has no valid equilibrium: {reason}")
        return f"The economy is furthest from equilibrium in {worst}."

    def _real(self, unknowns: Array, skims: Skims) -> Ledger:
        """Return the ledger at a wage level of 1, with what the solver left beside a corner put on it."""
        system, ledger = self.system, self.at(unknowns, skims).ledger
        at_bound = (system.lower == 0) & (unknowns < np.maximum(system.conditions(ledger), 0))
        real = np.where(at_bound, 0, unknowns) / ledger["wage_level"] ** system.money
        ledger = system.evaluate(real, _given(skims))
        # Any price between the best offer and the least cost keeps a market idle. Report the offer.
        offer = np.max(ledger["market_price"] - ledger["freight"], axis=1, initial=0)
        ledger["price"] = np.where(self.network.homogeneous & (ledger["supply"] == 0), offer, ledger["price"])
        return ledger


@dataclass(frozen=True)
class NetworkPoint:
    """An `exchange.EconomyPoint`. Its residual is Fischer and Burmeister's function of the conditions."""

    economy: NetworkEconomy
    unknowns: Array
    given: dict[str, Array]
    ledger: Ledger
    residual: Array

    @property
    def shipments(self) -> Array:
        return self.ledger["shipments"]

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        """Of the residual, by its own unknown and by its condition."""
        system = self.economy.system
        return boxed(self.unknowns, system.conditions(self.ledger), system.lower, system.upper)[1:]

    def jvp(self, d_unknowns: Array, d_skims: Skims | None) -> tuple[Array, Array]:
        system, change = self.economy.system, _given(d_skims) if d_skims else {}
        given = {name: skim + 1j * _STEP * change.get(name, 0.0) for name, skim in self.given.items()}
        step = system.evaluate(self.unknowns + 1j * _STEP * d_unknowns, given)
        d_residual = self._slopes[0] * d_unknowns + self._slopes[1] * system.conditions(step).imag / _STEP
        return d_residual, step["shipments"].imag / _STEP

    def d_carrier_price(self, d_unknowns: Array) -> Array:
        return self.economy.carrier_price(self.unknowns + 1j * _STEP * d_unknowns).imag / _STEP

    @cached_property
    def _factors(self) -> SuperLU:
        by_unknown, by_condition = self._slopes
        jacobian = self.economy.system.jacobian(self.unknowns, self.given)
        return splu(
            (diags_array(by_unknown + _RIDGE * by_condition) + diags_array(by_condition) @ jacobian).tocsc()
        )

    def precondition(self, residual: Array) -> Array:
        return self._factors.solve(residual)

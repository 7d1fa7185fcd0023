"""Westin's E:9 as an `exchange.Economy`: vintages and budgets, with carriers on a network.

Its blocks read the skims `logsum`, `toll_rate` and `work` from the ledger, in real money.
docs/model/vintage-network.md has their equations.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import SuperLU, splu

from fixedlink.economy.blocks import Block, Group, Ledger
from fixedlink.economy.solving import ComplementarityEconomy
from fixedlink.economy.vintage import blocks
from fixedlink.economy.vintage.data import Carriers, NetworkData, sizes
from fixedlink.economy.vintage.solve import ComplementaritySystem, VintageOutcome, consumption_gain, outcome
from fixedlink.errors import InputError
from fixedlink.exchange import Array, ModalSkims, Skims
from fixedlink.numerics.complementarity import boxed, solve_complementarity
from fixedlink.numerics.derivatives import Value, where
from fixedlink.numerics.nonlinear import largest


def pair_tariff(carriers: Carriers, tariff: Value) -> tuple[Value, Value]:
    """Return the tariff by (mode, origin, destination), and the work that a unit takes from each region."""
    return blocks.origin_nest(tariff[:, :, None, None], carriers.places, carriers.elasticity[:, None, None])


class Shippers(Block):
    """A flow pays its logsum: the mean tariff, the mean toll, and time for the rest (`e9-freight`).

    Time takes labour of every kind in proportion to its supply. The price of that mix, `wage_level`, is
    the unit of real money.
    """

    def __init__(self, network: NetworkData) -> None:
        data, self._carriers = network.data, network.carriers
        assert data.labour_supply is not None
        self._mix = data.labour_supply / np.sum(data.labour_supply * data.wages)

    def quote(self, ledger: Ledger) -> None:
        ledger["wage_level"] = (ledger["wage"] * self._mix).sum()
        real = np.einsum("crs,ci->rsi", ledger["logsum"], self._carriers.load)
        ledger["freight"] = ledger["wage_level"] * real

    def deliver(self, ledger: Ledger) -> None:
        carriers = self._carriers
        sent = ledger["shipments"] = (ledger["flow"][None] * carriers.load[:, None, None]).sum(axis=3)
        work = sent[carriers.users] * ledger["work"]
        tariff, by_region = pair_tariff(carriers, ledger["tariff"])
        ledger["service_demand"] = (by_region * work).sum(axis=(2, 3))
        ledger["carriage"], ledger["tolls"] = (tariff * work).sum(), (sent * ledger["toll_rate"]).sum()
        time = (sent * ledger["logsum"]).sum() - ledger["carriage"] - ledger["tolls"]
        ledger.add("employment", time * self._mix)


class Carriage(Block):
    """`tariff = unit cost` and `service = demand`, for each region's carriers in each mode (`e9-tariff`).

    Service is in money at the network's vehicle costs. Those hold in the base year, whose real prices of
    labour and goods, `base`, turn cost shares into fixed quantities. Without `base`, this is that year.
    """

    def __init__(self, network: NetworkData, base: tuple[Array, Array] | None) -> None:
        self._carriers, self._base = network.carriers, base
        axes, value = (network.data.regions, network.carriers.modes), sizes(network.data).value
        self.groups = (
            Group("tariff", "the tariff for {1} in {0}", axes, start=1.0, free=True),
            Group("service", "the market for carriage by {1} in {0}", axes, value, value, free=True),
        )

    def act(self, ledger: Ledger) -> None:
        real = ledger["wage"] / ledger["wage_level"], ledger["pool_price"] / ledger["wage_level"]
        shares = self._carriers.labour_share, self._carriers.goods_share
        entries = "employment", "pool_demand"
        for entry, share, price, base in zip(entries, shares, real, self._base or real, strict=True):
            per_unit = share / where(share[None] > 0, base[:, None], 1.0)
            ledger.add(entry, (ledger["service"][:, :, None] * per_unit).sum(axis=1))
            ledger.add("carrier_cost", (price[:, None] * per_unit).sum(axis=2))

    def clear(self, ledger: Ledger) -> None:
        ledger.require("tariff", ledger["tariff"] - ledger["carrier_cost"])
        ledger.require("service", ledger["service"] - ledger["service_demand"])


_STIFFNESS = 0.05  # of a pair's logsum, for straying by the class's largest shipment


class TwoKindsOfGoods(blocks.Origins):
    """Armington goods come from given origins. Homogeneous ones meet in a market in each region (H2, H3).

    If the ledger has shipments to stay `near`, trade in homogeneous goods pays for straying from them.
    """

    def __init__(self, network: NetworkData) -> None:
        super().__init__(data := network.data)
        self._pooled, self._load, size = 1.0 * network.homogeneous, network.carriers.load, sizes(data)
        axes, traded = (data.regions, data.regions, data.sectors), (size.made & network.homogeneous)[:, None]
        label = "the trade in {2} from {0} to {1}"
        prices = blocks.price_group(data, "market_price", "the demand for {1} in {0}", network.homogeneous)
        self.groups = (prices, Group("trade", label, axes, size.quantity, size.price, active=traded))

    def _either(self, armington: Value, homogeneous: Value) -> Value:
        return (1 - self._pooled) * armington + self._pooled * homogeneous

    def quote(self, ledger: Ledger) -> None:
        super().quote(ledger)
        market = ledger["market_price"]
        ledger["delivered"] = self._either(ledger["delivered"], market[None])
        ledger["pool_price"] = self._either(ledger["pool_price"], market)
        ledger["input_price"] = self._either(ledger["input_price"], market[self._data.plants.region])

    def deliver(self, ledger: Ledger) -> None:
        super().deliver(ledger)
        ledger["use"] = ledger["flow"].sum(axis=0)
        ledger["flow"] = self._either(ledger["flow"], ledger["trade"])

    def clear(self, ledger: Ledger) -> None:
        ledger.require("market_price", ledger["trade"].sum(axis=0) - ledger["use"])
        ledger.require("trade", ledger["price"][:, None] + ledger["freight"] - ledger["market_price"][None])
        if (near := ledger.entries.get("near")) is not None:
            largest = near.max(axis=(1, 2), keepdims=True)
            slope = _STIFFNESS * ledger["logsum"] / np.where(largest > 0, largest, np.inf)
            extra = ledger["wage_level"] * slope * (ledger["shipments"] - near)
            ledger.require("trade", (extra[:, :, :, None] * self._load[:, None, None]).sum(axis=0))


class SharedEarnings(Block):
    """Households earn shares of all wages, rents, annuities and tolls, then save and pay transfers.

    What saving and transfers leave unpaid of investment and outside demand is levied on gross incomes at
    one rate, which may be negative (`e9-budget`).
    """

    def __init__(self, network: NetworkData) -> None:
        assert network.data.labour_supply is not None
        self._data, self._incomes, self._supply = network.data, network.incomes, network.data.labour_supply

    def clear(self, ledger: Ledger) -> None:
        data, incomes, level = self._data, self._incomes, ledger["wage_level"]
        capital, annuity = ledger["capital_value"] * ledger["output"], data.of_new(data.annuity)
        rents = ledger["rent"] * np.nan_to_num(data.plants.capacity, posinf=0)
        gross = ledger["gross_income"] = (
            ((ledger["wage"] * self._supply)[:, :, None, None] * incomes.wage_share).sum(axis=(0, 1))
            + ((rents + annuity * capital)[:, None, None] * incomes.capital_share).sum(axis=0)
            + level * ledger["tolls"] * incomes.toll_share
        )
        outside = 0.0 if data.demand is None else (ledger["price"] * data.demand).sum()
        saved, paid, share = incomes.saving_rate * gross, level * incomes.transfer, gross / gross.sum()
        levy = ledger["levy"] = share * (capital.sum() + outside - saved.sum() - paid.sum())
        ledger["earnings"] = gross - saved - paid - levy
        ledger["net_saving"] = saved + share * (((1 - annuity) * capital).sum() - saved.sum())


class WageNumeraire(Block):
    """Fixes the wage level. As in `PriceNumeraire`, the unknown is a gift that Walras' law makes zero."""

    def __init__(self, network: NetworkData) -> None:
        self._value = sizes(network.data).value
        self.groups = (Group("walras", "the {}", (("wage level",),), free=True),)

    def clear(self, ledger: Ledger) -> None:
        ledger.require("walras", ledger["wage_level"] - 1)
        ledger.require("spare", -self._value * ledger["walras"])


@dataclass(frozen=True)
class NetworkWelfareAccounts:
    """Its `exchange.WelfareAccounts`."""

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
        return consumption_gain(self.outcome, after.outcome).sum(axis=1) + self.saving_gain(after)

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
        markets = [blocks.LabourMarket(data), Shippers(network), TwoKindsOfGoods(network)]
        plants = [blocks.ZeroProfit(data), blocks.Capacity(data), blocks.MillMarkets(data)]
        buyers = [blocks.Spending(data), blocks.FixedDemand("mill_demand", data.demand)]
        budgets = [SharedEarnings(network), blocks.Budgets(), self._numeraire]
        self.system = ComplementaritySystem([*markets, *plants, *buyers, *budgets, carriage])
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
        ledger, residual = self._real(unknowns, skims), largest(self.at(unknowns, skims).residual)
        overspent = np.sum(ledger["income"] - ledger["earnings"])
        return NetworkWelfareAccounts(
            outcome(self.network.data, "E:9", "budget", ledger, residual),
            walras_residual=float(overspent / ledger["gross_income"].sum()),
            carriage_bought=float(ledger["carriage"]),
            carriage_sales=float(np.sum(ledger["carrier_cost"] * ledger["service"])),
        )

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
        diagonal = diags_array(by_unknown + _RIDGE * by_condition)
        return splu((diagonal + diags_array(by_condition) @ jacobian).tocsc())

    def precondition(self, residual: Array) -> Array:
        return self._factors.solve(residual)

"""The static SCGE economy: a list of blocks as one system of equations, in the logs of their indices."""

from collections.abc import Collection, Iterator, Mapping
from copy import copy
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from fixedlink.economy.blocks import STEP, Block, Ledger, VectorLayout, run_blocks
from fixedlink.economy.data import Benchmark, between_places
from fixedlink.economy.margins import log_margin
from fixedlink.economy.shocks import NO_SHOCKS, Shocks
from fixedlink.economy.solving import FixedSkimsPoint, SmoothEconomy
from fixedlink.economy.static import households, markets, production
from fixedlink.economy.static.adjoint import TapedStep
from fixedlink.economy.static.agglomeration import AccessToJobs
from fixedlink.economy.static.commuting import Commuting
from fixedlink.economy.static.equilibrium import Equilibrium, marginal_variation, record
from fixedlink.economy.static.housing import HousingMarkets, Rents
from fixedlink.economy.static.preconditioner import TwoLevels
from fixedlink.economy.static.trade import LinearTrade, Trade
from fixedlink.errors import ConvergenceError
from fixedlink.exchange import Array, Skims, pair_price
from fixedlink.numerics.nonlinear import largest, newton_with_continuation
from fixedlink.numerics.tape import Tape

_ARRAYS_FOR_A_CLASS = 10  # by pair of regions: skims, charges and shipments


def standard_blocks(
    benchmark: Benchmark, numeraire: markets.Numeraire = markets.basket_price, shocks: Shocks = NO_SHOCKS
) -> dict[str, Block]:
    """Return the blocks by role, in the order in which they act: agents first, then markets.

    Their unknowns do not depend on the shocks.
    """
    agents = benchmark.agents
    firms = production.Production if agents.varieties is None else production.MonopolisticProduction
    blocks: dict[str, Block | None] = {
        "production": (firms if benchmark.vintages is None else production.VintageProduction)(
            benchmark, shocks
        ),
        "trade": Trade(benchmark, shocks),
        "exports": markets.Exports(benchmark),
        "agglomeration": AccessToJobs(benchmark) if agents.agglomeration else None,
        "commuting": Commuting(benchmark, shocks) if agents.commuters else None,
        "factors": households.LocalFactors(benchmark, shocks),
        "mobile_factors": households.MobileFactors(benchmark) if agents.mobile else None,
        "fixed_wages": None if agents.unemployment is None else households.FixedWages(benchmark),
        "earnings": households.Earnings(benchmark, shocks),
        "migration": None if agents.migration is None else households.Migration(benchmark, shocks),
        "transport": markets.TransportSector(benchmark),
        "rents": Rents(benchmark) if agents.housing else None,
        "households": households.Households(benchmark, shocks),
        "housing": HousingMarkets(benchmark) if agents.housing else None,
        "treasury": households.Treasury(shocks),
        "refund": households.NationalRefund(benchmark),
        "pools": markets.Pools(benchmark),
        "goods": production.GoodsMarkets(benchmark),
        "foreign_exchange": markets.ForeignExchange(benchmark),
        "closure": markets.Closure(numeraire),
    }
    return {role: block for role, block in blocks.items() if block}


class StaticEconomy(SmoothEconomy):
    """An `exchange.Economy`. To choose the numeraire or swap a block, start from `standard_blocks`."""

    def __init__(
        self, benchmark: Benchmark, blocks: Mapping[str, Block] | None = None, shocks: Shocks = NO_SHOCKS
    ) -> None:
        self.benchmark, self.shocks = benchmark, shocks
        self.blocks = dict(blocks or standard_blocks(benchmark, shocks=shocks))
        self.layout = VectorLayout([group for block in self.blocks.values() for group in block.groups])
        self._flows = benchmark.gateways.flows
        self.base_skims = self._flows.skims if self._flows else benchmark.skims
        """Between all places, as are the skims and shipments that this class takes and gives."""

    def with_shocks(self, shocks: Shocks) -> "StaticEconomy":
        """Return an economy of the same blocks, under these changes from the base year and no others."""
        blocks = {role: copy(block) for role, block in self.blocks.items()}
        for block in blocks.values():
            block.set_shocks(shocks)
        return StaticEconomy(self.benchmark, blocks, shocks)

    @property
    def point_bytes(self) -> int:
        return self.benchmark.trade.nbytes + _ARRAYS_FOR_A_CLASS * self.base_skims.logsum.nbytes

    def start(self) -> Array:
        return np.zeros(self.layout.size)

    def carrier_price(self, unknowns: Array) -> Array:
        return self.by_place(self.quote(unknowns, self.base_skims)["carrier_price"])

    def by_place(self, carrier_price: Array) -> Array:
        """Add the gateways' carrier prices to the regions' (`gateway-carriage`). This is linear."""
        if not self._flows:
            return carrier_price
        return np.concatenate([carrier_price, self._flows.hinterland @ carrier_price])

    def fill_gateway_skims(self, skims: Skims) -> Skims:
        """Skims between regions alone leave the gateways' costs as in the base year."""
        if self._flows is None or skims.logsum.shape == self.base_skims.logsum.shape:
            return skims
        whole, regions = np.array(astuple(self.base_skims)), len(self.benchmark.labels.regions)
        whole[..., :regions, :regions] = astuple(skims)
        return Skims(*whole)

    def at(self, unknowns: Array, skims: Skims) -> "StaticPoint":
        with np.errstate(all="ignore"):  # outside the domain the residual is not finite, which says enough
            ledger = self.quote(unknowns, self.fill_gateway_skims(skims))
            linear = dict(zip(self.blocks, run_blocks(self.blocks.values(), ledger), strict=True))
        point = StaticPoint(self, unknowns, ledger, linear, self.layout.pack(ledger.residuals))
        self._live_points[id(ledger.place_skims), unknowns.tobytes()] = point
        return point

    def equilibrium(self, unknowns: Array, skims: Skims) -> Equilibrium:
        point = self._live_points.get((id(skims), unknowns.tobytes())) or self.at(unknowns, skims)
        trade = point.linear["trade"]
        assert isinstance(trade, LinearTrade)
        ledger, firms = point.ledger, self.blocks["production"]
        carrier_price = self.by_place(ledger["carrier_price"])
        equilibrium = record(ledger, self.layout, trade.quantities(), point.shipments, carrier_price)
        if isinstance(firms, production.VintageProduction):
            return replace(equilibrium, vintages=firms.record(ledger))
        return equilibrium

    @property
    def trade_classes(self) -> tuple[str, ...]:
        return self.benchmark.labels.users

    def iceberg_margins(self, accounts: Equilibrium, skims: Skims) -> Iterator[tuple[Array, Array]]:
        for good, margin in enumerate(log_margin(self.benchmark, skims, self.shocks)):
            yield margin, accounts.value_of(good)

    def diagnose(self, unknowns: Array, skims: Skims) -> str:
        """Raise an `InputError` if the point is outside the domain, or else name its worst equation."""
        point = self.at(unknowns, skims)
        point.check()
        worst = int(np.argmax(np.nan_to_num(np.abs(point.residual), nan=np.inf)))
        equation = self.layout.describe(worst)
        return f"The economy is furthest from equilibrium in {equation}, by {point.residual[worst]:.1e}."

    def quote(self, unknowns: Array, skims: Skims) -> Ledger:
        """Start a ledger. Prices pass from markets to agents, so blocks quote in reverse order."""
        ledger = Ledger(self.layout.unpack(np.exp(unknowns)), skims, None, len(self.benchmark.gateways.names))
        for block in reversed(self.blocks.values()):
            block.quote(ledger)
        return ledger

    @cached_property
    def _live_points(self) -> "WeakValueDictionary[tuple[int, bytes], StaticPoint]":
        """The points that someone still holds, which need no second evaluation. Each keeps its skims."""
        return WeakValueDictionary()

    @cached_property
    def preconditioner(self) -> TwoLevels:
        """Built once, at the benchmark: shares move little beside the differences between regions."""
        point = self.at(self.start(), self.base_skims)
        local = [block.within_regions() for block in point.linear.values()]
        return TwoLevels(
            self.layout,
            lambda direction: point.d_residual(point.step(direction, None, point.linear.values())),
            lambda direction: point.d_residual(point.step(direction, None, local)),
        )


@dataclass(frozen=True)
class StaticPoint:
    """An `exchange.EconomyPoint`."""

    economy: StaticEconomy
    unknowns: Array
    ledger: Ledger
    linear: dict[str, Block]
    """The blocks that act in a complex step."""
    residual: Array
    _quoted: dict[bytes, Ledger] = field(default_factory=dict, repr=False)
    """The latest step's prices, which serve first the carriers and then the rest."""

    @property
    def shipments(self) -> Array:
        return self._shipments(self.ledger)

    def check(self) -> None:
        """Raise an `InputError` if the point is outside some block's domain."""
        for block in self.economy.blocks.values():
            block.check(self.ledger)

    def jvp(self, d_unknowns: Array, d_skims: Skims | None) -> tuple[Array, Array]:
        step = self.step(d_unknowns, d_skims, self.linear.values())
        return self.d_residual(step), self._shipments(step).imag / STEP

    def d_carrier_price(self, d_unknowns: Array) -> Array:
        return self.economy.by_place(self.step(d_unknowns, None, ()).change("carrier_price"))

    def precondition(self, residual: Array) -> Array:
        return self.economy.preconditioner(residual)

    def step(self, d_unknowns: Array, d_skims: Skims | None, blocks: Collection[Block]) -> Ledger:
        """Return the ledger of a complex step."""
        with np.errstate(all="ignore"):  # as in `StaticEconomy.at`
            quoted = self._quoted.get(key := d_unknowns.tobytes())
            if quoted is None:
                quoted = self.economy.quote(self.unknowns + 1j * STEP * d_unknowns, self.ledger.place_skims)
                self._quoted.clear()
                self._quoted[key] = quoted
            ledger = quoted.branch(d_skims)
            run_blocks(blocks, ledger)
        return ledger

    def transposed(self) -> TapedStep:
        tape, economy, skims = Tape(), self.economy, self.ledger.place_skims
        unknowns: Any = tape.record(self.unknowns)
        changes: dict[str, Any] = {
            name: tape.record(np.zeros(cost.shape)) for name, cost in vars(skims).items()
        }
        with np.errstate(all="ignore"):  # as in `StaticEconomy.at`
            step = economy.quote(unknowns, skims).branch(d_skims := type(skims)(**changes))
            carrier_price = economy.by_place(step["carrier_price"])
            run_blocks(self.linear.values(), step)
            results = (
                economy.layout.pack(step.residuals),
                self._shipments(step),
                marginal_variation(self.ledger, step),
            )
        return TapedStep(unknowns, d_skims, *results, carrier_price, economy.preconditioner.transposed)

    def d_residual(self, step: Ledger) -> Array:
        return self.economy.layout.pack(step.residuals).imag / STEP

    def _shipments(self, ledger: Ledger) -> Array:
        home = ledger["shipments"] if "shipments" in ledger else np.zeros(ledger.skims.logsum.shape)
        return between_places(home, ledger["exported"], ledger["imported"]) if ledger.gateways else home


@dataclass(frozen=True)
class FixedRoutesPoint(FixedSkimsPoint):
    """The economy with fixed routes and times, whose logsums still follow the price of carriage."""

    point: StaticPoint

    @classmethod
    def at(cls, economy: StaticEconomy, unknowns: Array, skims: Skims) -> "FixedRoutesPoint":
        """`skims` are at a real carrier price of 1, and `(P/c − 1) o` is added."""
        skims = economy.fill_gateway_skims(skims)
        if (carrier := _carrier_cost(skims)) is not None:
            extra = (pair_price(economy.carrier_price(unknowns)) - 1) * carrier
            skims = replace(skims, logsum=skims.logsum + extra)
        return cls(economy.at(unknowns, skims))

    def jvp(self, direction: Array) -> Array:
        return self.point.jvp(direction, self._d_skims(direction))[0]

    def step(self, direction: Array) -> Ledger:
        """Return the ledger of a complex step."""
        return self.point.step(direction, self._d_skims(direction), self.point.linear.values())

    def _d_skims(self, direction: Array) -> Skims | None:
        if (carrier := _carrier_cost(self.point.ledger.place_skims)) is None:
            return None
        fixed = np.zeros(carrier.shape)
        return Skims(pair_price(self.point.d_carrier_price(direction)) * carrier, fixed, fixed)


def _carrier_cost(skims: Skims) -> Array | None:
    """Return it with 0 where there is no path, or None if nobody pays a carrier."""
    if not np.count_nonzero(skims.carrier):
        return None
    return np.where(np.isfinite(skims.carrier), skims.carrier, 0)


def solve(benchmark: Benchmark, skims: Skims, *, tolerance: float = 1e-12) -> Equilibrium:
    """Solve the economy alone. `skims` are at a real carrier price of 1, and `(P/c − 1) o` is added.

    If Newton's method fails on a large shock, it follows a path from the benchmark by degrees.
    """
    point = settle(StaticEconomy(benchmark), skims, tolerance)
    return point.economy.equilibrium(point.unknowns, point.ledger.place_skims)


def settle(economy: StaticEconomy, skims: Skims, tolerance: float) -> StaticPoint:
    """As `solve`, but return the point."""
    nearest, least = economy.start(), np.inf

    def evaluate(unknowns: Array) -> FixedRoutesPoint:
        nonlocal nearest, least
        trial = FixedRoutesPoint.at(economy, unknowns, skims)
        if (size := largest(trial.residual)) < least:  # the last trial may be too wild to explain anything
            nearest, least = unknowns, size
        return trial

    try:
        point = newton_with_continuation(evaluate, economy.start(), tolerance).point.point
    except ConvergenceError as error:
        priced = FixedRoutesPoint.at(economy, nearest, skims).point.ledger.place_skims
        raise ConvergenceError(f"{error} {economy.diagnose(nearest, priced)}") from None
    point.check()
    return point

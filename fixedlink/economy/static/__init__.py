"""The blocks of the static economy. An option replaces one of them, or adds one."""

from fixedlink.economy.benchmark import Benchmark
from fixedlink.economy.shocks import NO_SHOCKS, Shocks
from fixedlink.economy.static.base import Block
from fixedlink.economy.static.closure import Closure, Numeraire, basket_price
from fixedlink.economy.static.factors import Earnings, FixedWages, LocalFactors, MobileFactors
from fixedlink.economy.static.foreign import Exports, ForeignExchange
from fixedlink.economy.static.households import Households
from fixedlink.economy.static.migration import Migration
from fixedlink.economy.static.pools import Pools
from fixedlink.economy.static.production import GoodsMarkets, MonopolisticProduction, Production
from fixedlink.economy.static.trade import Trade
from fixedlink.economy.static.transport import TransportSector
from fixedlink.economy.static.treasury import NationalRefund, Treasury
from fixedlink.economy.static.vintages import VintageProduction


def standard_blocks(
    benchmark: Benchmark, numeraire: Numeraire = basket_price, shocks: Shocks = NO_SHOCKS
) -> dict[str, Block]:
    """Return the blocks by role, in the order in which they act: agents first, then markets.

    Their unknowns do not depend on the shocks.
    """
    agents = benchmark.agents
    firms = Production if agents.varieties is None else MonopolisticProduction
    blocks: dict[str, Block | None] = {
        "production": (firms if benchmark.vintages is None else VintageProduction)(benchmark, shocks),
        "trade": Trade(benchmark, shocks),
        "exports": Exports(benchmark),
        "factors": LocalFactors(benchmark, shocks),
        "mobile_factors": MobileFactors(benchmark) if agents.mobile else None,
        "fixed_wages": None if agents.unemployment is None else FixedWages(benchmark),
        "earnings": Earnings(benchmark, shocks),
        "migration": None if agents.migration is None else Migration(benchmark, shocks),
        "transport": TransportSector(benchmark),
        "households": Households(benchmark, shocks),
        "treasury": Treasury(shocks),
        "refund": NationalRefund(benchmark),
        "pools": Pools(benchmark),
        "goods": GoodsMarkets(benchmark),
        "foreign_exchange": ForeignExchange(benchmark),
        "closure": Closure(numeraire),
    }
    return {role: block for role, block in blocks.items() if block}

"""The SCGE's central equations: the delivered price, and the Armington choice among origins.

Arrays broadcast to (good, origin, destination). Prices are indices that are 1 at the benchmark, and a flow is
measured by its benchmark value at the mill. `static/trade_kernels.py` compiles the same equations for speed.
"""

import numpy as np

from fixedlink.economy.ces import price_index, shares
from fixedlink.exchange import Array

_ORIGIN = -2


def benchmark_markup(per_money: Array, base_bill: Array) -> Array:
    """Return a flow's delivered value over its mill value, at the benchmark (equation `delivered-price`).

    μ0 = 1 + κ (o0 + u0)

    `per_money` is `κ`, the tonnes or trips that a unit of the flow sends, and `base_bill` is what each of
    them pays its carrier and in tolls, `o0 + u0`.
    """
    return 1 + per_money * base_bill


def delivered_cost(mill_price: Array, melt: Array, per_money: Array, charge: Array) -> Array:
    """Return what a unit of a flow costs its buyer: the goods that set out, and their freight.

    p m + κ (P o + c u + c (h − h0))

    `melt` is `m`, the goods that leave the mill for each unit (equation `melt`). `charge` is the money for a
    tonne or trip: the carrier's work `o` at the price of transport `P`, and the tolls `u` and the change in
    time `h − h0`, both at the basket's price `c`.
    """
    return mill_price * melt + per_money * charge


def delivered_price(
    mill_price: Array, melt: Array, per_money: Array, charge: Array, base_bill: Array
) -> Array:
    """Return the price of a flow at its destination, over the benchmark's (equation `delivered-price`).

    v = [p m + κ (P o + c u + c (h − h0))] / μ0

    Transport costs reach buyers through this price. For goods that send no traffic `κ` is 0, and `v = p m`.
    """
    return delivered_cost(mill_price, melt, per_money, charge) / benchmark_markup(per_money, base_bill)


def home_price(price: Array, base_trade: Array, markup: Array, elasticity: Array) -> Array:
    """Return the price of a good from all origins, by (good, 1, destination) (equation `origins`).

    H_s = (Σ_r θ_rs v_rs ** (1 − σ)) ** (1 / (1 − σ)),  with θ_rs = x0_rs μ0_rs / Σ_r x0_rs μ0_rs

    `price` is the delivered price `v`, `base_trade` is `x0`, and `elasticity` is Armington's `σ`. Where a
    destination buys nothing, `H` is 1.
    """
    return price_index(price, shares(base_trade * markup, _ORIGIN), elasticity, _ORIGIN)


def trade_flows(price: Array, base_trade: Array, markup: Array, elasticity: Array, demand: Array) -> Array:
    """Return what each destination buys from each origin, given its index of `demand` (equation `origins`).

    x_rs = x0_rs D_s (H_s / v_rs) ** σ
    """
    return base_trade * demand * (home_price(price, base_trade, markup, elasticity) / price) ** elasticity


def mill_sales(trade: Array, melt: Array) -> Array:
    """Return what leaves each mill for home buyers, by (good, origin) (equation `goods-market`).

    Σ_s x_rs m_rs
    """
    return np.sum(trade * melt, axis=-1)

"""The equations of `economy/armington.py` and their derivatives, compiled, for a strip of destinations.

They make no array by flow but the flows. An array by good or by origin that is the same for all may have
one row. tests/economy/test_armington.py holds them to the plain functions.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fixedlink.exchange import Array, IntArray
from fixedlink.numerics.kernels import inlined, kernel
from fixedlink.numerics.threads import in_parallel

_STRIP = 448  # destinations: narrower strips read memory too brokenly, and wider ones leave threads idle
_SMALL = 0.03


class DeliveryTerms(NamedTuple):
    """What deliveries cost, or the change in that."""

    mill_price: Array
    """By (good, origin)."""
    melt: Array
    """By (good, origin, destination)."""
    charge: Array
    """Money for a tonne, by (origin, destination)."""


class BenchmarkTrade(NamedTuple):
    """The benchmark of some goods."""

    trade: Array
    """By (sector, origin, destination). The others know only the `goods` among the sectors."""
    goods: IntArray
    elasticity: Array
    per_money: Array
    base_bill: Array
    """Paid for a tonne, by (origin, destination)."""


class FlowSums(NamedTuple):
    """What the rest of the economy needs of the flows, or the change in that."""

    log_index: Array
    """By (good, destination)."""
    tonnes: Array
    """By (origin, destination). It has one row, of zeros, if the goods send no traffic."""


def by_strips(kernel: Callable[..., Array], regions: int, *arguments: object) -> Array:
    """Run a kernel over all destinations, and return the sales by (good, origin)."""
    if regions <= _STRIP:
        return kernel(0, regions, *arguments)
    edges = np.linspace(0, regions, 2 * -(-regions // (2 * _STRIP)) + 1).astype(int)
    strips = zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)
    return np.sum(list(in_parallel(lambda strip: kernel(*strip, *arguments), strips)), axis=0)


@inlined
def _row(array: Array, index: int) -> Array:
    return array[min(index, len(array) - 1)]


@inlined
def _log(price: float) -> float:
    """Most prices move little, and there a series is exact to rounding and quicker than the library."""
    if not abs(price - 1) < _SMALL:
        return np.log(price)
    u = (price - 1) / (price + 1)
    v = u * u
    return 2 * u * (1 + v * (1 / 3 + v * (1 / 5 + v * (1 / 7 + v * (1 / 9)))))


@inlined
def _expm1(z: float) -> float:
    if not abs(z) < _SMALL:
        return np.expm1(z)
    tail = 1 / 120 + z * (1 / 720 + z * (1 / 5040 + z * (1 / 40320)))
    return z * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * tail))))


@kernel
def allocate(
    first: int,
    last: int,
    market: BenchmarkTrade,
    terms: DeliveryTerms,
    demand: Array,
    trade: Array,
    spent: Array,
    sums: FlowSums,
) -> Array:
    """Fill in the flows, what each destination spends on them, and their sums (equation `origins`)."""
    goods, regions = terms.mill_price.shape
    width, sales = last - first, np.zeros((goods, regions))
    for i in range(goods):
        base, flows, melts = market.trade[market.goods[i]], trade[i], _row(terms.melt, i)
        k, power = market.per_money[i], 1 - market.elasticity[i]
        total, mean, spread = np.zeros(width), np.zeros(width), np.zeros(width)
        for r in range(regions):
            was, x, mill = base[r, first:last], flows[r, first:last], terms.mill_price[i, r]
            bill, melt = _row(market.base_bill, r)[first:last], _row(melts, r)[first:last]
            charge = _row(terms.charge, r)[first:last]
            for s in range(width):
                x[s] = 0.0
                if was[s] > 0:
                    markup = 1 + k * bill[s]
                    price = (mill * melt[s] + k * charge[s]) / markup
                    x[s] = _log(price) if melt[s] > 0 and 0 < price < np.inf else np.nan
                    total[s] += was[s] * markup
                    mean[s] += was[s] * markup * x[s]
        for s in range(width):
            mean[s] = mean[s] / total[s] if total[s] > 0 else 0.0
        # Centred on the Cobb-Douglas index, as in `ces.log_price_index`.
        for r in range(regions):
            was, x, mill = base[r, first:last], flows[r, first:last], terms.mill_price[i, r]
            bill, melt = _row(market.base_bill, r)[first:last], _row(melts, r)[first:last]
            charge = _row(terms.charge, r)[first:last]
            for s in range(width):
                if was[s] > 0:
                    value, z = was[s] * (1 + k * bill[s]), power * (x[s] - mean[s])
                    excess = _expm1(z)
                    spread[s] += value * excess
                    x[s] = value * (1 + excess if z > -1 else np.exp(z)) / (mill * melt[s] + k * charge[s])
        scale = np.empty(width)
        for s in range(width):
            excess = spread[s] / total[s] if total[s] > 0 else 0.0
            log_index = mean[s] + (np.log1p(excess) / power if power else 0.0)
            outlay = demand[i, first + s] * np.exp(log_index)
            sums.log_index[i, first + s], spent[i, first + s] = log_index, total[s] * outlay
            scale[s] = outlay / (1 + excess)
        for r in range(regions):
            x, melt, sold = flows[r, first:last], _row(melts, r)[first:last], 0.0
            for s in range(width):
                x[s] *= scale[s]
                sold += x[s] * melt[s]
            sales[i, r] = sold
            if k:
                tonnes = sums.tonnes[r, first:last]
                for s in range(width):
                    tonnes[s] += k * x[s]
    return sales


@kernel
def d_allocate(
    first: int,
    last: int,
    market: BenchmarkTrade,
    terms: DeliveryTerms,
    trade: Array,
    spent: Array,
    change: DeliveryTerms,
    d_log_demand: Array,
    d_sums: FlowSums,
) -> Array:
    """Fill in the change in the sums. Shephard's lemma gives that in the index."""
    goods, regions = terms.mill_price.shape
    width, d_sales = last - first, np.zeros((goods, regions))
    d_trade = np.empty(width)
    for i in range(goods):
        flows, melts, d_melts = trade[i], _row(terms.melt, i), _row(change.melt, i)
        k, sigma = market.per_money[i], market.elasticity[i]
        common = np.zeros(width)
        for r in range(regions):
            x, mill, d_mill = flows[r, first:last], terms.mill_price[i, r], change.mill_price[i, r]
            melt, d_melt = _row(melts, r)[first:last], _row(d_melts, r)[first:last]
            d_charge = _row(change.charge, r)[first:last]
            for s in range(width):
                common[s] += x[s] * (d_mill * melt[s] + mill * d_melt[s] + k * d_charge[s])
        for s in range(width):
            d_log_index = common[s] / spent[i, first + s] if spent[i, first + s] != 0 else 0.0
            d_sums.log_index[i, first + s] = d_log_index
            common[s] = d_log_demand[i, first + s] + sigma * d_log_index
        for r in range(regions):
            x, mill, d_mill = flows[r, first:last], terms.mill_price[i, r], change.mill_price[i, r]
            melt, d_melt = _row(melts, r)[first:last], _row(d_melts, r)[first:last]
            charge, d_charge = _row(terms.charge, r)[first:last], _row(change.charge, r)[first:last]
            for s in range(width):
                d_paid = d_mill * melt[s] + mill * d_melt[s] + k * d_charge[s]
                d_log_price = d_paid / (mill * melt[s] + k * charge[s])
                moved = x[s] * (common[s] - sigma * d_log_price)
                d_trade[s] = moved if x[s] != 0 else 0.0
            d_sales[i, r] = np.dot(d_trade, melt) + np.dot(x, d_melt)
            if k:
                d_tonnes = d_sums.tonnes[r, first:last]
                for s in range(width):
                    d_tonnes[s] += k * d_trade[s]
    return d_sales

"""`trade_kernels.d_allocate` on a tape, with its transpose. A name `by_x` is a weight on `x`."""

import numpy as np

from fixedlink.economy.ces import ratio
from fixedlink.economy.static.trade_kernels import BenchmarkTrade, DeliveryTerms, FlowSums
from fixedlink.exchange import Array
from fixedlink.numerics.derivatives import Value


def tape_allocation(
    market: BenchmarkTrade,
    terms: DeliveryTerms,
    trade: Array,
    spent: Array,
    change: DeliveryTerms,
    d_log_demand: Value,
    shapes: FlowSums,
) -> tuple[Value, FlowSums]:
    """Return the change in sales and in the sums, which have the shapes of `shapes`."""
    inputs = (*change, d_log_demand)
    ends = np.cumsum([spent.size, spent.size, shapes.tonnes.size])

    def back(by_results: Array) -> Array:
        by_sales, by_index, by_tonnes = np.split(by_results, ends[:-1])
        by_mill, by_melt, by_charge, by_log_demand = by_inputs = [np.zeros(each.shape) for each in inputs]
        for good, flow in enumerate(trade):
            per_money, elasticity = market.per_money[good], market.elasticity[good]
            melt, mill = terms.melt[min(good, len(terms.melt) - 1)], terms.mill_price[good, :, None]
            by_sold = by_sales.reshape(spent.shape)[good, :, None] * flow
            by_log_flow = by_sold * melt + per_money * by_tonnes.reshape(shapes.tonnes.shape) * flow
            by_log_demand[good] = by_log_flow.sum(axis=0)
            by_log_index = by_index.reshape(spent.shape)[good] + elasticity * by_log_demand[good]
            by_paid = flow * ratio(by_log_index, spent[good])
            by_paid -= elasticity * ratio(by_log_flow, mill * melt + per_money * terms.charge)
            by_mill[good] = np.sum(by_paid * melt, axis=1)
            if by_melt.shape == trade.shape:
                by_melt[good] = by_paid * mill + by_sold
            if per_money:
                by_charge += per_money * by_paid
        return np.concatenate(by_inputs, axis=None)

    results = d_log_demand.tape.record(np.zeros(ends[-1]), (np.concatenate(inputs, axis=None), back))
    d_sales, d_log_index = results[: ends[1]].reshape(2, *spent.shape)
    return d_sales, FlowSums(d_log_index, results[ends[1] :].reshape(shapes.tonnes.shape))

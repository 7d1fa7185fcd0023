"""The equations of route choice, written plainly. The kernels of forks and knots are tested against them.

A section's `length` is its cost at free flow, and its `cost` is its logsum at the delays in force.
Arrays are by branch of a fork, or by member of a knot. One that is closed has infinite length and cost.
"""

import numpy as np
from scipy.special import logsumexp, softmax, xlogy

from fixedlink.exchange import Array, IntArray
from fixedlink.network.users import USUAL_ROUTE_SPREAD


def fork_logsum(cost: Array, scale: float) -> float:
    """Return `g = −S ln Σ exp(−g_b / S)` (equation `route-fork`)."""
    return float(-scale * logsumexp(-cost / scale))


def fork_shares(cost: Array, scale: float) -> Array:
    """Return the logit shares, which are the derivatives of `fork_logsum`."""
    return np.asarray(softmax(-cost / scale))


def branch_weights(length: Array) -> Array:
    """Return about the odds of open branches at free flow, so that one which nobody takes has no say."""
    return np.asarray(np.exp(-USUAL_ROUTE_SPREAD * (length / length.min() - 1)))


def fork_length(length: Array) -> float:
    """Return the length of a fork as a section of a larger one (equation `route-distance`)."""
    length = length[np.isfinite(length)]
    return float(np.average(length, weights=branch_weights(length)))


def fork_scale(length: Array, route_spread: float) -> float:
    """Return `S = d / route_spread`, where `d` is the length on which two branches do not overlap.

    That is the mean of their lengths, averaged over all pairs of open branches (equation `route-distance`).
    """
    length = length[np.isfinite(length)]
    weight, (b, c) = branch_weights(length), np.triu_indices(length.size, 1)
    return float(np.average((length[b] + length[c]) / 2, weights=weight[b] * weight[c])) / route_spread


def knot_cost(share: Array, cost: Array, length: Array, route_spread: float) -> float:
    """Return `Σ x (g_b + S_b ln x)`, with `S_b = l_b / route_spread` (equation `route-knot`).

    A knot's logsum is the least of this, over the shares `x` that have no `knot_imbalance`.
    """
    return float(np.sum(share * cost + length / route_spread * xlogy(share, share)))


def knot_imbalance(share: Array, tail: IntArray, head: IntArray) -> Array:
    """Return each junction's inflow less its outflow, when one traveller enters at 0 and leaves at 1."""
    net_flow = np.zeros(max(tail.max(), head.max()) + 1)
    np.add.at(net_flow, np.r_[0, 1, head, tail], np.r_[1, -1, share, -share])
    return net_flow

"""What a change is worth to people who may move (equation `ev-movers`)."""

import numpy as np

from fixedlink.exchange import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_MOST_STEPS = 2000


def worth_of_moving(people: Array, gain: Array, elasticity: float) -> Array:
    """Return, by region of origin, what the freedom to move adds to its people's mean `gain`.

    `people` live in each region before, and `gain` is the ratio of a stayer's utility, after over before.
    With Fréchet tastes for places, a share `F(x) = 1 / Σ n max(1, gain / x)^θ` of an origin's people gain
    at most `x`, for any `x` above its own gain. The result is the integral of `1 − F` from there up.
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

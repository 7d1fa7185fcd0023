"""How a choice's scales follow the leaves' costs at free flow: the transpose of `forks.scales_of`."""

import numpy as np

from fixedlink.exchange import Array
from fixedlink.network.routes.forks import Scales
from fixedlink.network.routes.nesting import FORK, KNOT, SERIES, Forest
from fixedlink.network.users import USUAL_ROUTE_SPREAD
from fixedlink.numerics.kernels import kernel, subroutine

_SAME = 1e-9


@kernel
def by_free_cost(
    forest: Forest, scales: Scales, span: Array, spread: float, by_scale: Array, by_pad: Array
) -> Array:
    """Carry weights on the members' scales and pads back to the leaves. `span` is each part's length."""
    first, child, by_span = forest.first, forest.child, np.zeros(span.size)
    for part in range(forest.kind.size - 1, forest.route.size - 1, -1):
        top, stop = first[part], first[part + 1]
        if forest.kind[part] == FORK:
            by_fork = 0.0
            for member in range(top, stop):
                by_fork += by_scale[member] / spread
            _through_fork(child[top:stop], span, scales.scale[top] * spread, by_fork, by_span[part], by_span)
        for member in range(top, stop):
            if forest.kind[part] == SERIES:
                by_span[child[member]] += by_span[part]
            elif forest.kind[part] == KNOT:
                by_span[child[member]] += -by_pad[member] if scales.pad[member] else by_scale[member] / spread
    return by_span[: forest.route.size]


@subroutine
def _through_fork(
    branches: np.ndarray, span: Array, distance: float, by_distance: float, by_length: float, by_span: Array
) -> None:
    """Reverse `fork_length` and `fork_scale` of `equations.py`. A `distance` at its floor does not move."""
    best = branches[np.argmin(span[branches])]
    least, weight = span[best], np.zeros(branches.size)
    if not least < np.inf:
        return
    # The sums over the other branches are kept apart, since the best one's weight of 1 may swamp them.
    odds = spans = pairs = paired = 0.0
    for place, branch in enumerate(branches):
        if branch != best and span[branch] < np.inf:
            length = span[branch]
            weight[place] = np.exp(USUAL_ROUTE_SPREAD * max(1 - length / least, -20)) if length > least else 1
            pairs += weight[place] * (odds + 1)
            paired += weight[place] * ((odds + 1) * length + spans + least) / 2
            odds, spans = odds + weight[place], spans + weight[place] * length
    mean = (spans + least) / (odds + 1)
    by_paired = by_distance / pairs if pairs and abs(paired / pairs - distance) <= _SAME * distance else 0.0
    by_span[best] += by_length / (odds + 1) + by_paired * odds / 2
    for place, branch in enumerate(branches):
        own, length = weight[place], span[branch]
        if own:
            others = odds + 1 - own
            by_span[branch] += own * (by_length / (odds + 1) + by_paired * others / 2)
            by_weight = by_length * (length - mean) / (odds + 1)
            by_weight += by_paired * (
                (length * others + spans + least - own * length) / 2 - distance * others
            )
            if least > 0 and length < 21 * least:
                by_ratio = -USUAL_ROUTE_SPREAD * own * by_weight
                by_span[branch] += by_ratio / least
                by_span[best] -= by_ratio * length / least**2

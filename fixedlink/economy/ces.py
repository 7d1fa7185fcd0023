"""CES functions in calibrated share form, and trees of them. Prices may carry a complex step."""

from dataclasses import dataclass

import numpy as np

from fixedlink.exchange import Array, IntArray
from fixedlink.numerics.kernels import kernel


def ratio(part: Array, whole: Array, otherwise: float = 0.0) -> Array:
    """Return `part / whole`, and `otherwise` where the whole is zero."""
    nothing = whole == 0
    return np.where(nothing, otherwise, part / (whole + nothing))


def shares(value: Array, axis: int = -1) -> Array:
    return ratio(value, value.sum(axis=axis, keepdims=True))


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("...n,...n->...", a, b)  # far quicker than `sum` over a short axis


def log_price_index(log_price: Array, share: Array, elasticity: Array | float, axis: int = -1) -> Array:
    """Return the log of the CES price index (equation `ces`) over `axis`, which is kept with length 1.

    The elasticity broadcasts against the result. Where every share is zero the index is 1.
    """
    power = 1 - np.asarray(elasticity)

    def average(values: Array) -> Array:
        return np.expand_dims(_dot(share.swapaxes(axis, -1), values.swapaxes(axis, -1)), -1).swapaxes(
            axis, -1
        )

    mean = average(log_price)
    if not power.any():
        return mean
    # Centred on the Cobb-Douglas index, the sum keeps its digits for any shock and any elasticity near 1.
    spread = average(np.expm1(power * (log_price - mean)))
    return mean + np.log1p(spread) / np.where(power == 0, 1, power)


def price_index(price: Array, share: Array, elasticity: Array | float, axis: int = -1) -> Array:
    """Return the CES price index relative to the benchmark (equation `ces`).

    P = (Σ share * price ** (1 - elasticity)) ** (1 / (1 - elasticity))

    Inputs lie on `axis`, which is kept with length 1. `price` is over the benchmark's, `share` is the
    benchmark value share, and an `elasticity` of 0 is Leontief and of 1 Cobb-Douglas.
    """
    return np.exp(log_price_index(np.log(price), share, elasticity, axis))


def unit_demand(price: Array, share: Array, elasticity: Array | float, axis: int = -1) -> Array:
    """Return each input per unit of the composite, in benchmark money (equation `ces`).

    a = share * (P / price) ** elasticity, which by Shephard's lemma is also ∂P/∂price.
    """
    return share * (price_index(price, share, elasticity, axis) / price) ** elasticity


def ces(price: Array, share: Array, elasticity: Array | float) -> tuple[Array, Array]:
    """Return `price_index` and `unit_demand` together, from compiled kernels.

    Inputs lie on the last axis, and the elasticity broadcasts against the other axes.
    """
    sigma = np.asarray(elasticity)[..., None]
    if not np.count_nonzero(sigma):
        return _dot(share, price) + ~share.any(axis=-1), share
    if not isinstance(price, np.ndarray):  # a tape, which records the plain formulas
        return price_index(price, share, sigma)[..., 0], unit_demand(price, share, sigma)
    shape = np.broadcast(price, share, sigma).shape
    rows = np.empty((3, *shape))
    rows[0], rows[1], rows[2] = price.real, share, sigma
    rows = rows.reshape(3, -1, shape[-1])
    index, per_unit = _ces(rows)
    if price.dtype.kind == "c":
        d_price = np.empty(shape)
        d_price[...] = price.imag
        index, per_unit = _complex_step(rows, index, per_unit, d_price.reshape(per_unit.shape))
    return index.reshape(shape[:-1]), per_unit.reshape(shape)


@kernel
def _ces(rows: Array) -> tuple[Array, Array]:
    """`price_index` and `unit_demand`, compiled because a small economy's time goes in calls to numpy."""
    price, share, sigma = rows[0], rows[1], rows[2]
    buyers, inputs = price.shape
    index, per_unit, log_price = np.empty(buyers), np.empty((buyers, inputs)), np.empty(inputs)
    for b in range(buyers):
        power, log_index, spread = 1 - sigma[b, 0], 0.0, 0.0
        for n in range(inputs):
            log_price[n] = np.log(price[b, n])
            log_index += share[b, n] * log_price[n]
        if power:
            for n in range(inputs):
                spread += share[b, n] * np.expm1(power * (log_price[n] - log_index))
            log_index += np.log1p(spread) / power
        index[b] = np.exp(log_index)
        for n in range(inputs):
            per_unit[b, n] = share[b, n] * np.exp(sigma[b, 0] * (log_index - log_price[n]))
    return index, per_unit


@kernel
def _complex_step(rows: Array, index: Array, per_unit: Array, d_price: Array) -> tuple[Array, Array]:
    """Shephard's lemma gives the complex step without complex logs, which are ten times as slow."""
    price, sigma = rows[0], rows[2]
    buyers, inputs = price.shape
    moved, demand = np.empty(buyers, np.complex128), np.empty((buyers, inputs), np.complex128)
    for b in range(buyers):
        d_index = 0.0
        for n in range(inputs):
            d_index += per_unit[b, n] * d_price[b, n]
        moved[b] = complex(index[b], d_index)
        for n in range(inputs):
            d_advantage = d_index / index[b] - d_price[b, n] / price[b, n]
            demand[b, n] = complex(per_unit[b, n], per_unit[b, n] * sigma[b, 0] * d_advantage)
    return moved, demand


@dataclass(frozen=True)
class Nest:
    """A CES of some inputs, given by position, and of other nests. The elasticity may vary by buyer."""

    elasticity: Array | float
    inputs: tuple[int, ...] = ()
    nests: tuple["Nest", ...] = ()


class CesTree:
    """A `Nest` calibrated to purchases, with axes (region, buyer, input). Each input appears in it once."""

    def __init__(self, nest: Nest, purchases: Array) -> None:
        self._elasticity = nest.elasticity
        self._inputs = np.array(nest.inputs, dtype=np.intp)
        self._branches = [CesTree(branch, purchases) for branch in nest.nests]
        parts = [purchases[..., self._inputs], *(branch.value[..., None] for branch in self._branches)]
        values = np.concatenate(parts, axis=-1)
        self._share = shares(values)
        self.value: Array = values.sum(axis=-1)

    def at(self, price: Array) -> "CesTreePoint":
        """Minimise cost at prices with axes (region, input)."""
        branches = [branch.at(price) for branch in self._branches]
        prices = np.empty(self._share.shape, np.result_type(price, float), like=price)
        leaves = len(self._inputs)
        prices[..., :leaves] = price.take(self._inputs, axis=1)[:, None]
        for place, branch in enumerate(branches, leaves):
            prices[..., place] = branch.price
        index, per_unit = ces(prices, self._share, self._elasticity)
        return CesTreePoint(index, per_unit, self._inputs, branches, price.shape[1])


@dataclass(frozen=True)
class CesTreePoint:
    price: Array
    """The composite's price index, by (region, buyer)."""
    _per_unit: Array
    _inputs: IntArray
    _branches: list["CesTreePoint"]
    _input_count: int

    def demand(self, quantity: Array) -> Array:
        """Return the inputs, by (region, input), that make the buyers' quantities of the composite."""
        leaves = len(self._inputs)
        used = np.einsum("rb,rbn->rn", quantity, self._per_unit[..., :leaves])
        total = np.zeros((len(used), self._input_count), used.dtype, like=used)
        total[:, self._inputs] = used
        for place, branch in enumerate(self._branches, leaves):
            total = total + branch.demand(quantity * self._per_unit[..., place])
        return total

    def demand_by_buyer(self, quantity: Array) -> Array:
        """Return the same inputs by (region, buyer, input)."""
        leaves = len(self._inputs)
        total = np.zeros((*quantity.shape, self._input_count))
        total[..., self._inputs] = quantity[..., None] * self._per_unit[..., :leaves]
        for place, branch in enumerate(self._branches, leaves):
            total += branch.demand_by_buyer(quantity * self._per_unit[..., place])
        return total

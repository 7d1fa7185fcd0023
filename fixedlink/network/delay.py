"""Volume-delay functions of `v` = volume over capacity, and the links' delays (equation `link-time`).

Each is written plainly, and again as a kernel with its first two derivatives, which is tested against that.
To add one: write both, append its row to `FUNCTIONS`, and call it from `delay_at`. No other file changes.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.links import Links
from fixedlink.network.users import Periods
from fixedlink.numerics.kernels import kernel, subroutine

Derivatives = tuple[float, float, float]


def bpr_time(v: Array, free_time: Array, alpha: Array, beta: Array) -> Array:
    """Return the running time of the Bureau of Public Roads (1964), as in equation `link-time`."""
    return free_time * (1 + alpha * v**beta)


def conical_time(v: Array, free_time: Array, alpha: Array) -> Array:
    """Return the running time of Spiess (1990), which doubles at capacity."""
    b = (2 * alpha - 1) / (2 * alpha - 2)
    return free_time * (2 + np.sqrt(alpha**2 * (1 - v) ** 2 + b**2) - alpha * (1 - v) - b)


def akcelik_time(v: Array, free_time: Array, j: Array, period: Array, capacity: Array) -> Array:
    """Return the running time of Akçelik (1991), whose queue grows through the `period`."""
    return free_time + period / 4 * (v - 1 + np.sqrt((v - 1) ** 2 + 8 * j * v / (capacity * period)))


class DelayInputs(NamedTuple):
    """By link."""

    free_time: Array
    capacity: Array
    alpha: Array
    beta: Array


class DelayFunction(NamedTuple):
    scale_and_shape: Callable[[DelayInputs], tuple[Array, Array]]
    unfit: Callable[[DelayInputs], BoolArray] = lambda link: np.zeros(link.alpha.shape, bool)
    """Marks the links whose delay would not be convex and rising."""
    remedy: str = ""
    blamed: str = "alpha"
    """The parameter that `remedy` is about."""
    beta_key: str = "beta"
    """The key of a link type that `beta` comes from."""
    has_usual_alpha: bool = False
    per_stretch: bool = False
    """True if the delay does not grow with length. Scaling `alpha` and `beta` alike must then scale it."""


FUNCTIONS = {
    "bpr": DelayFunction(lambda link: (link.free_time * link.alpha, link.beta), has_usual_alpha=True),
    "conical": DelayFunction(
        lambda link: (link.free_time, link.alpha),
        lambda link: link.alpha <= 1,
        "The conical function needs an alpha above 1, such as 4.",
    ),
    # Here `alpha` is his `J`, and `beta` the length of the period, in the unit of time.
    "akcelik": DelayFunction(
        lambda link: (link.beta / 4 * (link.alpha > 0), 8 * link.alpha / (link.capacity * link.beta)),
        lambda link: (link.alpha > 0) & (2 * link.alpha > link.capacity * link.beta),
        "Akçelik's J may be at most half of capacity × beta, the period.",
        beta_key="period_hours",
        per_stretch=True,
    ),
}
DELAYS = tuple(FUNCTIONS)


class Curves(NamedTuple):
    """A link's delay is `scale × f(v; shape)`, with `f` chosen by its place in `DELAYS`."""

    kind: IntArray
    scale: Array
    shape: Array


def curves(kind: IntArray, free_time: Array, capacity: Array, alpha: Array, beta: Array) -> Curves:
    given = DelayInputs(free_time, capacity, alpha, beta)
    with np.errstate(divide="ignore", invalid="ignore"):
        by_function = [function.scale_and_shape(given) for function in FUNCTIONS.values()]
    scale, shape = (np.choose(kind, part).astype(float) for part in zip(*by_function, strict=True))
    return Curves(kind.astype(np.int8), scale, shape)


def unfit_parameters(kind: IntArray, given: DelayInputs) -> Iterator[tuple[BoolArray, str, Array, str]]:
    """Mark the links that each function cannot take, with the parameter to blame and a remedy."""
    for place, function in enumerate(FUNCTIONS.values()):
        unfit = (kind == place) & function.unfit(given)
        yield unfit, function.blamed, getattr(given, function.blamed), function.remedy


@subroutine
def _bpr(v: float, beta: float) -> Derivatives:
    """`v^β`."""
    if beta == 4:
        return v * v * v * v, 4 * v * v * v, 12 * v * v
    floor = max(v, 1e-30)  # keeps the slope finite under a power below 1
    rising = floor ** (beta - 1)
    return rising * (v if beta else floor), beta * rising, beta * (beta - 1) * rising / floor


@subroutine
def _conical(v: float, alpha: float) -> Derivatives:
    """`1 + √(α² (1 − v)² + b²) − α (1 − v) − b`, with `b = (2α − 1) / (2α − 2)`."""
    b, room = (2 * alpha - 1) / (2 * alpha - 2), alpha * (1 - v)
    root = np.sqrt(room * room + b * b)
    return 1 + root - room - b, alpha * (1 - room / root), (alpha * b) ** 2 / root**3


@subroutine
def _akcelik(v: float, k: float) -> Derivatives:
    """`v − 1 + √((v − 1)² + k v)`, with `k = 8 J / (capacity × period)`."""
    root = np.sqrt((v - 1) ** 2 + k * v)
    value = k * v / (root + 1 - v) if v < 1 else v - 1 + root  # the first form keeps its digits
    return value, (value + k / 2) / root, k * (1 - k / 4) / root**3


@subroutine
def delay_at(kind: int, shape: float, preload: float, flow: float, marginal: bool) -> tuple[float, float]:
    """Return `f` and its slope, with both flows as shares of capacity.

    If `marginal`, add the delay that one more vehicle causes the other modelled ones.
    """
    v = max(preload + flow, 0.0)  # a flow may round below zero, where a fractional power has no value
    if kind == 0:
        value, slope, bend = _bpr(v, shape)
    elif kind == 1:
        value, slope, bend = _conical(v, shape)
    elif kind == 2:
        value, slope, bend = _akcelik(v, shape)
    else:  # a row of `FUNCTIONS` without its call must not pass for another function
        return np.nan, np.nan
    if preload + flow < -1e-9:
        return value, 0.0
    return (value + flow * slope, 2 * slope + flow * bend) if marginal else (value, slope)


@kernel
def delays(curves: Curves, preload: Array, flow: Array, marginal: bool) -> tuple[Array, Array]:
    """Return each link's delay, and its slope in saturation."""
    delay, slope = np.empty(flow.size), np.empty(flow.size)
    for link in range(flow.size):
        value, rise = delay_at(curves.kind[link], curves.shape[link], preload[link], flow[link], marginal)
        delay[link], slope[link] = curves.scale[link] * value, curves.scale[link] * rise
    return delay, slope


def delay_integral(curves: Curves, preload: Array, flow: Array) -> Array:
    """Return the integral of each link's delay over its saturation, from no modelled flow to `flow`.

    Tanh-sinh quadrature, on either side of capacity, is exact to rounding for all these curves.
    """
    steps = np.arange(-25, 26) / 8
    inner = np.pi / 2 * np.sinh(steps)
    places, weights = (1 + np.tanh(inner)) / 2, np.pi / 32 * np.cosh(steps) / np.cosh(inner) ** 2
    knee, total = np.clip(1 - preload, 0, np.maximum(flow, 0)), np.zeros(flow.size)
    for low, high in ((0 * knee, knee), (knee, flow)):
        for place, weight in zip(places, weights, strict=True):
            total += weight * (high - low) * delays(curves, preload, low + place * (high - low), False)[0]
    return total


class Congestion:
    """The links that traffic slows, in each period. Their flows, as shares of capacity, are the unknowns."""

    def __init__(self, links: Links, periods: Periods) -> None:
        names = "delay_function", "free_hours", "capacity_pce_h", "alpha", "beta", "open", "local_pce_h"
        kind, free_hours, capacity, alpha, beta, is_open, local = (
            links.stack_periods(name, periods.hours_per_year.size) for name in names
        )
        self.limited = np.isfinite(capacity).any(axis=0)
        """The links that have a capacity in any period."""
        kind, scale, shape = curves(kind, free_hours, capacity, alpha, beta)
        slowed = is_open & np.isfinite(capacity) & (scale > 0)
        self.links, self._shape = np.flatnonzero(slowed.any(axis=0)), slowed.shape
        # A link that is slowed only in other periods has no delay, and counts its flow in their capacity.
        capacity = np.where(np.isfinite(capacity), capacity, capacity.min(axis=0))
        self._capacity = capacity[:, self.links]
        parts: tuple[np.ndarray, ...] = kind, np.where(slowed, scale, 0), shape
        self.curves = Curves(*(part[:, self.links].ravel() for part in parts))
        self.preload = (periods.preload_factor[:, None] * (local[:, self.links] / self._capacity)).ravel()
        self.capacity_pce_year = (periods.hours_per_year[:, None] * self._capacity).ravel()

    def empty(self) -> Array:
        return np.zeros(self.preload.size)

    def unknowns(self, flow_pce_h: Array) -> Array:
        """Turn flows with axes (period, link) into unknowns."""
        return (flow_pce_h[:, self.links] / self._capacity).ravel()

    def flows(self, unknowns: Array) -> Array:
        """Undo `unknowns`, with no flow on the links that traffic does not slow."""
        return self.by_link(unknowns * self._capacity.ravel())

    def delay(self, unknowns: Array, *, marginal: bool = False) -> tuple[Array, Array]:
        """Return each unknown's delay in hours, and the delay's slope."""
        return delays(self.curves, self.preload, unknowns, marginal)

    def link_delays(self, unknowns: Array, *, marginal: bool = False) -> Array:
        """Return the delay in hours by (period, link)."""
        return self.by_link(self.delay(unknowns, marginal=marginal)[0])

    def by_link(self, values: Array) -> Array:
        """Spread one value for each unknown over axes (period, link), with zero on the other links."""
        spread = np.zeros(self._shape)
        spread[:, self.links] = values.reshape(self._shape[0], self.links.size)
        return spread

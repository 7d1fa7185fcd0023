"""Conjugate gradients on Beckmann's objective, for flows that gradient projection moves too slowly.

Classes that value time differently gain by swapping routes even where no link's flow changes. The objective
is flat along such a swap, so one choice at a time undoes the other's step, until an option is empty.
"""

import numpy as np
from scipy.sparse import csr_array

from fixedlink.exchange import Array, IntArray
from fixedlink.network.choices import Stretches

_LARGEST_CHANGE = 1e-3  # in a link's saturation, within which the quadratic model holds
_MOST_DENSE = 1500  # options that may move, up to which their Hessian is inverted
_RIDGE = 1e-6  # of the diagonal, since the Hessian is singular along a swap
_REDUCTION = 1e-14  # of the preconditioned gradient's square


def swap_routes(
    delay: Array,
    slope: Array,
    per_pce: Array,
    stretches: Stretches,
    first_option: IntArray,
    flow: Array,
    steps: int,
) -> Array:
    """Move the `flow` of all options in use at once, and return the change in each link's saturation.

    The first three are by link, and `slope` is in saturation. Each option trades with its choice's largest.
    """
    choice = np.repeat(np.arange(first_option.size - 1), np.diff(first_option))
    largest = np.lexsort((-flow, choice))[first_option[:-1]]
    congested = np.diff(stretches.first_run) > 0
    free = np.flatnonzero((flow > 0) & congested[choice] & (np.arange(flow.size) != largest[choice]))
    if not free.size:
        return np.zeros(delay.size)
    pce, hour_cost = _uses(stretches, first_option, delay.size)
    choice, basic = choice[free], largest[choice[free]]
    shift, first_run = pce[free] - pce[basic], stretches.first_run[choice]
    loads = shift.T.tocsr()
    slope = slope * per_pce
    fixed_cost = stretches.fixed_cost
    dearer = (hour_cost[free] - hour_cost[basic]) @ delay + fixed_cost[free] - fixed_cost[basic]
    gradient = dearer * stretches.pce[first_run] / stretches.per_hour[first_run]
    diagonal = shift.power(2) @ slope
    scale = np.divide(1, diagonal, out=np.zeros(free.size), where=diagonal > 1e-12 * diagonal.max())
    moved, direction, previous = np.zeros(delay.size), np.zeros(free.size), np.inf
    enough = _REDUCTION * (scale @ gradient**2)
    inverse = _Inverse(shift, slope, scale)
    for _ in range(steps):
        newton = inverse.times(gradient)
        size = newton @ gradient
        direction, previous = size / previous * direction - newton, size
        if scale @ gradient**2 <= enough or not (descent := -gradient @ direction) > 0:
            break
        rate = loads @ direction
        change = np.bincount(free, direction, flow.size) - np.bincount(basic, direction, flow.size)
        falling = np.flatnonzero(change < 0)
        room = flow[falling] / -change[falling]
        length = min(room.min(), descent / max(slope @ rate**2, np.finfo(float).tiny ** 0.5))
        if np.abs((moved + length * rate) * per_pce).max() > _LARGEST_CHANGE:
            break
        flow[:] = np.maximum(flow + length * change, 0)
        moved += length * rate
        gradient += length * (shift @ (slope * rate))
        if length == room.min():
            flow[emptied := falling[room.argmin()]] = 0
            inverse.hold(np.flatnonzero((free == emptied) | (basic == emptied)))
            previous = np.inf
    return moved * per_pce


class _Inverse:
    """The preconditioner: the Hessian's inverse if that is small, and otherwise `scale`, its diagonal's."""

    def __init__(self, shift: csr_array, slope: Array, scale: Array) -> None:
        self._scale, self._dense = scale, None
        if scale.size <= _MOST_DENSE:
            root = np.sqrt(scale)
            hessian = (shift.multiply(slope) @ shift.T).toarray() * np.outer(root, root)
            self._dense = np.linalg.inv(hessian + _RIDGE * np.eye(scale.size)) * np.outer(root, root)

    def times(self, gradient: Array) -> Array:
        if self._dense is None:
            return self._scale * gradient
        return np.asarray(self._dense @ gradient * (self._scale > 0))

    def hold(self, options: IntArray) -> None:
        """Keep these options still from now on, which sets their `scale` to 0."""
        for option in options[self._scale[options] > 0]:
            self._scale[option] = 0
            if self._dense is not None:
                column = self._dense[:, option].copy()
                self._dense -= np.outer(column, column / column[option])


def _uses(stretches: Stretches, first_option: IntArray, link_count: int) -> tuple[csr_array, csr_array]:
    """Return, by (option, link), the PCE of a unit of flow and its cost of an hour's delay."""
    choice = np.repeat(np.arange(first_option.size - 1), np.diff(stretches.first_run))
    by_bit = [np.flatnonzero(stretches.users >> bit & 1) for bit in range(np.diff(first_option).max())]
    run = np.concatenate(by_bit)
    option = first_option[choice[run]] + np.repeat(np.arange(len(by_bit)), [runs.size for runs in by_bit])
    on_run = csr_array(
        (np.ones(stretches.link.size), stretches.link, stretches.first_link), (choice.size, link_count)
    )
    pce, hour_cost = (
        csr_array((values[run], (option, run)), (first_option[-1], choice.size)) @ on_run
        for values in (stretches.pce, stretches.per_hour)
    )
    return pce, hour_cost

"""Gradient projection: move flow to each choice's cheapest option, until the options in use cost the same.

numba does not notice a change to `delay_at`, which is in another file. After one, delete `__pycache__`.
"""

from typing import NamedTuple

import numpy as np

from fixedlink.exchange import Array, IntArray
from fixedlink.network.choices import MOST_ROUTES, Stretches
from fixedlink.network.delay import Curves, delay_at
from fixedlink.network.delay import delays as delays_and_slopes
from fixedlink.numerics.kernels import kernel, subroutine

_DRIFT = 0.01  # of a link's saturation, beyond which its delay is worked out afresh and not extrapolated
_RETRIES = 4
_PATIENCE = 100  # cycles in which the excess cost must halve
_CONJUGATE_STEPS = 3000
_SWEEPS_OF_THE_UNSETTLED = 10


class LinkState(NamedTuple):
    """The congested links. Flows are shares of capacity."""

    curves: Curves
    preload: Array
    per_pce: Array
    """What one PCE a year adds to the flow."""
    flow: Array
    marginal: bool


class _Delays(NamedTuple):
    delay: Array
    slope: Array
    """In PCE a year."""
    anchor: Array
    """The flow at which they were last worked out exactly."""


def equalise(
    links: LinkState, stretches: Stretches, first_option: IntArray, flow: Array, target: float, budget: float
) -> None:
    """Sweep until the excess cost is under `target`, or `budget` links have been visited. Alters both flows.

    The excess cost sums each option's flow times its cost above the cheapest of its choice.
    """
    previous = np.inf
    while True:
        least, budget = _until_stalled(links, stretches, first_option, flow, float(target), float(budget))
        if least <= target or budget < 0 or least > previous / 2:
            return
        from fixedlink.network.route_swaps import swap_routes

        previous, visits = least, 4 * (stretches.link.size + links.flow.size)
        delay, slope = delays_and_slopes(links.curves, links.preload, links.flow, links.marginal)
        links.flow[:] += swap_routes(
            delay, slope, links.per_pce, stretches, first_option, flow, _CONJUGATE_STEPS
        )
        budget -= _CONJUGATE_STEPS * visits


@kernel
def _until_stalled(
    links: LinkState, stretches: Stretches, first_option: IntArray, flow: Array, target: float, budget: float
) -> tuple[float, float]:
    """Return the excess cost when it last halved or met the target, and what is left of the budget."""
    least, halved_at = np.inf, 0
    count, choices = links.flow.size, first_option.size - 1
    delays = _Delays(np.empty(count), np.empty(count), np.empty(count))
    everyone, excess = np.arange(choices), np.zeros(choices)
    older, old, cycles, negligible = flow.copy(), flow.copy(), 0, 0.0
    while True:
        _refresh(links, delays)
        total, work = _sweep(links, delays, stretches, first_option, flow, everyone, excess, negligible)
        budget -= 3 * work + 8 * count
        if total <= max(target, least / 2):
            least, halved_at = total, cycles
        if total <= target or budget < 0 or cycles > halved_at + _PATIENCE:
            return least, budget
        negligible = 0.02 * max(target, 0.01 * total) / choices
        unsettled = np.flatnonzero(excess > 0.3 * total / choices)
        for _ in range(_SWEEPS_OF_THE_UNSETTLED):
            left, work = _sweep(links, delays, stretches, first_option, flow, unsettled, excess, negligible)
            budget -= work
            if left < 0.05 * total:
                break
        cycles += 1
        if cycles > 2:
            _follow_trend(links, delays, stretches, first_option, flow, flow - older)
        older, old = old, flow.copy()


@subroutine
def _refresh(links: LinkState, delays: _Delays) -> None:
    kind, scale, shape = links.curves
    for link in range(links.flow.size):
        value, rise = delay_at(kind[link], shape[link], links.preload[link], links.flow[link], links.marginal)
        delays.delay[link], delays.slope[link] = scale[link] * value, scale[link] * rise * links.per_pce[link]
        delays.anchor[link] = links.flow[link]


@subroutine
def _sweep(
    links: LinkState,
    delays: _Delays,
    stretches: Stretches,
    first_option: IntArray,
    flow: Array,
    queue: IntArray,
    excess: Array,
    negligible: float,
) -> tuple[float, float]:
    """Give each choice in the queue a Newton step. Returns the excess that they had, and the links visited.

    It is one function because numba counts references to arrays at every call, which would triple its time.
    """
    first_run, users, per_hour, pce, first_link, link, fixed = stretches
    (kind, scale, shape), preload, per_pce, saturation, marginal = links
    delay, slope, anchor = delays
    cost, total_loss, work = np.empty(MOST_ROUTES), 0.0, 0.0
    for choice in queue:
        top, count = first_option[choice], first_option[choice + 1] - first_option[choice]
        runs = range(np.uint64(first_run[choice]), np.uint64(first_run[choice + 1]))
        moves, retries = count - 1, _RETRIES
        for move in range(count + _RETRIES):
            for option in range(count):
                cost[option] = fixed[top + option]
            for run in runs:
                hours = 0.0
                for at in range(np.uint64(first_link[run]), np.uint64(first_link[run + np.uint64(1)])):
                    hours += delay[np.uint32(link[at])]
                for option in range(count):
                    cost[option] += (users[run] >> option & 1) * per_hour[run] * hours
            work += 10 + first_link[first_run[choice + 1]] - first_link[first_run[choice]]
            best = worst = 0
            for option in range(1, count):
                best = option if cost[option] < cost[best] else best
            loss = most = 0.0
            for option in range(count):
                option_loss = flow[top + option] * (cost[option] - cost[best])
                loss += option_loss
                if option_loss > most:
                    worst, most = option, option_loss
            if move == 0:
                excess[choice], total_loss = loss, total_loss + loss
            if loss <= negligible:
                break
            bend = 0.0
            for run in runs:
                if (users[run] >> best ^ users[run] >> worst) & 1:
                    rise = 0.0
                    for at in range(np.uint64(first_link[run]), np.uint64(first_link[run + np.uint64(1)])):
                        rise += slope[np.uint32(link[at])]
                    bend += per_hour[run] * pce[run] * rise
            step = min(flow[top + worst], (cost[worst] - cost[best]) / bend)
            flow[top + worst] -= step
            flow[top + best] += step
            curved = False
            for run in runs:
                change = ((users[run] >> best & 1) - (users[run] >> worst & 1)) * step * pce[run]
                if change == 0:
                    continue
                for at in range(np.uint64(first_link[run]), np.uint64(first_link[run + np.uint64(1)])):
                    road = np.uint32(link[at])
                    saturation[road] += change * per_pce[road]
                    delay[road] += change * slope[road]
                    if abs(saturation[road] - anchor[road]) > _DRIFT * anchor[road]:
                        value, rise = delay_at(
                            kind[road], shape[road], preload[road], saturation[road], marginal
                        )
                        rise *= scale[road] * per_pce[road]
                        curved |= abs(change * (rise - slope[road])) * per_hour[run] > 0.3 * step * bend
                        delay[road], slope[road], anchor[road] = scale[road] * value, rise, saturation[road]
            if curved and retries:  # the step may have overshot by far
                retries -= 1
            elif (moves := moves - 1) == 0:
                break
    return total_loss, work


@subroutine
def _follow_trend(
    links: LinkState, delays: _Delays, stretches: Stretches, first_option: IntArray, flow: Array, trend: Array
) -> None:
    """Follow the recent trend of the flows for as long as Beckmann's objective, to second order, falls.

    Choices that nearly undo each other's steps, as two classes on the same roads do, would otherwise trade
    flow in tiny amounts for millions of sweeps. Each choice stops when one of its options is empty.
    """
    first_run, users, per_hour, pce, first_link, link, fixed = stretches
    delay, slope, choices = delays.delay, delays.slope, first_option.size - 1
    reach, pull, run_rate = np.zeros(choices), np.zeros(choices), np.zeros(users.size)
    rate, moved = np.zeros(delay.size), np.zeros(delay.size)  # in PCE: after a length t, `moved + t rate`
    for choice in np.arange(choices):
        top, count = first_option[choice], first_option[choice + 1] - first_option[choice]
        room, largest, net = np.inf, top, 0.0
        for option in range(top, top + count):
            largest, net = option if flow[option] > flow[largest] else largest, net + trend[option]
        trend[largest] -= net  # or a long step would multiply the rounding into lost trips
        for option in range(top, top + count):
            room = min(room, -flow[option] / trend[option]) if trend[option] < 0 else room
        if not 0 < room < np.inf or first_run[choice] == first_run[choice + 1]:
            continue
        reach[choice] = room
        for option in range(count):
            pull[choice] += trend[top + option] * fixed[top + option]
        for run in range(first_run[choice], first_run[choice + 1]):
            hours = units = 0.0
            for option in range(count):
                units += (users[run] >> option & 1) * trend[top + option]
            run_rate[run] = units * pce[run]
            for at in range(np.uint64(first_link[run]), np.uint64(first_link[run + 1])):
                hours += delay[np.uint32(link[at])]
                rate[np.uint32(link[at])] += run_rate[run]
            pull[choice] += units * per_hour[run] * hours
        pull[choice] *= pce[first_run[choice]] / per_hour[first_run[choice]]
    moving = np.flatnonzero(reach)
    downhill, bend, length = -pull.sum(), np.sum(slope * rate * rate), 0.0
    for choice in moving[np.argsort(reach[moving])]:
        if downhill <= max(bend, 0.0) * reach[choice]:
            length = max(length, downhill / bend) if bend > 0 else length
            break
        length, downhill = reach[choice], downhill + pull[choice]
        for run in range(first_run[choice], first_run[choice + 1]):
            for road in link[first_link[run] : first_link[run + 1]]:
                downhill += slope[road] * rate[road] * moved[road]
                bend -= slope[road] * rate[road] ** 2
                rate[road], moved[road] = rate[road] - run_rate[run], moved[road] + length * run_rate[run]
                downhill -= slope[road] * rate[road] * moved[road]
                bend += slope[road] * rate[road] ** 2
    for choice in moving:
        for option in range(first_option[choice], first_option[choice + 1]):
            flow[option] = max(flow[option] + min(length, reach[choice]) * trend[option], 0.0)
    links.flow[:] += (moved + length * rate) * links.per_pce

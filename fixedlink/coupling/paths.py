"""Couple a dynamic economy to a transport that is solved only in some years.

Each round solves the transport with those years' traffic, interpolates its skims, solves the economy's whole
path, and takes an Anderson step on the traffic.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from operator import attrgetter
from typing import Any

import numpy as np

from fixedlink.coupling.do_minimum import TransportModel
from fixedlink.coupling.matrix import at_base_price
from fixedlink.coupling.solvers import TOLERANCE
from fixedlink.coupling.system import FixedShipments, State
from fixedlink.economy.dynamic.path import Dynamics, ExogenousPath
from fixedlink.economy.shocks import Shocks
from fixedlink.errors import ConvergenceError, Log
from fixedlink.exchange import Array, Skims
from fixedlink.numerics.nonlinear import iterate_fixed_point

Pair = tuple[Any, Any]
"""Without and with the project."""

_AFTER_THE_LAST_CHANGE = (4, 12, 30, 70)  # capital settles geometrically, so later gaps may be longer
_FINEST = 1e-11
_ROUTES_FROM = 1e-3


@dataclass(frozen=True)
class Phase:
    """What is in force from one change to the next."""

    supply: Any
    """`Links` or `Skims`, as the transport has them."""
    shocks: Shocks
    name: str


@dataclass(frozen=True)
class Timeline:
    """A project and its baseline, in periods from 0."""

    phases: Mapping[int, Pair]
    """By their first period. The announcement starts one, since traffic jumps then."""
    announced: int
    horizon: int
    chosen: Sequence[int] | None = None
    """Periods in which to solve the transport, beside each phase's first."""
    crowded_until: int = 0
    """After this period, capacity keeps pace with the trend."""

    def start_of(self, period: int) -> int:
        return max(start for start in self.phases if start <= period)

    @property
    def model_periods(self) -> list[int]:
        chosen = self.chosen
        if chosen is None:
            last = max(*self.phases, self.crowded_until)
            chosen = [start - 1 for start in self.phases] + [last + gap for gap in _AFTER_THE_LAST_CHANGE]
            chosen += [*range(max(self.phases), last, 10), last]
        return sorted({*self.phases, *(period for period in chosen if 0 <= period <= self.horizon)})

    def weights(self) -> Array:
        """By (period, model period): linear within a phase, and level after its last model period."""
        known = np.array(self.model_periods)
        phase = np.array([self.start_of(period) for period in range(self.horizon + 1)])
        weights = np.zeros((phase.size, known.size))
        for place, period in enumerate(known):
            rows, in_phase = np.flatnonzero(phase == phase[period]), known[phase[known] == phase[period]]
            weights[rows, place] = np.interp(rows, in_phase, in_phase == period)
        return weights


@dataclass(frozen=True)
class Round:
    states: dict[int, Pair]
    """The transport in each model period."""
    courses: Pair
    paths: Pair
    residual: float
    """The largest of the solvers' residuals, and of the relative gaps in traffic between the two sides."""
    routes_settled: bool
    image: Array
    """The logs of the traffic that the paths send."""
    restart: bool


def rounds(
    transport: TransportModel, dynamics: Dynamics, timeline: Timeline, static: Pair, stage: str, log: Log
) -> Iterator[Round]:
    """Yield ever closer rounds. `static` are the project's static states, whose routes are the first."""
    states = _first_guesses(transport, dynamics, timeline, static)
    paths: Pair = None, None
    residual, search_below, near_best = 1.0, _ROUTES_FROM, True
    wanted = _traffic([state.economy for state in states.values()])
    moving, shape = wanted > 0, static[0].economy_point.shipments.shape

    def solve_round(guess: Array) -> Round:
        nonlocal states, paths, residual, search_below, near_best
        tolerance = float(np.clip(residual / 1000, _FINEST, 1e-6))
        wanted[moving] = np.exp(guess)
        states = {
            key: transport.solve(_with_trade(state, part, shape), f"{stage}: network", Log(), tolerance)
            for (key, state), part in zip(states.items(), np.split(wanted, len(states)), strict=True)
        }
        pairs = {t: (states[t, 0], states.get((t, 1), states[t, 0])) for t in timeline.model_periods}
        courses = _course(timeline, pairs, 0), _course(timeline, pairs, 1)
        try:
            before = dynamics.solve(courses[0], None, paths[0], tolerance)
            paths = before, dynamics.solve(courses[1], before, paths[1], tolerance)
        except ConvergenceError as error:
            raise ConvergenceError(f"{stage}: {error}") from None
        sent = [FixedShipments(paths[side].shipments[t], paths[side].carrier_price[t]) for t, side in states]
        image = np.log(np.maximum(_traffic(sent)[moving], np.finfo(float).tiny))
        solvers = [path.residual for path in paths] + [state.largest_residual for state in states.values()]
        gap = float(np.abs(image - guess).max())
        residual = max(gap, *solvers)
        log.progress(stage, residual)
        # Search when the traffic is roughly known, and again when it is settled.
        more = None
        if residual < search_below:
            more, near_best = transport.extend_choice_sets(list(states.values()), near_best=near_best), False
        if residual < search_below and more is None:
            search_below = TOLERANCE if residual >= TOLERANCE else 0.0
        if more:
            states = dict(zip(states, more, strict=True))
        # A small gap would pass for the best for ever, if the solvers stopped early or the routes changed.
        restart = gap < max(solvers) or bool(more)
        return Round(pairs, courses, paths, residual, search_below == 0, image, restart)

    guess = np.log(wanted[moving])
    solved = iterate_fixed_point(solve_round, attrgetter("image"), guess, restart=attrgetter("restart"))
    yield from islice(solved, transport.solver.max_steps)
    raise ConvergenceError(
        f"{stage}: the paths of traffic and cost still differ after {transport.solver.max_steps} rounds: the "
        f"residual is {residual:.1e}. Raise solver.max_steps."
    )


def _first_guesses(
    transport: TransportModel, dynamics: Dynamics, timeline: Timeline, static: Pair
) -> dict[tuple[int, int], State[Any]]:
    """By (period, side). Until the announcement there is only the baseline's side."""
    supplies = {phase.name: phase.supply for pair in timeline.phases.values() for phase in pair}
    supplied = transport.with_supplies(*static, supplies)
    trend = _trend(dynamics, timeline, static[0])
    states = {}
    for period in timeline.model_periods:
        for side in (0, 1) if period >= timeline.announced else (0,):
            state = supplied[timeline.phases[timeline.start_of(period)][side].name]
            if (factor := trend[min(period, timeline.crowded_until)]) != 1:
                state = transport.scale_demand(state, factor)
            # A pair that trades in one state trades in all, so the static traffic marks those that move.
            traffic = FixedShipments(static[side].economy_point.shipments, static[side].carrier_price)
            states[period, side] = replace(state, economy=traffic, prices=state.prices[:0])
    return states


def _trend(dynamics: Dynamics, timeline: Timeline, baseline: State[Any]) -> Array:
    if not timeline.crowded_until:
        return np.ones(1)
    count = timeline.horizon + 1
    unchanging = ExogenousPath([at_base_price(baseline)] * count, [Shocks()] * count)
    return dynamics.solve(unchanging, tolerance=1e-6).trend


def _traffic(economies: Sequence[Any]) -> Array:
    return np.concatenate([np.r_[trade.price, trade.shipments.ravel()] for trade in economies])


def _with_trade(state: State[Any], traffic: Array, shape: tuple[int, ...]) -> State[Any]:
    price, shipments = np.split(traffic.copy(), [state.carrier_price.size])
    return replace(state, economy=FixedShipments(shipments.reshape(shape), price))


def _course(timeline: Timeline, pairs: Mapping[int, Pair], side: int) -> ExogenousPath:
    known = [at_base_price(pair[side]) for pair in pairs.values()]
    shocks = [timeline.phases[timeline.start_of(t)][side].shocks for t in range(timeline.horizon + 1)]
    skims = [_between(known, weights) for weights in timeline.weights()]
    changes = tuple(start for start in timeline.phases if start)
    return ExogenousPath(skims, shocks, timeline.announced if side else 0, changes)


def _between(known: Sequence[Skims], weights: Array) -> Skims:
    used = np.flatnonzero(weights)
    first, last = known[used[0]], known[used[-1]]
    if first is last:
        return first
    ends = (first.logsum, last.logsum), (first.carrier, last.carrier), (first.toll, last.toll)
    return Skims(*(np.where(a == b, a, weights[used[0]] * a + weights[used[-1]] * b) for a, b in ends))


def lengthened(course: ExogenousPath, periods: int) -> ExogenousPath:
    skims = [*course.skims, *[course.skims[-1]] * periods]
    shocks = [*course.shocks, *[course.shocks[-1]] * periods]
    return replace(course, skims=skims, shocks=shocks)

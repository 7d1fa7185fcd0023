"""Fit parameters on one set of routes, with derivatives through the congested equilibrium (`fit-slope`)."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fixedlink.coupling.routing import loading
from fixedlink.errors import FixedlinkError, Log
from fixedlink.exchange import Array
from fixedlink.keys.study import NetworkStudy
from fixedlink.network.logit_equilibrium import FlowEquations
from fixedlink.numerics.least_squares import bounded_step, confounded, leverage, standard_errors
from fixedlink.numerics.nonlinear import gmres
from fixedlink.study.calibration.evidence import Misfit
from fixedlink.study.calibration.parameters import Parameter, values_of, with_values
from fixedlink.study.calibration.trials import FitTrials, Trial, is_large

_NUDGE = 1e-5
_MOST_STEPS = 40
_MOST_HALVINGS = 6
_SLIGHT, _SLIGHT_SHARE = 0.01, 2e-3  # a fall in the deviance that is not worth another Jacobian
_ROUGH_SLOPE, _EXACT_SLOPE = 0.03, 1e-9


@dataclass(frozen=True)
class Point:
    unknowns: Array
    trial: Trial
    modelled: Array


@dataclass(frozen=True)
class FitSlopes:
    """By parameter, on the last axis."""

    modelled: Array
    flows: Array


@dataclass(frozen=True)
class Estimate:
    unknowns: Array
    errors: Array
    """Standard errors of the unknowns. One at a bound has its error as if it were free."""
    confounded: list[list[int]]
    seen: list[bool]
    """Whether any observation depends on each."""
    deviance: float
    gain: float
    """How far the deviance has fallen on these routes."""
    settled: bool


@dataclass(frozen=True)
class GaussNewton:
    study: NetworkStudy
    parameters: Sequence[Parameter]
    trials: FitTrials
    misfit: Misfit
    stage: str
    log: Log
    offset: Array | float = 0.0
    """What the study's own rule of route choice gives beyond the one that stands in for it."""

    def point(self, unknowns: Array, near: Point | None = None, d_flows: Array | float = 0.0) -> Point:
        trial = self._trial(unknowns, near)
        guess = replace(trial, state=replace(trial.state, flows=np.maximum(trial.state.flows + d_flows, 0)))
        trial = self.trials.solved(guess, self.stage, self.log)
        return Point(unknowns, trial, self.misfit.modelled(loading(trial.state)) + self.offset)

    def slopes(self, point: Point, guess: FitSlopes | None = None) -> FitSlopes:
        """A key's direct effect on one loading is a difference quotient, which lets any key be fitted."""
        state = point.trial.state
        solved, accuracy = loading(state), _ROUGH_SLOPE if is_large(state.transport.links) else _EXACT_SLOPE
        jvp = FlowEquations(solved, state.carrier_price, solved.shipments).jvp
        modelled, flows = [], []
        for place, parameter in enumerate(self.parameters):
            self.log.progress(f"{self.stage}: {parameter.name}")
            nudge = _NUDGE if point.unknowns[place] + _NUDGE < parameter.bounds[1] else -_NUDGE
            nudged = self._trial(
                point.unknowns + nudge * (np.arange(len(self.parameters)) == place), point
            ).state
            push = (solved.residual - loading(nudged).residual) / nudge
            d_flows = guess.flows[:, place] if guess and push.any() else 0 * push
            rest = push - jvp(d_flows) if d_flows.any() else push
            if (left := np.linalg.norm(rest)) > (enough := accuracy * np.linalg.norm(push)):
                d_flows = d_flows + gmres(jvp, rest, float(enough / left))
            moved = loading(nudged.moved_to(nudged.flows + nudge * d_flows) if push.any() else nudged)
            change = self.misfit.modelled(moved) + self.offset - point.modelled
            modelled.append(np.where(np.abs(change) > 1e-12 * np.abs(point.modelled), change, 0) / nudge)
            flows.append(d_flows)
        return FitSlopes(np.column_stack(modelled), np.column_stack(flows))

    def solve(self, start: Point) -> Estimate:
        point, slopes, settled = start, None, False
        for _ in range(_MOST_STEPS):
            slopes, dispersion = self.slopes(point, slopes), self.misfit.dispersion(point.modelled)
            room = np.array(list(map(Parameter.room, self.parameters, point.unknowns))).T
            step, fall = bounded_step(*self._weighted(point, slopes, dispersion), *room)
            slight = max(_SLIGHT, _SLIGHT_SHARE * (before := self._deviance(point, dispersion)))
            point = self._along(point, step, slopes, dispersion, slight)
            if settled := min(fall, before - self._deviance(point, dispersion)) < slight:
                break
        assert slopes
        return self._estimate(start, point, slopes, settled)

    def _trial(self, unknowns: Array, near: Point | None) -> Trial:
        return self.trials.at(
            with_values(self.study, values_of(self.parameters, unknowns)), near.trial if near else None
        )

    @cached_property
    def _prior(self) -> Array:
        return np.diag([1 / (parameter.error or np.inf) for parameter in self.parameters])

    def _weighted(self, point: Point, slopes: FitSlopes, dispersion: Array) -> tuple[Array, Array]:
        deviation = self.misfit.deviation(point.modelled, dispersion)
        misses = np.append((point.modelled - self.misfit.observed) / deviation, self._prior @ point.unknowns)
        return np.vstack([slopes.modelled / deviation[:, None], self._prior]), misses

    def _deviance(self, point: Point, dispersion: Array) -> float:
        from_priors = self._prior @ point.unknowns
        return self.misfit.deviance(point.modelled, dispersion) + float(from_priors @ from_priors)

    def _along(self, point: Point, step: Array, slopes: FitSlopes, dispersion: Array, slight: float) -> Point:
        """Return the farthest of some points along a step that is better, or else `point`."""
        for part in 0.5 ** np.arange(_MOST_HALVINGS):
            with suppress(FixedlinkError):  # a long step may lead where no equilibrium is found
                tried = self.point(point.unknowns + part * step, point, part * slopes.flows @ step)
                if (rise := self._deviance(tried, dispersion) - self._deviance(point, dispersion)) < 0:
                    return tried
                if rise < slight:
                    break
        return point

    def _estimate(self, start: Point, point: Point, slopes: FitSlopes, settled: bool) -> Estimate:
        misfit, count = self.misfit, self.misfit.observed.size
        taken_up = leverage(self._weighted(point, slopes, misfit.dispersion(point.modelled))[0])[:count]
        dispersion = misfit.dispersion(point.modelled, taken_up)
        jacobian, misses = self._weighted(point, slopes, dispersion)
        cluster = np.pad(misfit.area, (0, len(self.parameters)), constant_values=-1)
        deviance = self._deviance(point, dispersion)
        return Estimate(
            point.unknowns,
            standard_errors(jacobian, misses, cluster),
            confounded(jacobian[:count]),
            [bool(column.any()) for column in slopes.modelled.T],
            deviance,
            self._deviance(start, dispersion) - deviance,
            settled,
        )

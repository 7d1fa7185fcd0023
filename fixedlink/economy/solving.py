"""How an `Economy` is solved at fixed skims: as smooth equations, or as a complementarity problem."""

from dataclasses import dataclass

import numpy as np

from fixedlink.exchange import Array, Economy, EconomyPoint, Skims, Solution
from fixedlink.numerics.nonlinear import newton_with_continuation

_PATH_ERROR = 3e-4  # of the gross saving, for each piece of the path
_LONGEST_PIECE = 0.25
_ON_THE_WAY = 1e-5
_NO_SAVING = 1e-6  # of all costs: a hundred times the tolerance to which the two ends are solved


@dataclass(frozen=True)
class Logarithms:
    """Carrier prices and shipments as one vector, for an economy in which what moves always moves."""

    carrier_price: Array
    shipments: Array

    def pack(self, carrier_price: Array, shipments: Array) -> Array:
        both = np.concatenate([carrier_price.ravel(), shipments[self.shipments > 0]])
        return np.log(np.maximum(both, np.finfo(float).tiny))

    def unpack(self, vector: Array) -> tuple[Array, Array]:
        shipments = self.shipments.copy()
        carrier_price, shipments[self.shipments > 0] = np.split(np.exp(vector), [self.carrier_price.size])
        return carrier_price.reshape(self.carrier_price.shape), shipments


class Levels(Logarithms):
    """The same, for an economy in which shipments start from zero and return to it."""

    @property
    def _unit(self) -> Array:
        largest = self.shipments.max(axis=(1, 2), keepdims=True)
        return np.where(largest > 0, largest, self.shipments.max() or 1.0)

    def pack(self, carrier_price: Array, shipments: Array) -> Array:
        return np.concatenate([carrier_price.ravel(), (shipments / self._unit).ravel()])

    def unpack(self, vector: Array) -> tuple[Array, Array]:
        price, shipments = np.split(np.maximum(vector, 0), [self.carrier_price.size])
        return price.reshape(self.carrier_price.shape), shipments.reshape(self.shipments.shape) * self._unit


@dataclass(frozen=True)
class FixedSkimsPoint:
    """An economy's point as Newton's method takes it, with skims that do not move."""

    point: EconomyPoint

    @property
    def residual(self) -> Array:
        return self.point.residual

    def jvp(self, direction: Array) -> Array:
        return self.point.jvp(direction, None)[0]

    def precondition(self, residual: Array) -> Array:
        return self.point.precondition(residual)


class SmoothEconomy(Economy):
    """Its equations have derivatives everywhere, and a pair that trades in one state trades in all."""

    newton_range = np.inf

    def settle(
        self, start: Array, skims: Skims, tolerance: float, near: Array | None = None, max_steps: int = 100
    ) -> Array:
        return newton_with_continuation(
            lambda unknowns: FixedSkimsPoint(self.at(unknowns, skims)), start, tolerance, max_steps=max_steps
        ).unknowns

    def coordinates(self, carrier_price: Array, shipments: Array) -> Logarithms:
        return Logarithms(carrier_price, shipments)

    def mean_shipments(self, before: Solution, after: Solution) -> None:
        return None


class ComplementarityEconomy(Economy):
    """Its shipments start and stop. Only its `settle` is sure to find which bounds bind."""

    newton_range = 1e-4

    def coordinates(self, carrier_price: Array, shipments: Array) -> Levels:
        return Levels(carrier_price, shipments)

    def mean_shipments(self, before: Solution, after: Solution) -> Array:
        """Solve along the path, and take the trapezium rule on pieces that are halved where it bends.

        A flow that starts from zero gains nothing until its cost has fallen far enough, and no mean of its
        two ends says how far that is.
        """
        old, new = before.skims, after.skims
        saving, most = np.abs(old.logsum - new.logsum), np.maximum(before.shipments, after.shipments)
        if np.vdot(saving, most) <= _NO_SAVING * np.vdot(old.logsum, most):
            return (before.shipments + after.shipments) / 2

        def area(start: Solution, end: Solution, way: float, length: float) -> Array:
            """Of the piece whose middle is `way` along the path."""
            skims = type(old)(**{key: was + way * (vars(new)[key] - was) for key, was in vars(old).items()})
            unknowns = self.settle((start.unknowns + end.unknowns) / 2, skims, _ON_THE_WAY)
            middle = Solution(unknowns, skims, self.at(unknowns, skims).shipments)
            chord, half = (start.shipments + end.shipments) / 2, length / 2
            error = half * np.vdot(saving, np.abs(middle.shipments - chord))
            if half <= _LONGEST_PIECE and error <= _PATH_ERROR * np.vdot(saving, most):
                return half * (middle.shipments + chord)
            return area(start, middle, way - half / 2, half) + area(middle, end, way + half / 2, half)

        return area(before, after, 0.5, 1.0)

"""The transpose of the static economy's Jacobian: its complex step, taped once and run backwards."""

from typing import Any

import numpy as np

from fixedlink.economy.blocks import run_blocks
from fixedlink.economy.static.equilibrium import marginal_variation
from fixedlink.economy.static.system import StaticPoint
from fixedlink.exchange import Array, Skims
from fixedlink.numerics.tape import Tape


class TransposedEconomy:
    """A name `by_x` is the derivative, by `x`, of some weighted sum of the results."""

    def __init__(self, point: StaticPoint) -> None:
        self._tape, self._economy, skims = Tape(), point.economy, point.ledger.place_skims
        unknowns: Any = self._tape.record(point.unknowns)
        self._unknowns = unknowns
        d_skims: dict[str, Any] = {
            name: self._tape.record(np.zeros(cost.shape)) for name, cost in vars(skims).items()
        }
        self._inputs, self._skims = [self._unknowns, *d_skims.values()], type(skims)
        with np.errstate(all="ignore"):  # as in `StaticEconomy.at`
            step = self._economy.quote(unknowns, skims).branch(self._skims(**d_skims))
            self._carrier_price = self._economy.by_place(step["carrier_price"])
            run_blocks(point.linear.values(), step)
            residual = self._economy.layout.pack(step.residuals)
            self._results = residual, point.shipments_of(step), marginal_variation(point.ledger, step)

    def back(self, by_residual: Array, by_shipments: Array, by_ev: float = 0.0) -> tuple[Array, Skims]:
        """The transpose of `StaticPoint.jvp`, with any weight on the nation's equivalent variation."""
        weights = list(zip(self._results, (by_residual, by_shipments, by_ev), strict=True))
        by_unknowns, *by_skims = self._tape.back(weights, self._inputs)
        return by_unknowns, self._skims(*by_skims)

    def through_carrier_price(self, by_carrier_price: Array) -> Array:
        """The transpose of `StaticPoint.d_carrier_price`."""
        return self._tape.back([(self._carrier_price, by_carrier_price)], [self._unknowns])[0]

    def precondition(self, by_unknowns: Array) -> Array:
        return self._economy.preconditioner.transposed(by_unknowns)

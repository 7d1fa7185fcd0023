"""The transpose of the static economy's Jacobian: its complex step, taped once and run backwards."""

from collections.abc import Callable
from dataclasses import dataclass

from fixedlink.exchange import Array, Skims
from fixedlink.numerics.derivatives import Value


@dataclass(frozen=True)
class TapedStep:
    """An `exchange.TransposedEconomy`. All its arrays are on one tape."""

    unknowns: Value
    d_skims: Skims
    residual: Value
    shipments: Value
    ev: Value
    carrier_price: Value
    precondition: Callable[[Array], Array]

    def back(self, by_residual: Array, by_shipments: Array, by_ev: float) -> tuple[Array, Skims]:
        weights = [(self.residual, by_residual), (self.shipments, by_shipments), (self.ev, by_ev)]
        by_unknowns, *by_skims = self.unknowns.tape.back(
            weights, [self.unknowns, *vars(self.d_skims).values()]
        )
        return by_unknowns, type(self.d_skims)(*by_skims)

    def through_carrier_price(self, by_carrier_price: Array) -> Array:
        by_unknowns: Array = self.unknowns.tape.back(
            [(self.carrier_price, by_carrier_price)], [self.unknowns]
        )[0]
        return by_unknowns

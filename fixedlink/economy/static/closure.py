"""The numeraire, and the market that Walras' law lets the system leave out."""

from collections.abc import Callable

import numpy as np

from fixedlink.economy.layout import Group
from fixedlink.economy.static.base import Block, Ledger
from fixedlink.exchange import Array

Numeraire = Callable[[Ledger], Array]
"""Returns the price index that is held at 1, such as `lambda ledger: ledger["factor_price"][0, 0]`."""


def basket_price(ledger: Ledger) -> Array:
    return ledger["basket_price"]


class Closure(Block):
    """Fixes the price level (equation `closure`).

    In return the factor markets need only clear up to a common `slack`, which Walras' law brings to 1.
    Leaving out their sum, and not one region's market, favours no row and magnifies no error.
    """

    groups = (Group("slack", "the price level", (), np.ones(())),)

    def __init__(self, numeraire: Numeraire) -> None:
        self._numeraire = numeraire

    def act(self, ledger: Ledger) -> None:
        ledger.residuals["slack"] = np.log(self._numeraire(ledger))


def walras_residual(ledger: Ledger) -> float:
    """Return what firms pay for all factors over what their owners receive, less 1."""
    return float(np.sum(ledger["factor_price"] * ledger["factor_demand"]) / ledger["factor_income"].sum() - 1)

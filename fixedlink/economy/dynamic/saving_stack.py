"""All years as one system, and the inverse of its Jacobian at the base year's steady state.

A year's unknowns start with its capital and its investment, and only these rows link it to other years.
Eliminating the rest leaves a block-tridiagonal system with two unknowns for each region and year.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fixedlink.economy.dynamic.saving_calibration import Habits, SteadyBase
from fixedlink.economy.dynamic.saving_period import Links, links, year_economy
from fixedlink.economy.dynamic.saving_rules import between_years
from fixedlink.economy.shocks import NO_SHOCKS
from fixedlink.economy.static.base import STEP
from fixedlink.economy.static.system import Alone
from fixedlink.exchange import Array
from fixedlink.numerics.newton import newton_direction
from fixedlink.numerics.tridiagonal import Tridiagonal

MOST_DENSE = 5000
"""The most unknowns in a year whose Jacobian is inverted outright."""
_SHIFT = 1e-10  # zero elasticities can leave a price undetermined
_ROUGHLY = 1e-5


def _derivatives(year: Alone, direction: Array, base: SteadyBase) -> tuple[Array, Array]:
    """Return the change in a year's residual and in its links."""
    step = year.step(direction)
    return year.point.d_residual(step), links(step, base).imag / STEP


class _DenseYear:
    """Returns the changes in unknowns and links that give changes in a year's residual, one to a row."""

    def __init__(self, year: Alone, base: SteadyBase) -> None:
        size = year.residual.size
        jacobian, self._d_links = (
            np.empty((size, size)),
            np.empty((size, len(Links._fields), len(base.stock))),
        )
        for row in range(size):
            jacobian[row], self._d_links[row] = _derivatives(year, np.eye(1, size, row)[0], base)
        jacobian[np.diag_indices(size)] += _SHIFT
        self._inverse = np.linalg.inv(jacobian)

    def roughly(self, residuals: Array) -> tuple[Array, Array]:
        change = residuals @ self._inverse
        return change, np.tensordot(change, self._d_links, 1)

    closely = roughly


class _LargeYear:
    """The same from the static model's preconditioner, with no dense matrix."""

    def __init__(self, year: Alone, base: SteadyBase) -> None:
        self._year, self._base = year, base

    def roughly(self, residuals: Array) -> tuple[Array, Array]:
        return self._with_links([self._year.precondition(row) for row in residuals])

    def closely(self, residuals: Array) -> tuple[Array, Array]:
        aims = (Alone(replace(self._year.point, residual=-row)) for row in residuals)
        return self._with_links([newton_direction(aim, _ROUGHLY) for aim in aims])

    def _with_links(self, changes: list[Array]) -> tuple[Array, Array]:
        return np.array(changes), np.array([_derivatives(self._year, own, self._base)[1] for own in changes])


class StationaryInverse:
    """The preconditioner. It is built when first needed, and serves any course and horizon."""

    def __init__(self, base: SteadyBase, habits: Habits) -> None:
        self._base, self._habits, self._linked = base, habits, 2 * len(base.stock)
        economy = year_economy(base, habits, NO_SHOCKS)
        self._rest = Alone.at(economy, economy.start(), economy.base_skims)

    def __call__(self, residuals: Array) -> Array:
        """Both the argument and the result are by (year, unknown)."""
        within = residuals.copy()
        within[:, : self._linked] = 0
        change, d_links = self._year.roughly(within)
        moves = self._years.solve(residuals[:, : self._linked] - self._between(d_links))
        return change + moves @ self._response[0]

    @cached_property
    def _year(self) -> _DenseYear | _LargeYear:
        return (_DenseYear if self._rest.residual.size <= MOST_DENSE else _LargeYear)(self._rest, self._base)

    @cached_property
    def _response(self) -> tuple[Array, Array]:
        """How a year's equilibrium moves with each region's capital and investment."""
        return self._year.closely(np.eye(self._linked, self._rest.residual.size))

    @cached_property
    def _years(self) -> Tridiagonal:
        moved = self._response[1]
        still = np.zeros(moved.shape)
        upper, diagonal, lower = self._between(np.array([still, moved, still]))
        return Tridiagonal(lower.T, diagonal.T, upper.T, self._between(np.array([still, moved]))[-1].T)

    def _between(self, d_links: Array) -> Array:
        """Differentiate the equations between years. The last two axes are (link, region)."""
        path = np.moveaxis(links(self._rest.point.ledger, self._base) + 1j * STEP * d_links, -2, 0)
        found = between_years(Links(*path), np.ones(1), self._base.stock, self._base, self._habits)
        return found.imag / STEP


@dataclass(frozen=True)
class Stack:
    """A `newton.Point` for the years from the announcement on."""

    years: Sequence[Alone]
    base: SteadyBase
    between: Callable[[Links], Array]
    inverse: StationaryInverse

    @cached_property
    def residual(self) -> Array:
        return self._joined([year.residual for year in self.years], self._between(self._links))

    def jvp(self, direction: Array) -> Array:
        pairs = zip(self.years, direction.reshape(len(self.years), -1), strict=True)
        within, d_links = zip(*(_derivatives(year, own, self.base) for year, own in pairs), strict=True)
        return self._joined(within, self._between(self._links + 1j * STEP * np.array(d_links)).imag / STEP)

    def precondition(self, residual: Array) -> Array:
        return self.inverse(residual.reshape(len(self.years), -1)).ravel()

    @cached_property
    def _links(self) -> Array:
        return np.array([links(year.point.ledger, self.base) for year in self.years])

    def _between(self, path: Array) -> Array:
        with np.errstate(all="ignore"):  # outside the domain the residual is not finite, which says enough
            return self.between(Links(*path.swapaxes(0, 1)))

    @staticmethod
    def _joined(within: Sequence[Array], between: Array) -> Array:
        rows = np.array(within)
        rows[:, : between.shape[1]] = between
        return rows.ravel()

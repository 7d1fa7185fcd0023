"""What every dynamic model takes and gives. Periods are years, from 0 at the start to the horizon."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from fixedlink.economy.shocks import Shocks
from fixedlink.exchange import Array, Skims


@dataclass(frozen=True)
class ExogenousPath:
    """What the economy faces in each period. After the horizon it stays as in the last."""

    skims: Sequence[Skims]
    """Between all places, at a real carrier price of 1: the model adds `(P/c − 1) o` to the logsum."""
    shocks: Sequence[Shocks]
    announced: int = 0
    """The period in which all of it becomes known."""
    openings: tuple[int, ...] = ()
    """The periods at whose start skims may jump. Between others they drift."""

    @property
    def horizon(self) -> int:
        return len(self.skims) - 1


@dataclass(frozen=True)
class Path:
    """The solved economy: by (period, region) unless stated, with quantities in benchmark money."""

    consumption: Array
    capital: Array
    """At the start of the period."""
    investment: Array
    more: dict[str, Array]
    """The model's further columns of `paths.csv`."""
    trend: Array
    """By period: balanced growth since the start. The arrays above include it."""
    shipments: Array
    """Tonnes or trips a year without the trend, by (period, class, origin, destination)."""
    carrier_price: Array
    """`P/c` by (period, place)."""
    residual: float
    errors: dict[str, float]
    """The worst relative error over all periods, in each identity that the system does not impose."""
    state: Any
    """The model's own unknowns."""


@dataclass(frozen=True)
class Welfare:
    """A path against its baseline, in real money at the baseline's prices."""

    share: Array
    """By region: the constant share of baseline consumption, from the announcement on, that is as good."""
    present_value: Array
    """By region: what that share is worth at the announcement."""
    consumed: Array
    """By (period, region): the value of the extra consumption, with the trend."""
    saved: Array
    """By period: the value of all extra capital at its start, with the trend."""
    spent: Array
    """By period: what is raised from households for the project, beyond the baseline's."""
    perpetuity: float
    """The worth of 1 a year that starts at once and grows with the trend."""
    discount_factor: float
    """What a year's delay leaves of that worth."""


class Dynamics(Protocol):
    """A calibrated dynamic model."""

    @property
    def returns_tolls(self) -> bool:
        """Whether households receive the tolls that trade pays. If not, the account adds them."""

    @property
    def calibration(self) -> dict[str, float]:
        """The parameters in use, and how far the accounts were moved to lie on a steady path."""

    def solve(
        self,
        exogenous: ExogenousPath,
        baseline: Path | None = None,
        guess: Path | None = None,
        tolerance: float = 1e-11,
    ) -> Path:
        """Before the announcement, the economy follows `baseline`. `guess` may have another horizon."""

    def welfare(self, before: Path, after: Path, announced: int) -> Welfare: ...

"""`Appraisal`: all that a run concludes about one project, and the rule on noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from fixedlink.appraisal.benefit_stream import CARBON, PUBLIC_REVENUE, Benefits, BenefitStream, Growth, Item
from fixedlink.appraisal.cash_flow import CashFlow, Discounting, Worth
from fixedlink.appraisal.finance import Finance, OwnersCash
from fixedlink.exchange import Array

NOISE_MARGIN = 10


def noise(numerical_error: float) -> float:
    """Return the largest amount that a numerical error of this size could explain."""
    return NOISE_MARGIN * numerical_error


def is_noise(amount: float, numerical_error: float) -> bool:
    return bool(abs(amount) <= noise(numerical_error))


@dataclass(frozen=True)
class ClassBenefit:
    """What one class of users gains and pays. A model that does not split its benefit leaves them `None`."""

    user_benefit: float | None = None
    """The change in its consumer surplus."""
    toll_revenue_change: float | None = None
    rule_of_half: float | None = None
    fare_revenue_change: float | None = None
    by_mode: Mapping[str, Array] = field(default_factory=dict, compare=False)
    """`user_benefit` by (period, part), for the `PARTS` of user_benefits.py. A summary does not keep it."""


@dataclass(frozen=True)
class External:
    """Changes a year, and their worth. `None` is not assessed."""

    vehicle_km: dict[str, float]
    co2_tonnes: float | None
    co2_benefit: float | None
    accidents: float | None
    accident_benefit: float | None
    accidents_by_severity: dict[str, float] | None = None

    @property
    def benefit(self) -> float | None:
        known = [value for value in (self.co2_benefit, self.accident_benefit) if value is not None]
        return sum(known) if known else None


@dataclass(frozen=True)
class Fuel:
    """Changes a year. Both amounts are part of the direct benefit."""

    litres: dict[str, float]
    """By vehicle."""
    saving: float
    """What users save by burning less for each km than in the do-minimum."""
    tax_change: float


@dataclass(frozen=True)
class CostByDay:
    """A project that lasts some days. Its other figures are rates a year."""

    days: float
    cost_per_day: float
    cost: float


@dataclass(frozen=True)
class Scope:
    """The regions whose value counts over time, and what a year brings to the others."""

    regions: list[str]
    benefit_elsewhere: float
    elsewhere: Benefits = field(default=Benefits(0, 0, 0, 0), compare=False)
    time_elsewhere: Mapping[str, float] = field(default_factory=dict, compare=False)
    """By user class."""


@dataclass(frozen=True)
class TrafficTotals:
    """A year's modelled traffic, with that within zones. Mean trip lengths are by user class."""

    vehicle_km_before: float
    vehicle_km_after: float
    vehicle_hours_before: float
    vehicle_hours_after: float
    mean_km_before: dict[str, float | None]
    mean_km_after: dict[str, float | None]


@dataclass(frozen=True)
class OwnLinks:
    """The links that a project builds or changes. Tolls and transactions are a year's, by user class."""

    vehicles_per_day: float
    """The modelled vehicles that use any of them."""
    revenue_before: dict[str, float]
    revenue: dict[str, float]
    transactions: dict[str, float]
    """The vehicles that pay a toll on any of them."""

    @property
    def revenue_change(self) -> float:
        return sum(self.revenue.values()) - sum(self.revenue_before.values())


@dataclass(frozen=True)
class PathWorth:
    """What the economy gains along a dynamic path, discounted as households do."""

    model: str
    announcement_year: int
    opening_year: int
    start_year: int
    end_year: int
    modelled_years: list[int] | None
    ev_intertemporal: float
    ev_lasting: float
    """The yearly gain from the opening on that is as good."""
    trend_growth: float
    numerical_error: float
    solver_residual: float
    horizon_error: float
    path_error: float
    calibration: Mapping[str, Any]


@dataclass(frozen=True)
class PlantMeasure:
    """How an economy of plants with no network measures its benefit."""

    model: str
    closure: str | None
    measure: str | None
    objective_before: float | None
    objective_after: float | None
    transport_bill_before: float | None
    transport_bill_after: float | None


@dataclass(frozen=True)
class Check:
    error: float
    tolerance: float

    @property
    def passed(self) -> bool:
        return abs(self.error) <= self.tolerance


@dataclass(frozen=True)
class Overload:
    """Money is a year's."""

    link: int
    """The overloaded link on which most rests."""
    saturation: float
    less: float
    """How far the benefit could be overstated."""
    more: float


@dataclass(frozen=True)
class Interaction:
    """How much more a joint project brings in a year than its `parts` do apart."""

    parts: list[str]
    apart: float
    annual_benefit: float


@dataclass(frozen=True)
class WorksAlone:
    """The project without the shocks that it asserts."""

    wider_impact: float | None
    annual_benefit: float | None
    npv: float | None
    bcr: float | None
    bcr_with_wider: float | None


@dataclass(frozen=True)
class Asserted:
    """The shocks that a project asserts, by their `keys`, with none of its works."""

    keys: list[str]
    wider_impact: float | None
    annual_benefit: float | None


class Causes(NamedTuple):
    """Parts that add up to a yearly figure."""

    works: float
    asserted: float
    together: float


@dataclass(frozen=True)
class Ruling:
    verdict: Literal["build", "do_not_build", "withheld"]
    reasons: Sequence[str]
    """What the figures say, and then each thing that qualifies it."""


class Lifetime(NamedTuple):
    """A project's cash flow, and the benefits and growth from which it was made."""

    cash_flow: CashFlow
    stream: BenefitStream
    growth: Growth
    annual_benefits: Mapping[int, float] = {}
    """Each modelled year's, at its own demand and values."""
    items: Mapping[Item, Array] = {}
    """By the years of the cash flow."""
    owners_cash: OwnersCash | None = None


@dataclass(frozen=True, kw_only=True)
class Appraisal:
    """A do-something against its do-minimum. Money is a year's, at base-year demand. `None` is not assessed.

    direct_benefit = Σ over classes of (user_benefit + toll_revenue_change) + operator_change + fuel's
    annual_benefit = direct_benefit + wider_impact + external_benefit
    """

    # The account, by party: users and the owners of tolls, operators, the economy, and everyone else.
    classes: Mapping[str, ClassBenefit]
    """The user classes, and then any local traffic."""
    operator_change: float | None = None
    fuel: Fuel | None = None
    public_tolls: float = 0.0
    """The part of the change in tolls that is the government's."""
    direct_benefit: float | None
    variety_benefit: float | None = None
    """The part of the user benefits that comes from larger choice sets."""
    ev: float | None = None
    project_spending: float | None = None
    wider_impact: float | None = None
    waterfall: Mapping[str, float] | None = None
    """Steps that add up to `ev`."""
    external: External | None = None
    external_benefit: float | None = None
    annual_benefit: float | None
    plants: PlantMeasure | None = None
    traffic: TrafficTotals | None = None
    own_links: OwnLinks | None = None

    # Over time.
    worth: Worth | None = None
    discounting: Discounting | None = None
    dynamics: PathWorth | None = None
    finance: Finance | None = None
    closure: CostByDay | None = None
    scope: Scope | None = None

    # How far the figures can be trusted.
    numerical_error: float
    sampling_error: float = 0.0
    """Half the width of the 95% confidence interval of `annual_benefit`, where OD pairs are sampled."""
    zoning_error: float | None = None
    """How far `annual_benefit` moves with twice the zones, or half. It is among the variants' doubts."""
    clustered_zones: int | None = None
    """How many zones were made from places, if the user did not give them."""
    within_noise: bool = False
    """Whether `annual_benefit` cannot be told from zero."""
    solver_residual: float
    checks: Mapping[str, Check]
    method: str
    routes: int | None = None
    seconds: float

    # What needs other projects, or other solutions of this one.
    interaction: Interaction | None = None
    works_alone: WorksAlone | None = None
    asserted: Asserted | None = None
    ruling: Ruling | None = None

    # What a run works with, and a summary does not keep.
    local_benefit: float = field(default=0.0, compare=False)
    overload: Overload | None = field(default=None, compare=False)
    lifetime: Lifetime | None = field(default=None, compare=False)

    @property
    def time_benefits(self) -> dict[str, float]:
        """By class, for those whose benefit is split."""
        return {
            name: float(sum(split[:, 0].sum() for split in users.by_mode.values()))
            for name, users in self.classes.items()
            if users.by_mode
        }

    @property
    def benefits(self) -> Benefits:
        """The annual benefit that counts over time, in the parts that grow differently."""
        assert self.direct_benefit is not None
        time = sum(self.time_benefits.values())
        whole = time, self.direct_benefit - time, self.external_benefit or 0.0, self.wider_impact or 0.0
        elsewhere = self.scope.elsewhere if self.scope else (0, 0, 0, 0)
        return Benefits(*(part - out for part, out in zip(whole, elsewhere, strict=True)))

    @property
    def items(self) -> dict[Item, float]:
        """What else is followed over time."""
        elsewhere = self.scope.time_elsewhere if self.scope else {}
        items = {
            Item("time", name): time - elsewhere.get(name, 0) for name, time in self.time_benefits.items()
        }
        items[PUBLIC_REVENUE] = self.public_tolls + (self.fuel.tax_change if self.fuel else 0.0)
        if self.external and self.external.co2_benefit is not None:
            items[CARBON] = self.external.co2_tonnes or 0.0
        for kind in ("revenue", "revenue_before", "transactions") if self.own_links else ():
            items |= {Item(kind, name): amount for name, amount in getattr(self.own_links, kind).items()}
        return items

    @property
    def transfers(self) -> float:
        """The change in tolls, and for operators."""
        tolls = sum(users.toll_revenue_change or 0.0 for users in self.classes.values())
        return tolls + (self.operator_change or 0.0)

    @property
    def npv(self) -> float | None:
        return self.worth.npv if self.worth else None

    @property
    def bcr(self) -> float | None:
        return self.worth.bcr if self.worth else None

    @property
    def bcr_with_wider(self) -> float | None:
        return self.worth.bcr_with_wider if self.worth else None

    @property
    def terms_of_trade(self) -> float:
        return (self.waterfall or {}).get("terms_of_trade", 0.0)

    @property
    def no_measurable_benefit(self) -> bool:
        """Later years are solved apart, and may show a benefit where the base year has none."""
        benefit, cost = (self.worth.present_benefit, self.worth.present_cost) if self.worth else (0, 0)
        return self.within_noise and abs(benefit or 0) <= 1e-6 * abs(cost or 0) + 1

    @property
    def interaction_within_noise(self) -> bool:
        """The parts have numerical errors too, which are allowed for as a share of their benefits."""
        assert self.interaction is not None
        error = max(self.numerical_error, 1e-6 * abs(self.interaction.apart))
        return is_noise(self.interaction.annual_benefit, error)

    def all_classes(self) -> ClassBenefit:
        """Return the sums over the classes."""
        classes = self.classes.values()
        return ClassBenefit(
            sum(users.user_benefit or 0.0 for users in classes),
            sum(users.toll_revenue_change or 0.0 for users in classes),
            sum(users.rule_of_half or 0.0 for users in classes),
            sum(users.fare_revenue_change or 0.0 for users in classes),
        )

    def causes(self, figure: Literal["annual_benefit", "wider_impact"]) -> Causes | None:
        """Split a figure between the works, the asserted shocks and the two together, if it asserts any."""
        if not (self.works_alone and self.asserted):
            return None
        whole, works, asserted = (getattr(part, figure) for part in (self, self.works_alone, self.asserted))
        return Causes(works, asserted, whole - works - asserted)

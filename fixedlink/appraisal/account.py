"""The benefit account: what a project is worth in a year, in money at the do-minimum's prices."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter, methodcaller
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from fixedlink.appraisal.local_traffic import local_class, local_time_costs
from fixedlink.coupling.matrix import MatrixState
from fixedlink.coupling.routing import loading
from fixedlink.coupling.system import State
from fixedlink.exchange import Array, Solution, WelfareAccounts
from fixedlink.network.audit import charges_paid
from fixedlink.network.demand import cost_saving, logarithmic_mean
from fixedlink.network.period_choice import FixedPeriods, split_saving
from fixedlink.network.transport import Loading, Network


@runtime_checkable
class _KnowsCurves(Protocol):
    def mean_shipments(self, after: Self) -> dict[int, Array]:
        """Return the mean shipments between two states, for the classes whose demand curve it knows."""


def _known_means(before: WelfareAccounts | None, after: Any) -> dict[int, Array]:
    return before.mean_shipments(after) if isinstance(before, _KnowsCurves) else {}


@dataclass(frozen=True)
class ClassAccount:
    user_benefit: float
    """The change in consumer surplus, from the do-minimum to the do-something."""
    rule_of_half: float
    variety_benefit: float | None
    """The part of `user_benefit` that is no saving of time or money. A matrix of costs does not show it."""
    toll_revenue_change: float
    from_trade: bool
    operator_change: float = 0.0
    """The change in the fares that the class pays, less that in the costs which follow its traffic."""

    @property
    def transfers(self) -> float:
        return self.toll_revenue_change + self.operator_change

    @property
    def direct_benefit(self) -> float:
        return self.user_benefit + self.transfers


@dataclass(frozen=True)
class Account:
    classes: dict[str, ClassAccount]
    """The user classes, and then any local traffic."""
    ev_by_region: Array | None
    turnover: float
    """All travel costs and incomes in the do-minimum: the totals of which the benefit is a difference."""
    project_spending: float = 0.0
    """What the project raises from households. It lowers `ev`, but is added back: costs are counted apart."""
    mean_trips: Sequence[Array] = ()
    """What each OD pair's saving is multiplied by, for each class on a network."""
    access: Sequence[Array] = ()
    """The rest of each pair's consumer surplus: all of it, if only one of the states gives it a path."""

    def surplus_by_pair(self, before: Loading, after: Loading, users: int) -> Array:
        saving = cost_saving(before.costs[users].logsum, after.costs[users].logsum)
        return np.asarray(self.mean_trips[users] * saving + self.access[users])

    @property
    def direct_benefit(self) -> float:
        return sum(users.direct_benefit for users in self.classes.values())

    @property
    def benefit_of_trade(self) -> float:
        """The part of the direct benefit that is due to classes that the economy generates."""
        return sum(users.direct_benefit for users in self.classes.values() if users.from_trade)

    @property
    def operator_change(self) -> float:
        return sum(users.operator_change for users in self.classes.values())

    @property
    def variety_benefit(self) -> float | None:
        known = [part for users in self.classes.values() if (part := users.variety_benefit) is not None]
        return sum(known) if known else None

    @property
    def ev(self) -> float | None:
        return None if self.ev_by_region is None else float(self.ev_by_region.sum())

    @property
    def wider_impact(self) -> float | None:
        """`ev` already holds what the classes of trade gain, so only the excess is added to the account."""
        if self.ev is None:
            return None
        return self.ev + self.project_spending - self.benefit_of_trade

    @property
    def annual_benefit(self) -> float:
        return self.direct_benefit + (self.wider_impact or 0.0)


def books(state: State[Any]) -> WelfareAccounts | None:
    return state.economy.equilibrium(state.prices, state.transport_point.skims)


def loadings_of(*states: State[Any]) -> list[Loading]:
    """Return each state's traffic on links and routes, or nothing if the transport has none."""
    return [loading(state) for state in states if isinstance(state.transport, Network)]


def margin_savings(
    before: Iterable[tuple[Array, Array]], after: Iterable[tuple[Array, Array]]
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield by good the falls in `Economy.iceberg_margins` that are not zero, and those flows' two values."""
    for (old_margin, old_value), (new_margin, new_value) in zip(before, after, strict=True):
        moved = old_margin != new_margin
        yield old_margin[moved] - new_margin[moved], old_value[moved], new_value[moved]


def benefit_account(before: State[Any], after: State[Any], *, totals_only: bool = False) -> Account:
    """With `totals_only`, the split of `ev` into direct benefit and wider impact may be rough."""
    first, second = books(before), books(after)
    if loadings := loadings_of(before, after):
        trips = _mean_trips(before, after, _known_means(first, second), totals_only)
        access = [_beyond_savings(loadings[0], loadings[1], users, mean) for users, mean in enumerate(trips)]
        classes, turnover = _on_the_network(loadings[0], loadings[1], trips, access)
    else:
        classes, turnover, trips, access = _by_the_skims(before, after, first, second), 0.0, [], []
    if first is None or second is None:
        return Account(classes, None, turnover, mean_trips=trips, access=access)
    turnover += float(first.income.sum())
    spending = second.project_spending - first.project_spending
    return Account(classes, first.equivalent_variation(second), turnover, spending, trips, access)


def _mean_trips(before: State[Any], after: State[Any], known: dict[int, Array], rough: bool) -> list[Array]:
    old, new = loading(before), loading(after)
    trips = [
        sent.demand.mean_trips((old.demand_costs[k], new.demand_costs[k]), (old.trips[k], new.trips[k]))
        for k, sent in enumerate(old.network.traffic)
    ]
    ends = (Solution(s.prices, s.transport_point.skims, s.economy_point.shipments) for s in (before, after))
    if not rough and (shipments := before.economy.mean_shipments(*ends)) is not None:
        known = dict(enumerate(shipments))
    for trade_class, (users, demand) in enumerate(old.network.trade.items()):
        if trade_class in known:
            trips[users] = demand.trips(known[trade_class])
    return trips


def _beyond_savings(old: Loading, new: Loading, users: int, mean_trips: Array) -> Array:
    """Return the surplus of new access. Trips that come or go also count by their own demand curve."""
    logsums = old.demand_costs[users], new.demand_costs[users]
    offset = cost_saving(*logsums) - cost_saving(old.costs[users].logsum, new.costs[users].logsum)
    moved = mean_trips - np.minimum(old.trips[users], new.trips[users])
    return old.network.traffic[users].demand.surplus_of_access(logsums) + moved * offset


def trade_account(
    saving: Array, before: Array, after: Array, toll_change: float = 0.0, mean: Array | None = None
) -> ClassAccount:
    """Return the consumer surplus of flows that each save `saving` a unit, where no routes are known."""
    surplus = float(np.sum(saving * (logarithmic_mean(before, after) if mean is None else mean)))
    half = float(np.sum(saving * (before + after))) / 2
    return ClassAccount(surplus, half, None, toll_change, from_trade=True)


def mean_shipments(
    before: MatrixState, after: MatrixState, old: WelfareAccounts | None, new: WelfareAccounts | None
) -> Array:
    """Return them by (class, origin, destination), on the way from one state's skims to the other's."""
    mean = logarithmic_mean(before.economy_point.shipments, after.economy_point.shipments)
    for trade_class, known in _known_means(old, new).items():
        mean[trade_class] = known
    return mean


def _by_the_skims(
    before: MatrixState, after: MatrixState, old: WelfareAccounts | None, new: WelfareAccounts | None
) -> dict[str, ClassAccount]:
    """Where no sector sends traffic, trade itself is the user, and its saving is the fall in what melts."""
    old_sent, new_sent = before.economy_point.shipments, after.economy_point.shipments
    was, now = (state.transport.priced(before.carrier_price) for state in (before, after))

    if not old_sent.any():
        margins = before.economy.iceberg_margins(old, was), after.economy.iceberg_margins(new, now)
        parts = [trade_account(*flows) for flows in margin_savings(*margins)]
        surplus, half = sum(good.user_benefit for good in parts), sum(good.rule_of_half for good in parts)
        return {"trade": ClassAccount(surplus, half, None, 0.0, from_trade=True)}
    tolls = np.sum(new_sent * now.toll - old_sent * was.toll, axis=(1, 2))
    mean = mean_shipments(before, after, old, new)
    return {
        name: trade_account(was.logsum[k] - now.logsum[k], old_sent[k], new_sent[k], float(tolls[k]), mean[k])
        for k, name in enumerate(before.economy.trade_classes)
    }


def _on_the_network(
    old: Loading, new: Loading, mean_trips: list[Array], access: list[Array]
) -> tuple[dict[str, ClassAccount], float]:
    """Return each class's account, and what all travel costs in the do-minimum."""
    old_costs, new_costs = _costs(old, old.carrier_price), _costs(new, old.carrier_price)
    classes, turnover = {}, 0.0
    tolls, surpluses = (
        charges_paid(new, charge(new.network)) - charges_paid(old, charge(old.network))
        for charge in (methodcaller("by_period", "toll"), attrgetter("links.fare_surplus"))
    )
    for users, traffic in enumerate(old.network.traffic):
        old_trips, new_trips = old.trips[users], new.trips[users]
        (was, old_borne), (now, new_borne) = old_costs[users], new_costs[users]
        saving, (weight, whole) = cost_saving(was.costs.logsum, now.costs.logsum), split_saving(was, now)
        paid_less = np.sum(weight * cost_saving(old_borne, new_borne) + whole, axis=0)
        joined = np.isinf(was.costs.logsum + now.costs.logsum)
        trips, of_access = mean_trips[users], float(access[users].sum())
        classes[traffic.routes.users.name] = ClassAccount(
            user_benefit=float(saving @ trips) + of_access,
            rule_of_half=float(saving @ (old_trips + new_trips) / 2 + access[users] @ joined),
            variety_benefit=float((saving - paid_less) @ trips),
            toll_revenue_change=float(tolls[users]),
            from_trade=users in old.network.trade,
            operator_change=float(surpluses[users]),
        )
        turnover += float(old_trips @ np.nan_to_num(was.mean(list(old_borne)), posinf=0))
    if local := local_time_costs(old, new):
        cost, saved = local[0], float(local[1].sum())
        classes[local_class(old)] = ClassAccount(saved, saved, 0.0, 0.0, from_trade=False)
        turnover += cost
    return classes, turnover


def _costs(solved: Loading, carrier_price: Array) -> list[tuple[FixedPeriods, Array]]:
    """Return each class's choice of period and the mean cost that it bears in each, at a carrier price."""
    costs, choices = [], solved.choose_modes(carrier_price)
    markups = solved.network.markups(carrier_price - 1)
    for users, periods in enumerate(solved.choose_periods(choices)):
        by_period = []
        for period, modes in enumerate(choices[users]):
            routes = [solved.routes[users, period, mode] for mode in range(len(modes.share))]
            borne = modes.mean(np.array([choice.mean_cost for choice in routes]))
            borne = np.where(modes.costs.logsum < np.inf, borne, np.inf)
            by_period.append(borne + np.sum(markups[users] * modes.work(), axis=0))
        costs.append((periods, np.array(by_period)))
    return costs

"""Each class's change in consumer surplus, beside the time that its trips gain or lose."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fixedlink.appraisal.account import Account
from fixedlink.exchange import Array
from fixedlink.network.demand import cost_saving
from fixedlink.network.period_choice import split_saving
from fixedlink.network.transport import Cell, Loading


class TimeSavings(NamedTuple):
    """One class's, by (period, OD pair)."""

    hours: Array
    """The fall in the mean time over routes and modes. NaN where either state has no path."""
    trips: Array
    """The mean of the two states'."""
    surplus: Array


def time_savings(before: Loading, after: Loading, account: Account) -> Iterator[TimeSavings]:
    """Periods are kept apart, since ten minutes at the peak and none at night are not three all day."""
    periods = after.choose_periods(after.choose_modes(before.carrier_price))
    by_state = zip(before.periods, periods, _journeys(before), _journeys(after), strict=True)
    for users, (was, now, (old_hours, old_trips), (new_hours, new_trips)) in enumerate(by_state):
        trips, (weight, whole) = (old_trips + new_trips) / 2, split_saving(was, now)
        total = trips.sum(axis=0)
        share = np.divide(trips, total, out=np.full(trips.shape, 1 / len(trips)), where=total != 0)
        # A pair with a path in only one state has no saving, but all its surplus is that of access.
        joined = (was.costs.logsum < np.inf) & (now.costs.logsum < np.inf)
        saving = joined * (weight * cost_saving(was.logsums, now.logsums) + whole)
        surplus = account.mean_trips[users] * saving + share * account.access[users]
        yield TimeSavings(old_hours - new_hours, trips, surplus)


def _journeys(state: Loading) -> Iterator[tuple[Array, Array]]:
    """Yield each class's mean hours and its trips, by (period, OD pair)."""

    def weighted_hours(cell: Cell) -> Array:
        choice, share = state.routes[cell], state.modes[cell[0]][cell[1]].share[cell[2]]
        by_arc = choice.routes.arcs.hours + choice.routes.legs.from_links(choice.delay_hours)
        return share * np.where(share > 0, choice.mean(choice.routes.sum_along(by_arc)), 0)

    by_cell = state.network.for_each_cell(weighted_hours)
    for users, by_period in enumerate(state.modes):
        hours = np.array([np.where(modes.costs.logsum < np.inf, 0.0, np.nan) for modes in by_period])
        trips = np.zeros(hours.shape)
        for cell, part in by_cell.items():
            if cell[0] == users:
                hours[cell[1]] += part
                trips[cell[1]] += state.mode_trips(cell)
        yield hours, trips

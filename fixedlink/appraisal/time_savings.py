"""Each class's change in consumer surplus, beside the time that its trips gain or lose."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fixedlink.appraisal.account import Account
from fixedlink.appraisal.zone_benefits import surplus_by_pair
from fixedlink.exchange import Array
from fixedlink.network.demand import cost_saving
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
    choices = after.choose_modes(before.carrier_price)
    by_state = zip(_journeys(before), _journeys(after), surplus_by_pair(before, after, account), strict=True)
    for users, ((old_hours, old_trips), (new_hours, new_trips), surplus) in enumerate(by_state):
        trips = (old_trips + new_trips) / 2
        total = trips.sum(axis=0)
        share = np.divide(trips, total, out=np.full(trips.shape, 1 / len(trips)), where=total != 0)
        old, new = ([mode.costs.logsum for mode in modes[users]] for modes in (before.modes, choices))
        saved = share * account.mean_trips[users] * cost_saving(np.array(old), np.array(new))
        # What no one period's saving explains, such as a first path, is shared as the trips are.
        yield TimeSavings(old_hours - new_hours, trips, saved + share * (surplus - saved.sum(axis=0)))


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

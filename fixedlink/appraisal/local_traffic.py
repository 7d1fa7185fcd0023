"""The time that local traffic gains or loses, and what an hour of it is worth."""

import numpy as np

from fixedlink.exchange import Array, BoolArray
from fixedlink.network.transport import Loading


def local_class(solved: Loading) -> str:
    """Return local traffic's name in the account, which gives way to a user class of that name."""
    name, taken = "local_traffic", {traffic.routes.users.name for traffic in solved.network.traffic}
    while name in taken:
        name += "_preload"
    return name


def local_time_costs(old: Loading, new: Loading) -> tuple[float, Array] | None:
    """Return what its time costs in a year, and the saving by period. `None` if neither state has any.

    Only the traffic that is there in both states is valued: of the rest, one of the two times is unknown.
    """
    local = _has_local_traffic(old) | _has_local_traffic(new)
    if not local.any():
        return None
    (old_flow, old_hours), (new_flow, new_hours) = _journeys(old), _journeys(new)
    periods, value = old.network.periods, _value_of_time(old, local)
    pce = (periods.hours_per_year * periods.preload_factor)[:, None] * np.minimum(old_flow, new_flow)
    return value * float(np.vdot(pce, old_hours)), value * np.sum(pce * (old_hours - new_hours), axis=1)


def local_hour_cost(old: Loading, state: Loading) -> Array:
    """Return what an hour more on a link would cost its local traffic in a year, by (period, link)."""
    pce, local = state.network.local_pce_year, _has_local_traffic(state)
    return _value_of_time(old, local) * pce if local.any() else pce


def _has_local_traffic(solved: Loading) -> BoolArray:
    return np.asarray(solved.network.by_period("local_pce_h").any(axis=0))


def _journeys(solved: Loading) -> Array:
    """Return the flow that belongs to each link and has a way to go, and its hours, by (period, link)."""
    journeys = []
    for period, hours in enumerate(solved.link_hours):
        links = solved.network.links.in_period(period)
        diverted, (detour_hours,) = links.local.on_detours(hours[None])
        journeys.append([links.staying_pce_h + diverted, np.where(diverted > 0, detour_hours, hours)])
    return np.swapaxes(journeys, 0, 1)


def _value_of_time(solved: Loading, local: BoolArray) -> float:
    """Unless it is given, it is what a PCE-hour costs the modelled traffic on the layers of `local` links."""
    if (given := solved.network.links.local.value_of_time) is not None:
        return given
    network, hours = solved.network, solved.link_hours
    layer = network.priced[0][0].legs.graph.layer
    hours = hours * np.isin(layer, layer[local])
    cost = pce_hours = 0.0
    for (users, period, mode), units in solved.arc_flow.items():
        legs = network.priced[users][mode].legs
        unit_hours = units * legs.from_links(hours[period]) * (legs.pce_per_unit > 0)
        cost += float(unit_hours @ (legs.value_of_time + legs.carrier_per_hour))
        pce_hours += float(unit_hours @ legs.pce_per_unit)
    if pce_hours > 0:
        return cost / pce_hours
    # Nothing is modelled there in the do-minimum, so each class counts alike, in its vehicle for short trips.
    classes = [(sent.routes.users, sent.routes.users.local_vehicle) for sent in network.traffic]
    cost = sum(users.value_of_time * vehicle.load + vehicle.cost_per_hour for users, vehicle in classes)
    return cost / sum(vehicle.pce or 1.0 for _, vehicle in classes)

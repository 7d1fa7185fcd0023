"""The traffic and the tolls on the links that a project builds or changes."""

import numpy as np

from fixedlink.appraisal.appraisal import OwnLinks
from fixedlink.exchange import Array, BoolArray
from fixedlink.network.audit import charges_paid
from fixedlink.network.select_link import vehicles_through
from fixedlink.network.transport import Loading

_DAYS = 365


def is_own(before: Loading, after: Loading) -> BoolArray:
    """Return, by link, whether the project builds or changes it."""
    links = after.network.links
    return links.open & links.differs_from(before.network.links)


def _tolls(state: Loading) -> Array:
    return state.network.links.stack_periods("toll", len(state.delay_hours))


def own_links(before: Loading, after: Loading) -> OwnLinks:
    own, names = is_own(before, after), [sent.routes.users.name for sent in after.network.traffic]
    old, new = (_tolls(state) * own for state in (before, after))

    def by_class(amounts: Array) -> dict[str, float]:
        return dict(zip(names, amounts.tolist(), strict=True))

    return OwnLinks(
        vehicles_per_day=float(vehicles_through(after, np.broadcast_to(own, new.shape)).sum()) / _DAYS,
        revenue_before=by_class(charges_paid(before, old)),
        revenue=by_class(charges_paid(after, new)),
        transactions=by_class(vehicles_through(after, new > 0)),
    )

"""Tie the iceberg's margin and the border barrier to the decay of the gravity model."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from fixedlink.economy.data import EconomyData, Margin, MarginForm
from fixedlink.errors import Doubt, InputError, Log, listing
from fixedlink.exchange import Array, BoolArray

_LOG_DETERRENCE = (0.0, 1.0, 2.0, 4.0, 8.0, 16.0)


def decay_form(data: EconomyData) -> MarginForm:
    """Under an iceberg, trade falls with cost in the margin's form."""
    return data.margin.form if data.margin else data.decay_form


def given_decay(data: EconomyData, log: Log) -> Array:
    """Return each sector's decay, with NaN where it is to be fitted (equation `margin-decay`)."""
    margin, sectors = data.margin, np.array(data.labels.sectors)
    if margin is None:
        return data.decay
    exponent, missing, has_decay = data.substitution.origins - 1, np.isnan(margin.rate), ~np.isnan(data.decay)
    traded = ~np.isin(np.arange(len(sectors)), data.estimation.local_sectors)
    if (weak := missing & (exponent <= 0) & (traded | has_decay)).any():
        raise InputError(
            f"economy.elasticities.origins is 1 or less for {listing(sectors[weak])}, so a margin cannot "
            "explain why trade falls with cost. Raise it above 1, or give the rate in economy.margin."
        )
    # A linear margin starts as an exponential does, and has its units.
    alike = "exponential" if margin.form == "linear" else margin.form
    if (other := missing & has_decay).any() and alike != data.decay_form:
        raise InputError(
            f"economy.margin is {margin.form}, so its rate cannot follow from the {data.decay_form} "
            f"economy.decay.value of {listing(sectors[other])}. Give the rate, or change one of the forms."
        )
    if (both := ~missing & has_decay).any():
        log.note(
            f"The rate of economy.margin sets how trade in {listing(sectors[both])} falls with cost, so "
            "economy.decay.value is not used for it."
        )
    return np.where(missing, data.decay, margin.rate * exponent)


def fill_margin(
    data: EconomyData, decay: Array, known: BoolArray, at_bound: BoolArray, log: Log
) -> Margin | None:
    """Return the margin with the missing rates that the decay implies, and 0 where it is not `known`."""
    if data.margin is None:
        return None
    rate, sectors = data.margin.rate.copy(), np.array(data.labels.sectors)
    local = data.estimation.local_sectors
    rate[list(local)] = 0
    if (unknown := np.isnan(rate) & ~known).any():
        log.warn(
            f"Trade in {listing(sectors[unknown])} cannot show a margin, since it has one seller or buyer. "
            "Its rate is 0, so projects do not change its cost. Give a rate in economy.margin."
        )
    if (steep := at_bound & (decay > 0)).any():
        log.warn(
            f"The margin of {listing(sectors[steep])} is a bound, not an estimate. If much of it is traded "
            "on the project's routes, give its rate in economy.margin."
        )
    follows = np.isnan(rate) & known
    rate[follows] = decay[follows] / (data.substitution.origins[follows] - 1)
    return replace(data.margin, rate=np.nan_to_num(rate), local_sectors=local)


def doubt_mean_costs(margin: Margin | None, log: Log) -> None:
    """For regions of several zones: only an exponential margin of a mean cost is the mean of the margins."""
    if margin and margin.form != "exponential" and margin.rate.any():
        text = (
            f"economy.margin is {margin.form}, and follows the mean cost between two regions' zones, so it "
            "gives too little weight to savings on their short hauls, and too much on their long ones. Make "
            "the regions near the project smaller, or use an exponential margin."
        )
        log.doubt(Doubt(text, wider=(0.5, 2.0)))


def barrier_factor(data: EconomyData, trade_at: Callable[[float], Array], abroad: float) -> float:
    """Return the factor at which the given share of trade crosses a border (equation `border-share`).

    `trade_at` gives all goods' trade by (origin, destination), and `abroad` is exports plus imports.
    """
    barrier, exponent = data.barrier, data.substitution.origins.max() - 1
    assert barrier is not None and barrier.share is not None
    target = barrier.share
    if exponent <= 0:
        raise InputError(
            "economy.barrier.share cannot be met: economy.elasticities.origins is 1 or less, so a barrier "
            "does not lower the value of trade. Raise it above 1, or give the barrier's factor."
        )

    def excess(log_deterrence: float) -> float:
        trade = trade_at(float(np.exp(log_deterrence / exponent)))
        return float(trade[barrier.crosses].sum() / (trade.sum() + abroad) - target)

    if abs(free := excess(0.0)) <= 1e-12 * target:
        return 1.0
    if free < 0:
        raise InputError(
            f"economy.barrier.share is {target:g}, but with no barrier at all only {free + target:.4g} of "
            "trade crosses a border. Lower the share, or let trade fall less steeply with cost."
        )
    for low, high in pairwise(_LOG_DETERRENCE):
        if excess(high) <= 0:
            return float(np.exp(brentq(excess, low, high, xtol=1e-13) / exponent))
    raise InputError(
        f"economy.barrier.share is {target:g}, but {excess(_LOG_DETERRENCE[-1]) + target:.4g} of trade "
        "crosses even a very high barrier, since the countries do not each make what they use, or "
        "economy.elasticities.origins is low. Raise the share."
    )

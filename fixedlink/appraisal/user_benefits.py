"""Split a class's user benefit by mode, and into time, operating cost, toll and variety of choice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fixedlink.exchange import Array
from fixedlink.network.demand import logarithmic_mean
from fixedlink.network.mode_choice import ModeChoice
from fixedlink.network.transport import Loading, Network, Skimming

PARTS = ("time", "operating_cost", "toll", "variety")


@dataclass(frozen=True)
class _Modes:
    """One class in one period, by (mode, pair). A mode that a pair lacks has no share, and zeros."""

    logsum: Array
    """By pair alone."""
    share: Array
    mode_cost: Array
    parts: Array
    """The mean time, operating cost and toll borne, on a first axis."""


def split_user_benefits(before: Loading, after: Loading, mean_trips: Sequence[Array]) -> list[Array]:
    """Return each class's benefit by (mode, period, part), at the do-minimum's price of carriage."""
    price, splits = before.carrier_price, []
    choices = before.choose_modes(price), after.choose_modes(price)
    surpluses = _fare_surplus(before), _fare_surplus(after)
    for users, markup in enumerate(before.network.markups(price - 1)):
        by_period = []
        for period, share in enumerate(before.network.traffic[users].routes.users.period_shares):
            old, new = (
                _modes(state, choice[users][period], surplus[users][period], users, period, markup)
                for state, choice, surplus in zip((before, after), choices, surpluses, strict=True)
            )
            by_period.append(share * (_split(old, new) @ mean_trips[users]).T)
        splits.append(np.stack(by_period, axis=1))
    return splits


def _modes(
    state: Loading, choice: ModeChoice, fare_surplus: Array, users: int, period: int, markup: Array
) -> _Modes:
    routes = [state.routes[users, period, mode] for mode in range(len(choice.share))]
    logsum, carrier, toll = state.mode_costs[users][period]
    cost = np.where(logsum < np.inf, [own.mean_cost for own in routes], 0)
    mode_cost = np.nan_to_num(logsum + markup * carrier, posinf=0)
    return _Modes(
        choice.costs.logsum,
        choice.share,
        mode_cost,
        np.array([cost - carrier - toll, (1 + markup) * carrier + fare_surplus, toll - fare_surplus]),
    )


def _split(old: _Modes, new: _Modes) -> Array:
    """Return the saving for a trip, by (part, mode, pair).

    A logit's saving is exactly its modes' savings, weighted by the logarithmic means of their shares. What
    that leaves belongs to a mode that appears or vanishes. What travellers save by switching goes to the
    modes that changed.
    """
    both, mean_share = (old.share > 0) & (new.share > 0), (old.share + new.share) / 2
    weight = logarithmic_mean(old.share, new.share)
    by_mode = weight * (old.mode_cost - new.mode_cost)
    comes_or_goes = np.where(both, 0, mean_share)
    heirs = _shares(np.where(comes_or_goes.any(axis=0), comes_or_goes, weight), mean_share)
    by_mode = np.where(comes_or_goes.any(axis=0), by_mode, by_mode / np.maximum(weight.sum(axis=0), 1e-300))
    by_mode += heirs * (old.logsum - new.logsum - by_mode.sum(axis=0))
    staying = both * mean_share * (old.parts - new.parts)
    switching = np.sum(old.share * old.parts - new.share * new.parts - staying, axis=1, keepdims=True)
    parts = staying + switching * _shares(np.abs(by_mode), mean_share)
    return np.concatenate([parts, [by_mode - parts.sum(axis=0)]])


def _shares(amounts: Array, otherwise: Array) -> Array:
    total = amounts.sum(axis=0)
    return np.where(total > 0, amounts / np.where(total > 0, total, 1), otherwise)


def _fare_surplus(solved: Loading) -> list[list[Array]]:
    """Return the part of fares that the network counts as toll, by class, period, mode and pair."""
    network = solved.network
    tolls_alone: Skimming = solved
    if np.any(
        network.links.fare_surplus
    ):  # the routes' costs are the same either way, and so are their shares
        links = replace(network.links, fare_surplus=0.0)
        tolls_alone = Network(links, network.traffic, network.periods, network.choice, network.flows).skim(
            solved.unknowns, solved.carrier_price
        )
    return [
        [both.toll - alone.toll for both, alone in zip(*by_period, strict=True)]
        for by_period in zip(solved.mode_costs, tolls_alone.mode_costs, strict=True)
    ]

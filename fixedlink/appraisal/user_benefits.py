"""Split a class's consumer surplus by period and mode, and into time, operating cost, toll and choice set.

In the equations 0 is the do-minimum and 1 the do-something. For one OD pair, `G` is the logsum, and mode `m`
has the share `s_m` and the cost `g_m`, of which its travellers bear `c_km` as part `k`.
"""

from dataclasses import dataclass, replace

import numpy as np

from fixedlink.appraisal.account import Account
from fixedlink.exchange import Array, BoolArray
from fixedlink.network.demand import logarithmic_mean
from fixedlink.network.mode_choice import ClassChoice
from fixedlink.network.period_choice import FixedPeriods, split_saving
from fixedlink.network.transport import Loading, Network, Skimming

PARTS = ("time", "operating_cost", "toll", "variety")


@dataclass(frozen=True)
class _Modes:
    """One segment in one period, by (mode, pair). A mode that a pair lacks has no share, and zeros."""

    logsum: Array
    """By pair alone."""
    share: Array
    mode_cost: Array
    parts: Array
    """The mean time, operating cost and toll borne, on a first axis."""

    def of(self, pairs: BoolArray) -> "_Modes":
        return self if pairs.all() else _Modes(*(values[..., pairs] for values in vars(self).values()))


def split_user_benefits(before: Loading, after: Loading, account: Account) -> list[Array]:
    """Return each class's benefit by (mode, period, part), at the do-minimum's price of carriage."""
    price, splits = before.carrier_price, []
    choices = before.choose_modes(price), after.choose_modes(price)
    surpluses = _fare_surplus(before), _fare_surplus(after)
    periods = zip(before.choose_periods(choices[0]), after.choose_periods(choices[1]), strict=True)
    for users, (markup, (was, now)) in enumerate(
        zip(before.network.markups(price - 1), periods, strict=True)
    ):
        who = before.network.traffic[users].routes.users
        split = np.zeros((len(who.modes), len(who.period_shares), len(PARTS)))
        trips, (weight, whole) = account.mean_trips[users], split_saving(was, now)
        # A period that opens or closes is, to its trips, a first or last path.
        access = _mean_shares(was, now) * account.access[users] + whole * trips
        for period in range(len(who.period_shares)):
            by_state = (
                _modes(state, choice[users][period], surplus[users][period], users, period, markup)
                for state, choice, surplus in zip((before, after), choices, surpluses, strict=True)
            )
            for segment_share, old, new in zip(who.segments.share, *by_state, strict=True):
                split[:, period] += (
                    segment_share * _benefit(old, new, weight[period] * trips, access[period]).T
                )
        splits.append(split)
    return splits


def _mean_shares(old: FixedPeriods, new: FixedPeriods) -> Array:
    """Return the periods' shares by (period, pair), over the states in which the pair has a path."""
    total = sum(each.share.reshape(len(each.share), -1) * (each.costs.logsum < np.inf) for each in (old, new))
    return np.asarray(total / np.maximum(np.sum(total, axis=0), 1))


def _benefit(old: _Modes, new: _Modes, trips: Array, access: Array) -> Array:
    """Return the benefit by (part, mode), if all a period's trips were of this segment."""
    both = (old.logsum < np.inf) & (new.logsum < np.inf)
    split = _saving_per_trip(old.of(both), new.of(both)) @ trips[both]
    # Having no path is the limit of one that takes ever longer, so a first path saves time.
    split[PARTS.index("time")] += (old.share + new.share) / (1 + both) @ access
    return split


def _modes(
    state: Loading, choice: ClassChoice, fare_surplus: Array, users: int, period: int, markup: Array
) -> list[_Modes]:
    """Return each segment's."""
    routes = [state.routes[users, period, mode] for mode in range(len(choice.share))]
    logsum, carrier, toll = state.mode_costs[users][period]
    cost = np.where(logsum < np.inf, [by_route.mean_cost for by_route in routes], 0)
    logsum, carrier, toll, cost, surplus = (
        np.array(np.split(rows, len(choice.segments))) for rows in (logsum, carrier, toll, cost, fare_surplus)
    )
    mode_cost = np.nan_to_num(logsum + markup * carrier, posinf=0)
    parts = np.stack([cost - carrier - toll, (1 + markup) * carrier + surplus, toll - surplus], axis=1)
    return [
        _Modes(chosen.costs.logsum, chosen.share, mode_cost[segment], parts[segment])
        for segment, chosen in enumerate(choice.segments)
    ]


def _saving_per_trip(old: _Modes, new: _Modes) -> Array:
    """Return `G0 − G1` by (part, mode, pair). What a mode saves beyond the costs borne is its `variety`."""
    by_mode = _saving_by_mode(old, new)
    borne = _saving_borne(old, new, by_mode)
    return np.concatenate([borne, [by_mode - borne.sum(axis=0)]])


def _saving_by_mode(old: _Modes, new: _Modes) -> Array:
    """Return `G0 − G1` by (mode, pair).

    For a logit, `G0 − G1 = Σ_m w_m (g0_m − g1_m) / Σ_m w_m`, where `w_m` is the logarithmic mean of `s_m`.
    If modes appear or vanish, the others get `w_m (g0_m − g1_m)`, and those modes share what that leaves.
    """
    weight, mean_share = logarithmic_mean(old.share, new.share), (old.share + new.share) / 2
    new_or_lost = np.where(_in_both(old, new), 0, mean_share)
    same_modes = ~new_or_lost.any(axis=0)
    total_weight = np.where(same_modes, np.maximum(weight.sum(axis=0), 1e-300), 1)
    explained = weight * (old.mode_cost - new.mode_cost) / total_weight
    rest = old.logsum - new.logsum - explained.sum(axis=0)
    return explained + rest * _shares(np.where(same_modes, weight, new_or_lost), mean_share)


def _saving_borne(old: _Modes, new: _Modes, by_mode: Array) -> Array:
    """Return `Σ_m (s0_m c0_km − s1_m c1_km)` by (part, mode, pair).

    Those who stay with a mode save `(s0_m + s1_m) / 2 × (c0_km − c1_km)`. The rest is saved by switching, and
    goes to the modes in proportion to the size of their own savings, `by_mode`.
    """
    mean_share = (old.share + new.share) / 2
    staying = _in_both(old, new) * mean_share * (old.parts - new.parts)
    switching = np.sum(old.share * old.parts - new.share * new.parts - staying, axis=1, keepdims=True)
    return staying + switching * _shares(np.abs(by_mode), mean_share)


def _in_both(old: _Modes, new: _Modes) -> BoolArray:
    return (old.share > 0) & (new.share > 0)


def _shares(amounts: Array, otherwise: Array) -> Array:
    total = amounts.sum(axis=0)
    return np.divide(amounts, total, out=otherwise.copy(), where=total > 0)


def _fare_surplus(solved: Loading) -> list[list[Array]]:
    """Return the part of fares that the network counts as toll, by class and period, as `mode_costs` is."""
    network = solved.network
    tolls_alone: Skimming = solved
    if np.any(network.links.fare_surplus):  # routes cost the same either way, and so have the same shares
        links = replace(network.links, fare_surplus=0.0)
        tolls_alone = Network(links, network.traffic, network.periods, network.choice, network.flows).skim(
            solved.unknowns, solved.carrier_price
        )
    return [
        [both.toll - alone.toll for both, alone in zip(*by_period, strict=True)]
        for by_period in zip(solved.mode_costs, tolls_alone.mode_costs, strict=True)
    ]

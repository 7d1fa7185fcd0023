"""How far a benefit may be from that of all OD pairs, where a sample stands for them (`sampling-error`).

A sampled pair bears on the benefit by what its own trips gain and pay, and by the delay that they cause to
others in each state. The second part is the pair's marginal external cost, after traffic has rerouted.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from fixedlink.appraisal.account import Account
from fixedlink.appraisal.local_traffic import local_hour_cost
from fixedlink.exchange import Array
from fixedlink.network.adjoint import TransposedLoad
from fixedlink.network.demand import cost_saving
from fixedlink.network.mode_choice import PairCosts
from fixedlink.network.sampling import PairSample
from fixedlink.network.transport import LinearLoading, Loading, Network
from fixedlink.numerics.nonlinear import gmres

_CONFIDENCE = 0.95
_ACCURACY = 0.02


def sampling_error(before: Loading, after: Loading, account: Account, wider_factor: float) -> float:
    """Return half the width of the benefit's 95% confidence interval.

    `wider_factor` is what the economy multiplies the direct benefit of trade by.
    """
    samples = {k: sent.sampled.sample for k, sent in enumerate(before.network.traffic) if sent.sampled}
    if not samples:
        return 0.0
    old_external, guess = _external_gains(before, before, None)
    new_external, _ = _external_gains(after, before, guess)
    differences, bias = [], 0.0
    for users, sample in samples.items():
        old, new = before.costs[users], after.costs[users]
        gain = account.surplus_by_pair(before, after, users)
        gain += after.trips[users] * (new.toll + new_external[users])
        gain -= before.trips[users] * (old.toll + old_external[users])
        differences.append(sample.differences(gain * (wider_factor if users in before.network.trade else 1)))
        if before.network.traffic[users].demand.compares_pairs:
            bias += _lumpiness(before, after, account, users, sample)
    return _half_width(np.concatenate(differences)) + bias


def _lumpiness(before: Loading, after: Loading, account: Account, users: int, sample: PairSample) -> float:
    """Return about how far the choice of destination is biased, since a drawn pair moves its trips in a lump.

    They all join the same two zones, and so crowd each other out more than scattered trips would.
    """
    old, new, pairs = before.trips[users], after.trips[users], sample.pairs
    saving = cost_saving(before.demand_costs[users], after.demand_costs[users])
    induced = np.abs((account.mean_trips[users] - np.minimum(old, new)) * saving + account.access[users])
    inner, crowding = before.demand[users].inner_trips, np.zeros(old.size)
    for zone in (pairs.origin, pairs.destination):
        trip_ends = (np.bincount(zone, np.maximum(old, new), inner.size) + inner)[zone]
        crowding += np.divide(np.abs(new - old), trip_ends, out=np.zeros(old.size), where=trip_ends > 0)
    return float(induced @ (crowding * np.maximum(1 - 1 / sample.weight, 0))) / 2


def _half_width(differences: Array) -> float:
    """A few strata may hold most of the variance, so Student's t has Satterthwaite's degrees of freedom."""
    if not (error := float(np.linalg.norm(differences))):
        return 0.0
    freedom = 3 / np.sum((differences / error) ** 4) - 2
    return error * float(stdtrit(max(freedom, 1.0), (1 + _CONFIDENCE) / 2))


def _external_gains(state: Loading, before: Loading, earlier: Array | None) -> tuple[Sequence[Array], Array]:
    """Return what one more trip of each pair does to everyone else's welfare, with trade held fixed.

    The two states' figures are far larger than their difference. So the second starts from the `earlier`
    solution and keeps its miss, both by (period, link), and the solver's errors then cancel.
    """
    if state.network.choice.route == "equilibrium":  # which has no derivative, so a logit stands in
        old = state.network
        network = Network(old.links, old.traffic, old.periods, replace(old.choice, route="plain_logit"))
        state = network.skim(state.unknowns, state.carrier_price).load(state.shipments)
    congestion, linear = state.network.congestion, LinearLoading(state, with_skims=True, all_bills=True)

    def by_unknowns(by_link: Array) -> Array:
        return by_link[:, congestion.links].ravel()

    def transposed(by_residual: Array) -> Array:
        return TransposedLoad(linear, by_residual).through_costs()[0]

    by_costs = [PairCosts(-trips, 0 * trips, trips) for trips in state.trips]
    by_tolls = TransposedLoad(linear, congestion.empty(), [costs.toll for costs in state.costs])
    slope = by_tolls.through_costs(by_costs)[0] - state.delay_slope * by_unknowns(
        local_hour_cost(before, state)
    )
    start, miss = (congestion.empty(),) * 2 if earlier is None else map(by_unknowns, earlier)
    solution = start + gmres(transposed, slope - miss - transposed(start), _ACCURACY)
    last = TransposedLoad(linear, solution)
    kept = np.array([congestion.by_link(solution), congestion.by_link(slope - last.through_costs()[0])])
    return [-by_trips for by_trips in last.by_trips], kept

"""How a class's trips divide among the periods (`period-mean` and `period-logsum`), and its derivative."""

from collections.abc import Sequence

import numpy as np

from fixedlink.exchange import Array
from fixedlink.network.demand import cost_saving, logarithmic_mean
from fixedlink.network.mode_choice import ModeChoice, PairCosts
from fixedlink.network.users import Choice


class FixedPeriods:
    """Trips keep their periods. `share` is by period, or by (period, pair)."""

    def __init__(self, by_period: Sequence[PairCosts], share: Array) -> None:
        self.by_period, self.share = by_period, share
        self.costs = self._mean_costs(by_period)

    @property
    def logsums(self) -> Array:
        """By (period, pair)."""
        return np.array([costs.logsum for costs in self.by_period])

    def mean(self, by_period: Sequence[Array] | Sequence[PairCosts]) -> Array:
        """The pair is their last axis. A period with no share may have an infinite value."""
        share = self.share
        if share.ndim == 1:
            return np.tensordot(share[share > 0], np.array(by_period)[share > 0], 1)
        parts = zip(share, np.array(by_period), strict=True)
        return np.asarray(sum(part * np.where(part > 0, values, 0) for part, values in parts))

    def _mean_costs(self, by_period: Sequence[PairCosts]) -> PairCosts:
        return by_period[0] if len(by_period) == 1 else PairCosts(*self.mean(by_period))

    def d_choice(self, d_by_period: Sequence[PairCosts]) -> tuple[PairCosts, Array | None]:
        """Return the change in `costs` and, if they move, that in `share`."""
        return self._mean_costs(d_by_period), None

    def d_choice_transposed(self, by_costs: PairCosts, by_share: Array) -> list[PairCosts]:
        """Carry weights on the results of `d_choice` back to each period's costs."""
        return [PairCosts(*share * np.array(by_costs)) for share in self.share]


class ChosenPeriods(FixedPeriods):
    """A logit over the periods, which gives them the shares `stated` at the logsums `pivot`.

    A period that had no path at the pivot is taken to have cost the others' mean. A pair that had none at
    all takes its scale from `reference_cost`.
    """

    def __init__(
        self,
        by_period: Sequence[PairCosts],
        stated: Array,
        pivot: Array,
        reference_cost: Array,
        elasticity: float,
    ) -> None:
        weight = open_shares(stated, pivot, rescale_all=True)
        known = (pivot < np.inf) & (weight > 0)
        usual = np.sum(weight * np.where(known, pivot, 0), axis=0)
        logsum, carrier, toll = np.swapaxes(by_period, 0, 1)
        logsum = np.where(weight > 0, logsum - np.where(known, pivot - usual, 0), np.inf)
        scale, rule = np.where(usual > 0, usual, reference_cost), Choice(mode_spread=-elasticity)
        self._no_markup = np.zeros(usual.size)  # each period's logsum holds it already
        self._logit = ModeChoice(PairCosts(logsum, carrier, toll), weight, scale, self._no_markup, rule)
        self.by_period, self.share, self.costs = by_period, self._logit.share, self._logit.costs

    def d_choice(self, d_by_period: Sequence[PairCosts]) -> tuple[PairCosts, Array | None]:
        return self._logit.d_choice(PairCosts(*np.swapaxes(d_by_period, 0, 1)), self._no_markup)

    def d_choice_transposed(self, by_costs: PairCosts, by_share: Array) -> list[PairCosts]:
        return list(map(PairCosts, *self._logit.d_choice_transposed(by_costs, by_share)[0]))


def open_shares(stated: Array, logsums: Array, *, rescale_all: bool = False) -> Array:
    """Return shares by (period, pair), scaled to sum to 1 over the periods in which the pair has a path.

    The other periods have none, unless `rescale_all`. A pair with no path in any keeps those `stated`.
    """
    stated = np.broadcast_to(stated.reshape(len(stated), -1), logsums.shape)
    reached = stated * (logsums < np.inf)
    total = reached.sum(axis=0)
    return np.divide(stated if rescale_all else reached, total, out=stated.copy(), where=total > 0)


def split_saving(old: FixedPeriods, new: FixedPeriods) -> tuple[Array, Array]:
    """Return `weight` and `whole`, by period and pair: `G0 − G1 = Σ weight × (g0 − g1) + Σ whole`.

    For a logit, the weights are the logarithmic means of the shares, scaled to sum to 1. A period that is
    used in only one state has no weight. Its `whole` is what the others' unscaled weights leave unexplained.
    """
    if old.share.ndim == new.share.ndim == 1:
        return old.share[:, None], np.zeros((old.share.size, 1))
    weight = logarithmic_mean(old.share, new.share)
    once = np.where(weight > 0, 0, old.share + new.share)
    total = once.sum(axis=0)
    weight /= np.where(total > 0, 1, np.maximum(weight.sum(axis=0), 1e-300))
    explained = np.sum(weight * cost_saving(old.logsums, new.logsums), axis=0)
    rest = cost_saving(old.costs.logsum, new.costs.logsum) - explained
    return weight, rest * once / np.where(total > 0, total, 1)

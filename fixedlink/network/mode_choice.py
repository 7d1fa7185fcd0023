"""The choice among a class's modes (`mode-logsum`, `mode-ces` and `mode-delivered`), and its derivative."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fixedlink.exchange import Array
from fixedlink.network.users import Choice


class PairCosts(NamedTuple):
    """Per tonne or person, by pair; for modes, by (mode, pair). The logsum is infinite without a route."""

    logsum: Array
    carrier: Array
    toll: Array


class ModeChoice:
    """Every pair's choice among modes, when carriers cost `1 + markup` times their base-year price.

    `markup` is by pair, or by (mode, pair). `weight` is by mode, or by (mode, pair).
    """

    def __init__(
        self,
        modes: PairCosts,
        weight: Array,
        reference_cost: Array,
        markup: Array,
        choice: Choice,
        value_of_goods: float = 0.0,
    ) -> None:
        self._modes, self._markup = modes, markup
        cost = modes.logsum + markup * modes.carrier
        if (pathless := np.isinf(cost).all(axis=0)).any():  # such a pair has no trips, and no shares
            cost, reference_cost = np.where(pathless, 1.0, cost), np.where(pathless, 1.0, reference_cost)
        self._steepness: Array | float = 1.0
        self._slope: Array | float = 1.0
        relative = choice.mode != "logit"
        self._scale = (np.ones(reference_cost.size) if relative else reference_cost) / choice.mode_spread
        if choice.mode == "delivered_ces" and value_of_goods:  # a logit in the logarithm of delivered price
            log_index, self.share = _logit(np.log1p(cost / value_of_goods), weight, self._scale)
            logsum = value_of_goods * np.expm1(log_index)
            self._slope, self._steepness = value_of_goods + logsum, 1 / (value_of_goods + cost)
        elif relative:  # the same with no goods to deliver
            log_index, self.share = _logit(np.log(cost), weight, self._scale)
            logsum = self._slope = np.exp(log_index)
            self._steepness = 1 / cost
        else:
            logsum, self.share = _logit(cost, weight, self._scale)
        self.share[:, pathless] = 0
        self.costs = PairCosts(
            np.where(pathless, np.inf, logsum), self.mean(modes.carrier), self.mean(modes.toll)
        )

    @property
    def segments(self) -> Sequence["ModeChoice"]:
        return (self,)

    def mean(self, by_mode: Array) -> Array:
        return np.einsum("mp,mp->p", self.share, by_mode)

    def work(self) -> Array:
        """Return each mode's part of the expected carrier cost."""
        return self.share * self._modes.carrier

    def d_work(self, d_modes: PairCosts, d_share: Array) -> Array:
        return self.share * d_modes.carrier + d_share * self._modes.carrier

    def d_choice(self, d_modes: PairCosts, d_markup: Array) -> tuple[PairCosts, Array]:
        """Return the change in `costs` and in `share`."""
        modes, markup = self._modes, self._markup
        d_cost = self._steepness * (d_modes.logsum + markup * d_modes.carrier + d_markup * modes.carrier)
        d_index = self.mean(d_cost)
        d_share = self.share * (d_index - d_cost) / self._scale
        d_carrier = self.mean(d_modes.carrier) + np.einsum("mp,mp->p", d_share, modes.carrier)
        d_toll = self.mean(d_modes.toll) + np.einsum("mp,mp->p", d_share, modes.toll)
        return PairCosts(self._slope * d_index, d_carrier, d_toll), d_share

    def d_choice_transposed(self, by_costs: PairCosts, by_share: Array) -> tuple[PairCosts, Array]:
        """Carry weights on the results of `d_choice` back to each mode's costs and markup."""
        modes, share, scale = self._modes, self.share, self._scale
        pull = share * (by_share + by_costs.carrier * modes.carrier + by_costs.toll * modes.toll) / scale
        by_cost = self._steepness * (share * (self._slope * by_costs.logsum + pull.sum(axis=0)) - pull)
        by_carrier = self._markup * by_cost + share * by_costs.carrier
        return PairCosts(by_cost, by_carrier, share * by_costs.toll), by_cost * modes.carrier


class SegmentedChoice:
    """A class whose segments each make their own `ModeChoice`, in fixed shares (equation `segment-logsum`).

    It answers as a `ModeChoice` does. `share` and the modes' costs have a row for each segment and mode, as
    `ClassRoutes.modes` has. Markups and work are by mode alone.
    """

    def __init__(self, segments: Sequence[ModeChoice], segment_share: Array) -> None:
        self.segments, self._segment_share = segments, segment_share
        self.share = self._stack([choice.share for choice in segments])
        self.costs = PairCosts(*self._mix([choice.costs for choice in segments]))

    def mean(self, by_row: Array) -> Array:
        return np.einsum("mp,mp->p", self.share, by_row)

    def work(self) -> Array:
        return self._mix([choice.work() for choice in self.segments])

    def d_work(self, d_modes: PairCosts, d_share: Array) -> Array:
        count = len(self.segments)
        d_shares = map(np.divide, np.split(d_share, count), self._segment_share)
        return self._mix(list(map(ModeChoice.d_work, self.segments, by_segment(d_modes, count), d_shares)))

    def d_choice(self, d_modes: PairCosts, d_markup: Array) -> tuple[PairCosts, Array]:
        parts = zip(self.segments, by_segment(d_modes, len(self.segments)), strict=True)
        d_costs, d_shares = zip(*(choice.d_choice(d_part, d_markup) for choice, d_part in parts), strict=True)
        return PairCosts(*self._mix(d_costs)), self._stack(d_shares)

    def d_choice_transposed(self, by_costs: PairCosts, by_share: Array) -> tuple[PairCosts, Array]:
        parts = zip(self.segments, np.split(by_share, len(self.segments)), strict=True)
        carried = (choice.d_choice_transposed(by_costs, by_part) for choice, by_part in parts)
        by_modes, by_markups = zip(*carried, strict=True)
        return PairCosts(*map(self._stack, zip(*by_modes, strict=True))), self._mix(by_markups)

    def _mix(self, parts: Sequence[Array | PairCosts]) -> Array:
        return np.tensordot(self._segment_share, np.array(parts), 1)

    def _stack(self, parts: Sequence[Array]) -> Array:
        return np.concatenate(list(map(np.multiply, self._segment_share, parts)))


ClassChoice = ModeChoice | SegmentedChoice


def by_segment(modes: PairCosts, count: int) -> list[PairCosts]:
    """Cut costs with a row for each segment and mode into each segment's."""
    return list(map(PairCosts, *(np.split(part, count) for part in modes)))


def _logit(cost: Array, weight: Array, scale: Array) -> tuple[Array, Array]:
    """Return the logsum by pair, and the shares by (mode, pair)."""
    least = cost.min(axis=0)
    odds = weight.reshape(len(cost), -1) * np.exp((least - cost) / scale)
    total = odds.sum(axis=0)
    return least - scale * np.log(total), odds / total

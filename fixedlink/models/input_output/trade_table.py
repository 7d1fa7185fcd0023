"""Trade between regions as a table, which lists only the chief pairs where all would be too many."""

import numpy as np
import pandas as pd

from fixedlink.economy import EconomyData, Equilibrium
from fixedlink.economy.data import NO_CLASS
from fixedlink.errors import Log
from fixedlink.exchange import Array, BoolArray


def trade_table(
    data: EconomyData,
    before: Equilibrium,
    after: Equilibrium,
    log_margins: tuple[Array, Array] | None,
    most_rows: int | None,
) -> pd.DataFrame:
    """Return each flow's value at mill prices, and the tonnes or trips a year that it sends.

    Beyond `most_rows`, the lesser pairs are summed by origin and sector, in rows with no destination.
    """
    labels, margins = data.labels, log_margins or (0.0, 0.0)
    regions, sectors = len(labels.regions), len(labels.sectors)
    listed = np.ones((regions, regions), bool)
    if most_rows is not None and listed.size * sectors > most_rows:
        listed = _chief_pairs(before.trade_value, after.trade_value, most_rows // sectors - regions)
    # The rest is one more destination.
    origin, destination = np.nonzero(np.column_stack([listed, ~listed.all(axis=1)]))

    def column(by_flow: Array) -> Array:
        values = by_flow[:, origin, np.minimum(destination, regions - 1)]
        rest = destination == regions
        values[:, rest] = by_flow.sum(axis=2, where=~listed)[:, origin[rest]]
        return values.T.ravel()

    names = pd.Index([*labels.regions, None])
    users = np.array([*labels.users, ""], dtype=object)[data.traffic.users]
    return pd.DataFrame(
        {
            "origin": names[origin].repeat(sectors),
            "destination": names[destination].repeat(sectors),
            "sector": np.tile(np.array(labels.sectors, dtype=object), len(origin)),
            "value_before": column(before.trade_value),
            "value_after": column(after.trade_value),
            "users": np.tile(users, len(origin)),
            "shipments_before": column(_shipments(data, before, margins[0])),
            "shipments_after": column(_shipments(data, after, margins[1])),
        }
    )


def note_summed_trade(trade: pd.DataFrame, project: str, log: Log) -> None:
    rest = trade["destination"].isna()
    if rest.any():
        share = trade["value_before"][rest].sum() / trade["value_before"].sum()
        log.note(
            f"{project}/trade.csv lists only the pairs of regions whose trade is largest or changes most. "
            f"The others, with {share:.1%} of the value, are summed by origin and sector in rows with no "
            "destination, so totals by destination fall short. To list more, raise economy.trade_rows."
        )


def _chief_pairs(before: Array, after: Array, count: int) -> BoolArray:
    """Mark each region's own trade and then, in turn, the largest pairs and those that change most."""
    old, new = before.sum(axis=0), after.sum(axis=0)
    rank = np.minimum(_rank(old), _rank(np.abs(new - old)))
    np.fill_diagonal(rank, -1)
    return np.asarray(_rank(-rank) < max(count, len(old)))


def _rank(values: np.ndarray) -> np.ndarray:
    """Return each value's place, from 0 for the largest."""
    rank = np.empty(values.size, np.int64)
    rank[np.argsort(-values, axis=None, kind="stable")] = np.arange(values.size)
    return rank.reshape(values.shape)


def _shipments(data: EconomyData, state: Equilibrium, log_margin: Array | float) -> Array:
    """Return `κ x` by flow. It is NaN where goods melt by more than `log_margin` says."""
    traffic, regions = data.traffic, len(data.labels.regions)
    sent = traffic.per_money[:, None, None] * state.trade / np.exp(log_margin)
    for users in set(traffic.users) - {NO_CLASS}:
        goods, whole = traffic.sectors_of(users), state.shipments[users, :regions, :regions]
        sent[goods] = np.where(np.isclose(sent[goods].sum(axis=0), whole, 1e-9, 0), sent[goods], np.nan)
    return sent

"""Calibration with one technology in all of a country's regions (docs/model/estimation.md)."""

from dataclasses import replace

import numpy as np

from fixedlink.economy.calibration.frictions import barrier_factor
from fixedlink.economy.calibration.technology_rounds import Nations, Year
from fixedlink.economy.calibration.trade import TradeEstimate
from fixedlink.economy.data import NO_CLASS, EconomyData
from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array


def estimate_from_technology(
    data: EconomyData, free_cost: Array, default_cost: Array, log: Log
) -> TradeEstimate:
    """Find the prices, outputs and trade at which the regions add up to their tables (`one-technology`)."""
    assert data.margin is not None
    _check_options(data)
    cost = np.array([default_cost if c == NO_CLASS else free_cost[c] for c in data.traffic.users])
    nations, barrier = Nations(data, cost), data.barrier
    guess = nations.first_guess()

    def year_at(factor: float) -> Year:
        nonlocal guess
        guess, year = nations.settle(guess, factor)
        return year

    if barrier and barrier.factor is None:
        abroad = data.accounts.exports.sum() + data.accounts.imports.sum()
        barrier = replace(
            barrier, factor=barrier_factor(data, lambda f: year_at(f).trade.sum(axis=0), abroad)
        )
    year = year_at(barrier.factor if barrier and barrier.factor else 1.0)
    _note_changes(data, nations, log)
    shipments = np.zeros((len(free_cost), *default_cost.shape))
    for good in np.flatnonzero(data.traffic.users != NO_CLASS):
        shipments[data.traffic.users[good]] += data.traffic.per_money[good] * year.trade[good]
    decay, no = data.margin.rate * (data.substitution.origins - 1), np.zeros(len(cost), dtype=bool)
    return TradeEstimate(
        year.accounts, year.trade, shipments, decay, no, no, data.margin, barrier, year.price_levels
    )


def _check_options(data: EconomyData) -> None:
    estimation = data.estimation
    for given, option in (
        (estimation.local_sectors, "economy.local_sectors"),
        (estimation.groups is not None, "estimation in two stages"),
    ):
        if given:
            raise InputError(
                f"economy.factor_prices cannot go with {option}, since with one technology the margin alone "
                "decides who trades with whom. Delete one of them."
            )


def _note_changes(data: EconomyData, nations: Nations, log: Log) -> None:
    labels, paid = data.labels, nations.tables.factors[:, 0]
    if (idle := ((paid == 0) & nations.tables.factors.any(axis=1)).any(axis=0)).any():
        log.note(
            f"{listing(np.array(labels.sectors)[idle])} pay nothing to {labels.factors[0]}, so "
            "economy.activity spreads their output, not their employment."
        )
    if len(paid) > 1 and (data.accounts.exports.any() or data.accounts.imports.any()):
        log.note(
            "With economy.factor_prices, each good's exports and imports match the sum of the countries' "
            "tables. Prices decide how they divide between countries."
        )

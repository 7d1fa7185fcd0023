"""Divide each zone's exports and imports among the gateways (equation `gateway-shares`)."""

import numpy as np
from scipy.special import softmax

from fixedlink.economy.calibration.deterrents import decay_form
from fixedlink.economy.calibration.gravity import deterrence
from fixedlink.economy.calibration.zones import ZoneShares, zones_of
from fixedlink.economy.data import NO_CLASS, EconomyData, RegionalAccounts
from fixedlink.errors import InputError, listing
from fixedlink.exchange import Array, IntArray


def foreign_trade(
    data: EconomyData, accounts: RegionalAccounts, zones: ZoneShares, good: int, decay: float, cost: Array
) -> tuple[Array, Array]:
    """Return a good's exports and its imports by (zone, gateway), given its class's costs."""
    if not data.gateways.names or data.traffic.users[good] == NO_CLASS:
        exports, imports = np.zeros((2, len(zones.region), len(zones.gateways)))
        return exports, imports
    sold, bought = zones.sold(accounts.exports[:, good], good), zones.bought(accounts.imports[:, good], good)
    return (
        _divide(data, good, decay, sold, cost[:, zones.gateways], "to"),
        _divide(data, good, decay, bought, cost[zones.gateways].T, "from"),
    )


def _divide(data: EconomyData, good: int, decay: float, amount: Array, cost: Array, way: str) -> Array:
    flows, active = np.zeros(cost.shape), np.flatnonzero(amount > 0)
    _check_costs(data, cost[active], active, f"users.{data.labels.users[data.traffic.users[good]]}", way)
    reached = np.isfinite(cost[active])
    pull = np.log(data.gateways.weight) - _deterrence(data, good, decay, np.where(reached, cost[active], 1))
    flows[active] = amount[active, None] * softmax(np.where(reached, pull, -np.inf), axis=1)
    return flows


def _deterrence(data: EconomyData, good: int, decay: float, cost: Array) -> Array:
    gateways, form = data.gateways, decay_form(data)
    if gateways.decay is not None:
        decay, form = gateways.decay, "power" if form == "power" else "exponential"
    if len(gateways.names) == 1 or not cost.size or decay == 0:
        return np.zeros(cost.shape)
    if np.isnan(decay):
        sector = data.labels.sectors[good]
        raise InputError(
            f"economy.gateways.decay is missing, and {sector} is local, so it has no decay of its own by "
            "which its foreign trade could choose a gateway. Give that key, or "
            f"economy.decay.value.{sector}."
        )
    return deterrence(form, data.substitution.origins[good] - 1, decay, cost)


def _check_costs(data: EconomyData, cost: Array, zones: IntArray, who: str, way: str) -> None:
    names = np.array(zones_of(data).names)[zones]
    if (cut_off := ~np.isfinite(cost).any(axis=1)).any():
        raise InputError(
            f"economy.gateways: {who} has no path {way} any gateway for the foreign trade of "
            f"{listing(names[cut_off])}. Join them to one, or add a gateway there."
        )
    if decay_form(data) in ("power", "inverse") and (free := np.argwhere(cost <= 0)).size:
        pairs = listing((f"{names[r]} {way} {data.gateways.names[g]}" for r, g in free), 4)
        raise InputError(
            f"economy.gateways: {who} travels at no cost between a region and a gateway: {pairs}. "
            f"The {decay_form(data)} form of decay needs a cost above zero."
        )

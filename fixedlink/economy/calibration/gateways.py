"""Send the base year's exports and imports through the gateways."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from fixedlink.economy.calibration.trade import TradeEstimate, decay_form
from fixedlink.economy.data import NO_CLASS, EconomyData
from fixedlink.economy.gateways import between_places, inbound, outbound
from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array


@dataclass(frozen=True, kw_only=True)
class GatewayTrade(TradeEstimate):
    """An estimate whose `shipments` are between all places."""

    exports: Array
    """By (sector, region, gateway), as is the next. Zero for the goods that send no traffic."""
    imports: Array


def through_gateways(data: EconomyData, trade: TradeEstimate, free_cost: Array, log: Log) -> GatewayTrade:
    """Add foreign trade to an estimate. `free_cost` is by class and pair of places."""
    regions, traffic = len(data.labels.regions), data.traffic
    exports = _spread(data, trade, trade.accounts.exports, outbound(free_cost, regions), "to")
    imports = _spread(data, trade, trade.accounts.imports, inbound(free_cost, regions), "from")
    per_money = (traffic.users == np.arange(len(free_cost))[:, None]) * traffic.per_money
    sent = [np.tensordot(per_money, flows, 1) for flows in (exports, imports)]
    shipments = between_places(trade.shipments, *sent)
    for name, out, back, whole in zip(data.labels.users, *sent, shipments, strict=True):
        if foreign := out.sum() + back.sum():
            log.note(
                f"Exports and imports send {foreign:,.0f} tonnes or trips of {name} a year through "
                f"{len(data.gateways.names)} gateways, which is {foreign / whole.sum():.0%} of its traffic."
            )
    return GatewayTrade(**vars(replace(trade, shipments=shipments)), exports=exports, imports=imports)


def _spread(data: EconomyData, trade: TradeEstimate, amount: Array, cost: Array, way: str) -> Array:
    """Divide `amount`, by (region, sector), among the gateways (equation `gateway-shares`)."""
    gateways = data.gateways
    flows = np.zeros((*amount.T.shape, len(gateways.names)))
    for good in np.flatnonzero(data.traffic.users != NO_CLASS):
        users, active = data.traffic.users[good], np.flatnonzero(amount[:, good] > 0)
        to_gateways = cost[users, active]
        _check_costs(data, to_gateways, active, f"users.{data.labels.users[users]}", way)
        reached = np.isfinite(to_gateways)
        to_gateways = np.where(reached, to_gateways, 1)
        pull = np.log(gateways.weight) + _log_deterrence(data, trade, int(good), to_gateways)
        flows[good, active] = amount[active, good, None] * softmax(np.where(reached, pull, -np.inf), axis=1)
    return flows


def _log_deterrence(data: EconomyData, trade: TradeEstimate, good: int, cost: Array) -> Array:
    gateways, form = data.gateways, decay_form(data)
    decay = trade.decay[good] if gateways.decay is None else gateways.decay
    if len(gateways.names) == 1 or not cost.size or decay == 0:
        return np.zeros(cost.shape)
    if np.isnan(decay):
        sector = data.labels.sectors[good]
        raise InputError(
            f"economy.gateways.decay is missing, and {sector} is local, so it has no decay of its own by "
            "which its foreign trade could choose a gateway. Give that key, or "
            f"economy.decay.value.{sector}."
        )
    exponent = data.substitution.origins[good] - 1
    if form == "inverse" and gateways.decay is None:
        return decay / cost
    if form != "linear" or gateways.decay is not None:
        return -decay * (np.log(cost) if form == "power" else cost)
    return -exponent * np.log1p(decay / exponent * cost)


def _check_costs(data: EconomyData, cost: Array, regions: np.ndarray, who: str, way: str) -> None:
    names = np.array(data.labels.regions)[regions]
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

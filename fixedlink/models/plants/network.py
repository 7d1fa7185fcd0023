"""Turn a physical economy and the keys of its carriers and incomes into Westin's E:9."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fixedlink.economy import ces
from fixedlink.economy.vintage.data import (
    Carriers,
    ExpenditureSystems,
    Incomes,
    NetworkData,
    VintageData,
    anywhere,
    at_the_ends,
    sizes,
)
from fixedlink.economy.vintage.models import check
from fixedlink.economy.vintage.network import NetworkEconomy
from fixedlink.errors import InputError, Log, suggestion
from fixedlink.exchange import Array, BoolArray
from fixedlink.keys.economy import Carrier, IncomeFlows, Physical, PlantNetworkKeys
from fixedlink.keys.study import Study
from fixedlink.models.plants.data import traffic_of

_AT_THE_ORIGIN = {"origin": 1.0, "both": 0.5, "destination": 0.0}


def network_economy(study: Study, data: VintageData, log: Log) -> NetworkEconomy:
    keys = study.economy_as(Physical)
    homogeneous = _along("economy.homogeneous", dict.fromkeys(keys.homogeneous, 1.0), data.sectors) > 0
    data = _without_origins(data, homogeneous)
    try:
        check(data, "E:7", "budget")  # E:9 takes the same data
    except InputError as error:
        fault = str(error).replace("E:7 with the closure 'budget'", "An economy on a network")
        raise InputError(fault) from None
    network = NetworkData(data, homogeneous, _carriers(study, keys, data, log), _incomes(keys.incomes, data))
    _require_supplies(network)
    if np.any(data.investment.any(axis=1) & (data.of_new(data.annuity) < 1)):
        log.warn(
            "New capacity buys all its investment goods in the modelled year, which raises wages where they "
            "are made. The total gain counts that outlay as saving, but its split by region is that year's, "
            "and freight saved on those goods counts as if it were saved every year."
        )
    return NetworkEconomy(network)


def _along(key: str, values: Mapping[str, float], names: Sequence[str]) -> Array:
    for name in values:
        if name not in names:
            raise InputError(f"{key}: there is no {name!r}. {suggestion(name, names)}")
    return np.array([values.get(name, 0.0) for name in names], float)


def _shares(key: str, values: Mapping[str, float], names: Sequence[str]) -> Array:
    shares = _along(key, values, names)
    if abs(shares.sum() - 1) > 1e-9:
        raise InputError(f"{key}: the shares come to {shares.sum():.10g}. Make them add up to 1.")
    return shares


def _without_origins(data: VintageData, homogeneous: BoolArray) -> VintageData:
    """A homogeneous good has no origins. The arrays need one, so it gets the first region that makes it."""
    if data.origin_elasticity is not None:
        data = replace(data, origin_elasticity=np.where(homogeneous, 0.0, data.origin_elasticity))
    regions, homes = len(data.regions), data.households
    assert homes is not None
    first = np.eye(regions)[:, sizes(data).made.argmax(axis=0)][:, None]
    if data.origin_share is None and not homogeneous.all():
        raise InputError(
            "economy.origins is missing. Name the table, or list every good in economy.homogeneous."
        )
    if data.plant_origin_share is not None:
        data = replace(data, plant_origin_share=np.where(homogeneous, first, data.plant_origin_share))
    given = np.zeros((regions, *data.shape)) if data.origin_share is None else data.origin_share
    merged = (
        np.where(homogeneous, first[:, None] * values.sum(axis=0), values)
        for values in (homes.subsistence, homes.marginal_share)
    )
    origin_share = np.where(homogeneous, first, given)
    return replace(data, origin_share=origin_share, households=ExpenditureSystems(*merged))


def _load(study: Study, data: VintageData) -> Array:
    if not study.trade_classes:
        raise InputError(
            "users: every class has a demand of its own, so none can carry goods. Add one without."
        )
    users, per_unit = traffic_of(study, data)
    load = np.eye(len(study.trade_classes))[:, users] * per_unit
    for name, sent in zip(study.trade_classes, load, strict=True):
        if not sent.any():
            raise InputError(
                f"users.{name} has no demand. Give it one, or name the class in economy.sectors."
            )
    return load


def _carriers(study: Study, keys: PlantNetworkKeys, data: VintageData, log: Log) -> Carriers:
    load = _load(study, data)
    _along("economy.carriers", dict.fromkeys(keys.carriers, 0.0), study.trade_classes)
    names, classes, parts = [], [], []
    for place, users in enumerate(study.trade_classes):
        given, modes = keys.carriers.get(users, {}), list(study.users[users].modes)
        _along(f"economy.carriers.{users}", dict.fromkeys(given, 0.0), modes)
        for mode in modes:
            key = f"economy.carriers.{users}.{mode}"
            if mode not in given:
                log.note(f"{key} is not given, so these carriers use the origin's labour and nothing else.")
            names.append(f"{users}.{mode}")
            classes.append(place)
            parts.append(_carrier(key, given.get(mode, Carrier()), data))
    labour, goods, places, elasticity = map(np.array, zip(*parts, strict=True))
    return Carriers(tuple(names), np.array(classes), load, labour, goods, places.swapaxes(0, 1), elasticity)


def _carrier(key: str, carrier: Carrier, data: VintageData) -> tuple[Array, Array, Array, float]:
    if not isinstance(carrier.labour, dict) and carrier.labour and len(data.skills) > 1:
        raise InputError(f"{key}.labour: there are several skills. Give a table of cost shares by skill.")
    by_skill = carrier.labour if isinstance(carrier.labour, dict) else {data.skills[0]: carrier.labour}
    labour = _along(f"{key}.labour", by_skill, data.skills)
    goods = _along(f"{key}.inputs", carrier.inputs, data.sectors)
    if abs((total := labour.sum() + goods.sum()) - 1) > 1e-9:
        raise InputError(
            f"{key}: the cost shares of labour and inputs come to {total:.10g}. Make them add up to 1."
        )
    if isinstance(carrier.place, dict):
        places = anywhere(_shares(f"{key}.place", carrier.place, data.regions))
        return labour, goods, places, carrier.elasticity
    if carrier.elasticity and carrier.place != "both":
        raise InputError(
            f"{key}.elasticity is {carrier.elasticity:g}, but place = {carrier.place!r} leaves no choice. "
            'Make place "both" or a table of shares by region.'
        )
    return labour, goods, at_the_ends(len(data.regions), _AT_THE_ORIGIN[carrier.place]), carrier.elasticity


def _incomes(keys: IncomeFlows, data: VintageData) -> Incomes:
    """The keys are by region. Within one, households share as they do in the data's wages or ownership."""
    assert data.labour_supply is not None
    regions, pay = data.regions, data.labour_supply * data.wages
    owners = data.labour_supply if data.ownership is None else data.ownership
    within, owned = ces.shares(pay), ces.shares(owners)

    def flows(name: str, given: Mapping[str, Mapping[str, float]]) -> Array:
        key = f"economy.incomes.{name}"
        _along(key, dict.fromkeys(given, 0.0), regions)
        return np.array([_shares(f"{key}.{r}", given.get(r, {r: 1.0}), regions) for r in regions])

    rate = keys.saving_rate
    by_region = rate if isinstance(rate, dict) else dict.fromkeys(regions, rate)
    saving = _along("economy.incomes.saving_rate", by_region, regions)
    if np.any((saving < 0) | (saving >= 1)):
        raise InputError(f"economy.incomes.saving_rate is {rate}. It must be at least 0 and under 1.")
    tolls = pay.sum(axis=1) / pay.sum()
    if keys.tolls is not None:
        tolls = _shares("economy.incomes.tolls", keys.tolls, regions)
    return Incomes(
        np.einsum("rs,hk->rhsk", flows("wages", keys.wages), np.eye(len(data.skills))),
        flows("capital", keys.capital)[data.plants.region][:, :, None] * owned,
        tolls[:, None] * within,
        saving[:, None] * np.ones(pay.shape),
        _along("economy.incomes.transfers", keys.transfers, regions)[:, None] * within,
    )


def _require_supplies(network: NetworkData) -> None:
    """Carriers need their inputs wherever they work, and income needs a household to spend it."""
    data, carriers, incomes = network.data, network.carriers, network.incomes
    assert data.labour_supply is not None and data.households is not None and data.origin_share is not None
    works, there = 1.0 * carriers.places.any(axis=(2, 3)), data.labour_supply > 0
    unmade = np.any((data.origin_share > 0) & ~sizes(data).made[:, None], axis=0)
    for lacking, share, names in (
        (~there, carriers.labour_share, data.skills),
        (unmade, carriers.goods_share, data.sectors),
    ):
        for region, item in np.argwhere(lacking & (works @ share > 0)):
            raise InputError(
                f"economy.carriers: carriers in {data.regions[region]} need {names[item]}, which has no "
                "supply there. Supply it, or change their inputs or their place."
            )
    spends = data.households.marginal_share.any(axis=(0, 3))
    for name, shares in (
        ("wages", incomes.wage_share[there]),
        ("capital", incomes.capital_share),
        ("tolls", incomes.toll_share[None]),
    ):
        if np.any(np.abs(np.sum(shares * spends, axis=(1, 2)) - 1) > 1e-9):
            raise InputError(
                f"economy.incomes.{name}: a share goes to a region with no household to earn it. Give that "
                "region labour and consumption, or give the share to another."
            )

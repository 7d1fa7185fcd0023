"""Check that the keys of a physical study suit its model."""

from fixedlink.keys.economy import Physical, PlantNetworkKeys
from fixedlink.keys.study import Study

NATIONAL = ("one_market", "national_household")
_HOUSEHOLDS = ("national_household", "households")
_BY_ORIGIN = ("least_cost_by_origin", "given_prices", "limited_sales", "households")


def physical_faults(study: Study) -> list[str]:
    keys = study.economy_as(Physical)
    faults = _unsuited(keys) + _for_a_network(study, keys)
    if keys.market in NATIONAL and (study.skims or study.network):
        faults.append(
            f"economy.market is {keys.market!r}, which has no transport. Delete "
            f"{'[skims]' if study.skims else '[network]'}, or choose another market."
        )
    if not (study.skims or study.network):
        wanting = [f"{key}.skims" for key, changes in study.all_changes.items() if changes.skims]
        wanting += [f"economy.{key}" for key in ("sectors", "carrier_skill") if getattr(keys, key)]
        faults += [f"{key} needs [skims], the costs of transport. Add them, or delete it." for key in wanting]
    return faults


def _for_a_network(study: Study, keys: Physical) -> list[str]:
    if study.network is None:
        given = [key for key in PlantNetworkKeys.model_fields if key in keys.model_fields_set]
        return [f"economy.{key} needs a [network]. Add one, or delete the key." for key in given]
    unsupported = {
        "economy.carrier_skill": keys.carrier_skill,
        **{f"{key}.plant_capacity": own.plant_capacity for key, own in study.all_changes.items()},
    }
    faults = [
        f"{key} is not supported by an economy of plants on a [network]. Delete it."
        for key, value in unsupported.items()
        if value
    ]
    if (keys.market, keys.closure) != ("households", "budget"):
        faults.append(
            'economy: on a [network] somebody must pay the carriers. Write market = "households" and '
            'closure = "budget", or use [skims].'
        )
    return faults


def _unsuited(keys: Physical) -> list[str]:
    market = keys.market
    households = market in _HOUSEHOLDS
    takes = {
        "closure": households,
        "consumption": households,
        "labour_limits": not households,
        "origins": market in _BY_ORIGIN,
        "elasticities": market == "households",
        "link_limits": market in ("least_cost", "spatial_prices", "transit_prices"),
        "carrier_skill": keys.closure == "budget",
    }
    faults = [
        f"economy.{key} has no meaning with market = {market!r}"
        f"{' and this closure' if key == 'carrier_skill' and households else ''}. Delete it."
        for key, taken in takes.items()
        if getattr(keys, key) is not None and not taken
    ]
    faults += [
        f"economy.{key} is missing, which market = {market!r} needs. Name the table."
        for key in (("consumption", "labour") if households else ("demand",))
        if getattr(keys, key) is None
    ]
    if keys.time and keys.techniques is None and keys.time.saving_rate is not None:
        faults.append("economy.time.saving_rate has nothing to build. Add economy.techniques.")
    return faults

"""What a study says of how a year is valued: fuel, external effects, tolls' owners, and whose gain counts."""

import numpy as np

from fixedlink.appraisal.externalities import ACCESS, ExternalRates, FuelUse
from fixedlink.appraisal.years import Valuation
from fixedlink.errors import InputError, suggestion
from fixedlink.exchange import BoolArray
from fixedlink.formats.tables import match_ids
from fixedlink.keys.appraisal import FuelKeys
from fixedlink.keys.study import Study
from fixedlink.network.links import Links
from fixedlink.supply.reading import Geography
from fixedlink.supply.supply import BaseSupply, Supply


def valuation_of(study: Study, name: str, supply: Supply | None) -> Valuation:
    project = study.projects[name]
    owners = project.toll_owner, project.other_toll_owner or project.toll_owner
    return Valuation(
        external_rates(study, supply, supply.project) if supply else None,
        *(owner == "public" for owner in owners),
    )


def external_rates(study: Study, supply: BaseSupply, after: Links) -> ExternalRates:
    keys, is_line = study.externalities, supply.links["kind"] == "line"
    old, new = (
        np.where(is_line, supply.types_of(links), ACCESS).tolist() for links in (supply.baseline, after)
    )
    return ExternalRates(
        list(study.vehicles),
        (old, new),
        keys.co2_grams_per_km,
        keys.co2_price_per_tonne,
        keys.accidents_per_million_km,
        keys.cost_per_accident,
        {name: (severity.per_million_km, severity.cost) for name, severity in keys.severities.items()},
        {vehicle: _fuel_use(fuel) for vehicle, fuel in study.fuel.items()},
    )


def _fuel_use(keys: FuelKeys) -> FuelUse:
    given = keys.litres_per_100km if isinstance(keys.litres_per_100km, dict) else {"0": keys.litres_per_100km}
    speeds, litres = zip(*sorted((float(speed), use / 100) for speed, use in given.items()), strict=True)
    return FuelUse(speeds, litres, keys.price or 0.0, keys.tax, keys.co2_kg_per_litre)


def counted_regions(study: Study, geography: Geography) -> BoolArray | None:
    """Return, by region, whether `appraisal.regions` names it or its group. `None` if all count."""
    if not (study.appraisal and study.appraisal.regions):
        return None
    ids, groups = geography.region_ids, geography.region_groups or []
    counts = np.zeros(len(ids), bool)
    for name in map(str, study.appraisal.regions):
        if (place := match_ids([name], ids)[0]) >= 0:
            counts[place] = True
        elif name in groups:
            counts |= np.array(groups) == name
        else:
            hint = suggestion(name, [*ids, *dict.fromkeys(groups)]) if ids else "Add [regions]."
            raise InputError(f"Study file, appraisal.regions: there is no region or group {name!r}. {hint}")
    return counts
